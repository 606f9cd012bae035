"""Relative humidity and enthalpy latent days."""

from typing import Literal, get_args

import numpy as np
import xarray as xr

from climrisk.calendar import Calendar
from climrisk.errors import ClimriskError, suggest
from climrisk.weather.periods import daily_statistic
from climrisk.weather.stamps import in_units, labelled, require_hourly

Reference = Literal["cooled", "dried", "cooled_and_dried"]

_STANDARD_PRESSURE = 101_325.0
_WATER_TO_AIR = 0.622  # The ratio of their molar masses.


def relative_humidity(
    temperature: xr.DataArray,
    *,
    dew_point: xr.DataArray | None = None,
    specific_humidity: xr.DataArray | None = None,
    pressure: xr.DataArray | None = None,
) -> xr.DataArray:
    """100 · e / eₛ(T) in %, over water at every temperature, and at most 100.

    eₛ(T) = 610.94 · exp(17.625 T / (T + 243.04)) Pa is the Magnus form of Alduchov and Eskridge
    (1996). The vapour pressure e is eₛ(`dew_point`), or q p / (0.622 + 0.378 q) from
    `specific_humidity` q and `pressure` p, which is 101,325 Pa if not given.
    """
    air_pressure = _in_pascals(pressure)
    if dew_point is not None:
        vapour, source = _saturation(in_units(dew_point, "degC")), "dew point"
    elif specific_humidity is not None:
        q = in_units(specific_humidity, "1")
        vapour = q * air_pressure / (_WATER_TO_AIR + (1 - _WATER_TO_AIR) * q)
        source = "specific humidity" + (" at standard pressure" if pressure is None else "")
    else:
        raise ClimriskError("Relative humidity needs 'dew_point' or 'specific_humidity'.")
    humidity = (100 * vapour / _saturation(in_units(temperature, "degC"))).clip(0, 100)
    return labelled(humidity, "relative_humidity", f"Relative humidity, from {source}", units="%")


def enthalpy_latent_days(
    temperature: xr.DataArray,
    humidity: xr.DataArray,
    *,
    pressure: xr.DataArray | None = None,
    base: float = 25.6,
    reference: Reference = "cooled",
    humidity_ratio: float = 0.0116,
    calendar: Calendar | None = None,
) -> xr.DataArray:
    """On `date`: the day's mean of max(Q − Qb, 0), counting hours at or below `base` (degC) as 0.

    `humidity` is relative, in % (see `relative_humidity`). Air at T degC that holds W kg of water
    per kg of dry air has the enthalpy Q = 1.006 T + W (2501 + 1.86 T) kJ/kg. Qb is that of the
    same air "cooled" to `base`, "dried" to `humidity_ratio`, or "cooled_and_dried".

    Source: Hor et al. (2005), equation 5, whose text describes "cooled". Only the other two respond
    much to humidity. A day on which the clocks change is divided by its own hours, not by 24.
    """
    if reference not in get_args(Reference):
        raise ClimriskError(
            f"'{reference}' is not a reference state. {suggest(reference, get_args(Reference))}"
        )
    require_hourly(temperature, "An enthalpy latent day")
    air = in_units(temperature, "degC")
    share = in_units(humidity, "1") if "units" in humidity.attrs else humidity / 100
    vapour = share * _saturation(air)
    water = _WATER_TO_AIR * vapour / (_in_pascals(pressure) - vapour)
    excess = _enthalpy(air, water) - _enthalpy(
        air if reference == "dried" else base, water if reference == "cooled" else humidity_ratio
    )
    daily = daily_statistic(excess.clip(min=0) * (air > base), calendar=calendar)
    long_name = f"Enthalpy latent days above {base:g} degC"
    return labelled(
        daily, "enthalpy_latent_days", long_name, units="kJ kg-1 d", base=base, reference=reference
    )


def _saturation(celsius: xr.DataArray) -> xr.DataArray:
    return 610.94 * xr.ufuncs.exp(17.625 * celsius.astype(np.float64) / (celsius + 243.04))


def _enthalpy(celsius: xr.DataArray | float, water: xr.DataArray | float) -> xr.DataArray:
    return xr.DataArray(1.006 * celsius + water * (2501 + 1.86 * celsius))


def _in_pascals(pressure: xr.DataArray | None) -> xr.DataArray | float:
    return _STANDARD_PRESSURE if pressure is None else in_units(pressure, "Pa")
