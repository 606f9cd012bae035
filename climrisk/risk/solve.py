"""Find where a rising curve meets a target, for many curves at once."""

from collections.abc import Callable

import numpy as np
import xarray as xr

_MOST_DOUBLINGS = 12


def bracket_crossing(
    curve: Callable[[xr.DataArray], xr.DataArray],
    target: xr.DataArray | float,
    *,
    scale: float,
    tolerance: float,
    halvings: int = 1,
) -> tuple[xr.DataArray, xr.DataArray]:
    """Points `tolerance` apart or less, with curve(low) <= target < curve(high).

    The search starts within `scale` of zero and widens. It bisects, since a fleet's risk curve
    is a staircase. Both points are NaN where the curve never crosses the target.

    With several `halvings` to a round, the curve is asked for 2**halvings − 1 points at once,
    along `trial`. That is quicker where a call costs more than its arithmetic.
    """
    low, high = xr.DataArray(-scale), xr.DataArray(scale)
    for _ in range(_MOST_DOUBLINGS):
        at_low, at_high = curve(low), curve(high)
        too_high, too_low = at_low > target, at_high <= target
        if not (too_high | too_low).any():
            break
        low, high = xr.where(too_high, 2 * low, low), xr.where(too_low, 2 * high, high)
    crosses = (at_low <= target) & (at_high > target)
    trial = xr.DataArray(np.arange(1, 2**halvings), dims="trial")
    for _ in range(int(np.ceil(np.log2(float((high - low).max()) / tolerance) / halvings))):
        step = (high - low) / 2**halvings
        below = (curve(low + step * trial) <= target).sum("trial")
        low, high = low + step * below, low + step * (below + 1)
    return low.where(crosses), high.where(crosses)
