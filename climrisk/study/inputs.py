"""Open a recipe's inputs, and refuse those that cannot belong together. No grid is computed."""

import pandas as pd
import xarray as xr

from climrisk.calendar import Calendar, resolution
from climrisk.errors import ClimriskError, listing
from climrisk.io.tables import read_demand, read_fleet
from climrisk.risk.series import is_hourly
from climrisk.study.demand_studies.monthly_inputs import read_monthly_inputs
from climrisk.study.recipe.root import Recipe
from climrisk.study.state import Study
from climrisk.study.weather import noted_warnings, reduce_weather
from climrisk.study.weather.stored import with_stored_definitions

_IMPLAUSIBLE_RATIO = 100


def open_study(recipe: Recipe) -> Study:
    demand, fleet = xr.Dataset(), xr.Dataset()
    if recipe.demand:
        demand = read_demand(recipe.demand.table, **recipe.demand.reader_options())
        _check_demand(demand["demand"], recipe)
    if recipe.fleet and recipe.demand:
        fleet = read_fleet(recipe.fleet.table, **recipe.fleet.reader_options())
        _check_same_scale(demand["demand"], fleet, [*recipe.demand.table, *recipe.fleet.table])
    calendar = _calendar(recipe, demand)
    study = Study(with_stored_definitions(recipe), calendar, xr.Dataset(), demand, fleet)
    if recipe.monthly_demand:
        study.monthly = read_monthly_inputs(recipe.monthly_demand, demand, calendar)
    if recipe.weather:
        with noted_warnings(study.weather_warnings):
            study.reduced = reduce_weather(recipe.weather, calendar, correct_speeds=False)
    return study


def _check_demand(demand: xr.DataArray, recipe: Recipe) -> None:
    assert recipe.demand
    files = listing(recipe.demand.table)
    if demand.isnull().all():
        raise ClimriskError(f"{files}: the demand column is empty. Check 'demand.columns'.")
    if resolution(demand.indexes["time"]) == "monthly":
        raise ClimriskError(
            f"{files}: this demand is monthly or coarser. Give it by the hour or as daily peaks, "
            "or as the 'energy' of 'monthly_demand'."
        )


def _check_same_scale(demand: xr.DataArray, fleet: xr.Dataset, files: list[str]) -> None:
    peak, capacity = float(demand.max()), float(fleet["capacity_mw"].sum())
    if not peak / _IMPLAUSIBLE_RATIO < capacity < peak * _IMPLAUSIBLE_RATIO:
        raise ClimriskError(
            f"{listing(files)}: demand peaks at {peak:,.6g} MW but the fleet totals "
            f"{capacity:,.6g} MW. One of them is not in MW (GW or kW?).\nState its unit, as "
            "'units: {demand: GW}' under 'demand' or 'units: {capacity_mw: GW}' under 'fleet'."
        )


def _calendar(recipe: Recipe, demand: xr.Dataset) -> Calendar:
    calendar = recipe.calendar.build()
    if recipe.calendar.peak_hour is not None or "demand" not in demand:
        return calendar
    if not is_hourly(demand["demand"]):
        return calendar
    load = demand["demand"].to_series().dropna()
    load.index = calendar.local_times(load.index)
    load = load[
        load.index.normalize().isin(calendar.season.label(load.index.normalize().unique()).index)
    ]
    if load.empty:
        return calendar
    peak_times = pd.DatetimeIndex(load.groupby(load.index.normalize()).idxmax())
    return recipe.calendar.build(usual_peak_hour=int(peak_times.hour.value_counts().idxmax()))
