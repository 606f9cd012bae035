"""The stages that lay the power system out along the cube's dimensions, and calibrate it."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from climrisk import risk
from climrisk.calendar import describe_seasons, resolution
from climrisk.errors import ClimriskError, listing, suggest, warn
from climrisk.io.tables import describe_gaps, read_links
from climrisk.models.formula import formula_variables
from climrisk.risk.series import daily_peak, is_hourly, on_dates, stacked
from climrisk.risk.system.network import check_link
from climrisk.risk.system.parts import LONE
from climrisk.risk.system.renewables import CLEAR_SKY
from climrisk.risk.system.scenarios import Scenarios
from climrisk.study.flow import Flow
from climrisk.study.recipe.demand_model import open_model
from climrisk.study.recipe.root import Recipe
from climrisk.study.recipe.tables import TableSource
from climrisk.study.variables import Variables, shared_dates
from climrisk.units import convert, is_convertible
from climrisk.weather.climates import climate_cases
from climrisk.weather.periods import one_value_a_day

_SLOPE_RATIO_OF_WRONG_UNITS = 100

# A cube is held in memory, its replicates on disk, and an hour takes a nanosecond or more.
_MOST_CELLS, _MOST_WITH_REPLICATES, _MOST_HOURS = 10**8, 10**9, 10**14

# So few take less time to assess than Dask takes to plan it. An hour of linked areas takes longer.
_FEW_HOURS = 2**23
_MOST_BYTES_HELD = 2**28

Links = dict[str, risk.Link]


@dataclass(frozen=True)
class Network:
    common: Links
    """As the recipe's `links` give them."""
    by_scenario: dict[str, Links]


@dataclass(frozen=True)
class Layout:
    """What a study's system is built from, so that variants of it can be built too."""

    recipe: Recipe
    areas: Mapping[str, Flow]
    seasons: list[int]
    links: Network

    def system(self, changes: Mapping[str, Mapping[str, Any]] | None = None) -> risk.System:
        """With some of each area's results replaced, such as its `model` or its `scenarios`."""
        areas = {
            name: flow.varied(seasons=self.seasons, **(changes or {}).get(name, {})).call(
                _area_system
            )
            for name, flow in self.areas.items()
        }
        options = self.recipe.risk
        system = areas.get(LONE) or risk.join_areas(
            areas, self.links.common, scenario_links=self.links.by_scenario, sharing=options.sharing
        )
        is_exact = (
            options.engine == "exact" if options.engine else not risk.Exact().cannot_count(system)
        )
        system = replace(system, engine=risk.Exact() if is_exact else options.simulation)
        hours = sum(area.periods.size for area in system.areas.values())
        is_small = math.prod(system.sizes.values()) * hours <= _FEW_HOURS // len(areas) ** 3
        # Each replicate of a fit has its own tables, however few its hours.
        return system.compute() if is_small and system.nbytes <= _MOST_BYTES_HELD else system


def build_scenarios(recipe: Recipe) -> Scenarios:
    return {name: section.build() for name, section in recipe.scenarios.items()}


def gather_fleet(
    recipe: Recipe, variables: Variables, units: xr.Dataset, fleet_tables: dict[str, Any]
) -> risk.Fleet:
    assert recipe.fleet
    name = recipe.fleet.index
    index = variables.series(name, f"The fleet's curves go by '{name}'.") if name else None
    return risk.Fleet(units=units, index=index, **fleet_tables)


def read_network(recipe: Recipe) -> Network:
    if isinstance(source := recipe.links, TableSource):
        table = read_links(source.table, **source.reader_options()).to_dataframe()
        table = table.rename(columns={"from": "from_area", "to": "to_area"}).set_index("name")
        table["reverse_mw"] = table["reverse_mw"].mask(table["reverse_mw"] == table["capacity_mw"])
        base = {str(name): row.dropna().to_dict() for name, row in table.iterrows()}
    else:
        base = {name: each.model_dump(exclude_none=True) for name, each in source.items()}
    found: dict[str, Links] = {}
    for label, scenario in recipe.scenarios.items():
        own = dict(base)
        for name, change in scenario.links.items():
            own[name] = base.get(name, {}) | change.model_dump(exclude_none=True)
            if not {"from_area", "to_area", "capacity_mw"} <= own[name].keys():
                raise ClimriskError(
                    f"Scenario '{label}' changes '{name}', which is no link. "
                    f"{suggest(name, base)}\nTo add one, give its 'from', 'to' and 'capacity_mw'."
                )
        found[label] = {name: risk.Link(**facts) for name, facts in own.items()}
        for name, link in found[label].items():
            check_link(name, link, recipe.areas)
    return Network({name: risk.Link(**facts) for name, facts in base.items()}, found)


