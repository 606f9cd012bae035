"""The recipe's keys for capacity to secure, capacity value, storage and its simulation."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, PositiveFloat, model_validator

from climrisk.risk import Store
from climrisk.study.recipe.base import BuiltSection, Section, listed
from climrisk.study.recipe.tables import Texts

Metric = Literal["lole_days", "lole_hours", "eeu_mwh"]
Metrics = Annotated[
    list[Metric],
    BeforeValidator(listed, json_schema_input_type=Metric | list[Metric]),
    Field(min_length=1),
]
Groups = Annotated[
    list[Annotated[Texts, Field(min_length=1)]],
    BeforeValidator(listed, json_schema_input_type=str | list[str | list[str]]),
    Field(min_length=1),
]


class StandardSection(Section):
    """A reliability standard: the most risk allowed, per season."""

    lole_days: PositiveFloat | None = None
    """Expected days with a shortfall."""
    lole_hours: PositiveFloat | None = None
    """Expected hours with a shortfall."""
    eeu_mwh: PositiveFloat | None = None
    """Expected energy unserved."""

    @model_validator(mode="after")
    def _has_one(self) -> Self:
        if len(self.model_dump(exclude_none=True)) != 1:
            raise ValueError("give one of 'lole_days', 'lole_hours' and 'eeu_mwh'.")
        return self


class CapacityValueSection(Section):
    """Equivalent firm capacity and effective load-carrying capability."""

    series: Groups | None = None
    """The series to value; an inner list is valued as one. The default is each with capacity."""
    metrics: Metrics | None = None
    """The risk that is held equal. The default is `lole_hours`, or with daily data `lole_days`."""


class StoreSection(BuiltSection):
    """A battery, a pumped hydro station or the like."""

    power_mw: float
    """The most that it gives to the grid, or takes from it."""
    energy_mwh: float
    """What it can deliver from full."""
    efficiency: float = 1.0
    """Of the round trip, as a fraction."""

    def build(self) -> Store:
        return Store(**self.model_dump())


class SequentialSection(Section):
    """A simulation of each season, hour by hour."""

    samples: int = Field(10_000, ge=2, le=10_000_000)
    """How many times each season is simulated."""
    seed: int = Field(0, ge=0)
    mttr_h: float | None = Field(None, ge=1)
    """The mean repair time of units for which the fleet gives no mean time."""
