"""What only the computed series can tell: empty cells, and steps with no value."""

import contextlib
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from climrisk.calendar import resolution
from climrisk.errors import ClimriskError, listing, warn
from climrisk.study.notices import collected_warnings
from climrisk.study.recipe.weather import WeatherSource
from climrisk.weather.aggregation import exceeds
from climrisk.weather.stamps import TIME_DIMS
from climrisk.weather.weights import percent

# Below this, the weight is a sliver from rounded coordinates.
_NEGLIGIBLE_SHARE = 1e-5
# A longer gap is taken for the break between two seasons.
_SHORTEST_BREAK_DAYS = 80


@contextlib.contextmanager
def noted_warnings(notes: list[str]) -> Iterator[None]:
    """Add to the list each warning given meanwhile, and then pass them on."""
    with collected_warnings() as notices:
        yield
    notes += notices
    for notice in notices:
        warn(notice)


def audit_weather(reduced: xr.Dataset, sources: list[WeatherSource]) -> None:
    """Refuse weather with too much weight in empty cells, and report every lesser gap."""
    series = {str(name): each for name, each in reduced.items() if set(each.dims) & {*TIME_DIMS}}
    for name in [name for name, each in series.items() if "weather_source" in each.attrs]:
        share = series.pop(name).compute()
        source = sources[share.attrs["weather_source"]]
        _audit_share(share, source)
        _audit_ends(share, source)
    gaps = defaultdict(list)
    for name, each in series.items():
        if text := _describe_gaps(each.compute()):
            gaps[text].append(f"'{name}'")
    for text, names in gaps.items():
        warn(f"The weather has no {listing(names)} {text}.")


def _audit_share(share: xr.DataArray, source: WeatherSource) -> None:
    dim, what = _time_dim(share), share.attrs["long_name"].removeprefix("share of ")
    amount = what.partition(" in cells")[0]
    never = (share.fillna(1) == 1).all(dim) & share.notnull().any(dim)
    partial = share.where(share < 1, 0).where(~never, share.fillna(0))
    if (worst := float(partial.max())) <= _NEGLIGIBLE_SHARE:
        return
    at = partial.isel(partial.argmax(...))
    region = f" of region '{at.region.item()}'" if "region" in share.dims else ""
    found = f"{percent(worst)} of {amount}{region} lies in cells with no value"
    when = f"at {_stamp(pd.Timestamp(at[dim].item()))}"
    if worst == 1 or exceeds(np.asarray(worst), source.missing_limit):
        raise ClimriskError(
            f"{source.label}: {found} ({when}). The limit is {percent(source.missing_limit)}.\n"
            "A land-only grid leaves coasts and the sea empty. Use a complete grid, or raise "
            "'max_missing_share' to spread that weight over the other cells."
        )
    steps = int((partial > _NEGLIGIBLE_SHARE).any(set(share.dims) - {dim}).sum())
    warn(
        f"{source.label}: in {steps:,} steps, up to {found} (most {when}). "
        "That weight is spread over the other cells."
    )


def _audit_ends(share: xr.DataArray, source: WeatherSource) -> None:
    """Empty steps at a grid's ends, which in a joined series look like no gap at all."""
    dim = _time_dim(share)
    least = share.min(set(share.dims) - {dim}).dropna(dim)
    for end, position in (("starts", 0), ("ends", -1)):
        if least.size and least[position] == 1:
            stamp = _stamp(least.indexes[dim][position])
            warn(f"{source.label}: {end} with no values ({stamp}). Those steps stay NaN.")


def _describe_gaps(series: xr.DataArray) -> str:
    """The stretches with no value inside a series, leaving aside summers between winters."""
    dim = _time_dim(series)
    known = series.notnull()
    if not known.any():
        return "at any time"
    others = set(series.dims) - {dim}
    present = (known | ~known.any(dim)).all(others).values
    stamps, at = series.indexes[dim], np.flatnonzero(present)
    holes = np.flatnonzero(np.diff(at) > 1)
    spans = [(stamps[at[hole] + 1], stamps[at[hole + 1] - 1]) for hole in holes]
    if resolution(stamps) != "monthly":
        spans = [
            (first, last) for first, last in spans if (last - first).days < _SHORTEST_BREAK_DAYS
        ]
    texts = [
        _stamp(first) if first == last else f"{_stamp(first)} to {_stamp(last)}"
        for first, last in spans
    ]
    return f"for {listing(texts, most=3)}, where it stays NaN" if texts else ""


def _time_dim(series: xr.DataArray) -> str:
    return next(dim for dim in TIME_DIMS if dim in series.dims)


def _stamp(stamp: pd.Timestamp) -> str:
    return f"{stamp:%Y-%m-%d %H:%M}"
