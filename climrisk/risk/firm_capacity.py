"""Answers in firm MW, solved on the exact risk curve: capacity to secure, and capacity value."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from climrisk.errors import ClimriskError, suggest
from climrisk.risk.assessment import (
    CUBE_DIMS,
    METRICS,
    assess,
    covered,
    metrics_of,
    needed_for,
    on_cube_dims,
)
from climrisk.risk.bootstrap import by_source, hold_level, season_draws
from climrisk.risk.firm_search import in_blocks, secure_block, value_block
from climrisk.risk.reductions import SHIFTS

_VALUES = ["efc_mw", "elcc_mw"]


def capacity_to_secure(
    system: xr.Dataset,
    *,
    lole_days: float | None = None,
    lole_hours: float | None = None,
    eeu_mwh: float | None = None,
    over: Sequence[str] = (),
) -> xr.DataArray:
    """The least firm MW to add to each scenario so that its mean risk meets a standard, lazily.

    The mean is over the whole seasons, and over any further dimensions in `over`, such as
    "weekday_shift" or "member". The cube's other dimensions stay. A negative value is capacity
    to spare. Stores do not count.
    """
    metric, standard = _standard(system, lole_days, lole_hours, eeu_mwh)
    found = _secure(system, _equal_weights(system, over), metric, standard, ["season", *over])
    return _on_cells(found, system, without=over).rename("capacity_to_secure_mw")


def bootstrap_capacity_to_secure(
    system: xr.Dataset,
    refitted: Mapping[str, xr.Dataset],
    *,
    lole_days: float | None = None,
    lole_hours: float | None = None,
    eeu_mwh: float | None = None,
    seasons: bool = False,
    replicates: int = 1000,
    seed: int = 0,
) -> xr.DataArray:
    """The capacity to secure at zero shift in each replicate of `bootstrap_risk`, lazily.

    The other arguments are that function's, and give the same sources and the same draws.
    """
    metric, standard = _standard(system, lole_days, lole_hours, eeu_mwh)
    once = _equal_weights(system, ())
    as_drawn = once
    if seasons:
        draws = season_draws(system, replicates=replicates, seed=seed)
        as_drawn = once * xr.apply_ufunc(
            lambda drawn: np.bincount(drawn, minlength=len(drawn)),
            draws,
            input_core_dims=[["season"]],
            output_core_dims=[["season"]],
            vectorize=True,
        )

    def solve(each: xr.Dataset, resampled: bool) -> xr.DataArray:
        each = each.sel({dim: [0] for dim in SHIFTS})
        found = _secure(each, as_drawn if resampled else once, metric, standard, ["season"])
        return _on_cells(found, each).squeeze(SHIFTS, drop=True)

    found = by_source(solve, system, refitted, seasons=seasons)
    found.attrs["long_name"] += ": bootstrap"
    return found.rename("capacity_to_secure_mw_bootstrap")


def capacity_value(
    system: xr.Dataset, without: xr.Dataset, *, metric: str = "lole_hours", over: Sequence[str] = ()
) -> xr.Dataset:
    """What the supply that `system` has beyond `without` is worth, lazily, on one metric.

    `efc_mw`, the equivalent firm capacity, is the firm MW that gives `without` the risk of
    `system`. `elcc_mw`, the effective load-carrying capability, is the demand in every hour that
    takes `system` back to the risk of `without`. Both are NaN where there is no risk to lower.

    Build both systems with the same scenario names, seasons and shifts. `without` takes the level
    of `system`. Risk is a mean, as in `capacity_to_secure`.
    """
    _check_metric(system, metric)
    for dim in CUBE_DIMS:
        if dim in without.dims and not without.indexes[dim].equals(system.indexes.get(dim)):
            raise ClimriskError(f"The two systems differ in '{dim}'. Build both with the same.")
    _check_metric(without, metric)
    weights = _equal_weights(system, over) * covered(without)
    without = hold_level(without, system)
    if "hour_edges" in without and "hour_edges" not in system:
        without = without.drop_dims(["hour", "padded_hour"]).drop_vars("hour_edges")
    found = in_blocks(
        value_block,
        [needed_for(each, metric) for each in (system, without)],
        weights,
        ["season", *over],
        names=_VALUES,
        metric=metric,
    )
    found["efc_mw"].attrs = {"units": "MW", "long_name": "equivalent firm capacity"}
    found["elcc_mw"].attrs = {"units": "MW", "long_name": "effective load-carrying capability"}
    return xr.Dataset({name: _on_cells(found[name], system, without=over) for name in _VALUES})


def _standard(system: xr.Dataset, *levels: float | None) -> tuple[str, float]:
    given = {name: x for name, x in zip(METRICS, levels, strict=True) if x is not None}
    if len(given) != 1:
        raise ClimriskError("Give one standard: 'lole_days', 'lole_hours' or 'eeu_mwh'.")
    metric, standard = given.popitem()
    _check_metric(system, metric)
    periods = {"lole_days": "day_edges", "lole_hours": "hour_edges"}
    most = float(system[periods[metric]].max("edge").min()) if metric in periods else np.inf
    if not 0 < standard < most:
        raise ClimriskError(
            f"No capacity is just enough for {metric} = {standard:g}. Give a standard above 0"
            + (f" and below {most:g}, the length of a season." if metric in periods else ".")
        )
    return metric, standard


def _check_metric(system: xr.Dataset, metric: str) -> None:
    if metric not in METRICS:
        raise ClimriskError(f"'{metric}' is not a metric. {suggest(metric, METRICS)}")
    if metric not in metrics_of(system):
        raise ClimriskError(
            f"Capacity cannot be measured on '{metric}' without hourly demand and hourly capacity "
            "factors. Use 'lole_days' instead."
        )


def _equal_weights(system: xr.Dataset, over: Sequence[str]) -> xr.DataArray:
    if isinstance(over, str) or not {*over} <= {*CUBE_DIMS}:
        raise ClimriskError(f"'over' takes a list of these: {', '.join(CUBE_DIMS)}.")
    return covered(system).broadcast_like(system["season"]).astype(float)


def _on_cells(found: xr.DataArray, system: xr.Dataset, without: Sequence[str] = ()) -> xr.DataArray:
    dims = [dim for dim in CUBE_DIMS if dim not in ("season", *without)]
    labels = assess(system).coords
    return on_cube_dims(found, system, dims).assign_coords({dim: labels[dim] for dim in dims})


def _secure(
    system: xr.Dataset, weights: xr.DataArray, metric: str, standard: float, over: list[str]
) -> xr.DataArray:
    found = in_blocks(
        secure_block,
        [needed_for(system, metric)],
        weights,
        over,
        names=["mw"],
        metric=metric,
        standard=standard,
    )
    long_name = f"firm capacity to add for {metric} of {standard:g}"
    return found["mw"].assign_attrs(units="MW", long_name=long_name)
