"""Errors on seasons that a fit has not seen."""

import functools
from collections.abc import Sequence

import numpy as np
import xarray as xr

from climrisk.models.linear import NotEstimableError, orthonormal_basis
from climrisk.models.sample import batched, design_matrix, formula_inputs, sample_of
from climrisk.models.simplex import solve_quantile


def held_out_errors(model: xr.Dataset, data: xr.Dataset) -> xr.DataArray:
    """Observed minus predicted, with each season predicted by a fit on all the others.

    A season's own terms cannot be known without it, so it borrows those of the season before.
    The first borrows from the second.
    """
    sample = sample_of(model, data)
    design, dim = sample.design, sample.dim
    values = formula_inputs(design.formula, data)
    if seasons := design.levels.get("season"):
        lender = dict(zip(seasons, [seasons[1], *seasons[:-1]], strict=True))
        values["season"] = data.season.copy(data=data.season.to_series().map(lender).to_numpy())
    inputs = [
        (sample.matrix, [dim, "term"]),
        (design_matrix(design, values, model[dim]), [dim, "term"]),
        (sample.observed, [dim]),
        (sample.used, [dim]),
        (data.season, [dim]),
        (model["quantile"] if "pinball_loss" in model else xr.DataArray(np.nan), []),
    ]
    return batched(functools.partial(_errors, labels=design.labels), inputs, {"e": [dim]}).e


def _errors(
    matrix: np.ndarray,
    borrowing: np.ndarray,
    observed: np.ndarray,
    used: np.ndarray,
    seasons: np.ndarray,
    quantile: float,
    *,
    labels: Sequence[str],
) -> tuple:
    basis = orthonormal_basis(matrix[used], labels)
    errors = np.full(len(used), np.nan)
    for season in np.unique(seasons[used]):
        held = used & (seasons == season)
        others, response = basis.columns[~held[used]], observed[used & ~held]
        sizes, directions = np.linalg.eigh(others.T @ others)
        settled = sizes > 1e-10
        targets = borrowing[held] @ basis.to_coefficients
        unsettled = targets @ directions[:, ~settled]
        if np.abs(unsettled).max(initial=0) > 1e-6:
            raise NotEstimableError.along(
                directions[:, ~settled] @ unsettled.T,
                basis.to_coefficients,
                labels,
                when=f"once season {season} is held out",
                cure="Drop it from the formula, or compare without holding seasons out.",
            )
        reduced = directions[:, settled] / np.sqrt(sizes[settled])
        if np.isnan(quantile):
            solution = (response @ others) @ reduced
        else:
            solution = solve_quantile(others @ reduced, response, quantile)
        errors[held] = observed[held] - targets @ (reduced @ solution)
    return (errors,)
