"""Check a recipe against its inputs, and size its run, without reading a grid's values."""

import math

import pandas as pd
import xarray as xr

from climrisk import risk
from climrisk.calendar import Calendar, describe_seasons
from climrisk.errors import listing
from climrisk.io.grids import scan_grid
from climrisk.io.tables import describe_quality
from climrisk.risk.assessment import metrics_of
from climrisk.risk.engines import engine_of
from climrisk.risk.series import daily_peak
from climrisk.risk.system.demand import level_season
from climrisk.study.climates import check_climates
from climrisk.study.demand import fit_table
from climrisk.study.flow import Flow, NoOutput, Stage
from climrisk.study.idle_keys import warn_of_idle_area_keys, warn_of_idle_study_keys
from climrisk.study.indices import derive_indices, series_names
from climrisk.study.questions import check_questions
from climrisk.study.recipe.loading import RecipeLike, load_recipe
from climrisk.study.recipe.root import Recipe
from climrisk.study.reporting import REPORT
from climrisk.study.stages import files_of, open_study, stages_of
from climrisk.study.system import Network, check_system, copies_of_cube, cube_sizes, lay_out
from climrisk.study.variables import Variables, describe_span, known_dates
from climrisk.study.weather.stored import with_stored_definitions
from climrisk.study.wind import modelled_series


def describe_plan(recipe: RecipeLike) -> dict[str, str]:
    """What a run would read, do and write. Raises what the run would, as far as headers tell."""
    loaded = with_stored_definitions(load_recipe(recipe))
    titles = [stage.title.lower() for stage in stages_of(loaded)]
    study = open_study(loaded, NoOutput(), instead=_stand_ins(loaded))
    facts = {"Study": loaded.name} | (_sources(loaded) if loaded.areas else {})
    for name, area in study["areas"].items():
        area.call(warn_of_idle_area_keys)
        own = {} if name and not loaded.areas[name].weather else area.call(_sources)
        for describe in (_indices, _demand, _fleet):
            own |= area.call(describe)
        facts |= {f"{name}: {key.lower()}" if name else key: text for key, text in own.items()}
    if loaded.is_assessed:
        facts |= _network(study["links"]) | _cube(loaded, study)
    return facts | {
        "Stages": "; ".join([*titles, "drawing the report"]),
        "Writes": ", ".join(dict.fromkeys([*files_of(loaded), REPORT])),
    }


def _indices_from_headers(
    recipe: Recipe, calendar: Calendar, demand: xr.Dataset, lazy_weather: xr.Dataset | None = None
) -> tuple[xr.Dataset, xr.Dataset]:
    indices = xr.Dataset()
    if lazy_weather is not None:
        grids = [source.grid for source in recipe.weather if source.grid]
        months = {month for grid in grids for month in scan_grid(grid).months()}
        indices = derive_indices(lazy_weather, recipe.indices, calendar)
        indices = indices.map(_where_held, keep_attrs=True, months=months)
    if recipe.climates:
        check_climates(recipe, calendar, demand, indices, lazy_weather)
    return indices, indices


def _where_held(series: xr.DataArray, *, months: set[str]) -> xr.DataArray:
    """For a series that would need the grid: 1 in the months that the files hold, else NaN."""
    dim = next((dim for dim in ("time", "date", "month") if dim in series.dims), None)
    if series.chunks is None or dim is None:
        return series
    held = (
        pd.DatetimeIndex(series.indexes[dim])
        .to_period("M")
        .isin(pd.PeriodIndex(sorted(months), freq="M"))
    )
    ones = xr.DataArray(1.0).where(series[dim].copy(data=held))
    return ones.broadcast_like(series).drop_attrs()


def _model_from_headers(recipe: Recipe, daily: xr.Dataset) -> xr.Dataset:
    """Without the weather's values, a constant shows which days and seasons can be fitted."""
    assert recipe.demand and recipe.demand.model
    formula = recipe.demand.model.formula
    is_known = daily.notnull().to_dataarray().all(["variable", *{"hour"} & {*daily.dims}])
    table = daily.assign(to_fit=daily["to_fit"] & is_known)
    return fit_table(table, "1").assign_attrs(formula=formula)


def _wind_from_headers(
    recipe: Recipe, variables: Variables, scenarios: dict[str, risk.Scenario]
) -> risk.ModelledWind:
    """Any distribution shows whether the system can take a wind model."""
    named = list(variables.capacity_factors(scenarios))
    series = modelled_series(recipe.risk.wind_model.series, named)
    return risk.ModelledWind(series=series, pooled=xr.DataArray([0.5], dims="time"))


def _stand_ins(recipe: Recipe) -> list[Stage]:
    """For the stages that would read a grid's values. With tables alone, the real ones serve."""
    has_projection = any(climate.projection for climate in recipe.climates.values())

    def has_grid(area: Recipe) -> bool:
        return any(source.grid for source in area.weather)

    return [
        Stage(
            "",
            lambda area: has_grid(area) or has_projection,
            _indices_from_headers,
            gives=("observed", "indices"),
        ),
        Stage(
            "",
            lambda area: has_grid(area) and area.demand and area.demand.model,
            _model_from_headers,
            gives=("model",),
        ),
        Stage(
            "",
            lambda area: has_grid(area) and area.risk.wind_model.kind != "hindcast",
            _wind_from_headers,
            gives=("wind",),
        ),
        Stage("", has_grid, lambda: None, gives=("rescaled",)),
    ]


