"""Several sources' series as one Dataset, joined on their stamps."""

from collections import defaultdict
from dataclasses import dataclass
from functools import partial, reduce
from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr

from climrisk.calendar import DAY, HOUR, resolution
from climrisk.errors import ClimriskError, listing, warn
from climrisk.study.recipe.weather import WeatherSource
from climrisk.study.weather.series import MISSING_SHARE
from climrisk.weather.stamps import along_time

_KINDS = ("hourly", "daily", "monthly")
_BY_RESOLUTION = dict(zip(("PT1H", "P1D", "P1M"), _KINDS, strict=True))
_FREQUENCIES = dict(zip(_KINDS, (HOUR, DAY, "MS"), strict=True))


@dataclass(frozen=True)
class _Piece:
    """One source's stretch of one series."""

    series: xr.DataArray
    kind: str
    label: str


def join_sources(parts: list[xr.Dataset], sources: list[WeatherSource]) -> xr.Dataset:
    """The finest series on a regular `time`, and coarser ones on `date` or `month`.

    The map and the centre are those of the first source that has them.
    """
    _check_regions(parts, sources)
    pieces: dict[str, list[_Piece]] = defaultdict(list)
    fixed = xr.Dataset()
    for number, (part, source) in enumerate(zip(parts, sources, strict=True)):
        kind = _BY_RESOLUTION.get(part.attrs.get("resolution", "")) or resolution(
            part.indexes["time"]
        )
        for name, each in part.items():
            if "time" not in each.dims:
                if name not in fixed:
                    fixed[name] = each
                continue
            name = str(name)
            if name.endswith(MISSING_SHARE) and source.grid:
                each = each.assign_attrs(weather_source=number)
                name += f"_{number + 1}" if name in pieces else ""
            pieces[name].append(_Piece(each, kind, source.label))
    axes = _axes([piece for found in pieces.values() for piece in found])
    series = {name: _joined(name, found, axes) for name, found in pieces.items()}
    synthetic = {"synthetic": 1} if any(part.attrs.get("synthetic") for part in parts) else {}
    return xr.Dataset(series, attrs=synthetic).assign(fixed)


def _check_regions(parts: list[xr.Dataset], sources: list[WeatherSource]) -> None:
    regional = [
        (set(part.region.values), source.label)
        for part, source in zip(parts, sources, strict=True)
        if "region" in part.dims
    ]
    for (ours, our_label), (theirs, their_label) in combinations(regional, 2):
        if ours != theirs:
            raise ClimriskError(
                f"{our_label} and {their_label} have different regions: only one has "
                f"{listing(sorted(ours ^ theirs))}. Give both the same 'region'."
            )


def _axes(pieces: list[_Piece]) -> dict[str, pd.DatetimeIndex]:
    """A regular, named axis for each kind of series."""
    axes: dict[str, pd.DatetimeIndex] = {}
    for kind, coarse_name in zip(_KINDS, ("time", "date", "month"), strict=True):
        indexes = [piece.series.indexes["time"] for piece in pieces if piece.kind == kind]
        if not indexes:
            continue
        stamps = reduce(pd.Index.union, indexes)
        # Daily values keep their hour, but only if it is the same throughout.
        if axes or (kind == "daily" and (stamps - stamps.normalize()).nunique() > 1):
            stamps = stamps.normalize()
        name = coarse_name if axes else "time"
        axes[kind] = pd.date_range(
            stamps[0], stamps[-1], freq=_FREQUENCIES[kind], unit="ns", name=name
        )
    return axes


def _joined(name: str, pieces: list[_Piece], axes: dict[str, pd.DatetimeIndex]) -> xr.DataArray:
    for one, other in combinations(pieces, 2):
        _check_joinable(name, one, other, axes)
    if len(pieces) > 1:
        warn(
            f"'{name}' is joined from {listing(piece.label for piece in pieces)}. "
            "Any difference in level between them becomes a step in the series."
        )
    axis = axes[pieces[0].kind]
    placed = [_with_gaps(_on_axis(piece, axis), axis) for piece in pieces]
    return reduce(xr.DataArray.fillna, placed).assign_attrs(pieces[0].series.attrs)


def _with_gaps(series: xr.DataArray, axis: pd.DatetimeIndex) -> xr.DataArray:
    """Like `reindex`, but the graph holds each unbroken run's place, not each step's."""
    if axis.equals(series.indexes[axis.name]) and len(series.chunksizes.get(axis.name, ())) < 2:
        return series.astype(float, copy=False).assign_coords({axis.name: axis})
    positions = axis.get_indexer(series.indexes[axis.name])
    firsts = np.flatnonzero(np.diff(positions, prepend=-2) != 1)
    spread = partial(_spread, starts=positions[firsts], splits=firsts[1:], size=axis.size)
    return along_time(spread, series, onto=axis.rename("step")).rename(step=axis.name)


def _spread(values: np.ndarray, *, starts: np.ndarray, splits: np.ndarray, size: int) -> np.ndarray:
    spread = np.full((*values.shape[:-1], size), np.nan)
    for start, run in zip(starts, np.split(values, splits, axis=-1), strict=True):
        spread[..., start : start + run.shape[-1]] = run
    return spread


def _on_axis(piece: _Piece, axis: pd.DatetimeIndex) -> xr.DataArray:
    stamps = piece.series.indexes["time"]
    if piece.kind != "hourly":
        stamps = stamps.normalize() + (axis[0] - axis[0].normalize())
    return piece.series.assign_coords(time=stamps.values).rename(time=axis.name)


def _check_joinable(
    name: str, one: _Piece, other: _Piece, axes: dict[str, pd.DatetimeIndex]
) -> None:
    both = f"'{name}' comes from both {one.label} and {other.label}"
    cure = "Keep it in one of them, with a grid's 'variables' or a table's 'columns'."
    if one.kind != other.kind:
        raise ClimriskError(f"{both}, {one.kind} in one and {other.kind} in the other.\n{cure}")
    if set(one.series.dims) != set(other.series.dims):
        extra = listing(set(one.series.dims) ^ set(other.series.dims))
        raise ClimriskError(f"{both}, but only one has it by {extra}.\n{cure}")
    ours, theirs = (_covered(piece, axes[piece.kind]) for piece in (one, other))
    if len(shared := ours.intersection(theirs)):
        raise ClimriskError(
            f"{both} for the same times, from {shared.min()} to {shared.max()}.\n{cure}"
        )


def _covered(piece: _Piece, axis: pd.DatetimeIndex) -> pd.Index:
    """A grid covers its stamps; a table, those at which it has a value."""
    series = _on_axis(piece, axis)
    return (series if series.chunks else series.dropna(axis.name, how="all")).indexes[axis.name]
