"""Find the MW at which a system's risk meets a target, for many cases at once."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from climrisk.risk.assessment import NORMALISED, evaluate
from climrisk.risk.blocks import BLOCK_VALUES, cell_chunks
from climrisk.risk.engines import engine_of
from climrisk.risk.engines.simulation import DEVIATION, sampling_error
from climrisk.risk.system.parts import System, pack, unpack

# Powers of two, so that a search ends on one grid whatever else is in its block.
RESOLUTION_MW = 2.0**-7
_FIRST_REACH_MW = 2.0**12

# Risks that differ by less are the same sum in another order.
ROUNDING = 1e-11

# About as many look-ups take as long as setting up one evaluation of the curve.
_LOOK_UPS_PER_CALL = 2**22
_LOOK_UPS_PER_LINKED_HOUR = 50
_MOST_HALVINGS = 7
_MOST_DOUBLINGS = 12

# A simulated curve is interpolated once its ends are within so many errors and this ratio.
_CLOSE_ERRORS, _CLOSE_RATIO = 12, 1.5
_SMALL_BYTES = 2**28
_STEPS, _FINE_STEPS, _MOST_PASSES = 8, 32, 20


@dataclass(frozen=True)
class Curve:
    """An area's mean risk, as a function of the MW added to its demand."""

    system: System
    area: str
    metric: str
    weights: xr.DataArray
    over: Sequence[str]
    move: Callable[[System, str, xr.DataArray], System] = System.with_load

    def __call__(self, load: xr.DataArray | float) -> xr.DataArray:
        """From the simulation, it is on `group`: the mean over that is the estimate."""
        return self.of_every_area(load).sel(area=self.area, drop=True)

    def of_every_area(self, load: xr.DataArray | float) -> xr.DataArray:
        found = evaluate(self.move(self.system, self.area, xr.DataArray(load)), [self.metric])
        risk = (found[self.metric] + found.get(self.metric + DEVIATION, 0)).compute()
        if self.metric == NORMALISED:
            # A search may try a level of demand so low that there is no energy to divide by.
            risk = risk.fillna(0).where(self.system.covered.compute())
        dims = [dim for dim in {*risk.dims, *self.weights.dims} if dim in self.over]
        weight = self.weights.broadcast_like(
            risk.isel({x: 0 for x in risk.dims if x not in dims}, drop=True)
        )
        total = weight.sum(dims)
        is_lacking = xr.dot(risk.isnull() * 1.0, weight, dim=dims) > 0
        return xr.dot(risk.fillna(0), weight, dim=dims) / total.where((total > 0) & ~is_lacking)

    @property
    def is_sampled(self) -> bool:
        return engine_of(self.system).pilot is not None

    @property
    def peak_mw(self) -> xr.DataArray:
        return peak_mw(self.system, self.area, self.over)

    @property
    def rough(self) -> "Curve":
        return replace(self, system=self.system.with_engine(engine_of(self.system).pilot))

    def most_load(self, target: xr.DataArray | float) -> xr.DataArray:
        """On an exact curve, the greatest load on the grid whose risk is within the target."""
        low, _ = bracket_crossing(
            self,
            target * (1 + ROUNDING),
            scale=_FIRST_REACH_MW,
            tolerance=RESOLUTION_MW,
            halvings=halvings_a_call(self.system, self.weights),
        )
        return low // RESOLUTION_MW * RESOLUTION_MW


def peak_mw(system: System, area: str, over: Sequence[str]) -> xr.DataArray:
    """The scale of a search: each case's own, so that other cases do not move its steps."""
    peaks = abs(system.areas[area].daily_peak_mw).fillna(0)
    return peaks.max([dim for dim in peaks.dims if dim in ("day", *over)]).compute().clip(min=1)


def halvings_a_call(system: System, *others: xr.DataArray) -> int:
    """For `bracket_crossing` on an exact curve: more if its arithmetic is small."""
    cells = math.prod(map(len, _labels(system.labels, *others).values()))
    periods = max(area.periods.size for area in system.areas.values())
    look_ups = cells * periods * (_LOOK_UPS_PER_LINKED_HOUR if system.links else 1)
    return int(np.clip(np.log2(_LOOK_UPS_PER_CALL / look_ups), 1, _MOST_HALVINGS))


def crossing(curve: Curve, target: "float | Curve") -> xr.Dataset:
    """The `load_mw` at which a curve meets a risk, or another's at no load, with any `error_mw`."""

    def level(rough: bool) -> xr.DataArray:
        if isinstance(target, Curve):
            risk = (target.rough if rough else target)(0)
            if (has_risk := _has_risk(risk)).all():
                return risk
            return risk.where(has_risk | _has_risk((curve.rough if rough else curve)(0)))
        return xr.DataArray(target)

    if not curve.is_sampled:
        return xr.Dataset({"load_mw": curve.most_load(level(False))})
    reach = 2.0 ** xr.ufuncs.ceil(xr.ufuncs.log2((curve.peak_mw / 8).clip(min=8)))
    first = _sampled_crossing(curve.rough, level(True), xr.DataArray(0.0), reach)
    if engine_of(curve.rough.system) == engine_of(curve.system):
        return first
    near = 2.0 ** xr.ufuncs.ceil(xr.ufuncs.log2((5 * first["error_mw"]).clip(4 * RESOLUTION_MW)))
    centre = first["load_mw"] // RESOLUTION_MW * RESOLUTION_MW
    return _sampled_crossing(curve, level(False), centre.fillna(0), near.fillna(reach))


