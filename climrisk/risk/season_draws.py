"""Draw a system's complete seasons with replacement."""

import numpy as np
import xarray as xr

from climrisk.errors import ClimriskError
from climrisk.models.bootstrap import random_stream
from climrisk.risk.blocks import take_along_last_axis
from climrisk.risk.cube import Labelled
from climrisk.risk.system.parts import System


def seasons_to_draw(system: System) -> xr.DataArray:
    """Which are complete. It computes."""
    is_whole = system.covered.compute()
    if is_whole.sum("season").max() < 2:
        raise ClimriskError(
            "The bootstrap source 'seasons' needs at least two complete seasons to draw from. "
            "Drop it, or assess more seasons."
        )
    return is_whole


def season_draws(system: System, *, replicates: int, seed: int) -> xr.DataArray:
    """For each replicate and complete season, the position of the one drawn in its place."""
    is_whole = seasons_to_draw(system)
    streams = (random_stream(seed, number, purpose="seasons") for number in range(replicates))
    uniform = np.stack([stream.random(system.sizes["season"]) for stream in streams])
    draws = xr.apply_ufunc(
        _draw_whole_seasons,
        is_whole,
        kwargs={"uniform": uniform},
        input_core_dims=[["season"]],
        output_core_dims=[["replicate", "season"]],
        vectorize=True,
    )
    return draws.assign_coords(replicate=np.arange(replicates))


def season_counts(draws: xr.DataArray) -> xr.DataArray:
    """How often each replicate draws each season."""
    return xr.apply_ufunc(
        lambda drawn: np.bincount(drawn, minlength=len(drawn)),
        draws,
        input_core_dims=[["season"]],
        output_core_dims=[["season"]],
        vectorize=True,
    )


def resample_seasons(values: Labelled, draws: xr.DataArray) -> Labelled:
    """Each replicate's seasons replaced by those that it drew."""
    values = values.unify_chunks()
    if chunks := values.chunksizes:
        values, draws = values.chunk(season=-1), draws.chunk(replicate=chunks.get("replicate", 100))
    return xr.apply_ufunc(
        take_along_last_axis,
        values,
        draws,
        input_core_dims=[["season"], ["season"]],
        output_core_dims=[["season"]],
        dask="parallelized",
        output_dtypes=[float],
    )


def _draw_whole_seasons(is_whole: np.ndarray, *, uniform: np.ndarray) -> np.ndarray:
    whole = np.flatnonzero(is_whole)
    draws = np.broadcast_to(np.arange(len(is_whole)), uniform.shape).copy()
    draws[:, whole] = whole[(uniform[:, : len(whole)] * len(whole)).astype(int)]
    return draws
