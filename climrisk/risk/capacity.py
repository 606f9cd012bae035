"""The distribution of a fleet's available capacity."""

import numpy as np
import xarray as xr

from climrisk.errors import ClimriskError

MOST_STEPS = 2**20


def capacity_distribution(fleet: xr.Dataset) -> xr.DataArray:
    """The probability of each total of available capacity, on `capacity_mw`.

    `fleet` has `capacity_mw` and `availability` on `unit`, and may have `derated_mw` and
    `derated_probability` for a third state. Units fail independently, so the total is the
    convolution of their states (Billinton and Allan's capacity outage probability table).

    The grid is the coarsest of 1, 0.1, 0.01... MW that holds every size, which makes the result
    exact. Where that would pass a million steps, a size is split between its two neighbours on
    the finest grid allowed, in the proportion that keeps its mean.
    """
    sizes, chances = unit_states(fleet)
    steps_per_mw = _steps_per_mw(sizes)
    probability = np.ones(1)
    for unit_steps, unit_chances in zip((sizes * steps_per_mw).round(6), chances, strict=True):
        probability = _add_unit(probability, unit_steps, unit_chances)
    capacity = np.arange(len(probability)) / steps_per_mw
    return xr.DataArray(
        probability,
        coords={"capacity_mw": ("capacity_mw", capacity, {"units": "MW"})},
        name="probability",
        attrs={"units": "1", "long_name": "probability of this available capacity"},
    )


def unit_states(fleet: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Each unit's capacity and probability when up, derated and out."""
    for name in ("capacity_mw", "availability"):
        if name not in fleet:
            raise ClimriskError(f"The fleet has no '{name}'. Give one for each unit.")
    full, up = (fleet[name].values.astype(float) for name in ("capacity_mw", "availability"))
    derated, partly_up = (
        fleet[name].values if name in fleet else np.zeros_like(full)
        for name in ("derated_mw", "derated_probability")
    )
    sizes = np.stack([full, derated, np.zeros_like(full)], axis=1)
    chances = np.stack([up, partly_up, 1 - up - partly_up], axis=1)
    if not (np.isfinite(sizes) & (sizes >= 0)).all() or not full.sum() > 0:
        raise ClimriskError(
            "Each unit needs a capacity of 0 MW or more, and the fleet more than 0."
        )
    impossible = ~(chances >= -1e-9).all(axis=1)
    if impossible.any():
        raise ClimriskError(
            f"Unit {impossible.argmax() + 1} of the fleet has an availability outside 0 to 1, or "
            "states whose probabilities add to more than 1. Give probabilities, not percentages."
        )
    return sizes, chances.clip(min=0)


def _steps_per_mw(sizes: np.ndarray) -> float:
    total = sizes[:, 0].sum()
    finest = int(np.floor(np.log10(MOST_STEPS / total)))
    for decimals in range(finest):
        if np.allclose(sizes, sizes.round(decimals), rtol=0, atol=1e-9):
            return 10.0**decimals
    return 10.0**finest


def _add_unit(probability: np.ndarray, steps: np.ndarray, chances: np.ndarray) -> np.ndarray:
    combined = np.zeros(len(probability) + int(np.ceil(steps.max())))
    for step, chance in zip(steps, chances, strict=True):
        below, share_above = int(step), step % 1
        for start, weight in ((below, 1 - share_above), (below + 1, share_above)):
            if chance * weight > 0:
                combined[start : start + len(probability)] += chance * weight * probability
    return combined
