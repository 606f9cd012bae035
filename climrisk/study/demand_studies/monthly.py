"""The stage that fits the models of monthly energy, and forecasts with them."""

import numpy as np
import pandas as pd
import xarray as xr

from climrisk.errors import ClimriskError, listing, warn
from climrisk.models import fit_monthly_demand, forecast_monthly_demand, temperature_slope_drift
from climrisk.models.monthly import yearly_totals
from climrisk.models.sample import described
from climrisk.study.demand_studies.monthly_inputs import monthly_weather
from climrisk.study.demand_studies.outputs import along, store, tabulate
from climrisk.study.demand_studies.tables import side_by_side
from climrisk.study.recipe.base import Years
from climrisk.study.recipe.monthly import MonthlyDemandSection
from climrisk.study.state import Study
from climrisk.study.variables import local_weather
from climrisk.study.weather.weighting import about

_ERRORS = ("me", "mae", "mse", "mape", "sde", "r_squared", "n_scored")
_ON_TERM = ["coefficient", "standard_error", "t_ratio", "p_value"]


@about("monthly_demand")
def model_monthly_demand(study: Study) -> None:
    section = study.recipe.monthly_demand
    assert section
    observed, changed = (_table(study, section, observed=each) for each in (True, False))
    to_fit = _months_to_fit(observed, section.fit_years)
    drift = _drift(observed, section.drift.window_years) if section.drift else {}
    months = _months(changed, to_fit, section.forecast_years)
    observed, changed = observed.reindex(month=months), changed.reindex(month=months)
    formulas, parts = section.formulas(), []
    for name, formula in formulas.items():
        with about(f"model '{name}'"):
            model = fit_monthly_demand(observed, formula, where=to_fit)
            parts.append(_results(model, observed, changed, section))
    terms = list(dict.fromkeys(term for part in parts for term in part["term"].values))
    labels = xr.DataArray(np.array(list(formulas), dtype=object), dims="model")
    results = side_by_side(parts, labels).reindex(term=np.array(terms, dtype=object))
    results = results.assign_coords(
        formula=("model", np.array(list(formulas.values()), object), {"long_name": "formula"})
    )
    results = _with_observations(results, observed["energy"], model["used"])
    results = results.merge(drift, join="outer", compat="override")
    _warn_of_climates(study, results["forecast_energy"])
    _write(study, store(study, "monthly", results))


def _table(study: Study, section: MonthlyDemandSection, *, observed: bool) -> xr.Dataset:
    weather = monthly_weather(local_weather(study, observed=observed), section.variables())
    return study.monthly.merge(weather, join="outer", compat="override")


def _has_all(table: xr.Dataset) -> xr.DataArray:
    """The months in which every variable has a value, in some climate."""
    known = [x.notnull().any([dim for dim in x.dims if dim != "month"]) for x in table.values()]
    return xr.concat(known, "variable").all("variable")


def _in_years(table: xr.Dataset, years: Years | None) -> xr.DataArray:
    year = table["month"].dt.year
    return year.isin(years.values()) if years else year > 0


def _months_to_fit(table: xr.Dataset, years: Years | None) -> xr.DataArray:
    to_fit = _has_all(table) & _in_years(table, years)
    if not to_fit.any():
        raise ClimriskError(
            f"No month{' of fit_years' if years else ''} has every variable: {_spans(table)}.\n"
            "Give them for the same years."
        )
    if years and (
        absent := set(years.values()) - set(table["month"].dt.year.values[to_fit.values])
    ):
        warn(f"The monthly model has no month with every variable in {listing(sorted(absent))}.")
    return to_fit


def _months(table: xr.Dataset, to_fit: xr.DataArray, years: Years | None) -> pd.DatetimeIndex:
    """The months of each year that is fitted or forecast."""
    drivers, stamps = table.drop_vars("energy"), table.indexes["month"]
    fitted, ahead = (
        stamps[to_fit.values],
        stamps[(_has_all(drivers) & _in_years(table, years)).values],
    )
    if years and len(ahead) < 12 * len(years.values()):
        cause = f"Of the months of 'forecast_years', {len(ahead)} have every variable"
        if ahead.empty:
            raise ClimriskError(f"{cause}: {_spans(drivers)}.\nGive them for those years.")
        warn(f"{cause}, and the rest have no forecast: {_spans(drivers)}.")
    wanted = fitted.union(ahead if years else ahead[ahead > fitted[0]]).year
    months = pd.date_range(f"{wanted[0]}-01", f"{wanted[-1]}-12", freq="MS", unit="ns")
    return months[months.year.isin(wanted)]


