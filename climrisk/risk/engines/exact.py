"""The exact engine: each hour's risk is read from a table of the fleet's convolution."""

import importlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import binom

from climrisk.risk.blocks import BLOCK_VALUES, apply_kernel, cell_chunks, take, take_along_last_axis
from climrisk.risk.cube import SYSTEM, TOTALS, labelled
from climrisk.risk.system.network import LINK_DIMS, Clock, by_subject, shared_clock
from climrisk.risk.system.parts import Area, Moving, Periods, System
from climrisk.risk.system.table import TABLE_DIMS, RiskTable

_NO_ROWS = Moving(xr.DataArray([0.0], dims="padded"), xr.DataArray(0))
_PAIR_QUANTITIES = 6


@dataclass(frozen=True)
class Exact:
    """The engine that convolves the fleet, with no sampling. It counts one area or two.

    It takes the hours in no order, so it leaves out storage.

    Examples
    --------
    >>> from climrisk.risk import assess, ieee_rts
    >>> round(assess(ieee_rts(engine=Exact()))["lole_hours"].values.item(), 6)
    9.394175
    """

    @property
    def pilot(self) -> None:
        """It needs none."""

    def cannot_count(self, system: System) -> list[str]:
        """What the system has that this engine would get wrong, in words."""
        areas = system.areas.values()
        found = [what for area in areas if area.stores for what in area.stores.unusual]
        if system.has_areas and not found and any(area.stores for area in areas):
            found.append("storage in a system of areas")
        if len(areas) > 2:
            found.append(f"{len(areas)} areas")
        if sum(bool(area.residual.sd_mw.any()) for area in areas) > 1:
            found.append("the correlation of stochastic residuals between areas")
        if any(area.table is None for area in areas):
            found.append("a fleet with so many states of planned outage, rating and weather")
        return found

    def risk(self, system: System, names: Sequence[str], *, by_day: bool = False) -> xr.Dataset:
        """These results, lazily. See `Engine.risk`."""
        if len(system.areas) == 2:
            return _two_areas(system, names, by_day=by_day)
        ((label, area),) = system.areas.items()
        at_peaks = {name: name.endswith("lole_days") and bool(area.peaks) for name in names}
        totals = {
            at_peak: _one_area(system, area, (at_peak and area.peaks) or area.periods, by_day)
            for at_peak in set(at_peaks.values())
        }
        found = {}
        for name, at_peak in at_peaks.items():
            own = name.removeprefix(SYSTEM).replace("short_together_hours", "lole_hours")
            values = totals[at_peak].isel(total=TOTALS.index(own))
            found[name] = values if name.startswith(SYSTEM) else values.expand_dims(area=[label])
        if "short_together_hours" in found:
            found["short_together_hours"] = found["short_together_hours"].expand_dims(
                other_area=[label]
            )
        return xr.Dataset(found)

    def hours(self, system: System) -> xr.Dataset:
        """Each hour's risk, lazily. See `Engine.hours`."""
        clock, weights = shared_clock(system), system.load_steps[1]
        if len(system.areas) == 2:
            pair = _over_load_steps(hourly_risk(system, clock, *system.areas), weights)
            lolp, mw = (pair.isel(quantity=at).rename(quantity="area") for at in ([0, 1], [3, 4]))
        else:
            (area,) = system.areas.values()
            totals = _one_area(system, area, _each_its_own_day(area.periods), by_day=True)
            lolp, mw = (
                totals.isel(total=at).rename(day="period").expand_dims("area") for at in (1, 2)
            )
        means = [_mean_capacity(area, clock.own[name]) for name, area in system.areas.items()]
        found = {
            "lolp": lolp,
            "unserved_mw": mw,
            "fleet_mw": xr.concat(xr.broadcast(*means), "area"),
        }
        return xr.Dataset(found, {"area": list(system.areas)})


def _each_its_own_day(periods: Periods) -> Periods:
    period = xr.DataArray(np.arange(periods.size), dims="period")
    edges = xr.ufuncs.minimum(
        periods.edges.max("edge"), xr.DataArray(np.arange(periods.size + 1), dims="edge")
    )
    peak = periods.peak_mw
    if peak is not None:
        peak = take(peak, "day", periods.day_of(period)).rename(period="day")
    return replace(periods, edges=edges, peak_mw=peak)


def _mean_capacity(area: Area, period: xr.DataArray) -> xr.DataArray:
    """In each period, at the nearest step of the fleet's index."""
    table, step = area.table, area.periods.index_step
    assert table
    row = _first_row(area, area.periods)
    row = (
        row.squeeze("period") + 0 * period
        if row.sizes["period"] == 1
        else take(row, "period", period)
    )
    row = row + step.at(period).fillna(0).round().astype(int) if step else row
    # Far above every capacity, the mean unserved is demand less the mean capacity.
    top = table.origin_mw + (table.lines.sizes["step"] - 1) / table.steps_per_mw
    return take(top - table.lines.isel(step=-1, piece=2), "row", row)


