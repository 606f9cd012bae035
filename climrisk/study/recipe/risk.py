"""The recipe's `risk` section."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PositiveFloat, model_validator

from climrisk.risk import Simulation
from climrisk.risk.cube import Method
from climrisk.risk.engines.simulation import WIND_HAS_NO_SEQUENCE
from climrisk.risk.resource_value import DURATIONS_H
from climrisk.study.recipe.base import Section, Span, Years, listed
from climrisk.study.recipe.demand_studies import Switch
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
ResidualKind = Literal["empirical", "stochastic", "moving"]
Metric = Literal["lole_days", "lole_hours", "eeu_mwh", "eeu_ppm"]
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
Level = PositiveFloat | dict[str, PositiveFloat] | None


class _Levels(Section):
    lole_days: Level = None
    """Expected days with a shortfall: one number, or one for each area named."""
    lole_hours: Level = None
    """Expected hours with a shortfall."""
    eeu_mwh: Level = None
    """Expected energy unserved."""
    eeu_ppm: Level = None
    """The same, in parts per million of demand."""

    @property
    def levels(self) -> dict[str, Any]:
        return self.model_dump(include=set(_Levels.model_fields), exclude_none=True)


class StandardSection(_Levels):
    """A reliability standard: the most risk allowed, per season."""

    @model_validator(mode="after")
    def _has_one(self) -> Self:
        is_by_area = all(isinstance(each, dict) for each in self.levels.values())
        if not self.levels or (len(self.levels) > 1 and not is_by_area):
            raise ValueError("give one of 'lole_days', 'lole_hours', 'eeu_mwh' and 'eeu_ppm'.")
        return self


class TargetSection(StandardSection):
    """A level of risk, per season."""

    connected: bool | None = None
    """Whether areas meet their targets together, with their links (the default), or each alone."""


class CapacityValueSection(Section):
    """Equivalent firm capacity and effective load-carrying capability. Links are valued too."""

    series: Groups | None = None
    """Renewable series, stores, demand response or added units to value; an inner list is valued
    as one. The default is each that the engine counts."""
    metrics: Metrics | None = None
    """The risk that is held equal. The default is `lole_hours`, or with daily data `lole_days`."""


class DeratingSection(_Levels):
    """What a small new store is worth. The default standard is that of `capacity_to_secure`, or
    else the target of `calibrate`."""

    durations_h: Annotated[
        list[Annotated[float, Field(gt=0, le=1000)]],
        BeforeValidator(listed),
        Field(min_length=1, max_length=100),
    ] = list(DURATIONS_H)
    """The hours for which each store can give its full power."""
    power_mw: PositiveFloat | None = None
    """The default is a 600th of peak demand."""
    efficiency: float = Field(1.0, gt=0, le=1)
    """Of the round trip."""


class SequentialSection(Section):
    """A simulation of each season, hour by hour."""

    samples: int = Field(10_000, ge=2, le=10_000_000)
    """How many times each season is simulated."""
    seed: int = Field(0, ge=0)
    mttr_h: float | None = Field(None, ge=1)
    """The mean repair time of units for which the fleet gives no mean time."""

    def build(self) -> Simulation:
        return Simulation(**self.model_dump())


class WindModelSection(Section):
    """What wind each hour is assessed against. A bare word stands for {kind: word}."""

    kind: Literal["hindcast", "independent", "conditional"] = "hindcast"
    """The wind that blew; any hour's of the seasons fitted; or a distribution given TE and time."""
    series: Texts | None = None
    """The capacity factors to model. The default is those named for wind, such as "offshore"."""
    fit_years: Years | None = None
    """The seasons fitted. By default the conditional model takes all that the weather covers,
    and the independent one pools those assessed."""
    harmonics: int = Field(5, ge=0, le=12)
    """Annual Fourier pairs in the conditional model."""
    clip: float = Field(0.001, gt=0, lt=0.1)
    """How far capacity factors are kept from 0 and 1 before the logit."""
    te_degree: int = Field(1, ge=1, le=3)
    """The degree of its polynomial in TE. Above 1, the response may bend in the cold."""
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
    interval: Method = "studentized"
    """Bootstrap-t over seasons, a sieve for demand and a jackknife for wind; or the papers'
    percentiles of blocks, which are too narrow."""
    wind_block_hours: int = Field(168, ge=1)
    """The length of the blocks of `wind_fit`. Its jackknife deletes up to three at a time."""
    demand_block_days: int = Field(5, ge=1)
    """The length of the blocks of `demand_fit`, under `interval: percentile`."""


