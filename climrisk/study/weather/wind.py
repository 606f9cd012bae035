"""A source's wind farms, as a fleet for each technology."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import xarray as xr

from climrisk.errors import ClimriskError, listing, warn
from climrisk.io.grids import GridArchive
from climrisk.io.tables import read_power_curve, read_wind_farms
from climrisk.study.recipe.weather import (
    TECHNOLOGIES,
    TurbineOptions,
    WeatherSource,
    label_of,
)
from climrisk.study.weather.chunks import blocks_of, cache_entry
from climrisk.study.weather.weighting import about, cut_to, regions_of
from climrisk.weather.cells import Cells
from climrisk.weather.power_curves import farm_power_curve, generic_power_curve
from climrisk.weather.shapes import Regions, holds
from climrisk.weather.wind_power import WindFleet
from climrisk.weather.wind_profile import Profile

_HUB_HEIGHT_M = {"onshore": 80.0, "offshore": 100.0}
_FAR_OFFSHORE_KM = 250
_USUAL_SPEED_FACTORS = (0.7, 1.3)


@dataclass(frozen=True)
class Technology:
    name: str
    fleet: WindFleet
    options: TurbineOptions

    def attrs(self, speed_factor: float) -> dict[str, str | float]:
        """What the series says of how it was made."""
        curve = self.options.curve
        return {
            "units": "1",
            "long_name": f"{self.name} wind capacity factor",
            "power_curve": (curve.turbine or label_of(curve.file)) if curve else "generic",
            "wind_profile": self.fleet.profile.describe(),
            "smoothing": self.options.smoothing,
            "losses": self.options.losses,
            "speed_factor": speed_factor,
        }

    def matched_factor(self, weather: xr.Dataset, observed_mean: float) -> float:
        entry = cache_entry("speed", (self.fleet, observed_mean), blocks_of(weather))
        if entry and (kept := entry.load()):
            factor = float(kept["factor"])
        else:
            with about(f"wind_farms.{self.name}"):
                factor = self.fleet.speed_factor_for(weather, observed_mean)
            if entry:
                entry.save({"factor": factor})
        low, high = _USUAL_SPEED_FACTORS
        doubt = "" if low <= factor <= high else " That is a lot: check the mean and the curve."
        warn(
            f"{self.name.capitalize()} wind speeds are multiplied by {factor:.4f}, to give a mean "
            f"capacity factor of {observed_mean:g} over {weather.sizes['time']:,} steps.{doubt}"
        )
        return factor

    def observed_months(self, archive: GridArchive) -> list[str] | None:
        if not (years := self.options.observed_years):
            return None
        known = archive.months(variables=self.fleet.profile.variables)
        if absent := set(years) - {int(month[:4]) for month in known}:
            raise ClimriskError(
                f"wind_farms.{self.name}: the grid has no winds for {listing(sorted(absent))}. "
                "Take that out of 'observed_years', and give the mean of the years that remain."
            )
        return [month for month in known if int(month[:4]) in years]


def wind_technologies(
    source: WeatherSource, grid: xr.Dataset, available: Collection[str]
) -> list[Technology]:
    """The technologies that have farms in the source's region."""
    if (listed := source.wind_farms) is None:
        return []
    choice = listed.model_dump(include={"status", "northern_ireland"})
    farms = read_wind_farms(listed.table, **choice, **listed.reader_options())
    farms, regions = farms.set_coords(["lat", "lon"]), regions_of(source)
    label = label_of(listed.table)
    found = []
    for name in [each for each in TECHNOLOGIES if each in (source.variables or TECHNOLOGIES)]:
        chosen = farms.isel(farm=(farms.technology == name).values)
        capacity = _capacity(chosen.capacity_mw.rename(f"{name} capacity"), name, source, regions)
        if not capacity.any():
            continue
        options: TurbineOptions = getattr(listed, name)
        with about(source.label):
            profile = Profile.choose(available, law=options.profile, shear=options.shear)
        heights = chosen.hub_height_m.fillna(options.hub_height_m or _HUB_HEIGHT_M[name])
        curve, limit = _farm_curve(name, options), source.max_outside_share
        with about(label):
            fleet = WindFleet.of(
                Cells.of(grid), capacity, heights, profile, curve, max_outside_share=limit
            )
        found.append(Technology(name, fleet, options))
    if any(each.fleet.profile.lacks_displacement for each in found):
        warn(
            f"{source.label}: has no displacement height (DISPH), so 0 m is taken. Over forest, "
            "hub-height speeds are then too low. Add DISPH to the download."
        )
    if not found and not source.variables:
        raise ClimriskError(
            f"{label}: none of its wind capacity lies in the region. Check both files."
        )
    return found


def _capacity(
    capacity: xr.DataArray, technology: str, source: WeatherSource, regions: Regions | None
) -> xr.DataArray:
    """Onshore farms count where they stand, and offshore ones for the nearest region."""
    if source.region is None or regions is None or not capacity.any():
        return capacity
    reach = source.region.coast_km if technology == "onshore" else np.inf
    if technology == "offshore":
        near = holds(regions, capacity, reach_km=_FAR_OFFSHORE_KM)
        if far := capacity.size - int(near.any(set(near.dims) - {"farm"}).sum()):
            warn(
                f"{far} offshore farms lie over {_FAR_OFFSHORE_KM} km from the region, and are "
                "counted all the same. If they serve another system, drop them with 'where'."
            )
    regional = cut_to(holds(regions, capacity, reach_km=reach), capacity)
    if "region" in regional.dims and (bare := regional.region[~regional.any("farm")]).size:
        warn(f"There are no {technology} farms in {listing(bare.values)}: the series is NaN there.")
    return regional


def _farm_curve(technology: str, options: TurbineOptions) -> xr.DataArray:
    shaping = options.model_dump(include={"smoothing", "losses", "cut_out"})
    if options.curve is None:
        return farm_power_curve(generic_power_curve(technology), **shaping)
    curve = read_power_curve(options.curve.file, turbine=options.curve.turbine)
    with about(label_of(options.curve.file)):
        return farm_power_curve(curve, **shaping)
