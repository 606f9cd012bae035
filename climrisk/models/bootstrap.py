"""Refits of a model on resampled blocks or an autoregressive sieve, and their random streams."""

import functools
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from climrisk.errors import ClimriskError, suggest
from climrisk.models.arrays import batched, described, on_clock, step_numbers
from climrisk.models.regression import (
    NotEstimableError,
    orthonormal_basis,
    quantile_of,
    sample_dimension,
    sample_of,
    solve_quantile,
)

_REPLICATES_PER_TASK = 50

_SCHEMES = ("rows", "residuals", "sieve")
# In steps: by then an autoregression of residuals has forgotten its start.
_MEMORY = 200
_ROWS_PER_LAG = 25
_CORRECTIONS = 3


def bootstrap_fit(
    model: xr.Dataset,
    data: xr.Dataset,
    *,
    block_length: int = 5,
    resample: Literal["rows", "residuals", "sieve"] = "rows",
    replicates: int = 1000,
    seed: int = 0,
    order: int = 14,
    shared: pd.Index | None = None,
) -> xr.Dataset:
    """Refit a model on resampled data, lazily, for the doubt in its coefficients.

    Blocks never straddle a gap, a row left out or a change of `season`. They give intervals that
    are too narrow where residuals persist for weeks, which the sieve mends.

    A replicate's numbers depend on the seed, the response's name and its own number alone, so
    fits that stand on the same rows, such as the hours of `fit_by_hour`, draw the same ones.

    Parameters
    ----------
    model : Dataset
        A least-squares or quantile fit.
    data : Dataset
        The data that it was fitted on.
    block_length : int
        The rows in a block.
    resample : {"rows", "residuals", "sieve"}
        "rows" (the Edinburgh report, section 5.2) draws blocks of rows, each season from its own,
        so that no season is lost. "residuals" (Wilson 2018) adds blocks of residuals from any
        season to the fitted values. "sieve" (Bühlmann 1997) adds an autoregression, driven by the
        residuals' own innovations and corrected for what the fit absorbs. It needs least squares.
    replicates : int
        The number of refits.
    seed : int
        Of the random draws.
    order : int
        The sieve's lags, or one for every 25 rows if that is fewer.
    shared : Index, optional
        For the sieve, the labels of the rows that several fits all used. Each that is given them
        draws the same noise, which keeps the correlation of their errors.

    Returns
    -------
    Dataset
        A model for `predict`, with `coefficient` on `replicate` and `term`. The sieve also gives
        each replicate's `residual_standard_error`.

    Examples
    --------
    >>> days = Calendar().days([2021])
    >>> days["demand"] = 50_000 - 20 * days.dsn + 300 * np.sin(days.dsn**2)
    >>> model = fit_least_squares(days, "dsn", response="demand", dim="date")
    >>> slopes = bootstrap_fit(model, days, replicates=100).coefficient.sel(term="dsn")
    >>> round(float(slopes.mean()))
    -20
    """
    if resample not in _SCHEMES:
        raise ClimriskError(f"Cannot resample '{resample}'. {suggest(resample, _SCHEMES)}")
    sample = sample_of(model, data)
    dim, labels = sample.dim, sample.design.labels
    basis = sample.apply(
        functools.partial(_basis, labels=labels),
        {"columns": [dim, "_axis"], "to_coefficients": ["term", "_axis"]},
        sizes={"_axis": len(labels)},
    )
    stream = functools.partial(random_stream, seed, purpose=f"fit of {sample.observed.name}")
    inputs = [
        (basis["columns"], [dim, "_axis"]),
        (basis["to_coefficients"], ["term", "_axis"]),
        (model.coefficient, ["term"]),
        (model.used, [dim]),
    ]
    options: dict = {"resample": resample, "seed": seed}
    if resample == "sieve":
        steps = _sorted_steps(model[dim])
        sieve = _sieve_of(model, basis["columns"], steps=steps, order=order)
        inputs += [(sieve["polynomial"], ["_lag"]), (sieve["innovation"], [dim])]
        is_shared = np.ones(len(steps), bool) if shared is None else model.indexes[dim].isin(shared)
        if shared is not None and (len(shared) < 2 or is_shared.sum() < len(shared)):
            raise ClimriskError("The shared rows must be two or more of those that were fitted.")
        kernel = functools.partial(_sieve_refits, steps=steps, is_shared=is_shared, stream=stream)
        rows = replicated(kernel, inputs, replicates=replicates, dim="_value", size=len(labels) + 1)
        results = described(
            xr.Dataset(
                {
                    "coefficient": rows[..., :-1].rename(_value="term"),
                    "residual_standard_error": rows[..., -1],
                }
            ),
            residual_standard_error=(sample.units, "bootstrap residual standard error"),
        )
        options["order"] = order
    else:
        blocks = block_finder(model[dim], data.get("season"), block_length)
        inputs += [
            (sample.matrix, [dim, "term"]),
            (model.residual, [dim]),
            (quantile_of(model), []),
        ]
        refits = _Refits(blocks, stream, resample, labels)
        rows = replicated(refits, inputs, replicates=replicates, dim="term", size=len(labels))
        results = rows.to_dataset(name="coefficient")
        options["block_length"] = block_length
    results = described(
        results, coefficient=(sample.units, "bootstrap coefficient, per unit of its term")
    )
    return results.assign_coords(term=sample.term).assign_attrs(model.attrs | options)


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
    steps = _sorted_steps(coordinate)
    labels = np.zeros(len(steps)) if seasons is None else seasons.reindex_like(coordinate).values
    return functools.partial(_blocks, steps=steps, seasons=pd.factorize(labels)[0], length=length)


