"""The length of the day, and sunshine estimated from radiation."""

import numpy as np
import pandas as pd
import xarray as xr
from xarray import ufuncs

from climrisk.calendar import Calendar
from climrisk.errors import ClimriskError
from climrisk.weather.periods import daily_statistic, dates_spanned, monthly_statistic
from climrisk.weather.stamps import in_units, labelled, require_hourly, resolution_of

_SOLAR_CONSTANT = 1366.7  # W m-2, to which the coefficients of the Ångström formula refer.


def daylight_hours(
    dates: xr.DataArray | pd.DatetimeIndex,
    latitude: xr.DataArray | float,
    *,
    sun_altitude: float = -0.8333,
) -> xr.DataArray:
    """The hours of each date with the sun's centre above `sun_altitude` degrees.

    24 / π · arccos((sin a − sin φ sin δ) / (cos φ cos δ)) at latitude φ and declination δ:
    24 in polar day and 0 in polar night. The default altitude a gives sunrise to sunset as
    almanacs print them; −6 adds civil twilight. Source: Forsythe et al. (1995), the CBM model.
    """
    angle = _sunset_angle(_radians(latitude), _declination(_day_of_year(dates)), sun_altitude)
    return labelled(
        24 / np.pi * angle, "daylight_hours", "Daylight hours", units="h", sun_altitude=sun_altitude
    )


def sunshine_hours(
    solar_radiation: xr.DataArray,
    latitude: xr.DataArray | float,
    *,
    overcast_share: float = 0.25,
    clear_share: float = 0.75,
    calendar: Calendar | None = None,
) -> xr.DataArray:
    """On `date`: an *estimate* of bright sunshine, from mean radiation at the surface (W m-2).

    N · (R / Ra − `overcast_share`) / (`clear_share` − `overcast_share`), kept within 0 to N.
    R is the day's radiation, Ra that above the atmosphere and N the day's length. This inverts
    the Ångström formula, with the defaults of FAO paper 56 (Allen et al. 1998, equation 35).
    Monthly radiation gives monthly totals, on `month`.
    """
    if not 0 <= overcast_share < clear_share <= 1:
        raise ClimriskError(
            f"'overcast_share' ({overcast_share}) must lie below 'clear_share' ({clear_share}), "
            "and both within 0 to 1."
        )
    found = resolution_of(solar_radiation)
    if found == "hourly":
        require_hourly(solar_radiation, "An estimate of sunshine")
    radiation = in_units(solar_radiation, "W m-2")
    dates = dates_spanned(radiation, calendar or Calendar())
    above, length = (
        _above_the_atmosphere(dates, latitude),
        daylight_hours(dates, latitude, sun_altitude=0),
    )
    if found == "monthly":
        radiation, above = monthly_statistic(radiation), monthly_statistic(above)
        length = monthly_statistic(length, "sum")
    else:
        radiation = daily_statistic(radiation, calendar=calendar)
    clearness = radiation / above.where(above > 0, np.inf)
    sunny = ((clearness - overcast_share) / (clear_share - overcast_share)).clip(0, 1)
    long_name = "Sunshine hours, estimated from solar radiation"
    return labelled(sunny * length, "sunshine_hours", long_name, units="h")


def _above_the_atmosphere(dates: pd.DatetimeIndex, latitude: xr.DataArray | float) -> xr.DataArray:
    """The day's mean radiation on level ground with no air above it, in W m-2."""
    day, phi = _day_of_year(dates), _radians(latitude)
    delta = _declination(day)
    sunset = _sunset_angle(phi, delta, 0)
    nearness = 1 + 0.033 * ufuncs.cos(2 * np.pi * day / 365)
    steady = ufuncs.sin(delta) * ufuncs.sin(phi) * sunset
    turning = ufuncs.cos(delta) * ufuncs.cos(phi) * ufuncs.sin(sunset)
    return _SOLAR_CONSTANT / np.pi * nearness * (steady + turning)


def _day_of_year(dates: xr.DataArray | pd.DatetimeIndex) -> xr.DataArray:
    if not isinstance(dates, xr.DataArray):
        dates = xr.Dataset(coords={"date": pd.DatetimeIndex(dates).as_unit("ns").values})["date"]
    return dates.dt.dayofyear


def _radians(latitude: xr.DataArray | float) -> xr.DataArray:
    degrees = xr.DataArray(latitude)
    if degrees.chunks is None and (abs(degrees) > 90).any():
        raise ClimriskError("A latitude lies outside −90 to 90. Give degrees north.")
    return ufuncs.deg2rad(degrees)


def _declination(day: xr.DataArray) -> xr.DataArray:
    revolution = 0.2163108 + 2 * ufuncs.arctan(0.9671396 * ufuncs.tan(0.0086 * (day - 186)))
    return ufuncs.arcsin(0.39795 * ufuncs.cos(revolution))


def _sunset_angle(phi: xr.DataArray, delta: xr.DataArray, altitude: float) -> xr.DataArray:
    height = np.sin(np.deg2rad(altitude)) - ufuncs.sin(delta) * ufuncs.sin(phi)
    return ufuncs.arccos((height / (ufuncs.cos(delta) * ufuncs.cos(phi))).clip(-1, 1))
