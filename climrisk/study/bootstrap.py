"""The stage that refits the models on resampled blocks."""

from dataclasses import replace
from typing import Any

import xarray as xr

from climrisk.models import predict
from climrisk.models.bootstrap import bootstrap_fit
from climrisk.models.wind import refit_wind_model
from climrisk.risk.bootstrap import hold_level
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
        changes["demand_fit"] = {"model": _refit_demand(study, options.demand_block_days, draws)}
    if len(changes) > 1:
        changes["all"] = changes["wind_fit"] | changes["demand_fit"]
    study.refitted = {
        source: hold_level(study.build_system(**change), study.system)
        for source, change in changes.items()
    }


def _refit_demand(study: Study, block_days: int, draws: dict[str, Any]) -> xr.Dataset:
    """The model with replicates of its coefficients, and of the residuals that they leave."""
    assert study.model is not None
    refits = bootstrap_fit(study.model, study.daily, block_length=block_days, **draws)
    model = study.model.assign(coefficient=refits["coefficient"].compute().chunk(replicate=100))
    predictable = study.daily.where(study.model["fitted"].notnull())
    return model.assign(residual=model["observed"] - predict(model, predictable))
