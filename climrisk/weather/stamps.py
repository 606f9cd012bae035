"""What the indices share: finding a series' steps by their stamps, and labelling results."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from climrisk.calendar import resolution
from climrisk.errors import ClimriskError
from climrisk.units import convert

TIME_DIMS = ("time", "date", "month")
ON_SCALE = {"units_metadata": "temperature: on_scale"}
DIFFERENCE = {"units_metadata": "temperature: difference"}

_SECONDS_IN_HOUR = 3600


def name_of(series: xr.DataArray) -> str:
    return "the series" if series.name is None else f"'{series.name}'"


def time_dim(series: xr.DataArray) -> str:
    """The dimension that carries the series' stamps, once they are known to be usable."""
    dim = next((dim for dim in TIME_DIMS if dim in series.dims), "time")
    stamps = series.indexes.get(dim)
    if not isinstance(stamps, pd.DatetimeIndex | xr.CFTimeIndex) or not len(stamps):
        raise ClimriskError(
            f"There are no time stamps on {name_of(series)}. "
            "Give it a dimension called 'time' or 'date', with datetimes as its coordinate."
        )
    if stamps.hasnans:
        raise ClimriskError(f"A time stamp of {name_of(series)} is missing. Drop that step.")
    if not stamps.is_unique:
        raise ClimriskError(
            f"The stamp {stamps[stamps.duplicated()][0]} occurs twice in {name_of(series)}. "
            "Convert local times to UTC, or drop the repeat."
        )
    return dim


def resolution_of(series: xr.DataArray) -> Literal["hourly", "daily", "monthly"]:
    dim = time_dim(series)
    if dim == "time":
        return resolution(series.indexes[dim].sort_values())
    return "daily" if dim == "date" else "monthly"


def require_hourly(series: xr.DataArray, purpose: str) -> None:
    """Refuse a series whose steps are all longer than an hour."""
    found: str = resolution_of(series)
    steps = np.diff(np.sort(_seconds(series)))
    if found == "hourly" and steps.size and steps.min() > _SECONDS_IN_HOUR:
        found = f"{steps.min() / _SECONDS_IN_HOUR:g}-hourly"
    if found != "hourly":
        raise ClimriskError(f"{purpose} needs hourly values, and {name_of(series)} is {found}.")


def rows_before(series: xr.DataArray, *, days: int = 0, hours: int = 0) -> np.ndarray:
    """For each step, the row of the step so much earlier, or -1 where there is none."""
    kind = resolution_of(series)
    if kind == "monthly":
        raise ClimriskError(
            f"A lag in days needs hourly or daily values, and {name_of(series)} is monthly."
        )
    seconds = _seconds(series)
    day = 24 * _SECONDS_IN_HOUR
    if kind == "daily":
        # The stamp of a fixed local hour moves when the clocks change.
        seconds = np.rint((seconds - seconds[0]) / day).astype(np.int64) * day
    order = np.argsort(seconds, kind="stable")
    wanted = seconds - days * day - hours * _SECONDS_IN_HOUR
    rows = order[np.searchsorted(seconds[order], wanted).clip(max=len(order) - 1)]
    return np.where(seconds[rows] == wanted, rows, -1)


def along_time(
    kernel: Callable[..., np.ndarray],
    series: xr.DataArray,
    *,
    onto: pd.DatetimeIndex | None = None,
    dtype: type = float,
    **options: Any,
) -> xr.DataArray:
    """Apply a kernel to the whole of the time axis, its last, so that chunks cannot matter.

    The result lies on the same stamps, or `onto` a named index.
    """
    dim = time_dim(series)
    new_dim = dim if onto is None else str(onto.name)
    if series.chunks is not None and len(series.chunksizes[dim]) > 1:
        series = series.chunk(dict.fromkeys(series.dims, "auto") | {dim: -1})
    result = xr.apply_ufunc(
        kernel,
        series.astype(float, copy=False),
        kwargs=options,
        input_core_dims=[[dim]],
        output_core_dims=[[new_dim]],
        dask="parallelized",
        output_dtypes=[dtype],
        dask_gufunc_kwargs={} if onto is None else {"output_sizes": {new_dim: len(onto)}},
        keep_attrs=True,
    )
    if onto is not None:
        result = result.assign_coords({new_dim: onto})
    return result.transpose(*(new_dim if each == dim else each for each in series.dims))


def labelled(result: xr.DataArray, name: str, long_name: str, **attrs: Any) -> xr.DataArray:
    """The result under its own name, with these attributes alone."""
    return result.drop_attrs(deep=False).rename(name).assign_attrs(long_name=long_name, **attrs)


def units_of(series: xr.DataArray, *, default: str = "1") -> dict[str, str]:
    """The unit attributes that a mean of the series inherits."""
    kept = {key: series.attrs[key] for key in ("units", "units_metadata") if key in series.attrs}
    units = kept.get("units", default)
    return {"units": units, **(ON_SCALE if units in ("degC", "K", "degF") else {}), **kept}


def in_units(series: xr.DataArray, units: str) -> xr.DataArray:
    """The series converted from the units that it states. With none stated, it is in `units`."""
    return convert(series, series.attrs.get("units", units), units)


def _seconds(series: xr.DataArray) -> np.ndarray:
    stamps = series.indexes[time_dim(series)]
    if isinstance(stamps, xr.CFTimeIndex):
        return stamps.asi8 // 10**6
    return stamps.values.astype("datetime64[s]").view(np.int64)
