"""How each kind of index in a recipe finds its inputs and calls `climrisk.weather`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import singledispatch

import pandas as pd
import xarray as xr

from climrisk.calendar import Calendar
from climrisk.errors import ClimriskError, warn
from climrisk.study.indices.lookup import one_value_a_day
from climrisk.study.recipe import indices as recipe
from climrisk.weather import daylight, degree_days, humidity, periods, temperature
from climrisk.weather.stamps import labelled, name_of, resolution_of, time_dim, units_of


@dataclass(frozen=True)
class Inputs:
    """What an index may be built from."""

    series: Callable[[str], xr.DataArray]
    ready_made: xr.Dataset
    default_latitude: xr.DataArray | float | None
    calendar: Calendar

    def days(self, name: str) -> xr.DataArray:
        """One value a day, the peak hour's where there are more."""
        series = self.series(name)
        if resolution_of(series) == "monthly":
            raise ClimriskError(f"It needs hourly or daily values, and '{name}' is monthly.")
        return one_value_a_day(series, self.calendar)

    def beside(self, series: xr.DataArray, name: str) -> xr.DataArray | None:
        """A ready-made variable, if it lies on the same stamps as the series."""
        other = self.ready_made.get(name)
        return other if other is not None and time_dim(other) == time_dim(series) else None

    def extremes(self, name: str, *, monthly: bool = False) -> dict[str, xr.DataArray]:
        """The ready-made `name`_min and `name`_max, if both are there and fine enough."""
        found = {
            statistic: series
            for statistic in ("min", "max")
            if (series := self.ready_made.get(f"{name}_{statistic}")) is not None
            and (monthly or resolution_of(series) != "monthly")
        }
        return found if len(found) == 2 else {}

    def latitude(self, stated: float | None) -> xr.DataArray | float:
        latitude = self.default_latitude if stated is None else stated
        if latitude is None:
            raise ClimriskError(
                "It needs a latitude, and the weather has no weights to give one. "
                "State it, as in indices: {latitude: 52.4}."
            )
        return latitude


@singledispatch
def build(index: recipe.Index, inputs: Inputs) -> xr.DataArray:
    raise TypeError(f"Nothing builds an index of the kind '{index.kind}'.")


@build.register
def _trailing_mean(index: recipe.TrailingMean, inputs: Inputs) -> xr.DataArray:
    return temperature.trailing_mean(inputs.series(index.of), hours=index.hours)


@build.register
def _effective_temperature(index: recipe.EffectiveTemperature, inputs: Inputs) -> xr.DataArray:
    of = index.of or ("temperature" if index.window_hours else "to")
    series, hours = inputs.series(of), index.window_hours or (1 if of == "to" else 4)
    if index.window_hours not in (None, 1) and resolution_of(series) == "daily":
        warn(f"'{of}' has one value a day, so 'window_hours' under 'indices' has no effect.")
    return temperature.effective_temperature(series, window_hours=hours, weight=index.weight)


@build.register
def _window_mean(index: recipe.WindowMean, inputs: Inputs) -> xr.DataArray:
    return periods.window_mean(
        inputs.series(index.of),
        first_hour=index.first_hour,
        last_hour=index.last_hour,
        calendar=inputs.calendar,
    )


@build.register
def _lag_weighted(index: recipe.LagWeighted, inputs: Inputs) -> xr.DataArray:
    return temperature.lag_weighted_mean(
        inputs.days(index.of), weights=index.weights, skip_missing=index.skip_missing
    )


@build.register
def _moving_average(index: recipe.MovingAverage, inputs: Inputs) -> xr.DataArray:
    return temperature.moving_average(
        inputs.days(index.of), days=index.days, centred=index.centred, lag_days=index.lag_days
    )


@build.register
def _difference(index: recipe.Difference, inputs: Inputs) -> xr.DataArray:
    return temperature.daily_difference(inputs.days(index.of), days=index.days)


