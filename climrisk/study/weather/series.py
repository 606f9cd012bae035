"""From some steps of a grid's cells to its series. This is what a worker is sent."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from climrisk.weather.aggregation import reduce_cells, speed
from climrisk.weather.wind_power import WindFleet

MISSING_SHARE = "_missing_share"

_WIND_SPEED_ATTRS = {"units": "m s-1", "long_name": "Wind speed at 10 m"}

# Without labels, whose upkeep would cost a task as much as its arithmetic.
Variables = Mapping[str, xr.Variable]


@dataclass(frozen=True)
class SeriesFormula:
    """All that the series depend on, beside the weather itself.

    Each `column` is a place along the weather's `cell`, and regions come in one order throughout.
    """

    inputs: dict[str, tuple[str, ...]]  # each series weighted by population, with its variables
    population: xr.Dataset | None  # entries for `reduce_cells`
    fleets: dict[str, tuple[WindFleet, float]]  # each with its correction of speed
    wind_speed_scale: xr.Variable  # any `month` runs from January to December
    missing_limit: float

    def __call__(self, weather: Variables, months: np.ndarray) -> Variables:
        scale = self.wind_speed_scale
        if "month" in scale.dims:
            scale = scale.isel(month=xr.Variable("time", months - 1)).transpose(..., "time")
        series = {} if self.population is None else self._averages(weather, self.population, scale)
        for name in self.fleets:
            series |= self._capacity_factor(weather, name, scale)
        return series

    def _averages(
        self, weather: Variables, entries: xr.Dataset, scale: xr.Variable
    ) -> dict[str, xr.Variable]:
        series, shares = {}, []
        for name, inputs in self.inputs.items():
            mean, missing = reduce_cells(
                [weather[each] for each in inputs],
                entries,
                formula=speed if len(inputs) == 2 else None,
                max_missing_share=self.missing_limit,
            )
            is_wind = name == "wind_speed"
            series[name] = mean * scale if is_wind else mean
            series[name].attrs = _WIND_SPEED_ATTRS if is_wind else weather[name].attrs
            shares.append(missing.values)
        # A variable that is absent altogether at some step must not hide another's empty cells.
        worst = np.where(np.less(shares, 1), shares, -1).max(axis=0)
        share = xr.Variable(missing.dims, np.where(worst >= 0, worst, 1))
        return series | {"population" + MISSING_SHARE: share}

    def _capacity_factor(
        self, weather: Variables, name: str, scale: xr.Variable
    ) -> dict[str, xr.Variable]:
        fleet, factor = self.fleets[name]
        dims = ["scaled_as" if dim == "region" else dim for dim in scale.dims]
        fields = [weather[each] for each in fleet.profile.variables]
        output, missing = fleet.capacity_factor(
            fields, xr.Variable(dims, factor * scale.values), max_missing_share=self.missing_limit
        )
        if "scaled_as" in dims:
            own = xr.Variable("region", np.arange(scale.sizes["region"]))
            output = output.isel(scaled_as=own, region=own)
        missing = missing.isel({dim: 0 for dim in dims if dim not in fields[0].dims})
        return {name: output, name + MISSING_SHARE: missing}
