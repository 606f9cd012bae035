"""The simulation's compiled loops that move power over links, and split what cannot be moved.

Arcs 2k and 2k + 1 are the two ways of link k.
"""

import numpy as np

from climrisk.compiling import inner_loop
from climrisk.risk.engines.simulation_arrays import Network

# A deficit that is floating-point noise is a tie, and so no shortfall.
TIE_MW = 1e-7
_TRICKLE_MW = 1e-10

# The first rows of an hour's working, by area.
REST, WEIGHT, UNMET, LEVEL, NEED, SPARE, OPEN_REST = range(7)
FLOW_ROWS = 7


@inner_loop
def copy_into(values: np.ndarray, into: np.ndarray) -> None:
    """As assigning to a slice, which takes seconds to compile."""
    for at in range(len(values)):
        into[at] = values[at]


@inner_loop
def _nearest_spare(
    arcs: np.ndarray, free: np.ndarray, spare: np.ndarray, search: np.ndarray, area: int
) -> int:
    """An area that can still send to this one, or −1. `search[0]` has each one's arc on the way."""
    via, queue = search[0], search[1]
    via.fill(-2)
    via[area], queue[0] = -1, area
    tail = 1
    for head in range(len(queue)):
        if head == tail:
            break
        for at in range(arcs[3, queue[head]], arcs[3, queue[head] + 1]):
            arc = arcs[2, at]
            start = arcs[0, arc]
            if via[start] == -2 and free[arc] > _TRICKLE_MW:
                via[start], queue[tail] = arc, start
                tail += 1
                if spare[start] > _TRICKLE_MW:
                    return start
    return -1


@inner_loop
def transport(network: Network, need: np.ndarray, spare: np.ndarray) -> bool:
    """Meet `need` from `spare` by a maximum flow, and say whether all of it was met.

    Both change, as does what the network has `free`.
    """
    is_met = True
    for area in range(len(need)):
        _import_into(area, network.arcs, network.free, network.search, need, spare)
        is_met = is_met and need[area] <= TIE_MW
    return is_met


@inner_loop
def _import_into(
    area: int,
    arcs: np.ndarray,
    free: np.ndarray,
    search: np.ndarray,
    need: np.ndarray,
    spare: np.ndarray,
) -> None:
    while need[area] > _TRICKLE_MW:
        source = _nearest_spare(arcs, free, spare, search, area)
        if source < 0:
            return
        flow = min(need[area], spare[source])
        node = source
        while node != area:
            flow = min(flow, free[search[0, node]])
            node = arcs[1, search[0, node]]
        need[area] -= flow
        spare[source] -= flow
        node = source
        while node != area:
            arc = search[0, node]
            free[arc] -= flow
            free[arc ^ 1] += flow
            node = arcs[1, arc]


@inner_loop
def split_shortfall(network: Network, work: np.ndarray, most_ratio: float) -> None:
    """From the deficits in `work[REST]` to what each area is left short of, in `work[UNMET]`.

    The least total is left, and Σ shortfall² / `WEIGHT` is least, so the order of the areas plays
    no part. The set of areas with the greatest unavoidable shortfall for its weight takes that
    ratio, its `LEVEL`, and the rest repeat. The set is what a maximum flow cannot
    supply, at a ratio that rises to its own.
    """
    rest, weight, need, spare = work[OPEN_REST], work[WEIGHT], work[NEED], work[SPARE]
    arcs, limits, free, search, _, _ = network
    is_open, is_cut = search[2], search[3]
    is_any_short = False
    for area in range(len(rest)):
        rest[area] = work[REST, area]
        is_open[area], work[LEVEL, area], work[UNMET, area] = 1, 0.0, 0.0
        is_any_short = is_any_short or rest[area] > TIE_MW
    while is_any_short:
        ratio = 0.0
        while True:
            for arc in range(len(free)):
                joins_open_areas = is_open[arcs[0, arc]] and is_open[arcs[1, arc]]
                free[arc] = limits[arc] if joins_open_areas else 0.0
            for area in range(len(rest)):
                excess = rest[area] - ratio * weight[area] if is_open[area] else 0.0
                need[area], spare[area] = max(excess, 0.0), max(-excess, 0.0)
            if transport(network, need, spare):
                break
            _mark_unreached(arcs, free, spare, is_open, is_cut)
            unavoidable = total = 0.0
            for area in range(len(rest)):
                if is_cut[area]:
                    unavoidable += rest[area]
                    total += weight[area]
            for arc in range(len(free)):
                if is_cut[arcs[1, arc]] and is_open[arcs[0, arc]] and not is_cut[arcs[0, arc]]:
                    unavoidable -= limits[arc]
            # Rounding may leave a set a trace short of what its whole weight could make good.
            its_ratio = min(unavoidable / total, most_ratio) if total > 0 else most_ratio
            if not its_ratio > ratio:
                break
            ratio = its_ratio
        if ratio == 0:
            return
        for arc in range(len(free)):
            if is_cut[arcs[1, arc]] and is_open[arcs[0, arc]] and not is_cut[arcs[0, arc]]:
                rest[arcs[0, arc]] += limits[arc]
        for area in range(len(rest)):
            if is_cut[area]:
                is_open[area], work[LEVEL, area] = 0, ratio
                work[UNMET, area] = ratio * weight[area]


@inner_loop
def _mark_unreached(
    arcs: np.ndarray, free: np.ndarray, spare: np.ndarray, is_open: np.ndarray, is_cut: np.ndarray
) -> None:
    """Mark the open areas that nothing spare can reach."""
    for area in range(len(spare)):
        is_cut[area] = is_open[area] and spare[area] <= _TRICKLE_MW
    is_changed = True
    while is_changed:
        is_changed = False
        for arc in range(len(free)):
            if is_cut[arcs[1, arc]] and not is_cut[arcs[0, arc]] and free[arc] > _TRICKLE_MW:
                is_cut[arcs[1, arc]], is_changed = 0, True
