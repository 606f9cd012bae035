"""The stage that scores the demand model beside other formulas."""

import functools

import xarray as xr

from climrisk.errors import warn
from climrisk.models import compare_models, select_terms
from climrisk.study.demand_studies.outputs import along, prefixed, store, tabulate
from climrisk.study.demand_studies.tables import fitted_table
from climrisk.study.recipe.demand import STEPWISE_CANDIDATE
from climrisk.study.recipe.demand_studies import StepwiseSection
from climrisk.study.state import Study
from climrisk.study.weather.weighting import about


@about("demand.model_choice")
def compare_candidates(study: Study) -> None:
    assert study.model is not None and study.recipe.demand and study.recipe.demand.model_choice
    section, formulas = study.recipe.demand.model_choice, study.recipe.demand.candidates()
    steps = xr.Dataset()
    if section.stepwise:
        steps = _steps(study, section.stepwise, study.model.attrs["formula"])
        formulas[STEPWISE_CANDIDATE] = steps.attrs["formula"]
    table = fitted_table(study, formulas.values())
    compare = functools.partial(
        compare_models,
        table,
        formulas,
        response="demand",
        dim="date",
        where=table["to_fit"],
        held_out=section.held_out,
    )
    scores = compare()
    if section.quantiles:
        of_quantiles = compare(quantiles=section.quantiles)
        of_quantiles = of_quantiles.drop_vars(["n_observations", "n_coefficients"])
        scores.update(of_quantiles.rename(aic="quantile_aic", bic="quantile_bic"))
    _warn_of_days_lost(table, scores)
    if section.stepwise:
        path = prefixed(steps.reset_coords(), "step")
        scores = scores.assign(path.data_vars).assign_attrs(stepwise_formula=steps.attrs["formula"])
        tabulate(study, "stepwise", steps)
    tabulate(study, "model_choice", along(store(study, "model_choice", scores), "candidate"))


def _steps(study: Study, options: StepwiseSection, default_formula: str) -> xr.Dataset:
    formula = options.formula or default_formula
    table = fitted_table(study, [formula, options.keep or "1"])
    return select_terms(
        table,
        formula,
        response="demand",
        dim="date",
        where=table["to_fit"],
        **options.model_dump(exclude={"formula"}),
    )


def _warn_of_days_lost(table: xr.Dataset, scores: xr.Dataset) -> None:
    days = int((table["to_fit"] & table["demand"].notnull()).sum())
    if (shared := int(scores["n_observations"].min())) < days:
        warn(
            f"The candidates are compared on the {shared:,} days that all of them can use, of the "
            f"{days:,} with demand to fit."
        )
