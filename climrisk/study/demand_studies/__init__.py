"""The stages that study demand."""

from climrisk.study.demand import fit_demand
from climrisk.study.state import Stage

DEMAND_STAGES = (
    Stage("Fitting demand", lambda r: r.demand and r.demand.model, fit_demand, ("models.zarr",)),
)
