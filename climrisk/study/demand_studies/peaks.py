"""The stages that forecast a season's peak, and that score such forecasts of past seasons."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from climrisk.errors import warn
from climrisk.models import (
    TargetParameters,
    average_cold_spell,
    forecast_peak,
    score_peak_forecasts,
)
from climrisk.models.formula import formula_variables
from climrisk.models.sample import described
from climrisk.models.seasons import check_season
from climrisk.study.demand_studies.outputs import along, store, tabulate
from climrisk.study.demand_studies.tables import (
    Weather,
    in_each_climate,
    side_by_side,
    swapped_variables,
    target_parameters,
    target_season,
)
from climrisk.study.recipe.demand_studies import ColdSpellSection, PeaksSection
from climrisk.study.state import Study
from climrisk.study.variables import check_factors
from climrisk.study.weather.weighting import about

_DESCRIPTIONS = {
    "median_peak": ("MW", "median of the season's peak"),
    "one_in_20_peak": ("MW", "peak exceeded in one season of 20"),
    "seasons": ("1", "whole seasons of weather behind the estimate"),
}


@about("demand.peaks")
def forecast_peaks(study: Study) -> None:
    assert study.model is not None and study.recipe.demand and study.recipe.demand.peaks
    section = study.recipe.demand.peaks
    season = target_season(study, section.season)
    check_season(study.model, study.daily, season)
    parameters, options = target_parameters(study, section), section.average_cold_spell

    def estimate(weather: Weather) -> xr.Dataset:
        estimates, extras = _gaussian(weather, section, season, parameters)
        if options:
            drawn = cold_spell_peaks(weather, options, [season], parameters)
            drawn = drawn.squeeze("season", drop=True)
            drawn = drawn.rename(acs_peak="median_peak", whole_seasons="seasons")
            drawn["seasons"] = drawn["seasons"].broadcast_like(drawn["median_peak"])
            estimates = side_by_side([estimates, drawn], "estimate")
        return described(estimates, **_DESCRIPTIONS).assign(extras.data_vars)

    names = formula_variables(study.model.attrs["formula"])
    results = in_each_climate(study, {*names, *(options.unmetered_mw if options else ())}, estimate)
    results = store(study, "peaks", results.drop_attrs(deep=False).assign_attrs(season=season))
    tabulate(study, "peaks", along(results, "estimate"), season=season)


def cold_spell_peaks(
    weather: Weather,
    options: ColdSpellSection,
    seasons: Sequence[int],
    parameters: TargetParameters | None = None,
) -> xr.Dataset:
    study = weather.study
    assert study.model is not None
    swapped = swapped_variables(study, [study.model.attrs["formula"]], options.weather)
    table = weather.on_every_season(swapped, targets=seasons)
    check_factors({name: table[name] for name in options.unmetered_mw})
    outputs = [capacity * table[name] for name, capacity in options.unmetered_mw.items()]
    return average_cold_spell(
        study.model,
        table,
        seasons=seasons,
        parameters=parameters,
        weather=swapped,
        unmetered=sum(outputs[1:], outputs[0]) if outputs else None,
        **options.model_dump(include={"winters", "block_days", "shift_days", "seed"}),
    )


def _gaussian(
    weather: Weather, section: PeaksSection, season: int, parameters: TargetParameters
) -> tuple[xr.Dataset, xr.Dataset]:
    """Its row of the estimates, and what only this estimate has."""
    label = {"estimate": np.array(["gaussian"], dtype=object)}
    if weather.own_seasons:
        warn(
            "A projection's sequence has no observed demand to rescale, so no Gaussian forecast "
            "of the peak. 'demand.peaks.average_cold_spell' gives its peaks."
        )
        return xr.Dataset(dict.fromkeys(_DESCRIPTIONS, np.nan)).expand_dims(label), xr.Dataset()
    assert weather.study.model is not None
    forecast = forecast_peak(
        weather.study.model,
        weather.on_fitted_days(),
        season=season,
        parameters=parameters,
        rescale_residuals=section.rescale_residuals,
        part_seasons=section.part_seasons,
    ).rename(peak_mean="median_peak")
    return forecast[list(_DESCRIPTIONS)].expand_dims(label), forecast.drop_vars(_DESCRIPTIONS)


@about("demand.peaks.scores")
def score_peaks(study: Study) -> None:
    assert study.model is not None and study.recipe.demand and study.recipe.demand.peaks
    section = study.recipe.demand.peaks
    assert section.scores
    scores = score_peak_forecasts(
        study.model,
        study.daily,
        rescale_residuals=section.rescale_residuals,
        part_seasons=section.part_seasons,
        **section.scores.model_dump(),
    )
    scores = store(study, "peak_scores", scores)
    tabulate(study, "peak_scores", scores.drop_dims("season"))
    tabulate(study, "peak_forecasts", along(scores, "season"))