def lay_out(recipe: Recipe, areas: Mapping[str, Flow], links: Network) -> Layout:
    covered = {name: flow.call(_seasons_with_data) for name, flow in areas.items()}
    spans = {name: each for name, each in covered.items() if each is not None}
    seasons = sorted(set.intersection(*map(set, spans.values())))
    if not seasons:
        text = "; ".join(f"'{name}' has {describe_seasons(each)}" for name, each in spans.items())
        raise ClimriskError(
            f"The areas have no season in common: {text}.\nGive them data for the same years."
        )
    years = recipe.calendar.years
    if years and not set(seasons) & set(years.values()):
        raise ClimriskError(
            f"'calendar.years' is {years.first} to {years.last}, but the data cover only seasons "
            f"{describe_seasons(seasons)}. Change the years, or give data for them."
        )
    layout = Layout(recipe, areas, list(years.values()) if years else seasons, links)
    _check_size(layout)
    return layout


def check_system(layout: Layout) -> risk.System:
    """The system with its seasons worked out, and with what the reader should know of it said."""
    system, qualities = (
        layout.system(),
        {x: flow.get("quality") for x, flow in layout.areas.items()},
    )
    system.warn_of_uncounted_storage()

    def gaps(seasons: list[int]) -> list[str]:
        own = {x: q.sel(season=q["season"].isin(seasons)) for x, q in qualities.items() if q}
        texts = {name: describe_gaps(each) for name, each in own.items()}
        return [f"Area '{name}': " * bool(name) + text for name, text in texts.items() if text]

    try:
        system = risk.check_coverage(system)
    except ClimriskError as error:
        raise ClimriskError("\n".join([str(error), *gaps(layout.seasons)])) from None
    lacking = ~system.by_area(lambda x: x.coverage["has_demand"].broadcast_like(system["season"]))
    for text in gaps([int(x) for x in system["season"].values if lacking.sel(season=x).any()]):
        warn(text)
    _warn_of_unreported_levels(system)
    for name, flow in layout.areas.items():
        flow.varied(dates=system.axes["date"].where(system.areas[name].coverage["is_case"])).call(
            _warn_of_doubts
        )
    return system


def _warn_of_unreported_levels(system: risk.System) -> None:
    has_one = system.by_area(lambda area: area.has_one_level.broadcast_like(system["scenario"]))
    if labels := system["scenario"].values[~has_one.all("area").values].tolist():
        warn(
            f"Scenario {listing(labels)} has no 'level_mw' in the results: the fitted slope "
            "changes with the hour or the day, so no one level stands for its pivot."
        )


def calibrated(recipe: Recipe, uncalibrated: risk.System) -> risk.System:
    if not (target := recipe.risk.calibrate):
        return uncalibrated
    return risk.calibrate(uncalibrated, **target.model_dump(exclude_none=True))


def _area_system(
    recipe: Recipe,
    variables: Variables,
    scenarios: Scenarios,
    seasons: list[int],
    fleet: risk.Fleet | None = None,
    model: xr.Dataset | None = None,
    rescaled: xr.DataArray | None = None,
    wind: risk.ModelledWind | None = None,
) -> risk.System:
    options, cases = recipe.risk, None
    if rescaled is not None:
        model = None
    series = _formula_series(variables, model)
    moving = {name: x for name, x in series.items() if variables.moves_with_weather(name)}
    factors = variables.capacity_factors(scenarios)
    skies = [name + CLEAR_SKY for name in factors if name + CLEAR_SKY in variables.indices]
    if "has_member" in variables.indices:
        cases = climate_cases(variables.indices, seasons=seasons, residuals=options.residuals)
        seasons = cases["season"].values.tolist()
    return risk.build_system(
        fleet,
        variables.demand.get("demand") if rescaled is None else rescaled,
        calendar=variables.calendar,
        seasons=seasons,
        scenarios=scenarios,
        capacity_factors=factors | {name: variables.indices[name] for name in skies},
        model=model,
        weather=moving,
        dated={name: each for name, each in series.items() if name not in moving},
        residuals=options.residuals,
        weekday_shifts=options.weekday_shifts,
        weather_shifts=options.weather_shift_days,
        profile=options.profile,
        load_uncertainty=options.load_uncertainty,
        wind=wind,
        cases=cases,
        daily_risk=options.daily_risk,
        leave_out=variables.daily(_left_out(recipe, variables), observed=True),
        inflows=_inflows(variables, scenarios),
        # The study chooses its engine once the areas are joined, and says then what it leaves out.
        engine=options.simulation,
    )