def _has_risk(risk: xr.DataArray) -> xr.DataArray:
    return (risk > 0).any("group") if "group" in risk.dims else risk > 0


def _sampled_crossing(
    curve: Curve, target: xr.DataArray, centre: xr.DataArray, reach: xr.DataArray
) -> xr.Dataset:
    """Each pass simulates several loads on the same draws, and keeps the two around the target."""
    trial = xr.DataArray(np.arange(_STEPS + 1), {"trial": np.arange(_STEPS + 1)})
    aim = _mean(target) * (1 + ROUNDING)
    low, width, found, farthest = centre - reach, 2 * reach, xr.Dataset(), 2**6 * _FIRST_REACH_MW
    is_done = xr.DataArray(False)
    for _ in range(_MOST_PASSES):
        step = width / _STEPS
        by_group = curve(low + step * trial)
        count = (_mean(by_group) <= aim).sum("trial")
        at = (count - 1).clip(0, _STEPS - 1)
        below, above = (
            by_group.where(trial == at + k, 0).sum("trial", skipna=False) for k in (0, 1)
        )
        lower, upper = _mean(below), _mean(above)
        is_inside, rise = (count > 0) & (count <= _STEPS), (upper - lower).where(upper > lower)
        # At the crossing itself: a target on the same draws may cancel most of the noise there.
        error = sampling_error(below + (above - below) * ((aim - lower) / rise).fillna(0) - target)
        is_close = (rise <= _CLOSE_ERRORS * error) & (upper <= _CLOSE_RATIO * lower)
        share = _share_of_rise(aim, lower, upper).where(is_close, 0)
        own = xr.Dataset({"load_mw": low + step * (at + share), "error_mw": error * step / rise})
        found = found.where(is_done, own.where(is_inside)) if found else own.where(is_inside)
        is_lost = (lower + aim).isnull() | (width > farthest)
        is_done = is_done | is_lost | (is_inside & (is_close | (step <= RESOLUTION_MW)))
        if is_done.all():
            break
        # A finished case tries no load at all, which costs little.
        low = xr.where(
            is_inside, low + step * at, xr.where(count > 0, low + width, low - 4 * width)
        )
        width = xr.where(is_inside, step.clip(min=_STEPS * RESOLUTION_MW), 4 * width)
        low, width = low.where(~is_done, -farthest), width.where(~is_done, 1)
    return found.where(is_done)


def reweighted_crossing(curve: Curve, target: float, near: xr.DataArray) -> xr.DataArray:
    """For a simulated curve whose weights alone have `replicate`: all share each trial's draws."""
    trial = xr.DataArray(np.arange(_FINE_STEPS + 1), {"trial": np.arange(_FINE_STEPS + 1)})
    peak = curve.peak_mw
    low, width = near.fillna(0) - peak / 8, peak / 4
    is_narrowed = False
    for _ in range(_MOST_PASSES):
        step = width / _FINE_STEPS
        risk = _mean(curve(low + step * trial))
        count = (risk <= target * (1 + ROUNDING)).sum("trial").where(risk.notnull().all("trial"))
        is_outside = ((count == 0) | (count > _FINE_STEPS)).any("replicate")
        if is_narrowed or (width > 16 * peak).any():
            break
        if is_outside.any():
            low, width = low - width * is_outside, width * (1 + 2 * is_outside)
            continue
        first, last = count.fillna(1).min("replicate") - 1, count.fillna(1).max("replicate")
        low, width, is_narrowed = low + step * first, step * (last - first), True
    lower, upper = (risk.where(trial == count - k).max("trial") for k in (1, 0))
    return (low + step * (count - 1 + _share_of_rise(target, lower, upper))).where(upper > lower)


def _share_of_rise(
    aim: xr.DataArray | float, lower: xr.DataArray, upper: xr.DataArray
) -> xr.DataArray:
    """How far between two loads a risk is met. Risk grows about exponentially with load."""
    base = lower.where((lower > 0) & (upper > lower))
    with np.errstate(divide="ignore", invalid="ignore"):
        share = xr.ufuncs.log(aim / base) / xr.ufuncs.log(upper / base)
    return share.fillna((aim - lower) / (upper - lower).where(upper > lower)).clip(0, 1)


def _mean(values: xr.DataArray) -> xr.DataArray:
    return values.mean("group", skipna=False) if "group" in values.dims else values


