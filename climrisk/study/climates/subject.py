"""The weather that climates change: what kind each series is, and which the study needs."""

from collections.abc import Iterable
from dataclasses import dataclass

import xarray as xr

from climrisk.errors import ClimriskError, suggest
from climrisk.models.formula import formula_variables
from climrisk.risk.series import on_dates
from climrisk.study.climates.stacking import weather_series
from climrisk.study.indices.lookup import joined
from climrisk.study.recipe.base import listed
from climrisk.study.recipe.climates import ClimateSection
from climrisk.study.recipe.indices import EffectiveTemperature
from climrisk.study.state import Study
from climrisk.study.variables import CALENDAR_VARIABLES, is_wind
from climrisk.weather.samples import by_date
from climrisk.weather.warming import HUMIDITIES, degrees_per_celsius, temperatures_in

# These follow temperature, but not degree for degree.
DEGREE_DAYS = tuple(
    f"{period}{name}_days"
    for period in ("", "monthly_")
    for name in ("heating_degree", "cooling_degree", "enthalpy_latent")
)
AMOUNTS = ("precipitation", "solar_radiation")

_UNCHANGED = (
    "pressure",
    "relative_humidity",
    "monthly_relative_humidity",
    "temperature_difference",
    "daylight_hours",
    "te_settled",
)


@dataclass(frozen=True)
class Subject:
    """A study's reduced series, with the demand table's weather `columns` beside them."""

    study: Study
    weather: xr.Dataset
    columns: list[str]
    temperatures: list[str]
    needed: set[str]
    """The series, here or in the demand table, that the study's models and scenarios read."""

    @classmethod
    def of(cls, study: Study) -> "Subject":
        also = {name for each in study.recipe.climates.values() for name in each.temperatures}
        known = [*weather_series(study.reduced), *map(str, study.demand)]
        for name in also - set(known):
            raise ClimriskError(
                f"'temperatures' under 'climates' names '{name}', which is no column of the "
                f"weather or the demand. {suggest(name, known)}"
            )
        columns = {
            name: on_dates(study.demand[name], study.calendar)
            for name in [*temperatures_in(study.demand, also), "wind_speed", *DEGREE_DAYS]
            if name in study.demand and name not in study.observed
        }
        reduced = {str(name): each for name, each in study.reduced.items()}
        weather = joined(reduced | columns).assign_attrs(study.reduced.attrs)
        needed = _ingredients(study, _variables_read(study))
        return cls(study, weather, list(columns), temperatures_in(weather, also), needed)

    @property
    def series(self) -> list[str]:
        return weather_series(self.weather)

    def kind_of(self, name: str) -> str:
        """What must change for this series to: "temperature", "wind", "nothing" or itself."""
        if name in (*self.temperatures, *HUMIDITIES, *DEGREE_DAYS):
            return "temperature"
        if name in _UNCHANGED:
            return "nothing"
        modelled = self.study.recipe.risk.wind_model.series or []
        return "wind" if is_wind(name) or name in modelled else name

    def free(self, section: ClimateSection) -> list[str]:
        """The series that a climate does not hold, and the demand's columns of wind output."""
        columns = sorted(self.needed - {*self.series})
        names = [*self.series, *(name for name in columns if self.kind_of(name) == "wind")]
        known = [*self.series, *columns, "temperature", "wind"]
        for name in set(section.hold) - set(known):
            raise ClimriskError(
                f"'hold' names '{name}', which is not a series of the weather. "
                f"{suggest(name, known)}"
            )
        return [name for name in names if not {name, self.kind_of(name)} & set(section.hold)]

    def temperature(self) -> xr.DataArray:
        """The series that best stands for the air's temperature, with steps of 1 degC."""
        if not self.temperatures:
            raise ClimriskError(
                "The weather has no temperature to change. Add one under 'weather', or name the "
                "columns that hold one in 'temperatures'."
            )
        series = self.weather[self.temperatures[0]]
        return series / degrees_per_celsius(series)

    def months_assessed(self) -> set[int]:
        """The calendar months of the season in which there is weather."""
        days = by_date(self.weather[(self.temperatures or self.series)[0]])
        dates = days.dropna("date", how="all").indexes["date"]
        return set(dates.month) & set(self.study.calendar.season.dates(2003).month)


def _variables_read(study: Study) -> set[str]:
    recipe = study.recipe
    names = {name for each in recipe.scenarios.values() for name in each.renewables_mw}
    if recipe.demand and recipe.demand.model:
        names |= formula_variables(recipe.demand.model.formula)
    return names - CALENDAR_VARIABLES


def _ingredients(study: Study, names: Iterable[str]) -> set[str]:
    """The ready-made series that these indices are derived from."""
    definitions = study.recipe.indices.definitions
    found, waiting, seen = set(), list(names), set()
    while waiting:
        if (name := waiting.pop()) in seen:
            continue
        seen.add(name)
        if name in study.reduced or name in study.demand:
            found.add(name)
        elif isinstance(index := definitions.get(name), EffectiveTemperature):
            waiting.append(index.of or ("temperature" if index.window_hours else "to"))
        elif name == "temperature":
            waiting += ["temperature_min", "temperature_max"]
        elif name not in _UNCHANGED:
            waiting += listed(getattr(index, "of", []))
    return found
