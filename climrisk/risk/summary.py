"""The cube's headline figures, as a table."""

import numpy as np
import pandas as pd
import xarray as xr

from climrisk.calendar import describe_seasons
from climrisk.risk.assessment import CASE_DIMS
from climrisk.risk.reductions import SHIFTS, all_alignments, metrics_in

ROW_DIMS = list(CASE_DIMS)
INTERVAL = (0.05, 0.95)

UNITS = {"lole_days": "days/season", "lole_hours": "hours/season", "eeu_mwh": "MWh/season"}


def summarise(cube: xr.Dataset) -> pd.DataFrame:
    """A row for each scenario, climate, member, residual kind and metric.

    `hindcast` is the mean over seasons at zero shift, and `all_weekdays` the mean over the seven
    weekday alignments too. `low` and `high` bound 90% of the bootstrap's values of `hindcast`,
    from all its sources together. `seasons` counts the seasons behind each mean, and
    `season_list` names them. What the cube cannot give is NaN.
    """
    tables = [
        _rows(cube, name).reset_index().assign(metric=name, units=UNITS[name])
        for name in metrics_in(cube)
    ]
    table = in_cube_order(pd.concat(tables).query("seasons > 0"), cube)
    columns = ["metric", "units", "hindcast", "all_weekdays", "low", "high", "seasons", "level_mw"]
    return table[[*ROW_DIMS, *columns, "season_list"]]


def _rows(cube: xr.Dataset, name: str) -> pd.DataFrame:
    risk = cube[name].compute()
    is_whole = risk.notnull().all(SHIFTS)
    count = is_whole.sum("season")

    def mean_of_seasons(values: xr.DataArray) -> xr.DataArray:
        return values.where(is_whole, 0).sum("season", skipna=False) / count.where(count > 0)

    rows = xr.Dataset({"hindcast": mean_of_seasons(_at_zero_shift(risk)), "seasons": count})
    week = all_alignments(risk)
    rows["all_weekdays"] = (
        np.nan if week is None else mean_of_seasons(week.sel(weather_shift=0).mean("weekday_shift"))
    )
    rows["low"] = rows["high"] = np.nan
    if f"{name}_bootstrap" in cube:
        together = _at_zero_shift(cube[f"{name}_bootstrap"].isel(source=-1, drop=True))
        rows["low"], rows["high"] = _bounds(mean_of_seasons(together))
    rows["level_mw"] = cube["level_mw"].compute()
    table = rows.reset_coords(drop=True).to_dataframe(ROW_DIMS)
    flags = is_whole.transpose(*ROW_DIMS, "season").values.reshape(len(table), -1)
    table["season_list"] = [describe_seasons(cube["season"].values[row]) for row in flags]
    return table


def season_table(
    cube: xr.Dataset, *, refits: xr.Dataset | None = None, observed_wind: xr.Dataset | None = None
) -> pd.DataFrame:
    """Each season's unshifted risk and their "mean", as in Table I of Wilson 2018.

    `low` and `high` bound 90% of `refits`, a cube on `replicate` whose seasons were not drawn
    again; for the mean they are the summary's. `observed_wind` is the cube without a wind model.
    """
    tables = []
    for name in metrics_in(cube):
        rows = xr.Dataset({"value": _at_zero_shift(cube[name])})
        rows["low"], rows["high"] = (
            (np.nan, np.nan) if refits is None else _bounds(_at_zero_shift(refits[name]))
        )
        rows["observed_wind"] = (
            np.nan if observed_wind is None else _at_zero_shift(observed_wind[name])
        )
        table = (
            rows.reset_coords(drop=True).to_dataframe([*ROW_DIMS, "season"]).dropna(subset="value")
        )
        mean = _rows(cube, name).rename(columns={"hindcast": "value"})[["value", "low", "high"]]
        mean["observed_wind"] = (
            table["observed_wind"].groupby(ROW_DIMS).agg(lambda x: x.mean(skipna=False))
        )
        both = [
            table.reset_index(),
            mean.dropna(subset="value").reset_index().assign(season="mean"),
        ]
        tables.append(pd.concat(both).assign(metric=name, units=UNITS[name]))
    columns = ["metric", "units", "season", "value", "low", "high", "observed_wind"]
    return in_cube_order(pd.concat(tables), cube)[[*ROW_DIMS, *columns]]


def in_cube_order(table: pd.DataFrame, cube: xr.Dataset) -> pd.DataFrame:
    def position(labels: pd.Series) -> np.ndarray:
        return cube.indexes[labels.name].get_indexer(labels)

    dims = [dim for dim in ROW_DIMS if dim in table]
    return table.sort_values(dims, key=position, kind="stable", ignore_index=True)


def _at_zero_shift(values: xr.DataArray) -> xr.DataArray:
    return values.sel({dim: 0 for dim in SHIFTS if dim in values.dims}, drop=True).compute()


def _bounds(replicates: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    low, high = replicates.quantile(INTERVAL, "replicate", skipna=False).drop_vars("quantile")
    return low, high