class ReturnPeriodsSection(Section):
    """How rare each season's highest net demand was."""

    spell_days: Annotated[
        list[Annotated[int, Field(ge=1, le=60)]],
        BeforeValidator(listed, json_schema_input_type=int | list[int]),
        Field(min_length=1),
    ] = [1, 3, 7]
    """The lengths of the spells whose mean is taken. One day gives the season's peak."""
    periods: (
        Annotated[
            list[Annotated[float, Field(gt=1)]],
            BeforeValidator(listed, json_schema_input_type=float | list[float]),
            Field(min_length=1, max_length=100),
        ]
        | None
    ) = None
    """Return periods to give levels for, in seasons. The default is those of 2, 5, 10, 20, 50 and
    100 that the record can tell."""


class RiskSection(Section):
    """How risk is assessed."""

    engine: Literal["exact", "simulation"] | None = None
    """What makes the cube and the capacity figures. The default is `exact`, unless the system has
    areas or resources that only the simulation counts."""
    sharing: Literal["veto", "share"] = "veto"
    """How linked areas split a shortfall: none loses more than its own deficit, or by demand."""
    daily_risk: Literal["worst_hour", "peak_hour"] = "worst_hour"
    """What `lole_days` counts where hours are known. The papers take the peak hour."""
    residuals: Annotated[
        list[ResidualKind],
        BeforeValidator(listed, json_schema_input_type=ResidualKind | list[ResidualKind]),
        Field(min_length=1),
    ] = ["empirical"]
    """Each date's own residual, a normal one with the fit's standard error, or the residual of
    the date whose weather is taken."""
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
    """Find what renewables, stores and links are worth in firm MW. {} values each one."""
    derating_factors: Annotated[DeratingSection | None, Switch] = None
    """Find what a small new store of each duration is worth."""
    return_periods: Annotated[ReturnPeriodsSection | None, Switch] = None
    """Find how rare each season's peak net demand and worst spells were."""
    normalised_eeu: bool | None = None
    """Also give `eeu_ppm`. The default is to give it where a standard or a target uses it."""
    allow_large_cube: bool = False
    """Start even a cube that is too large to finish on one machine."""
    sequential: SequentialSection | None = None
    """The simulation's options. With the exact engine, it is run too, for storage and events."""

    @property
    def simulation(self) -> Simulation:
        return (self.sequential or SequentialSection()).build()

    @property
    def is_normalised(self) -> bool:
        aims = (self.calibrate, self.capacity_to_secure, self.derating_factors)
        is_aimed_at = any(each and each.eeu_ppm for each in aims)
        return is_aimed_at if self.normalised_eeu is None else self.normalised_eeu

    @property
    def derating_standard(self) -> dict[str, Any]:
        aims = (self.derating_factors, self.capacity_to_secure, self.calibrate)
        return next((each.levels for each in aims if each and each.levels), {})

    @model_validator(mode="after")
    def _derating_has_a_standard(self) -> Self:
        if self.derating_factors and not self.derating_standard:
            raise ValueError(
                "'derating_factors' are taken at a standard. Give it 'lole_hours: 3', say."
            )
        return self

    @model_validator(mode="after")
    def _simulation_has_wind_in_order(self) -> Self:
        if (self.sequential or self.engine == "simulation") and self.wind_model.kind != "hindcast":
            raise ValueError(
                f"the simulation needs the wind that blew. The {self.wind_model.kind} model "
                f"{WIND_HAS_NO_SEQUENCE}. Drop 'wind_model', or simulate in a recipe of its own."
            )
        return self
