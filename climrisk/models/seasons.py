"""A daily table cut into seasons, and one season's structure under other weather."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from climrisk.calendar import describe_seasons
from climrisk.errors import ClimriskError, suggest, warn
from climrisk.models.arrays import in_memory, variable
from climrisk.models.design import Design, formula_inputs
from climrisk.models.regression import sample_dimension

CALENDAR_VARIABLES = frozenset({"season", "dsn", "weekday", "month", "holiday"})

# Leap days, and a start on a given weekday, make complete seasons differ by up to this many days.
SLACK_DAYS = 7
# The share of the fullest season's values that gives a season a level of its own.
LEAST_COVERAGE = 0.9


@dataclass(frozen=True)
class SeasonGrid:
    """The row of a daily table for each season and `dsn`; -1 where it has none."""

    rows: pd.DataFrame
    dim: str

    @classmethod
    def of(cls, data: xr.Dataset) -> "SeasonGrid":
        season, dsn = (variable(data, n, needed_by="Cutting seasons") for n in ("season", "dsn"))
        table = pd.DataFrame({"season": season.values, "day": dsn.values}).dropna().astype(int)
        if table.empty or table.duplicated().any():
            raise ClimriskError("This needs a daily table, with one row for each season and dsn.")
        rows = table.reset_index().pivot(index="season", columns="day", values="index")
        days = range(table.day.min(), table.day.max() + 1)
        return cls(rows.reindex(columns=days).fillna(-1).astype(int), str(season.dims[0]))

    @property
    def is_complete(self) -> pd.Series:
        """Whether a season has about as many rows as any, and no hole that most others lack."""
        present = self.rows >= 0
        inside = present.cummax(axis=1) & present.iloc[:, ::-1].cummax(axis=1).iloc[:, ::-1]
        holes = inside & ~present & (present.mean() >= 0.5)
        counts = present.sum(axis=1)
        return (counts >= counts.max() - SLACK_DAYS) & ~holes.any(axis=1)

    def cut(self, array: xr.DataArray) -> xr.DataArray:
        """The array on (`season`, `day`), with NaN where the table has no row."""
        return self._take(array, xr.DataArray(self.rows.rename_axis(columns="day")))

    def borrow(self, array: xr.DataArray, days: xr.DataArray) -> xr.DataArray:
        """Every `weather_season`'s values on these days.

        A complete season that falls a little short, as for want of a leap day, repeats its end.
        """
        rows = self.rows.astype(float).where(self.rows >= 0)
        ends = {"axis": 1, "limit": SLACK_DAYS, "limit_area": "outside"}
        rows.loc[self.is_complete] = rows.ffill(**ends).bfill(**ends).loc[self.is_complete]
        rows = rows.reindex(columns=np.unique(days))
        table = xr.DataArray(rows.fillna(-1).astype(int), dims=["weather_season", "_day"])
        return self._take(array, table.sel(_day=days).drop_vars("_day"))

    def calendar_rows(self, season: int) -> xr.DataArray:
        """A season's rows on `day`. An incomplete one takes those of the nearest complete one."""
        complete = self.rows.index[self.is_complete]
        if complete.empty:
            raise ClimriskError("Every season lacks some days. Give a table with complete seasons.")
        rows = self.rows.loc[complete[np.abs(complete - season).argmin()]]
        return xr.DataArray(rows[rows >= 0].rename_axis("day").rename(None))

    def on_rows(self, array: xr.DataArray, rows: xr.DataArray) -> xr.DataArray:
        along = [name for name, each in array.coords.items() if self.dim in each.dims]
        return array.drop_vars(along).isel({self.dim: rows}, missing_dims="ignore")

    def _take(self, array: xr.DataArray, rows: xr.DataArray) -> xr.DataArray:
        return self.on_rows(array, rows.clip(min=0)).where(rows >= 0)


@dataclass(frozen=True)
class Substitution:
    """A formula's variables for one season's calendar under every season's weather."""

    values: dict[str, Any]
    # False on days, such as holidays, that the model does not speak for.
    counted: xr.DataArray
    days: xr.DataArray

    @classmethod
    def of(
        cls,
        model: xr.Dataset,
        data: xr.Dataset,
        *,
        season: int,
        weather: Sequence[str] | None,
        offsets: xr.DataArray | int = 0,
    ) -> "Substitution":
        check_season(model, data, season)
        values = formula_inputs(Design.of(model).formula, data)
        swapped = _weather_names(values, weather)
        grid = SeasonGrid.of(data)
        rows = grid.calendar_rows(season)
        days = rows["day"] + offsets
        laid_out: dict[str, Any] = {
            name: grid.borrow(each, days) if name in swapped else grid.on_rows(each, rows)
            for name, each in values.items()
        }
        return cls(
            laid_out | {"season": season}, grid.on_rows(counted_days(model, data), rows), days
        )


