"""How much a climate differs from the observed one: by a projection, or by a fitted trend."""

import numpy as np
import pandas as pd
import xarray as xr

from climrisk.errors import ClimriskError
from climrisk.weather.samples import (
    back_on_dates,
    by_date,
    monthly_samples,
    quantiles_at,
    share_below,
)
from climrisk.weather.warming import MONTHS

FEWEST_TREND_YEARS = 10

_BINS = 20
_YEAR = pd.Timedelta(days=365.2425)


def monthly_means(series: xr.DataArray) -> xr.DataArray:
    """The mean of each calendar month, in any calendar, on `month`. NaN for a month not there."""
    month = series["time"].dt.month.reset_coords(drop=True)
    in_month = series.notnull() & (month == MONTHS)
    count = in_month.sum("time")
    total = xr.dot(series.fillna(0).astype(float), in_month, dim="time")
    return (total / count.where(count > 0)).drop_attrs()


def quantile_change(
    observed: xr.DataArray, baseline: xr.DataArray, future: xr.DataArray
) -> xr.DataArray:
    """On `date`: Q_future(p) − Q_baseline(p), where p is the observed day's rank in its month.

    All three are taken as daily means, and each calendar month on its own. The change is averaged
    within twentieths of p, so that a month's mean change is kept, and so that the coldest day
    does not take the difference of two extremes.
    """
    days = by_date(observed)
    samples = monthly_samples(days)
    bins = xr.ufuncs.floor(share_below(samples, samples) * _BINS)
    shares = xr.DataArray((np.arange(50 * _BINS) + 0.5) / (50 * _BINS), dims="sample")
    before, after = (quantiles_at(shares, monthly_samples(by_date(x))) for x in (baseline, future))
    binned = (after - before).coarsen(sample=50).reduce(np.mean).rename(sample="bin")
    change = binned.isel(bin=bins.fillna(_BINS // 2).astype(int))
    return back_on_dates(change, days.indexes["date"])


def trend_change(observed: xr.DataArray, *, year: int, degree: int = 1) -> xr.DataArray:
    """On `date`: f(middle of `year`) − f(date), which moves each day to that year's climate.

    f is a polynomial in time, fitted by least squares to the daily means together with a mean for
    each day of the year. Those means keep a record that starts in one season and ends in another
    from showing a false trend.
    """
    days = by_date(observed)
    dates = days.indexes["date"]
    years = np.asarray((dates - pd.Timestamp(year, 7, 2)) / _YEAR)
    return xr.apply_ufunc(
        _to_year_zero,
        days,
        kwargs={
            "powers": years[:, None] ** np.arange(1, degree + 1),
            "day_of_year": np.asarray(100 * dates.month + dates.day),
        },
        input_core_dims=[["date"]],
        output_core_dims=[["date"]],
        vectorize=True,
        keep_attrs=False,
    )


def warming_window(warming: pd.Series, level: float, *, years: int = 20) -> range | None:
    """The first `years` running years whose mean `warming`, a series by year, reaches `level`."""
    every_year = warming.reindex(range(warming.index.min(), warming.index.max() + 1))
    reached = every_year.index[every_year.rolling(years).mean() >= level]
    return range(reached[0] - years + 1, reached[0] + 1) if len(reached) else None


def _to_year_zero(values: np.ndarray, *, powers: np.ndarray, day_of_year: np.ndarray) -> np.ndarray:
    known = ~np.isnan(values)
    table = pd.DataFrame(np.column_stack([values, powers])[known]).groupby(day_of_year[known])
    if (years := table.size().max() if known.any() else 0) < FEWEST_TREND_YEARS:
        raise ClimriskError(
            f"A trend over {years} years of temperature is weather, not climate. Give at least "
            f"{FEWEST_TREND_YEARS} years, or state a 'temperature_change'."
        )
    anomalies = (table.obj - table.transform("mean")).to_numpy()
    return -powers @ np.linalg.lstsq(anomalies[:, 1:], anomalies[:, 0])[0]
