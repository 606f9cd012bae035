"""The recipe's `climates` section."""

import calendar
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator

from climrisk.errors import listing, suggest
from climrisk.study.recipe.base import Section
from climrisk.study.recipe.tables import Texts

LARGEST_CHANGE = 20.0
"""In degC. More than this is an absolute temperature, not a change."""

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


class ClimateSection(Section):
    """The weather as observed, or changed."""

    temperature_change: Annotated[ByMonth, AfterValidator(_is_a_change)] | None = None
    """Degrees added: one number, twelve, or a mapping such as {djf: 2.5, other: 2}."""
    temperatures: Texts = []
    """Columns that are temperatures, though neither their names nor their units say so."""

    @property
    def changes_temperature(self) -> bool:
        return any(self.temperature_change or ())

    @property
    def is_observed(self) -> bool:
        return not self.changes_temperature
