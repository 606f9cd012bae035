"""The stage that refits the models on resampled blocks."""

from dataclasses import replace
from typing import Any

from climrisk.models.wind import refit_wind_model
from climrisk.risk.bootstrap import hold_level
from climrisk.risk.refits import refit_demand_model
from climrisk.study.state import Study


def refit_models(study: Study) -> None:
    options = study.recipe.risk.bootstrap
    assert options and study.build_system
    draws = {"replicates": options.replicates, "seed": options.seed}
    changes: dict[str, dict[str, Any]] = {}
    if "wind_fit" in options.sources:
        assert study.wind and study.wind.model is not None
        model = refit_wind_model(study.wind.model, block_hours=options.wind_block_hours, **draws)
        changes["wind_fit"] = {"wind": replace(study.wind, model=model.compute())}
    if "demand_fit" in options.sources:
        assert study.model is not None
        model = refit_demand_model(
            study.model, study.daily, block_days=options.demand_block_days, **draws
        )
        changes["demand_fit"] = {"model": model}
    if len(changes) > 1:
        changes["all"] = changes["wind_fit"] | changes["demand_fit"]
    study.refitted = {
        source: hold_level(study.build_system(**change), study.system)
        for source, change in changes.items()
    }
