"""The stage that moves the history of demand to one season's conditions."""

import pandas as pd
import xarray as xr

from climrisk.errors import ClimriskError
from climrisk.models import rescale_by_peaks, rescale_by_quantile, rescale_demand
from climrisk.models.formula import formula_variables
from climrisk.models.sample import described
from climrisk.risk.series import daily_peak, is_hourly
from climrisk.study.demand_studies.outputs import along, store, tabulate
from climrisk.study.demand_studies.peaks import cold_spell_peaks
from climrisk.study.demand_studies.tables import (
    Weather,
    fitted_seasons,
    in_each_climate,
    target_parameters,
    target_season,
)
from climrisk.study.recipe.demand_studies import RescaleSection
from climrisk.study.state import Study
from climrisk.study.variables import known_dates, named_variables, seasons_of
from climrisk.study.weather.weighting import about


@about("demand.rescale")
def rescale_history(study: Study) -> None:
    assert study.recipe.demand and study.recipe.demand.rescale
    section = study.recipe.demand.rescale
    methods = {"model": _by_model, "acs_ratio": _by_acs_ratio, "quantile": _by_quantile}
    results = methods[section.method](study, section)
    season = results.attrs["season"]
    results = described(
        results.assign(
            observed_peak=daily_peak(study.demand["demand"], study.calendar),
            peak=daily_peak(results["demand"], study.calendar),
        ),
        demand=("MW", f"demand rescaled to season {season}"),
        observed_peak=("MW", "daily peak demand"),
        peak=("MW", f"daily peak demand rescaled to season {season}"),
    )
    results = store(study, "rescaled", results.assign_attrs(method=section.method))
    study.rescaled = results["demand"]
    days = along(results, "date").sel(date=known_dates(results["peak"]))
    tabulate(study, "rescaled", days.transpose(..., "date"))
    if "season" in results.dims:
        tabulate(study, "rescaling_factors", along(results, "season"))


def _by_model(study: Study, section: RescaleSection) -> xr.Dataset:
    model, demand = study.model, study.demand["demand"]
    assert model is not None
    season, parameters = target_season(study, section.season), target_parameters(study, section)

    def rescale(weather: Weather) -> xr.Dataset:
        peak = rescale_demand(
            model,
            weather.on_fitted_days(),
            season=season,
            parameters=parameters,
            rescale_residuals=section.rescale_residuals,
        )
        # Each day keeps its observed shape.
        return (demand * _on_time(study, peak / model["observed"])).to_dataset(name="demand")

    results = in_each_climate(study, formula_variables(model.attrs["formula"]), rescale)
    return results.transpose(..., "time").assign_attrs(season=season)


def _by_acs_ratio(study: Study, section: RescaleSection) -> xr.Dataset:
    if given := section.acs_peaks_mw:
        peaks = xr.DataArray(pd.Series(given).sort_index().rename_axis("season"))
    else:
        peaks = _modelled_acs_peaks(study, section)
    season = int(peaks["season"].max()) if section.season is None else section.season
    seasons, years = _seasons(study), study.recipe.calendar.years
    if years:
        seasons = seasons.where(seasons.isin(years.values()))
    results = rescale_by_peaks(study.demand["demand"], seasons, peaks, season=season)
    return described(results.assign(acs_peak=peaks), acs_peak=("MW", "Average Cold Spell peak"))


def _modelled_acs_peaks(study: Study, section: RescaleSection) -> xr.DataArray:
    assert study.model is not None
    names, options = formula_variables(study.model.attrs["formula"]), section.average_cold_spell
    if "season" not in names:
        raise ClimriskError(
            "The model has no season terms, so every season has the same ACS peak. Add C(season) "
            "to its formula, or give 'acs_peaks_mw'."
        )
    found = named_variables(study, {*names, *options.unmetered_mw}, observed=True)
    weather = Weather(study, {name: each.compute() for name, each in found.items()})
    peaks = cold_spell_peaks(weather, options, fitted_seasons(study))
    return peaks["acs_peak"].sel(estimate="cold_spell", drop=True)


def _by_quantile(study: Study, section: RescaleSection) -> xr.Dataset:
    demand = study.demand["demand"]
    seasons = _seasons(study).where(demand.notnull())
    season = int(seasons.max()) if section.season is None else section.season
    return rescale_by_quantile(
        demand, seasons, season=season, quantile=section.quantile, span=section.span
    )


def _seasons(study: Study) -> xr.DataArray:
    """The season of each stamp of the demand; NaN between seasons."""
    dates = known_dates(daily_peak(study.demand["demand"], study.calendar))
    return _on_time(study, study.calendar.days(seasons_of(study, dates))["season"])


def _on_time(study: Study, daily: xr.DataArray) -> xr.DataArray:
    """Each local day's value on the demand's stamps."""
    demand = study.demand["demand"]
    times = demand.indexes["time"]
    days = (study.calendar.local_times(times) if is_hourly(demand) else times).normalize()
    return daily.reindex(date=days.values).rename(date="time").assign_coords(time=times)
