"""Uncertainty in the cube, from refitted models and from the seasons that we happen to have."""

from collections.abc import Callable, Mapping
from typing import TypeVar

import numpy as np
import xarray as xr

from climrisk.errors import ClimriskError
from climrisk.models.blocks import random_stream
from climrisk.risk.assessment import METRICS, assess, covered
from climrisk.risk.frame import labelled
from climrisk.risk.periods import take_along_last_axis

Measured = TypeVar("Measured", xr.Dataset, xr.DataArray)

_HELD = ("level_mw", "pivot_level_mw", "has_weather", "has_shifted_weather", "has_demand")


def hold_level(refitted: xr.Dataset, system: xr.Dataset) -> xr.Dataset:
    """A system built on refitted models, with the level and the seasons of the original."""
    return refitted.assign({name: system[name] for name in _HELD})


def bootstrap_risk(
    system: xr.Dataset,
    refitted: Mapping[str, xr.Dataset],
    *,
    seasons: bool = False,
    replicates: int = 1000,
    seed: int = 0,
) -> xr.Dataset:
    """Each metric as `*_bootstrap`, lazily, on the cube's dimensions with `source` and `replicate`.

    `refitted` has, for each source of doubt in a fit, the system built on that fit's replicates;
    with several, the one built on all of them is named "all". With `seasons`, the seasons are
    also drawn with replacement, so that along `season` a replicate holds the values of those
    that it drew. Where there are several sources, the last is "all": every one together.
    """
    draws = season_draws(system, replicates=replicates, seed=seed) if seasons else xr.DataArray()

    def metrics(each: xr.Dataset, resampled: bool) -> xr.Dataset:
        cube = assess(each).drop_vars("level_mw")
        return resample_seasons(cube, draws) if resampled else cube

    stacked = by_source(metrics, system, refitted, seasons=seasons)
    return xr.Dataset(
        {
            f"{name}_bootstrap": values.assign_attrs(
                METRICS[str(name)], long_name=f"{METRICS[str(name)]['long_name']}: bootstrap"
            )
            for name, values in stacked.items()
        }
    )


def by_source(
    measure: Callable[[xr.Dataset, bool], Measured],
    system: xr.Dataset,
    refitted: Mapping[str, xr.Dataset],
    *,
    seasons: bool,
) -> Measured:
    """`measure` of each source's system, and of whether its seasons are drawn, along `source`."""
    sources = {source: (each, False) for source, each in refitted.items() if source != "all"}
    if seasons:
        sources["seasons"] = (system, True)
    if not sources:
        raise ClimriskError("There is nothing to bootstrap. Give refitted systems, or 'seasons'.")
    if len(sources) > 1:
        sources["all"] = (refitted.get("all", next(iter(refitted.values()))), seasons)
    source = labelled("source", sources).assign_attrs(long_name="source of uncertainty")
    stacked = xr.concat([measure(*each) for each in sources.values()], source)
    stacked = stacked.transpose(..., "source", "replicate")
    stacked["replicate"].attrs = {"units": "1", "long_name": "bootstrap replicate"}
    return stacked


def season_draws(system: xr.Dataset, *, replicates: int, seed: int) -> xr.DataArray:
    """For each replicate and whole season, the position of the whole season drawn in its place."""
    is_whole = covered(system).broadcast_like(system["season"]).compute()
    if is_whole.sum("season").max() < 2:
        raise ClimriskError(
            "The bootstrap source 'seasons' needs at least two whole seasons to draw from. "
            "Drop it, or assess more seasons."
        )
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


def resample_seasons(values: xr.Dataset, draws: xr.DataArray) -> xr.Dataset:
    """Each replicate's seasons replaced by those that it drew."""
    chunks = values.chunksizes.get("replicate", 100)
    return xr.apply_ufunc(
        take_along_last_axis,
        values.chunk(season=-1),
        draws.chunk(replicate=chunks),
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
