"""Read tables: series, demand, fleets and places."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from climrisk.calendar import resolution
from climrisk.io.paths import Paths, expand


def _frame(paths: Paths) -> pd.DataFrame:
    return pd.concat(
        pd.read_csv(path, sep=r"\s+" if path.endswith(".txt") else ",") for path in expand(paths)
    ).reset_index(drop=True)


def _regular(frame: pd.DataFrame) -> xr.Dataset:
    frame = frame.astype(float).sort_index().rename_axis("time")
    frame.index = frame.index.as_unit("ns")
    hourly = resolution(frame.index) == "hourly"
    return xr.Dataset.from_dataframe(frame.resample("h").mean() if hourly else frame.asfreq("D"))


def read_series(paths: Paths, *, columns: Any = None, **options: Any) -> xr.Dataset:
    frame, wanted = _frame(paths), dict(columns or {})
    time = np.atleast_1d(wanted.pop("time", "time"))
    frame.index = pd.DatetimeIndex(frame[time].astype(str).agg(" ".join, axis=1))
    chosen = {name: frame[header] for name, header in wanted.items()}
    return _regular(pd.DataFrame(chosen) if chosen else frame.select_dtypes("number"))


def read_demand(paths: Paths, **options: Any) -> xr.Dataset:
    frame = _frame(paths)
    if "ND" not in frame:
        return read_series(paths, **options)
    days = pd.DatetimeIndex(pd.to_datetime(frame.SETTLEMENT_DATE, format="mixed"))
    start = days.tz_localize("Europe/London").tz_convert(None)
    frame.index = start + pd.to_timedelta(30 * (frame.SETTLEMENT_PERIOD.values - 1), "min")
    gross = frame.ND + frame.EMBEDDED_WIND_GENERATION + frame.EMBEDDED_SOLAR_GENERATION
    return _regular(gross.to_frame("demand"))


def read_fleet(paths: Paths, **options: Any) -> xr.Dataset:
    frame = _frame(paths).rename(columns=str.lower).rename(columns={"capacity": "capacity_mw"})
    if "availability" not in frame:
        frame["availability"] = 1 - frame.forced_outage_rate
    names = frame.get("name", frame.index).astype(str).tolist()
    frame = frame.reindex(columns=["capacity_mw", "availability", "mttf_h", "mttr_h"])
    frame = frame.assign(derated_mw=0, derated_probability=0).astype(float)
    return xr.Dataset({k: ("unit", frame[k].values) for k in frame}, {"name": ("unit", names)})


def read_places(paths: Paths, **options: Any) -> xr.Dataset:
    frame = _frame(paths).rename(columns={"latitude": "lat", "longitude": "lon"})
    return xr.Dataset({k: ("place", frame[k].values * 1.0) for k in ("lat", "lon", "population")})
