"""The compiled loops of the sequential simulation.

They share one file because numba's cache notices a change only in a function's own file.
"""

import math

import numba
import numpy as np

# A deficit that is floating-point noise is a tie, and so no shortfall.
_TIE_MW = 1e-7

# Units take the streams from 0 up.
_DEMAND_STREAM = -1

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)

_compiled = numba.njit(error_model="numpy")


@_compiled
def _draw(key: np.uint64, number: int) -> np.uint64:
    """The `number`th output of SplitMix64 from `key`. Outputs serve as keys of further streams."""
    bits = key + np.uint64(number + 2) * _GOLDEN
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@_compiled
def _uniform(key: np.uint64, number: int) -> float:
    """Strictly between 0 and 1."""
    return (np.int64(_draw(key, number) >> np.uint64(12)) + 0.5) / 2.0**52


@_compiled
def _choose(probability: np.ndarray, uniform: float) -> int:
    for choice in range(len(probability) - 1):
        uniform -= probability[choice]
        if uniform < 0:
            return choice
    return len(probability) - 1


@_compiled
def _sample_capacity(
    key: np.uint64,
    capacity: np.ndarray,
    probability: np.ndarray,
    mean_stay: np.ndarray,
    available: np.ndarray,
) -> None:
    """The fleet's MW in each hour. Stays are geometric, so each is drawn whole."""
    available[:] = 0.0
    for unit in range(len(capacity)):
        stream = _draw(key, unit)
        state = _choose(probability[unit], _uniform(stream, 0))
        available[0] += capacity[unit, state]
        hour, drawn = 0.0, 0
        while True:
            drawn += 2
            hour += 1 + np.floor(-math.log(_uniform(stream, drawn)) * mean_stay[unit, state])
            if hour >= len(available):
                break
            before, derated = capacity[unit, state], probability[unit, 1]
            if state:
                state = 0
            elif derated and _uniform(stream, drawn + 1) * (1 - probability[unit, 0]) < derated:
                state = 1
            else:
                state = 2
            available[int(hour)] += capacity[unit, state] - before
    total = 0.0
    for each in range(len(available)):
        total += available[each]
        available[each] = total


@_compiled
def _sample_residuals(stream: np.uint64, autocorrelation: float, residuals: np.ndarray) -> None:
    """A standard normal for each day, as a stationary first-order autoregression."""
    for day in range(len(residuals)):
        radius = math.sqrt(-2 * math.log(_uniform(stream, 2 * day + 1)))
        residuals[day] = radius * math.cos(2 * math.pi * _uniform(stream, 2 * day + 2))
        if day:
            residuals[day] *= math.sqrt(1 - autocorrelation**2)
            residuals[day] += autocorrelation * residuals[day - 1]


@_compiled
def _exchange(
    stores: np.ndarray, hours_left: np.ndarray, deficit: float, room: np.ndarray
) -> float:
    """Dispatch for an hour, and give the MW that the stores could not meet, or could not take.

    A deficit lowers the longest `hours_left` to a common level (Evans, Tindemans and Angeli 2019),
    and a surplus raises the shortest. `room` is scratch.
    """
    count, sign, wanted = len(hours_left), -1.0 if deficit > 0 else 1.0, abs(deficit)
    possible = 0.0
    for store in range(count):
        power, energy, efficiency = stores[store, 0], stores[store, 1], stores[store, 2]
        left = hours_left[store]
        reach = min(1.0, left) if deficit > 0 else min(efficiency, energy / power - left)
        mw_per_hour = power if deficit > 0 else power / efficiency
        room[store, 0], room[store, 1], room[store, 2] = sign * left, reach, mw_per_hour
        possible += reach * mw_per_hour
    level = math.inf if possible <= wanted else _level_for(room, count, wanted)
    for store in range(count):
        hours_left[store] += sign * min(max(level - room[store, 0], 0.0), room[store, 1])
    return max(wanted - possible, 0.0)


