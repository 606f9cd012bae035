"""The compiled loops of the exact engine. NumPy broadcasts them over the cube's cells."""

import math
from typing import Any

import numba
import numpy as np

from climrisk.compiling import cached
from climrisk.risk.system import parts

# A demand that is equal to a capacity but for floating-point noise is a tie.
TIE_STEPS = 1e-7

# Indices are unsigned throughout, which spares a test for wrapping at every look-up.
unsigned: Any = numba.uint64

_inlined = numba.njit(inline="always", error_model="numpy")
_net_demand = _inlined(parts.net_demand)


@_inlined
def read_line(table: np.ndarray, step: int, row: int) -> tuple[float, float, float]:
    """Probability, its rise within the step, and energy up to the step. See `system.table`."""
    return table[step, row, 0], table[step, row, 1], table[step, row, 2]


@_inlined
def read_between(table: np.ndarray, step: int, row: int, t: float) -> tuple[float, float, float]:
    """The line at `t` rows past the second of four from `row`, by the cubic through them."""
    weights = (
        -t * (t - 1) * (t - 2) / 6,
        (t + 1) * (t - 1) * (t - 2) / 2,
        -(t + 1) * t * (t - 2) / 2,
        (t + 1) * t * (t - 1) / 6,
    )
    chance = rise = energy = 0.0
    for near in range(4):
        line = read_line(table, step, unsigned(row + near))
        chance += weights[near] * line[0]
        rise += weights[near] * line[1]
        energy += weights[near] * line[2]
    # De-rating moves the fleet's steps in probability, beside which a cubic overshoots.
    row_before = row + min(int(t + 1), 2)
    chance_before, _, _ = read_line(table, step, unsigned(row_before))
    chance_after, _, _ = read_line(table, step, unsigned(row_before + 1))
    chance = max(chance, min(chance_before, chance_after))
    chance = min(chance, max(chance_before, chance_after))
    return chance, min(max(rise, 0.0), 1.0 - chance), max(energy, 0.0)


@_inlined
def rows_around(position: float, count: int, is_smooth: bool) -> tuple[int, float]:
    """The first of the four rows to read, and `t`. Curves that bend do so at every third row."""
    if is_smooth:
        position = min(max(position, 1.0), count - 3.0)
        return int(position) - 1, position - int(position)
    first = min(int(position) // 3 * 3, count - 4)
    return first, position - first - 1


@cached(
    numba.guvectorize,
    "f8[:], f8[:], i8[:], f8[:], i8[:], f8[:], f8[:,:,:], "
    "i8, i8, f8, f8, f8, f8, i8, f8[:], f8[:,:]",
    "(d),(h),(e),(p),(f),(w),(s,r,c),(),(),(),(),(),(),(),(k)->(k,c)",
    inlines=[parts.net_demand],
)
def sum_risk(
    scale: np.ndarray,
    profile: np.ndarray,
    day_start: np.ndarray,
    renewables: np.ndarray,
    first_row: np.ndarray,
    between_rows: np.ndarray,
    table: np.ndarray,
    shift: int,
    rows_shift: int,
    load_factor: float,
    firm: float,
    origin: float,
    steps_per_mw: float,
    rows: int,
    slots: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Sum each day's largest probability, every period's probability, and the MW unserved.

    A period reads the table at `between_rows` among the `rows` from its `first_row`. A negative
    count of rows is of smooth curves. `totals` has a line for each day if `slots` has, and
    otherwise one for the season.
    """
    totals[:] = 0.0
    is_dated, has_rows, last_step = len(first_row) > 1, abs(rows) > 1, table.shape[0] - 1.0
    row = first_row[0]
    for day in range(len(scale)):
        worst = periods = energy = steps = 0.0
        factor = scale[day]
        for period in range(unsigned(day_start[day]), unsigned(day_start[day + 1])):
            output = renewables[period + unsigned(shift)]
            net = _net_demand(load_factor, factor, profile[period], output, firm)
            position = (net - origin) * steps_per_mw
            if position <= TIE_STEPS:
                continue
            between = between_rows[period + unsigned(rows_shift)] if has_rows else 0.0
            if math.isnan(position) or math.isnan(between):
                worst = periods = energy = np.nan
                break
            if is_dated:
                row = first_row[period]
            step = int(min(position - TIE_STEPS, last_step))
            if has_rows:
                first, t = rows_around(between, abs(rows), rows < 0)
                chance, rise, below = read_between(table, unsigned(step), row + first, t)
            else:
                chance, rise, below = read_line(table, unsigned(step), unsigned(row))
            fraction = position - step
            rise *= fraction
            worst = max(worst, chance + rise)
            periods += chance + rise
            energy += below
            steps += fraction * (chance + rise / 2)
        slot = day if len(slots) > 1 else 0
        totals[slot, 0] += worst
        totals[slot, 1] += periods
        totals[slot, 2] += energy + steps / steps_per_mw
