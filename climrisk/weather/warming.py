"""Warm observed weather, or scale its wind, rain and light, so that its series move together."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd
import xarray as xr

from climrisk.errors import ClimriskError, listing, warn
from climrisk.weather.stamps import along_time, resolution_of, series_names, time_dim

MONTHS = xr.DataArray(np.arange(1, 13), coords={"month": np.arange(1, 13)})

# Best first: the first that the weather has stands for its temperature.
TEMPERATURES = (
    "temperature",
    "daily_temperature",
    "to",
    "te",
    "tw",
    "moving_temperature",
    "centred_temperature",
    "temperature_max",
    "temperature_min",
    "daily_temperature_max",
    "daily_temperature_min",
    "monthly_temperature",
    "temperature_anomaly",
)
HUMIDITIES = ("dew_point", "specific_humidity")
# These follow temperature, but not degree for degree.
DEGREE_DAYS = tuple(
    f"{period}{name}_days"
    for period in ("", "monthly_")
    for name in ("heating_degree", "cooling_degree", "enthalpy_latent")
)
UNCHANGED = (
    "pressure",
    "relative_humidity",
    "monthly_relative_humidity",
    "temperature_difference",
    "daylight_hours",
    "te_settled",
)

_NAMED_FOR_SOLAR = re.compile(r"solar|(^|_)pv")
_NAMED_FOR_WIND = re.compile(r"wind(?!ow)|shore|^[uv](2|10|50|100)$")
# As in wind_chill and offshore_wave, such a word says what the series really is.
_NAMED_FOR_OTHER = re.compile(
    r"chill|temp|dir(ection)?(_|$)|wave|tid(e|al)|hydro|demand|load(?!_?f)"
)
_WIND_SPEED = re.compile(r".*speed.*|[uv](2|10|50|100)")
_DEGREES_PER_CELSIUS = {"degC": 1.0, "K": 1.0, "degF": 1.8}
_MAGNUS_SLOPE, _MAGNUS_DEGREES = 17.625, 243.04


def change_temperature(
    weather: xr.Dataset, change: float | xr.DataArray, *, also: Collection[str] = ()
) -> xr.Dataset:
    """The weather with `change` (degC) added to every temperature, at constant relative humidity.

    It is lazy, but a `change` that is itself lazy is computed at once, to see whether it is zero.

    Parameters
    ----------
    weather : Dataset
        Series, or a whole grid, on `time` or `date`. Temperatures are known by name
        (`temperature`, `te`...) or by units.
    change : float or DataArray
        A number, or on `month` (1 to 12) or `date`, with any further dimensions. A step takes the
        change of the month or date on its stamp, with no smoothing between months.
    also : collection of str
        Other temperatures.

    Returns
    -------
    Dataset
        The same variables. `dew_point` and `specific_humidity` move so that vapour pressure keeps
        its share of the saturation pressure, by Magnus's formula. With no `temperature` beside
        it, the dew point stands in for that.

    Examples
    --------
    >>> weather = xr.Dataset({"te": ("time", [1, 4])}, {"time": pd.date_range("2020", periods=2)})
    >>> change_temperature(weather, 2)["te"].values
    array([3., 6.])
    """
    change = xr.DataArray(change)
    if not (change != 0).any():
        return weather
    changed = {}
    for name in temperatures_in(weather, also):
        series = weather[name]
        changed[name] = series + degrees_per_celsius(series) * on_stamps(change, series)
    for name in set(HUMIDITIES) & set(weather):
        changed[name] = _moistened(weather, name, on_stamps(change, weather[name]))
    return weather.assign(
        {
            name: series.drop_attrs(deep=False).assign_attrs(weather[name].attrs)
            for name, series in changed.items()
        }
    )


def change_weather(
    weather: xr.Dataset,
    *,
    temperature_change: float | xr.DataArray = 0.0,
    wind_speed_scale: float | xr.DataArray | None = None,
    precipitation_scale: float | xr.DataArray | None = None,
    radiation_scale: float | xr.DataArray | None = None,
    also: Collection[str] = (),
) -> xr.Dataset:
    """The weather in another climate, lazily.

    Each change is a number, or lies on `month` (1 to 12) or `date`, with any further dimensions.
    Change the weather first, and derive indices and capacity factors afterwards.

    Parameters
    ----------
    weather : Dataset
        Series, or a whole grid, on `time` or `date`.
    temperature_change : float or DataArray
        Degrees Celsius added, as by `change_temperature`.
    wind_speed_scale : float or DataArray, optional
        What multiplies every wind speed and wind component.
    precipitation_scale, radiation_scale : float or DataArray, optional
        What multiplies `precipitation`, and `solar_radiation` with its direct part.
    also : collection of str
        Temperatures that neither their names nor their units show to be so.

    Returns
    -------
    Dataset
        The same variables, with the changes' further dimensions where they are changed. Degree
        days and capacity factors stay as they are, with a warning.

    Examples
    --------
    >>> days = {"time": pd.date_range("2020-01-31", periods=2)}
    >>> weather = xr.Dataset({"temperature": ("time", [1, 1]), "u10": ("time", [4, 8])}, days)
    >>> by_month = xr.DataArray(range(1, 13), {"month": range(1, 13)})
    >>> changed = change_weather(weather, temperature_change=by_month, wind_speed_scale=0.5)
    >>> changed["temperature"].values, changed["u10"].values
    (array([2., 3.]), array([2., 4.]))
    """
    changed = change_temperature(weather, temperature_change, also=also)
    stale = [name for name in DEGREE_DAYS if name in weather and changed is not weather]
    if radiation_scale is not None:
        stale += [name for name in series_names(weather) if kind_of(weather, name) == "solar"]
    scales = {
        "wind": wind_speed_scale,
        "precipitation": precipitation_scale,
        "solar_radiation": radiation_scale,
    }
    for name in series_names(weather):
        if (scale := scales.get(kind := kind_of(weather, name, also))) is None:
            continue
        if kind == "wind" and not is_wind_speed(name):
            stale.append(name)
            continue
        scaled = weather[name] * on_stamps(xr.DataArray(scale), weather[name])
        changed = changed.assign(
            {name: scaled.drop_attrs(deep=False).assign_attrs(weather[name].attrs)}
        )
    if stale:
        warn(f"The change passes by {listing(stale)}. Derive that afresh from the changed weather.")
    return changed


def kind_of(weather: xr.Dataset, name: str, also: Collection[str] = ()) -> str:
    """What must change for a series to: "temperature", "wind", "solar", "nothing" or itself."""
    if name in (*temperatures_in(weather, also), *HUMIDITIES, *DEGREE_DAYS):
        return "temperature"
    attrs = weather[name].attrs if name in weather else {}
    if name in UNCHANGED or is_of_the_date(name):
        return "nothing"
    if name.endswith("solar_radiation"):
        return "solar_radiation"
    return attrs.get("technology") or kind_by_name(name)


def kind_by_name(name: str) -> str:
    """The last resort, for a series that does not say: "wind", "solar", or else the name itself."""
    folded = name.lower()
    if _NAMED_FOR_SOLAR.search(folded):
        return "solar"
    if _NAMED_FOR_WIND.search(folded) and not _NAMED_FOR_OTHER.search(folded):
        return "wind"
    return name


def is_of_the_date(name: str) -> bool:
    """Whether a series follows from the sun's course alone."""
    return name == "daylight_hours" or name.endswith("_clear_sky")