def _sources(recipe: Recipe) -> dict[str, str]:
    facts = {}
    for number, source in enumerate(recipe.weather, 1):
        heading = "Weather" + (f" {number}" if len(recipe.weather) > 1 else "")
        described = scan_grid(source.grid).describe() if source.grid else {}
        facts[heading] = source.label + "".join(f"\n{k}: {text}" for k, text in described.items())
    return facts


def _indices(observed: xr.Dataset | None = None) -> dict[str, str]:
    if observed is None:
        return {}
    names = [name for name in series_names(observed) if not name.endswith("_missing_share")]
    return {"Indices": listing(names, most=60)} if names else {}


def _demand(
    demand: xr.Dataset,
    calendar: Calendar,
    quality: xr.Dataset | None = None,
    model: xr.Dataset | None = None,
) -> dict[str, str]:
    if quality is None:
        return {}
    peak = daily_peak(demand["demand"], calendar)
    facts = {
        "Demand": f"{describe_span(known_dates(peak))}, peaking at {float(peak.max()):,.0f} MW",
        "Demand quality": describe_quality(quality),
        "Peak hour": f"{calendar.peak_hour}:00, {calendar.timezone}",
    }
    if model is None:
        return facts
    days, season = int(model["n_observations"].max()), level_season(model, calendar)
    text = f"{model.attrs['formula']}\nfitted on {days:,} days" + ", for each hour" * (
        "hour" in model.dims
    )
    return facts | {"Demand model": text + f", at the level of season {season}" * bool(season)}


def _fleet(
    recipe: Recipe, scenarios: dict[str, risk.Scenario], fleet: risk.Fleet | None = None
) -> dict[str, str]:
    facts = {}
    if fleet and recipe.fleet:
        sizes, index = fleet.units["capacity_mw"].values, recipe.fleet.index
        lines = {
            f"{len(sizes):,} units, {sizes.sum():,.0f} MW": True,
            "ratings by month": "rating_mw" in fleet.units,
            f"outage rates by {index}": fleet.outage_rates is not None,
            f"de-rated by {index}": fleet.derating is not None,
            "planned outages": fleet.planned_outages is not None,
        }
        facts["Fleet"] = "\n".join(line for line, is_so in lines.items() if is_so)
    for heading, names in {
        "Retired": [name for x in scenarios.values() for name in x.retire],
        "Added units": [name for x in scenarios.values() for name in x.add_units],
        "Stores": [
            f"{name} (inflow {store.inflow})" if store.inflow else name
            for x in scenarios.values()
            for name, store in x.storage.items()
        ],
        "Demand response": [name for x in scenarios.values() for name in x.demand_response],
        "Reserve": [f"{x.reserve_mw:,.0f} MW" for x in scenarios.values() if x.reserve_mw],
    }.items():
        facts |= {heading: listing(dict.fromkeys(names))} if names else {}
    return facts


def _network(links: Network) -> dict[str, str]:
    """Each link as it is in the first scenario that has it."""
    first: dict[str, risk.Link] = {}
    for each in links.by_scenario.values():
        first |= {name: link for name, link in each.items() if name not in first}
    lines = [
        f"{name}: {x.from_area} to {x.to_area}, "
        + f"{x.count} × " * (x.count != 1)
        + f"{x.capacity_mw:,.0f} MW"
        + (f" and {x.reverse_mw:,.0f} back" if x.reverse_mw is not None else " each way")
        + f", availability {x.availability:g}" * (x.availability < 1)
        for name, x in first.items()
    ]
    return {"Links": "\n".join(lines)} if lines else {}


def _cube(recipe: Recipe, study: Flow) -> dict[str, str]:
    sizes = cube_sizes(layout := study.call(lay_out))
    system = check_system(layout)
    warn_of_idle_study_keys(recipe, system)
    options, engine = recipe.risk, engine_of(system)
    check_questions(recipe, layout, system)
    name = f"simulation, {options.simulation.samples:,} samples" if engine.pilot else "exact"
    metrics = metrics_of(system, normalised=options.is_normalised)
    values = math.prod(sizes.values()) * copies_of_cube(recipe) * len(system.metrics)
    is_complete = system.covered.any([dim for dim in system.covered.dims if dim != "season"])
    shape = " × ".join(f"{size} {dim}" for dim, size in sizes.items() if size > 1)
    return {
        "Seasons": describe_seasons(system["season"].values[is_complete.values]),
        "Engine": name + f", sharing by {options.sharing}" * bool(system.links),
        "Cube": f"{', '.join(metrics)}\n{shape or 'one cell'}\n"
        f"{values:,} values, {8e-6 * values:,.1f} MB unpacked",
    }