def counted_days(model: xr.Dataset, data: xr.Dataset) -> xr.DataArray:
    """False on the days that were left out of the fit on purpose, or would have been."""
    dim = sample_dimension(model)
    left_out = ~model.used & model.residual.notnull()
    left_out = left_out.any([other for other in left_out.dims if other != dim])
    left_out = left_out.reindex_like(data[dim], fill_value=False)
    # A season that was left out altogether says nothing of which days are unusual.
    seasons = SeasonGrid.of(data).rows.index
    same_season = data.season == xr.DataArray(seasons.to_numpy(), dims="_season")
    in_fit = (same_season & model.used).any([*model.used.dims])
    left_out = left_out & (same_season & in_fit).any("_season")
    if "holiday" in data:
        holiday = data.holiday.fillna(False).astype(bool)
        left_out = left_out | (holiday & ~(holiday & model.used).any())
    return ~left_out


def latest_complete_season(
    seasons: xr.DataArray, covered: xr.DataArray, *, of_days: xr.DataArray | None = None
) -> int:
    """The latest season that can set a level, with a warning if later ones are passed over.

    `seasons` labels some rows, and `covered` marks those with data. Unless the rows are every day
    of those seasons, `of_days` labels every day.
    """
    counts = _rows_covered(seasons, covered)
    if counts.empty:
        raise ClimriskError("The data have no day in a season. Change the season, or the data.")
    # A season is not incomplete for being short, as for want of a leap day.
    lengths = (seasons if of_days is None else of_days).to_series().value_counts()
    shares = counts / lengths.reindex(counts.index)
    latest = int(shares.index[shares >= LEAST_COVERAGE * shares.max()][-1])
    if len(later := shares.index[shares.index > latest]):
        warn(
            f"The data cover only part of season {describe_seasons(later)}, so the level of demand "
            f"is that of {latest}, the latest complete season."
        )
    return latest


def _rows_covered(seasons: xr.DataArray, covered: xr.DataArray) -> pd.Series:
    covered = covered.any([dim for dim in covered.dims if dim not in seasons.dims])
    return seasons.where(covered).to_series().dropna().astype(int).value_counts().sort_index()


def check_season(model: xr.Dataset, data: xr.Dataset, season: int) -> None:
    known = Design.of(model).levels.get("season") or SeasonGrid.of(data).rows.index.tolist()
    if season not in known:
        raise ClimriskError(
            f"The target season {season} was never fitted.\nChoose from {describe_seasons(known)}, "
            "and give a level and slopes to stand for a later one."
        )


def check_target(model: xr.Dataset, data: xr.Dataset, season: int) -> None:
    """Check a season whose level every other is moved to."""
    check_season(model, data, season)
    if Design.of(model).levels.get("season") and "used" in model and in_memory(model.used):
        seasons = variable(data, "season", needed_by="The target season")
        counts = _rows_covered(seasons, model.used)
        if counts.get(season, np.inf) < LEAST_COVERAGE * counts.max():
            warn(
                f"The data cover only part of the target season {season}, so its level is "
                "doubtful. Choose a complete season."
            )


def season_peaks(
    series: xr.DataArray, data: xr.Dataset, *, counted: xr.DataArray, part_seasons: bool
) -> xr.DataArray:
    """Each season's largest value on the days `counted`; NaN if it is short or lacks one."""
    grid = SeasonGrid.of(data)
    series = series.reindex_like(data[grid.dim])
    peaks = grid.cut(series.where(counted)).fillna(-np.inf).max("day")
    complete = grid.cut(series.isnull() & counted).sum("day") == 0
    return peaks.where(
        (peaks > -np.inf) & (part_seasons | (complete & xr.DataArray(grid.is_complete)))
    )


def warn_of_part_seasons(peaks: xr.DataArray, *, dim: str) -> None:
    if in_memory(peaks):
        lacking = peaks.isnull().any([other for other in peaks.dims if other != dim])
        if lacking.any():
            warn(
                f"Season {describe_seasons(peaks[dim].values[lacking.values])} lacks some days, "
                "so it is left out of the statistics of peaks."
            )


def _weather_names(values: Mapping[str, xr.DataArray], weather: Sequence[str] | None) -> set[str]:
    names = set(values) - CALENDAR_VARIABLES if weather is None else set(weather)
    for name in sorted(names - set(values)):
        raise ClimriskError(f"'{name}' is not in the model's formula. {suggest(name, values)}")
    if not names:
        raise ClimriskError("The model's formula has no weather variable to substitute.")
    return names
