"""Risk as a function of net demand, tabulated once so that each hour costs one look-up.

A table has a line for each step of a regular grid of MW. For a net demand a fraction f into
step i (0 < f <= 1), the line (p, rise, energy) gives

    probability of a shortfall = p + rise * f
    expected MW unserved       = energy + step * (p * f + rise * f**2 / 2)

For a fleet alone `rise` is zero and this is exact, with a tie counting as no shortfall.
"""

import numpy as np
import xarray as xr

from climrisk.risk.capacity import MOST_STEPS

NEGLIGIBLE = 1e-18
"""A smaller probability of a shortfall counts as none, which lets most hours be skipped."""

NORMAL_REACH = 9.0
"""Standard deviations beyond which a normal tail is negligible."""

# Rows are read four at a time, so they lie side by side in memory.
TABLE_DIMS = ("step", "row", "piece")

_STEPS_PER_DEVIATION = 500


def risk_table(distribution: xr.DataArray, spread_mw: xr.DataArray) -> xr.Dataset:
    """Tabulate the risk of a fleet against demand with a normal error of each `spread_mw`.

    Gives `table`, with the dimensions of `spread_mw`, and the grid's `origin_mw` and
    `steps_per_mw`.
    """
    capacity, probability = likely_capacities(distribution)
    steps_per_mw = 1 / float(np.diff(distribution["capacity_mw"].values[:2])[0])
    spreads = spread_mw.values[spread_mw.values > 0]
    reach = NORMAL_REACH * spreads.max(initial=0)
    span = capacity[-1] - capacity[0] + 2 * reach
    while (
        spreads.min(initial=np.inf) * steps_per_mw < _STEPS_PER_DEVIATION
        and 2 * span * steps_per_mw <= MOST_STEPS
    ):
        steps_per_mw *= 2
    margin = int(np.ceil(reach * steps_per_mw))
    nodes = margin + np.rint((capacity - capacity[0]) * steps_per_mw).astype(int)
    mass = np.bincount(nodes, probability, nodes[-1] + margin + 1)
    table = xr.apply_ufunc(
        _tabulate,
        spread_mw.chunk(1),
        kwargs={"mass": mass, "steps_per_mw": steps_per_mw},
        output_core_dims=[TABLE_DIMS],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"row": 1, "step": len(mass), "piece": 3}},
    )
    origin = capacity[0] - margin / steps_per_mw
    return xr.Dataset({"table": table, "origin_mw": origin, "steps_per_mw": steps_per_mw})


def likely_capacities(distribution: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """Capacities and their probabilities, without the negligible lower tail."""
    probability = distribution.values
    first = np.searchsorted(probability.cumsum(), NEGLIGIBLE)
    return distribution["capacity_mw"].values[first:], probability[first:]


def add_normal_error(mass: np.ndarray, spread_steps: float) -> np.ndarray:
    """Mass whose running sum is, at each node, the distribution function with the error added."""
    from scipy.special import ndtr

    reach = int(np.ceil(NORMAL_REACH * spread_steps))
    error = np.diff(ndtr(np.arange(-reach - 1, reach + 1) / spread_steps))
    return convolve(mass, error)[reach : reach + len(mass)]


def convolve(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Convolve masses by FFT, and clear its rounding noise from where there is no mass."""
    from scipy.fft import irfft, next_fast_len, rfft

    length = len(first) + len(second) - 1
    padded = next_fast_len(length, real=True)
    mass = irfft(rfft(first, padded) * rfft(second, padded), padded)[:length]
    return np.where(mass > 4 * np.finfo(float).eps * mass.max(), mass, 0)


def lines(cumulative: np.ndarray, steps_per_mw: float, *, continuous: bool) -> np.ndarray:
    """A table's lines, from the distribution function at its nodes."""
    cumulative = cumulative / cumulative[-1]
    rise = np.diff(cumulative, append=1) if continuous else np.zeros_like(cumulative)
    energy = np.concatenate([[0], np.cumsum(cumulative + rise / 2)[:-1]]) / steps_per_mw
    return np.stack([cumulative, rise, energy], axis=-1)


def _tabulate(spread_mw: float, *, mass: np.ndarray, steps_per_mw: float) -> np.ndarray:
    if spread_mw > 0:
        mass = add_normal_error(mass, spread_mw * steps_per_mw)
    return lines(mass.cumsum(), steps_per_mw, continuous=spread_mw > 0)[:, np.newaxis]
