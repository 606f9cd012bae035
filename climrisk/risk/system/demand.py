"""Each scenario's demand under every shift (Bhattacharya 2026, equations 5 to 8)."""

import operator
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import reduce

import numpy as np
import pandas as pd
import xarray as xr

from climrisk.calendar import Calendar
from climrisk.errors import ClimriskError, suggest
from climrisk.models import by_local_hour, predict
from climrisk.models.design import fitted_levels
from climrisk.models.formula import formula_variables
from climrisk.models.seasons import latest_complete_season
from climrisk.risk.blocks import take
from climrisk.risk.series import daily_peak, is_hourly, on_dates
from climrisk.risk.system.frame import SeasonFrame
from climrisk.risk.system.parts import Moving, Residual
from climrisk.risk.system.scenarios import HOURS_A_DAY, Scenarios, by_scenario, setting

Variables = Mapping[str, xr.DataArray | int]

# A column is the weekday by another name if the weekday tells its value on this share of days.
_WEEKDAY_SHARE = 0.8
_ROUNDING_MW = 1e-6


@dataclass(frozen=True)
class Demand:
    """An area's demand before its level."""

    peak_mw: xr.DataArray
    """On `day`."""
    hourly: xr.DataArray | None
    """On `period`: shares of the peak if `is_scaled`, and otherwise MW."""
    is_scaled: bool
    has_every_day: xr.DataArray
    residual: Residual
    pivot_level_mw: xr.DataArray
    has_one_level: xr.DataArray
    weather: list[Moving] = field(default_factory=list)
    """What it reads of the weather."""


def demand_as_given(
    demand: xr.DataArray | None, frame: SeasonFrame, scenarios: Scenarios, *, hourly: bool
) -> Demand:
    """With no series, demand is zero."""
    if demand is None:
        peak, by_hour = (xr.zeros_like(x, float) for x in (frame.date, frame.stamps(hourly=True)))
    else:
        peak = frame.by_day(daily_peak(demand, frame.calendar))
        by_hour = frame.by_hour(demand) if hourly else peak
    no_residual = Residual(xr.DataArray([0.0], dims="component"))
    no_level = _no_pivots(scenarios)
    whole = _has_every_day(peak, frame)
    return Demand(peak, by_hour if hourly else None, False, whole, no_residual, *no_level)


def modelled_demand(
    model: xr.Dataset,
    demand: xr.DataArray,
    frame: SeasonFrame,
    scenarios: Scenarios,
    *,
    weather: Mapping[str, xr.DataArray],
    dated: Mapping[str, xr.DataArray],
    leave_out: Mapping[str, xr.DataArray],
    residual: xr.DataArray,
    weekday_shift: xr.DataArray,
    turns_profiles: bool,
    hourly: bool,
) -> Demand:
    _check_slopes(scenarios, model)
    by_hour, calendar = "hour" in model.dims, frame.calendar

    def daily(series: xr.DataArray) -> xr.DataArray:
        is_by_hour = by_hour and is_hourly(series)
        return by_local_hour(series, calendar) if is_by_hour else on_dates(series, calendar)

    days, model = frame.days(), frame.with_refits_in_blocks(model)
    weekday = (days["weekday"] + weekday_shift) % 7
    moving = {name: frame.moving(daily(each), hourly=False) for name, each in weather.items()}
    staying = {name: frame.by_day(daily(each)) for name, each in dated.items()}
    whole = [_has_every_day(each, frame) for each in staying.values()]
    if len(weekday_shift) > 1:
        staying = {
            name: _turned(each, daily(dated[name]), days["weekday"], weekday)
            for name, each in staying.items()
        }
    variables: Variables = {
        **{str(name): frame.in_blocks(days[name]) for name in days},
        **staying,
        **{name: frame.shifted(each) for name, each in moving.items()},
        "weekday": frame.in_blocks(weekday),
        "season": level_season(model, calendar),
    }
    for name in formula_variables(model.attrs["formula"]) - variables.keys():
        raise ClimriskError(f"The demand model needs '{name}'. Pass it in 'weather' or 'dated'.")
    unexplained, is_known = _unexplained(model, frame, residual, leave_out)
    peak = _central(scenarios, model, variables) + unexplained
    profile = None
    if by_hour and hourly:
        profile = _in_each_hour(peak, frame)
    elif hourly:
        turned = weekday_shift if turns_profiles else None
        profile = _daily_profiles(demand, model["observed"], frame, turned)
    return Demand(
        peak.sel(hour=calendar.peak_hour, drop=True) if by_hour else peak,
        profile,
        not by_hour,
        reduce(operator.and_, whole, is_known),
        _stochastic_residual(scenarios, model, residual),
        *_pivot_level(scenarios, model, variables),
        list(moving.values()),
    )


