"""Catch a climate that the study would feel in part or not at all, which passes for a finding."""

import re

from climrisk.errors import ClimriskError, warn
from climrisk.study.climates.subject import Subject
from climrisk.study.recipe.climates import ClimateSection

_SOUNDS_LIKE_TEMPERATURE = re.compile(r"temp|degree|[hc]dd|(^|_)t[eow]?(\d|_|$)", re.IGNORECASE)
_SOUNDS_LIKE_NO_WIND = re.compile(r"solar|pv|hydro|tid(e|al)", re.IGNORECASE)
_YEARS_APART_TO_MENTION = 10


def check_response(subject: Subject, section: ClimateSection) -> None:
    recipe, free = subject.study.recipe, subject.free(section)
    model = recipe.demand.model if recipe.demand else None
    if not (recipe.fleet or model) or section.is_observed:
        return
    felt = {subject.kind_of(name) for name in subject.needed if name in free}
    feels_wind = "wind" in felt and bool(section.scales_wind or section.projection)
    if section.changes_temperature and "temperature" not in felt:
        cause, cure = "with no 'demand.model', demand is assessed as given", "Add a model"
        if model:
            cause = f"no term of '{model.formula}' follows temperature"
            cure = "Add one, or name the columns that are temperatures in 'temperatures'"
        if not feels_wind:
            raise ClimriskError(
                f"A change of temperature cannot change demand or risk: {cause}.\n"
                f"{cure}, or drop the climate."
            )
        warn(f"The climates' temperatures do not change the risk, only their winds: {cause}.")
    elif section.changes_temperature:
        for name in sorted(subject.needed - {*section.hold, *subject.temperatures}):
            if subject.kind_of(name) == name and _SOUNDS_LIKE_TEMPERATURE.search(name):
                warn(
                    f"'{name}' stays as observed in every climate. If it is a temperature, name it "
                    "in the climate's 'temperatures'."
                )
    if section.scales_wind and not feels_wind:
        cause = "neither the demand model nor any scenario uses a series named for wind"
        if not section.changes_temperature:
            raise ClimriskError(
                f"A change of wind cannot change the risk: {cause}.\n"
                "Give a scenario 'renewables_mw', or drop the climate."
            )
        warn(f"The climates' winds do not change the risk: {cause}.")
    if section.scales_wind:
        _warn_of_unscaled_output(subject, section)


def warn_of_baseline(section: ClimateSection, observed_year: float) -> None:
    years = section.projection.baseline if section.projection else None
    if years and abs((years.first + years.last) / 2 - observed_year) > _YEARS_APART_TO_MENTION:
        warn(
            f"The observed weather is that of about {observed_year:.0f}, and the projection's "
            f"baseline is {years.first} to {years.last}. Warming between the two is missed or "
            "counted twice. Centre the baseline on the record."
        )


def _warn_of_unscaled_output(subject: Subject, section: ClimateSection) -> None:
    scenarios = subject.study.recipe.scenarios.values()
    for name in sorted({name for each in scenarios for name in each.renewables_mw}):
        is_unknown = subject.kind_of(name) != "wind" and not _SOUNDS_LIKE_NO_WIND.search(name)
        if is_unknown and name not in section.hold:
            warn(
                f"The capacity factor '{name}' stays as observed while wind speeds change. If it "
                f"is wind power, that needs a grid with 'wind_farms'. If not, add 'hold: [{name}]'."
            )
