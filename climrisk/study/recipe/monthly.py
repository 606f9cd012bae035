"""The recipe's `monthly_demand` section."""

from climrisk.study.recipe.base import Section


class MonthlyDemandSection(Section):
    """Models of monthly energy."""