def is_wind_speed(name: str) -> bool:
    """Of a series that follows the wind: whether it is a speed, and not a capacity factor."""
    return _WIND_SPEED.fullmatch(name) is not None


def mean_temperature(weather: xr.Dataset, also: Collection[str] = ()) -> xr.DataArray:
    """The series that best stands for the air's temperature, with steps of 1 degC."""
    if not (names := temperatures_in(weather, also)):
        raise ClimriskError(
            "The weather has no temperature to change. Add one under 'weather', or name the "
            "columns that hold one in 'temperatures'."
        )
    return weather[names[0]] / degrees_per_celsius(weather[names[0]])


def temperatures_in(weather: xr.Dataset, also: Collection[str] = ()) -> list[str]:
    """The series that rise by a degree when the air does, the most direct measure first."""

    def is_temperature(name: str) -> bool:
        attrs = weather[name].attrs
        is_difference = "difference" in attrs.get("units_metadata", "") or "difference" in name
        has_degrees = attrs.get("units") in _DEGREES_PER_CELSIUS and not is_difference
        return name.lower() in TEMPERATURES or name in also or has_degrees

    found = [
        name for name in series_names(weather) if name not in HUMIDITIES and is_temperature(name)
    ]
    return sorted(found, key=lambda name: (*TEMPERATURES, name.lower()).index(name.lower()))


def degrees_per_celsius(series: xr.DataArray) -> float:
    return _DEGREES_PER_CELSIUS.get(series.attrs.get("units", ""), 1.0)


def on_stamps(change: xr.DataArray, series: xr.DataArray) -> xr.DataArray:
    """A change by `month` or `date` at each stamp of a series. A month takes its days' mean."""
    dim = time_dim(series)
    stamps = series.indexes[dim]
    if "month" in change.dims:
        if set(change["month"].values.tolist()) != set(MONTHS.values):
            raise ClimriskError("A change by month needs the coordinate 'month', from 1 to 12.")
        year = pd.date_range("2000-01-01", periods=12, freq="MS")
        change = change.sortby("month").rename(month="date").assign_coords(date=year)
        positions = np.asarray(stamps.month) - 1
    elif "date" in change.dims:
        days = stamps.normalize()
        if resolution_of(series) == "monthly":
            change, days = change.resample(date="MS").mean(), days.to_period("M").to_timestamp()
        positions = change.indexes["date"].get_indexer(days, method="nearest")
    else:
        return change
    if series.chunks is not None:
        change = change.chunk({each: -1 if each == "date" else 1 for each in change.dims})
    taken = along_time(np.take, change, onto=stamps.rename("step"), indices=positions, axis=-1)
    return taken.rename(step=dim)


def _moistened(weather: xr.Dataset, name: str, change: xr.DataArray) -> xr.DataArray:
    series = weather[name]
    beside = [weather[each] for each in ("temperature", "dew_point") if each in weather]
    air = next((each for each in beside if time_dim(each) == time_dim(series)), None)
    if air is None:
        raise ClimriskError(
            f"'{name}' cannot be warmed with no 'temperature' at the same time step. "
            "Add that, or leave the humidity out."
        )
    log_growth = _magnus(air + change) - _magnus(air)
    if name == "dew_point":
        exponent = _magnus(series) + log_growth
        return _MAGNUS_DEGREES * exponent / (_MAGNUS_SLOPE - exponent)
    # From q = 0.622 e / (p − 0.378 e), with e multiplied and p kept.
    growth = xr.ufuncs.exp(log_growth)
    return series * growth / (1 + 0.378 / 0.622 * series * (1 - growth))


def _magnus(celsius: xr.DataArray) -> xr.DataArray:
    """The logarithm of the saturation pressure over that at 0 degC, as in `relative_humidity`."""
    return _MAGNUS_SLOPE * celsius / (celsius + _MAGNUS_DEGREES)