def _one_area(system: System, area: Area, periods: Periods, by_day: bool) -> xr.DataArray:
    factors, weights = system.load_steps
    scale, profile, renewables, firm = area.pieces(periods, factors)
    slots = xr.DataArray(np.zeros(scale.sizes["day"] if by_day else 1), dims="slot")

    def under(table: RiskTable, first_row: xr.DataArray, rows: Moving, count: int) -> xr.DataArray:
        scalars = renewables.start, rows.start, factors, firm, table.origin_mw, table.steps_per_mw
        totals = apply_kernel(
            partial(_compiled, "exact_kernel", "sum_risk"),
            [
                (scale, ["day"]),
                (profile, ["period"]),
                (periods.edges, ["edge"]),
                (renewables.values, ["padded"]),
                (first_row.rename(period="dated"), ["dated"]),
                (rows.values.rename(padded="between"), ["between"]),
                (table.lines, TABLE_DIMS),
                *((each, []) for each in (*scalars, count)),
                (slots, ["slot"]),
            ],
            {"slot": slots.size, "total": len(TOTALS)},
        )
        totals = _over_load_steps(totals, weights)
        return totals.rename(slot="day") if by_day else totals.squeeze("slot")

    assert area.table
    between = periods.index_step or _NO_ROWS
    of_fleet = partial(
        under, area.table, _first_row(area, periods), between, area.table.index_steps
    )
    if not (area.wind and periods.wind_row):
        return of_fleet()
    wind = area.wind.table
    windy = under(wind, xr.DataArray([0], dims="period"), periods.wind_row, -wind.index_steps)
    # The fleet's own table keeps its ties exact, which the wind's smoother one cannot.
    has_wind = area.wind.capacity_mw > 0
    return windy if has_wind.all() else windy.where(has_wind, of_fleet())


def _over_load_steps(values: xr.DataArray, weights: xr.DataArray) -> xr.DataArray:
    if weights.size == 1:
        return values.squeeze("load_step", drop=True)
    return (values * weights).sum("load_step", skipna=False)


def _first_row(area: Area, periods: Periods) -> xr.DataArray:
    """On `period`, of length 1 if it is the same all season."""
    assert area.table
    row = (
        xr.DataArray([0], dims="period") if periods.configuration is None else periods.configuration
    )
    if periods.component is not None:
        row = row.squeeze("period") if row.sizes["period"] == 1 else row
        row = row + periods.component * area.table.configurations
    return row * area.table.index_steps


def _compiled(module: str, name: str, *arrays: Any) -> np.ndarray:
    # Imported here, so that a task holds no compiled object and only its worker loads one.
    kernel = getattr(importlib.import_module(f"{__package__}.{module}"), name)
    with np.errstate(invalid="ignore"):
        return kernel(*arrays)


