"""The stage that fits high quantiles of the daily peak."""

from climrisk.errors import warn
from climrisk.models import fit_quantiles
from climrisk.study.demand_studies.outputs import store, tabulate
from climrisk.study.demand_studies.tables import fitted_table
from climrisk.study.state import Study
from climrisk.study.weather.weighting import about


@about("demand.quantiles")
def fit_demand_quantiles(study: Study) -> None:
    assert study.model is not None and study.recipe.demand and study.recipe.demand.quantiles
    section = study.recipe.demand.quantiles
    formula = section.formula or study.model.attrs["formula"]
    table = fitted_table(study, [formula])
    model = fit_quantiles(
        table,
        formula,
        response="demand",
        dim="date",
        quantiles=section.levels,
        where=table["to_fit"],
    )
    days, terms = int(model["n_observations"].min()), model.sizes["term"]
    for level in sorted(section.levels):
        if (beyond := days * min(level, 1 - level)) < terms:
            warn(
                f"The {level:g} quantile has {terms} coefficients, and only about {beyond:.0f} of "
                f"the {days:,} days lie beyond it, so its fit is tentative."
            )
    study.quantile_model = model
    tabulate(study, "quantiles", store(study, "quantiles", model).drop_dims(["date", "term"]))
