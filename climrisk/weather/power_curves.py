"""Power curves: generic ones, cut-out, and smoothing from a turbine to a farm."""

import numpy as np
import xarray as xr

from climrisk.errors import ClimriskError, suggest, warn

_AIR_DENSITY = 1.225  # kg m-3
_POWER_COEFFICIENT = 0.45
_CUT_IN, _CUT_OUT = 3.0, 25.0  # m s-1
_SPECIFIC_POWER = {"onshore": 400.0, "offshore": 350.0}  # W of rating per m2 swept
_STEP = 0.05  # m s-1, between the points of a smoothed curve
_SAMPLES_PER_STEP = 10


def generic_power_curve(technology: str) -> xr.DataArray:
    """An "onshore" or "offshore" turbine's output as a share of its rating, on `wind_speed`.

    P(u) = min(1, ½·d·Cp·u³ / S) from 3 to 25 m/s, and 0 outside, with an air density d of
    1.225 kg m-3, Cp = 0.45, and a specific power S of 400 W m-2 onshore and 350 offshore.
    """
    if technology not in _SPECIFIC_POWER:
        raise ClimriskError(
            f"There is no generic curve for '{technology}'. {suggest(technology, _SPECIFIC_POWER)}"
        )
    rated = np.cbrt(2 * _SPECIFIC_POWER[technology] / (_AIR_DENSITY * _POWER_COEFFICIENT))
    rising = np.append(np.arange(_CUT_IN, rated, 0.125), rated)
    speeds = np.r_[_CUT_IN, rising, _CUT_OUT, _CUT_OUT]
    return _curve(speeds, np.r_[0, (rising / rated) ** 3, 1, 0])


def farm_power_curve(
    curve: xr.DataArray, *, smoothing: float = 0, losses: float = 0, cut_out: float | None = None
) -> xr.DataArray:
    """A farm's curve from a turbine's: (1 − losses)·E[P(u + ε)].

    ε is normal with the standard deviation `smoothing` (m/s), cut off at three of them.
    P is linear between its points, and 0 before the first and beyond `cut_out`. That is by
    default the last point; a later one holds the last output until then.
    """
    if smoothing < 0 or not 0 <= losses < 1:
        raise ClimriskError("Smoothing cannot be negative, and losses are a share from 0 to 1.")
    speeds, output = _with_cut_out(*points_of(curve), cut_out)
    if smoothing >= _STEP / _SAMPLES_PER_STEP:
        speeds, output = _smoothed(speeds, output, smoothing)
    return _curve(speeds, output * (1 - losses))


def points_of(curve: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    speeds, output = curve.wind_speed.values.astype(float), curve.values.astype(float)
    if speeds.size < 2 or not (np.diff(speeds) >= 0).all() or not speeds[0] >= 0:
        raise ClimriskError("A power curve needs two or more speeds, in rising order. Sort it.")
    if not ((output >= 0) & (output <= 1.1)).all():
        raise ClimriskError(
            "A power curve gives output as a share of the rating, from 0 to 1, with none missing. "
            "Divide it by the rated power."
        )
    return speeds, output


def output_at(speed: np.ndarray, speeds: np.ndarray, output: np.ndarray) -> np.ndarray:
    return np.interp(speed, speeds, output, left=0, right=0)


def _with_cut_out(
    speeds: np.ndarray, output: np.ndarray, cut_out: float | None
) -> tuple[np.ndarray, np.ndarray]:
    if cut_out is None:
        if output[-1] > 0:
            warn(
                f"The power curve has no cut-out: it ends at {speeds[-1]:g} m/s with output. "
                "Turbines are taken to stop there. If they run on, state 'cut_out'."
            )
        return speeds, output
    running = np.flatnonzero(output)
    last = running[-1] + 1 if running.size else 1
    below = np.flatnonzero(speeds[:last] < cut_out)
    at_cut_out = np.interp(cut_out, speeds[:last], output[:last])
    return np.r_[speeds[below], cut_out, cut_out], np.r_[output[below], at_cut_out, 0]


def _smoothed(speeds: np.ndarray, output: np.ndarray, sigma: float) -> tuple[np.ndarray, ...]:
    # Sampled at the middles of fine intervals, so that a jump at a round speed is split evenly.
    fine = _STEP / _SAMPLES_PER_STEP
    half = int(np.ceil(3 * sigma / fine))
    offsets = (np.arange(-half, half) + 0.5) * fine
    kernel = np.exp(-0.5 * (offsets / sigma) ** 2)
    knots = np.arange(0, speeds[-1] + half * fine + 2 * _STEP, _STEP)
    # Not a matrix product, whose rounding changes with the number of cores.
    sampled = output_at(knots[:, None] + offsets, speeds, output)
    return knots, np.average(sampled, axis=1, weights=kernel)


def _curve(speeds: np.ndarray, output: np.ndarray) -> xr.DataArray:
    coords = {"wind_speed": ("wind_speed", speeds, {"units": "m s-1"})}
    attrs = {"units": "1", "long_name": "output as a share of rated power"}
    return xr.DataArray(output, coords, "wind_speed", name="power_curve", attrs=attrs)
