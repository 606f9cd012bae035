"""The capacity factor of a fleet of wind farms."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from climrisk.errors import ClimriskError
from climrisk.weather.aggregation import Field, among, reduce_cells, stack_cells
from climrisk.weather.cells import Cells
from climrisk.weather.power_curves import output_at, points_of
from climrisk.weather.weights import locate_places
from climrisk.weather.wind_profile import Law, Profile

# The corrections of speed among which an observed mean is sought.
_FACTORS = np.arange(0.4, 2.001, 0.02)
_BIN = 0.01  # m s-1
_BINS = 10_000


@dataclass(frozen=True)
class WindFleet:
    """Farms gathered into sites, each a region, cell and hub height; and how they turn wind."""

    sites: xr.Dataset  # entries for `reduce_cells`, whose `column` is the cell's number
    profile: Profile
    curve: xr.DataArray

    @classmethod
    def of(
        cls,
        cells: Cells,
        capacity: xr.DataArray,
        hub_height: xr.DataArray,
        profile: Profile,
        curve: xr.DataArray,
        *,
        max_outside_share: float,
    ) -> "WindFleet":
        if not (hub_height > 0).all():
            raise ClimriskError("Every wind farm needs a hub height above 0 m. Fill in the rest.")
        numbers = locate_places(
            cells, capacity.rename("wind capacity"), max_outside_share=max_outside_share
        )
        rows = np.atleast_2d(capacity.transpose(..., *capacity.lat.dims).values)
        row, farm = np.nonzero(rows * (numbers >= 0))
        keys = {"row": row, "column": numbers[farm], "hub_height": hub_height.values[farm]}
        table = pd.DataFrame(keys).assign(weight=rows[row, farm]).groupby([*keys]).sum()
        columns = {name: ("entry", each.values) for name, each in table.reset_index().items()}
        coords = {"region": capacity.region.values} if "region" in capacity.dims else {}
        return cls(xr.Dataset(columns, coords), profile, curve)

    def among(self, numbers: np.ndarray) -> "WindFleet":
        """The fleet, for weather that holds only the cells with these ascending numbers."""
        return replace(self, sites=among(self.sites, numbers))

    def capacity_factor(
        self, fields: Sequence[Field], speed_factor: Field, *, max_missing_share: float
    ) -> tuple[Field, Field]:
        """The fleet's mean output and missing share, from the profile's variables on `cell`."""
        formula = partial(_output, self.profile, points_of(self.curve))
        inputs: list[Field] = [speed_factor]
        inputs += fields
        return reduce_cells(
            inputs, self.sites, formula=formula, max_missing_share=max_missing_share
        )

    def speed_factor_for(self, weather: xr.Dataset, observed_mean: float) -> float:
        """The factor on hub-height speed that gives this mean. The winds are read, once."""
        from scipy.optimize import brentq

        shares = self._speed_distribution(weather)
        speeds, points = np.arange(_BINS + 1) * _BIN, points_of(self.curve)

        def mean_at(factor: float) -> float:
            return float((output_at(factor * speeds, *points) * shares).sum())

        means = np.array([mean_at(factor) for factor in _FACTORS])
        if not means[0] < observed_mean <= means.max():
            raise ClimriskError(
                f"No correction of speed gives a mean capacity factor of {observed_mean:g}: "
                f"factors from {_FACTORS[0]:g} to {_FACTORS[-1]:g} give {means[0]:.3f} to "
                f"{means.max():.3f}.\nCheck 'observed_mean', the losses and the power curve."
            )
        enough = int(np.argmax(means >= observed_mean))
        return brentq(lambda f: mean_at(f) - observed_mean, *_FACTORS[enough - 1 : enough + 1])

    def _speed_distribution(self, weather: xr.Dataset) -> np.ndarray:
        """The share of capacity and time at each hub-height speed."""
        import dask

        sites = among(self.sites, weather.cell.values)
        fields = weather[self.profile.variables].transpose(..., "cell").chunk(cell=-1)
        blocks = [field.data.to_delayed().ravel() for field in fields.unify_chunks().values()]
        table = dask.delayed(np.array([sites.column, sites.hub_height, sites.weight]))
        count = dask.delayed(partial(_count_speeds, self.profile))
        parts = [count(table, *each) for each in zip(*blocks, strict=True)]
        while len(parts) > 1:  # added up by the workers, in one fixed order
            parts = [dask.delayed(sum)(parts[at : at + 12]) for at in range(0, len(parts), 12)]
        counts = parts[0].compute()
        if not counts.sum() > 0:
            raise ClimriskError("The winds at the farms are all missing. Check the grid's files.")
        return counts / counts.sum()


def wind_capacity_factor(
    grid: xr.Dataset,
    farms: xr.Dataset,
    curve: xr.DataArray,
    *,
    profile: Law = "logarithmic",
    shear: float | None = None,
    speed_factor: float | xr.DataArray = 1.0,
    max_outside_share: float = 0.05,
    max_missing_share: float = 0.05,
) -> xr.DataArray:
    """Σ C·P(f·u) / Σ C over farms of capacity C, with u the hub-height speed in a farm's cell.

    `farms` has `lat`, `lon`, `capacity_mw` and `hub_height_m`. P is `curve` as it stands, and 0
    beyond its ends: see `farm_power_curve` for smoothing and losses, and `hub_wind_speed` for
    `profile` and `shear`. The `speed_factor` f may vary in time or along dimensions of its own.
    """
    cells = Cells.of(grid)
    chosen = Profile.choose([str(name) for name in grid.data_vars], law=profile, shear=shear)
    capacity = farms.set_coords(["lat", "lon"]).capacity_mw
    fleet = WindFleet.of(
        cells, capacity, farms.hub_height_m, chosen, curve, max_outside_share=max_outside_share
    )
    fields = [stack_cells(grid[name]) for name in chosen.variables]
    output, _ = fleet.capacity_factor(
        fields, xr.DataArray(speed_factor), max_missing_share=max_missing_share
    )
    return output.rename("capacity_factor").assign_attrs(units="1", long_name="capacity factor")


def _output(
    profile: Profile,
    points: tuple[np.ndarray, np.ndarray],
    factor: np.ndarray,
    *fields: np.ndarray,
    hub_height: np.ndarray,
) -> np.ndarray:
    return output_at(factor * profile(*fields, hub_height=hub_height), *points)


def _count_speeds(profile: Profile, sites: np.ndarray, *fields: np.ndarray) -> np.ndarray:
    """Each speed's weight, split between the two bins beside it."""
    column, hub_height, weight = sites
    at_sites = (field[..., column.astype(int)].astype(float) for field in fields)
    position = profile(*at_sites, hub_height=hub_height) / _BIN
    known = np.isfinite(position)
    below, past = np.divmod(position[known].clip(0, _BINS - 1), 1)
    weights, bins = np.broadcast_to(weight, known.shape)[known], below.astype(int)
    lower = np.bincount(bins, weights * (1 - past), _BINS + 1)
    return lower + np.bincount(bins + 1, weights * past, _BINS + 1)
