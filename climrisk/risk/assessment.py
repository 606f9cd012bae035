"""Reduce a system to its risk metrics, block by block."""

from typing import Any

import numpy as np
import xarray as xr

from climrisk.risk.table import TABLE_DIMS

CUBE_DIMS = (
    "scenario",
    "climate",
    "member",
    "residual",
    "season",
    "weather_shift",
    "weekday_shift",
)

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
_LOAD_STEPS = xr.DataArray(
    [0.006, 0.061, 0.242, 0.382, 0.242, 0.061, 0.006], coords={"load_step": np.arange(-3, 4)}
)


def assess(system: xr.Dataset) -> xr.Dataset:
    """The risk in each season, lazily: `lole_days`, and `lole_hours` and `eeu_mwh` if hourly.

    LOLE is the sum over periods of P(capacity < demand − renewables), and EEU the sum of the
    expected deficits (Bhattacharya 2026, equations 9 and 10). `lole_days` counts the daily peak
    net of renewables at the peak hour; with hourly demand and no model, each day's worst hour.
    A season that lacks demand, or weather under any shift, is NaN.
    """
    template = _cube_template(system)
    cube = xr.Dataset(
        {
            name: _on_template(values, template).assign_attrs(METRICS[name])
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


def periods(system: xr.Dataset, *, hourly: bool) -> dict[str, xr.DataArray]:
    """The pieces of net demand. In period h of day d, which runs over `day_start`, it is

    (peak[d] + level) / profile_peak[d] * profile[h] − renewables[h + shift] − firm.
    """
    level = system["level_mw"] - system["pivot_level_mw"]
    peak, firm = system["peak_mw"], system["firm_mw"]
    ones = xr.DataArray(np.ones(system.sizes["day"]), dims="day")
    if not hourly:
        profile_peak, profile = ones, ones.rename(day="period")
    elif system.attrs["modelled"]:
        profile_peak, profile = ones, system["profile"].rename(hour="period")
    else:
        # Demand as given is not scaled: its level moves every hour alike.
        profile_peak, profile = peak, system["demand_mw"].rename(hour="period")
        level, firm = xr.zeros_like(level), firm - level
    renewables = system["renewables_mw" if hourly else "peak_renewables_mw"]
    return {
        "peak": peak,
        "profile_peak": profile_peak,
        "profile": profile,
        "day_start": system["hour_edges" if hourly else "day_edges"],
        "renewables": _as_padded(renewables),
        "shift": system["day_shift"] * (24 if hourly else 1),
        "level": level,
        "firm": firm,
    }


def _as_padded(series: xr.DataArray) -> xr.DataArray:
    return series.rename(
        {"padded_hour" if "padded_hour" in series.dims else "padded_day": "padded"}
    )


def _totals(system: xr.Dataset, *, hourly: bool, by_day: bool) -> xr.DataArray:
    pieces = periods(system, hourly=hourly)
    uncertainty = system.attrs["load_uncertainty"]
    totals = xr.apply_ufunc(
        _sum_risk,
        *(pieces[name] for name in ("peak", "profile_peak", "profile", "day_start", "renewables")),
        xr.DataArray([0.0], dims="unused"),
        system["table"],
        pieces["shift"],
        pieces["level"],
        1 + uncertainty * _LOAD_STEPS["load_step"] if uncertainty else 1.0,
        pieces["firm"],
        system["origin_mw"],
        system["steps_per_mw"],
        xr.DataArray(np.zeros(system.sizes["day"] if by_day else 1), dims="slot"),
        input_core_dims=[
            *([dim] for dim in ("day", "day", "period", "edge", "padded", "unused")),
            TABLE_DIMS,
            *[[]] * 6,
            ["slot"],
        ],
        output_core_dims=[["slot", "total"]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"total": 3}, "allow_rechunk": True},
        keep_attrs=False,
    )
    if uncertainty:
        totals = (totals * _LOAD_STEPS).sum("load_step", skipna=False)
    return totals.rename(slot="day") if by_day else totals.squeeze("slot")


def _sum_risk(*arrays: Any) -> np.ndarray:
    # Imported here, so that a task holds no compiled object and only its worker loads one.
    from climrisk.risk.kernel import sum_risk

    with np.errstate(invalid="ignore"):
        return sum_risk(*arrays)


def _cube_template(system: xr.Dataset) -> dict[str, Any]:
    return {
        dim: system[dim].values if dim in system.dims else [_UNUSED_LABELS[dim]]
        for dim in CUBE_DIMS
    }


def _on_template(values: xr.DataArray, template: dict[str, Any]) -> xr.DataArray:
    missing = {dim: labels for dim, labels in template.items() if dim not in values.dims}
    return values.expand_dims(missing).transpose(*CUBE_DIMS, ...)
