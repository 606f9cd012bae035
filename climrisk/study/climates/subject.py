"""The weather that climates change, and whether the study would feel each change.

A climate that is felt in part, or not at all, would pass for a finding.
"""

import re
from collections.abc import Collection
from functools import cached_property

import xarray as xr

from climrisk.calendar import Calendar
from climrisk.errors import ClimriskError, suggest, warn
from climrisk.models.formula import formula_variables
from climrisk.risk.series import is_hourly, on_dates
from climrisk.study.recipe.base import listed
from climrisk.study.recipe.climates import ClimateSection
from climrisk.study.recipe.indices import EffectiveTemperature
from climrisk.study.recipe.root import Recipe
from climrisk.study.variables import CALENDAR_VARIABLES
from climrisk.weather.climates import weather_series
from climrisk.weather.samples import by_date
from climrisk.weather.stamps import joined, resolution_of
from climrisk.weather.warming import DEGREE_DAYS, UNCHANGED, kind_of, temperatures_in

_SOUNDS_LIKE_TEMPERATURE = re.compile(r"temp|degree|[hc]dd|(^|_)t[eow]?(\d|_|$)", re.IGNORECASE)
_SOUNDS_LIKE_NO_WIND = re.compile(r"solar|pv|hydro|tid(e|al)", re.IGNORECASE)


class Subject:
    """A study's reduced series, with the demand table's weather `columns` beside them."""

    def __init__(
        self,
        recipe: Recipe,
        calendar: Calendar,
        demand: xr.Dataset,
        reduced: xr.Dataset,
        *,
        indices: Collection[str],
    ) -> None:
        self.recipe, self.calendar = recipe, calendar
        also = {name for each in recipe.climates.values() for name in each.temperatures}
        known = [*weather_series(reduced), *map(str, demand)]
        for name in also - set(known):
            raise ClimriskError(
                f"'temperatures' under 'climates' names '{name}', which is no column of the "
                f"weather or the demand. {suggest(name, known)}"
            )
        columns = {
            name: _as_read(demand[name], recipe, calendar)
            for name in [*temperatures_in(demand, also), "wind_speed", *DEGREE_DAYS]
            if name in demand and name not in indices
        }
        if any(map(is_hourly, columns.values())):
            reduced = _leaving_time_to_hours(reduced)
        variables = {str(name): each for name, each in reduced.items()} | columns
        self.weather, self.columns = joined(variables).assign_attrs(reduced.attrs), list(columns)
        self.series = weather_series(self.weather)
        if not self.series:
            self.refuse(
                "'climates' change the weather, and there is none.",
                "Add 'weather', or name the demand table's temperature in a climate's "
                "'temperatures'.",
            )
        self.temperatures = temperatures_in(self.weather, also)
        self.needed = _ingredients(recipe, [*map(str, reduced), *map(str, demand)])
        # The grids are read once for each distinct change.
        self.reread: list[tuple[xr.Dataset, xr.Dataset]] = []

    def kind_of(self, name: str) -> str:
        if name in (self.recipe.risk.wind_model.series or ()):
            return "wind"
        return kind_of(self.weather, name, self.temperatures)

    def free(self, section: ClimateSection) -> list[str]:
        """The series that a climate does not hold, and the demand's columns of wind output."""
        columns = sorted(self.needed - {*self.series})
        names = [*self.series, *(name for name in columns if self.kind_of(name) == "wind")]
        known = [*self.series, *columns, "temperature", "wind", "solar", "solar_radiation"]
        for name in set(section.hold) - set(known):
            raise ClimriskError(
                f"'hold' names '{name}', which is not a series of the weather. "
                f"{suggest(name, known)}"
            )
        return [name for name in names if not {name, self.kind_of(name)} & set(section.hold)]

    @cached_property
    def months_assessed(self) -> set[int]:
        """The calendar months of the season in which there is weather."""
        days = by_date(self.weather[(self.temperatures or self.series)[0]])
        dates = days.dropna("date", how="all").indexes["date"]
        return set(dates.month) & set(self.calendar.season.dates(2003).month)

    def follows(self, name: str) -> list[str]:
        """The changes under which a capacity factor is made afresh from its grid."""
        return self.weather[name].attrs.get("follows", "").split() if name in self.weather else []

    def warn_of_idle_keys(self, label: str, section: ClimateSection) -> None:
        projection = section.projection
        causes = list(projection.idle_keys()) if projection else []
        if projection and projection.method == "quantile" and "temperature" in section.hold:
            causes.append("'method: quantile' is for temperature, which is held")
        kinds = {name: self.kind_of(name) for name in (*self.series, *self.needed)}
        if "solar" in kinds.values():
            kinds["solar_radiation"] = "solar_radiation"
        left_alone = set() if section.is_sequence else {"nothing"}
        # In a sweep, a change of nothing is stated too.
        warms = section.temperature_change or section.detrend_to
        if not projection:
            left_alone |= {"solar_radiation", "precipitation"}
            left_alone |= set() if warms else {"temperature", "solar"}
            left_alone |= set() if section.wind_speed_scale else {"wind"}
        for name in section.hold:
            held = {kind for each, kind in kinds.items() if name in (each, kind)}
            if held <= left_alone or not (projection or warms or section.wind_speed_scale):
                causes.append(f"'hold: {name}' keeps nothing that this climate would change")
        if section.temperatures and not any(
            each.changes_temperature for each in self.recipe.climates.values()
        ):
            causes.append("'temperatures' says what to warm, and no climate changes temperature")
        for cause in dict.fromkeys(causes):
            warn(f"In climate '{label}', a key has no effect: {cause}. Drop it.")

    def check_response(self, section: ClimateSection) -> None:
        recipe, free = self.recipe, self.free(section)
        model = recipe.demand.model if recipe.demand else None
        if not (recipe.is_assessed or model) or section.is_observed:
            return
        felt = {self.kind_of(name) for name in self.needed if name in free}
        feels_wind = "wind" in felt and bool(section.scales_wind or section.projection)
        feels_solar = any("temperature_change" in self.follows(x) for x in self.needed & {*free})
        if section.changes_temperature and "temperature" not in felt:
            cause, cure = "with no 'demand.model', demand is assessed as given", "Add a model"
            if model:
                cause = f"no term of '{model.formula}' follows temperature"
                cure = "Add one, or name the columns that are temperatures in 'temperatures'"
            felt_by = ["winds"] * feels_wind + ["solar output"] * feels_solar
            if felt_by:
                warn(
                    f"The climates change the risk only through {' and '.join(felt_by)}, and not "
                    f"through demand: {cause}."
                )
            else:
                self.refuse(
                    f"A change of temperature cannot change demand or risk: {cause}.",
                    f"{cure}, or drop the climate.",
                )
        elif section.changes_temperature:
            for name in sorted(self.needed - {*section.hold, *self.temperatures}):
                if self.kind_of(name) == name and _SOUNDS_LIKE_TEMPERATURE.search(name):
                    warn(
                        f"'{name}' stays as observed in every climate. If it is a temperature, "
                        "name it in the climate's 'temperatures'."
                    )
        if section.scales_wind and not feels_wind:
            cause = "neither the demand model nor any scenario uses a series named for wind"
            if section.changes_temperature:
                warn(f"The climates' winds do not change the risk: {cause}.")
            else:
                self.refuse(
                    f"A change of wind cannot change the risk: {cause}.",
                    "Give a scenario 'renewables_mw', or drop the climate.",
                )
        if section.scales_wind:
            self._warn_of_unscaled_output(section)

    def refuse(self, cause: str, cure: str) -> None:
        """Stop at a change that cannot be felt. One area of several need not feel it."""
        if not self.recipe.area:
            raise ClimriskError(f"{cause}\n{cure}")
        warn(cause)

    def _warn_of_unscaled_output(self, section: ClimateSection) -> None:
        scenarios = self.recipe.scenarios.values()
        for name in sorted({name for each in scenarios for name in each.renewables_mw}):
            is_unknown = self.kind_of(name) != "wind" and not _SOUNDS_LIKE_NO_WIND.search(name)
            if is_unknown and name not in section.hold:
                warn(
                    f"The capacity factor '{name}' stays as observed while wind speeds change. "
                    "If it is wind power, that needs a grid with 'wind_farms'. If not, add "
                    f"'hold: [{name}]'."
                )


