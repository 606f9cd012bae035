"""Bring series by the hour and by the day to the daily peak."""

import xarray as xr

from climrisk.calendar import Calendar, resolution


def is_hourly(series: xr.DataArray) -> bool:
    return "time" in series.dims and resolution(series.indexes["time"]) == "hourly"


def on_dates(series: xr.DataArray, calendar: Calendar) -> xr.DataArray:
    """A series' value at each date's peak."""
    return series if "date" in series.dims else calendar.at_peak_hour(series)


def daily_peak(demand: xr.DataArray, calendar: Calendar) -> xr.DataArray:
    """The largest hourly mean of each local day, or a daily series' own value."""
    return calendar.daily(demand, "max") if is_hourly(demand) else on_dates(demand, calendar)
