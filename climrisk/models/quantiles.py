"""Quantile regression, after the Edinburgh report on peak demand."""

import functools
from collections.abc import Sequence

import numpy as np
import xarray as xr

from climrisk.errors import ClimriskError
from climrisk.models.least_squares import fitted_values, with_residuals
from climrisk.models.linear import finite_response, orthonormal_basis
from climrisk.models.sample import Sample, described, prepare_sample
from climrisk.models.simplex import solve_quantile


def fit_quantiles(
    data: xr.Dataset,
    formula: str,
    *,
    response: str,
    dim: str,
    quantiles: float | Sequence[float] = (0.9, 0.95, 0.98),
    where: xr.DataArray | None = None,
) -> xr.Dataset:
    """Minimise the pinball loss exactly, for each entry of a `quantile` dimension.

    Rows and batches are as in `fit_least_squares`, and `predict` takes the result. The loss of a
    residual e is max(q e, (q − 1) e). With L its mean over n rows, and p coefficients,
    GCV = L / (1 − p/n)², AIC = n ln L + 2p and BIC = n ln L + p ln n. These give the Edinburgh
    report's Table G.1; the formulas of its Appendix F do not. The fit passes through p rows,
    which do not count as exceedances, so up to p fewer than (1 − q) n are to be expected.
    """
    sample = prepare_sample(data, formula, response=response, dim=dim, where=where)
    fit = sample.apply(
        functools.partial(_fit, labels=sample.design.labels),
        {"coefficient": ["term"], "fitted": [dim]},
        quantile_coordinate(quantiles),
    )
    results = _with_scores(with_residuals(fit, sample), sample)
    return sample.as_model(results, method="quantile")


def quantile_coordinate(quantiles: float | Sequence[float]) -> xr.DataArray:
    levels = np.unique(np.asarray(quantiles, dtype=float))
    if not len(levels) or not ((levels > 0) & (levels < 1)).all():
        raise ClimriskError(f"A quantile lies between 0 and 1, such as 0.95. Got {quantiles}.")
    attrs = {"units": "1", "long_name": "quantile"}
    return xr.DataArray(levels, {"quantile": ("quantile", levels, attrs)}, "quantile")


def pinball_loss(residual: xr.DataArray, *, dim: str) -> xr.DataArray:
    quantile = residual["quantile"]
    return (residual * (quantile - (residual < 0))).mean(dim)


def _fit(
    matrix: np.ndarray,
    observed: np.ndarray,
    used: np.ndarray,
    quantile: float,
    *,
    labels: Sequence[str],
) -> tuple:
    basis = orthonormal_basis(matrix[used], labels)
    solution = solve_quantile(basis.columns, finite_response(observed[used]), quantile)
    coefficients = basis.to_coefficients @ solution
    return coefficients, fitted_values(matrix, coefficients)


def _with_scores(fit: xr.Dataset, sample: Sample) -> xr.Dataset:
    rows, columns = fit.n_observations, fit.sizes["term"]
    residual = fit.residual.where(fit.used)
    loss = pinball_loss(residual, dim=sample.dim)
    deviance = rows * np.log(loss.clip(min=np.finfo(float).tiny))
    rounding = 1e-9 * abs(fit.observed.where(fit.used)).max(sample.dim)
    exceedances = (residual > rounding).sum(sample.dim)
    scores = fit.assign(
        pinball_loss=loss,
        gcv=loss / (1 - columns / rows) ** 2,
        aic=deviance + 2 * columns,
        bic=deviance + np.log(rows) * columns,
        exceedances=exceedances,
        expected_exceedances=(1 - fit["quantile"]) * rows,
        exceedance_rate=exceedances / rows,
    )
    return described(
        scores,
        pinball_loss=(sample.units, "mean pinball loss"),
        gcv=(sample.units, "generalised cross-validation score"),
        aic=("1", "Akaike information criterion of the pinball loss"),
        bic=("1", "Bayesian information criterion of the pinball loss"),
        exceedances=("1", "rows above the fitted quantile"),
        expected_exceedances=("1", "rows above the true quantile, on average"),
        exceedance_rate=("1", "share of rows above the fitted quantile"),
    )
