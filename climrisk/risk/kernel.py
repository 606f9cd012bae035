"""The compiled loop that sums risk over a season. NumPy broadcasts it over the cube's cells."""

import math
from typing import Any

import numba
import numpy as np

# A demand that is equal to a capacity but for floating-point noise is a tie.
_TIE_STEPS = 1e-7


# Indices are unsigned throughout, which spares a test for wrapping at every look-up.
_index: Any = numba.uint64


@numba.njit(inline="always")
def _line(table: np.ndarray, step: int, row: int) -> tuple[float, float, float]:
    """Probability, its rise within the step, and energy up to the step. See `risk.table`."""
    return table[step, row, 0], table[step, row, 1], table[step, row, 2]


@numba.njit(inline="always")
def _line_between_rows(table: np.ndarray, step: int, row: float) -> tuple[float, float, float]:
    """The line of a fractional row, by the cubic through the four nearest."""
    row = min(max(row, 1.0), table.shape[1] - 3.0)
    t = row - int(row)
    weights = (
        -t * (t - 1) * (t - 2) / 6,
        (t + 1) * (t - 1) * (t - 2) / 2,
        -(t + 1) * t * (t - 2) / 2,
        (t + 1) * t * (t - 1) / 6,
    )
    chance = rise = energy = 0.0
    for near in range(4):
        line = _line(table, step, _index(int(row) - 1 + near))
        chance += weights[near] * line[0]
        rise += weights[near] * line[1]
        energy += weights[near] * line[2]
    chance = min(max(chance, 0.0), 1.0)
    return chance, min(max(rise, 0.0), 1.0 - chance), max(energy, 0.0)


@numba.guvectorize(
    "f8[:], f8[:], f8[:], i8[:], f8[:], f8[:], f8[:,:,:], i8, f8, f8, f8, f8, f8, f8[:], f8[:,:]",
    "(d),(d),(h),(e),(p),(w),(s,r,c),(),(),(),(),(),(),(k)->(k,c)",
    cache=True,
)
def sum_risk(
    peak: np.ndarray,
    profile_peak: np.ndarray,
    profile: np.ndarray,
    day_start: np.ndarray,
    renewables: np.ndarray,
    table_row: np.ndarray,
    table: np.ndarray,
    shift: int,
    level: float,
    load_factor: float,
    firm: float,
    origin: float,
    steps_per_mw: float,
    slots: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Sum each day's largest probability, every period's probability, and the MW unserved.

    `totals` has a line for each day if `slots` has, and otherwise one for the season.
    """
    totals[:] = 0.0
    has_rows, last_step = table.shape[1] > 1, table.shape[0] - 1.0
    for day in range(len(peak)):
        scale = load_factor * ((peak[day] + level) / profile_peak[day])
        worst = periods = energy = steps = 0.0
        for period in range(_index(day_start[day]), _index(day_start[day + 1])):
            shifted = period + _index(shift)
            net = scale * profile[period] - renewables[shifted] - firm
            position = (net - origin) * steps_per_mw
            if position <= _TIE_STEPS:
                continue
            row = table_row[shifted] if has_rows else 0.0
            if math.isnan(position) or math.isnan(row):
                worst = periods = energy = np.nan
                break
            step = int(min(position - _TIE_STEPS, last_step))
            if has_rows:
                chance, rise, below = _line_between_rows(table, _index(step), row)
            else:
                chance, rise, below = _line(table, _index(step), 0)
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
