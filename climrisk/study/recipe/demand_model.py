"""The recipe's `demand.model` section."""

from typing import Literal

from pydantic import field_validator

from climrisk.models import formula_variables
from climrisk.study.recipe.base import Section, Years, as_recipe_mistake
from climrisk.study.recipe.tables import Texts


class DemandModelSection(Section):
    """A regression of the daily peak."""

    formula: str
    """The right-hand side, such as `te + wind_speed + C(weekday)`."""
    fit_years: Years | None = None
    """The seasons fitted. The default is `calendar.years`."""
    peak: Literal["maximum", "peak_hour"] = "maximum"
    """The daily peak: the day's largest hour, or always `calendar.peak_hour`."""
    leave_out: Texts = []
    """Columns that flag, with a value other than 0, days to leave out of the fit."""

    @field_validator("formula")
    @classmethod
    def _grammatical(cls, formula: str) -> str:
        with as_recipe_mistake():
            formula_variables(formula)
        return formula
