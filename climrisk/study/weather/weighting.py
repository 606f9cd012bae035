"""A source's population and regions, as weights on any grid."""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any

import xarray as xr

from climrisk.errors import ClimriskError, ClimriskWarning, warn
from climrisk.io.grids import GridArchive
from climrisk.io.population import is_raster, open_rasters, read_geonames
from climrisk.io.regions import read_regions
from climrisk.io.tables import read_places
from climrisk.study.recipe.weather import PopulationSource, WeatherSource, label_of
from climrisk.weather.shapes import Regions, holds
from climrisk.weather.weights import (
    area_weights,
    check_peopled,
    percent,
    place_weights,
    raster_weights,
)


def population_weights(
    source: WeatherSource, archive: GridArchive, *, variable: str | None = None
) -> xr.DataArray:
    """The source's weights on the grid of an archive, which need not be the source's own.

    They are people, or km² if it names no population. `variable` picks among several grids.
    """
    grid, regions = grid_of(archive, variable or archive.variables[0]), regions_of(source)
    population, limit = source.population, source.max_outside_share
    if population is None:
        _say_area_is_weighted(source, grid)
        with about(label_of(source.region.file) if source.region else source.label):
            return area_weights(grid, region=regions, max_outside_share=limit)
    if population.file and is_raster(population.file):
        _refuse(population.reader_options(), "a raster", "a table of places")
        tiles = open_rasters(population.file, **population.raster_options())
        with about(label_of(population.file)):
            return raster_weights(grid, tiles, region=regions, max_outside_share=limit)
    label, people = _places(population)
    with about(label):
        if source.region and regions is not None:
            people = cut_to(holds(regions, people, reach_km=source.region.coast_km), people)
            check_peopled(people.sum("place"))
        return place_weights(grid, people, max_outside_share=limit)


def grid_of(archive: GridArchive, variable: str) -> xr.Dataset:
    """The archive opened for its cells. Its warnings come when it is opened for values."""
    with warnings.catch_warnings(action="ignore", category=ClimriskWarning):
        return archive.open_first_month([variable])


def regions_of(source: WeatherSource) -> Regions | None:
    if (region := source.region) is None:
        return None
    options = region.model_dump(exclude={"file", "coast_km"})
    shapes = read_regions(region.file, **options)
    return shapes if len(shapes) > 1 else next(iter(shapes.values()))


def cut_to(held: xr.DataArray, amounts: xr.DataArray) -> xr.DataArray:
    """The amounts by region, with a word on those that lie in none."""
    anywhere = held.any("region") if "region" in held.dims else held
    if left_out := float(amounts.where(~anywhere, 0).sum()):
        share = percent(left_out / float(amounts.sum()))
        warn(f"{share} of the {amounts.name} lies outside the region, and is left out.")
    return amounts.where(held, 0)


@contextlib.contextmanager
def about(place: str) -> Iterator[None]:
    """Name the file in an error from a function that knows none."""
    try:
        yield
    except ClimriskError as error:
        raise ClimriskError(f"{place}: {error}") from error


def _refuse(options: dict[str, Any], found: str, needed: str) -> None:
    if options:
        raise ClimriskError(
            f"The population is {found}, and '{next(iter(options))}' goes with {needed}. Remove it."
        )


def _places(population: PopulationSource) -> tuple[str, xr.DataArray]:
    _refuse(population.raster_options(), "a list of places", "a raster")
    if population.file:
        label = label_of(population.file)
        places = read_places(population.file, **population.reader_options())
    else:
        label = f"geonames:{','.join(population.geonames or [])}"
        places = read_geonames(population.geonames or [])
        warn(
            f"The weights from {label} are approximate: they miss the countryside, and count some "
            "cities with their districts too. For a study, use a population raster and a region."
        )
    return label, places.set_coords(["lat", "lon"]).population


def _say_area_is_weighted(source: WeatherSource, grid: xr.Dataset) -> None:
    if grid.lat.size > 1 or grid.lon.size > 1:
        extent = "its region" if source.region else "the whole grid, sea included,"
        warn(
            f"{source.label}: with no 'population', {extent} is weighted by area. "
            "Demand follows the weather where people live, so add 'population'."
        )
