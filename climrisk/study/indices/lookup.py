"""The variables that a formula names, with one value for each day."""

from collections.abc import Iterable

import xarray as xr

from climrisk.calendar import Calendar
from climrisk.errors import ClimriskError, suggest
from climrisk.weather.periods import dates_spanned, first_of_month, monthly_statistic
from climrisk.weather.stamps import TIME_DIMS, resolution_of, time_dim

_TEMPERATURE = "'temperature' by the hour or the day"
_HUMIDITY = "'temperature' with 'dew_point' or 'specific_humidity'"
_DEGREE_DAYS = f"{_TEMPERATURE}, or daily 'temperature_min' and 'temperature_max'"
_LATITUDE = "a latitude (a grid's weights give one, or write indices: {latitude: 52.4})"
_NEEDS = {
    "to te te_settled tw moving_temperature centred_temperature temperature_difference": (
        f"{_TEMPERATURE}, or a ready-made 'to'"
    ),
    "daily_temperature heating_degree_days cooling_degree_days": _DEGREE_DAYS,
    "monthly_heating_degree_days monthly_cooling_degree_days": _DEGREE_DAYS,
    "daily_temperature_min daily_temperature_max": (
        "hourly 'temperature', or daily 'temperature_min' and 'temperature_max'"
    ),
    "monthly_temperature": "'temperature', or 'temperature_min' and 'temperature_max'",
    "relative_humidity monthly_relative_humidity": _HUMIDITY,
    "enthalpy_latent_days monthly_enthalpy_latent_days": f"hourly {_HUMIDITY}",
    "daylight_hours": _LATITUDE,
    "sunshine_hours monthly_sunshine_hours": f"hourly or daily 'solar_radiation' and {_LATITUDE}",
    "wind_speed monthly_wind_speed": "a grid with 10 m winds, or a column 'wind_speed'",
    "monthly_precipitation": "'precipitation'",
    "onshore offshore": "a grid with winds and 'wind_farms' of that technology",
}
NEEDS = {name: need for names, need in _NEEDS.items() for name in names.split()}


def daily_variables(indices: xr.Dataset, names: Iterable[str], calendar: Calendar) -> xr.Dataset:
    """The named variables on `date`: hourly ones at the peak hour, monthly ones repeated."""
    known = series_names(indices)
    days = {}
    for name in sorted(names):
        if name not in known:
            raise ClimriskError(explain_absence(name, known))
        days[name] = one_value_a_day(indices[name], calendar)
    return joined(days)


def series_names(weather: xr.Dataset) -> list[str]:
    """The variables that run through time, and so can enter a formula or an index."""
    return [str(name) for name, each in weather.items() if set(each.dims) & set(TIME_DIMS)]


def explain_absence(name: str, known: list[str]) -> str:
    if name in NEEDS:
        return (
            f"The weather gives no '{name}'. It needs {NEEDS[name]}.\n"
            f"Add that under 'weather', or a table with a column '{name}'."
        )
    return (
        f"The weather has no variable '{name}'. {suggest(name, known)}\n"
        "To add it, name a table's column under 'weather', or define it under 'indices'."
    )


def one_value_a_day(series: xr.DataArray, calendar: Calendar) -> xr.DataArray:
    if time_dim(series) == "date":
        return series
    if resolution_of(series) == "monthly":
        dates = dates_spanned(series, calendar)
        repeated = monthly_statistic(series).reindex(month=first_of_month(dates))
        repeated = repeated.assign_coords(month=dates.values).rename(month="date")
        return repeated.rename(series.name).assign_attrs(series.attrs)
    at_peak = calendar.at_peak_hour(series)
    return at_peak.fillna(False).astype(bool) if series.dtype == bool else at_peak


def joined(variables: dict[str, xr.DataArray]) -> xr.Dataset:
    """One Dataset on all the stamps of its variables. A flag is false where it has none."""
    flags = {name: False for name, each in variables.items() if each.dtype == bool}
    named = [each.to_dataset(name=name) for name, each in variables.items()]
    return xr.merge(
        named, join="outer", compat="override", fill_value=flags, combine_attrs="override"
    )
