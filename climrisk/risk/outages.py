"""Each unit as a Markov chain by the hour, whose long-run state is the one that is convolved."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from climrisk.errors import ClimriskError, listing, warn
from climrisk.risk.capacity import unit_states

_NEVER = 1e-12
_MISMATCH_TO_MENTION = 0.1


class Chains(NamedTuple):
    """On (unit, state), the states being up, derated and out."""

    capacity_mw: np.ndarray
    probability: np.ndarray
    leaving: np.ndarray
    """The chance of leaving the state in an hour."""


def outage_chains(fleet: xr.Dataset, *, mttr_h: float | None = None) -> Chains:
    """The chains of a fleet. `mttr_h` is the repair time of units that give no mean time.

    A unit that is derated or out returns to full capacity with a chance of 1 / MTTR an hour.
    It fails at the rate that keeps each state's probability as the fleet gives it.
    """
    capacity, probability = unit_states(fleet)
    changes = probability.max(axis=1) < 1 - _NEVER
    repair = _repair_times(fleet, probability[:, 2], mttr_h)
    if (unknown := changes & np.isnan(repair)).any():
        raise ClimriskError(
            f"A sequential simulation needs to know how long outages last, and the fleet gives no "
            f"'mttr_h' or 'mttf_h' for {_units(fleet, unknown)}.\nAdd that column, or state one "
            "repair time for all such units, as 'risk.sequential: {mttr_h: 50}'."
        )
    up = probability[changes, 0]
    stays = np.full(capacity.shape, np.inf)
    stays[changes] = repair[changes, np.newaxis]
    stays[changes, 0] *= up / (1 - up)
    if (brief := stays.min(axis=1) < 1 - 1e-9).any():
        raise ClimriskError(
            f"The simulation steps by the hour, but {_units(fleet, brief)} would fail or be "
            "repaired in under an hour on average. Check the availability, and that 'mttr_h' and "
            "'mttf_h' are in hours."
        )
    return Chains(capacity, probability, 1 / stays.clip(min=1))


def _repair_times(fleet: xr.Dataset, outage: np.ndarray, default: float | None) -> np.ndarray:
    if default is not None and not 1 <= default < np.inf:
        raise ClimriskError(f"'mttr_h' is a repair time of 1 hour or more, not {default:g}.")
    failure, repair = (
        fleet[name].values.astype(float) if name in fleet else np.full(len(outage), np.nan)
        for name in ("mttf_h", "mttr_h")
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        implied = np.where(outage > _NEVER, failure * outage / (1 - outage), np.nan)
        differs = abs(implied / repair - 1) > _MISMATCH_TO_MENTION
    if differs.any():
        warn(
            f"'mttf_h' and 'mttr_h' do not give the stated availability of "
            f"{_units(fleet, differs)}. The simulation keeps the availability and 'mttr_h'."
        )
    repair = np.where(np.isnan(repair), implied, repair)
    return repair if default is None else np.where(np.isnan(repair), default, repair)


def _units(fleet: xr.Dataset, chosen: np.ndarray) -> str:
    names = fleet["name"].values if "name" in fleet else np.arange(1, len(chosen) + 1)
    return f"unit{'s' * (int(chosen.sum()) > 1)} {listing(names[chosen], most=3)}"
