"""The stages that value capacity and simulate storage."""

from climrisk.study.planning.capacity import value_capacity
from climrisk.study.planning.sequential import simulate_seasons
from climrisk.study.state import Stage

PLANNING_STAGES = (
    Stage(
        "Solving for firm capacity",
        lambda r: r.risk.capacity_to_secure or r.risk.capacity_value,
        value_capacity,
        ("capacity.zarr", "capacity.csv"),
    ),
    Stage(
        "Simulating the seasons",
        lambda r: r.risk.sequential,
        simulate_seasons,
        ("sequential.zarr", "sequential.csv"),
    ),
)
