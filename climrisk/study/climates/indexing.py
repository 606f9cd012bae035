"""The stage that derives the indices: as observed, and in each climate."""

import xarray as xr

from climrisk.risk.series import on_dates
from climrisk.study.climates.stacking import member_flags, members_of, stack_climates
from climrisk.study.indices import derive_indices
from climrisk.study.indices.lookup import joined
from climrisk.study.recipe.climates import ClimateSection
from climrisk.study.state import Study
from climrisk.weather.warming import MONTHS, change_temperature, temperatures_in


def index_weather(study: Study) -> None:
    observed = _indices(study, study.reduced)
    if not study.recipe.climates:
        study.observed = study.indices = study.store("indices", observed)
        return
    study.observed = observed.persist()
    sections = study.recipe.climates
    also = {name for section in sections.values() for name in section.temperatures}
    names = [name for name in temperatures_in(study.demand, also) if name not in observed]
    columns = xr.Dataset({name: on_dates(study.demand[name], study.calendar) for name in names})
    members = dict.fromkeys(sections, members_of(study.reduced))
    weather, columns = (
        stack_climates({k: _changed(part, v) for k, v in sections.items()}, part, members)
        for part in (study.reduced, columns)
    )
    indices = _indices(study, weather)
    indices = joined({**indices, **columns}).assign_attrs(indices.attrs)
    study.indices = study.store("indices", indices.assign(has_member=member_flags(members)))


def _changed(weather: xr.Dataset, section: ClimateSection) -> xr.Dataset:
    change = MONTHS.copy(data=section.temperature_change or [0.0] * 12)
    return change_temperature(weather, change, also=section.temperatures)


def _indices(study: Study, reduced: xr.Dataset) -> xr.Dataset:
    if not reduced:
        return reduced
    indices = derive_indices(reduced, study.recipe.indices, study.calendar)
    for scenario in study.recipe.scenarios.values():
        for name in scenario.renewables_mw.keys() & indices.keys():
            indices[name].attrs.setdefault("units", "1")
    return indices
