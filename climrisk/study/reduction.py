"""The stage that computes the weather's weighted series."""

from climrisk.study.state import Study
from climrisk.study.weather import audit_weather


def weight_weather(study: Study) -> None:
    study.reduced = study.reduced.persist()
    audit_weather(study.reduced, study.recipe.weather)
