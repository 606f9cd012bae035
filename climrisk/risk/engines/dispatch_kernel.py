"""The simulation's compiled loops that meet an hour's deficits from stores, and charge them."""

import math

import numpy as np

from climrisk.compiling import inner_loop
from climrisk.risk.engines.flow_kernel import (
    FLOW_ROWS,
    NEED,
    REST,
    SPARE,
    UNMET,
    WEIGHT,
    copy_into,
    split_shortfall,
    transport,
)
from climrisk.risk.engines.simulation_arrays import Network

# A store keeps this many hours at full power for shortfalls alone. The rest may charge others.
HOURS_KEPT = 24

# The columns of a store: those of `storage.RATINGS`, and its stream of random numbers.
POWER, ENERGY, EFFICIENCY, CHARGE, START, AVAILABILITY, MTTR, IS_DAILY, STREAM = range(9)

# What stores can give, in the order in which it is used: inflow that would spill, a reservoir's
# water above what it keeps, what stores keep, and demand response.
SPILLING, AMPLE, STORED, RESPONSE = range(4)
TIERS = 4

# The columns of a store's state. `OFFER + tier` is the MW that it can give in a tier.
LEFT, WORKS, DAY, FROM, REACH, MW_PER_HOUR, OFFER = range(7)

# The rows of an hour's working, after those of `flow_kernel`. The last two each start a row for
# every tier.
DEFICIT, BEFORE, AFTER, OUTPUT, TAKEN, GAINED, SUPPLY = range(FLOW_ROWS, FLOW_ROWS + 7)
GIVEN = SUPPLY + TIERS

# The columns of an area's account of energy, as in `simulation_arrays.ENERGY_TOTALS`.
DISCHARGED, TURNED_DOWN, CHARGED, SPILLED, HELD = range(5)


# Stores.


@inner_loop
def _discharge(
    stores: np.ndarray, state: np.ndarray, first: int, stop: int, tier: int, output_mw: float
) -> None:
    """Lower the longest hours left to a common level (Evans, Tindemans and Angeli 2019)."""
    for store in range(first, stop):
        state[store, FROM] = -state[store, LEFT]
        state[store, REACH] = state[store, OFFER + tier] / stores[store, POWER]
        state[store, MW_PER_HOUR] = stores[store, POWER]
    level = _level_for(state, first, stop, output_mw)
    for store in range(first, stop):
        state[store, LEFT] -= _moved(state, store, level)


@inner_loop
def _charge(
    stores: np.ndarray,
    state: np.ndarray,
    first: int,
    stop: int,
    of_givers: bool,
    input_mw: float,
) -> float:
    """Offer MW to each efficiency's stores in turn, raising the shortest hours left first.

    This gives the MWh that they gain.
    """
    gained = 0.0
    for end in range(first + 1, stop + 1):
        is_last_of_its_kind = end == stop or stores[end, EFFICIENCY] != stores[first, EFFICIENCY]
        if input_mw <= 0 or not is_last_of_its_kind:
            continue
        for store in range(first, end):
            state[store, FROM] = state[store, LEFT]
            state[store, REACH] = _room(stores, state, store, of_givers)
            state[store, MW_PER_HOUR] = stores[store, POWER] / stores[store, EFFICIENCY]
        level = _level_for(state, first, end, input_mw)
        for store in range(first, end):
            hours = _moved(state, store, level)
            state[store, LEFT] += hours
            input_mw -= hours * state[store, MW_PER_HOUR]
            gained += hours * stores[store, POWER]
        first = end
    return gained


@inner_loop
def _moved(state: np.ndarray, store: int, level: float) -> float:
    return min(max(level - state[store, FROM], 0.0), state[store, REACH])


@inner_loop
def _room(stores: np.ndarray, state: np.ndarray, store: int, of_givers: bool) -> float:
    """The hours at full power that a store can gain from the grid in an hour.

    Givers, which have water to spare, are charged apart from the rest.
    """
    is_giver = state[store, OFFER + SPILLING] + state[store, OFFER + AMPLE] > 0
    if is_giver != of_givers:
        return 0.0
    power = stores[store, POWER]
    most = stores[store, EFFICIENCY] * (stores[store, CHARGE] / power) * state[store, WORKS]
    return max(min(most, stores[store, ENERGY] / power - state[store, LEFT]), 0.0)


