"""A whole recipe, and the rules between its sections."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, PrivateAttr, model_validator

from climrisk.errors import listing, suggest
from climrisk.models.seasons import CALENDAR_VARIABLES
from climrisk.risk.system.parts import LONE
from climrisk.risk.system.scenarios import unanchored_slopes
from climrisk.study.recipe.areas import AreaSection, FleetSection, Links, WeatherSources
from climrisk.study.recipe.base import Section, as_recipe_mistake
from climrisk.study.recipe.calendar import CalendarSection
from climrisk.study.recipe.climates import ClimateSection
from climrisk.study.recipe.demand import DemandSection
from climrisk.study.recipe.indices import IndicesSection
from climrisk.study.recipe.monthly import MonthlyDemandSection
from climrisk.study.recipe.risk import RiskSection
from climrisk.study.recipe.scenarios import AreaScenario, ScenarioSection
from climrisk.study.recipe.sweeps import expand_sweeps

_MOST_AREAS = 200


class Recipe(Section):
    """A study: its inputs, and what to work out from them."""

    name: str = "study"
    """The title of the results."""
    synthetic: bool = False
    """Label the results as made from generated data."""
    calendar: CalendarSection = CalendarSection()
    weather: WeatherSources = []
    """A grid with its weights, a table of series, or a list of such sources."""
    indices: IndicesSection = IndicesSection()
    demand: DemandSection | None = None
    monthly_demand: MonthlyDemandSection | None = None
    fleet: FleetSection | None = None
    """A table of generating units."""
    areas: dict[str, AreaSection] = Field({}, max_length=_MOST_AREAS)
    """Several areas, by name, in place of `demand` and `fleet`."""
    links: Links = {}
    """The links between them: by name, or a table."""
    scenarios: Annotated[dict[str, ScenarioSection], BeforeValidator(expand_sweeps)] = Field(
        {"base": ScenarioSection()}, min_length=1
    )
    """The power systems to assess, by name. One with a `sweep` stands for several."""
    climates: Annotated[dict[str, ClimateSection], BeforeValidator(expand_sweeps)] = {}
    """The climates to assess, likewise. Levels are calibrated on the first."""
    risk: RiskSection = RiskSection()

    _area: str = PrivateAttr(LONE)

    @property
    def area(self) -> str:
        """Whose recipe this is, if it came from `by_area`."""
        return self._area

    @property
    def is_assessed(self) -> bool:
        return bool(self.fleet or self.areas or self.area)

    @property
    def has_weather(self) -> bool:
        """Whether it has any series for a climate to change, if only in its demand's table."""
        if self.weather or not self.demand:
            return bool(self.weather)
        named = self.series_read() | (self.demand.variables() - CALENDAR_VARIABLES)
        return bool(self.demand.columns or named)

    @property
    def may_be_simulated(self) -> bool:
        """Whether its engine is the simulation, or could be by default."""
        scenarios = [each.build() for each in self.scenarios.values()]
        is_unusual = any(
            each.demand_response or not all(store.is_plain for store in each.storage.values())
            for each in scenarios
        )
        by_default = bool(self.areas or self.area or is_unusual)
        return self.risk.engine == "simulation" if self.risk.engine else by_default

    def series_read(self) -> set[str]:
        """The series that its scenarios and its fleet name."""
        scenarios = self.scenarios.values()
        names = {name for each in scenarios for name in each.renewables_mw}
        names |= {x.inflow for each in scenarios for x in each.storage.values() if x.inflow}
        return names | ({self.fleet.index} if self.fleet and self.fleet.index else set())

    def by_area(self) -> dict[str, Self]:
        """A recipe of one area for each. Without areas, that is itself."""
        return {name: self._of_area(name) for name in self.areas} or {LONE: self}

    def _of_area(self, name: str) -> Self:
        area = self.areas[name]
        own = {key: value for key, value in area.calendar if value is not None}
        weather = area.weather or self.weather
        recipe = self.model_copy(
            update={
                "areas": {},
                "links": {},
                "demand": area.demand,
                "fleet": area.fleet,
                "weather": weather,
                "calendar": self.calendar.model_copy(update=own),
                "scenarios": {
                    label: ScenarioSection.model_construct(
                        **dict(own), _fields_set=own.model_fields_set
                    )
                    for label, each in self.scenarios.items()
                    for own in [each.areas.get(name, AreaScenario())]
                },
            }
        )
        if not recipe.has_weather:
            recipe = recipe.model_copy(update={"climates": {}})
        recipe._area = name
        return recipe

    @model_validator(mode="after")
    def _follows_the_rules(self) -> Self:
        _areas_are_known(self)
        for name, recipe in self.by_area().items():
            try:
                with as_recipe_mistake():
                    recipe.calendar.build()
                for rule in _RULES:
                    rule(recipe)
            except ValueError as error:
                raise ValueError(f"in area '{name}', " * bool(self.areas) + str(error)) from error
        return self


