"""The cube's dimensions and metrics, the selections made of it, and its intervals."""

from collections.abc import Iterable, Sequence
from typing import Literal, TypeVar, get_args

import numpy as np
import pandas as pd
import xarray as xr

from climrisk.errors import ClimriskError, suggest, warn

CASE_DIMS = ("scenario", "climate", "member", "residual")
SHIFTS = ["weather_shift", "weekday_shift"]
CUBE_DIMS = (*CASE_DIMS, "season", *SHIFTS)

TOTALS = ("lole_days", "lole_hours", "eeu_mwh")
"""What an engine sums over a season."""

SYSTEM = "system_"
"""Starts the name of a metric of all areas together."""

ERROR = "_standard_error"
BOUND = "_upper_draws"

_OF_ONE_AREA = {
    "lole_days": ("d", "days/season", "expected days with a shortfall"),
    "lole_hours": ("h", "hours/season", "expected hours with a shortfall"),
    "eeu_mwh": ("MW h", "MWh/season", "expected energy unserved"),
    "eeu_ppm": ("1e-6", "ppm", "expected share of demand unserved"),
}
_METRICS = _OF_ONE_AREA | {
    SYSTEM + name: (*units, f"{meaning} in any area")
    for name, (*units, meaning) in _OF_ONE_AREA.items()
}
METRICS = {
    name: {"units": units, "long_name": f"{meaning}, per season"}
    for name, (units, _, meaning) in _METRICS.items()
}
UNITS = {name: units for name, (_, units, _) in _METRICS.items()}

INTERVAL = (0.05, 0.95)
Method = Literal["studentized", "percentile"]
Ends = tuple[xr.DataArray, xr.DataArray]

# Stands for infinity where NumPy would interpolate it to NaN.
_HUGE = 1e300

_UNUSED_LABELS = {"climate": "observed", "member": "none"}
_COORDINATE_ATTRS = {
    "area": {"long_name": "area"},
    "other_area": {"long_name": "another area"},
    "link": {"long_name": "link between two areas"},
    "scenario": {"long_name": "power system scenario"},
    "climate": {"long_name": "climate"},
    "member": {"long_name": "climate model or ensemble member"},
    "residual": {"long_name": "kind of demand residual"},
    "season": {"long_name": "season, by the year in which it starts"},
    # Not "days": readers would turn the labels into time spans.
    "weather_shift": {"units": "d", "long_name": "days by which weather is taken from later"},
    "weekday_shift": {"units": "d", "long_name": "days by which the weekday is advanced"},
}

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)


def labelled(dim: str, labels: Iterable[object]) -> xr.DataArray:
    """A dimension's labels, as values that broadcast along it."""
    values = list(labels)
    return xr.DataArray(values, coords={dim: values}, name=dim)


def metrics_in(cube: xr.Dataset) -> list[str]:
    return [name for name in METRICS if name in cube]


def on_cube_dims(
    values: xr.DataArray, labels: xr.Dataset, dims: Sequence[str] = CUBE_DIMS
) -> xr.DataArray:
    """Values along all these dimensions, in order, whether or not they vary along each.

    `area` comes first, and goes if the system has no areas.
    """
    missing = {
        dim: labels[dim].values if dim in labels.dims else [_UNUSED_LABELS[dim]]
        for dim in dims
        if dim not in values.dims
    }
    if "area" in values.dims and "area" not in labels.dims:
        values = values.squeeze("area", drop=True)
    values = values.expand_dims(missing).transpose("area", *dims, ..., missing_dims="ignore")
    described = values.indexes.keys() & _COORDINATE_ATTRS.keys()
    return values.assign_coords(
        {dim: (dim, values[dim].values, _COORDINATE_ATTRS[dim]) for dim in described}
    )


def at_zero_shift(values: Labelled) -> Labelled:
    return values.sel({dim: 0 for dim in SHIFTS if dim in values.dims}, drop=True)


def interval(cube: xr.Dataset, name: str, *, method: Method | None = None) -> Ends:
    """The 90% interval of a metric's mean over complete seasons at zero shift. It computes.

    The default method is the one that the replicates were made for.
    """
    method = checked_method(method or interval_method(cube[f"{name}_bootstrap"]))
    is_complete = cube[name].notnull().all([x for x in SHIFTS if x in cube[name].dims]).compute()
    own = at_zero_shift(with_replicates(cube, name))
    sources = own["source"].values.tolist()
    if method == "studentized" and sources == ["all"]:
        warn("The source 'all' alone gives percentiles, which are too narrow. Keep every source.")
    if method == "percentile" or sources == ["all"]:
        together = own[f"{name}_bootstrap"].isel(source=-1, drop=True).compute()
        return percentiles(mean_of_seasons(together, is_complete))
    own = own.drop_sel(source="all", errors="ignore").compute()
    means = own.map(mean_of_seasons, args=[is_complete])
    drawn = means[name]
    if "seasons" in sources:
        resampled = own[f"{name}_bootstrap"].sel(source="seasons", drop=True)
        drawn = studentized_mean(own[name].where(is_complete), resampled.where(is_complete))
    low, high = with_fits(drawn, means, name)
    # They hold only for the seasons that they were drawn from.
    is_bounded = (
        name + BOUND in cube and cube[name + BOUND].attrs["seasons"] == cube.sizes["season"]
    )
    if "seasons" in sources and is_bounded:
        _, high = with_fits(cube[name + BOUND].compute(), means, name)
    return low, high


