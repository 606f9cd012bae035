"""A whole recipe, and the rules between its sections."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from climrisk.risk.scenarios import unanchored_slopes
from climrisk.study.recipe.base import Section, listed
from climrisk.study.recipe.calendar import CalendarSection
from climrisk.study.recipe.climates import ClimateSection
from climrisk.study.recipe.demand import DemandSection
from climrisk.study.recipe.indices import IndicesSection
from climrisk.study.recipe.monthly import MonthlyDemandSection
from climrisk.study.recipe.risk import RiskSection, ScenarioSection
from climrisk.study.recipe.sweeps import expand_sweeps
from climrisk.study.recipe.tables import TableSource
from climrisk.study.recipe.weather import WeatherSource


class Recipe(Section):
    """A study: its inputs, and what to work out from them."""

    name: str = "study"
    """The title of the results."""
    synthetic: bool = False
    """Label the results as made from generated data."""
    calendar: CalendarSection = CalendarSection()
    weather: Annotated[
        list[WeatherSource],
        BeforeValidator(listed, json_schema_input_type=WeatherSource | list[WeatherSource]),
    ] = []
    """A grid with its weights, a table of series, or a list of such sources."""
    indices: IndicesSection = IndicesSection()
    demand: DemandSection | None = None
    monthly_demand: MonthlyDemandSection | None = None
    fleet: TableSource | None = None
    """A table of generating units."""
    scenarios: Annotated[dict[str, ScenarioSection], BeforeValidator(expand_sweeps)] = Field(
        {"base": ScenarioSection()}, min_length=1
    )
    """The power systems to assess, by name. One with a `sweep` stands for several."""
    climates: Annotated[dict[str, ClimateSection], BeforeValidator(expand_sweeps)] = {}
    """The climates to assess, likewise. Levels are calibrated on the first."""
    risk: RiskSection = RiskSection()

    @model_validator(mode="after")
    def _sections_have_what_they_need(self) -> Self:
        if self.fleet and not self.demand:
            raise ValueError("'fleet' is assessed against demand. Add 'demand'.")
        for key in ("scenarios", "risk"):
            if key in self.model_fields_set and not self.fleet:
                raise ValueError(f"'{key}' needs a fleet to assess. Add 'fleet'.")
        if self.climates and not (self.weather or (self.demand and self.demand.columns)):
            raise ValueError("'climates' change the weather, and there is none. Add 'weather'.")
        if not (self.weather or self.demand or self.monthly_demand):
            raise ValueError("there is nothing to do. Add 'weather' or 'demand'.")
        return self

    @model_validator(mode="after")
    def _monthly_demand_has_inputs(self) -> Self:
        if (monthly := self.monthly_demand) is None:
            return self
        if not (monthly.energy or self.demand):
            raise ValueError(
                "'monthly_demand' has no energy to fit. Give it an 'energy' table, or add hourly "
                "'demand'."
            )
        if monthly.variables() and not self.weather:
            raise ValueError(f"'monthly_demand' needs '{min(monthly.variables())}'. Add 'weather'.")
        return self

    @model_validator(mode="after")
    def _rescaled_demand_is_assessed_as_given(self) -> Self:
        if not (self.demand and self.demand.rescale):
            return self
        risk, method = self.risk, self.demand.rescale.method
        if method != "model" and self.fleet:
            for name in (name for name, each in self.climates.items() if each.changes_temperature):
                raise ValueError(
                    f"climate '{name}' changes the temperature, which rescaling by '{method}' "
                    "cannot pass on to demand. Rescale with 'method: model'."
                )
        need_the_model = {
            "stochastic residuals": "stochastic" in risk.residuals,
            "weekday shifts": any(risk.weekday_shifts),
            "weather shifts": any(risk.weather_shift_days),
            "a scenario's 'coefficients'": any(x.coefficients for x in self.scenarios.values()),
            "the bootstrap source 'demand_fit'": risk.bootstrap
            and "demand_fit" in risk.bootstrap.sources,
        }
        for what in (what for what, is_asked in need_the_model.items() if is_asked):
            raise ValueError(
                f"'demand.rescale' gives a fixed series to assess, which rules out {what}.\n"
                "Drop one of them: without 'rescale', a model with C(season) puts every season at "
                "the latest one's level."
            )
        return self

    @model_validator(mode="after")
    def _new_slopes_have_a_level(self) -> Self:
        for label, scenario in self.scenarios.items():
            if (slopes := unanchored_slopes(scenario.build())) and not self.risk.calibrate:
                raise ValueError(
                    f"scenario '{label}' changes the slope of '{slopes[0]}' with nothing to set "
                    f"its level, so all demand would move as the slope turns about {slopes[0]} = 0."
                    f"\nAdd 'risk.calibrate', or give the scenario 'pivot: {{{slopes[0]}: ...}}' "
                    "or 'level_mw'."
                )
        return self

    @model_validator(mode="after")
    def _storage_is_simulated(self) -> Self:
        for label, scenario in self.scenarios.items():
            if scenario.storage and not self.risk.sequential:
                raise ValueError(
                    f"scenario '{label}' has storage, which the cube cannot count: it takes the "
                    "hours in no order. Add 'risk.sequential: {samples: 10000}' to simulate it."
                )
        return self

    @model_validator(mode="after")
    def _sequences_have_residuals(self) -> Self:
        sequences = [name for name, climate in self.climates.items() if climate.is_sequence]
        if not (sequences and self.fleet):
            return self
        cause = f"climate '{sequences[0]}' has its own weather, with no observed demand to match"
        if "stochastic" not in self.risk.residuals:
            raise ValueError(f"{cause}. Add 'stochastic' to 'risk.residuals'.")
        is_first = sequences[0] == next(iter(self.climates))
        if is_first and self.risk.calibrate and "empirical" in self.risk.residuals:
            raise ValueError(
                f"{cause}, so empirical residuals cannot be calibrated on it. Put another climate "
                "first, or keep only stochastic residuals."
            )
        return self

    @model_validator(mode="after")
    def _bootstrap_sources_apply(self) -> Self:
        sources = self.risk.bootstrap.sources if self.risk.bootstrap else []
        if "wind_fit" in sources and self.risk.wind_model.kind != "conditional":
            raise ValueError(
                "the bootstrap source 'wind_fit' refits the conditional wind model, and there is "
                "none. Add 'risk.wind_model: {kind: conditional}', or drop the source."
            )
        if "demand_fit" in sources and not (self.demand and self.demand.model):
            raise ValueError(
                "the bootstrap source 'demand_fit' refits the demand model, and there is none. "
                "Add 'demand.model', or drop the source."
            )
        return self
