"""The recipe's `climates` section."""

from climrisk.study.recipe.base import Section


class ClimateSection(Section):
    """The weather as observed, or changed."""