def _left_out(recipe: Recipe, variables: Variables) -> list[str]:
    """The flags of days that the fit left out: for a stored one, those that this study has too."""
    section = recipe.demand.model if recipe.demand else None
    if not (section and section.fitted):
        return section.leave_out if section else []
    earlier = json.loads(open_model(section.fitted).attrs["recipe"])["demand"]["model"]["leave_out"]
    return [name for name in earlier if name in variables.demand or name in variables.observed]


def _formula_series(variables: Variables, model: xr.Dataset | None) -> dict[str, xr.DataArray]:
    if model is None:
        return {}
    daily = variables.daily(formula_variables(model.attrs["formula"]))
    if "hour" not in model.dims:
        return daily
    own = {name: variables.series(name, "") for name in daily}
    return daily | {name: each for name, each in own.items() if is_hourly(each)}


def _inflows(variables: Variables, scenarios: Scenarios) -> dict[str, xr.DataArray]:
    found = {}
    for name, store in (pair for each in scenarios.values() for pair in each.storage.items()):
        if store.inflow and store.inflow not in found:
            series = variables.series(
                store.inflow, f"Store '{name}' has the inflow '{store.inflow}'."
            )
            found[store.inflow] = _in_mw(variables, store.inflow, series)
    return found


def _in_mw(variables: Variables, name: str, series: xr.DataArray) -> xr.DataArray:
    """An inflow by the hour or the day, from power or from the energy in each step."""
    dim = next(dim for dim in ("time", "date", "month") if dim in series.dims)
    stamps, units = series.indexes[dim], series.attrs.get("units", "MW")
    step = resolution(stamps)
    if is_convertible(units, "MWh"):
        hours: dict = {"hourly": 1, "daily": 24, "monthly": 24 * series[dim].dt.days_in_month}
        series = convert(series, units, "MWh") / hours[step]
    elif is_convertible(units, "MW"):
        series = convert(series, units, "MW")
    else:
        raise ClimriskError(f"The inflow '{name}' is in {units}. Give it as power or as energy.")
    if (lowest := float(series.min().compute())) < 0:
        raise ClimriskError(f"The inflow '{name}' falls to {lowest:,.6g} MW. It must be 0 or more.")
    return one_value_a_day(series, variables.calendar) if step == "monthly" else series


def _seasons_with_data(
    recipe: Recipe,
    variables: Variables,
    scenarios: Scenarios,
    model: xr.Dataset | None = None,
    rescaled: xr.DataArray | None = None,
) -> list[int] | None:
    """Those of any scenario. None for an area that needs no data."""
    names = formula_variables(model.attrs["formula"]) if model and rescaled is None else set()
    of_formula = variables.daily(names, observed=True)
    factors = variables.capacity_factors(scenarios, observed=True)
    seasons: set[int] = set()
    for installed in dict.fromkeys(map(_installed_series, scenarios.values())):
        series = dict(of_formula)
        for group in stacked({name: factors[name] for name in installed}):
            series[listing(group.indexes["series"])] = group.sum("series", skipna=False)
        sides = {name: on_dates(each, variables.calendar) for name, each in series.items()}
        if recipe.demand and ("stochastic" not in recipe.risk.residuals or not sides):
            sides = {"demand": daily_peak(variables.demand["demand"], variables.calendar)} | sides
        if not sides:
            return None
        seasons.update(variables.seasons_of(shared_dates(sides)))
    return sorted(seasons)


def _installed_series(scenario: risk.Scenario) -> tuple[str, ...]:
    return tuple(name for name, mw in scenario.renewables_mw.items() if mw)


