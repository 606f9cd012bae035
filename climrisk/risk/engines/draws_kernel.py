"""The simulation's compiled loops that draw: random numbers, residuals and outages."""

import math

import numpy as np

from climrisk.compiling import inner_loop, typed_loop
from climrisk.risk.engines.outages import Chains
from climrisk.risk.engines.residuals import Autoregression

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


# Random numbers.


@typed_loop("u8(u8, i8)")
def draw(key: np.uint64, number: int) -> np.uint64:
    """The `number`th output of SplitMix64 from `key`. Outputs serve as keys of further streams."""
    bits = key + np.uint64(number + 2) * _GOLDEN
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@typed_loop("f8(u8, i8)")
def draw_uniform(key: np.uint64, number: int) -> float:
    """Strictly between 0 and 1."""
    return (np.int64(draw(key, number) >> np.uint64(12)) + 0.5) / 2.0**52


@typed_loop("f8(u8, i8, f8)")
def _stay(key: np.uint64, number: int, mean: float) -> float:
    """Stays are geometric, so each is drawn whole."""
    return 1 + np.floor(-math.log(draw_uniform(key, number)) * mean) if mean else 1.0


@inner_loop
def choose(probability: np.ndarray, uniform: float) -> int:
    for choice in range(len(probability) - 1):
        uniform -= probability[choice]
        if uniform < 0:
            return choice
    return len(probability) - 1


@inner_loop
def sample_residuals(stream: np.uint64, process: Autoregression, residuals: np.ndarray) -> None:
    """Standard normals on (day, component). The last row is scratch."""
    count, noise = residuals.shape[1], residuals[-1]
    for day in range(len(residuals) - 1):
        for each in range(count):
            # An area's numbers are its own, however many other areas draw theirs.
            key = draw(stream, -process.stream[each]) if process.stream[each] else stream
            number = 2 * (day * process.siblings[each] + process.place[each])
            radius = math.sqrt(-2 * math.log(draw_uniform(key, number + 1)))
            noise[each] = radius * math.cos(2 * math.pi * draw_uniform(key, number + 2))
        mix = process.fresh if day else process.initial
        for each in range(count):
            total = process.memory[each] * residuals[day - 1, each] if day else 0.0
            for other in range(count):
                total += mix[each, other] * noise[other]
            residuals[day, each] = total


# Outages.


@typed_loop("f8(f8[:, ::1], i8, f8)")
def _between(values: np.ndarray, row: int, step: float) -> float:
    below = int(step)
    return values[row, below] + (step - below) * (values[row, below + 1] - values[row, below])


@inner_loop
def sample_capacity(
    key: np.uint64,
    chains: Chains,
    area: int,
    configuration: np.ndarray,
    step: np.ndarray,
    available: np.ndarray,
) -> None:
    """An area's MW in each hour. A steady fleet's changes are noted, and then summed."""
    is_steady, hours = chains.is_steady[area], len(available)
    size, factor, probability = chains.size_mw, chains.factor, chains.probability
    mean_stay, total_mw = chains.mean_stay, chains.total_mw[area]
    available.fill(0.0)
    for hour in range(1 if is_steady else hours):
        available[hour] = _between(total_mw, configuration[hour], step[hour])
    for unit in range(chains.first_unit[area], chains.first_unit[area + 1]):
        stream = draw(key, chains.stream[unit])
        if chains.redraw[unit]:
            _sample_in_weather(stream, chains, unit, is_steady, configuration, step, available)
            continue
        state = choose(probability[unit], draw_uniform(stream, 0))
        derated, steady_mw = probability[unit, 1], size[unit, configuration[0]] * factor[unit, 0]
        start, drawn = 0, 0
        while True:
            drawn += 2
            end = int(min(start + _stay(stream, drawn, mean_stay[unit, state]), hours))
            lost = 1 - chains.derated_share[unit] if state == 1 else 1.0
            if state and is_steady:
                available[start] -= lost * steady_mw
                if end < hours:
                    available[end] += lost * steady_mw
            elif state:
                for hour in range(start, end):
                    full = size[unit, configuration[hour]] * _between(factor, unit, step[hour])
                    available[hour] -= lost * full
            if end == hours:
                break
            start = end
            if state:
                state = 0
            elif derated and draw_uniform(stream, drawn + 1) * (1 - probability[unit, 0]) < derated:
                state = 1
            else:
                state = 2
    if is_steady:
        total = 0.0
        for hour in range(hours):
            total += available[hour]
            available[hour] = total


@inner_loop
def _sample_in_weather(
    stream: np.uint64,
    chains: Chains,
    unit: int,
    is_steady: bool,
    configuration: np.ndarray,
    step: np.ndarray,
    available: np.ndarray,
) -> None:
    """Take a unit out while its uniform number is under the hour's rate.

    The number is drawn afresh at random times, so the unit does not lag the weather as a Markov
    chain would. Those over its ceiling never matter, and a run of them is one stay.
    """
    ceiling, redraw, derated = (
        chains.ceiling[unit],
        chains.redraw[unit],
        chains.probability[unit, 1],
    )
    size, factor, rates = chains.size_mw, chains.factor, chains.rate
    mean_under = -1 / math.log1p(-redraw) if redraw < 1 else 0.0
    mean_over = -1 / math.log1p(-redraw * ceiling) if redraw * ceiling < 1 else 0.0
    number, start, drawn = draw_uniform(stream, 0), 0, 0
    while start < len(available):
        drawn += 2
        matters = number < ceiling
        stay = _stay(stream, drawn, mean_under if matters else mean_over)
        end = int(min(start + stay, len(available)))
        for hour in range(start, end if matters else start):
            # In weather that never moves its rate, the fleet is steady, and has one value of each.
            at = 0 if is_steady else hour
            rate = _between(rates, unit, step[at])
            if number < rate + derated:
                full = size[unit, configuration[at]] * _between(factor, unit, step[at])
                lost = full if number < rate else full * (1 - chains.derated_share[unit])
                available[hour] -= lost
                if is_steady and hour + 1 < len(available):
                    available[hour + 1] += lost
        number, start = draw_uniform(stream, drawn + 1) * (1.0 if matters else ceiling), end


@typed_loop("b1(u8, f8[:, ::1], i8, f8, f8, i8)")
def is_working(
    stream: np.uint64, states: np.ndarray, slot: int, availability: float, mttr: float, hour: int
) -> bool:
    """Whether a pole or a store works. Its chain is followed only as far as it is asked.

    A row of `states` is whether it works, until when, and how many numbers it has drawn.
    """
    if not 0 < availability < 1:
        return availability > 0
    while states[slot, 1] <= hour:
        works = not states[slot, 0] if states[slot, 2] else draw_uniform(stream, 0) < availability
        leaving = (1 - availability) / availability / mttr if works else 1 / mttr
        states[slot, 0], states[slot, 2] = works, states[slot, 2] + 1
        mean = -1 / math.log1p(-leaving) if leaving < 1 else 0.0
        states[slot, 1] += _stay(stream, int(states[slot, 2]), mean)
    return states[slot, 0] > 0