def bracket_crossing(
    curve: Callable[[xr.DataArray], xr.DataArray],
    target: xr.DataArray | float,
    *,
    scale: float | xr.DataArray,
    tolerance: float | xr.DataArray,
    halvings: int = 1,
) -> tuple[xr.DataArray, xr.DataArray]:
    """Points `tolerance` apart or less, with curve(low) <= target < curve(high).

    The search starts within `scale` of zero and widens. It bisects, since a fleet's risk curve
    is a staircase. Both points are NaN where the curve never crosses the target.

    With several `halvings` to a round, the curve is asked for 2**halvings − 1 points at once,
    along `trial`. That is quicker where a call costs more than its arithmetic.
    """
    low, high = xr.DataArray(-scale), xr.DataArray(scale)
    for _ in range(_MOST_DOUBLINGS):
        at_ends = curve(xr.concat(xr.broadcast(low, high), "trial"))
        at_low, at_high = (at_ends.isel(trial=at, drop=True) for at in (0, 1))
        too_high, too_low = at_low > target, at_high <= target
        if not (too_high | too_low).any():
            break
        low, high = xr.where(too_high, 2 * low, low), xr.where(too_low, 2 * high, high)
    crosses = (at_low <= target) & (at_high > target)
    in_all = int(np.ceil(np.log2(float(((high - low) / tolerance).max()))))
    for left in range(in_all, 0, -halvings):
        parts = 2 ** min(halvings, left)
        step, trial = (high - low) / parts, xr.DataArray(np.arange(1, parts), dims="trial")
        below = (curve(low + step * trial) <= target).sum("trial")
        # A case that is done stays so, however long the others take.
        is_open = high - low > tolerance
        high = xr.where(is_open, low + step * (below + 1), high)
        low = xr.where(is_open, low + step * below, low)
    return low.where(crosses), high.where(crosses)


def solve(
    question: Callable[..., Mapping[str, xr.DataArray]],
    systems: list[System],
    weights: xr.DataArray,
    over: Sequence[str],
    names: Sequence[str],
) -> xr.Dataset:
    """The answers to `question(weights, *systems)`, of which these names are always some.

    An exact search is lazy, and runs whole in each task, so that a block's data are worked out
    only once. A simulated one is run at once, and each of its passes is spread over the workers.
    """
    if engine_of(systems[0]).pilot:
        return xr.Dataset(question(weights.compute(), *map(at_hand, systems)))
    packed, rests = zip(*(pack(x, str(at)) for at, x in enumerate(systems)), strict=True)
    inputs = [*packed, weights.reset_coords(drop=True).to_dataset(name="weight")]
    labels = _labels(*inputs)
    sizes = {dim: len(index) for dim, index in labels.items() if dim not in over}
    periods = next(iter(systems[0].areas.values())).periods
    is_by_hour = len(systems[0].areas) > 1 or "weather_shift" in periods.profile.dims
    per_cell = 8 * periods.size if is_by_hour else periods.edges.sizes["edge"]
    per_cell *= math.prod(len(labels.get(dim, [0])) for dim in {*over})
    chunks = cell_chunks(sizes, most_cells=BLOCK_VALUES // per_cell)
    for area in (area for each in systems for area in each.areas.values()):
        for table in filter(None, [area.table, area.wind.table if area.wind else None]):
            own = table.lines.chunksizes or dict.fromkeys(table.lines.dims, (1,))
            chunks |= {dim: min(chunks[dim], own[dim][0]) for dim in chunks if dim in own}
    inputs = [each.chunk({dim: chunks.get(str(dim), -1) for dim in each.dims}) for each in inputs]
    cells = xr.DataArray(coords={dim: labels[dim] for dim in chunks}, dims=list(chunks))
    return xr.map_blocks(
        _solve_block,
        inputs[0],
        inputs[1:],
        kwargs={"job": _Job(question, rests, list(chunks))},
        template=xr.Dataset(dict.fromkeys(names, cells.chunk(chunks))),
    )


def at_hand(system: System) -> System:
    """Worked out once for a search: in memory if it is small, as each pass then builds less."""
    if system.nbytes < _SMALL_BYTES:
        return system.compute()
    # A table for each replicate may not fit anywhere, so those are worked out as they are read.
    tables = {name: area.table for name, area in system.areas.items()}
    refitted = [name for name, x in tables.items() if x and "replicate" in x.lines.dims]
    kept = system.change(
        lambda name, x: replace(x, table=None) if name in refitted else x
    ).persist()
    return kept.change(lambda name, x: replace(x, table=tables[name]) if name in refitted else x)


class _Job:
    """Opaque to Dask, which would otherwise search it for tasks."""

    def __init__(self, question: Callable, rests: Sequence[System], dims: list[str]) -> None:
        self.question, self.rests, self.dims = question, rests, dims


def _solve_block(*blocks: Any, job: _Job) -> xr.Dataset:
    *packed, weights = blocks
    found = job.question(weights["weight"], *map(unpack, packed, job.rests))
    labels = _labels(*blocks)
    cells = xr.DataArray(0.0, coords={dim: labels[dim] for dim in job.dims}, dims=job.dims)
    return xr.Dataset({name: (cells + x).reset_coords(drop=True) for name, x in found.items()})


def _labels(*inputs: xr.Dataset | xr.DataArray) -> dict[Hashable, pd.Index]:
    found = {dim: index for each in inputs for dim, index in each.indexes.items()}
    return {dim: index for dim, index in found.items() if dim != "area"}