@_compiled
def _level_for(room: np.ndarray, count: int, wanted: float) -> float:
    """The level at which the stores move this many MW, which is linear between their limits."""
    low, high, at_low, at_high = -math.inf, math.inf, 0.0, 0.0
    for limit in range(2 * count):
        level, moved = room[limit // 2, 0] + limit % 2 * room[limit // 2, 1], 0.0
        for store in range(count):
            moved += room[store, 2] * min(max(level - room[store, 0], 0.0), room[store, 1])
        if moved <= wanted and level > low:
            low, at_low = level, moved
        elif moved > wanted and level < high:
            high, at_high = level, moved
    if high == math.inf:
        return high
    return low + (high - low) * (wanted - at_low) / (at_high - at_low)


@_compiled
def _charge(stores: np.ndarray, hours_left: np.ndarray, surplus: float, room: np.ndarray) -> bool:
    """Offer a surplus to each efficiency's stores in turn, and say whether all are now full."""
    first = 0
    for stop in range(1, len(stores) + 1):
        if surplus > 0 and (stop == len(stores) or stores[stop, 2] != stores[first, 2]):
            surplus = _exchange(stores[first:stop], hours_left[first:stop], -surplus, room)
            first = stop
    for store in range(len(hours_left)):
        if stores[store, 1] - hours_left[store] * stores[store, 0] > _TIE_MW / 100:
            return False
    return True


@_compiled
def _run_season(
    net: np.ndarray,
    days: np.ndarray,
    day_start: np.ndarray,
    available: np.ndarray,
    least_available: np.ndarray,
    residuals: np.ndarray,
    spread: float,
    stores: np.ndarray,
    scratch: np.ndarray,
    totals: np.ndarray,
    deficits: np.ndarray,
) -> int:
    """Add a season's `TOTALS`. List its deficits before storage, and give their number."""
    hours_left = scratch[: len(stores), 3]
    for store in range(len(stores)):
        hours_left[store] = stores[store, 1] / stores[store, 0]
    is_full, listed, last_short, depth = True, 0, -2, 0.0
    for day in range(len(days)):
        residual = spread * residuals[day]
        if is_full and days[day, 0] + residual <= least_available[day]:
            continue
        for hour in range(day_start[day], day_start[day + 1]):
            if hour == days[day, 2]:
                at_peak = days[day, 1] + residual - available[hour]
                for store in range(len(stores)):
                    at_peak -= stores[store, 0] * min(1.0, hours_left[store])
                totals[0] += at_peak > _TIE_MW
            unserved = net[hour] + residual - available[hour]
            if unserved <= _TIE_MW:
                if not is_full:
                    is_full = _charge(stores, hours_left, -unserved, scratch)
                continue
            if len(stores):
                deficits[listed] = unserved
                listed, is_full = listed + 1, False
                unserved = _exchange(stores, hours_left, unserved, scratch)
                if unserved <= _TIE_MW:
                    continue
            totals[1] += 1
            totals[2] += unserved
            totals[3] += last_short < day_start[day]
            if last_short < hour - 1:
                totals[4] += 1
                depth = 0.0
            totals[5] += max(unserved - depth, 0.0)
            last_short, depth = hour, max(depth, unserved)
    return listed


@_compiled
def _add_gaps(deficits: np.ndarray, unserved: float, power: float, gaps: np.ndarray) -> None:
    """Add the energy by which the stores beat each firm capacity up to `power`, and its square."""
    step, bins = power / (len(gaps) - 1), np.zeros((len(gaps), 2))
    for deficit in deficits:
        node = int(min(deficit / step, len(gaps) - 1))
        bins[node, 0] += 1
        bins[node, 1] += deficit
    count = total = 0.0
    for node in range(len(gaps) - 1, -1, -1):
        count, total = count + bins[node, 0], total + bins[node, 1]
        gap = total - count * node * step - unserved
        gaps[node, 0] += gap
        gaps[node, 1] += gap * gap


@numba.njit(nogil=True, cache=True, error_model="numpy")
def simulate_season(
    key: np.uint64,
    first_sample: int,
    capacity: np.ndarray,
    probability: np.ndarray,
    mean_stay: np.ndarray,
    load_step_probability: np.ndarray,
    has_residuals: bool,
    autocorrelation: float,
    day_start: np.ndarray,
    net: np.ndarray,
    days: np.ndarray,
    spread: np.ndarray,
    stores: np.ndarray,
    totals: np.ndarray,
    gaps: np.ndarray,
) -> None:
    """Add to `totals` (cell, sample, total) and `gaps` (cell, node, moment). Cells share samples.

    `net` demand is on (cell, load step, hour). `days` has, on (cell, load step, day), the day's
    highest net demand, the one that `lole_days` counts, and the hour of that.
    """
    available, deficits = np.zeros(day_start[-1]), np.zeros(day_start[-1])
    least_available, residuals = np.zeros(days.shape[2]), np.zeros(days.shape[2])
    scratch = np.zeros((stores.shape[1], 4))
    for sample in range(totals.shape[1]):
        sample_key = _draw(key, first_sample + sample)
        _sample_capacity(sample_key, capacity, probability, mean_stay, available)
        for day in range(len(least_available)):
            least = math.inf
            for hour in range(day_start[day], day_start[day + 1]):
                least = min(least, available[hour])
            least_available[day] = least
        demand_stream = _draw(sample_key, _DEMAND_STREAM)
        step = _choose(load_step_probability, _uniform(demand_stream, 0))
        if has_residuals:
            _sample_residuals(demand_stream, autocorrelation, residuals)
        for cell in range(len(net)):
            count, power = 0, 0.0
            for store in range(stores.shape[1]):
                count, power = count + (stores[cell, store, 0] > 0), power + stores[cell, store, 0]
            listed = _run_season(
                net[cell, step],
                days[cell, step],
                day_start,
                available,
                least_available,
                residuals,
                spread[cell],
                stores[cell, :count],
                scratch,
                totals[cell, sample],
                deficits,
            )
            if listed:
                _add_gaps(deficits[:listed], totals[cell, sample, 2], power, gaps[cell])
