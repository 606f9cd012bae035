"""The stages of a run, in order."""

from climrisk.errors import ClimriskError
from climrisk.study.bootstrap import refit_models
from climrisk.study.climates import COMPARISON_STAGES, INDEX_STAGES
from climrisk.study.cube import assess_risk, find_riskiest_days
from climrisk.study.demand_studies import DEMAND_STAGES
from climrisk.study.planning import PLANNING_STAGES
from climrisk.study.recipe.root import Recipe
from climrisk.study.reduction import weight_weather
from climrisk.study.reporting import REPORT_STAGE
from climrisk.study.state import Stage
from climrisk.study.system import build_system
from climrisk.study.wind import model_wind, store_wind


def _has_wind_model(recipe: Recipe) -> bool:
    return recipe.risk.wind_model.kind != "hindcast"


STAGES = (
    Stage("Weighting the weather", lambda r: r.weather, weight_weather),
    *INDEX_STAGES,
    *DEMAND_STAGES,
    Stage("Fitting wind", _has_wind_model, model_wind),
    Stage("Setting up scenarios", lambda r: r.fleet, build_system),
    Stage("Checking the wind model", _has_wind_model, store_wind, ("wind.zarr",)),
    Stage("Refitting for the bootstrap", lambda r: r.risk.bootstrap, refit_models),
    Stage(
        "Assessing risk",
        lambda r: r.fleet,
        assess_risk,
        ("cube.zarr", "summary.csv", "seasons.csv"),
    ),
    Stage(
        "Finding the riskiest days", lambda r: r.fleet, find_riskiest_days, ("contributions.zarr",)
    ),
    *PLANNING_STAGES,
    *COMPARISON_STAGES,
)


def stages_of(recipe: Recipe) -> list[Stage]:
    stages = [stage for stage in STAGES if stage.is_asked(recipe)]
    if not stages:
        raise ClimriskError(
            f"Recipe '{recipe.name}' gives demand, and asks nothing of it. "
            "Add 'demand.model' or 'fleet'."
        )
    return [*stages, REPORT_STAGE]
