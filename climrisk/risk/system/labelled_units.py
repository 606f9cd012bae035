"""Bring series that are labelled with other units to those that a system is built in."""

import json
from collections.abc import Mapping
from dataclasses import replace

import xarray as xr

from climrisk.risk.system.fleet import Fleet
from climrisk.units import is_convertible, reconvert

Series = Mapping[str, xr.DataArray]

# What a model that records no units for one of these was fitted to.
_USUAL_UNITS = {
    "temperature": "degC",
    "to": "degC",
    "te": "degC",
    "tw": "degC",
    "wind_speed": "m/s",
}
_COLDER_THAN_ANY_AIR_K = 150
_IN_THE_UNIT_OF_DEMAND = (
    "coefficient",
    "observed",
    "fitted",
    "residual",
    "residual_standard_error",
)


def in_units(series: xr.DataArray, units: str) -> xr.DataArray:
    """A series with no `units`, or with units of another kind, is taken as it is."""
    own = str(series.attrs.get("units", units))
    if own == units:
        return series
    is_difference = "difference" in series.attrs.get("units_metadata", "")
    converted = reconvert(series, own, units, difference=is_difference)
    return series if converted is series else converted.assign_attrs(series.attrs, units=units)


def all_in_units(series: Series | None, units: str) -> dict[str, xr.DataArray]:
    return {str(name): in_units(each, units) for name, each in (series or {}).items()}


def as_fitted(series: Series | None, model: xr.Dataset) -> dict[str, xr.DataArray]:
    """A formula's variables, in the units that it was fitted to."""
    fitted_in = _USUAL_UNITS | json.loads(model["term"].attrs.get("variable_units", "{}"))
    return {
        str(name): in_units(each, fitted_in[name]) if name in fitted_in else each
        for name, each in (series or {}).items()
    }


def with_index_as_tabulated(fleet: Fleet) -> Fleet:
    """A table whose levels state no units has the index's, but for kelvin where that cannot be."""
    curves = fleet.derating if fleet.outage_rates is None else fleet.outage_rates
    if curves is None or fleet.index is None:
        return fleet
    levels, own = curves["level"], str(fleet.index.attrs.get("units", ""))
    is_in_kelvin = reconvert(0.0, own, "degC") < -_COLDER_THAN_ANY_AIR_K
    if is_in_kelvin and levels.max() < _COLDER_THAN_ANY_AIR_K:
        own = "degC"
    return replace(fleet, index=in_units(fleet.index, levels.attrs.get("units", own)))


def model_in_mw(model: xr.Dataset) -> xr.Dataset:
    units = str(model["observed"].attrs.get("units", "MW"))
    if not is_convertible(units, "MW") or reconvert(1.0, units, "MW") == 1:
        return model
    return model.assign(
        {
            name: reconvert(model[name], units, "MW").assign_attrs(units="MW")
            for name in _IN_THE_UNIT_OF_DEMAND
        }
    )
