"""Weather that is reduced already."""

import xarray as xr

from climrisk.errors import ClimriskError
from climrisk.io.tables import read_series
from climrisk.study.recipe.weather import TECHNOLOGIES, WeatherSource

# Metered output may dip below zero in a calm, or pass the rating a little.
_POSSIBLE_CAPACITY_FACTORS = (-0.05, 1.1)


def read_weather_table(source: WeatherSource) -> xr.Dataset:
    series = read_series(source.table or [], **source.reader_options())
    for name in TECHNOLOGIES:
        if name in series:
            series[name] = _as_capacity_factor(series[name], source)
    return series


def _as_capacity_factor(column: xr.DataArray, source: WeatherSource) -> xr.DataArray:
    if column.attrs.get("units") in ("%", "percent"):
        column = column / 100
    low, high = _POSSIBLE_CAPACITY_FACTORS
    if ((column < low) | (column > high)).any():
        raise ClimriskError(
            f"{source.label}: '{column.name}' runs from {float(column.min()):g} to "
            f"{float(column.max()):g}, but a capacity factor lies between 0 and 1.\n"
            f'Add units: {{{column.name}: "%"}} for percentages, or divide output by capacity.'
        )
    return column.assign_attrs(units="1", long_name=f"{column.name} wind capacity factor")
