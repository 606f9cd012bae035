"""Find the series that a recipe names, among the weather's indices and the demand's columns."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import pandas as pd
import xarray as xr

from climrisk.calendar import Calendar
from climrisk.errors import ClimriskError, listing, suggest
from climrisk.risk import Scenario
from climrisk.risk.series import on_dates, stacked
from climrisk.risk.system.renewables import CLEAR_SKY
from climrisk.study.indices import daily_variables, explain_absence, series_names
from climrisk.study.recipe.root import Recipe
from climrisk.study.weather import in_region
from climrisk.weather.warming import kind_by_name

CALENDAR_VARIABLES = frozenset({"season", "dsn", "weekday", "month", "holiday"})

# A demand table's other columns belong to their dates, and so does daylight.
_WEATHER_COLUMNS = frozenset({"temperature", "to", "te", "wind_speed"})

# Published capacity factors stray a little, through metering and the turbines' own use.
_FACTOR_RANGE = (-0.02, 1.05)


@dataclass(frozen=True)
class Variables:
    """One demand's table, with the weather that goes with it."""

    calendar: Calendar
    demand: xr.Dataset
    """`demand` in MW on `time`, and any other columns of its table."""
    observed: xr.Dataset
    """The indices of the weather as it was. Models are fitted to these."""
    indices: xr.Dataset
    """The indices in each climate, on `climate` and `member` if the recipe has climates."""
    _checked: set[tuple[str, bool]] = field(default_factory=set, init=False, compare=False)

    def weather(self, *, observed: bool = False) -> xr.Dataset:
        return self.observed if observed else self.indices

    def daily(self, names: Iterable[str], *, observed: bool = False) -> dict[str, xr.DataArray]:
        """Each name that the calendar does not give, with one value a `date`."""
        wanted, weather = set(names) - CALENDAR_VARIABLES, self.weather(observed=observed)
        columns = wanted & set(map(str, self.demand)) - {"demand"}
        for name in columns & set(self.observed):
            raise ClimriskError(
                f"'{name}' is both a column of the demand table and a weather index. "
                "Rename one, or list only the wanted ones in 'demand.columns'."
            )
        # In a study of climates, the demand table's weather is changed with the rest.
        columns -= set(weather)
        found = {name: on_dates(self.demand[name], self.calendar) for name in sorted(columns)}
        indices = daily_variables(weather, wanted - columns, self.calendar)
        return found | {str(name): indices[name] for name in indices}

    def series(self, name: str, subject: str, *, observed: bool = False) -> xr.DataArray:
        """An index or a column at its own step. `subject` starts the error if there is none."""
        weather = self.weather(observed=observed)
        if name not in weather and name not in self.demand:
            raise ClimriskError(f"{subject} {explain_absence(name, series_names(weather))}")
        return weather[name] if name in weather else self.demand[name]

    def capacity_factors(
        self, scenarios: Mapping[str, Scenario], *, observed: bool = False
    ) -> dict[str, xr.DataArray]:
        """The series that the scenarios give capacity to."""
        factors = {
            name: self.series(
                name, f"Scenario '{label}' has capacity for '{name}'.", observed=observed
            )
            for label, scenario in scenarios.items()
            for name in scenario.renewables_mw
        }
        check_factors(
            {x: each for x, each in factors.items() if (x, observed) not in self._checked}
        )
        self._checked.update((name, observed) for name in factors)
        return factors

    def moves_with_weather(self, name: str) -> bool:
        if name in self.demand:
            return name in _WEATHER_COLUMNS
        return self.indices[name].attrs.get("kind") != "daylight" and not name.endswith(CLEAR_SKY)

    def seasons_of(self, dates: pd.DatetimeIndex) -> list[int]:
        """The seasons that these dates touch. Touching none is an error."""
        seasons = sorted(set(self.calendar.season.label(dates).tolist()))
        if not seasons:
            raise ClimriskError(
                f"The data cover {describe_span(dates)}, which has no day in a season. "
                "Change 'calendar.season', or give data for it."
            )
        return seasons


def gather_variables(
    recipe: Recipe,
    calendar: Calendar,
    demand: xr.Dataset,
    observed: xr.Dataset | None = None,
    indices: xr.Dataset | None = None,
    region: str | None = None,
) -> Variables:
    region = region or (recipe.demand.region if recipe.demand else None)
    local = (_local(recipe, each or xr.Dataset(), region) for each in (observed, indices))
    return Variables(calendar, demand, *local)


def _local(recipe: Recipe, indices: xr.Dataset, region: str | None) -> xr.Dataset:
    """The indices that go with the demand: those of its region, if the weather has several."""
    regions = indices["region"].values.tolist() if "region" in indices.dims else []
    key = "region" if recipe.area else "demand.region"
    is_used = (recipe.demand and (recipe.demand.model or not recipe.area)) or recipe.series_read()
    if region is None and len(regions) > 1 and recipe.is_assessed and is_used:
        raise ClimriskError(
            f"The weather has {len(regions)} regions ({listing(regions)}), and the fleet serves "
            f"one demand. Name its region in '{key}', or weight them as one."
        )
    if region is not None and region not in regions:
        raise ClimriskError(
            f"'{key}' is '{region}', which the weather does not have. "
            f"{suggest(region, regions) or 'Drop the key.'}"
        )
    if region is None and len(regions) != 1:
        return indices
    return in_region(indices, region or regions[0])


def check_factors(factors: dict[str, xr.DataArray]) -> None:
    for group in stacked(factors):
        others = [dim for dim in group.dims if dim != "series"]
        ends = xr.Dataset({"lowest": group.min(others), "highest": group.max(others)})
        ends = ends.compute().to_dataframe()
        is_outside = (ends["lowest"] < _FACTOR_RANGE[0]) | (ends["highest"] > _FACTOR_RANGE[1])
        for name, lowest, highest in ends[is_outside].itertuples():
            raise ClimriskError(
                f"'{name}' runs from {lowest:.4g} to {highest:.4g}, so it is not a capacity factor "
                f"(0 to 1). If it is in percent, add 'units: {{{name}: percent}}' to its table; "
                "if in MW, divide it by the installed capacity."
            )


def is_wind(name: str) -> bool:
    """Whether a series is wind speed or wind output, by its name."""
    return kind_by_name(name) == "wind"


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


def describe_span(dates: pd.DatetimeIndex) -> str:
    return f"{dates.min():%Y-%m-%d} to {dates.max():%Y-%m-%d}" if len(dates) else "no whole day"