def _areas_are_known(recipe: Recipe) -> None:
    for label, scenario in recipe.scenarios.items():
        for name in scenario.areas.keys() - recipe.areas.keys():
            cure = suggest(name, recipe.areas) or "Add 'areas'."
            raise ValueError(f"scenario '{label}' sets '{name}', which is no area. {cure}")
        own = sorted(scenario.model_fields_set - {"areas", "links"})
        if own and recipe.areas:
            raise ValueError(
                f"scenario '{label}' has '{own[0]}' for no area. Put it under its 'areas', as in "
                f"areas: {{{next(iter(recipe.areas))}: {{{own[0]}: ...}}}}."
            )
    if not recipe.areas:
        if recipe.links or any(each.links for each in recipe.scenarios.values()):
            raise ValueError("'links' join areas, and there are none. Add 'areas'.")
        return
    if own := [key for key in ("demand", "fleet", "monthly_demand") if getattr(recipe, key)]:
        raise ValueError(
            f"with 'areas', each has its own demand and fleet. Move or drop {listing(own)}."
        )
    demands = [area.demand for area in recipe.areas.values() if area.demand]
    if LONE in recipe.areas or not demands:
        raise ValueError("each area needs a name, and at least one needs 'demand'.")
    if recipe.risk.wind_model.kind != "hindcast":
        raise ValueError(
            "a wind model cannot say whether the neighbours are calm too. With 'areas', drop "
            "'risk.wind_model' and use the wind that blew."
        )
    if recipe.climates and not any(each.climates for each in recipe.by_area().values()):
        raise ValueError("'climates' change the weather, and there is none. Add 'weather'.")
    sources = recipe.risk.bootstrap.sources if recipe.risk.bootstrap else []
    if "demand_fit" in sources and not any(each.model for each in demands):
        raise ValueError(
            "the bootstrap source 'demand_fit' refits demand models, and no area has one."
        )


def _sections_have_what_they_need(recipe: Recipe) -> None:
    if recipe.fleet and not (recipe.demand or recipe.area):
        raise ValueError("'fleet' is assessed against demand. Add 'demand'.")
    for key in ("scenarios", "risk"):
        if key in recipe.model_fields_set and not recipe.is_assessed:
            raise ValueError(f"'{key}' needs a fleet to assess. Add 'fleet'.")
    if recipe.climates and not recipe.has_weather:
        raise ValueError("'climates' change the weather, and there is none. Add 'weather'.")
    if not (recipe.weather or recipe.demand or recipe.monthly_demand or recipe.area):
        raise ValueError("there is nothing to do. Add 'weather' or 'demand'.")


def _monthly_demand_has_inputs(recipe: Recipe) -> None:
    if (monthly := recipe.monthly_demand) is None:
        return
    if not (monthly.energy or recipe.demand):
        raise ValueError(
            "'monthly_demand' has no energy to fit. Give it an 'energy' table, or add hourly "
            "'demand'."
        )
    if monthly.variables() and not recipe.weather:
        raise ValueError(f"'monthly_demand' needs '{min(monthly.variables())}'. Add 'weather'.")


