"""A reduced grid's own stamps, turned into real hours, days or months."""

import numpy as np
import pandas as pd
import xarray as xr

from climrisk.calendar import HOUR, Calendar
from climrisk.errors import ClimriskError, listing, warn
from climrisk.study.weather.series import MISSING_SHARE

_LONGEST_INTERPOLATED = 6 * HOUR
_INTERVAL_AMOUNTS = ("precipitation", "solar_radiation")


def on_real_steps(reduced: xr.Dataset, label: str) -> xr.Dataset:
    """Hourly, daily or monthly series in the real calendar. Gaps are still absent, not NaN."""
    resolution = reduced.attrs["resolution"]
    if not resolution.startswith("PT") and resolution not in ("P1D", "P1M"):
        raise ClimriskError(
            f"{label}: has one value in each {resolution}, and the indices need hours, days or "
            "months. Use files with one of those steps."
        )
    # The series are small, and one chunk keeps the graph of what follows small too.
    reduced = _in_real_calendar(reduced, label).chunk(time=-1)
    if not resolution.startswith("PT") or (step := pd.Timedelta(resolution)) == HOUR:
        return reduced
    series = reduced[[name for name, each in reduced.items() if "time" in each.dims]]
    if step < HOUR:
        hourly = _averaged(series, step, label)
    elif step <= _LONGEST_INTERPOLATED:
        hourly = _interpolated(series, step, label)
    else:
        warn(
            f"{label}: has steps of {step / HOUR:g} hours, too long to interpolate, so the hours "
            "between them are NaN. Use files with steps of 6 hours or less."
        )
        hourly = series
    return reduced.drop_dims("time").assign(hourly).assign_attrs(resolution="PT1H")


def say_if_peak_hour_is_absent(part: xr.Dataset, label: str, calendar: Calendar) -> None:
    """A grid may have been downloaded for a few hours of each day only."""
    if part.attrs.get("resolution") != "PT1H" or part.sizes["time"] < 48:
        return
    hours = set(calendar.local_times(part.indexes["time"]).hour)
    if calendar.peak_hour not in hours:
        warn(
            f"{label}: has no weather at the peak hour ({calendar.peak_hour}:00 local time), only "
            f"at hours {listing(sorted(hours), most=24)}. Download every hour."
        )


def _in_real_calendar(reduced: xr.Dataset, label: str) -> xr.Dataset:
    stamps = reduced.indexes["time"]
    if isinstance(stamps, pd.DatetimeIndex):
        return reduced
    if stamps.calendar == "360_day" and reduced.attrs["resolution"] != "P1M":
        raise ClimriskError(
            f"{label}: has a 360-day calendar, whose days are not real dates, so it cannot "
            "stand for observed weather. Use a reanalysis here."
        )
    try:
        real = pd.DatetimeIndex([each.isoformat() for each in stamps]).as_unit("ns")
    except ValueError as error:
        raise ClimriskError(
            f"{label}: its {stamps.calendar} calendar, from {stamps[0]} to {stamps[-1]}, has dates "
            "that do not exist or lie outside the years 1678 to 2261. Leave those files out."
        ) from error
    return reduced.assign_coords(time=real)


def _averaged(series: xr.Dataset, step: pd.Timedelta, label: str) -> xr.Dataset:
    """Each hour's mean, or its total of rain; NaN if any step of it is missing."""
    if HOUR % step:
        raise ClimriskError(f"{label}: its steps do not divide an hour. Resample it to hours.")
    stamps = series.indexes["time"].floor(step)
    hours = stamps.floor("h").unique()
    series = series.assign_coords(time=stamps)
    parts = [
        series.reindex(time=hours + k * step).assign_coords(time=hours) for k in range(HOUR // step)
    ]
    stacked = xr.concat(parts, "part")
    hourly = stacked.mean("part", skipna=False, keep_attrs=True)
    for name, each in stacked.items():
        if name == "precipitation":
            hourly[name] = each.sum("part", skipna=False, keep_attrs=True)
        elif str(name).endswith(MISSING_SHARE):
            hourly[name] = each.max("part", keep_attrs=True)
    return hourly


def _interpolated(series: xr.Dataset, step: pd.Timedelta, label: str) -> xr.Dataset:
    """Straight lines between neighbouring steps, and nothing across a gap."""
    stamps = series.indexes["time"]
    hours = pd.date_range(stamps[0].ceil("h"), stamps[-1], freq="h", unit="ns")
    before, after = stamps.searchsorted(hours, "right") - 1, stamps.searchsorted(hours)
    bridged = stamps[after] - stamps[before] <= step
    hours, before, after = hours[bridged], before[bridged], after[bridged]
    along = xr.DataArray(np.asarray((hours - stamps[before]) / step), {"time": hours})
    dropped = [name for name in _INTERVAL_AMOUNTS if name in series]
    note = f" {listing(dropped)} cannot be, and is left out." if dropped else ""
    warn(
        f"{label}: has steps of {step / HOUR:g} hours, which are interpolated to hours. "
        f"That flattens peaks, calms and the daily cycle.{note}"
    )
    hourly = {}
    for name, each in series.drop_vars(dropped).items():
        first, second = (each.isel(time=at).assign_coords(time=hours) for at in (before, after))
        if str(name).endswith(MISSING_SHARE):
            hourly[name] = first
        else:
            hourly[name] = (first + (second - first) * along).assign_attrs(each.attrs)
    return xr.Dataset(hourly)
