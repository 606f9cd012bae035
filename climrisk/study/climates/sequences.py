"""A projection's own weather, in place of the observed."""

from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from climrisk.calendar import DAY, HOUR, Calendar
from climrisk.errors import ClimriskError, listing, warn
from climrisk.study.climates.projections import Member
from climrisk.study.climates.response import warn_of_baseline
from climrisk.study.climates.subject import AMOUNTS, DEGREE_DAYS, Subject
from climrisk.study.recipe.climates import ClimateSection
from climrisk.study.weather import on_real_steps
from climrisk.weather.change_factors import FEWEST_TREND_YEARS
from climrisk.weather.samples import by_date, on_own_stamps
from climrisk.weather.sequences import adjust_bias, map_ranks, on_real_dates
from climrisk.weather.stamps import resolution_of, time_dim
from climrisk.weather.temperature import effective_temperature
from climrisk.weather.warming import degrees_per_celsius


def sequence_weather(
    subject: Subject, section: ClimateSection, members: list[Member]
) -> xr.Dataset:
    """Each member's adjusted series. What it cannot give, and the study does not need, is NaN."""
    for name in sorted(subject.needed - set(subject.series)):
        raise ClimriskError(
            f"'{name}' is a column of the demand table, which has no values for a projection's "
            "years. Move it to a table under 'weather', or change the observed weather instead."
        )
    free = subject.free(section)
    models = [_on_real_steps(member) for member in members]
    held = [name for name in subject.series if name not in free]
    if held:
        warn(
            f"In a projection's sequence, observed seasons are repeated for {listing(held)}, "
            "which then bears no relation to the model's weather on the day."
        )
    labels = pd.Index([member.label for member in members], name="member")
    series = {}
    assert section.projection and section.projection.baseline
    for name in subject.series:
        observed = subject.weather[name].compute()
        if name not in held:
            observed = _in_baseline(observed, section.projection.baseline.values())
        if name in subject.temperatures[:1] and name not in held:
            warn_of_baseline(section, _years(observed).mean())
        parts = [_one_series(subject, observed, model, is_held=name in held) for model in models]
        series[name] = xr.concat(parts, labels, join="outer").assign_attrs(observed.attrs)
    weather = xr.merge([each.to_dataset(name=name) for name, each in series.items()], join="outer")
    return _with_extremes_in_order(weather)


def sequence_seasons(members: list[Member], calendar: Calendar, shifts: list[int]) -> xr.Dataset:
    """Each member's `first_season` and `last_season`: those that it holds under every shift."""
    spans = []
    for member in members:
        stamps = on_real_dates(next(iter(member.future.values()))).indexes["time"]
        start, end = stamps[0].normalize(), stamps[-1].normalize() + DAY
        margins = pd.to_timedelta([min(0, *shifts), max(0, *shifts) + 1], unit="D")
        seasons: list[float] = []
        for season in range(start.year, end.year + 1):
            first, last = calendar.day_starts(calendar.season.dates(season)[[0, -1]] + margins)
            seasons += [season] if start <= first and last <= end else []
        spans.append(seasons or [np.inf, -np.inf])
    member_labels = {"member": [member.label for member in members]}
    return xr.Dataset(
        {
            "first_season": ("member", [float(each[0]) for each in spans]),
            "last_season": ("member", [float(each[-1]) for each in spans]),
        },
        member_labels,
    )


def _in_baseline(observed: xr.DataArray, baseline: range) -> xr.DataArray:
    """The baseline's years of the record, if it has enough: warming since then is not bias."""
    shared = np.intersect1d(_years(observed), baseline)
    if len(shared) < FEWEST_TREND_YEARS:
        return observed
    return observed.sel({time_dim(observed): slice(str(shared[0]), str(shared[-1]))})


def _years(series: xr.DataArray) -> np.ndarray:
    dim = time_dim(series)
    return series.dropna(dim, how="all").indexes[dim].year.to_numpy()


def _on_real_steps(member: Member) -> Member:
    def real(series: xr.DataArray) -> xr.DataArray:
        steps = on_real_dates(series).to_dataset(name="x").assign_attrs(series.attrs)
        series = on_real_steps(steps, f"Member {member.label}")["x"].compute()
        stamps = series.indexes["time"]
        step = HOUR if resolution_of(series) == "hourly" else DAY
        return series.reindex(time=pd.date_range(stamps[0], stamps[-1], freq=step, unit="ns"))

    windows = (member.baseline, member.future)
    return Member(member.label, *({kind: real(x) for kind, x in each.items()} for each in windows))


def _one_series(
    subject: Subject, observed: xr.DataArray, model: Member, *, is_held: bool
) -> xr.DataArray:
    name = str(observed.name)
    kind, any_series = subject.kind_of(name), next(iter(model.future.values()))
    if is_held or (kind == "nothing" and name in ("pressure", "relative_humidity")):
        return _repeated(observed, any_series, subject.study.calendar)
    if kind not in model.future or name in DEGREE_DAYS:
        if name in subject.needed:
            raise ClimriskError(
                f"'{name}' is ready-made, so a projection's sequence cannot give it. Leave that "
                "column out, and it is derived from the temperature."
            )
        return _repeated(observed, any_series, subject.study.calendar) * np.nan
    windows = [model.baseline[kind], model.future[kind]]
    if name.lower() == "te":
        windows = [effective_temperature(each) for each in windows]
    baseline, future = (each * degrees_per_celsius(observed) for each in windows)
    if kind in AMOUNTS or name == "specific_humidity" or (kind == "wind" and "speed" not in name):
        return map_ranks(future, baseline=baseline, observed=observed)
    operation: Literal["+", "*"] = "*" if kind == "wind" else "+"
    return adjust_bias(future, baseline=baseline, observed=observed, kind=operation)


def _repeated(observed: xr.DataArray, like: xr.DataArray, calendar: Calendar) -> xr.DataArray:
    """The observed seasons in turn, and then again, over the dates of another series."""
    step = resolution_of(observed)
    table, dates = by_date(observed, step), by_date(like, step).indexes["date"]
    known = table.notnull().all(set(table.dims) - {"date"})
    counts = calendar.season.label(table.indexes["date"][known.values]).value_counts()
    whole = sorted(counts.index[counts >= counts.max() - 1])
    if not whole:
        raise ClimriskError(f"'{observed.name}' has no observed season to repeat. Add one.")
    # Each season reaches to the middle of the gaps on either side, for the weather shifts.
    season = calendar.season.dates(dates[0].year)
    lead = (season[0] - pd.Timestamp(dates[0].year, 1, 1)) - max(365 - len(season), 0) // 2 * DAY
    years = np.asarray((dates - lead).year)
    offsets = np.array(whole)[(years - dates[0].year) % len(whole)] - years
    sources = [date + pd.DateOffset(years=int(n)) for date, n in zip(dates, offsets, strict=True)]
    repeated = table.reindex(date=pd.DatetimeIndex(sources)).assign_coords(date=dates)
    return on_own_stamps(repeated, observed)


def _with_extremes_in_order(weather: xr.Dataset) -> xr.Dataset:
    """Series are adjusted one by one, which can take one past another that bounds it."""
    for low, high in (("temperature_min", "temperature_max"), ("dew_point", "temperature")):
        if low in weather and high in weather and time_dim(weather[low]) == time_dim(weather[high]):
            weather[low] = weather[low].where(~(weather[low] > weather[high]), weather[high])
    return weather