def _check_slopes(scenarios: Scenarios, model: xr.Dataset) -> None:
    slopes = sorted(
        name for name in formula_variables(model.attrs["formula"]) if not fitted_levels(model, name)
    )
    for label, scenario in scenarios.items():
        for name, slope in scenario.coefficients.items():
            if name not in slopes:
                raise ClimriskError(
                    f"Scenario '{label}' sets a coefficient for '{name}', which has no slope in "
                    f"the formula. {suggest(name, slopes)}"
                )
            if np.ndim(slope) and "hour" not in model.dims:
                raise ClimriskError(
                    f"Scenario '{label}' gives '{name}' a slope for each hour, and the model is "
                    "of the daily peak. Give one slope, or set 'demand.model.by_hour'."
                )


def _central(
    scenarios: Scenarios, model: xr.Dataset, variables: Variables, *, pivoted: bool = True
) -> xr.DataArray:
    """The model's demand with each scenario's slopes, before level and residual.

    A variable x with a new slope λ and pivot p gives fitted(x = p) + λ(x − p), which removes
    its interactions and powers too, and leaves demand unchanged at p.
    """
    held = dict(variables)
    new_slopes: xr.DataArray | int = 0
    for name in sorted({name for each in scenarios.values() for name in each.coefficients}):
        slope = setting(scenarios, "coefficients", name, np.nan)
        pivot = setting(scenarios, "pivot", name) * pivoted
        held[name] = pivot.where(slope.notnull(), variables[name])
        new_slopes = new_slopes + slope.fillna(0) * (variables[name] - pivot)
    return predict(model, held) + new_slopes


def _no_pivots(scenarios: Scenarios) -> tuple[xr.DataArray, xr.DataArray]:
    return by_scenario(scenarios, lambda _: 0), xr.DataArray(True)


def _pivot_level(
    scenarios: Scenarios, model: xr.Dataset, variables: Variables
) -> tuple[xr.DataArray, xr.DataArray]:
    """The `level_mw` that, with slopes turning about zero, matches each scenario's pivots.

    With it comes whether there is one such level. Where the fitted slope changes with the hour or
    the day, the first is only their mean.
    """
    if not any(each.pivot for each in scenarios.values()):
        return _no_pivots(scenarios)
    gap = _central(scenarios, model, variables)
    gap = gap - _central(scenarios, model, variables, pivoted=False)
    gap = gap.where(np.isfinite(gap))
    others = [dim for dim in gap.dims if dim != "scenario"]
    level = gap.mean(others).fillna(0)
    return level, abs(gap - level).fillna(0).max(others) < _ROUNDING_MW


def level_season(model: xr.Dataset, calendar: Calendar) -> int:
    """The season whose level every season takes."""
    if "season" not in formula_variables(model.attrs["formula"]):
        return 0
    used = _on_any(model["used"])
    labels = calendar.season.label(used.indexes["date"][used.values])
    if labels.empty:
        return int(max(fitted_levels(model, "season"), default=0))
    days = calendar.days(labels.unique())
    # A day that was left out on purpose is no gap.
    is_known = _on_any(model["residual"].notnull() | model["used"])
    return latest_complete_season(days["season"], is_known.reindex_like(days, fill_value=False))


