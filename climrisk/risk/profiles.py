"""The hourly shape of each day's demand, which a scenario scales to its own peak."""

import numpy as np
import pandas as pd
import xarray as xr

from climrisk.calendar import Calendar
from climrisk.risk.frame import SeasonFrame


def daily_profiles(
    demand: xr.DataArray,
    peak: xr.DataArray,
    frame: SeasonFrame,
    weekday_shift: xr.DataArray | None,
) -> xr.DataArray:
    """Each hour's demand as a share of its day's peak, on (season, hour).

    A day with no observed shape takes the mean one of its month and weekday. So does, given
    `weekday_shift`, a day that is turned into another weekday, unless it is a holiday.
    """
    calendar = frame.calendar
    hours = frame.hours()
    local = calendar.local_times(hours)
    holidays = calendar.days(frame.seasons)["holiday"].to_series()
    turns = np.zeros(1, dtype=int) if weekday_shift is None else weekday_shift.values
    profiles = xr.apply_ufunc(
        _profiles,
        demand,
        peak,
        kwargs={
            "calendar": calendar,
            "times": demand.indexes["time"],
            "dates": peak.indexes["date"],
            "hours": hours,
            "holiday": holidays.reindex(local.normalize(), fill_value=False).to_numpy(bool),
            "turns": turns,
            "seasons": len(frame.seasons),
        },
        input_core_dims=[["time"], ["date"]],
        output_core_dims=[["weekday_shift", "season", "hour"]],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={
            "allow_rechunk": True,
            "output_sizes": {
                "weekday_shift": len(turns),
                "season": len(frame.seasons),
                "hour": len(hours) // len(frame.seasons),
            },
        },
    ).assign_coords(weekday_shift=turns, season=frame.seasons)
    if weekday_shift is None:
        profiles = profiles.squeeze("weekday_shift", drop=True)
    return frame.in_blocks(profiles)


def _profiles(
    demand: np.ndarray,
    peak: np.ndarray,
    *,
    calendar: Calendar,
    times: pd.DatetimeIndex,
    dates: pd.DatetimeIndex,
    hours: pd.DatetimeIndex,
    holiday: np.ndarray,
    turns: np.ndarray,
    seasons: int,
) -> np.ndarray:
    local = calendar.local_times(times)
    day = local.normalize()
    share = pd.Series(demand / pd.Series(peak, dates).reindex(day).to_numpy(), times)
    share = share.mask(share.isna().groupby(day).transform("any"))
    means = _mean_profiles(share, local)
    observed = share.reindex(hours).to_numpy()
    wanted = calendar.local_times(hours)
    turn = turns[:, None]
    mean = means[
        wanted.month.values - 1, (wanted.day_of_week.values + turn) % 7, wanted.hour.values
    ]
    keeps_shape = ~np.isnan(observed) & ((turn % 7 == 0) | holiday)
    return np.where(keeps_shape, observed, mean).reshape(len(turns), seasons, -1)


def _mean_profiles(share: pd.Series, local: pd.DatetimeIndex) -> np.ndarray:
    """Mean shares by (month, weekday, local hour). A month without any borrows the nearest."""
    every = pd.MultiIndex.from_product([range(1, 13), range(7), range(24)])
    by_slot = share.groupby([local.month, local.day_of_week, local.hour]).mean()
    own = by_slot.reindex(every).to_numpy().reshape(12, 7, 24)
    means = own
    for distance in sorted(range(-6, 6), key=abs):
        means = np.where(np.isnan(means), np.roll(own, distance, axis=0), means)
    # Days that peak at different hours average to less than 1, which would lower the peak.
    return means / np.minimum(means.max(axis=-1, keepdims=True), 1)
