"""Uncertainty in the cube, from refitted models and from the seasons that we happen to have."""

from collections.abc import Callable, Mapping
from typing import Literal

import pandas as pd
import xarray as xr

from climrisk.errors import ClimriskError
from climrisk.models import predict
from climrisk.models.bootstrap import bootstrap_fit
from climrisk.risk.assessment import assess, metrics_of
from climrisk.risk.cube import (
    BOUND,
    CASE_DIMS,
    METRICS,
    SHIFTS,
    SYSTEM,
    Labelled,
    Method,
    at_zero_shift,
    checked_method,
    labelled,
    metrics_in,
    on_cube_dims,
)
from climrisk.risk.engines import engine_of
from climrisk.risk.season_draws import resample_seasons, season_draws
from climrisk.risk.system.parts import System
from climrisk.risk.upper_bound import bounding_draws


def refit_demand_model(
    model: xr.Dataset,
    data: xr.Dataset,
    *,
    block_days: int = 5,
    replicates: int = 1000,
    seed: int = 0,
    resample: Literal["rows", "sieve"] = "rows",
    shared_dates: pd.DatetimeIndex | None = None,
) -> xr.Dataset:
    """The demand model refitted on resampled days, to build a system on. This computes at once.

    Parameters
    ----------
    model : Dataset
        From `models.fit_least_squares` or `models.fit_by_hour`.
    data : Dataset
        What it was fitted to, on `date`.
    block_days : int, default 5
        The length of the blocks.
    replicates : int, default 1000
    seed : int, default 0
    resample : {"rows", "sieve"}
        Blocks of days, as in the papers, or the autoregressive sieve of `models.bootstrap_fit`,
        which a recipe takes by default. Blocks are too narrow where residuals persist for weeks.
    shared_dates : DatetimeIndex, optional
        For the sieve with several areas, the dates that all their fits used. With one seed, the
        areas then draw the same days' noise, which keeps their correlation.

    Returns
    -------
    Dataset
        The model, with its `coefficient` and `residual` on `replicate`, and from the sieve its
        `residual_standard_error` too.

    Examples
    --------
    >>> import numpy as np
    >>> from climrisk.calendar import Calendar
    >>> from climrisk.models import fit_least_squares
    >>> days = Calendar().days([2021])
    >>> days["demand"] = 100 + days.dsn + np.sin(days.dsn**2)
    >>> model = fit_least_squares(days, "dsn", response="demand", dim="date")
    >>> refit_demand_model(model, days, resample="sieve", replicates=5).residual_standard_error.dims
    ('replicate',)
    """
    refits = bootstrap_fit(
        model,
        data,
        block_length=block_days,
        resample=resample,
        replicates=replicates,
        seed=seed,
        shared=shared_dates,
    ).compute()
    model = model.assign(refits.data_vars)
    model["coefficient"] = model["coefficient"].chunk(replicate=100)
    predictable = data.where(model["fitted"].notnull())
    return model.assign(residual=model["observed"] - predict(model, predictable))


