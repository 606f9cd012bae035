"""Refits of a model on resampled blocks."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import xarray as xr

from climrisk.errors import ClimriskError, suggest
from climrisk.models.blocks import Blocks, block_finder, random_stream, replicated
from climrisk.models.linear import NotEstimableError, orthonormal_basis
from climrisk.models.sample import described, sample_of
from climrisk.models.simplex import nearest_vertex, solve_quantile

_SCHEMES = ("rows", "residuals")


def bootstrap_fit(
    model: xr.Dataset,
    data: xr.Dataset,
    *,
    block_length: int = 5,
    resample: Literal["rows", "residuals"] = "rows",
    replicates: int = 1000,
    seed: int = 0,
) -> xr.Dataset:
    """A lazy model for `predict`, whose `coefficient` has a `replicate` dimension.

    `model` is a least-squares or quantile fit of `data`. Blocks of `block_length` steps never
    straddle a gap, a row left out or a change of `season`. With "rows" (the Edinburgh report,
    section 5.2) whole rows are drawn, each season from its own, so that no season is lost. With
    "residuals" (Wilson 2018) blocks of residuals from any season are added to the fitted values.
    A replicate's numbers depend on the seed, the response's name and its own number alone.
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
    refits = _Refits(
        blocks=block_finder(model[dim], data.get("season"), block_length),
        stream=functools.partial(random_stream, seed, purpose=f"fit of {sample.observed.name}"),
        resample=resample,
        labels=labels,
    )
    inputs = [
        (basis["columns"], [dim, "_axis"]),
        (basis["to_coefficients"], ["term", "_axis"]),
        (model.fitted, [dim]),
        (model.residual, [dim]),
        (model.used, [dim]),
        (model["quantile"] if "pinball_loss" in model else xr.DataArray(np.nan), []),
    ]
    coefficient = replicated(refits, inputs, replicates=replicates, dim="term", size=len(labels))
    results = described(
        coefficient.to_dataset(name="coefficient"),
        coefficient=(sample.units, "bootstrap coefficient, per unit of its term"),
    )
    options = {"block_length": block_length, "resample": resample, "seed": seed}
    return results.assign_coords(term=sample.design.term).assign_attrs(model.attrs | options)


def _basis(matrix: np.ndarray, _: np.ndarray, used: np.ndarray, *, labels: Sequence[str]) -> tuple:
    basis = orthonormal_basis(matrix[used], labels)
    columns = np.zeros(matrix.shape)
    columns[used] = basis.columns
    return columns, basis.to_coefficients


@dataclass(frozen=True)
class _Refits:
    """One group of replicates, in the orthonormal basis. A NaN quantile means least squares."""

    blocks: Callable[[np.ndarray], Blocks]
    stream: Callable[[int], np.random.Generator]
    resample: str
    labels: Sequence[str]

    def __call__(
        self,
        columns: np.ndarray,
        to_coefficients: np.ndarray,
        fitted: np.ndarray,
        residuals: np.ndarray,
        used: np.ndarray,
        quantile: float,
        numbers: range,
    ) -> np.ndarray:
        columns, fitted, residuals = columns[used], fitted[used], residuals[used]
        blocks = self.blocks(used)
        if self.resample == "residuals":
            drawn = np.stack([residuals[blocks.rows(self.stream(n), len(fitted))] for n in numbers])
            changes = _refit_residuals(columns, drawn, quantile)
        else:
            counts = [blocks.counts(self.stream(number)) for number in numbers]
            grams = [self._gram(columns, each, to_coefficients) for each in counts]
            changes = _refit_rows(columns, residuals, counts, grams, quantile)
        # Both fits are equivariant, so a refit is the fit plus the fit of the residuals.
        return (fitted @ columns + changes) @ to_coefficients.T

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


def _refit_residuals(columns: np.ndarray, drawn: np.ndarray, quantile: float) -> np.ndarray:
    if np.isnan(quantile):
        return drawn @ columns
    return np.stack([solve_quantile(columns, each, quantile) for each in drawn])


def _refit_rows(
    columns: np.ndarray,
    residuals: np.ndarray,
    counts: list[np.ndarray],
    grams: list[np.ndarray],
    quantile: float,
) -> np.ndarray:
    if np.isnan(quantile):
        moments = (np.stack(counts) * residuals) @ columns
        return np.linalg.solve(np.stack(grams), moments[..., None])[..., 0]
    start = nearest_vertex(columns, residuals)
    return np.stack(
        [solve_quantile(columns, residuals, quantile, weights=w, start=start) for w in counts]
    )
