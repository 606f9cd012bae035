"""The stages that value capacity and simulate storage."""

from climrisk.study.state import Stage

PLANNING_STAGES: tuple[Stage, ...] = ()