def _on_any(flags: xr.DataArray) -> xr.DataArray:
    """Along `date` alone."""
    flags = flags.isel(replicate=0, missing_dims="ignore")
    return flags.any([dim for dim in flags.dims if dim != "date"]).compute()


def _turned(
    values: xr.DataArray, series: xr.DataArray, own: xr.DataArray, turned: xr.DataArray
) -> xr.DataArray:
    """A column that goes by the weekday, moved with it. Its exceptions stay, as holidays do."""
    usual = xr.apply_ufunc(
        _by_weekday,
        series.reset_coords(drop=True),
        kwargs={"weekday": series.indexes["date"].day_of_week},
        input_core_dims=[["date"]],
        output_core_dims=[["weekday"]],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"weekday": 7}, "allow_rechunk": True},
    )
    if usual.chunks is None and usual.isnull().all():
        return values
    return values.where(values != take(usual, "weekday", own), take(usual, "weekday", turned))


def _by_weekday(values: np.ndarray, *, weekday: pd.Index) -> np.ndarray:
    """A column's usual value on each weekday, or NaN if it does not go by the weekday."""
    known = pd.Series(values, weekday).dropna()
    usual = known.groupby(level=0).agg(lambda x: x.mode().iloc[0]).reindex(range(7))
    is_usual = known == usual[known.index].to_numpy()
    goes_by_it = usual.count() == 7 and usual.nunique() > 1 and len(known) >= 14
    return (
        usual.to_numpy() if goes_by_it and is_usual.mean() >= _WEEKDAY_SHARE else np.full(7, np.nan)
    )


def _unexplained(
    model: xr.Dataset,
    frame: SeasonFrame,
    kinds: xr.DataArray,
    leave_out: Mapping[str, xr.DataArray],
) -> tuple[xr.DataArray, xr.DataArray]:
    """On (residual, season, day), what is added to the model, and which seasons have it."""
    residual, dates = model["residual"].reset_coords(drop=True), model.indexes["date"]
    is_left_out = ~model["used"].reset_coords(drop=True)
    every_date = dates.union(np.unique(frame.date)).rename("date")
    flags = [xr.DataArray(frame.calendar.is_holiday(every_date), {"date": every_date})]
    for each in leave_out.values():
        flags += _kinds_of_day(on_dates(each, frame.calendar).fillna(0) != 0, dates)
    # Each kind of day that the fit left out has its own mean dip, pooled over seasons.
    dip, is_special = xr.DataArray(0.0), xr.zeros_like(flags[0])
    for flag in flags:
        flag = flag.reset_coords(drop=True).reindex(date=every_date, fill_value=False) & ~is_special
        own = residual.where(flag.sel(date=dates) & is_left_out)
        dip = dip + own.sum("date") / own.count("date").clip(min=1) * flag
        is_special = is_special | flag
    empirical = frame.by_day(residual)
    parts = {"empirical": empirical, "stochastic": frame.by_day(dip)}
    if "moving" in kinds:
        ordinary = residual.where(~is_special.sel(date=dates), 0)
        moved = frame.shifted(frame.moving(ordinary, hourly=False)).fillna(0)
        parts["moving"] = empirical - frame.by_day(ordinary) + moved
    first, *others = kinds.values
    unexplained = parts[first].broadcast_like(kinds)
    for kind in others:
        unexplained = unexplained.where(kinds != kind, parts[kind])
    return unexplained, _has_every_day(empirical, frame) | (kinds == "stochastic")