@build.register
def _first_available(index: recipe.FirstAvailable, inputs: Inputs) -> xr.DataArray:
    sources = [inputs.series(name) for name in index.of]
    if all(resolution_of(each) == "daily" for each in sources):
        sources = [one_value_a_day(each, inputs.calendar) for each in sources]
    filled = first = sources[0]
    for other in sources[1:]:
        if time_dim(other) != time_dim(first) or units_of(other) != units_of(first):
            raise ClimriskError(
                f"{name_of(other)} cannot fill gaps in {name_of(first)}, as their time steps or "
                "units differ. Give series of one kind."
            )
        filled = filled.combine_first(other)
    return labelled(
        filled, "filled", f"First available of {', '.join(index.of)}", **units_of(first)
    )


@build.register
def _statistic(index: recipe.Statistic, inputs: Inputs) -> xr.DataArray:
    monthly, statistic, calendar = index.kind == "monthly", index.statistic, inputs.calendar
    over_period = periods.monthly_statistic if monthly else periods.daily_statistic
    extremes = inputs.extremes(index.of, monthly=monthly and statistic == "mean")
    if statistic in extremes:
        days = degree_days.daily_extreme(extremes[statistic], statistic, calendar)
        days = days.assign_attrs(long_name=f"Daily {statistic} of '{index.of}'")
        return over_period(days, statistic) if monthly else days
    if extremes and statistic == "mean" and index.of not in inputs.ready_made:
        middle = _middle(extremes["min"], extremes["max"], calendar)
        return over_period(middle) if monthly else middle
    return over_period(inputs.series(index.of), statistic, calendar=calendar)


def _middle(low: xr.DataArray, high: xr.DataArray, calendar: Calendar) -> xr.DataArray:
    long_name, units = f"Mean of {name_of(low)} and {name_of(high)}", units_of(low)
    if "monthly" in (resolution_of(low), resolution_of(high)):
        low, high = (periods.monthly_statistic(each, calendar=calendar) for each in (low, high))
    else:
        low = degree_days.daily_extreme(low, "min", calendar)
        high = degree_days.daily_extreme(high, "max", calendar)
    return labelled((low + high) / 2, "middle", long_name, **units)


@build.register
def _degree_days(index: recipe.DegreeDays, inputs: Inputs) -> xr.DataArray:
    extremes = {} if index.method == "mean" else inputs.extremes(index.of)
    heating = index.kind == "heating_degree_days"
    return (degree_days.heating_degree_days if heating else degree_days.cooling_degree_days)(
        None if extremes else inputs.series(index.of),
        minimum=extremes.get("min"),
        maximum=extremes.get("max"),
        calendar=inputs.calendar,
        **index.model_dump(include={"base", "method"}, exclude_none=True),
    )


@build.register
def _relative_humidity(index: recipe.RelativeHumidity, inputs: Inputs) -> xr.DataArray:
    air = inputs.series(index.of)
    return humidity.relative_humidity(
        air,
        dew_point=inputs.beside(air, "dew_point"),
        specific_humidity=inputs.beside(air, "specific_humidity"),
        pressure=inputs.beside(air, "pressure"),
    )


@build.register
def _enthalpy_latent_days(index: recipe.EnthalpyLatentDays, inputs: Inputs) -> xr.DataArray:
    air = inputs.series(index.of)
    relative = inputs.beside(air, "relative_humidity")
    if relative is None:
        relative = build(recipe.RelativeHumidity(kind="relative_humidity", of=index.of), inputs)
    return humidity.enthalpy_latent_days(
        air,
        relative,
        pressure=inputs.beside(air, "pressure"),
        base=index.base,
        reference=index.reference,
        humidity_ratio=index.humidity_ratio,
        calendar=inputs.calendar,
    )


@build.register
def _daylight_hours(index: recipe.DaylightHours, inputs: Inputs) -> xr.DataArray:
    latitude = inputs.latitude(index.latitude)
    by_axis = {time_dim(each): each for each in inputs.ready_made.values()}
    dates = pd.DatetimeIndex([])
    for series in by_axis.values():
        dates = dates.union(periods.dates_spanned(series, inputs.calendar))
    return daylight.daylight_hours(dates, latitude, sun_altitude=index.sun_altitude)


@build.register
def _sunshine_hours(index: recipe.SunshineHours, inputs: Inputs) -> xr.DataArray:
    return daylight.sunshine_hours(
        inputs.series(index.of),
        inputs.latitude(index.latitude),
        overcast_share=index.overcast_share,
        clear_share=index.clear_share,
        calendar=inputs.calendar,
    )
