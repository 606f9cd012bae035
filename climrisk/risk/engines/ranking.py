"""What tells the simulation each day's riskiest hour, which is the one that `lole_days` counts.

Areas that no link joins are ranked apart. One has exact chances of a shortfall, and so have two,
unless their residuals are stochastic. Otherwise the simulation counts each hour's shortfalls, and
the chances here only settle ties.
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
    alike: dict[str, list] = {
        "scenario": [_linked_groups(system, label) for label in system.indexes["scenario"]],
        "residual": [
            kind == "stochastic" and system.has_areas for kind in system.indexes["residual"]
        ],
    }
    for dim, kinds in alike.items():
        if len(set(kinds)) > 1:
            return _ranked_apart(system, clock, dim, kinds)
    return _rankings(system, clock, alike["scenario"][0], is_correlated=alike["residual"][0])


def _ranked_apart(system: System, clock: Clock, dim: str, kinds: list) -> dict[str, xr.DataArray]:
    """So that a case is ranked as it would be alone."""
    subsets = [
        system.isel({dim: [at for at, own in enumerate(kinds) if own == kind]})
        for kind in dict.fromkeys(kinds)
    ]
    parts = [(hour_rankings(subset, clock), subset[dim]) for subset in subsets]
    joined = {}
    for name in ("stress", "is_counted"):
        own = [rankings[name].broadcast_like(labels) for rankings, labels in parts]
        joined[name] = xr.concat(xr.broadcast(*own, exclude=[dim]), dim).sel({dim: system[dim]})
    return joined


def _linked_groups(system: System, scenario: str) -> Groups:
    group_of = {name: {name} for name in system.areas}
    for start, end in system.links.ends_in_use(scenario) if system.links else ():
        joined = group_of[start] | group_of[end]
        group_of |= dict.fromkeys(joined, joined)
    in_order = (tuple(x for x in system.areas if x in group) for group in group_of.values())
    return tuple(dict.fromkeys(in_order))


def _rankings(
    system: System, clock: Clock, groups: Groups, *, is_correlated: bool
) -> dict[str, xr.DataArray]:
    chances: dict[str, xr.DataArray] = {}
    is_counted: dict[str, bool] = {}
    of_groups: list[xr.DataArray] = []
    # While an area only repeats its nearest day, its shortfalls are not the system's.
    in_season = _in_season(system, clock)

    def sum_in_season(group: tuple[str, ...]) -> xr.DataArray:
        return reduce(operator.add, (chances[x].where(in_season[x], 0) for x in group))

    for group in groups:
        own = system.sel(area=list(group)) if len(groups) > 1 else system
        is_tabulated = all(area.table for area in own.areas.values())
        is_exact = is_tabulated and len(group) <= (1 if is_correlated else 2)
        if is_exact:
            risk = hourly_risk(own, clock, *group)
            chances |= {name: risk.isel(quantity=at) for at, name in enumerate(group)}
            are_all_in_season = reduce(operator.and_, (in_season[name] for name in group))
            either = risk.isel(quantity=_EITHER)
            of_groups.append(either.where(are_all_in_season, sum_in_season(group)))
        else:
            chances |= _guesses(own, clock) if is_tabulated else _no_guesses(own, clock)
            of_groups.append(sum_in_season(group) / len(group))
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


def _in_season(system: System, clock: Clock) -> dict[str, xr.DataArray]:
    """For each area, whether each hour of the clock lies in its own season."""
    in_season = {}
    for subject, name in enumerate(system.areas):
        edges = clock.edges.isel(subject=subject)
        hour = xr.DataArray(np.arange(clock.own[name].sizes["period"]), dims="period")
        in_season[name] = (edges.min("edge") <= hour) & (hour < edges.max("edge"))
    return in_season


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
