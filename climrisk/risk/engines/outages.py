"""What the simulation draws from: each unit's Markov chain."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from climrisk.errors import ClimriskError, listing, warn
from climrisk.risk.system.fleet import Units

_NEVER = 1e-12
_MISMATCH_TO_MENTION = 0.1


class Chains(NamedTuple):
    """Every area's units in a row. States are up, derated and out."""

    first_unit: np.ndarray
    """Where each area's units start, and the last one's end."""
    stream: np.ndarray
    size_mw: np.ndarray
    """On (unit, configuration)."""
    derated_share: np.ndarray
    probability: np.ndarray
    """On (unit, state)."""
    mean_stay: np.ndarray
    """On (unit, state). An exponential time of this mean, rounded up, is a stay in hours."""
    redraw: np.ndarray
    """For a unit whose rate follows the weather, the chance an hour of a new uniform number."""
    rate: np.ndarray
    """On (unit, step of the index)."""
    ceiling: np.ndarray
    """The most that a unit's chance of being derated or out can be."""
    factor: np.ndarray
    """On (unit, step of the index)."""
    total_mw: np.ndarray
    """On (area, configuration, step), with no unit out."""
    is_steady: np.ndarray


def outage_chains(fleets: list[Units], *, mttr_h: float | None) -> Chains:
    """The chains of each area's fleet. `mttr_h` is the repair time of units that give no mean time.

    A unit that is derated or out returns to full capacity with a chance of 1 / MTTR an hour.
    It fails at the rate that keeps each state's probability as the fleet gives it.
    """
    configurations = max(len(each.size_mw) for each in fleets)
    # One step more, as a place between steps reads the next one too.
    steps = max(len(each.levels) for each in fleets) + 1
    columns: dict[str, list[np.ndarray]] = {name: [] for name in Chains._fields[1:-2]}
    totals = []
    for units in fleets:
        size, rate, factor = (
            np.pad(values, ((0, length - len(values)), (0, 0)), "edge")
            for values, length in [
                (units.size_mw, configurations),
                (units.rate, steps),
                (units.factor, steps),
            ]
        )
        probability = units.states(0, 0)[1]
        leaving, redraw = _hourly_chances(units, probability, mttr_h)
        ceiling = (units.highest_rate + units.table["derated_probability"].to_numpy()).clip(max=1)
        own = [units.table["stream"].to_numpy(), size.T, units.derated_share, probability]
        own += [mean_stay(leaving), redraw, rate.T, ceiling, factor.T]
        for column, values in zip(columns.values(), own, strict=True):
            column.append(values)
        totals.append(size @ factor.T)
    return Chains(
        np.cumsum([0, *(len(each.table) for each in fleets)]),
        **{name: np.ascontiguousarray(np.concatenate(each)) for name, each in columns.items()},
        total_mw=np.stack(totals),
        is_steady=np.array([each.is_steady for each in fleets]),
    )


def mean_stay(leaving: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return 1 / abs(np.log1p(-leaving))


def repair_times(
    availability: np.ndarray, mttr_h: np.ndarray, default: float | None, what: str
) -> np.ndarray:
    """Those of stores or links, checked. What cannot fail needs none."""
    repair = np.where(np.isnan(mttr_h), default or np.nan, mttr_h)
    can_fail = (availability > 0) & (availability < 1)
    if np.isnan(repair[can_fail]).any():
        raise ClimriskError(
            f"A {what} can fail, and the simulation needs to know for how long. Give it 'mttr_h', "
            "or state one repair time for all, as 'risk.sequential: {mttr_h: 50}'."
        )
    if (repair * availability < (1 - availability) * (1 - 1e-9))[can_fail].any():
        raise ClimriskError(f"A {what} would fail in under an hour on average. Raise its 'mttr_h'.")
    return np.where(can_fail, repair, 1.0)


def _hourly_chances(
    units: Units, probability: np.ndarray, mttr_h: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """Of leaving each state, and of a new uniform number."""
    follows, own_up = units.follows_index, units.table["availability"].to_numpy()
    changes = (probability.max(axis=1) < 1 - _NEVER) & ~follows
    repair = _repair_times(units.table, mttr_h)
    if (unknown := (changes | follows) & np.isnan(repair)).any():
        raise ClimriskError(
            f"A sequential simulation needs to know how long outages last, and the fleet gives no "
            f"'mttr_h' or 'mttf_h' for {_named(units.table, unknown)}.\nAdd that column, or state "
            "one repair time for all such units, as 'risk.sequential: {mttr_h: 50}'."
        )
    up = probability[changes, 0]
    stays = np.full(probability.shape, np.inf)
    stays[changes] = repair[changes, np.newaxis]
    stays[changes, 0] *= up / (1 - up)
    if (brief := stays.min(axis=1) < 1 - 1e-9).any():
        raise ClimriskError(
            f"The simulation steps by the hour, but {_named(units.table, brief)} would fail or be "
            "repaired in under an hour on average. Check the availability, and that 'mttr_h' and "
            "'mttf_h' are in hours."
        )
    # A new number that leaves a unit out does not end its outage, so they come more often.
    redraw = np.where(follows, 1 / (np.nan_to_num(repair) * own_up).clip(min=1), 0)
    return 1 / stays.clip(min=1), redraw


def _repair_times(table: pd.DataFrame, default: float | None) -> np.ndarray:
    failure, repair = table["mttf_h"].to_numpy(), table["mttr_h"].to_numpy()
    outage = (1 - table["availability"] - table["derated_probability"]).to_numpy()
    with np.errstate(divide="ignore", invalid="ignore"):
        implied = np.where(outage > _NEVER, failure * outage / (1 - outage), np.nan)
        differs = abs(implied / repair - 1) > _MISMATCH_TO_MENTION
    if differs.any():
        warn(
            f"'mttf_h' and 'mttr_h' do not give the stated availability of "
            f"{_named(table, differs)}. The simulation keeps the availability and 'mttr_h'."
        )
    repair = np.where(np.isnan(repair), implied, repair)
    return repair if default is None else np.where(np.isnan(repair), default, repair)


def _named(table: pd.DataFrame, chosen: np.ndarray) -> str:
    return f"unit{'s' * (int(chosen.sum()) > 1)} {listing(table['name'][chosen], most=3)}"
