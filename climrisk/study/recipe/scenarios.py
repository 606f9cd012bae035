"""The recipe's `scenarios`."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, NonNegativeFloat, NonNegativeInt, model_validator

from climrisk.risk import DemandResponse, Scenario, Store, Unit
from climrisk.study.recipe.base import BuiltSection, Section, listed

_MOST_UNITS = 10_000


class StoreSection(BuiltSection):
    """A battery, a pumped hydro station, a reservoir or the like."""

    power_mw: float
    """The most that it gives to the grid."""
    energy_mwh: float
    """What it can deliver from full."""
    efficiency: float = 1.0
    """Of the round trip, as a fraction."""
    charge_mw: float | None = None
    """The most that it takes from the grid: 0 with no pumps. The default is `power_mw`."""
    initial_share: float | None = None
    """How full it starts each season, from 0 to 1. The default is 1."""
    inflow: str | None = None
    """A series of the weather that flows into it, in MW or as energy in each step."""
    inflow_scale: float | None = None
    """A factor on that series."""
    availability: float | None = None
    """The probability that it works. The default is 1."""
    mttr_h: float | None = None
    """Its mean repair time."""

    def build(self) -> Store:
        return Store(**self.model_dump(exclude_none=True))


class DemandResponseSection(BuiltSection):
    """Demand that can be turned down, once the stores have given what they can."""

    power_mw: float
    """The most that is turned down at once."""
    energy_mwh_per_day: float
    """The most in one local day."""

    def build(self) -> DemandResponse:
        return DemandResponse(**self.model_dump())


class UnitSection(BuiltSection):
    """Generating units to add to the fleet."""

    capacity_mw: float
    """Of each."""
    availability: float | None = None
    """The probability that each is up."""
    forced_outage_rate: float | None = Field(None, ge=0, le=1)
    """Or that it is out."""
    count: int = Field(1, ge=0, le=_MOST_UNITS)
    technology: str | None = None
    """Whose outage rates and de-rating they follow."""
    mttr_h: float | None = None
    """The mean repair time."""

    def build(self) -> Unit:
        facts = self.model_dump(exclude_none=True)
        if ("availability" in facts) == ("forced_outage_rate" in facts):
            raise ValueError("give one of 'availability' and 'forced_outage_rate'.")
        if "forced_outage_rate" in facts:
            facts["availability"] = 1 - facts.pop("forced_outage_rate")
        return Unit(**facts)


class LinkChange(Section):
    """What a scenario changes of a link. A new link needs its ends and its capacity."""

    from_area: str | None = Field(None, alias="from")
    to_area: str | None = Field(None, alias="to")
    capacity_mw: NonNegativeFloat | None = None
    """The most that each pole carries from `from` to `to`."""
    reverse_mw: NonNegativeFloat | None = None
    """The most the other way. The default is `capacity_mw`."""
    count: NonNegativeInt | None = None
    """The number of poles. The default is 1."""
    availability: float | None = Field(None, ge=0, le=1)
    """The probability that a pole works. The default is 1."""
    mttr_h: float | None = Field(None, ge=1)
    """Its mean repair time."""


def names_or_counts(given: Any) -> Any:
    return given if isinstance(given, dict) else dict.fromkeys(listed(given))


class AreaScenario(BuiltSection):
    """One area's settings."""

    renewables_mw: dict[str, NonNegativeFloat] = {}
    """Installed capacity, by the name of a capacity-factor series."""
    firm_mw: float = 0.0
    """Capacity that never fails, added to the fleet."""
    coefficients: dict[str, float | list[float]] = {}
    """New slopes, in MW per unit of a variable of the formula: with `by_hour`, one or 24."""
    pivot: dict[str, float] = {}
    """For each new slope, the value at which demand stays as fitted."""
    level_mw: float | None = None
    """Underlying demand above that of the latest complete season. New slopes then turn about 0."""
    residual_sd_mw: NonNegativeFloat | None = None
    """The stochastic residual's standard deviation, in place of the fit's."""
    storage: dict[str, StoreSection] = {}
    """Stores, by name. Only the simulation counts them."""
    demand_response: dict[str, DemandResponseSection] = {}
    """Likewise."""
    reserve_mw: NonNegativeFloat = 0.0
    """Capacity that is held back: demand is cut before it is used."""
    retire: Annotated[
        dict[str, NonNegativeInt | None],
        BeforeValidator(
            names_or_counts, json_schema_input_type=str | list[str] | dict[str, int | None]
        ),
    ] = {}
    """Names or technologies of units to take out of the fleet, or how many of each."""
    add_units: dict[str, UnitSection] = {}
    """Units to add, by name."""

    def build(self) -> Scenario:
        built: dict = {
            key: {name: each.build() for name, each in getattr(self, key).items()}
            for key in ("storage", "demand_response", "add_units")
        }
        return Scenario(
            **self.model_dump(include=AreaScenario.model_fields.keys() - built), **built
        )


class ScenarioSection(AreaScenario):
    """A power system to assess."""

    areas: dict[str, AreaScenario] = {}
    """In a study of areas, each one's settings."""
    links: dict[str, LinkChange] = {}
    """Changes to links, by name."""

    @model_validator(mode="after")
    def _has_few_enough_units(self) -> Self:
        parts: list[AreaScenario] = [self, *self.areas.values()]
        counts = [x.count for each in parts for x in each.add_units.values()]
        if sum(counts) > _MOST_UNITS:
            raise ValueError(f"it adds {sum(counts):,} units. Keep it to {_MOST_UNITS:,}.")
        return self
