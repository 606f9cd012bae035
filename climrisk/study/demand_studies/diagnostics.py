"""The stage that checks the demand model's residuals."""

import xarray as xr

from climrisk.models import autocorrelation, residual_diagnostics
from climrisk.models.diagnostics import normal_plot
from climrisk.study.demand_studies.outputs import along, store, tabulate
from climrisk.study.state import Study

_LAGS = 30


def diagnose_demand(study: Study) -> None:
    assert study.model is not None and study.recipe.demand and study.recipe.demand.model
    model = study.model
    tabulate(study, "coefficients", along(model, "term"))
    is_stored = study.recipe.demand.model.fitted is not None
    counted = study.daily["to_fit"] if is_stored else model["used"]
    days = model[["observed", "fitted", "residual"]].reindex_like(study.daily).where(counted)
    lags = min(_LAGS, int(days["residual"].count("date").min()) - 1)
    if lags < 1:
        checks = xr.Dataset()
    elif is_stored:
        # Leverage is a matter of the days that were fitted, which are another run's.
        standardised = days["residual"] / model["residual_standard_error"]
        checks = autocorrelation(days["residual"], dim="date", lags=lags)
        checks = checks.assign(normal_plot(standardised, dim="date").data_vars)
    else:
        checks = residual_diagnostics(model, study.daily, lags=lags)
    results = days.assign(checks.data_vars).drop_attrs(deep=False)
    for name in days:
        results[name].attrs = model[name].attrs
    tabulate(study, "diagnostics", along(store(study, "diagnostics", results), "date"))
