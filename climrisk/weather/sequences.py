"""A climate model's own weather: put on real dates, and adjusted towards the observed."""

import warnings
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from climrisk.calendar import DAY
from climrisk.errors import import_extra
from climrisk.weather.change_factors import FEWEST_TREND_YEARS, trend_change
from climrisk.weather.samples import (
    back_on_dates,
    by_date,
    monthly_samples,
    on_own_stamps,
    quantiles_at,
    share_below,
)
from climrisk.weather.stamps import resolution_of, time_dim
from climrisk.weather.warming import on_stamps

_QUANTILES = 50


def on_real_dates(series: xr.DataArray) -> xr.DataArray:
    """A daily or finer series in any calendar, on real dates, with its weather in order.

    Day n of a real year of N days takes day ⌊(n − ½) · 360 / N⌋ + 1 of a 360-day year, so that
    five or six evenly spaced days occur twice. In other calendars a date takes the day of the same
    name, and a 29 February that the model lacks repeats the 28th.
    """
    stamps = series.indexes.get("time")
    if not isinstance(stamps, xr.CFTimeIndex):
        return series
    dates = pd.date_range(f"{stamps[0].year}-01-01", f"{stamps[-1].year}-12-31", unit="ns")
    month, day = np.asarray(dates.month), np.asarray(dates.day)
    if stamps.calendar == "360_day":
        share = np.asarray((dates.day_of_year - 0.5) / (365 + dates.is_leap_year))
        month, day = (each + 1 for each in np.divmod((share * 360).astype(int), 30))
    elif stamps.calendar in ("noleap", "365_day"):
        day = np.where((month == 2) & (day == 29), 28, day)
    real = pd.DataFrame({"year": dates.year, "month": month, "day": day, "date": dates})
    own = pd.DataFrame(
        {part: getattr(stamps, part) for part in ("year", "month", "day", "hour", "minute")}
    )
    steps = real.merge(own.reset_index(), on=["year", "month", "day"])
    times = steps["date"] + (60 * steps["hour"] + steps["minute"]) * (DAY / 1440)
    return series.isel(time=steps["index"].to_numpy()).assign_coords(time=times.to_numpy("M8[ns]"))


def adjust_bias(
    future: xr.DataArray,
    *,
    baseline: xr.DataArray,
    observed: xr.DataArray,
    kind: Literal["+", "*"] = "+",
) -> xr.DataArray:
    """Quantile delta mapping (Cannon, Sobie and Murdock 2015), by xsdba, at the observed step.

    A value x of rank p in the model's `future` becomes x + Q_observed(p) − Q_baseline(p), or with
    `kind` "*", x · Q_observed(p) / Q_baseline(p). Each calendar month and hour of the day has its
    own quantiles. Where the model is daily and the observations hourly, the day's value stands
    for x and Q_baseline at every hour, so each hour gets its own observed distribution.

    With "+" and ten years or more, p is the rank once the future's linear trend is removed. Late
    years would otherwise rank high, and a model with too little variance would have its trend
    stretched with its weather.

    The model may have any calendar, and the result is on real dates. This computes its inputs.
    """
    future, baseline = on_real_dates(future), on_real_dates(baseline)
    if kind == "*" or not _has_years_for_a_trend(future):
        return _delta_mapped(future, baseline, observed, kind)
    year = future.indexes[time_dim(future)].year
    flattening = trend_change(future, year=(year[0] + year[-1]) // 2)
    adjusted = _delta_mapped(future + on_stamps(flattening, future), baseline, observed, kind)
    return adjusted.copy(data=(adjusted - on_stamps(flattening, adjusted)).data)


def _has_years_for_a_trend(series: xr.DataArray) -> bool:
    days = by_date(series)
    dates = days.indexes["date"][days.notnull().all(set(days.dims) - {"date"}).values]
    return np.bincount(100 * dates.month + dates.day, minlength=1).max() >= FEWEST_TREND_YEARS


def _delta_mapped(
    future: xr.DataArray, baseline: xr.DataArray, observed: xr.DataArray, kind: str
) -> xr.DataArray:
    xsdba = import_extra("xsdba", extra="bias", purpose="Adjusting a projection's bias")
    dates, samples = _samples(observed, baseline, future)
    # xsdba wants one shape and one time axis for all three, and takes NaN as absent.
    clock = pd.date_range("1700-01-01", periods=samples[0].sizes["sample"], freq="h")
    reference, historical, simulated = (
        each.rename(sample="time").assign_coords(time=clock).drop_attrs().assign_attrs(units="1")
        for each in xr.broadcast(*samples)
    )
    if kind == "*":
        historical = historical.clip(min=1e-6, keep_attrs=True)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        warnings.filterwarnings("ignore", category=DeprecationWarning, module="xsdba")
        mapping = xsdba.QuantileDeltaMapping.train(
            reference, historical, nquantiles=_QUANTILES, kind=kind, group="time"
        )
        adjusted = mapping.adjust(simulated, interp="linear", extrapolation="constant")
    return _as_series(adjusted.drop_vars("time").rename(time="sample"), dates, observed)


def map_ranks(
    future: xr.DataArray, *, baseline: xr.DataArray, observed: xr.DataArray
) -> xr.DataArray:
    """Q_observed(F_baseline(x)): the observed value that is as rare as the model's x was.

    This gives a quantity that the model lacks, such as a capacity factor, from one that it rises
    with, such as wind speed. Months and hours are treated as in `adjust_bias`.
    """
    dates, (reference, historical, simulated) = _samples(observed, baseline, future)
    return _as_series(quantiles_at(share_below(simulated, historical), reference), dates, observed)


def _samples(
    observed: xr.DataArray, baseline: xr.DataArray, future: xr.DataArray
) -> tuple[pd.DatetimeIndex, list[xr.DataArray]]:
    tables = [by_date(each, resolution_of(observed)) for each in (observed, baseline, future)]
    size = max(np.bincount(each.indexes["date"].month).max() for each in tables)
    return tables[-1].indexes["date"], [monthly_samples(each, size=size) for each in tables]


def _as_series(samples: xr.DataArray, dates: pd.DatetimeIndex, like: xr.DataArray) -> xr.DataArray:
    series = on_own_stamps(back_on_dates(samples, dates), like)
    return series.drop_attrs().rename(like.name).assign_attrs(like.attrs)
