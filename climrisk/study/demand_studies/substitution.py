"""The stage that puts one season's structure under every season's weather."""

import xarray as xr

from climrisk.errors import ClimriskError
from climrisk.models import bootstrap_fit, substitute_weather
from climrisk.models.formula import formula_variables
from climrisk.models.seasons import check_season
from climrisk.study.demand_studies.outputs import prefixed, store, tabulate
from climrisk.study.demand_studies.tables import (
    Weather,
    fitted_table,
    in_each_climate,
    swapped_variables,
    target_season,
)
from climrisk.study.recipe.demand_studies import SubstitutionSection
from climrisk.study.state import Study
from climrisk.study.weather.weighting import about


@about("demand.substitution")
def substitute_seasons(study: Study) -> None:
    assert study.model is not None and study.recipe.demand and study.recipe.demand.substitution
    section = study.recipe.demand.substitution
    season = target_season(study, section.season)
    models = [each for each in (study.model, study.quantile_model) if each is not None]
    swapped = swapped_variables(study, [x.attrs["formula"] for x in models], section.weather)
    results, *of_quantiles = (_peaks(study, x, section, season, swapped) for x in models)
    for each in of_quantiles:
        results = results.merge(prefixed(each, "quantile"), join="outer", compat="override")
    results = store(study, "substitution", results)
    tabulate(study, "substitution", results.drop_dims("replicate"), season=season)


def _peaks(
    study: Study, model: xr.Dataset, section: SubstitutionSection, season: int, swapped: list[str]
) -> xr.Dataset:
    check_season(model, study.daily, season)
    formula = model.attrs["formula"]
    names = formula_variables(formula)
    swapped = [name for name in swapped if name in names]
    refits = bootstrap_fit(
        model,
        fitted_table(study, [formula]),
        block_length=section.block_days,
        replicates=section.replicates,
        seed=section.seed,
    ).compute()

    def substitute(weather: Weather) -> xr.Dataset:
        peaks = substitute_weather(
            model,
            weather.on_every_season(swapped, targets=[season]),
            season=season,
            weather=swapped,
            block_length=section.block_days,
            confidence=section.confidence,
            seed=section.seed,
            bootstrap=refits,
        )
        peaks = peaks.dropna("weather_season", how="all", subset=["peak"])
        if not peaks.sizes["weather_season"]:
            raise ClimriskError(
                f"No season's weather is whole, or season {season} lacks days of a variable that "
                "is not swapped. Give whole seasons, or choose another 'season'."
            )
        return peaks.compute()

    return in_each_climate(study, names, substitute).transpose(..., "replicate")
