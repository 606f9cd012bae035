"""Scenarios, and the daily peak that each gives under every shift (Bhattacharya 2026, 5 to 8)."""

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import reduce

import numpy as np
import xarray as xr

from climrisk.errors import ClimriskError, suggest
from climrisk.models import predict
from climrisk.models.design import fitted_levels
from climrisk.models.formula import formula_variables
from climrisk.risk.storage import Store


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A power system to assess.

    Attributes:
        renewables_mw: Installed capacity, by the name of a capacity-factor series.
        firm_mw: Capacity that never fails, added to the fleet.
        coefficients: MW of demand per unit of a variable. Each replaces every fitted term in
            its variable.
        pivot: The value of such a variable at which demand stays as fitted. Without one the
            slope turns about zero, as in the paper, and the level must be given or calibrated.
        level_mw: Underlying demand above that of the latest season fitted (the paper's year
            effect), or above the demand as given if there is no model.
        residual_sd_mw: The stochastic residual's standard deviation, in place of the fit's.
        storage: Stores, by name. Only `simulate_sequential` counts them.
    """

    renewables_mw: Mapping[str, float] = field(default_factory=dict)
    firm_mw: float = 0.0
    coefficients: Mapping[str, float] = field(default_factory=dict)
    pivot: Mapping[str, float] = field(default_factory=dict)
    level_mw: float | None = None
    residual_sd_mw: float | None = None
    storage: Mapping[str, Store] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.pivot and self.level_mw is not None:
            raise ClimriskError("'pivot' and 'level_mw' both set the level. Give one of them.")
        for name in self.pivot.keys() - self.coefficients.keys():
            raise ClimriskError(
                f"'{name}' has a pivot but no new slope. Add it to 'coefficients', or drop it."
            )


Scenarios = Mapping[str, Scenario]
Variables = Mapping[str, xr.DataArray | int]


def unanchored_slopes(scenario: Scenario) -> list[str]:
    """The new slopes that only a calibration could give a meaningful level."""
    if scenario.level_mw is not None:
        return []
    return [name for name in scenario.coefficients if name not in scenario.pivot]


def by_scenario(scenarios: Scenarios, value: Callable[[Scenario], float]) -> xr.DataArray:
    values = np.array([value(each) for each in scenarios.values()], dtype=float)
    return xr.DataArray(values, coords={"scenario": list(scenarios)})


def setting(scenarios: Scenarios, mapping: str, name: str, default: float = 0) -> xr.DataArray:
    """One entry of a mapping, such as `te` of `coefficients`, in each scenario."""
    return by_scenario(scenarios, lambda each: getattr(each, mapping).get(name, default))


def renewable_output(
    scenarios: Scenarios, capacity_factors: Mapping[str, xr.DataArray], nothing: xr.DataArray
) -> xr.DataArray:
    """The MW that each scenario's capacity makes of these series. With none, it is `nothing`."""
    outputs = [
        setting(scenarios, "renewables_mw", name) * factor
        for name, factor in capacity_factors.items()
    ]
    return reduce(operator.add, outputs) if outputs else nothing


def check_slopes(scenarios: Scenarios, model: xr.Dataset) -> None:
    slopes = sorted(
        name for name in formula_variables(model.attrs["formula"]) if not fitted_levels(model, name)
    )
    for label, scenario in scenarios.items():
        for name in scenario.coefficients.keys() - slopes:
            raise ClimriskError(
                f"Scenario '{label}' sets a coefficient for '{name}', which has no slope in the "
                f"formula. {suggest(name, slopes)}"
            )


def central_peak(
    scenarios: Scenarios, model: xr.Dataset, variables: Variables, *, pivoted: bool = True
) -> xr.DataArray:
    """The model's daily peak with each scenario's slopes, before level and residual.

    A variable x with a new slope λ and pivot p gives fitted(x = p) + λ(x − p), which removes
    its interactions and powers too, and leaves demand unchanged at p.
    """
    held = dict(variables)
    new_slopes: xr.DataArray | int = 0
    for name in sorted({name for each in scenarios.values() for name in each.coefficients}):
        slope = setting(scenarios, "coefficients", name, np.nan)
        pivot = setting(scenarios, "pivot", name) * pivoted
        held[name] = pivot.where(slope.notnull(), variables[name])
        new_slopes = new_slopes + slope.fillna(0) * (variables[name] - pivot)
    return predict(model, held) + new_slopes


def pivot_level(scenarios: Scenarios, model: xr.Dataset, variables: Variables) -> xr.DataArray:
    """The `level_mw` that, with slopes turning about zero, matches each scenario's pivots."""
    if not any(each.pivot for each in scenarios.values()):
        return by_scenario(scenarios, lambda _: 0)
    gap = central_peak(scenarios, model, variables)
    gap = gap - central_peak(scenarios, model, variables, pivoted=False)
    gap = gap.where(np.isfinite(gap))
    return gap.mean([dim for dim in gap.dims if dim != "scenario"]).fillna(0)
