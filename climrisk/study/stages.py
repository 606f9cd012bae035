"""The stages of a run: those of each area, and those of the system that they make."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import xarray as xr

from climrisk.errors import ClimriskError
from climrisk.study import capacity, cube, system
from climrisk.study.climates import COMPARISON_STAGES, INDEX_STAGES
from climrisk.study.demand_studies import DEMAND_STAGES
from climrisk.study.flow import Flow, Output, Stage
from climrisk.study.hours import find_riskiest_hours
from climrisk.study.idle_keys import warn_of_idle_area_keys, warn_of_idle_study_keys
from climrisk.study.inputs import FIRST_STAGES, INPUT_STAGES
from climrisk.study.questions import check_questions
from climrisk.study.recipe.root import Recipe
from climrisk.study.residuals import has_fixed_residuals, warn_of_weather_in_residuals
from climrisk.study.return_periods import store_return_periods
from climrisk.study.variables import gather_variables
from climrisk.study.wind import model_wind, store_wind


def _has_wind_model(recipe: Recipe) -> bool:
    return recipe.risk.wind_model.kind != "hindcast"


def _is_assessed(recipe: Recipe) -> bool:
    return recipe.is_assessed


def _follows_weather(recipe: Recipe) -> bool:
    return any(x.fleet and x.fleet.outage_rates for x in recipe.by_area().values())


AREA_STAGES = (
    *INPUT_STAGES,
    Stage("", bool, warn_of_idle_area_keys),
    *FIRST_STAGES,
    *INDEX_STAGES,
    Stage("", bool, gather_variables, gives=("variables",)),
    *DEMAND_STAGES,
    Stage("", bool, system.build_scenarios, gives=("scenarios",)),
    Stage("", lambda r: r.fleet, system.gather_fleet, gives=("fleet",)),
    Stage("", has_fixed_residuals, warn_of_weather_in_residuals),
    Stage("Fitting wind", _has_wind_model, model_wind, gives=("wind",)),
)

SYSTEM_STAGES = (
    Stage("", _is_assessed, system.read_network, gives=("links",)),
    Stage("", _is_assessed, system.lay_out, gives=("layout",)),
    Stage("", _is_assessed, system.check_system, gives=("uncalibrated",)),
    Stage("", _is_assessed, warn_of_idle_study_keys),
    Stage("", _is_assessed, check_questions),
    Stage("Setting up scenarios", _is_assessed, system.calibrated, gives=("system",)),
    Stage(
        "Checking the wind model", _has_wind_model, store_wind, ("wind.zarr",), ("observed_wind",)
    ),
    Stage(
        "Finding return periods",
        lambda r: r.risk.return_periods,
        store_return_periods,
        ("return_periods.zarr", "return_periods.csv"),
    ),
    Stage(
        "Refitting for the bootstrap",
        lambda r: r.risk.bootstrap,
        cube.refit_models,
        gives=("refitted", "wind_jackknife"),
    ),
    Stage(
        "Assessing risk",
        _is_assessed,
        cube.assess_risk,
        ("cube.zarr", "summary.csv", "seasons.csv"),
        ("cube",),
    ),
    Stage(
        "Finding the riskiest days", _is_assessed, cube.find_riskiest_days, ("contributions.zarr",)
    ),
    Stage("Finding the riskiest hours", _is_assessed, find_riskiest_hours, ("hours.zarr",)),
    Stage("Assessing the areas alone", lambda r: r.areas, cube.assess_network, ("network.zarr",)),
    Stage(
        "Assessing fixed outage rates",
        _follows_weather,
        cube.assess_fixed_rates,
        ("outage_rates.zarr", "outage_rates.csv"),
    ),
    Stage(
        "Solving for firm capacity",
        lambda r: r.risk.capacity_to_secure or r.risk.capacity_value or r.risk.derating_factors,
        capacity.value_capacity,
        ("capacity.zarr", "capacity.csv"),
    ),
    Stage(
        "Simulating the seasons",
        lambda r: r.risk.sequential or r.may_be_simulated,
        cube.simulate_seasons,
        ("sequential.zarr", "sequential.csv"),
    ),
    *COMPARISON_STAGES,
)


def open_study(
    recipe: Recipe,
    output: Output,
    announce: Callable[[str], None] = lambda title: None,
    instead: Sequence[Stage] = (),
) -> Flow:
    """The flow of the whole study, whose `areas` are flows too, with every input opened.

    The stages `instead` take the place of those of an area that give the same.
    """
    shared = Flow(AREA_STAGES, {"recipe": recipe}, announce)
    areas, suffixes = {}, _suffixes(recipe.areas)
    for name, own in recipe.by_area().items():
        given = {"recipe": own, "output": replace(output, suffix=suffixes.get(name, ""))}
        stages = [*instead, *AREA_STAGES]
        if area := recipe.areas.get(name):
            region = area.region or (area.demand.region if area.demand else None)
            is_shared = recipe.weather and not area.weather
            source = shared["lazy_weather"] if is_shared else None
            if region is None and source and name in source.indexes.get("region", ()):
                region = name
            given["region"] = region
            stages[len(instead) : len(instead)] = (
                _shared_weather(shared, region) if is_shared else []
            )
        areas[name] = Flow(stages, given, announce, f"Area '{name}'" if name else "")
        for result in (result for stage in INPUT_STAGES for result in stage.gives):
            areas[name].get(result)
    study = Flow(SYSTEM_STAGES, {"recipe": recipe, "output": output, "areas": areas}, announce)
    study.get("links")
    return study


def _shared_weather(shared: Flow, region: str | None) -> list[Stage]:
    """An area's part of the weather that is read once for all."""

    def part(series: str, notices: str) -> Stage:
        def own() -> tuple[xr.Dataset, list[str]]:
            whole = shared[series]
            is_there = region in whole.indexes.get("region", ())
            return whole.sel(region=[region]) if is_there else whole, shared[notices]

        return Stage("", bool, own, gives=(series, notices))

    return [part("lazy_weather", "opening_warnings"), part("reduced", "weather_warnings")]


def _suffixes(names: Iterable[str]) -> dict[str, str]:
    """For each area, an end for its files' names that any file system takes and tells apart."""
    found: dict[str, str] = {}
    for name in names:
        suffix = "-" + (re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:40] or "area")
        while suffix.casefold() in map(str.casefold, found.values()):
            suffix += f"_{len(found) + 1}"
        found[name] = suffix
    return found


def stages_of(recipe: Recipe) -> list[Stage]:
    """Those that do the work that a recipe asks for."""
    own = [x for x in AREA_STAGES if any(map(x.is_asked, recipe.by_area().values()))]
    stages = [x for x in (*own, *(x for x in SYSTEM_STAGES if x.is_asked(recipe))) if x.title]
    if not stages:
        raise ClimriskError(
            f"Recipe '{recipe.name}' gives demand, and asks nothing of it. "
            "Add 'demand.model' or 'fleet'."
        )
    return stages


def files_of(recipe: Recipe) -> list[str]:
    """The files that a recipe's stages write."""
    stages_of(recipe)
    suffixes = _suffixes(recipe.areas)
    own = [
        name.replace(".", f"{suffixes.get(area, '')}.")
        for area, each in recipe.by_area().items()
        for stage in AREA_STAGES
        for name in stage.writes * bool(stage.is_asked(each))
    ]
    return [*own, *(name for x in SYSTEM_STAGES if x.is_asked(recipe) for name in x.writes)]