def _kinds_of_day(flag: xr.DataArray, fitted: pd.Index) -> list[xr.DataArray]:
    """A flag, after each of its dates of the year if it is a period whose ends move.

    Such ends are nearly ordinary days, and the whole period's mean dip would hide their risk.
    """
    if flag.ndim > 1:
        return [flag]
    flag = flag.compute()
    own = flag.to_series().reindex(fitted).dropna().astype(bool)
    counts = own.groupby(own.index.strftime("%m-%d")).agg(["sum", "size"])
    counts = counts[counts["size"] > 1]
    is_always = counts["sum"] == counts["size"]
    if not is_always.any() or (is_always | (counts["sum"] == 0)).all():
        return [flag]
    day = flag.indexes["date"].strftime("%m-%d")
    return [*(flag & (day == each) for each in counts.index[counts["sum"] > 1]), flag]


def _stochastic_residual(scenarios: Scenarios, model: xr.Dataset, kinds: xr.DataArray) -> Residual:
    """Its standard deviation is zero for the other kinds."""

    def by_component(values: xr.DataArray) -> xr.DataArray:
        values = values.reset_coords(drop=True).compute()
        if "hour" in values.dims:
            return values.drop_vars("hour").rename(hour="component")
        return values.expand_dims("component")

    if "stochastic" not in kinds:
        return Residual(xr.DataArray([0.0], dims="component"))
    spread = by_component(model["residual_standard_error"])
    given = by_scenario(
        scenarios, lambda x: np.nan if x.residual_sd_mw is None else x.residual_sd_mw
    )
    if given.notnull().any():
        spread = (given if len(np.unique(given)) > 1 else given[0].drop_vars("scenario")).where(
            lambda x: x.notnull(), spread
        )
    fitted = None
    if "replicate" not in model["residual"].dims:
        used = by_component(model["residual"].where(model["used"]))
        fitted = used.drop_vars("date").rename(date="fitted_day")
    return Residual(spread * (kinds == "stochastic"), fitted, model.indexes["date"])


def _has_every_day(daily: xr.DataArray, frame: SeasonFrame) -> xr.DataArray:
    is_known = daily.notnull() | ~frame.in_season
    return is_known.all([dim for dim in ("day", "hour") if dim in is_known.dims])


def _in_each_hour(demand: xr.DataArray, frame: SeasonFrame) -> xr.DataArray:
    """From (day, hour) on the local clock to `period`. A repeated hour serves twice."""
    local = frame.local_times(hourly=True)
    position = (local - frame.date.isel(day=0)) // np.timedelta64(1, "h")
    flat = demand.drop_vars("hour").stack(flat=["day", "hour"], create_index=False)
    return take(flat, "flat", position.clip(0, demand.sizes["day"] * HOURS_A_DAY - 1))


def _daily_profiles(
    demand: xr.DataArray,
    peak: xr.DataArray,
    frame: SeasonFrame,
    weekday_shift: xr.DataArray | None,
) -> xr.DataArray:
    """Each hour's demand as a share of its day's peak, on (season, period).

    A day with no observed shape takes the mean one of its month and weekday. So does, given
    `weekday_shift`, a day that is turned into another weekday, unless it is a holiday.
    """
    calendar = frame.calendar
    hours = pd.DatetimeIndex(frame.stamps(hourly=True).values.ravel())
    local = calendar.local_hours(hours)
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
        output_core_dims=[["weekday_shift", "season", "period"]],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={
            "allow_rechunk": True,
            "output_sizes": {
                "weekday_shift": len(turns),
                "season": len(frame.seasons),
                "period": len(hours) // len(frame.seasons),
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
    local = calendar.local_hours(times)
    day = local.normalize()
    share = pd.Series(demand / pd.Series(peak, dates).reindex(day).to_numpy(), times)
    share = share.mask(share.isna().groupby(day).transform("any"))
    means = _mean_profiles(share, local)
    observed = share.reindex(hours).to_numpy()
    wanted = calendar.local_hours(hours)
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
    # A weekday that is known only from a change of the clocks lacks an hour.
    neighbours = (np.roll(means, 1, axis=-1) + np.roll(means, -1, axis=-1)) / 2
    means = np.where(np.isnan(means), neighbours, means)
    # Days that peak at different hours average to less than 1, which would lower the peak.
    return means / np.minimum(means.max(axis=-1, keepdims=True), 1)
