"""The stage that computes the weather's weighted series."""

from climrisk.study.recipe.weather import TECHNOLOGIES
from climrisk.study.state import Study
from climrisk.study.weather import audit_weather, noted_warnings, reduce_weather


def weight_weather(study: Study) -> None:
    sources = study.recipe.weather
    farms = [source.wind_farms for source in sources if source.wind_farms]
    with noted_warnings(study.weather_warnings):
        # Opening a study reads no winds, and so leaves their speeds uncorrected.
        if any(getattr(each, name).observed_mean for each in farms for name in TECHNOLOGIES):
            study.reduced = reduce_weather(sources, study.calendar)
        study.reduced = study.reduced.persist()
        audit_weather(study.reduced, sources)
