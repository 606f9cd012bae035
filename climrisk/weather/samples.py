"""A series as a sample for each calendar month, and where each value ranks in its sample."""

from collections.abc import Callable
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from climrisk.weather.stamps import resolution_of, time_dim
from climrisk.weather.warming import MONTHS

Step = Literal["hourly", "daily", "monthly"]


def by_date(series: xr.DataArray, step: Step = "daily") -> xr.DataArray:
    """A series on `date` (UTC), in memory: finer steps than `step` are averaged.

    Hourly values are kept along `hour` if `step` is "hourly". A month is its first date.
    """
    dim, found = time_dim(series), resolution_of(series)
    series = series.reset_coords(drop=True).astype(float).compute()
    dates = series.indexes[dim].normalize()
    if found == "hourly":
        dates = pd.date_range(dates[0], dates[-1], unit="ns")
        hours = pd.date_range(dates[0], periods=24 * len(dates), freq="h", unit="ns")
        series = series.reindex({dim: hours}).drop_vars(dim)
        series = series.coarsen({dim: 24}).construct({dim: ("date", "hour")})
        if step != "hourly":
            series = _mean_of_known(series, "hour")
    else:
        series = series.drop_vars(dim).rename({dim: "date"} if dim != "date" else {})
    series = series.assign_coords(date=dates.values)
    return series.resample(date="MS").mean() if step == "monthly" else series


def on_own_stamps(values: xr.DataArray, like: xr.DataArray) -> xr.DataArray:
    """Undo `by_date`: onto a time dimension such as that of `like`, at its time of day."""
    dim, dates = time_dim(like), values.indexes["date"]
    if "hour" in values.dims:
        hours = pd.date_range(dates[0], periods=24 * len(dates), freq="h", unit="ns")
        flat = values.drop_vars("date").stack({dim: ("date", "hour")}, create_index=False)
        return flat.assign_coords({dim: hours})
    first = like.indexes[dim][0]
    stamps = dates + (first - first.normalize())
    return values.assign_coords(date=stamps).rename({"date": dim} if dim != "date" else {})


def monthly_samples(values: xr.DataArray, *, size: int = 0) -> xr.DataArray:
    """Values on `date` as (`month`, `sample`), at least `size` long, with NaN to fill."""
    month, place = _places(values.indexes["date"])
    rows = np.full((12, max(size, place.max() + 1)), -1)
    rows[month, place] = np.arange(len(month))
    picks = xr.DataArray(rows, dims=("month", "sample"))
    samples = values.drop_vars("date").isel(date=picks).where(picks >= 0)
    return samples.assign_coords(MONTHS.coords)


def back_on_dates(samples: xr.DataArray, dates: pd.DatetimeIndex) -> xr.DataArray:
    """Undo `monthly_samples`."""
    month, place = (xr.DataArray(each, coords={"date": dates.values}) for each in _places(dates))
    return samples.drop_vars("month").isel(month=month, sample=place)


def share_below(values: xr.DataArray, reference: xr.DataArray) -> xr.DataArray:
    """Where each of a month's values falls in the reference's sample: 0 to 1, ties halved."""
    return _along_samples(_share_below, values, reference)


def quantiles_at(shares: xr.DataArray, reference: xr.DataArray) -> xr.DataArray:
    """The reference's values at these shares: the inverse of `share_below`."""
    return _along_samples(_quantiles_at, shares, reference)


def _along_samples(kernel: Callable, values: xr.DataArray, reference: xr.DataArray) -> xr.DataArray:
    return xr.apply_ufunc(
        np.vectorize(kernel, signature="(n),(m)->(n)"),
        values,
        reference.rename(sample="reference"),
        input_core_dims=[["sample"], ["reference"]],
        output_core_dims=[["sample"]],
        keep_attrs=False,
    )


def _share_below(values: np.ndarray, reference: np.ndarray) -> np.ndarray:
    known = np.sort(reference[~np.isnan(reference)])
    if not known.size:
        return np.full(values.shape, np.nan)
    below = np.searchsorted(known, values, "left") + np.searchsorted(known, values, "right")
    return np.where(np.isnan(values), np.nan, below / (2 * known.size))


def _quantiles_at(shares: np.ndarray, reference: np.ndarray) -> np.ndarray:
    known = np.sort(reference[~np.isnan(reference)])
    if not known.size:
        return np.full(shares.shape, np.nan)
    values = np.interp(shares, (np.arange(known.size) + 0.5) / known.size, known)
    return np.where(np.isnan(shares), np.nan, values)


def _places(dates: pd.DatetimeIndex) -> tuple[np.ndarray, np.ndarray]:
    month = np.asarray(dates.month) - 1
    return month, pd.Series(month).groupby(month).cumcount().to_numpy()


def _mean_of_known(values: xr.DataArray, dim: str) -> xr.DataArray:
    count = values.count(dim)
    return values.sum(dim, keep_attrs=True) / count.where(count > 0)
