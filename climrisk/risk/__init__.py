"""The risk of a shortfall: capacity, scenarios, shifts, calibration, capacity value and storage."""

from climrisk.risk.assessment import assess
from climrisk.risk.bootstrap import bootstrap_risk
from climrisk.risk.calibration import calibrate
from climrisk.risk.capacity import capacity_distribution
from climrisk.risk.comparison import compare_climates
from climrisk.risk.contributions import risk_contributions
from climrisk.risk.coverage import check_coverage
from climrisk.risk.firm_capacity import (
    bootstrap_capacity_to_secure,
    capacity_to_secure,
    capacity_value,
)
from climrisk.risk.reductions import reduce_shifts
from climrisk.risk.refits import refit_demand_model
from climrisk.risk.scenarios import Scenario
from climrisk.risk.sequential import simulate_sequential
from climrisk.risk.storage import Store
from climrisk.risk.summary import summarise
from climrisk.risk.system import build_system
from climrisk.risk.wind import ModelledWind

__all__ = [
    "ModelledWind",
    "Scenario",
    "Store",
    "assess",
    "bootstrap_capacity_to_secure",
    "bootstrap_risk",
    "build_system",
    "calibrate",
    "capacity_distribution",
    "capacity_to_secure",
    "capacity_value",
    "check_coverage",
    "compare_climates",
    "reduce_shifts",
    "refit_demand_model",
    "risk_contributions",
    "simulate_sequential",
    "summarise",
]
