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
) -> tuple[xr.DataArray, xr.DataArray]:
    """Points `tolerance` apart or less, with curve(low) <= target < curve(high).

    The search starts within `scale` of zero and widens. It bisects, since a fleet's risk curve
    is a staircase. Both points are NaN where the curve never crosses the target.
    """
    low, high = xr.DataArray(-scale), xr.DataArray(scale)
    for _ in range(_MOST_DOUBLINGS):
        at_low, at_high = curve(low), curve(high)
        too_high, too_low = at_low > target, at_high <= target
        if not (too_high | too_low).any():
            break
        low, high = xr.where(too_high, 2 * low, low), xr.where(too_low, 2 * high, high)
    crosses = (at_low <= target) & (at_high > target)
    for _ in range(int(np.ceil(np.log2(float((high - low).max()) / tolerance)))):
        middle = (low + high) / 2
        is_below = curve(middle) <= target
        low, high = xr.where(is_below, middle, low), xr.where(is_below, high, middle)
    return low.where(crosses), high.where(crosses)