def _sorted_steps(coordinate: xr.DataArray) -> np.ndarray:
    steps = step_numbers(coordinate)
    if (np.diff(steps) <= 0).any():
        raise ClimriskError(f"To resample rows, sort '{coordinate.name}' and drop its repeats.")
    return steps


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


def _basis(matrix: np.ndarray, _: np.ndarray, used: np.ndarray, *, labels: Sequence[str]) -> tuple:
    basis = orthonormal_basis(matrix[used], labels)
    columns = np.zeros(matrix.shape)
    columns[used] = basis.columns
    return columns, basis.to_coefficients


@dataclass(frozen=True)
class _Refits:
    """One group of replicates. A NaN quantile means least squares."""

    blocks: Callable[[np.ndarray], Blocks]
    stream: Callable[[int], np.random.Generator]
    resample: str
    labels: Sequence[str]

    def __call__(
        self,
        columns: np.ndarray,
        to_coefficients: np.ndarray,
        coefficients: np.ndarray,
        used: np.ndarray,
        matrix: np.ndarray,
        residuals: np.ndarray,
        quantile: float,
        numbers: range,
    ) -> np.ndarray:
        # Both fits are equivariant, so a refit is the fit plus the fit of the residuals.
        columns, residuals, blocks = columns[used], residuals[used], self.blocks(used)
        if self.resample == "residuals":
            rows = [blocks.rows(self.stream(number), len(residuals)) for number in numbers]
            drawn = residuals[np.stack(rows)]
            if np.isnan(quantile):
                return coefficients + drawn @ columns @ to_coefficients.T
            return coefficients + np.stack(
                [solve_quantile(matrix[used], e, quantile) for e in drawn]
            )
        counts = np.stack([blocks.counts(self.stream(number)) for number in numbers])
        grams = [self._gram(columns, each, to_coefficients) for each in counts]
        if np.isnan(quantile):
            changes = np.linalg.solve(grams, ((counts * residuals) @ columns)[..., None])
            return coefficients + changes[..., 0] @ to_coefficients.T
        return coefficients + np.stack(
            [
                solve_quantile(matrix[used][n > 0], residuals[n > 0], quantile, n[n > 0])
                for n in counts
            ]
        )

    def _gram(
        self, columns: np.ndarray, counts: np.ndarray, to_coefficients: np.ndarray
    ) -> np.ndarray:
        weighted = columns[counts > 0] * np.sqrt(counts[counts > 0, None])
        gram = weighted.T @ weighted
        sizes, directions = np.linalg.eigh(gram)
        if (lost := directions[:, sizes < 1e-10]).size:
            raise NotEstimableError.along(
                lost,
                to_coefficients,
                self.labels,
                when="in one of the bootstrap's resamples",
                cure="Drop it from the formula, or resample residuals rather than rows.",
            )
        return gram


