"""The upper end of the risk's interval over seasons, which never rises with firm capacity.

Bootstrap-t is erratic where few seasons carry the risk. But risk cannot rise with capacity, so a
bound found at less capacity holds at more too. The bound is the least of those on a grid of firm
MW, which the risk's interval and that of the capacity to secure share.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from climrisk.risk.assessment import evaluate
from climrisk.risk.blocks import BLOCK_VALUES, cell_chunks
from climrisk.risk.cube import at_zero_shift, labelled, percentiles, studentized_mean
from climrisk.risk.search import ROUNDING, at_hand, peak_mw
from climrisk.risk.season_draws import resample_seasons
from climrisk.risk.system.parts import Area, System

# A step is a 128th of peak demand or, if more, an eighth of the fleet's standard deviation.
_MOST_STEPS, _STEPS_A_DEVIATION = 64, 8
# Most searches end within the first few steps, which are tried together.
_PASSES = (
    range(4),
    range(4, 8),
    range(8, 12),
    range(12, 17),
    range(17, 33),
    range(33, _MOST_STEPS + 1),
)
# Of two seasons, a quarter of the replicates draw only the safer, and give no bound.
_FEWEST_SEASONS = 3
_OWN = -1
# A crossing is found to a 64th of a step.
_REFINEMENTS, _PARTS = 2, 8


@dataclass(frozen=True)
class Grid:
    """Multiples of a power of two, so that scenarios that differ in firm MW alone share them."""

    step_mw: xr.DataArray
    reach_mw: xr.DataArray
    """How far is searched: a quarter to a half of peak demand."""
    past_mw: xr.DataArray
    """How far the firm capacity is above a point of the grid."""

    @classmethod
    def around(
        cls, firm_mw: xr.DataArray | float, *, peak_mw: xr.DataArray | float, fleet_sd_mw: float = 0
    ) -> Self:
        reach = _power_of_two(xr.DataArray(peak_mw) / 2)
        step = _power_of_two((reach / _MOST_STEPS).clip(min=fleet_sd_mw / _STEPS_A_DEVIATION))
        return cls(step, reach, firm_mw % step)

    @classmethod
    def of(cls, system: System, area: str) -> Self:
        own, peak = system.areas[area], at_zero_shift(peak_mw(system, area, ["season"]))
        return cls.around(own.firm_mw, peak_mw=peak, fleet_sd_mw=_fleet_sd_mw(own))

    def is_in_reach(self, trial: xr.DataArray | int) -> xr.DataArray:
        return trial * self.step_mw <= self.reach_mw


def _power_of_two(mw: xr.DataArray) -> xr.DataArray:
    return 2.0 ** xr.ufuncs.floor(xr.ufuncs.log2(mw))


def _fleet_sd_mw(area: Area) -> float:
    """Of the fleet's table alone, which no scenario changes."""
    if area.units is None:
        assert area.distribution is not None
        mw, chance = area.distribution.index.to_numpy(), area.distribution.to_numpy()
        return float(np.sqrt(np.cov(mw, aweights=chance, bias=True)))
    units = area.units.table.query("~is_added")
    full, up = units["capacity_mw"], units["availability"]
    derated, partly = units["derated_mw"], units["derated_probability"]
    variance = up * full**2 + partly * derated**2 - (up * full + partly * derated) ** 2
    return float(np.sqrt(variance.clip(lower=0).sum()))


def studentized_draws(risk: xr.DataArray, draws: xr.DataArray) -> xr.DataArray:
    """`studentized_mean` of each season's risk under these draws, a block of cases at a time."""
    most_cells = BLOCK_VALUES // (draws.sizes["replicate"] * draws.sizes["season"])
    if risk.size // risk.sizes["season"] > most_cells:
        risk = risk.chunk(cell_chunks(risk.sizes, most_cells=most_cells))
    return studentized_mean(risk, resample_seasons(risk, draws)).compute()


def bounding_draws(system: System, metrics: Sequence[str], draws: xr.DataArray) -> xr.Dataset:
    """For each area's metrics at zero shift, the draws whose 95th percentile is the bound."""
    system = at_hand(system.unshifted())
    own = _by_season(system, metrics)
    by_area = [
        _in_area(system, name, own.sel(area=name, drop=True), draws) for name in system.areas
    ]
    return xr.concat(xr.broadcast(*by_area), labelled("area", system.areas)).to_dataset("metric")


def _by_season(system: System, metrics: Sequence[str]) -> xr.DataArray:
    risks = at_zero_shift(evaluate(system, metrics)[list(metrics)])
    return risks.compute().to_dataarray("metric")


