"""The stages that give the indices in each climate, and that compare the climates."""

import warnings

import xarray as xr

from climrisk.calendar import Calendar
from climrisk.errors import ClimriskWarning, about, warn
from climrisk.risk import System, assess, compare_climates
from climrisk.risk.comparison import comparison_table
from climrisk.risk.cube import at_zero_shift
from climrisk.study.climates.changes import check_climate, check_projection, weather_in
from climrisk.study.climates.subject import Subject
from climrisk.study.flow import Output, Stage
from climrisk.study.indices import derive_indices
from climrisk.study.recipe.climates import ClimateSection
from climrisk.study.recipe.root import Recipe
from climrisk.study.system import Layout
from climrisk.weather import stack_climates
from climrisk.weather.stamps import joined

_JACKKNIFE_GROUPS = 10


def index_weather(
    recipe: Recipe,
    calendar: Calendar,
    demand: xr.Dataset,
    output: Output,
    reduced: xr.Dataset | None = None,
) -> tuple[xr.Dataset, xr.Dataset]:
    """The indices as observed, and in each climate."""
    reduced, sections = reduced or xr.Dataset(), recipe.climates
    observed = _indices(recipe, calendar, reduced)
    if not sections:
        stored = output.store("indices", observed)
        return stored, stored
    if "member" in observed.dims:
        # The climates' members are text, and models fitted to the observed ones must match them.
        observed = observed.assign_coords(member=observed["member"].astype(str))
    observed = observed.persist()
    subject = _subject(recipe, calendar, demand, observed, reduced)
    if not subject.series:
        return observed, observed
    for name, section in sections.items():
        subject.warn_of_idle_keys(name, section)
    # The store always holds the observed weather, for a later recipe to start from.
    observed_name, climates = _observed_name(sections), {}
    for name in dict.fromkeys([*sections, observed_name]):
        with about(f"Climate '{name}'"):
            climates[name] = weather_in(subject, sections.get(name, ClimateSection()))
    indices = _side_by_side(subject, climates).assign_attrs(observed_climate=observed_name)
    stored = output.store("indices", indices).isel(climate=slice(len(sections)))
    return observed, stored.isel(member=slice(int(stored["has_member"].any("climate").sum())))


def check_climates(
    recipe: Recipe,
    calendar: Calendar,
    demand: xr.Dataset,
    observed: xr.Dataset,
    lazy_weather: xr.Dataset | None,
) -> None:
    """What `index_weather` would say of the climates, as far as headers tell."""
    subject = _subject(recipe, calendar, demand, observed, lazy_weather)
    for name, section in recipe.climates.items() if subject.series else ():
        subject.warn_of_idle_keys(name, section)
        with about(f"Climate '{name}'"):
            check_climate(subject, section)
            if section.projection:
                check_projection(subject, section)


def store_comparison(
    recipe: Recipe, layout: Layout, system: System, cube: xr.Dataset, output: Output
) -> None:
    sequences = [name for name, climate in recipe.climates.items() if climate.is_sequence]
    if 0 < len(sequences) < len(recipe.climates):
        warn(
            f"The sequence of '{sequences[0]}' differs from the observed weather even with no "
            "warming, as its seasons and its spells are the model's. Compare it with the same "
            "model's sequence for the baseline years, as the first climate."
        )
    # The percentile interval takes change factors as exact.
    is_widened = recipe.risk.bootstrap and recipe.risk.bootstrap.interval != "percentile"
    left_out = _cube_without_years(recipe, layout, system) if is_widened else None
    comparison = compare_climates(_in_memory(cube), own_seasons=sequences, left_out=left_out)
    table = comparison_table(output.store("climates", comparison))
    output.table("climates", table)


def _cube_without_years(recipe: Recipe, layout: Layout, system: System) -> xr.Dataset | None:
    """The risk under change factors that are made without each group of the models' years."""
    sections = {name: each for name, each in recipe.climates.items() if each.has_change_factors}
    if not (lengths := [x.projection.shortest_window for x in sections.values() if x.projection]):
        return None
    if (groups := min(_JACKKNIFE_GROUPS, *lengths)) < 2:
        warn(
            "A projection's window of one year cannot be resampled, so the intervals of the "
            "changes leave out the models' own weather, and are far too narrow. Use 20 years."
        )
        return None

    def indices(subject: Subject) -> xr.Dataset:
        climates = {name: weather_in(subject, x, jackknife=groups) for name, x in sections.items()}
        return _side_by_side(subject, climates)

    # The climates themselves have given every warning.
    with warnings.catch_warnings(action="ignore", category=ClimriskWarning):
        changes = {
            name: {"indices": indices(area.call(_subject))}
            for name, area in layout.areas.items()
            if "climate" in area["variables"].indices.dims
        }
        levels = {name: area.level_mw for name, area in system.areas.items()}
        varied = layout.system(changes).with_levels(levels).with_engine(system.engine)
        return assess(varied.unshifted(), normalised=recipe.risk.is_normalised).compute()


def _subject(
    recipe: Recipe,
    calendar: Calendar,
    demand: xr.Dataset,
    observed: xr.Dataset,
    reduced: xr.Dataset | None = None,
) -> Subject:
    indices = list(map(str, observed))
    return Subject(recipe, calendar, demand, reduced or xr.Dataset(), indices=indices)


def _in_memory(cube: xr.Dataset) -> xr.Dataset:
    """What the comparison reads. It is small, and Dask would take longer to plan than to do it."""
    if "source" not in cube.dims:
        return cube.compute()
    drawn = cube[[name for name, each in cube.items() if "source" in each.dims]]
    drawn = at_zero_shift(drawn)
    return cube.drop_dims("source").assign(drawn).compute()


def _observed_name(sections: dict[str, ClimateSection]) -> str:
    name = next((name for name, section in sections.items() if section.is_observed), "observed")
    while name in sections and not sections[name].is_observed:
        name = f"as {name}"
    return name


def _side_by_side(subject: Subject, climates: dict[str, xr.Dataset]) -> xr.Dataset:
    weather = stack_climates(climates)
    indices = _indices(subject.recipe, subject.calendar, weather.drop_vars(subject.columns))
    columns = {name: weather[name] for name in subject.columns}
    variables = {str(name): indices[name] for name in indices} | columns
    return joined(variables).assign_attrs(weather.attrs)


def _indices(recipe: Recipe, calendar: Calendar, reduced: xr.Dataset) -> xr.Dataset:
    if not recipe.weather:
        return reduced
    indices = derive_indices(reduced, recipe.indices, calendar)
    for scenario in recipe.scenarios.values():
        for name in scenario.renewables_mw.keys() & indices.keys():
            indices[name].attrs.setdefault("units", "1")
    return indices


INDEX_STAGES = (
    Stage(
        "Deriving indices",
        lambda r: r.weather or r.climates,
        index_weather,
        ("indices.zarr",),
        ("observed", "indices"),
    ),
)
COMPARISON_STAGES = (
    Stage(
        "Comparing climates",
        lambda r: r.is_assessed and len(r.climates) > 1,
        store_comparison,
        ("climates.zarr", "climates.csv"),
    ),
)