def _sieve_of(
    model: xr.Dataset, columns: xr.DataArray, *, steps: np.ndarray, order: int
) -> xr.Dataset:
    """The autoregression of a fit's errors: its lag `polynomial`, and each row's `innovation`."""
    if "residual_standard_error" not in model:
        raise ClimriskError("The sieve needs a least-squares fit. Resample a quantile's 'rows'.")
    if not 1 <= order < _MEMORY:
        raise ClimriskError(f"The order of the sieve is 1 to {_MEMORY - 1} steps, not {order}.")
    dim = sample_dimension(model)
    return batched(
        functools.partial(_sieve, steps=steps, order=order),
        [(columns, [dim, "_axis"]), (model.residual, [dim]), (model.used, [dim])],
        {"polynomial": ["_lag"], "innovation": [dim]},
        sizes={"_lag": order + 1},
    )


def _sieve(
    columns: np.ndarray, residuals: np.ndarray, used: np.ndarray, *, steps: np.ndarray, order: int
) -> tuple:
    from scipy.signal import fftconvolve, lfilter
    from statsmodels.tsa.arima_process import arma_acovf

    lags = np.clip(used.sum() // _ROWS_PER_LAG, 1, order)
    placed = functools.partial(on_clock, steps=steps[used], reach=_MEMORY)
    basis, errors, present = map(placed, (columns[used], residuals[used], np.ones(used.sum())))

    def lagged(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.array([np.vdot(a[lag:], b[: len(b) - lag]) for lag in range(lags + 1)])

    pairs = lagged(present, present).clip(min=1)
    observed = lagged(errors, errors) / pairs
    polynomial, variance = _autoregression(observed)
    # Errors of covariance S leave residuals of (I − QQ') S (I − QQ'). What that takes from each
    # autocovariance is put back, and worked out again from the better S.
    for _ in range(_CORRECTIONS):
        memory = variance * arma_acovf(np.trim_zeros(polynomial), [1], _MEMORY)
        smoothed = fftconvolve(basis, np.r_[memory[:0:-1], memory][:, None], "same", axes=0)
        smoothed = smoothed * present[:, None] - basis @ (basis.T @ smoothed) / 2
        absorbed = (lagged(basis, smoothed) + lagged(smoothed, basis)) / pairs
        polynomial, variance = _autoregression(observed + absorbed)
    shocks = lfilter(polynomial, 1, errors)[present > 0]
    innovations = np.full(len(used), np.nan)
    innovations[used] = (shocks - shocks.mean()) * np.sqrt(variance) / (shocks.std() or 1)
    return np.pad(polynomial, (0, order - lags)), innovations


def _autoregression(autocovariance: np.ndarray) -> tuple[np.ndarray, float]:
    """The lag polynomial and the innovations' variance, at the highest order that is stationary."""
    from statsmodels.tsa.stattools import levinson_durbin

    with np.errstate(divide="ignore", invalid="ignore"):
        *_, variances, weights = levinson_durbin(autocovariance, len(autocovariance) - 1, True)
    order = np.cumprod(variances[1:] > 0).sum()
    return np.r_[1, -weights[1:, order]], variances[order] if order else autocovariance[0]


def _sieve_refits(
    columns: np.ndarray,
    to_coefficients: np.ndarray,
    coefficients: np.ndarray,
    used: np.ndarray,
    polynomial: np.ndarray,
    innovations: np.ndarray,
    numbers: range,
    *,
    steps: np.ndarray,
    is_shared: np.ndarray,
    stream: Callable[[int], np.random.Generator],
) -> np.ndarray:
    """A row for each replicate: its coefficients, and then its residual standard error."""
    from scipy.signal import lfilter

    pool = innovations[used & is_shared]
    pool = (pool - pool.mean()) * innovations[used].std() / (pool.std() or 1)
    # Steps count both ways from the first shared row, so that every fit has the same draw for each.
    places = steps[used] - steps[used & is_shared][0]
    clock = np.arange(places[0] - _MEMORY, places[-1] + 1)
    turns = 2 * abs(clock) + (clock < 0)
    picks = np.stack([stream(number).random(turns.max() + 1)[turns] for number in numbers])
    errors = lfilter([1], polynomial, pool[(picks * len(pool)).astype(int)])[:, places - clock[0]]
    changes = errors @ columns[used]
    squares = ((errors - changes @ columns[used].T) ** 2).sum(axis=1)
    spread = np.sqrt(squares / (len(places) - len(coefficients)))
    return np.column_stack([coefficients + changes @ to_coefficients.T, spread])
