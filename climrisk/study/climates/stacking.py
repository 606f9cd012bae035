"""Lay the climates' series side by side, on `climate` and `member`."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from climrisk.calendar import DAY, HOUR, resolution
from climrisk.study.indices.lookup import series_names
from climrisk.study.weather.grid import MISSING_SHARE
from climrisk.weather.stamps import TIME_DIMS, along_time, time_dim

NO_MEMBER = "none"
_FREQUENCIES = {"hourly": HOUR, "daily": DAY, "monthly": "MS"}


def weather_series(weather: xr.Dataset) -> list[str]:
    """The series that describe the weather, and not the files that it came from."""
    return [name for name in series_names(weather) if MISSING_SHARE not in name]


def members_of(weather: xr.Dataset) -> list[str]:
    return (
        [str(each) for each in weather["member"].values]
        if "member" in weather.dims
        else [NO_MEMBER]
    )


def stack_climates(
    climates: Mapping[str, xr.Dataset], observed: xr.Dataset, members: Mapping[str, list[str]]
) -> xr.Dataset:
    """Every series on `climate` and `member`, lazily. NaN where a climate lacks a member or step."""
    labels = xr.DataArray(list(climates), dims="climate", attrs={"long_name": "climate"})
    every_member = list(dict.fromkeys(each for own in members.values() for each in own))
    axes = {
        dim: _spanning([each.indexes[dim] for each in climates.values() if dim in each.dims], dim)
        for dim in TIME_DIMS
        if dim in observed.dims
    }
    stacked = {}
    for name in weather_series(observed):
        parts = [
            _by_member(_on_axis(weather[name], axes), members[label], every_member)
            for label, weather in climates.items()
        ]
        series = xr.concat(parts, labels, join="exact", coords="minimal", compat="override")
        series = series.transpose("climate", "member", ...)
        blocks = dict.fromkeys(series.dims, "auto") | {time_dim(series): -1}
        stacked[name] = series.chunk(blocks).assign_attrs(observed[name].attrs)
    for name in series_names(observed):
        if name not in stacked and "member" not in observed[name].dims:
            stacked[name] = _on_axis(observed[name], axes)
    fixed = {name: each for name, each in observed.items() if name not in series_names(observed)}
    return xr.Dataset(stacked | fixed, attrs=observed.attrs)


def member_flags(members: Mapping[str, list[str]]) -> xr.DataArray:
    every_member = list(dict.fromkeys(each for own in members.values() for each in own))
    return xr.DataArray(
        [np.isin(every_member, own) for own in members.values()],
        coords={"climate": list(members), "member": every_member},
        attrs={"units": "1", "long_name": "the climate has this member"},
    )


def _spanning(indexes: list[pd.Index], dim: str) -> pd.DatetimeIndex:
    first, last = min(each[0] for each in indexes), max(each[-1] for each in indexes)
    longest = max(indexes, key=len)
    if (first, last) == (longest[0], longest[-1]):
        return longest
    step = _FREQUENCIES[resolution(longest)]
    return pd.date_range(first, last, freq=step, unit="ns", name=dim)


def _on_axis(series: xr.DataArray, axes: Mapping[str, pd.DatetimeIndex]) -> xr.DataArray:
    dim = time_dim(series)
    axis, series = axes[dim], series.chunk({dim: -1})
    if len(axis) == series.sizes[dim]:
        return series
    start = axis.get_loc(series.indexes[dim][0])
    margins = (start, len(axis) - start - series.sizes[dim])
    return along_time(_padded, series, onto=axis.rename("step"), margins=margins).rename(step=dim)


def _padded(values: np.ndarray, *, margins: tuple[int, int]) -> np.ndarray:
    return np.pad(values, [(0, 0)] * (values.ndim - 1) + [margins], constant_values=np.nan)


def _by_member(series: xr.DataArray, own: list[str], every_member: list[str]) -> xr.DataArray:
    if "member" in series.dims:
        series = series.assign_coords(member=[str(each) for each in series["member"].values])
    else:
        series = series.expand_dims(member=own)
    return series.reindex(member=every_member)
