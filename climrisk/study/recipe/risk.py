"""The recipe's `scenarios` and `risk` sections."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from climrisk.risk import Scenario
from climrisk.risk.sequential import WIND_HAS_NO_SEQUENCE
from climrisk.study.recipe.base import BuiltSection, Section, Span, Years, listed
from climrisk.study.recipe.planning import (
    CapacityValueSection,
    SequentialSection,
    StandardSection,
    StoreSection,
)
from climrisk.study.recipe.tables import Texts

_LONGEST_SHIFT = 366


def _spelled_out(given: Any) -> Any:
    if not isinstance(given, dict):
        return listed(given)
    span = Span.model_validate(given)
    if max(-span.first, span.last) > _LONGEST_SHIFT:
        raise ValueError(f"a shift is at most {_LONGEST_SHIFT} days.")
    return list(span.values())


Shifts = Annotated[
    list[Annotated[int, Field(ge=-_LONGEST_SHIFT, le=_LONGEST_SHIFT)]],
    BeforeValidator(_spelled_out, json_schema_input_type=Span | list[int] | int),
]
Source = Literal["wind_fit", "demand_fit", "seasons"]
ResidualKind = Literal["empirical", "stochastic"]


class ScenarioSection(BuiltSection):
    """A power system to assess."""

    renewables_mw: dict[str, NonNegativeFloat] = {}
    """Installed capacity, by the name of a capacity-factor series."""
    firm_mw: float = 0.0
    """Capacity that never fails, added to the fleet."""
    coefficients: dict[str, float] = {}
    """New slopes, in MW per unit of a variable of the formula."""
    pivot: dict[str, float] = {}
    """For each new slope, the value at which demand stays as fitted."""
    level_mw: float | None = None
    """Underlying demand above that of the latest season. New slopes then turn about zero."""
    residual_sd_mw: NonNegativeFloat | None = None
    """The stochastic residual's standard deviation, in place of the fit's."""
    storage: dict[str, StoreSection] = {}
    """Stores, by name. They need `risk.sequential`: the cube cannot count them."""

    def build(self) -> Scenario:
        storage = {name: store.build() for name, store in self.storage.items()}
        return Scenario(**self.model_dump(exclude={"storage"}), storage=storage)


class TargetSection(Section):
    """A level of risk, per season."""

    lole_days: PositiveFloat | None = None
    """Expected days with a shortfall."""
    lole_hours: PositiveFloat | None = None
    """Expected hours with a shortfall."""

    @model_validator(mode="after")
    def _has_one(self) -> Self:
        if (self.lole_days is None) == (self.lole_hours is None):
            raise ValueError("give one of 'lole_days' and 'lole_hours'.")
        return self


class WindModelSection(Section):
    """What wind each hour is assessed against. A bare word stands for {kind: word}."""

    kind: Literal["hindcast", "independent", "conditional"] = "hindcast"
    """The wind that blew; any hour's of the seasons fitted; or a distribution given TE and time."""
    series: Texts | None = None
    """The capacity factors to model. The default is those with "wind" or "shore" in their name."""
    fit_years: Years | None = None
    """The seasons fitted. By default the conditional model takes all that the weather covers,
    and the independent one pools those assessed."""
    harmonics: int = Field(5, ge=0, le=12)
    """Annual Fourier pairs in the conditional model."""
    clip: float = Field(0.001, gt=0, lt=0.1)
    """How far capacity factors are kept from 0 and 1 before the logit."""
    traces: int | None = Field(None, ge=2, le=100_000)
    """Also simulate this many wind traces from the conditional model, as a check."""
    seed: int = Field(0, ge=0)
    """The seed of those traces."""

    @model_validator(mode="before")
    @classmethod
    def _from_a_word(cls, given: Any) -> Any:
        return {"kind": given} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _traces_have_a_model(self) -> Self:
        if self.traces and self.kind != "conditional":
            raise ValueError("'traces' are simulated from the model of 'kind: conditional'.")
        return self


class BootstrapSection(Section):
    """Intervals for every figure, by resampling."""

    sources: Annotated[
        list[Source], BeforeValidator(listed, json_schema_input_type=Source | list[Source])
    ] = Field(min_length=1)
    """What is resampled: the wind model's residuals, the demand fit's days, or whole seasons."""
    replicates: int = Field(1000, ge=2, le=100_000)
    seed: int = Field(0, ge=0)
    wind_block_hours: int = Field(168, ge=1)
    """The length of the blocks of `wind_fit`."""
    demand_block_days: int = Field(5, ge=1)
    """The length of the blocks of `demand_fit`."""


class RiskSection(Section):
    """How risk is assessed."""

    residuals: Annotated[
        list[ResidualKind],
        BeforeValidator(listed, json_schema_input_type=ResidualKind | list[ResidualKind]),
        Field(min_length=1),
    ] = ["empirical"]
    """Each date's own residual, or a normal one with the fit's standard error."""
    weekday_shifts: Shifts = [0]
    """Shift k turns Monday into Monday + k."""
    weather_shift_days: Shifts = [0]
    """Shift τ gives each date the weather and wind power of τ days later."""
    profile: Literal["observed", "shifted_weekday"] = "observed"
    """Whether a day turned into another weekday keeps its hourly shape, or takes that weekday's."""
    load_uncertainty: float = Field(0.0, ge=0, lt=1 / 3)
    """The standard deviation of an error in all demand, as a fraction: 0.02 is 2%."""
    calibrate: TargetSection | None = None
    """Set each scenario's level so that its mean risk at zero shift is this."""
    wind_model: WindModelSection = WindModelSection()
    bootstrap: BootstrapSection | None = None
    capacity_to_secure: StandardSection | None = None
    """Find the firm MW that each scenario needs to meet this reliability standard."""
    capacity_value: CapacityValueSection | None = None
    """Find what renewable series are worth in firm MW. {} values each one."""
    sequential: SequentialSection | None = None
    """Also simulate the hours in order, for storage, events and the spread of outcomes."""

    @model_validator(mode="after")
    def _simulation_has_wind_in_order(self) -> Self:
        if self.sequential and self.wind_model.kind != "hindcast":
            raise ValueError(
                f"'sequential' needs the wind that blew. The {self.wind_model.kind} model "
                f"{WIND_HAS_NO_SEQUENCE}. Drop 'wind_model', or simulate in a recipe of its own."
            )
        return self
