"""What tells the simulation each day's riskiest hour, which is the one that `lole_days` counts.

Areas that no link joins are ranked apart. One or two have exact chances of a shortfall. For more,
the simulation counts each hour's shortfalls, and the chances here only settle ties.
"""

import operator
from functools import reduce

import numpy as np
import xarray as xr

from climrisk.risk.engines.exact import hourly_risk
from climrisk.risk.system.network import Clock
from climrisk.risk.system.parts import System

# In `hourly_risk`, the chance that any of its areas is short.
_EITHER = 2

Groups = tuple[tuple[str, ...], ...]


def hour_rankings(system: System, clock: Clock) -> dict[str, xr.DataArray]:
    """The simulation's inputs `stress` and `is_counted`, for each area and then all together."""
    scenarios_of: dict[Groups, list[str]] = {}
    for label in system.indexes["scenario"]:
        scenarios_of.setdefault(_linked_groups(system, label), []).append(label)
    if len(scenarios_of) == 1:
        return _rankings(system, clock, *scenarios_of)
    parts = []
    for groups, labels in scenarios_of.items():
        own = system.sel(scenario=labels)
        rankings = xr.Dataset(_rankings(own, clock, groups))
        parts.append(rankings.broadcast_like(own["scenario"]))
    joined = xr.concat(parts, "scenario").sel(scenario=system["scenario"])
    is_counted = joined["is_counted"]
    repeats = [dim for dim in is_counted.dims if dim not in ("scenario", "subject")]
    return {"stress": joined["stress"], "is_counted": is_counted.any(repeats)}


def _linked_groups(system: System, scenario: str) -> Groups:
    group_of = {name: {name} for name in system.areas}
    for start, end in system.links.ends_in_use(scenario) if system.links else ():
        joined = group_of[start] | group_of[end]
        group_of |= dict.fromkeys(joined, joined)
    in_order = (tuple(x for x in system.areas if x in group) for group in group_of.values())
    return tuple(dict.fromkeys(in_order))


def _rankings(system: System, clock: Clock, groups: Groups) -> dict[str, xr.DataArray]:
    chances: dict[str, xr.DataArray] = {}
    is_counted: dict[str, bool] = {}
    of_groups: list[xr.DataArray] = []
    for group in groups:
        own = system.sel(area=list(group)) if len(groups) > 1 else system
        is_tabulated = all(area.table for area in own.areas.values())
        is_exact = is_tabulated and len(group) <= 2
        if is_exact:
            risk = hourly_risk(own, clock, *group)
            chances |= {name: risk.isel(quantity=at) for at, name in enumerate(group)}
            of_groups.append(risk.isel(quantity=_EITHER))
        else:
            guesses = _guesses(own, clock) if is_tabulated else _no_guesses(own, clock)
            chances |= guesses
            of_groups.append(reduce(operator.add, guesses.values()) / len(guesses))
        is_counted |= dict.fromkeys(group, not is_exact)
    stress = [chances[name] for name in system.areas]
    flags = [is_counted[name] for name in system.areas]
    if system.has_areas:
        stress.append(1 - reduce(operator.mul, (1 - chance for chance in of_groups)))
        flags.append(any(flags))
    return {
        "stress": xr.concat(xr.broadcast(*stress), "subject"),
        "is_counted": xr.DataArray(flags, dims="subject"),
    }


def _guesses(system: System, clock: Clock) -> dict[str, xr.DataArray]:
    """An area is short if its links cannot carry enough, or if the others have none to send."""
    assert system.links

    def chance_alone(each: System, name: str) -> xr.DataArray:
        return hourly_risk(each, clock, name).isel(quantity=0)

    alone = {name: chance_alone(system, name) for name in system.areas}
    guesses = {}
    for name in system.areas:
        beyond_links = chance_alone(system.with_load(name, -system.links.import_mw(name)), name)
        others = sum(chance for other, chance in alone.items() if other != name)
        guesses[name] = beyond_links + alone[name] * others
    return guesses


def _no_guesses(system: System, clock: Clock) -> dict[str, xr.DataArray]:
    factors, _ = system.load_steps
    return {name: xr.zeros_like(clock.own[name] * factors, np.float64) for name in system.areas}
