"""Find the series that a recipe names, among the weather's indices and the demand's columns."""

import re
from collections.abc import Iterable

import pandas as pd
import xarray as xr

from climrisk.errors import ClimriskError, listing, suggest
from climrisk.risk.series import on_dates
from climrisk.study.indices import daily_variables
from climrisk.study.indices.lookup import explain_absence, series_names
from climrisk.study.state import Study

CALENDAR_VARIABLES = frozenset({"season", "dsn", "weekday", "month", "holiday"})

# A demand table's other columns belong to their dates, and so does daylight.
_WEATHER_COLUMNS = frozenset({"temperature", "to", "te", "wind_speed"})

# Published capacity factors stray a little, through metering and the turbines' own use.
_FACTOR_RANGE = (-0.02, 1.05)


def local_weather(study: Study, *, observed: bool = False) -> xr.Dataset:
    """The indices that go with the demand: those of its region, if the weather has several."""
    indices = study.observed if observed else study.indices
    region = study.recipe.demand.region if study.recipe.demand else None
    regions = indices["region"].values.tolist() if "region" in indices.dims else []
    if region is None and len(regions) > 1 and study.recipe.fleet:
        raise ClimriskError(
            f"The weather has {len(regions)} regions ({listing(regions)}), and the fleet serves "
            "one demand. Name its region in 'demand.region', or weight them as one."
        )
    if region is not None and region not in regions:
        raise ClimriskError(
            f"'demand.region' is '{region}', which the weather does not have. "
            f"{suggest(region, regions) or 'Drop the key.'}"
        )
    if region is None and len(regions) != 1:
        return indices
    return indices.sel(region=region or regions[0], drop=True)


def named_variables(
    study: Study, names: Iterable[str], *, observed: bool = False
) -> dict[str, xr.DataArray]:
    """Each name that the calendar does not give, with one value a `date`."""
    wanted = set(names) - CALENDAR_VARIABLES
    weather = local_weather(study, observed=observed)
    columns = wanted & set(map(str, study.demand)) - {"demand"}
    for name in columns & set(study.observed):
        raise ClimriskError(
            f"'{name}' is both a column of the demand table and a weather index. "
            "Rename one, or list only the wanted ones in 'demand.columns'."
        )
    # In a study of climates, the demand table's weather is changed with the rest.
    columns -= set(weather)
    found = {name: on_dates(study.demand[name], study.calendar) for name in sorted(columns)}
    indices = daily_variables(weather, wanted - columns, study.calendar)
    return found | {str(name): indices[name] for name in indices}


def capacity_factors(study: Study, *, observed: bool = False) -> dict[str, xr.DataArray]:
    """The series that the scenarios give capacity to."""
    weather = local_weather(study, observed=observed)
    factors = {}
    for label, scenario in study.recipe.scenarios.items():
        for name in scenario.renewables_mw:
            if name not in weather and name not in study.demand:
                absence = explain_absence(name, series_names(weather))
                raise ClimriskError(f"Scenario '{label}' has capacity for '{name}'. {absence}")
            factors[name] = weather[name] if name in weather else study.demand[name]
    check_factors(factors)
    return factors


def check_factors(factors: dict[str, xr.DataArray]) -> None:
    for name, factor in factors.items():
        lowest, highest = float(factor.min().compute()), float(factor.max().compute())
        if lowest < _FACTOR_RANGE[0] or highest > _FACTOR_RANGE[1]:
            raise ClimriskError(
                f"'{name}' runs from {lowest:.4g} to {highest:.4g}, so it is not a capacity factor "
                f"(0 to 1). If it is in percent, add 'units: {{{name}: percent}}' to its table; "
                "if in MW, divide it by the installed capacity."
            )


def is_wind(name: str) -> bool:
    """Whether a series is wind speed or wind output, by its name."""
    return re.search("wind(?!ow)|shore", name.lower()) is not None


def moves_with_weather(study: Study, name: str) -> bool:
    if name in study.demand:
        return name in _WEATHER_COLUMNS
    return study.indices[name].attrs.get("kind") != "daylight"


def known_dates(series: xr.DataArray) -> pd.DatetimeIndex:
    """The dates on which a daily series has any value."""
    known = series.notnull().any([dim for dim in series.dims if dim != "date"])
    return series.indexes["date"][known.values]


def shared_dates(sides: dict[str, xr.DataArray]) -> pd.DatetimeIndex:
    """The dates that all these daily series have. Having none is an error."""
    dates = {name: known_dates(series) for name, series in sides.items()}
    shared, *others = dates.values()
    for other in others:
        shared = shared.intersection(other)
    if shared.empty:
        spans = "; ".join(f"{name} covers {describe_span(each)}" for name, each in dates.items())
        raise ClimriskError(
            f"The weather and the demand do not overlap: {spans}.\nGive both for the same period."
        )
    return shared


def seasons_of(study: Study, dates: pd.DatetimeIndex) -> list[int]:
    """The seasons that these dates touch. Touching none is an error."""
    seasons = sorted(set(study.calendar.season.label(dates).tolist()))
    if not seasons:
        raise ClimriskError(
            f"The data cover {describe_span(dates)}, which has no day in a season. "
            "Change 'calendar.season', or give data for it."
        )
    return seasons


def describe_span(dates: pd.DatetimeIndex) -> str:
    return f"{dates.min():%Y-%m-%d} to {dates.max():%Y-%m-%d}" if len(dates) else "no whole day"