def _spans(table: xr.Dataset) -> str:
    known = {name: table.indexes["month"][_has_all(table[[name]]).values] for name in table}
    return "; ".join(
        f"{name} covers {f'{months[0]:%Y-%m} to {months[-1]:%Y-%m}' if len(months) else 'no month'}"
        for name, months in known.items()
    )


def _results(
    model: xr.Dataset, observed: xr.Dataset, changed: xr.Dataset, section: MonthlyDemandSection
) -> xr.Dataset:
    """One model's terms, its scores under the observed weather, and each climate's forecast."""
    given = section.adjustment
    factors = (
        xr.DataArray(pd.Series(given).rename_axis("year")) if isinstance(given, dict) else given
    )
    forecast = forecast_monthly_demand(model, observed, adjustment=factors)
    ahead = forecast_monthly_demand(model, changed, adjustment=factors)["forecast_energy"]
    fitted = model.drop_vars("r_squared").rename({f"energy_{name}": name for name in _ERRORS})
    periods = {"fitted": fitted} | ({"forecast": forecast} if "mape" in forecast else {})
    scores = side_by_side(
        [each[[*_ERRORS, "durbin_watson"]] for each in periods.values()],
        xr.DataArray(np.array(list(periods), dtype=object), dims="period"),
    )
    terms = model[_ON_TERM].assign_coords(term=model["term"].values)
    results = terms.assign(scores.data_vars).assign(
        forecast_energy=ahead, adjustment=forecast["adjustment"]
    )
    return results.drop_attrs(deep=False).assign_attrs(forecast.attrs)


def _with_observations(results: xr.Dataset, energy: xr.DataArray, used: xr.DataArray) -> xr.Dataset:
    results = results.assign(
        energy=energy,
        used=used,
        adjustment=results["adjustment"].isel(model=0, drop=True),
        yearly_energy=yearly_totals(energy),
        yearly_forecast_energy=yearly_totals(results["forecast_energy"]),
    )
    return described(
        results,
        energy=("GWh", "observed energy"),
        used=("1", "whether the month was fitted"),
        yearly_energy=("GWh", "observed energy in the year"),
        yearly_forecast_energy=("GWh", "forecast energy in the year"),
    )


def _drift(table: xr.Dataset, window_years: int) -> xr.Dataset:
    """From every year with energy, fitted or not, each at the mean level of them all."""
    totals = yearly_totals(table["energy"] / table["population"]).dropna("year")
    level = fit_monthly_demand(table, "1", where=table["month"].dt.year.isin(totals["year"]))
    return temperature_slope_drift(
        level["observed"], table["temperature"], window_years=window_years
    )


def _warn_of_climates(study: Study, forecast: xr.DataArray) -> None:
    """A climate that the models cannot feel would pass for a finding of no change."""
    changes = [name for name, each in study.recipe.climates.items() if not each.is_observed]
    if changes and "climate" not in forecast.dims:
        warn("The monthly models have no weather in them, so the climates change nothing.")
        return
    for name in changes:
        own, first = forecast.sel(climate=name, drop=True), forecast.isel(climate=0, drop=True)
        if own.isnull().all():
            warn(
                f"Climate '{name}' has no monthly forecast. Give 'monthly_demand' the population "
                "and any GDP for the years of its weather."
            )
        elif name != forecast["climate"].values[0] and own.equals(first):
            warn(f"Climate '{name}' changes no variable of the monthly models.")


def _write(study: Study, results: xr.Dataset) -> None:
    bare = results.drop_vars("formula")
    by_year = ["yearly_forecast_energy", "yearly_energy", "adjustment"]
    leaks = results["period"].isin(["forecast"] * results.attrs["uses_actual_demand"])
    months = bare[["forecast_energy", "energy", "used"]]
    tabulate(study, "monthly", months, needing="forecast_energy")
    tabulate(study, "monthly_totals", bare[by_year], needing=by_year[0])
    tabulate(study, "monthly_coefficients", along(bare, "term"))
    tabulate(study, "monthly_scores", along(results, "period").assign(uses_actual_demand=leaks))
    if "slope" in results:
        tabulate(study, "monthly_drift", along(bare, "part_of_year"), needing="slope")