@inner_loop
def _level_for(state: np.ndarray, first: int, stop: int, wanted: float) -> float:
    """The level at which the stores move this many MW, which is linear between their limits."""
    low, high, at_low, at_high = -math.inf, math.inf, 0.0, 0.0
    for limit in range(2 * first, 2 * stop):
        level, moved = state[limit // 2, FROM] + limit % 2 * state[limit // 2, REACH], 0.0
        for store in range(first, stop):
            moved += state[store, MW_PER_HOUR] * _moved(state, store, level)
        if moved <= wanted and level > low:
            low, at_low = level, moved
        elif moved > wanted and level < high:
            high, at_high = level, moved
    if high == math.inf:
        return high
    return low + (high - low) * (wanted - at_low) / (at_high - at_low)


# An hour's dispatch. `work[REST]` is each area's deficit as things stand, and can always be met.


@inner_loop
def _find_unmet(network: Network | None, work: np.ndarray) -> None:
    """Set `UNMET`, the part of each `WEIGHT` that has to be given up for `REST` to be met."""
    if network is not None:
        split_shortfall(network, work, 1.0)
    else:
        for area in range(work.shape[1]):
            work[UNMET, area] = min(max(work[REST, area], 0.0), work[WEIGHT, area])


@inner_loop
def _draw_on(network: Network | None, work: np.ndarray, tier: int) -> None:
    """Find the least that a tier must give, which `REST` has so far counted on in full.

    An area's own goes first. Its neighbours give in proportion to what they have left.
    """
    rest, supply, given = work[REST], work[SUPPLY + tier], work[GIVEN + tier]
    has_any = False
    for area in range(len(rest)):
        rest[area] += supply[area]
        work[WEIGHT, area], given[area] = max(rest[area], 0.0), 0.0
        has_any = has_any or supply[area] > 0
    if not has_any:
        return
    for _ in range(2):
        _find_unmet(network, work)
        is_met = True
        for area in range(len(rest)):
            more = min(work[UNMET, area], supply[area] - given[area])
            is_met = is_met and more >= work[UNMET, area]
            given[area] += more
            rest[area] -= more
            work[WEIGHT, area] = supply[area] - given[area]
        if is_met:
            return


@inner_loop
def _charge_all(
    network: Network | None,
    stores: np.ndarray,
    state: np.ndarray,
    spans: np.ndarray,
    of_givers: bool,
    work: np.ndarray,
) -> None:
    """Share what is spare among the areas' stores, in proportion to what they can take."""
    has_any = False
    for area in range(len(spans)):
        wanted = 0.0
        for store in range(spans[area, 0], spans[area, 1]):
            hours = _room(stores, state, store, of_givers)
            wanted += hours * stores[store, POWER] / stores[store, EFFICIENCY]
        work[WEIGHT, area] = wanted
        work[REST, area] += wanted
        has_any = has_any or wanted > 0
    if not has_any:
        return
    _find_unmet(network, work)
    for area in range(len(spans)):
        taken = work[WEIGHT, area] - work[UNMET, area]
        work[REST, area] -= work[UNMET, area]
        work[TAKEN, area] += taken
        first, stop = spans[area, 0], spans[area, 1]
        work[GAINED, area] += _charge(stores, state, first, stop, of_givers, taken)


@inner_loop
def dispatch(
    network: Network | None,
    stores: np.ndarray,
    state: np.ndarray,
    spans: np.ndarray,
    work: np.ndarray,
    energy: np.ndarray,
) -> None:
    """Bring each `DEFICIT` down to its shortfall: by spare plant anywhere, and then by each tier.

    Spare plant, and then spare water, charge the stores. The dearest tier is settled first, as the
    least that it must give when all cheaper ones give all that they can. An area's row of `spans`
    is where its stores start, its demand response, and their end.
    """
    for area in range(len(spans)):
        work[REST, area] = work[DEFICIT, area] - work[AFTER, area] - supply_mw(work, area)
        work[TAKEN, area] = work[GAINED, area] = 0.0
    for tier in range(RESPONSE, SPILLING - 1, -1):
        _draw_on(network, work, tier)
        # A giver charges from plant alone, so that two never pump each other's water.
        of_givers = tier == SPILLING
        if tier == STORED or of_givers:
            _charge_all(network, stores, state, spans, of_givers, work)
    for area in range(len(spans)):
        for tier in range(TIERS):
            given = work[GIVEN + tier, area]
            if given > 0:
                _discharge(stores, state, spans[area, 0], spans[area, 2], tier, given)
        _add_to_accounts(work, energy, area)


@inner_loop
def _add_to_accounts(work: np.ndarray, energy: np.ndarray, area: int) -> None:
    """What passes between an area's own stores is not the grid's. Its losses count as spill."""
    water = work[GIVEN + SPILLING, area] + work[GIVEN + AMPLE, area]
    discharged, turned_down = water + work[GIVEN + STORED, area], work[GIVEN + RESPONSE, area]
    taken, gained = work[TAKEN, area], work[GAINED, area]
    passed = min(water, taken)
    gained_from_water = gained * passed / taken if passed > 0 else 0.0
    energy[area, DISCHARGED] += discharged - passed
    energy[area, TURNED_DOWN] += turned_down
    energy[area, CHARGED] += gained - gained_from_water
    energy[area, SPILLED] += passed - gained_from_water
    work[OUTPUT, area] = discharged + turned_down - taken


@inner_loop
def supply_mw(work: np.ndarray, area: int) -> float:
    """All that an area's stores and demand response can give."""
    total = 0.0
    for tier in range(TIERS):
        total += work[SUPPLY + tier, area]
    return total


@inner_loop
def find_spare_plant(network: Network | None, work: np.ndarray) -> None:
    """After `dispatch`, set the MW that each area's plant has `SPARE`."""
    for area in range(work.shape[1]):
        work[NEED, area] = max(work[REST, area], 0.0)
        work[SPARE, area] = max(-work[REST, area], 0.0)
    if network is not None:
        copy_into(network.limits, network.free)
        transport(network, work[NEED], work[SPARE])


@inner_loop
def held_mwh(stores: np.ndarray, state: np.ndarray, first: int, stop: int) -> float:
    total = 0.0
    for store in range(first, stop):
        total += state[store, LEFT] * stores[store, POWER]
    return total
