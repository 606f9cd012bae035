"""Uncertainty in the cube, from refitted models and from the seasons that we happen to have."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from climrisk.errors import ClimriskError
from climrisk.models.blocks import random_stream
from climrisk.risk.assessment import METRICS, assess, covered
from climrisk.risk.frame import labelled
from climrisk.risk.periods import take_along_last_axis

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
    by_source = {source: _metrics(each) for source, each in refitted.items()}
    together = by_source.pop("all") if "all" in by_source else next(iter(by_source.values()), None)
    if seasons:
        draws = season_draws(system, replicates=replicates, seed=seed)
        by_source["seasons"] = resample_seasons(_metrics(system), draws)
        together = None if together is None else resample_seasons(together, draws)
    if together is not None and len(by_source) > 1:
        by_source["all"] = together
    source = labelled("source", by_source).assign_attrs(long_name="source of uncertainty")
    stacked = xr.concat(list(by_source.values()), source).transpose(..., "source", "replicate")
    stacked["replicate"].attrs = {"units": "1", "long_name": "bootstrap replicate"}
    return xr.Dataset(
        {
            f"{name}_bootstrap": values.assign_attrs(
                METRICS[str(name)], long_name=f"{METRICS[str(name)]['long_name']}: bootstrap"
            )
            for name, values in stacked.items()
        }
    )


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


def _metrics(system: xr.Dataset) -> xr.Dataset:
    return assess(system).drop_vars("level_mw")


def _draw_whole_seasons(is_whole: np.ndarray, *, uniform: np.ndarray) -> np.ndarray:
    whole = np.flatnonzero(is_whole)
    draws = np.broadcast_to(np.arange(len(is_whole)), uniform.shape).copy()
    draws[:, whole] = whole[(uniform[:, : len(whole)] * len(whole)).astype(int)]
    return draws
