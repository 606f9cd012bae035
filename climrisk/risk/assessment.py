"""Reduce a system to its risk metrics, block by block."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from climrisk.risk.blocks import apply_kernel
from climrisk.risk.periods import CORE_DIMS, padded, pieces_of
from climrisk.risk.table import TABLE_DIMS
from climrisk.risk.wind import WIND_TABLE_DIMS

CASE_DIMS = ("scenario", "climate", "member", "residual")
CUBE_DIMS = (*CASE_DIMS, "season", "weather_shift", "weekday_shift")

METRICS = {
    "lole_days": {"units": "d", "long_name": "expected days with a shortfall, per season"},
    "lole_hours": {"units": "h", "long_name": "expected hours with a shortfall, per season"},
    "eeu_mwh": {"units": "MW h", "long_name": "expected energy unserved, per season"},
}

_UNUSED_LABELS = {"climate": "observed", "member": "none"}

_COORDINATE_ATTRS = {
    "scenario": {"long_name": "power system scenario"},
    "climate": {"long_name": "climate"},
    "member": {"long_name": "climate model or ensemble member"},
    "residual": {"long_name": "kind of demand residual"},
    "season": {"long_name": "season, by the year in which it starts"},
    # Not "days": readers would turn the labels into time spans.
    "weather_shift": {"units": "d", "long_name": "days by which weather is taken from later"},
    "weekday_shift": {"units": "d", "long_name": "days by which the weekday is advanced"},
}

# A normal error in seven steps of one standard deviation, as rounded for the IEEE test system.
LOAD_STEPS = xr.DataArray(
    [0.006, 0.061, 0.242, 0.382, 0.242, 0.061, 0.006], coords={"load_step": np.arange(-3, 4)}
)


def assess(system: xr.Dataset) -> xr.Dataset:
    """The risk in each season, lazily: `lole_days`, and `lole_hours` and `eeu_mwh` if hourly.

    LOLE is the sum over periods of P(capacity < demand − renewables), and EEU the sum of the
    expected deficits (Bhattacharya 2026, equations 9 and 10). `lole_days` counts the daily peak
    net of renewables at the peak hour; with hourly demand and no model, each day's worst hour.
    A season that lacks demand, or weather under any shift, is NaN.
    """
    cube = xr.Dataset(
        {
            name: on_cube_dims(values, system).assign_attrs(METRICS[name])
            for name, values in evaluate(system).items()
        }
    )
    level = system["level_mw"].broadcast_like(system["residual"]).transpose("scenario", ...)
    cube["level_mw"] = level.assign_attrs(
        units="MW", long_name="underlying demand above that of the latest season"
    )
    return cube.assign_coords(
        {dim: cube[dim].assign_attrs(attrs) for dim, attrs in _COORDINATE_ATTRS.items()}
    )


def metrics_of(system: xr.Dataset) -> list[str]:
    return list(METRICS) if "hour_edges" in system else ["lole_days"]


def covered(system: xr.Dataset) -> xr.DataArray:
    """Which seasons have all their data."""
    return system["has_shifted_weather"] & system["has_demand"]


def unshifted(system: xr.Dataset) -> xr.Dataset:
    return system.sel(weather_shift=0, weekday_shift=0, drop=True)


def needed_for(system: xr.Dataset, metric: str) -> xr.Dataset:
    """The system without its hourly series, if this metric does not read them."""
    if metric == "lole_days" and system.attrs["modelled"] and "hour_edges" in system:
        return system.drop_dims(["hour", "padded_hour"]).drop_vars("hour_edges")
    return system


def evaluate(
    system: xr.Dataset, metrics: list[str] | None = None, *, by_day: bool = False
) -> dict[str, xr.DataArray]:
    """Metrics on just the dimensions that they vary along, and on `day` if asked."""
    metrics = metrics or metrics_of(system)
    by_hour = set(metrics) if "hour_edges" in system else set()
    if system.attrs["modelled"]:
        by_hour -= {"lole_days"}
    totals = {
        hourly: _totals(system, hourly=hourly, by_day=by_day).where(covered(system))
        for hourly in {name in by_hour for name in metrics}
    }
    return {name: totals[name in by_hour].isel(total=list(METRICS).index(name)) for name in metrics}


def _totals(system: xr.Dataset, *, hourly: bool, by_day: bool) -> xr.DataArray:
    def under(table: _Table) -> xr.DataArray:
        return _sum_over_periods(system, table, hourly=hourly, by_day=by_day)

    no_rows = xr.DataArray([0.0], dims="rows")
    fleet = _Table(system["table"], no_rows, system["origin_mw"], system["steps_per_mw"])
    if "wind_table" not in system:
        return under(fleet)
    windy = _Table(
        system["wind_table"].rename(dict(zip(WIND_TABLE_DIMS[:2], TABLE_DIMS, strict=False))),
        padded(system, "wind_row", hourly=hourly).rename(padded="rows"),
        system["wind_origin_mw"],
        system["wind_steps_per_mw"],
    )
    has_wind = system["wind_mw"] > 0
    # The fleet's own table keeps its ties exact, which the wind's smoother one cannot.
    return under(windy) if has_wind.all() else under(windy).where(has_wind, under(fleet))


class _Table(NamedTuple):
    lines: xr.DataArray
    rows: xr.DataArray
    origin_mw: xr.DataArray
    steps_per_mw: xr.DataArray


def _sum_over_periods(
    system: xr.Dataset, table: _Table, *, hourly: bool, by_day: bool
) -> xr.DataArray:
    pieces = pieces_of(system, hourly=hourly)
    uncertainty = system.attrs["load_uncertainty"]
    load_factor = 1 + uncertainty * LOAD_STEPS["load_step"] if uncertainty else 1.0
    scalars = pieces["shift"], pieces["level"], load_factor, pieces["firm"]
    slots = xr.DataArray(np.zeros(system.sizes["day"] if by_day else 1), dims="slot")
    totals = apply_kernel(
        _sum_risk,
        [
            *((pieces[name], [dim]) for name, dim in CORE_DIMS.items()),
            (table.rows, ["rows"]),
            (table.lines, TABLE_DIMS),
            *((each, []) for each in (*scalars, table.origin_mw, table.steps_per_mw)),
            (slots, ["slot"]),
        ],
        {"slot": slots.size, "total": len(METRICS)},
    )
    if uncertainty:
        totals = (totals * LOAD_STEPS).sum("load_step", skipna=False)
    return totals.rename(slot="day") if by_day else totals.squeeze("slot")


def _sum_risk(*arrays: Any) -> np.ndarray:
    # Imported here, so that a task holds no compiled object and only its worker loads one.
    from climrisk.risk.kernel import sum_risk

    with np.errstate(invalid="ignore"):
        return sum_risk(*arrays)


def on_cube_dims(
    values: xr.DataArray, system: xr.Dataset, dims: Sequence[str] = CUBE_DIMS
) -> xr.DataArray:
    """Values along all these dimensions, in order, whether or not they vary along each."""
    missing = {
        dim: system[dim].values if dim in system.dims else [_UNUSED_LABELS[dim]]
        for dim in dims
        if dim not in values.dims
    }
    return values.expand_dims(missing).transpose(*dims, ...)
