"""The stage that derives the indices: as observed, and in each climate."""

import numpy as np
import xarray as xr

from climrisk.errors import ClimriskError
from climrisk.study.climates.changes import Changer
from climrisk.study.climates.projections import read_members
from climrisk.study.climates.response import check_response
from climrisk.study.climates.sequences import sequence_seasons, sequence_weather
from climrisk.study.climates.stacking import Climate, members_of, stack_climates
from climrisk.study.climates.subject import Subject
from climrisk.study.indices import derive_indices
from climrisk.study.indices.lookup import joined
from climrisk.study.recipe.climates import ClimateSection
from climrisk.study.state import Study
from climrisk.study.weather.weighting import about


def index_weather(study: Study) -> None:
    observed = _indices(study, study.reduced)
    sections = study.recipe.climates
    if not sections:
        study.observed = study.indices = study.store("indices", observed)
        return
    study.observed = observed.persist()
    changer, climates = Changer(subject := Subject.of(study)), {}
    if not subject.series:
        raise ClimriskError(
            "'climates' change the weather, and there is none. Add 'weather', or name the demand "
            "table's temperature in a climate's 'temperatures'."
        )
    # The store always holds the observed weather, for a later recipe to start from.
    observed_name = _observed_name(sections)
    for name, section in ({observed_name: ClimateSection()} | sections).items():
        with about(f"Climate '{name}'"):
            climates[name] = _climate(changer, section)
    order = dict.fromkeys([*sections, observed_name])
    weather = stack_climates({name: climates[name] for name in order}, subject.weather)
    indices = _indices(study, weather.drop_vars(subject.columns))
    columns = {name: weather[name] for name in subject.columns}
    indices = joined({str(name): indices[name] for name in indices} | columns).assign_attrs(
        weather.attrs
    )
    stored = study.store("indices", indices.assign_attrs(observed_climate=observed_name))
    stored = stored.isel(climate=slice(len(sections)))
    study.indices = stored.isel(member=slice(int(stored["has_member"].any("climate").sum())))


def _observed_name(sections: dict[str, ClimateSection]) -> str:
    name = next((name for name, section in sections.items() if section.is_observed), "observed")
    while name in sections and not sections[name].is_observed:
        name = f"as {name}"
    return name


def _climate(changer: Changer, section: ClimateSection) -> Climate:
    subject, study = changer.subject, changer.subject.study
    check_response(subject, section)
    members = read_members(subject, section) if section.projection else []
    labels = [member.label for member in members] or members_of(subject.weather)
    if not section.is_sequence:
        return Climate(changer.weather_in(section, members), labels)
    seasons = sequence_seasons(members, study.calendar, study.recipe.risk.weather_shift_days)
    if study.recipe.fleet and np.isinf(seasons["first_season"]).any():
        raise ClimriskError(
            "The future window holds no whole season, with its weather shifts. Lengthen it."
        )
    return Climate(sequence_weather(subject, section, members), labels, seasons)


def _indices(study: Study, reduced: xr.Dataset) -> xr.Dataset:
    if not study.recipe.weather:
        return reduced
    indices = derive_indices(reduced, study.recipe.indices, study.calendar)
    for scenario in study.recipe.scenarios.values():
        for name in scenario.renewables_mw.keys() & indices.keys():
            indices[name].attrs.setdefault("units", "1")
    return indices
