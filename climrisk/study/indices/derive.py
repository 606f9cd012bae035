"""From the reduced series to all the indices that it can give."""

import contextlib

import xarray as xr

from climrisk.calendar import Calendar
from climrisk.errors import ClimriskError, warn
from climrisk.study.indices.kinds import Inputs, build
from climrisk.study.indices.lookup import explain_absence, joined, series_names
from climrisk.study.recipe.base import listed
from climrisk.study.recipe.indices import (
    STANDARD_INDICES,
    DaylightHours,
    EffectiveTemperature,
    IndicesSection,
)
from climrisk.weather.stamps import DIFFERENCE, ON_SCALE, labelled
from climrisk.weather.temperature import effective_temperature_settled

_TEMPERATURES = ("temperature", "temperature_min", "temperature_max", "dew_point", "to", "te", "tw")
_DEGREE_DAYS = ("heating_degree_days", "cooling_degree_days")
# What a ready-made column of each name is taken to hold, unless it says otherwise.
_USUAL_ATTRS = {
    **dict.fromkeys(_TEMPERATURES, {"units": "degC"} | ON_SCALE),
    **dict.fromkeys(_DEGREE_DAYS, {"units": "degC d"} | DIFFERENCE),
    "temperature_anomaly": {"units": "degC"} | DIFFERENCE,
    "relative_humidity": {"units": "%"},
    "precipitation": {"units": "mm"},
    "sunshine_hours": {"units": "h"},
    "wind_speed": {"units": "m s-1"},
}


def derive_indices(reduced: xr.Dataset, section: IndicesSection, calendar: Calendar) -> xr.Dataset:
    """The reduced series, with the recipe's indices and the standard ones that it allows.

    A ready-made column wins over the standard index of its name. Dask input stays lazy.
    """
    _check_clashes(reduced, section)
    derivation = _Derivation(_with_usual_attrs(reduced), section, calendar)
    for name in section.stated:
        derivation.series(name)
    for name in STANDARD_INDICES:
        # What the data cannot give is explained if a formula asks for it.
        with contextlib.suppress(ClimriskError):
            derivation.series(name)
    return joined(derivation.variables | derivation.settled_flags()).assign_attrs(reduced.attrs)


class _Derivation:
    """Builds each index once, when it is first asked for, so that their order is free."""

    def __init__(self, reduced: xr.Dataset, section: IndicesSection, calendar: Calendar) -> None:
        self.variables = {str(name): each for name, each in reduced.items()}
        self._ready_made = series_names(reduced)
        self._definitions = section.definitions
        self._stated = section.stated
        self._pending: list[str] = []
        latitude = reduced.get("centre_lat") if section.latitude is None else section.latitude
        self._inputs = Inputs(self.series, reduced[self._ready_made], latitude, calendar)

    def series(self, name: str) -> xr.DataArray:
        known = [*self._ready_made, *self._definitions]
        if name not in known:
            raise ClimriskError(explain_absence(name, known))
        if name not in self.variables:
            self.variables[name] = self._build(name)
        return self.variables[name]

    def settled_flags(self) -> dict[str, xr.DataArray]:
        """`te_settled`, and the like for every other effective temperature."""
        flags = {}
        for name, index in self._definitions.items():
            if not isinstance(index, EffectiveTemperature) or name not in self.variables:
                continue
            flag, te = f"{name}_settled", self.variables[name]
            if flag in self.variables:
                settled = self.variables[flag] == 1
            elif name in self._ready_made:
                settled = te.notnull()
            else:
                settled = effective_temperature_settled(te, weight=index.weight)
            flags[flag] = labelled(settled, flag, f"'{name}' has settled", units="1")
        return flags

    def _build(self, name: str) -> xr.DataArray:
        if name in self._pending:
            circle = " needs ".join([*self._pending[self._pending.index(name) :], name])
            raise ClimriskError(f"It is defined in a circle: {circle}. Change an 'of'.")
        self._pending.append(name)
        try:
            index = _in_usual_units(build(self._definitions[name], self._inputs).rename(name))
            return index.assign_attrs(kind="daylight") if self._is_daylight(name) else index
        except ClimriskError as error:
            if name not in self._stated and not set(self._pending) & set(self._stated):
                raise
            place = f"indices.{name}" if name in self._stated else f"'{name}'"
            raise ClimriskError(f"{place} cannot be derived. {error}") from error
        finally:
            self._pending.pop()

    def _is_daylight(self, name: str) -> bool:
        """Whether the index follows from the date alone, and so stays when the weather shifts."""
        index = self._definitions[name]
        sources = [self.variables.get(each) for each in listed(getattr(index, "of", None))]
        return isinstance(index, DaylightHours) or all(
            each is not None and each.attrs.get("kind") == "daylight" for each in sources
        )


def _check_clashes(reduced: xr.Dataset, section: IndicesSection) -> None:
    for name in section.stated:
        if name in reduced.data_vars and name in STANDARD_INDICES:
            warn(
                f"The weather has a ready-made '{name}', so the options under indices.{name} are "
                "not used. To derive it afresh, leave that column out or give it another name."
            )
        elif name in reduced.variables or name in reduced.dims:
            raise ClimriskError(
                f"indices.{name}: the weather already has a '{name}'. Give the index another name."
            )


def _in_usual_units(index: xr.DataArray) -> xr.DataArray:
    """A `to` made from columns with no stated units is a temperature all the same."""
    unstated = index.attrs["units"] == "1"
    return index.assign_attrs(_USUAL_ATTRS.get(str(index.name), {})) if unstated else index


def _with_usual_attrs(reduced: xr.Dataset) -> xr.Dataset:
    described = {
        name: reduced[name].assign_attrs(usual | reduced[name].attrs)
        for name, usual in _USUAL_ATTRS.items()
        if name in reduced
    }
    return reduced.assign(described)
