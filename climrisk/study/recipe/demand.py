"""The recipe's `demand` section."""

from climrisk.study.recipe.demand_model import DemandModelSection
from climrisk.study.recipe.tables import TableSource


class DemandSection(TableSource):
    """Observed demand: half-hourly, hourly, or one peak a day."""

    model: DemandModelSection | None = None
    """Without one, the demand is assessed as given."""
    region: str | None = None
    """The region whose weather goes with this demand, where the weather has several."""
