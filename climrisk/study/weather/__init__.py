"""The stage that reduces a recipe's weather sources to series."""

import xarray as xr

from climrisk.calendar import Calendar
from climrisk.io.tables import read_series
from climrisk.study.recipe.weather import WeatherSource
from climrisk.study.weather.audit import audit_weather, noted_warnings
from climrisk.study.weather.grid import GridReduction
from climrisk.study.weather.joining import join_sources
from climrisk.study.weather.steps import on_real_steps, say_if_peak_hour_is_absent
from climrisk.study.weather.stored import stored_parts
from climrisk.study.weather.weighting import population_weights

__all__ = [
    "GridReduction",
    "audit_weather",
    "join_sources",
    "noted_warnings",
    "on_real_steps",
    "population_weights",
    "reduce_weather",
]


def reduce_weather(
    sources: list[WeatherSource], calendar: Calendar, *, correct_speeds: bool = True
) -> xr.Dataset:
    """Every source's series on shared stamps, lazy where they come from a grid.

    Matching an `observed_mean` reads the winds at once. A check that must stay quick turns
    `correct_speeds` off, and then gets the right shapes but uncorrected capacity factors.
    """
    found = [(_reduce_source(source, correct_speeds), source) for source in sources]
    # The audit finds a grid by its place, so a source's further parts come after all the first.
    pairs = [(parts[0], source) for parts, source in found]
    pairs += [(part, source) for parts, source in found for part in parts[1:]]
    for part, source in pairs:
        say_if_peak_hour_is_absent(part, source.label, calendar)
    return join_sources([part for part, _ in pairs], [source for _, source in pairs])


def _reduce_source(source: WeatherSource, correct_speeds: bool) -> list[xr.Dataset]:
    if source.indices:
        return stored_parts(source)
    if source.table:
        return [read_series(source.table, **source.reader_options())]
    reduced = GridReduction(source).reduce(speed_factors=None if correct_speeds else {})
    return [on_real_steps(reduced, source.label)]