def cube_sizes(layout: Layout) -> dict[str, int]:
    recipe, options = layout.recipe, layout.recipe.risk
    members = [flow["variables"].indices.sizes.get("member", 1) for flow in layout.areas.values()]
    return {
        "area": len(layout.areas),
        "scenario": len(recipe.scenarios),
        "climate": max(len(recipe.climates), 1),
        "member": max(members),
        "residual": len({*options.residuals}),
        "season": len(layout.seasons),
        "weather_shift": len({0, *options.weather_shift_days}),
        "weekday_shift": len({0, *options.weekday_shifts}),
    }


def copies_of_cube(recipe: Recipe) -> int:
    """The cube itself, and one for each replicate of each source."""
    if not (options := recipe.risk.bootstrap):
        return 1
    sources = len(set(options.sources))
    return 1 + (sources + (sources > 1)) * options.replicates


def _check_size(layout: Layout) -> None:
    recipe, sizes = layout.recipe, cube_sizes(layout)
    cells, copies = math.prod(sizes.values()), copies_of_cube(recipe)
    hours = 24 * len(recipe.calendar.build().season.dates(layout.seasons[0]))
    samples = recipe.risk.simulation.samples
    is_simulated = recipe.risk.sequential or recipe.may_be_simulated
    limits = {
        "cells": (cells, _MOST_CELLS),
        "cells with its replicates": (cells * copies, _MOST_WITH_REPLICATES),
        f"hours to simulate at {samples:,} samples": (
            cells * hours * samples * bool(is_simulated),
            _MOST_HOURS,
        ),
    }
    for what, (size, most) in limits.items():
        if size > most and not recipe.risk.allow_large_cube:
            shape = " × ".join(f"{size:,} {dim}" for dim, size in sizes.items() if size > 1)
            raise ClimriskError(
                f"The cube ({shape}) has {size:.3g} {what}, and over {most:.0e} is too large to "
                "finish on one machine.\nAsk for less, or set 'risk.allow_large_cube: true'."
            )


def _warn_of_doubts(
    variables: Variables,
    scenarios: Scenarios,
    dates: xr.DataArray,
    model: xr.Dataset | None = None,
    rescaled: xr.DataArray | None = None,
) -> None:
    model = model if rescaled is None else None
    daily = [
        x for x, factor in variables.capacity_factors(scenarios).items() if not is_hourly(factor)
    ]
    labels = [x for x, each in scenarios.items() if set(daily) & set(_installed_series(each))]
    has_hours = "demand" in variables.demand and is_hourly(variables.demand["demand"])
    if has_hours and 0 < len(labels) < len(scenarios):
        warn(
            f"'{daily[0]}' has one value a day, so only each day's peak is assessed in scenario "
            f"{listing(labels)}. Its 'lole_days' leaves out the other hours, which the rest count."
        )
    elif has_hours and labels and model is None:
        warn(f"'{daily[0]}' has one value a day, so only each day's peak is assessed.")
    if model is None:
        return
    for label, scenario in scenarios.items():
        for name in scenario.coefficients.keys() & set(model.indexes["term"]):
            slope = float(np.mean(scenario.coefficients[name]))
            fitted = float(model["coefficient"].sel(term=name).mean())
            if 0 < abs(slope) * _SLOPE_RATIO_OF_WRONG_UNITS < abs(fitted):
                warn(
                    f"Scenario '{label}' sets the slope of '{name}' to {slope:g}, where the "
                    f"fit has {fitted:.0f}. Slopes are in MW per unit, not GW."
                )
    if "te" in formula_variables(model.attrs["formula"]) and "te_settled" in variables.indices:
        _warn_of_unsettled_te(variables, dates)


def _warn_of_unsettled_te(variables: Variables, dates: xr.DataArray) -> None:
    """`dates` are those assessed, by season and day in each case."""
    daily = xr.Dataset(variables.daily(["te", "te_settled"])).compute()
    unsettled = daily["te"].notnull() & ~daily["te_settled"].astype(bool)
    every = dates.max([dim for dim in dates.dims if dim not in ("season", "day")])
    unsettled = unsettled.reindex(date=np.unique(every), fill_value=False).sel(date=every)
    in_use = pd.DatetimeIndex(np.unique(dates.where(unsettled.drop_vars("date")))).dropna()
    if len(in_use):
        warn(
            f"TE has not settled on {len(in_use)} of the days assessed, from {in_use[0]:%Y-%m-%d}:"
            " it starts afresh where the weather does. Give a week more weather before them."
        )
