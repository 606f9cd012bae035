"""The compiled loop that sums risk over a season. NumPy broadcasts it over the cube's cells."""

import math

import numba
import numpy as np

# A demand that is equal to a capacity but for floating-point noise is a tie.
_TIE_STEPS = 1e-7


@numba.njit(inline="always")
def _look_up(table: np.ndarray, row: int, position: float) -> tuple[float, float, float]:
    """Probability, energy up to the step, and energy within it (in steps). See `risk.table`."""
    step = int(min(position - _TIE_STEPS, table.shape[1] - 1))
    fraction = position - step
    chance, rise = table[row, step, 0], table[row, step, 1] * fraction
    return chance + rise, table[row, step, 2], fraction * (chance + rise / 2)


@numba.njit(inline="always")
def _between_rows(table: np.ndarray, row: float, position: float) -> tuple[float, float, float]:
    """A look-up at a fractional row, by the cubic through the four nearest."""
    row = min(max(row, 1.0), table.shape[0] - 3.0)
    t = row - int(row)
    weights = (
        -t * (t - 1) * (t - 2) / 6,
        (t + 1) * (t - 1) * (t - 2) / 2,
        -(t + 1) * t * (t - 2) / 2,
        (t + 1) * t * (t - 1) / 6,
    )
    chance = energy = within = 0.0
    for near in range(4):
        found = _look_up(table, int(row) - 1 + near, position)
        chance += weights[near] * found[0]
        energy += weights[near] * found[1]
        within += weights[near] * found[2]
    return min(max(chance, 0.0), 1.0), max(energy, 0.0), max(within, 0.0)


@numba.guvectorize(
    "f8[:], f8[:], f8[:], i8[:], f8[:], f8[:], f8[:,:,:], i8, f8, f8, f8, f8, f8, f8[:], f8[:,:]",
    "(d),(d),(h),(e),(p),(w),(r,s,c),(),(),(),(),(),(),(k)->(k,c)",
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
    has_rows = table.shape[0] > 1
    for day in range(len(peak)):
        scale = load_factor * ((peak[day] + level) / profile_peak[day])
        worst = periods = energy = steps = 0.0
        for period in range(day_start[day], day_start[day + 1]):
            net = scale * profile[period] - renewables[period + shift] - firm
            position = (net - origin) * steps_per_mw
            if position <= _TIE_STEPS:
                continue
            row = table_row[period + shift] if has_rows else 0.0
            if math.isnan(position) or math.isnan(row):
                worst = periods = energy = np.nan
                break
            found = (
                _between_rows(table, row, position) if has_rows else _look_up(table, 0, position)
            )
            worst = max(worst, found[0])
            periods += found[0]
            energy += found[1]
            steps += found[2]
        slot = day if len(slots) > 1 else 0
        totals[slot, 0] += worst
        totals[slot, 1] += periods
        totals[slot, 2] += energy + steps / steps_per_mw
