"""Wind speed at hub height, from the levels that a grid has."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal

import numpy as np
import xarray as xr

from climrisk.errors import ClimriskError
from climrisk.weather.aggregation import speed

Law = Literal["logarithmic", "power"]

# For each height in metres, the ways in which a grid may give its speed, the preferred first.
LEVELS = {
    100: (("wind_speed_100m",), ("u100", "v100")),
    50: (("u50", "v50"),),
    10: (("wind_speed",), ("u10", "v10")),
}
_CALM = 0.01  # m s-1
_STEEPEST_SHEAR = 1.0
_ROUGHNESS_RANGE = (1e-5, 10.0)  # m


def level_variables(available: Collection[str], height: int) -> tuple[str, ...]:
    """The variables that give the speed at a height; none if the grid lacks it."""
    return next((names for names in LEVELS[height] if set(names) <= set(available)), ())


@dataclass(frozen=True)
class Profile:
    """How to reach hub height, as a function of the grid's `variables`, in that order."""

    levels: tuple[tuple[int, tuple[str, ...]], ...]  # the highest first
    surface: str | None = None
    law: Law = "logarithmic"
    shear: float | None = None

    @classmethod
    def choose(
        cls, available: Collection[str], *, law: Law = "logarithmic", shear: float | None = None
    ) -> "Profile":
        levels = [(each, names) for each in LEVELS if (names := level_variables(available, each))]
        if not levels:
            raise ClimriskError(
                "The grid has no wind at 10, 50 or 100 m, so it cannot give wind power. "
                "Add files with both components at two heights."
            )
        if shear is not None:
            return cls((levels[0],), shear=shear)
        if len(levels) > 1:
            displaced = "displacement_height" in available
            return cls(tuple(levels[:2]), "displacement_height" if displaced else None, law)
        if levels[0][0] > 10 and "roughness" in available:
            return cls((levels[0],), "roughness")
        raise ClimriskError(
            f"The grid has wind at {levels[0][0]} m only, which does not tell the speed at hub "
            "height.\nAdd a second level (10 m and 100 m in ERA5, 10 m and 50 m in MERRA), or "
            "state 'shear', a power-law exponent such as 0.14 over land or 0.11 over the sea."
        )

    @property
    def variables(self) -> list[str]:
        winds = [name for _, names in self.levels for name in names]
        return [*winds, self.surface] if self.surface else winds

    @property
    def lacks_displacement(self) -> bool:
        """Whether these are MERRA's two levels, without the height that the lower one stands on."""
        return [height for height, _ in self.levels] == [50, 10] and not self.surface

    def describe(self) -> str:
        heights = " and ".join(f"{height} m" for height, _ in self.levels)
        law = f"{self.law} law" if self.shear is None else f"shear of {self.shear:g}"
        return f"{law} from {heights}" + (f" with {self.surface}" if self.surface else "")

    def __call__(self, *fields: np.ndarray, hub_height: np.ndarray) -> np.ndarray:
        values = dict(zip(self.variables, fields, strict=True))
        speeds = [
            speed(*(values[name] for name in names)) if len(names) == 2 else values[names[0]]
            for _, names in self.levels
        ]
        top = self.levels[0][0]
        if self.shear is not None:
            return speeds[0] * (hub_height / top) ** self.shear
        if self.surface == "roughness":
            roughness = values["roughness"].clip(*_ROUGHNESS_RANGE)
            return (
                speeds[0] * np.maximum(np.log(hub_height / roughness), 0) / np.log(top / roughness)
            )
        return self._between(speeds[0], speeds[1], hub_height, values.get("displacement_height", 0))

    def _between(
        self,
        upper: np.ndarray,
        lower: np.ndarray,
        hub_height: np.ndarray,
        displacement: np.ndarray | float,
    ) -> np.ndarray:
        # MERRA's 10 m is counted from the displacement height already; 50 m from the ground.
        top, bottom = (
            height if height == 10 else np.maximum(height - displacement, 11)
            for height, _ in self.levels
        )
        reach = np.log(np.maximum(hub_height - displacement, 1) / top)
        span = np.log(top / bottom)
        if self.law == "logarithmic":
            return np.maximum(upper + (upper - lower) * (reach / span), 0)
        shear = np.log(np.maximum(upper, _CALM) / np.maximum(lower, _CALM)) / span
        return upper * np.exp(shear.clip(-_STEEPEST_SHEAR, _STEEPEST_SHEAR) * reach)


def hub_wind_speed(
    grid: xr.Dataset,
    hub_height_m: float | xr.DataArray,
    *,
    profile: Law = "logarithmic",
    shear: float | None = None,
) -> xr.DataArray:
    """The wind speed at `hub_height_m`, cell by cell, from the grid's highest levels.

    With speeds u₁ and u₂ at z₁ < z₂, the logarithmic law is u₂ + (u₂ − u₁)·ln(h/z₂) / ln(z₂/z₁),
    not below 0. The power law is u₂·(h/z₂)^a with a = ln(u₂/u₁) / ln(z₂/z₁), held within ±1.
    Heights are counted from `displacement_height` where the grid has it. One level aloft with
    `roughness` z₀ gives u₂·ln(h/z₀) / ln(z₂/z₀). A stated `shear` a overrides all of these.
    """
    chosen = Profile.choose([str(name) for name in grid.data_vars], law=profile, shear=shear)
    at_hub = xr.apply_ufunc(
        lambda height, *fields: chosen(*fields, hub_height=height),
        hub_height_m,
        *(grid[name].astype(float) for name in chosen.variables),
        dask="parallelized",
        output_dtypes=[float],
    )
    at_hub.attrs = {"units": "m s-1", "long_name": "wind speed at hub height"}
    return at_hub.rename("hub_wind_speed")
