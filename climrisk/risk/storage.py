"""Stores of energy, which only the sequential simulation can dispatch."""

import math
from collections.abc import Mapping
from dataclasses import astuple, dataclass

import numpy as np
import xarray as xr

from climrisk.errors import ClimriskError

STORAGE_DIMS = ("store", "rating")


@dataclass(frozen=True, kw_only=True)
class Store:
    """A battery, a pumped hydro station or the like. It never fails, and starts each season full.

    Attributes:
        power_mw: The most that it gives to the grid, or takes from it.
        energy_mwh: What it can deliver from full.
        efficiency: The round trip's: the share of what it takes that it can give back.
    """

    power_mw: float
    energy_mwh: float
    efficiency: float = 1.0

    def __post_init__(self) -> None:
        for name in ("power_mw", "energy_mwh"):
            if not 0 <= (value := getattr(self, name)) < math.inf:
                raise ClimriskError(f"A store's '{name}' is a number from 0 up, not {value:g}.")
        if not 0 < self.efficiency <= 1:
            raise ClimriskError(
                f"A store's 'efficiency' is above 0 and at most 1, not {self.efficiency:g}. "
                "Give a fraction, such as 0.85."
            )


def storage_ratings(storage: Mapping[str, Mapping[str, Store]]) -> xr.DataArray:
    """Each scenario's stores as rows of power, energy and efficiency, the most efficient first.

    Spare rows are zero.
    """
    ratings = np.zeros((len(storage), max(1, *map(len, storage.values())), 3))
    for rows, stores in zip(ratings, storage.values(), strict=True):
        usable = [each for each in stores.values() if each.power_mw and each.energy_mwh]
        usable.sort(key=lambda each: (-each.efficiency, each.power_mw, each.energy_mwh))
        for row, store in zip(rows, usable, strict=False):
            row[:] = astuple(store)
    return xr.DataArray(ratings, {"scenario": list(storage)}, ("scenario", *STORAGE_DIMS))
