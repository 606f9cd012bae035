"""The upper end of the risk's interval over seasons, which never rises with firm capacity.

Bootstrap-t is erratic where few seasons carry the risk. But risk cannot rise with capacity, so a
bound found at less capacity holds at more too. The bound is the least of those on a grid of firm
MW, which the risk's interval and that of the capacity to secure share.
"""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr

from climrisk.risk.assessment import evaluate
from climrisk.risk.blocks import BLOCK_VALUES, cell_chunks
from climrisk.risk.cube import at_zero_shift, labelled, percentiles, studentized_mean
from climrisk.risk.search import ROUNDING, at_hand, peak_mw
from climrisk.risk.season_draws import resample_seasons
from climrisk.risk.system.parts import System

STEPS = 64
"""How many steps of the grid are searched, which is a quarter to a half of peak demand."""

# Most searches end within the first few steps, which are tried together.
_PASSES = (range(5), range(5, 13), range(13, 29), range(29, STEPS + 1))
# Of two seasons, a quarter of the replicates draw only the safer, and give no bound.
_FEWEST_SEASONS = 3


def grid_step(peak_mw: xr.DataArray | float) -> xr.DataArray:
    """A power of two, so that scenarios that differ in firm capacity alone share the grid."""
    return 2.0 ** xr.ufuncs.floor(xr.ufuncs.log2(xr.DataArray(peak_mw) / 2)) / STEPS


def studentized_draws(risk: xr.DataArray, draws: xr.DataArray) -> xr.DataArray:
    """`studentized_mean` of each season's risk under these draws, a block of cases at a time."""
    most_cells = BLOCK_VALUES // (draws.sizes["replicate"] * draws.sizes["season"])
    if risk.size // risk.sizes["season"] > most_cells:
        risk = risk.chunk(cell_chunks(risk.sizes, most_cells=most_cells))
    return studentized_mean(risk, resample_seasons(risk, draws)).compute()


def bounding_draws(system: System, metrics: Sequence[str], draws: xr.DataArray) -> xr.Dataset:
    """For each area's metrics at zero shift, the draws whose 95th percentile is the bound."""
    system = at_hand(system.unshifted())
    by_area = [_in_area(system, area, metrics, draws) for area in system.areas]
    return xr.concat(xr.broadcast(*by_area), labelled("area", system.areas)).to_dataset("metric")


def _in_area(
    system: System, area: str, metrics: Sequence[str], draws: xr.DataArray
) -> xr.DataArray:
    def by_season(load: xr.DataArray) -> xr.DataArray:
        risks = evaluate(system.with_load(area, load), metrics)[list(metrics)]
        risks = at_zero_shift(risks.sel(area=area, drop=True)).compute()
        return risks.to_dataarray("metric")

    step = grid_step(at_zero_shift(peak_mw(system, area, ["season"])))
    # Trial 0 is the grid's next point above the scenario's capacity, and trial −1 is its own.
    past_the_grid = system.areas[area].firm_mw % step
    risks: list[xr.DataArray] = []
    bounds = []
    for steps in _PASSES:
        trial = labelled("trial", steps if risks else [-1, *steps])
        risk = by_season((past_the_grid + (trial - 1) * step).where(trial >= 0, 0))
        mean = risk.sum("season") / risk.count("season").clip(min=1)
        _, high = percentiles(studentized_draws(risk, draws))
        risks.append(risk)
        bounds.append(high.fillna(0).clip(min=mean))
        bound = xr.concat(bounds, "trial")
        # No bound is below its mean, and the mean only rises from here.
        is_found = mean.isel(trial=-1) >= bound.sel(trial=slice(1, None)).min("trial")
        is_moved = (risk.count("season").max("trial") >= _FEWEST_SEASONS) & system.areas[
            area
        ].has_demand
        if (is_found | ~is_moved).all():
            break
    chosen = _choose(bound).where(is_moved, -1)
    risk = xr.concat(risks, "trial")
    return studentized_draws(risk.where(risk["trial"] == chosen).sum("trial", min_count=1), draws)


def _choose(bound: xr.DataArray) -> xr.DataArray:
    """The scenario's own bound, held between the running minima at the grid's points beside it."""
    own = bound.sel(trial=-1, drop=True)
    from_below, from_above = (bound.sel(trial=slice(first, None)) for first in (1, 0))
    chosen = xr.where(own < from_above.min("trial"), from_above.argmin("trial"), -1)
    return xr.where(own > from_below.min("trial"), from_below.argmin("trial") + 1, chosen)


def first_crossing(
    bound: Callable[[xr.DataArray], xr.DataArray],
    standard: float,
    step: xr.DataArray,
    past_the_grid: xr.DataArray | float,
) -> xr.DataArray:
    """The greatest load, from 0 down, at which `bound(load)` is within the standard, or −∞.

    No load is `past_the_grid` by so many MW of firm capacity.
    """
    aim = standard * (1 + ROUNDING)
    bounds = []
    for steps in _PASSES:
        trial = labelled("trial", steps)
        bounds.append(bound((past_the_grid - trial * step).clip(max=0)))
        on_grid = xr.concat(bounds, "trial")
        is_met = on_grid <= aim
        if (is_met | on_grid.isnull()).any("trial").all():
            break
    first = is_met.argmax("trial")
    low = (past_the_grid - first * step).clip(max=0)
    high = (low + step).clip(max=0)
    for parts in (8, 4):
        width, trial = (high - low) / parts, labelled("trial", range(parts))
        is_within = (bound(low + width * trial) <= aim) | (trial == 0)
        low = low + width * trial.where(is_within).max("trial")
        high = low + width
    # Where the last risk is gone without ever having been bounded, it has only gone unseen.
    before, after = (on_grid.where(on_grid["trial"] == first - k).max("trial") for k in (1, 0))
    is_unseen = (before == np.inf) & (after == 0)
    return low.where(is_met.any("trial") & ~is_unseen, -np.inf)
