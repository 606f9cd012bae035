"""From some steps of a grid's cells to its series. This is what a worker is sent."""

from dataclasses import dataclass

import xarray as xr

from climrisk.weather.aggregation import reduce_cells, speed
from climrisk.weather.wind_power import WindFleet

MISSING_SHARE = "_missing_share"

_WIND_SPEED_ATTRS = {"units": "m s-1", "long_name": "Wind speed at 10 m"}


@dataclass(frozen=True)
class SeriesFormula:
    """All that the series depend on, beside the weather itself."""

    inputs: dict[str, tuple[str, ...]]  # each series weighted by population, with its variables
    population: xr.Dataset | None  # entries for `reduce_cells`, by cell number
    fleets: dict[str, tuple[WindFleet, float]]  # each with its correction of speed
    wind_speed_scale: xr.DataArray
    missing_limit: float

    def __call__(self, weather: xr.Dataset, months: xr.DataArray) -> xr.Dataset:
        scale = self.wind_speed_scale
        if "month" in scale.dims:
            scale = scale.sel(month=months).drop_vars("month").transpose(..., "time")
        series = {} if self.population is None else self._averages(weather, self.population, scale)
        for name in self.fleets:
            series |= self._capacity_factor(weather, name, scale)
        return xr.Dataset(series)

    def _averages(
        self, weather: xr.Dataset, entries: xr.Dataset, scale: xr.DataArray
    ) -> dict[str, xr.DataArray]:
        columns = weather.indexes["cell"].get_indexer(entries.column.values)
        entries = entries.assign(column=("entry", columns))
        series, shares = {}, []
        for name, inputs in self.inputs.items():
            mean, missing = reduce_cells(
                [weather[each] for each in inputs],
                entries,
                formula=speed if len(inputs) == 2 else None,
                max_missing=self.missing_limit,
            )
            if name == "wind_speed":
                series[name] = (mean * scale).assign_attrs(_WIND_SPEED_ATTRS)
            else:
                series[name] = mean.assign_attrs(weather[name].attrs)
            shares.append(missing)
        # A variable that is absent altogether at some step must not hide another's empty cells.
        stacked = xr.concat(shares, "series")
        worst = stacked.where(stacked < 1, -1).max("series")
        return series | {"population" + MISSING_SHARE: worst.where(worst >= 0, 1)}

    def _capacity_factor(
        self, weather: xr.Dataset, name: str, scale: xr.DataArray
    ) -> dict[str, xr.DataArray]:
        fleet, factor = self.fleets[name]
        by_region = "region" in scale.dims
        speed_factor = factor * (scale.rename(region="scaled_as") if by_region else scale)
        output, missing = fleet.capacity_factor(
            weather, speed_factor, max_missing=self.missing_limit
        )
        own = [dim for dim in speed_factor.dims if dim not in weather.dims]
        if by_region:
            output = output.sel(scaled_as=output.region).drop_vars("scaled_as")
        return {name: output, name + MISSING_SHARE: missing.isel(dict.fromkeys(own, 0), drop=True)}