def _rescaled_demand_is_assessed_as_given(recipe: Recipe) -> None:
    if not (recipe.demand and recipe.demand.rescale):
        return
    risk, method = recipe.risk, recipe.demand.rescale.method
    if method != "model" and recipe.is_assessed:
        for name in (name for name, each in recipe.climates.items() if each.changes_temperature):
            raise ValueError(
                f"climate '{name}' changes the temperature, which rescaling by '{method}' "
                "cannot pass on to demand. Rescale with 'method: model'."
            )
    need_the_model = {
        "stochastic residuals": "stochastic" in risk.residuals,
        "weekday shifts": any(risk.weekday_shifts),
        "weather shifts": any(risk.weather_shift_days),
        "a scenario's 'coefficients'": any(x.coefficients for x in recipe.scenarios.values()),
        "the bootstrap source 'demand_fit'": risk.bootstrap
        and "demand_fit" in risk.bootstrap.sources,
    }
    for what in (what for what, is_asked in need_the_model.items() if is_asked):
        raise ValueError(
            f"'demand.rescale' gives a fixed series to assess, which rules out {what}.\n"
            "Drop one of them: without 'rescale', a model with C(season) puts every season at "
            "the latest one's level."
        )


def _new_slopes_have_a_level(recipe: Recipe) -> None:
    for label, scenario in recipe.scenarios.items():
        if (slopes := unanchored_slopes(scenario.build())) and not recipe.risk.calibrate:
            raise ValueError(
                f"scenario '{label}' changes the slope of '{slopes[0]}' with nothing to set "
                f"its level, so all demand would move as the slope turns about {slopes[0]} = 0."
                f"\nAdd 'risk.calibrate', or give the scenario 'pivot: {{{slopes[0]}: ...}}' "
                "or 'level_mw'."
            )


def _storage_is_simulated(recipe: Recipe) -> None:
    for label, scenario in recipe.scenarios.items():
        if scenario.storage and not (recipe.risk.sequential or recipe.may_be_simulated):
            raise ValueError(
                f"scenario '{label}' has storage, which the exact engine cannot count: it takes "
                "the hours in no order. Set 'risk.engine: simulation' to count it in every figure. "
                "Add 'risk.sequential: {samples: 10000}' instead to simulate it beside the cube."
            )


def _sequences_have_residuals(recipe: Recipe) -> None:
    sequences = [name for name, climate in recipe.climates.items() if climate.is_sequence]
    if not (sequences and recipe.is_assessed):
        return
    cause = f"climate '{sequences[0]}' has its own weather, with no observed demand to match"
    if "stochastic" not in recipe.risk.residuals:
        raise ValueError(f"{cause}. Add 'stochastic' to 'risk.residuals'.")
    is_first = sequences[0] == next(iter(recipe.climates))
    if is_first and recipe.risk.calibrate and "empirical" in recipe.risk.residuals:
        raise ValueError(
            f"{cause}, so empirical residuals cannot be calibrated on it. Put another climate "
            "first, or keep only stochastic residuals."
        )


def _bootstrap_sources_apply(recipe: Recipe) -> None:
    sources = recipe.risk.bootstrap.sources if recipe.risk.bootstrap else []
    if "wind_fit" in sources and recipe.risk.wind_model.kind != "conditional":
        raise ValueError(
            "the bootstrap source 'wind_fit' refits the conditional wind model, and there is "
            "none. Add 'risk.wind_model: {kind: conditional}', or drop the source."
        )
    if "demand_fit" in sources and not (recipe.area or (recipe.demand and recipe.demand.model)):
        raise ValueError(
            "the bootstrap source 'demand_fit' refits the demand model, and there is none. "
            "Add 'demand.model', or drop the source."
        )


_RULES = (
    _sections_have_what_they_need,
    _monthly_demand_has_inputs,
    _rescaled_demand_is_assessed_as_given,
    _new_slopes_have_a_level,
    _storage_is_simulated,
    _sequences_have_residuals,
    _bootstrap_sources_apply,
)
