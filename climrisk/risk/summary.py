"""The cube's headline figures, as a table."""

import numpy as np
import pandas as pd
import xarray as xr

from climrisk.calendar import describe_seasons
from climrisk.risk.reductions import SHIFTS, all_alignments, metrics_in

ROW_DIMS = ["scenario", "climate", "member", "residual"]
INTERVAL = (0.05, 0.95)

_UNITS = {"lole_days": "days/season", "lole_hours": "hours/season", "eeu_mwh": "MWh/season"}


def summarise(cube: xr.Dataset) -> pd.DataFrame:
    """A row for each scenario, climate, member, residual kind and metric.

    `hindcast` is the mean over seasons at zero shift, and `all_weekdays` the mean over the seven
    weekday alignments too. `low` and `high` bound 90% of the bootstrap's values of `hindcast`,
    from all its sources together. `seasons` counts the seasons behind each mean, and
    `season_list` names them. What the cube cannot give is NaN.
    """
    tables = {name: _rows(cube, name) for name in metrics_in(cube)}
    table = pd.concat(tables, names=["metric"]).reset_index()
    table = table.iloc[np.argsort(table.groupby("metric").cumcount().to_numpy(), kind="stable")]
    table.insert(0, "units", table["metric"].map(_UNITS))
    columns = ["metric", "units", "hindcast", "all_weekdays", "low", "high", "seasons", "level_mw"]
    return table.loc[table["seasons"] > 0, [*ROW_DIMS, *columns, "season_list"]].reset_index(
        drop=True
    )


def _rows(cube: xr.Dataset, name: str) -> pd.DataFrame:
    risk = cube[name].compute()
    is_whole = risk.notnull().all(SHIFTS)
    count = is_whole.sum("season")

    def mean_of_seasons(values: xr.DataArray) -> xr.DataArray:
        return values.where(is_whole, 0).sum("season", skipna=False) / count.where(count > 0)

    zero = dict.fromkeys(SHIFTS, 0)
    rows = xr.Dataset({"hindcast": mean_of_seasons(risk.sel(zero, drop=True)), "seasons": count})
    week = all_alignments(risk)
    rows["all_weekdays"] = np.nan if week is None else mean_of_seasons(week.mean("weekday_shift"))
    rows["low"] = rows["high"] = np.nan
    if f"{name}_bootstrap" in cube:
        replicates = cube[f"{name}_bootstrap"].sel(zero, drop=True).isel(source=-1, drop=True)
        bounds = mean_of_seasons(replicates.compute()).quantile(INTERVAL, "replicate", skipna=False)
        rows["low"], rows["high"] = (bound.drop_vars("quantile") for bound in bounds)
    rows["level_mw"] = cube["level_mw"].compute()
    table = rows.reset_coords(drop=True).to_dataframe(ROW_DIMS)
    flags = is_whole.transpose(*ROW_DIMS, "season").values.reshape(len(table), -1)
    table["season_list"] = [describe_seasons(cube["season"].values[row]) for row in flags]
    return table