def _mean_and_bound(risk: xr.DataArray, draws: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    mean = risk.sum("season") / risk.count("season").clip(min=1)
    _, high = percentiles(studentized_draws(risk, draws))
    return mean, high.fillna(0).clip(min=mean)


def _in_area(system: System, area: str, own: xr.DataArray, draws: xr.DataArray) -> xr.DataArray:
    """`own` is each season's risk at the scenario's own capacity."""
    grid, own = Grid.of(system, area), own.expand_dims(trial=[_OWN])
    mean, bound = _mean_and_bound(own, draws)
    is_searched = (own.count("season") >= _FEWEST_SEASONS) & (mean > 0)
    is_searched = is_searched.squeeze("trial", drop=True) & system.areas[area].has_demand
    risk, is_open = own, is_searched
    first_pass, *later_passes = _PASSES
    if not grid.past_mw.any():
        # Most scenarios lie on the grid, where trial 1 is their own and trial 0 is not needed.
        risk = _joined(own, own.assign_coords(trial=[1]))
        bound = _joined(bound, bound.assign_coords(trial=[1]))
        first_pass = range(2, first_pass.stop)
    for steps in (first_pass, *later_passes):
        metrics = [name for name in own.indexes["metric"] if is_open.sel(metric=name).any()]
        if not metrics:
            break
        # Trial 0 is the grid's next point above the scenario's capacity, and each next has less.
        trial = labelled("trial", steps)
        load = grid.past_mw + (trial - 1) * grid.step_mw
        # A case that is done tries so little load that it costs nothing.
        load = load.where(is_open.any("metric"), -4 * grid.reach_mw)
        more = _by_season(system.with_load(area, load), metrics).sel(area=area, drop=True)
        more = more.reindex(metric=own["metric"])
        mean, its_bound = _mean_and_bound(more, draws)
        risk = _joined(risk, more)
        bound = _joined(bound, its_bound.where(is_open & grid.is_in_reach(trial), np.inf))
        # No bound is below its mean, and the mean only rises from here.
        may_fall = mean.max("trial") < bound.sel(trial=slice(1, None)).min("trial")
        is_open = is_open & may_fall & grid.is_in_reach(steps.stop)
    chosen = _choose(bound).where(is_searched, _OWN) if is_searched.any() else _OWN
    return studentized_draws(risk.where(risk["trial"] == chosen).sum("trial", min_count=1), draws)


def _joined(*trials: xr.DataArray) -> xr.DataArray:
    return xr.concat(xr.broadcast(*trials, exclude=["trial"]), "trial")


def _choose(bound: xr.DataArray) -> xr.DataArray:
    """The scenario's own bound, held between the running minima at the grid's points beside it."""
    own = bound.sel(trial=_OWN, drop=True)
    from_below = bound.sel(trial=slice(1, None))
    from_above = bound.sel(trial=slice(0, None))
    chosen = xr.where(own < from_above.min("trial"), from_above.idxmin("trial"), _OWN)
    return xr.where(own > from_below.min("trial"), from_below.idxmin("trial"), chosen)


def first_crossing(
    bound: Callable[[xr.DataArray], xr.DataArray], standard: float, grid: Grid
) -> xr.DataArray:
    """The greatest load, from 0 down, at which `bound(load)` is within the standard, or −∞."""
    aim = standard * (1 + ROUNDING)
    bounds = []
    for steps in _PASSES:
        trial = labelled("trial", steps)
        load = (grid.past_mw - trial * grid.step_mw).clip(max=0)
        bounds.append(bound(load).where(grid.is_in_reach(trial)))
        on_grid = xr.concat(bounds, "trial")
        is_met = on_grid <= aim
        if (is_met | on_grid.isnull()).any("trial").all():
            break
    first = is_met.argmax("trial")
    low = (grid.past_mw - first * grid.step_mw).clip(max=0)
    high = (low + grid.step_mw).clip(max=0)
    for _ in range(_REFINEMENTS):
        width, trial = (high - low) / _PARTS, labelled("trial", range(1, _PARTS))
        is_within = bound(low + width * trial) <= aim
        low = low + width * trial.where(is_within, 0).max("trial")
        high = low + width
    # Where the last risk is gone without ever having been bounded, it has only gone unseen.
    before, after = (on_grid.where(on_grid["trial"] == first - k).max("trial") for k in (1, 0))
    is_unseen = (before == np.inf) & (after == 0)
    return low.where(is_met.any("trial") & ~is_unseen, -np.inf)