def with_replicates(cube: xr.Dataset, name: str) -> xr.Dataset:
    """A metric, with what its interval is taken from."""
    own = cube[[x for x in (name, f"{name}_bootstrap", f"{name}_jackknife") if x in cube]]
    if "source" not in own.coords or "source" in own.dims:
        return own
    drawn = own[f"{name}_bootstrap"].expand_dims("source")
    return own.drop_vars("source").assign({f"{name}_bootstrap": drawn})


def interval_method(replicates: xr.DataArray) -> Method:
    """The method that replicates were made for. Those stored without one are the papers'."""
    return replicates.attrs.get("interval", "percentile")


def checked_method(method: Method) -> Method:
    if method not in (known := get_args(Method)):
        raise ClimriskError(f"'{method}' is not a kind of interval. {suggest(str(method), known)}")
    return method


def mean_of_seasons(values: xr.DataArray, is_complete: xr.DataArray) -> xr.DataArray:
    count = is_complete.sum("season")
    return values.where(is_complete, 0).sum("season", skipna=False) / count.where(count > 0)


def percentiles(replicates: xr.DataArray) -> Ends:
    """The ends of the middle 90% of replicates, from all their sources together."""
    together = replicates.isel(source=-1, drop=True, missing_dims="ignore").clip(-_HUGE, _HUGE)
    ends = together.quantile(INTERVAL, "replicate", skipna=False).drop_vars("quantile")
    low, high = ends.where(~(abs(ends) > _HUGE**0.5), ends.where(ends != 0) * np.inf)
    return low, high


def studentized(
    estimate: xr.DataArray, error: xr.DataArray, drawn: xr.DataArray, drawn_error: xr.DataArray
) -> xr.DataArray:
    """Values whose percentiles are the bootstrap-t interval (Efron and Tibshirani 1993, ch. 12).

    A replicate with no error of its own, as when it drew one season every time, is infinitely far.
    """
    miss = drawn - estimate
    is_level = (abs(miss) <= 1e-12 * abs(estimate)) | (error == 0)
    pivot = miss / drawn_error.where(drawn_error > 1e-12 * abs(drawn))
    pivot = pivot.fillna(miss.where(~is_level) * np.inf).where(~is_level, 0)
    return estimate - error * pivot


def studentized_mean(risk: xr.DataArray, resampled: xr.DataArray) -> xr.DataArray:
    """`studentized` for a mean over the seasons that are not NaN, floored at zero."""

    def mean_and_error(values: xr.DataArray) -> Ends:
        count = values.count("season").where(lambda x: x > 1)
        mean = values.sum("season") / count
        return mean, (((values - mean) ** 2).sum("season") / count / (count - 1)) ** 0.5

    return studentized(*mean_and_error(risk), *mean_and_error(resampled)).clip(min=0)


def with_fits(drawn: xr.DataArray, figures: xr.Dataset, name: str) -> Ends:
    """The 90% interval of a risk, or of its `studentized_mean`, with the doubt in each fit.

    `figures` has the risk as `name`, with its `_bootstrap` and any `_jackknife`. A fit's error
    moves every season's risk by about one factor, so each source multiplies the draws by its own.
    """
    risk, replicates = figures[name], figures[f"{name}_bootstrap"]
    drawn = drawn.clip(max=_HUGE).broadcast_like(replicates["replicate"])
    for source in (x for x in replicates["source"].values if x not in ("seasons", "all")):
        refits = replicates.sel(source=source, drop=True)
        if source == "wind_fit" and f"{name}_jackknife" in figures:
            refits = _lognormal(risk, figures[f"{name}_jackknife"], refits)
        # With no risk to take a ratio to, the refits speak for themselves.
        drawn = (drawn * (refits / risk.where(risk > 0))).where(risk > 0, drawn + refits)
    return percentiles(drawn)


def _lognormal(risk: xr.DataArray, jackknife: xr.DataArray, refits: xr.DataArray) -> xr.DataArray:
    """Draws about a risk with the jackknife's error of its logarithm, in the refits' stead."""
    from scipy.special import ndtri

    logarithm = xr.ufuncs.log(jackknife.where(jackknife > 0))
    squares = (logarithm - logarithm.mean("deleted", skipna=False)) ** 2
    error = ((jackknife.sizes["deleted"] - 1) * squares.mean("deleted", skipna=False)) ** 0.5
    count = refits.sizes["replicate"]
    shares = (np.random.default_rng(count).permutation(count) + 0.5) / count
    return (risk * xr.ufuncs.exp(error * xr.DataArray(ndtri(shares), dims="replicate"))).fillna(
        refits
    )


def row_dims(values: xr.DataArray | xr.Dataset) -> list[str]:
    """The dimensions that tell a table's cases apart: the cube's own, then any others."""
    own = [dim for dim in ("area", *CASE_DIMS) if dim in values.dims]
    return [*own, *(str(dim) for dim in values.dims if dim not in (*own, "season", *SHIFTS))]


def in_cube_order(table: pd.DataFrame, cube: xr.Dataset) -> pd.DataFrame:
    """Rows by case and then by area. Those of all areas together, with no area, come last."""

    def position(labels: pd.Series) -> np.ndarray:
        index = cube.indexes[labels.name]
        return index.get_indexer(labels) % (len(index) + 1)

    dims = [dim for dim in (*CASE_DIMS, "area") if dim in table]
    return table.sort_values(dims, key=position, kind="stable", ignore_index=True)
