"""Bring series that are labelled with other units to those that a system is built in.

xarray keeps a label through arithmetic, so a series that was converted by hand may still carry its
old one. Where the values plainly belie their label, they are taken as they are.
"""

import json
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from climrisk.calendar import Calendar
from climrisk.models import predict
from climrisk.models.formula import formula_variables
from climrisk.risk.system.fleet import Fleet
from climrisk.units import is_convertible, reconvert

Series = Mapping[str, xr.DataArray]

_COLDER_THAN_ANY_AIR_K = 150
_HIGHEST_FRACTION = 1.05
_OF_DEMAND = ("coefficient", "observed", "fitted", "residual", "residual_standard_error")


def in_units(series: xr.DataArray, units: str) -> xr.DataArray:
    """A series with no `units`, or with units of another kind, is taken as it is."""
    own = _units_of(series) or units
    is_difference = "difference" in series.attrs.get("units_metadata", "")
    if reconvert(1.0, own, units, difference=is_difference) == 1:
        return series
    converted = reconvert(series, own, units, difference=is_difference)
    if _is_kelvin(own) and not is_difference:
        is_in_celsius = series < _COLDER_THAN_ANY_AIR_K
        converted = converted.where(~is_in_celsius, reconvert(series, "degC", units))
    return converted.assign_attrs(series.attrs, units=units)


def as_fraction(factor: xr.DataArray) -> xr.DataArray:
    converted = in_units(factor, "1")
    return factor if converted is factor or factor.max() <= _HIGHEST_FRACTION else converted


def in_mw(power: xr.DataArray, near_mw: float) -> xr.DataArray:
    """`near_mw` is the size of what it goes with, or 0 if that is not known."""
    converted = in_units(power, "MW")
    if converted is power or not near_mw:
        return converted
    highest = float(abs(power).max().compute())
    if not highest > 0:
        return converted
    as_given = abs(np.log(highest / near_mw))
    as_labelled = abs(np.log(reconvert(highest, _units_of(power), "MW") / near_mw))
    return power if as_given < as_labelled else converted


def model_in_mw(model: xr.Dataset, near_mw: float) -> xr.Dataset:
    observed = model["observed"]
    if in_mw(observed, near_mw) is observed:
        return model
    factor = reconvert(1.0, _units_of(observed), "MW")
    return model.assign({x: (factor * model[x]).assign_attrs(units="MW") for x in _OF_DEMAND})


def as_fitted(series: Series, model: xr.Dataset, calendar: Calendar) -> dict[str, xr.DataArray]:
    """A demand formula's variables, in the units that it was fitted in."""
    recorded = json.loads(model["term"].attrs.get("variable_units", "{}"))
    names = formula_variables(model.attrs["formula"]) & series.keys()
    fitted = dict(series)
    fitted |= {name: in_units(series[name], recorded[name]) for name in names & recorded.keys()}
    # A fit to bare numbers was in °C or in the series' own units, and its level tells which.
    for name in sorted(names - recorded.keys()):
        in_celsius = in_units(series[name], "degC")
        if in_celsius is not series[name]:
            readings = [fitted, fitted | {name: in_celsius}]
            fitted = min(readings, key=lambda reading: _misfit(reading, model, calendar))
    return fitted


def te_as_fitted(te: xr.DataArray, wind_model: xr.Dataset) -> xr.DataArray:
    """A wind model keeps the TE that it was fitted to, whose level tells its units."""
    in_celsius = in_units(te, "degC")
    if in_celsius is te:
        return te
    usual = _typical(wind_model["te"])
    return min(te, in_celsius, key=lambda reading: abs(_typical(reading) - usual))


def with_index_as_tabulated(fleet: Fleet) -> Fleet:
    """A table whose levels state no units has the index's, but for kelvin where that cannot be."""
    curves = fleet.derating if fleet.outage_rates is None else fleet.outage_rates
    if curves is None or fleet.index is None:
        return fleet
    levels, units = curves["level"], _units_of(fleet.index)
    if _is_kelvin(units) and levels.max() < _COLDER_THAN_ANY_AIR_K:
        units = "degC"
    return replace(fleet, index=in_units(fleet.index, _units_of(levels) or units))


def _misfit(series: Series, model: xr.Dataset, calendar: Calendar) -> float:
    """The MW by which the model, at each series' typical value, misses the observed demand."""
    used = model["used"].any([dim for dim in model["used"].dims if dim != "date"]).to_series()
    days = calendar.days(calendar.season.label(used.index[used]).unique())
    days = days.isel(date=days["date"].isin(used.index[used]))
    names = formula_variables(model.attrs["formula"]) & series.keys()
    predicted = predict(model, days.assign({name: _typical(series[name]) for name in names}))
    return abs(float(predicted.mean().compute()) - float(model["observed"].mean().compute()))


def _typical(series: xr.DataArray) -> float:
    """A middling value that it really takes, which a category needs."""
    return float(np.nanquantile(series.values.astype(float), 0.5, method="nearest"))


def _units_of(series: xr.DataArray) -> str:
    return str(series.attrs.get("units", ""))


def _is_kelvin(units: str) -> bool:
    return is_convertible(units, "degC") and reconvert(0.0, units, "degC") < -_COLDER_THAN_ANY_AIR_K
