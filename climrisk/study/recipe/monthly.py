"""The recipe's `monthly_demand` section."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PositiveFloat, field_validator, model_validator

from climrisk.models import monthly_formula
from climrisk.models.formula import formula_variables
from climrisk.study.recipe.base import Section, Years, as_recipe_mistake, listed
from climrisk.study.recipe.demand_studies import Formula, Switch
from climrisk.study.recipe.tables import TableSource, Texts

_METHODS = ("trend", "last", "actual")


def _by_name(given: Any) -> Any:
    return given if isinstance(given, dict) else {str(each): each for each in listed(given)}


def _number_or_formula(given: Any) -> Any:
    if type(given) is not int and not isinstance(given, str):
        raise ValueError("expected 1, 2 or 3 for a model of Hor et al., or a formula.")
    with as_recipe_mistake():
        formula_variables(given) if isinstance(given, str) else monthly_formula(given)
    return given


class DriftSection(Section):
    """How the slope of energy on temperature has changed, by part of the year."""

    window_years: int = Field(5, ge=1)
    """The years in each fit: an odd number."""

    @field_validator("window_years")
    @classmethod
    def _has_a_centre(cls, years: int) -> int:
        if years % 2 == 0:
            raise ValueError(f"{years} years have no centre. Give an odd number.")
        return years


class MonthlyDemandSection(Section):
    """Models of monthly energy, and their forecasts."""

    energy: TableSource | None = None
    """A table of each month's or day's energy. The default is the sum of hourly `demand`."""
    population: TableSource
    """A table of the people served, by the year, quarter or month."""
    gdp: TableSource | None = None
    """A table of real GDP, likewise."""
    models: Annotated[
        dict[str, Annotated[int | Formula, BeforeValidator(_number_or_formula)]],
        BeforeValidator(
            _by_name, json_schema_input_type=int | str | list[int | str] | dict[str, int | str]
        ),
        Field(min_length=1),
    ] = {"1": 1, "2": 2, "3": 3}
    """Hor's models by number, or formulas: a list, or a mapping from names."""
    without: Texts = []
    """Variables of Hor's models that are not at hand."""
    fit_years: Years | None = None
    """The calendar years fitted. The default is all that have every variable."""
    forecast_years: Years | None = None
    """The calendar years forecast. The default runs on for as long as the variables do."""
    adjustment: Literal["trend", "last", "actual"] | PositiveFloat | dict[int, PositiveFloat] = (
        "trend"
    )
    """The level of a year that was not fitted, as a share of the fitted years' mean."""
    drift: Annotated[DriftSection | None, Switch] = None

    @field_validator("adjustment", mode="before")
    @classmethod
    def _is_an_adjustment(cls, given: Any) -> Any:
        numbers = given.values() if isinstance(given, dict) else [given]
        if given not in _METHODS and not all(type(x) in (int, float) and x > 0 for x in numbers):
            raise ValueError(
                "expected trend, last, actual, a number above 0, or one for each year as in "
                "{2030: 0.95}."
            )
        return given

    @model_validator(mode="after")
    def _has_its_variables(self) -> Self:
        with as_recipe_mistake():
            formulas = self.formulas()
        for name, model in self.models.items():
            used = formula_variables(formulas[name])
            for variable in sorted(used & set(self.without)):
                raise ValueError(
                    f"'without' applies to Hor's models, and '{model}' is a formula. Take "
                    f"'{variable}' out of one of them."
                )
            if "gdp" in used and not self.gdp:
                raise ValueError(
                    f"model '{name}' needs 'gdp'. Add that table, or do without it: "
                    "'without: [gdp]'."
                )
        return self

    def formulas(self) -> dict[str, str]:
        return {
            name: each if isinstance(each, str) else monthly_formula(each, without=self.without)
            for name, each in self.models.items()
        }

    def variables(self) -> set[str]:
        """What the models and the drift read from the weather."""
        names = {name for each in self.formulas().values() for name in formula_variables(each)}
        names |= {"temperature"} if self.drift else set()
        return names - {"population", "gdp", "month_of_year"}
