"""Cut series into a row for each season, with margins for the weather shifts to read."""

from collections.abc import Iterable
from functools import reduce
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from climrisk.calendar import DAY, HOUR, Calendar
from climrisk.risk.blocks import apply_kernel

PADDED_DIMS = ("padded_day", "padded_hour")

BLOCK_VALUES = 2_000_000
"""About how many values of a series one Dask task holds."""


class SeasonFrame:
    """The (season, day) and (season, hour) layouts of a set of seasons.

    Rows are as long as the longest season. A shorter one's spare days hold no periods.
    """

    def __init__(
        self,
        calendar: Calendar,
        seasons: Iterable[int],
        weather_shifts: Iterable[int],
        *,
        cells_per_season: int,
    ) -> None:
        self.calendar = calendar
        self.seasons = np.unique(list(seasons))
        self.weather_shift = labelled("weather_shift", sorted({0, *weather_shifts}))
        self._before, self._after = -int(self.weather_shift.min()), int(self.weather_shift.max())
        spans = [calendar.season.dates(season) for season in self.seasons]
        self._first_dates = pd.DatetimeIndex([span[0] for span in spans])
        lengths = self._by_season([len(span) for span in spans])
        self._day_count = int(lengths.max())
        self.in_season = self._count("day", self._day_count) < lengths
        self.in_season = self.in_season.transpose("season", "day")
        self.day_edges = xr.ufuncs.minimum(lengths, self._count("edge", self._day_count + 1))
        starts = calendar.day_starts(self._dates(self.day_edges)).values.reshape(len(spans), -1)
        self._first_hours = pd.DatetimeIndex(starts[:, 0])
        self.hour_edges = self.day_edges.copy(data=(starts - starts[:, :1]) // HOUR.to_numpy())
        self._hour_count = int(self.hour_edges.max())
        last_day = xr.ufuncs.minimum(lengths - 1, self._count("day", self._day_count))
        self.date = last_day.copy(data=self._dates(last_day).values.reshape(last_day.shape))
        values = cells_per_season * max(len(self.weather_shift) * self._day_count, self._hour_count)
        seasons_per_block = int(np.clip(BLOCK_VALUES // values, 1, 16))
        values *= min(seasons_per_block, len(spans))
        replicates = int(np.clip(2 * BLOCK_VALUES // values, 1, 50))
        self._chunks = {
            "season": seasons_per_block,
            "replicate": replicates,
            "climate": 1,
            "member": 1,
        }

    @property
    def day_shift(self) -> xr.DataArray:
        """Where each weather shift starts reading a padded row of days."""
        return self.weather_shift + self._before

    def days(self) -> xr.Dataset:
        """The calendar's variables on (season, day). Spare days repeat the last one."""
        days = self.calendar.days(self.seasons).drop_vars("season")
        return days.sel(date=self.date).drop_vars("date")

    def hours(self) -> pd.DatetimeIndex:
        """The UTC stamps of the (season, hour) layout, flattened."""
        offsets = np.arange(self._hour_count) * HOUR.to_numpy()
        return pd.DatetimeIndex((self._first_hours.values[:, None] + offsets).ravel())

    def by_day(self, series: xr.DataArray, *, padded: bool = False) -> xr.DataArray:
        """A series on `date` as (season, day), or as (season, padded_day) with the margins."""
        before, after = (self._before, self._after) if padded else (0, 0)
        firsts, length = self._first_dates - before * DAY, before + self._day_count + after
        rows = self._rows(series, "date", firsts, length, DAY)
        return rows.rename(date="padded_day" if padded else "day")

    def by_hour(self, series: xr.DataArray, *, padded: bool = False) -> xr.DataArray:
        """A series on `time` as (season, hour), or as (season, padded_hour) with the margins."""
        before, after = (24 * self._before, 24 * self._after) if padded else (0, 0)
        firsts = self._first_hours - before * HOUR
        rows = self._rows(series, "time", firsts, before + self._hour_count + after, HOUR)
        return rows.rename(time="padded_hour" if padded else "hour")

    def zeros(self, period: Literal["day", "hour"]) -> xr.DataArray:
        """A padded row of zeros."""
        margin = self._before + self._after
        length = self._day_count + margin if period == "day" else self._hour_count + 24 * margin
        return xr.DataArray(np.zeros(length), dims=f"padded_{period}")

    def padded_stamps(self, period: Literal["day", "peak", "hour"]) -> xr.DataArray:
        """The dates, the UTC times of their peak hours, or the UTC hours, of padded rows."""
        if period == "hour":
            count = self._count("padded_hour", self.zeros("hour").size) - 24 * self._before
            return self._by_season(self._first_hours) + count * HOUR.to_numpy()
        count = self._count("padded_day", self.zeros("day").size) - self._before
        dates = self._by_season(self._first_dates) + count * DAY.to_numpy()
        if period == "day":
            return dates
        peaks = self.calendar.peak_times(pd.DatetimeIndex(dates.values.ravel()))
        return dates.copy(data=peaks.values.reshape(dates.shape))

    def shifted(self, padded: xr.DataArray) -> xr.DataArray:
        """Give day t of each weather shift τ the value of day t + τ."""
        positions = self.day_shift.values[:, None] + np.arange(self._day_count)
        return xr.apply_ufunc(
            np.take,
            padded,
            kwargs={"indices": positions, "axis": -1},
            input_core_dims=[["padded_day"]],
            output_core_dims=[["weather_shift", "day"]],
            dask="parallelized",
            output_dtypes=[padded.dtype],
            dask_gufunc_kwargs={
                "output_sizes": {"weather_shift": len(positions), "day": self._day_count}
            },
        ).assign_coords(weather_shift=self.weather_shift)

    def is_whole(self, padded: Iterable[xr.DataArray], *, shifted: bool) -> xr.DataArray:
        """Whether padded series have each value that a season reads, with or without shifts."""
        inputs = []
        for series in padded:
            dim = PADDED_DIMS["padded_hour" in series.dims]
            inputs += [(series, [dim]), (self._is_read(dim, series.sizes[dim], shifted), [dim])]
        return apply_kernel(_all_finite, inputs, {}, dtype=bool)

    def _is_read(self, dim: str, size: int, shifted: bool) -> xr.DataArray:
        edges, per_day = (self.hour_edges, 24) if dim == "padded_hour" else (self.day_edges, 1)
        starts = per_day * (self.day_shift.values if shifted else np.array([self._before]))
        is_read = np.zeros((len(self.seasons), size), bool)
        for row, length in zip(is_read, edges.max("edge").values, strict=True):
            for start in starts:
                row[start : start + length] = True
        return xr.DataArray(is_read, {"season": self.seasons}, ("season", dim))

    def in_blocks(self, array: xr.DataArray) -> xr.DataArray:
        return array.chunk({dim: self._chunks.get(str(dim), -1) for dim in array.dims})

    def with_refits_in_blocks(self, model: xr.Dataset) -> xr.Dataset:
        if "replicate" not in model.dims:
            return model
        return model.assign(coefficient=self.in_blocks(model["coefficient"]))

    def _rows(
        self,
        series: xr.DataArray,
        dim: str,
        firsts: pd.DatetimeIndex,
        length: int,
        step: pd.Timedelta,
    ) -> xr.DataArray:
        """Rows of `length` steps from each first stamp, in blocks. What the series lacks is NaN."""
        stamps = firsts.values[:, None] + np.arange(length) * step.to_numpy()
        positions = series.indexes[dim].get_indexer(stamps.ravel()).reshape(stamps.shape)
        series = series.reset_coords(drop=True).drop_vars(dim)
        rows = xr.apply_ufunc(
            _take_or_nan,
            series if series.chunks is None else self.in_blocks(series),
            kwargs={"positions": positions},
            input_core_dims=[[dim]],
            output_core_dims=[["season", "position"]],
            dask="parallelized",
            output_dtypes=[float],
            dask_gufunc_kwargs={"output_sizes": {"season": len(firsts), "position": length}},
        )
        return self.in_blocks(rows.rename(position=dim).assign_coords(season=self.seasons))

    def _dates(self, days: xr.DataArray) -> pd.DatetimeIndex:
        offsets = days.transpose("season", ...).values * DAY.to_numpy()
        return pd.DatetimeIndex((self._first_dates.values[:, None] + offsets).ravel())

    def _by_season(self, values: list[int] | pd.DatetimeIndex) -> xr.DataArray:
        return xr.DataArray(np.asarray(values), coords={"season": self.seasons})

    @staticmethod
    def _count(dim: str, length: int) -> xr.DataArray:
        return xr.DataArray(np.arange(length), dims=dim)


def labelled(dim: str, labels: Iterable[object]) -> xr.DataArray:
    """A dimension's labels, as values that broadcast along it."""
    values = list(labels)
    return xr.DataArray(values, coords={dim: values}, name=dim)


def _all_finite(*pairs: np.ndarray) -> np.ndarray:
    """Each series is followed by the flags of its values that count."""
    each = zip(pairs[::2], pairs[1::2], strict=True)
    return np.asarray(
        reduce(np.logical_and, ((np.isfinite(x) | ~read).all(-1) for x, read in each))
    )


def _take_or_nan(values: np.ndarray, *, positions: np.ndarray) -> np.ndarray:
    """Position −1 stands for a stamp that is lacking."""
    lacking = np.full((*values.shape[:-1], 1), np.nan)
    return np.concatenate([values, lacking], axis=-1).take(positions, axis=-1)
