"""The recipe's `climates` section."""

import calendar
import os
from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

from climrisk.errors import listing, suggest
from climrisk.io.esm_catalogs import search_esm_catalog
from climrisk.study.recipe.base import Files, Section, Years, as_recipe_mistake, resolve_files
from climrisk.study.recipe.tables import TableSource, Texts
from climrisk.study.recipe.weather import PopulationSource, RegionSource
from climrisk.weather.change_factors import LARGEST_CHANGE

_SHARED_KEYS = ("future", "global_mean")
_WINDOW_YEARS = 20
_PREINDUSTRIAL = Years.model_validate({"from": 1850, "to": 1900})
_ONE_SOURCE = "give either 'grid', for one model, or 'models', or a 'catalog'."
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS_NAMED = {
    **{
        spelling: [number]
        for number, name in enumerate(_MONTH_NAMES.split(), 1)
        for spelling in (name, name[:3], str(number), f"{number:02}")
    },
    "djf": [12, 1, 2],
    "mam": [3, 4, 5],
    "jja": [6, 7, 8],
    "son": [9, 10, 11],
}


def _twelve_values(given: Any) -> Any:
    if isinstance(given, dict):
        return _from_months(given)
    if isinstance(given, bool):
        raise ValueError("expected a number, or one for each month.")
    if not isinstance(given, list | tuple):
        return [given] * 12
    if len(given) != 12:
        raise ValueError(
            f"a list here has a value for each of the 12 months, and this has {len(given)}. "
            "To try each value in turn, put the key under 'sweep'."
        )
    return given


def as_months(given: Any) -> Any:
    """One number for the year, as a mapping to which single months can be added."""
    return {"other": given} if isinstance(given, int | float) else given


def _from_months(given: dict[Any, Any]) -> list[Any]:
    named = {str(key).casefold(): value for key, value in given.items()}
    values: dict[int, Any] = {}
    for key in [key for key in named if key != "other"]:
        if key not in _MONTHS_NAMED:
            raise ValueError(f"'{key}' is not a month. {suggest(key, _MONTHS_NAMED)}")
        if values.keys() & _MONTHS_NAMED[key]:
            raise ValueError(f"'{key}' names a month that has a value already. Keep one.")
        values |= dict.fromkeys(_MONTHS_NAMED[key], named[key])
    absent = [calendar.month_abbr[month] for month in range(1, 13) if month not in values]
    if absent and "other" not in named:
        raise ValueError(f"there is no value for {listing(absent, most=12)}. Add each, or 'other'.")
    return [values.get(month, named.get("other")) for month in range(1, 13)]


def _is_a_change(values: list[float]) -> list[float]:
    if abs(largest := max(values, key=abs)) > LARGEST_CHANGE:
        raise ValueError(
            f"{largest:g} looks like an absolute temperature. Give the degrees to add, such as 2."
        )
    return values


def _is_a_scale(values: list[float]) -> list[float]:
    for value in values:
        if not 0.25 <= value <= 2:
            raise ValueError(
                f"{value:g} cannot multiply wind speeds. Give 0.25 to 2: 0.95 is 5% less wind."
            )
    return values


ByMonth = Annotated[
    list[float],
    BeforeValidator(_twelve_values, json_schema_input_type=float | list[float] | dict[str, float]),
]


class GlobalMeanSource(TableSource):
    """A model's global mean temperature by year or month: one column, or one for each member."""

    preindustrial: Years = _PREINDUSTRIAL
    """The years that warming is measured from."""
    is_warming: bool = False
    """The table holds warming above the pre-industrial climate already."""


class ModelSection(Section):
    """One climate model's files. A bare path stands for {grid: path}."""

    grid: Files
    future: Years | None = None
    """This model's own window, such as its published years at a warming level."""
    global_mean: GlobalMeanSource | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_bare_paths(cls, given: Any) -> Any:
        return {"grid": given} if isinstance(given, str | os.PathLike | list | tuple) else given