def _as_read(column: xr.DataArray, recipe: Recipe, calendar: Calendar) -> xr.DataArray:
    """A column of the demand table: by the hour if the study reads it so, or else by the day."""
    model = recipe.demand.model if recipe.demand else None
    is_read_by_hour = (model and model.by_hour) or column.name in recipe.series_read()
    return column if is_read_by_hour and is_hourly(column) else on_dates(column, calendar)


def _leaving_time_to_hours(weather: xr.Dataset) -> xr.Dataset:
    """With daily or monthly series on `date` or `month`, as they are beside any hourly ones."""
    if "time" not in weather.dims or (step := resolution_of(weather["time"])) == "hourly":
        return weather
    days = weather.indexes["time"].normalize()
    return weather.assign_coords(time=days).rename(time="date" if step == "daily" else "month")


def _ingredients(recipe: Recipe, ready_made: Collection[str]) -> set[str]:
    """The ready-made series that the study reads, or derives the indices that it reads from."""
    names = recipe.series_read()
    if recipe.demand and recipe.demand.model:
        names |= formula_variables(recipe.demand.model.formula)
    definitions = recipe.indices.definitions
    found, waiting, seen = set(), list(names - CALENDAR_VARIABLES), set()
    while waiting:
        if (name := waiting.pop()) in seen:
            continue
        seen.add(name)
        if name in ready_made:
            found.add(name)
        elif isinstance(index := definitions.get(name), EffectiveTemperature):
            waiting.append(index.of or ("temperature" if index.window_hours else "to"))
        elif name == "temperature":
            waiting += ["temperature_min", "temperature_max"]
        elif name not in UNCHANGED:
            waiting += listed(getattr(index, "of", []))
    return found