def bootstrap_risk(
    system: System,
    refitted: Mapping[str, System],
    *,
    seasons: bool = False,
    replicates: int = 1000,
    seed: int = 0,
    normalised: bool = False,
    interval: Method = "studentized",
    wind_jackknife: System | None = None,
) -> xr.Dataset:
    """The cube in each replicate of a bootstrap, lazily.

    This computes which seasons are complete. For a studentized interval over seasons it also
    computes their risk at zero shift with less firm capacity, where the upper end may be lower.

    Parameters
    ----------
    system : System
        As assessed. Every replicate keeps its level of demand, calibrated or not, and its engine.
    refitted : mapping of str to System
        For each source of doubt in a fit, the system built on that fit's replicates. With
        several, the one built on all of them is named "all".
    seasons : bool, default False
        Also draw the seasons with replacement, the same ones for every area. Along `season`, a
        replicate then holds the values of those that it drew.
    replicates, seed : int
        Of those draws.
    normalised : bool, default False
        As for `assess`.
    interval : {"studentized", "percentile"}
        How `summarise` is to take its interval. The replicates are the same under both.
    wind_jackknife : System, optional
        The system built on `models.jackknife_wind_model`. A studentized interval takes the doubt
        of the source "wind_fit" from it, as that source's own replicates are too narrow.

    Returns
    -------
    Dataset
        Each metric as `*_bootstrap`, on the cube's dimensions with `source` and `replicate`.
        Where there are several sources, the last is "all": every one together. A jackknife adds
        `*_jackknife`, at zero shift and along `deleted`. A studentized interval over seasons adds
        `*_upper_draws`, whose 95th percentile is its upper end.

    Examples
    --------
    >>> from climrisk.risk import ieee_rts
    >>> drawn = bootstrap_risk(ieee_rts(seasons=[2001, 2002]), {}, seasons=True, replicates=5)
    >>> drawn["source"].values.tolist()
    ['seasons']
    """
    draws = season_draws(system, replicates=replicates, seed=seed) if seasons else xr.DataArray()

    def metrics(each: System, resampled: bool) -> xr.Dataset:
        cube = assess(each, normalised=normalised)
        cube = cube[metrics_in(cube)]
        return resample_seasons(cube.chunk(), draws) if resampled else cube

    stacked = by_source(metrics, system, refitted, seasons=seasons)
    found = _named(stacked, "bootstrap", interval=checked_method(interval))
    if seasons and interval == "studentized" and all(0 in system.indexes[x] for x in SHIFTS):
        names = [x for x in metrics_of(system, normalised=normalised) if not x.startswith(SYSTEM)]
        upper = bounding_draws(system.with_engine(engine_of(system)), names, draws)
        for name in names:
            long_name = f"{METRICS[name]['long_name']}: draws for the upper end of its interval"
            values = on_cube_dims(upper[name], system.labels, CASE_DIMS).drop_attrs(deep=False)
            found[name + BOUND] = values.drop_vars("replicate").assign_attrs(
                METRICS[name], long_name=long_name, seasons=system.sizes["season"]
            )
    if wind_jackknife is not None:
        if "wind_fit" not in refitted or "replicate" not in wind_jackknife:
            raise ClimriskError(
                "'wind_jackknife' is a system built on jackknife_wind_model, and goes with the "
                "source 'wind_fit'. Give both, or drop it."
            )
        held = wind_jackknife.held_to(system.with_engine(engine_of(system))).unshifted()
        deleted = at_zero_shift(metrics(held, False)).rename(replicate="deleted")
        found.update(_named(deleted, "jackknife"))
    return found


def _named(cube: xr.Dataset, kind: str, **attrs: str) -> xr.Dataset:
    found = xr.Dataset()
    for name, values in cube.items():
        own = METRICS[str(name)]
        own = own | attrs | {"long_name": f"{own['long_name']}: {kind}"}
        found[f"{name}_{kind}"] = values.assign_attrs(own)
    return found


def by_source(
    measure: Callable[[System, bool], Labelled],
    system: System,
    refitted: Mapping[str, System],
    *,
    seasons: bool,
) -> Labelled:
    """`measure` of each source's system, and of whether its seasons are drawn, along `source`."""
    system = system.with_engine(engine_of(system))
    refitted = {source: each.held_to(system) for source, each in refitted.items()}
    for source in (source for source, each in refitted.items() if "replicate" not in each):
        raise ClimriskError(f"The system for '{source}' has no replicates. Build it on refits.")
    sources = {source: (each, False) for source, each in refitted.items() if source != "all"}
    if seasons:
        sources["seasons"] = (system, True)
    if not sources:
        raise ClimriskError("There is nothing to bootstrap. Give refitted systems, or 'seasons'.")
    if len(sources) > 1:
        sources["all"] = (refitted.get("all", next(iter(refitted.values()))), seasons)
    labels = labelled("source", sources).assign_attrs(long_name="source of uncertainty")
    stacked = xr.concat([measure(*each) for each in sources.values()], labels)
    stacked = stacked.transpose(..., "source", "replicate")
    stacked["replicate"].attrs = {"units": "1", "long_name": "bootstrap replicate"}
    return stacked
