"""Random streams, and blocks of consecutive rows to resample."""

import functools
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from climrisk.errors import ClimriskError
from climrisk.models.linear import step_numbers
from climrisk.models.sample import batched

_REPLICATES_PER_TASK = 50


def random_stream(seed: int, replicate: int, *, purpose: str) -> np.random.Generator:
    """The generator of one replicate. Streams for different purposes are independent."""
    if seed < 0:
        raise ClimriskError(f"A seed is a whole number from 0 up, not {seed}.")
    return np.random.default_rng([seed, zlib.crc32(purpose.encode()), replicate])


@dataclass(frozen=True)
class Blocks:
    """Every window of consecutive rows, cut short where it meets a gap or a season's end.

    Keeping the cut windows gives each row the same chance. Whole windows alone would slight the
    rows near an end, and never draw a run that is shorter than a block.
    """

    first: np.ndarray
    stop: np.ndarray
    season: np.ndarray
    length: int

    @classmethod
    def over(cls, steps: np.ndarray, seasons: np.ndarray, length: int) -> "Blocks":
        if not len(steps):
            raise ClimriskError("There is nothing to resample: every value is missing.")
        breaks = np.flatnonzero((np.diff(steps) != 1) | (np.diff(seasons) != 0)) + 1
        run_first, run_stop = np.append(0, breaks), np.append(breaks, len(steps))
        if (run_stop - run_first).max() <= length:
            raise ClimriskError(
                f"Blocks of {length} are too long: the longest unbroken run has "
                f"{(run_stop - run_first).max()} rows. Use shorter blocks."
            )
        windows = run_stop - run_first + length - 1
        run = np.repeat(np.arange(len(windows)), windows)
        first = _ranges(run_first - length + 1, windows)
        stop = np.minimum(first + length, run_stop[run])
        first = np.maximum(first, run_first[run])
        order = np.argsort(seasons[first], kind="stable")
        return cls(first[order], stop[order], seasons[first][order], length)

    def rows(self, random: np.random.Generator, size: int) -> np.ndarray:
        """`size` rows, in blocks from any season."""
        rows = np.empty(0, dtype=int)
        while len(rows) < size:
            wanted = (size - len(rows)) // self.length + 1
            rows = np.append(rows, self._rows_of(random.integers(len(self.first), size=wanted)))
        return rows[:size]

    def counts(self, random: np.random.Generator) -> np.ndarray:
        """How often each row is drawn, when each season draws about its own number of rows."""
        _, offsets, windows = np.unique(self.season, return_index=True, return_counts=True)
        draws = np.rint(windows / self.length).astype(int)
        chosen = random.integers(np.repeat(offsets, draws), np.repeat(offsets + windows, draws))
        return np.bincount(self._rows_of(chosen), minlength=self.stop.max())

    def _rows_of(self, chosen: np.ndarray) -> np.ndarray:
        return _ranges(self.first[chosen], self.stop[chosen] - self.first[chosen])


def resample_blocks(
    series: xr.DataArray,
    *,
    dim: str,
    block_length: int,
    size: int,
    seasons: xr.DataArray | None = None,
    replicates: int = 1000,
    seed: int = 0,
) -> xr.DataArray:
    """Lazy traces of `size` values on (`replicate`, `draw`), pieced from blocks of a series.

    This is Künsch's (1989) moving-block bootstrap. A block never straddles a missing value, a gap
    in the stamps or a change of `seasons`: it is cut short there.
    """
    kernel = functools.partial(
        _traces,
        blocks=block_finder(series[dim], seasons, block_length),
        size=size,
        stream=functools.partial(random_stream, seed, purpose=f"traces of {series.name}"),
    )
    traces = replicated(kernel, [(series, [dim])], replicates=replicates, dim="draw", size=size)
    return traces.rename(series.name).assign_attrs(series.attrs)


def block_finder(
    coordinate: xr.DataArray, seasons: xr.DataArray | None, length: int
) -> Callable[[np.ndarray], Blocks]:
    """A function from a mask of this coordinate's rows to the blocks of those rows."""
    if length < 1:
        raise ClimriskError(f"A block holds at least one row, not {length}.")
    steps = step_numbers(coordinate)
    if (np.diff(steps) <= 0).any():
        raise ClimriskError(f"To resample blocks, sort '{coordinate.name}' and drop its repeats.")
    labels = np.zeros(len(steps)) if seasons is None else seasons.reindex_like(coordinate).values
    return functools.partial(_blocks, steps=steps, seasons=pd.factorize(labels)[0], length=length)


def replicated(
    kernel: Callable[..., np.ndarray],
    inputs: Sequence[tuple[xr.DataArray, Sequence[str]]],
    *,
    replicates: int,
    dim: str,
    size: int,
) -> xr.DataArray:
    """Lazily stack `kernel(*inputs, numbers)`, which gives a row on `dim` for each replicate.

    Replicates go in groups of a fixed size, so that not even rounding depends on the chunks.
    """
    if replicates < 1:
        raise ClimriskError(f"A bootstrap needs at least one replicate, not {replicates}.")
    firsts = xr.DataArray(np.arange(0, replicates, _REPLICATES_PER_TASK), dims="_group")
    groups = batched(
        functools.partial(_group, kernel=kernel, replicates=replicates),
        [*inputs, (firsts.chunk(1), [])],
        {"rows": ["_within", dim]},
        sizes={"_within": _REPLICATES_PER_TASK, dim: size},
    ).rows.transpose(..., "_group", "_within", dim)
    rows = groups.data.reshape(*groups.shape[:-3], -1, size)[..., :replicates, :]
    stacked = xr.DataArray(rows, groups.coords, (*groups.dims[:-3], "replicate", dim))
    attrs = {"units": "1", "long_name": "bootstrap replicate"}
    return stacked.assign_coords(replicate=("replicate", np.arange(replicates), attrs))


def _group(*arrays: np.ndarray, kernel: Callable[..., np.ndarray], replicates: int) -> tuple:
    first = int(arrays[-1])
    rows = kernel(*arrays[:-1], range(first, min(first + _REPLICATES_PER_TASK, replicates)))
    return (np.pad(rows, [(0, _REPLICATES_PER_TASK - len(rows)), (0, 0)]),)


def _blocks(used: np.ndarray, *, steps: np.ndarray, seasons: np.ndarray, length: int) -> Blocks:
    return Blocks.over(steps[used], seasons[used], length)


def _traces(
    values: np.ndarray,
    numbers: range,
    *,
    blocks: Callable[[np.ndarray], Blocks],
    size: int,
    stream: Callable[[int], np.random.Generator],
) -> np.ndarray:
    present = ~np.isnan(values)
    found, values = blocks(present), values[present]
    return np.stack([values[found.rows(stream(number), size)] for number in numbers])


def _ranges(firsts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    ends = np.cumsum(lengths)
    return np.arange(ends[-1]) + np.repeat(firsts - (ends - lengths), lengths)