class ProjectionSection(Section):
    """Climate model output, and how it changes the weather."""

    grid: Files | None = None
    """One model's files, with any number of members."""
    models: dict[str, ModelSection] = {}
    """Several models, by name."""
    catalog: str | None = None
    """An intake-esm catalog's JSON file. Each run that `search` finds becomes one of `models`."""
    search: dict[str, Texts] = {}
    """The values to keep in each of the catalog's columns, such as {experiment_id: ssp245}."""
    method: Literal["mean", "quantile", "sequence"] = "mean"
    """Change the observed weather by monthly means or by quantile, or use the model's own."""
    hours: Literal["analogues", "ranks"] = "analogues"
    """How a sequence of days gets its hours: from similar observed days, or by each day's rank."""
    baseline: Years | None = None
    """The calendar years in which the model stands for the observed climate."""
    future: Years | None = None
    """The calendar years to assess."""
    warming_level: float | None = Field(None, gt=0, le=10)
    """In place of `future`: global warming above the pre-industrial climate, in degC."""
    window_years: int = Field(_WINDOW_YEARS, ge=1, le=100)
    """The length of the window at a warming level."""
    global_mean: GlobalMeanSource | None = None
    anomaly: bool = False
    """The files hold anomalies. With no `baseline`, they are the change."""
    population: PopulationSource | None = None
    """In place of the weather's own weights, which a table does not have."""
    region: RegionSource | None = None

    @property
    def sources(self) -> dict[str, ModelSection]:
        """Each model with the shared keys filled in. A lone `grid` has the name ""."""
        models = self.models or {"": ModelSection.model_construct(grid=self.grid or [])}
        return {
            name: model.model_copy(
                update={key: getattr(model, key) or getattr(self, key) for key in _SHARED_KEYS}
            )
            for name, model in models.items()
        }

    @property
    def shortest_window(self) -> int:
        """In years."""
        futures = [each.future for each in self.sources.values()]
        lengths = [len(each.values()) if each else self.window_years for each in futures]
        return min(lengths + ([len(self.baseline.values())] if self.baseline else []))

    @model_validator(mode="before")
    @classmethod
    def _from_catalog(cls, given: Any, info: ValidationInfo) -> Any:
        """The runs take the search's place, so that results record which files were found."""
        if not (isinstance(given, dict) and given.get("catalog")):
            return given
        keys = dict(given)
        catalog, search = keys.pop("catalog"), keys.pop("search", None) or {}
        if keys.get("grid") or keys.get("models"):
            raise ValueError(_ONE_SOURCE)
        if not (isinstance(catalog, str | os.PathLike) and isinstance(search, dict)):
            raise ValueError("'catalog' is one path, and 'search' has a key for each column.")
        with as_recipe_mistake():
            return keys | {"models": search_esm_catalog(resolve_files(catalog, info)[0], search)}

    @model_validator(mode="after")
    def _has_files_and_windows(self) -> Self:
        if bool(self.grid) == bool(self.models):
            raise ValueError(_ONE_SOURCE)
        if self.search:
            raise ValueError("'search' looks in a 'catalog'. Add that, or drop the search.")
        if not self.baseline and not (self.anomaly and self.method == "mean"):
            raise ValueError(
                "a change is measured from a 'baseline'. Add it. Only the mean of anomalies "
                "('anomaly: true') needs none."
            )
        if self.future and self.warming_level:
            raise ValueError("'future' and 'warming_level' both choose the years. Keep one.")
        for name, model in self.sources.items():
            if model.global_mean and not self.warming_level:
                raise ValueError("'global_mean' finds the years of a 'warming_level'. Add that.")
            if not model.future and not model.global_mean:
                raise ValueError(
                    f"nothing gives the years to assess{name and f' in {name}'}. Add 'future', or "
                    "a 'warming_level' with the model's 'global_mean' temperature."
                )
        return self

    def idle_keys(self) -> Iterator[str]:
        sources = self.sources.values()
        by_level = [model.global_mean for model in sources if not model.future]
        if self.hours != "analogues" and self.method != "sequence":
            yield "'hours' goes with 'method: sequence'"
        if self.future and self.models and all(each.future for each in self.models.values()):
            yield "'future' gives way to each model's own"
        if self.warming_level and not by_level:
            yield "'warming_level' gives way to each model's own 'future'"
        if self.window_years != _WINDOW_YEARS and not by_level:
            yield "'window_years' goes with a 'warming_level' that is found from a 'global_mean'"
        for table in [self.global_mean, *(each.global_mean for each in self.models.values())]:
            if table and table not in by_level:
                yield "'global_mean' gives way to the model's own 'future' or 'global_mean'"
            elif table and table.is_warming and table.preindustrial != _PREINDUSTRIAL:
                yield "'preindustrial' is subtracted already, as 'is_warming' says"


class ClimateSection(Section):
    """The weather as observed, or changed. Changes of several kinds add up."""

    temperature_change: Annotated[ByMonth, AfterValidator(_is_a_change)] | None = None
    """Degrees added: one number, twelve, or a mapping such as {djf: 2.5, other: 2}."""
    wind_speed_scale: Annotated[ByMonth, AfterValidator(_is_a_scale)] | None = None
    """What wind speeds are multiplied by, before the power curve. It may be by month too."""
    detrend_to: int | None = Field(None, ge=1700, le=2250)
    """Move the record to this year's climate, by removing the trend in its temperature."""
    trend_degree: int = Field(1, ge=1, le=3)
    """The degree of the trend's polynomial."""
    projection: ProjectionSection | None = None
    hold: Texts = []
    """Series that stay as observed. "wind" and "temperature" stand for all of their kind."""
    temperatures: Texts = []
    """Columns that are temperatures, though neither their names nor their units say so."""

    @property
    def is_sequence(self) -> bool:
        return self.projection is not None and self.projection.method == "sequence"

    @property
    def has_change_factors(self) -> bool:
        return self.projection is not None and not self.is_sequence

    @property
    def scales_wind(self) -> bool:
        return any(scale != 1 for scale in self.wind_speed_scale or ())

    @property
    def changes_temperature(self) -> bool:
        is_projected = self.projection and "temperature" not in self.hold
        return bool(any(self.temperature_change or ()) or self.detrend_to or is_projected)

    @property
    def is_observed(self) -> bool:
        return not (self.changes_temperature or self.scales_wind or self.projection)

    @model_validator(mode="after")
    def _keys_go_together(self) -> Self:
        if self.trend_degree > 1 and not self.detrend_to:
            raise ValueError("'trend_degree' goes with 'detrend_to'. Add that year.")
        if self.is_sequence and (self.temperature_change or self.scales_wind or self.detrend_to):
            raise ValueError(
                "a projection's sequence replaces the observed weather, so it takes no other "
                "change. Make that a climate of its own."
            )
        if "temperature" in self.hold and self.changes_temperature:
            raise ValueError("temperature is both changed and held. Drop one of the two.")
        if "wind" in self.hold and self.scales_wind:
            raise ValueError("wind is both scaled and held. Drop one of the two.")
        return self