def _two_areas(system: System, names: Sequence[str], *, by_day: bool) -> xr.Dataset:
    clock = shared_clock(system)
    if system.is_lazy:
        hours = clock.own[next(iter(system.areas))].sizes["period"] * system.load_steps[0].size
        system = system.chunk(
            cell_chunks(system.sizes, most_cells=BLOCK_VALUES // 4 // hours) | {"season": 1}
        )
    days = apply_kernel(
        _by_day,
        [
            (hourly_risk(system, clock, *system.areas), ["period", "quantity"]),
            (clock.edges, ["subject", "edge"]),
        ],
        {"subject": 3, "day": clock.edges.sizes["edge"] - 1, "total": 5},
    )
    totals = _over_load_steps(
        days if by_day else days.sum("day", skipna=False), system.load_steps[1]
    )
    found = {
        prefix + name: values.isel(total=at)
        for prefix, values in by_subject(totals, system).items()
        for at, name in enumerate(TOTALS)
    }
    if not found.keys() >= set(names):
        both, binds = (totals.isel(subject=2, total=at) for at in (3, 4))
        is_own = labelled("area", system.areas) == labelled("other_area", system.areas)
        found["short_together_hours"] = found["lole_hours"].where(is_own, both)
        found["link_full_hours"] = binds.expand_dims(link=list(system.link_names))
    return xr.Dataset({name: found[name] for name in names})


def hourly_risk(
    system: System, clock: Clock, first: str, second: str | None = None
) -> xr.DataArray:
    """`pair_kernel.pair_risk` of two areas, or of one beside nothing."""
    inputs: list[tuple[Any, list[str]]] = []
    for number, name in enumerate([first, second or first]):
        area, period = system.areas[name], clock.own[name]
        assert area.table
        periods, table, row = area.periods, area.table, _first_row(area, area.periods)
        columns = [
            area.net_demand(periods, period, system.load_steps[0])
            if second or not number
            else -1e300,
            area.demand(period) if second and system.sharing == "share" else 0.0,
            row.squeeze("period") if row.sizes["period"] == 1 else take(row, "period", period),
            periods.index_step.at(period) if periods.index_step else 0.0,
        ]
        cores = [["period"] * ("period" in np.atleast_1d(getattr(x, "dims", ()))) for x in columns]
        size = period.sizes["period"]
        hours = apply_kernel(
            partial(_columns, size, [bool(each) for each in cores]),
            list(zip(columns, cores, strict=True)),
            {"period": size, "column": len(columns)},
        )
        grid = [table.origin_mw.values.item(), table.steps_per_mw.values.item(), table.index_steps]
        own_dims = [f"{dim} {number}" for dim in TABLE_DIMS]
        inputs += [
            (hours, ["period", "column"]),
            (table.lines.rename(dict(zip(TABLE_DIMS, own_dims, strict=True))), own_dims),
            (xr.DataArray(grid, dims="grid"), ["grid"]),
        ]
    return apply_kernel(
        partial(_compiled, "pair_kernel", "pair_risk"),
        [
            *inputs,
            (_link_states(system, first) if second else _NO_LINK, ["state", "limit"]),
            (bool(second) and system.sharing == "share", []),
            (xr.DataArray(np.zeros(_PAIR_QUANTITIES), dims="quantity"), ["quantity"]),
        ],
        {"period": size, "quantity": _PAIR_QUANTITIES},
    )


_NO_LINK = xr.DataArray([[0.0, 0.0, 1.0]], dims=("state", "limit"))


def _columns(size: int, has_periods: list[bool], *arrays: Any) -> np.ndarray:
    columns = [
        x if has else np.expand_dims(x, -1) for x, has in zip(arrays, has_periods, strict=True)
    ]
    return np.stack(np.broadcast_arrays(*columns, np.zeros(size))[:-1], axis=-1, dtype=float)


def _link_states(system: System, first: str) -> xr.DataArray:
    """On (scenario, state): the limit into the first area, into the other, and their chance."""
    if system.links is None:
        return _NO_LINK
    scenarios = []
    for ratings in system.links.ratings.transpose("scenario", *LINK_DIMS).values:
        states: Counter = Counter({(0.0, 0.0): 1.0})
        for (_, end), (there, back, count, up, _) in zip(system.links.ends, ratings, strict=True):
            into, out = (there, back) if end == first else (back, there)
            before, states = states, Counter()
            for (limit_in, limit_out), chance in before.items():
                for poles in range(int(count) + 1):
                    odds = binom(count, poles) * up**poles * (1 - up) ** (count - poles)
                    states[limit_in + poles * into, limit_out + poles * out] += chance * odds
        scenarios.append([(*limits, chance) for limits, chance in states.items() if chance])
    most = max(map(len, scenarios))
    padded = [each + [(0, 0, 0)] * (most - len(each)) for each in scenarios]
    return xr.DataArray(padded, {"scenario": system["scenario"]}, ("scenario", "state", "limit"))


def _by_day(hourly: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """On (subject, day): the `TOTALS`, the hours that both are short, and that the link binds."""
    first, second, either, first_mw, second_mw, binds = np.moveaxis(hourly, -1, 0)
    both = (first + second - either).clip(min=0)
    # While an area only repeats its nearest day, its shortfalls are not the system's.
    hour = np.arange(hourly.shape[-2])
    in_season = (edges.min(axis=-1, keepdims=True) <= hour) & (hour < edges.max(-1, keepdims=True))
    has_first, has_second, _ = np.moveaxis(in_season, -2, 0)
    either = np.where(has_first, np.where(has_second, either, first), second)
    both = np.where(has_first & has_second, both, 0)
    first_mw, second_mw = np.where(has_first, first_mw, 0), np.where(has_second, second_mw, 0)
    subjects = []
    for at, (chance, mw) in enumerate(
        [(first, first_mw), (second, second_mw), (either, first_mw + second_mw)]
    ):
        starts, ends = edges[..., at, :-1, np.newaxis], edges[..., at, 1:, np.newaxis]
        hours = starts + np.arange((ends - starts).max())
        flat = np.minimum(hours, hourly.shape[-2] - 1).reshape(*hours.shape[:-2], -1)
        days = [take_along_last_axis(each, flat) for each in (chance, mw, both, binds)]
        days = [
            np.where(hours < ends, x.reshape(*x.shape[:-1], *hours.shape[-2:]), 0) for x in days
        ]
        subjects.append(np.stack([days[0].max(-1), *(each.sum(-1) for each in days)], axis=-1))
    return np.stack(subjects, axis=-3)
