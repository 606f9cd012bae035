"""A system's net demand, period by period: at each daily peak, or in each hour."""

import numpy as np
import xarray as xr

from climrisk.risk.frame import PADDED_DIMS

CORE_DIMS = {
    "peak": "day",
    "profile_peak": "day",
    "profile": "period",
    "day_start": "edge",
    "renewables": "padded",
}


def pieces_of(system: xr.Dataset, *, hourly: bool) -> dict[str, xr.DataArray]:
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
    return {
        "peak": peak,
        "profile_peak": profile_peak,
        "profile": profile,
        "day_start": system["hour_edges" if hourly else "day_edges"],
        "renewables": padded(system, "renewables_mw", hourly=hourly),
        "shift": system["day_shift"] * (24 if hourly else 1),
        "level": level,
        "firm": firm,
    }


def padded(system: xr.Dataset, name: str, *, hourly: bool) -> xr.DataArray:
    """A system's series by the hour or at the peak, with its margins, on `padded`."""
    return system[f"{'hourly' if hourly else 'peak'}_{name}"].rename(
        {PADDED_DIMS[hourly]: "padded"}
    )


def demand_and_renewables(system: xr.Dataset, *, hourly: bool) -> tuple[xr.DataArray, xr.DataArray]:
    """Demand less firm capacity, and renewable output, on `period`. NaN past a season's end.

    Modelled wind counts at its mean, and no stochastic residual is added. These arrays are
    large for a whole cube: select first.
    """
    pieces = pieces_of(system, hourly=hourly)
    period = xr.DataArray(np.arange(pieces["profile"].sizes["period"]), dims="period")
    day = _search(pieces["day_start"], period) - 1
    in_season = day < system.sizes["day"]
    scale = (pieces["peak"] + pieces["level"]) / pieces["profile_peak"]
    demand = take(scale, "day", day.where(in_season, 0)) * pieces["profile"] - pieces["firm"]
    renewables = pieces["renewables"]
    if "wind_table" in system:
        renewables = renewables + _mean_wind(system, hourly=hourly)
    renewables = take(renewables, "padded", period + pieces["shift"])
    return demand.where(in_season), renewables.where(in_season)


def take(
    values: xr.DataArray, dim: str, positions: xr.DataArray, *, onto: str = "period"
) -> xr.DataArray:
    """Pick along `dim` by positions on `onto`, broadcasting both over the other dimensions."""
    return xr.apply_ufunc(
        take_along_last_axis,
        values,
        positions,
        input_core_dims=[[dim], [onto]],
        output_core_dims=[[onto]],
        dask="parallelized",
        output_dtypes=[values.dtype],
        keep_attrs=False,
    )


def take_along_last_axis(values: np.ndarray, positions: np.ndarray) -> np.ndarray:
    rank = max(values.ndim, positions.ndim)
    values, positions = (x[(np.newaxis,) * (rank - x.ndim)] for x in (values, positions))
    return np.take_along_axis(values, positions, axis=-1)


def _search(edges: xr.DataArray, period: xr.DataArray) -> xr.DataArray:
    return xr.apply_ufunc(
        lambda edges, period: np.searchsorted(edges, period, side="right"),
        edges,
        period,
        input_core_dims=[["edge"], ["period"]],
        output_core_dims=[["period"]],
        vectorize=True,
    )


def _mean_wind(system: xr.Dataset, *, hourly: bool) -> xr.DataArray:
    return xr.apply_ufunc(
        lambda rows, means: np.interp(rows, np.arange(len(means)), means),
        padded(system, "wind_row", hourly=hourly),
        system["mean_wind_mw"],
        input_core_dims=[["padded"], ["wind_row"]],
        output_core_dims=[["padded"]],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float],
    )
