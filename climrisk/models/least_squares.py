"""Ordinary least squares, with errors that allow for autocorrelation."""

import functools
from collections.abc import Sequence

import numpy as np
import xarray as xr

from climrisk.errors import ClimriskError
from climrisk.models.linear import finite_response, on_clock, orthonormal_basis, step_numbers
from climrisk.models.sample import Sample, described, prepare_sample

_ON_TERM = ("coefficient", "standard_error", "robust_standard_error")
_SCALARS = ("robust_lags", "total_variance")


def fit_least_squares(
    data: xr.Dataset,
    formula: str,
    *,
    response: str,
    dim: str,
    where: xr.DataArray | None = None,
    lags: int | None = None,
) -> xr.Dataset:
    """Regress `response` on a formula along `dim`, for each entry of every other dimension.

    Rows with a missing value, or where `where` is false, are left out of the fit. They still get
    a fitted value and a residual where those can be had. The result is all that `predict` needs.

    `robust_standard_error` is Newey and West's (1987), with Bartlett weights and no small-sample
    factor, over `lags` steps of `dim` (default ⌊4 (n/100)^(2/9)⌋). Lags go by date, so days on
    either side of a gap are not neighbours. With p coefficients, AIC = −2 ln L + 2 (p + 1) and
    BIC = −2 ln L + (p + 1) ln n: the variance counts as a parameter, as in R and unlike
    statsmodels. R² is about the mean, unless the columns cannot form a constant.
    """
    if lags is not None and lags < 0:
        raise ClimriskError(f"The number of lags is 0 or more, not {lags}.")
    sample = prepare_sample(data, formula, response=response, dim=dim, where=where)
    kernel = functools.partial(
        _fit, labels=sample.design.labels, steps=step_numbers(data[dim]), lags=lags
    )
    outputs = {name: ["term"] for name in _ON_TERM} | {"fitted": [dim]}
    fit = sample.apply(kernel, outputs | {name: [] for name in (*_SCALARS, "has_constant")})
    results = described(
        _with_scores(with_residuals(fit, sample), sample),
        standard_error=(sample.units, "standard error of the coefficient"),
        robust_standard_error=(sample.units, "Newey-West standard error of the coefficient"),
        robust_lags=("1", "lags in the Newey-West standard error"),
        residual_standard_error=(sample.units, "residual standard error"),
        rmse=(sample.units, "root mean square error"),
        r_squared=("1", "share of variance explained"),
        adjusted_r_squared=("1", "share of variance explained, adjusted for the terms"),
        aic=("1", "Akaike information criterion"),
        bic=("1", "Bayesian information criterion"),
    )
    return sample.as_model(results, method="least squares")


def with_residuals(fit: xr.Dataset, sample: Sample) -> xr.Dataset:
    """A fit's `coefficient` and `fitted`, joined by what follows from them for any method."""
    results = fit.assign(
        observed=sample.observed,
        residual=(sample.observed - fit.fitted).transpose(*fit.fitted.dims),
        used=sample.used,
        n_observations=sample.used.sum(sample.dim),
    )
    name, units = sample.observed.name, sample.units
    return described(
        results,
        coefficient=(units, "coefficient, per unit of its term"),
        observed=(units, f"observed {name}"),
        fitted=(units, f"fitted {name}"),
        residual=(units, f"observed minus fitted {name}"),
        used=("1", "whether the row was fitted"),
        n_observations=("1", "rows fitted"),
    )


def fitted_values(matrix: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """NaN on the rows where a column is missing or infinite."""
    complete = np.isfinite(matrix).all(axis=1, keepdims=True)
    return np.where(complete, matrix, np.nan) @ coefficients


def _fit(
    matrix: np.ndarray,
    observed: np.ndarray,
    used: np.ndarray,
    *,
    labels: Sequence[str],
    steps: np.ndarray,
    lags: int | None,
) -> tuple:
    basis = orthonormal_basis(matrix[used], labels)
    response = finite_response(observed[used])
    coefficients = basis.solve(response)
    fitted = fitted_values(matrix, coefficients)
    residuals = response - fitted[used]
    rows, columns = basis.columns.shape
    sigma = np.sqrt(residuals @ residuals / (rows - columns))
    errors = sigma * np.linalg.norm(basis.to_coefficients, axis=1)
    lags = int(4 * (rows / 100) ** (2 / 9)) if lags is None else lags
    influence = (basis.columns * residuals[:, None]) @ basis.to_coefficients.T
    robust = _newey_west(influence, steps[used], lags)
    has_constant = np.allclose(basis.columns @ basis.columns.sum(axis=0), 1, rtol=0, atol=1e-8)
    variance = response.var() if has_constant else np.mean(response**2)
    return coefficients, errors, robust, fitted, lags, variance or np.nan, has_constant


def _newey_west(influence: np.ndarray, steps: np.ndarray, lags: int) -> np.ndarray:
    # Bartlett's weights are those of the squared sums over every window of lags + 1 steps.
    width = lags + 1
    padded = np.pad(on_clock(influence, steps, reach=lags), [(width, lags), (0, 0)])
    running = padded.cumsum(axis=0)
    return np.linalg.norm(running[width:] - running[:-width], axis=0) / np.sqrt(width)


def _with_scores(fit: xr.Dataset, sample: Sample) -> xr.Dataset:
    rows, columns = fit.n_observations, fit.sizes["term"]
    mean_square = (fit.residual**2).where(fit.used).mean(sample.dim)
    unexplained = mean_square / fit.total_variance
    deviance = rows * (np.log(2 * np.pi * mean_square.clip(min=np.finfo(float).tiny)) + 1)
    return fit.assign(
        robust_lags=fit.robust_lags.astype(int),
        residual_standard_error=np.sqrt(mean_square * rows / (rows - columns)),
        rmse=np.sqrt(mean_square),
        r_squared=1 - unexplained,
        adjusted_r_squared=1 - unexplained * (rows - fit.has_constant) / (rows - columns),
        aic=deviance + 2 * (columns + 1),
        bic=deviance + np.log(rows) * (columns + 1),
    ).drop_vars(["total_variance", "has_constant"])
