"""Checks of a fit's residuals."""

import functools
from collections.abc import Sequence

import numpy as np
import xarray as xr

from climrisk.errors import ClimriskError
from climrisk.models.linear import on_clock, orthonormal_basis, step_numbers
from climrisk.models.sample import batched, described, sample_of


def autocorrelation(series: xr.DataArray, *, dim: str, lags: int = 30) -> xr.Dataset:
    """The `autocorrelation` and `partial_autocorrelation` on `lag`, with lags taken by date.

    At lag k it is the mean product of the anomalies that are k steps apart, over the variance,
    times (n − k) / n. With no gaps that is the usual estimate. It is NaN where `pairs` is zero.
    The partial one follows by Durbin and Levinson's recursion.
    """
    if lags < 1:
        raise ClimriskError(f"The number of lags is 1 or more, not {lags}.")
    results = batched(
        functools.partial(_autocorrelation, steps=step_numbers(series[dim]), lags=lags),
        [(series, [dim])],
        {name: ["lag"] for name in ("autocorrelation", "partial_autocorrelation", "pairs")},
        sizes={"lag": lags + 1},
    )
    return described(
        results.assign_coords(lag=np.arange(lags + 1)),
        lag=("1", f"lag, in steps of {dim}"),
        autocorrelation=("1", "autocorrelation"),
        partial_autocorrelation=("1", "partial autocorrelation"),
        pairs=("1", "pairs of values at this lag"),
    )


def residual_diagnostics(model: xr.Dataset, data: xr.Dataset, *, lags: int = 30) -> xr.Dataset:
    """What the usual residual plots need, for the rows fitted (Edinburgh report, section 3.5).

    Beside `autocorrelation`'s results, a least-squares fit gets each row's `leverage` h, its
    `standardised_residual` r = e / (s √(1 − h)), `cooks_distance` r² h / (p (1 − h)), and the
    `normal_quantile` Φ⁻¹((rank − ½) / n) to plot r against. A row that alone settles a term has
    a leverage of one and no standardised residual.
    """
    sample = sample_of(model, data)
    residual = model.residual.where(model.used)
    results = autocorrelation(residual, dim=sample.dim, lags=lags)
    if "residual_standard_error" not in model:
        return results
    kernel = functools.partial(_leverage, labels=sample.design.labels)
    leverage = sample.apply(kernel, {"leverage": [sample.dim]}).leverage
    freedom = (1 - leverage).where(leverage < 1 - 1e-9)
    standardised = residual / (model.residual_standard_error * np.sqrt(freedom))
    results = results.assign(normal_plot(standardised, dim=sample.dim).data_vars).assign(
        leverage=leverage,
        cooks_distance=standardised**2 * leverage / (freedom * model.sizes["term"]),
    )
    return described(results, leverage=("1", "leverage"), cooks_distance=("1", "Cook's distance"))


def normal_plot(standardised: xr.DataArray, *, dim: str) -> xr.Dataset:
    """The two axes of a Q-Q plot."""
    ranked = batched(_normal_quantiles, [(standardised, [dim])], {"normal_quantile": [dim]})
    return described(
        ranked.assign(standardised_residual=standardised),
        standardised_residual=("1", "standardised residual"),
        normal_quantile=("1", "normal quantile of the residual's rank"),
    )


def durbin_watson(residual: xr.DataArray, *, dim: str) -> xr.DataArray:
    """Σ (eₜ − eₜ₋₁)² / Σ eₜ², from the pairs that are one step apart."""
    adjacent = xr.DataArray(np.diff(step_numbers(residual[dim])) == 1, dims=dim)
    changes = (residual.diff(dim) ** 2).where(adjacent).mean(dim)
    squares = (residual**2).sum(dim)
    return changes * (residual.count(dim) - 1) / squares.where(squares > 0)


def _autocorrelation(values: np.ndarray, *, steps: np.ndarray, lags: int) -> tuple:
    present = ~np.isnan(values)
    count = present.sum()
    if count <= lags:
        raise ClimriskError(f"{count} values are too few for {lags} lags. Ask for fewer lags.")

    def lagged_sums(series: np.ndarray) -> np.ndarray:
        spread = on_clock(series, steps[present], reach=lags)
        return np.correlate(np.pad(spread, (0, lags)), spread, mode="valid")

    pairs = lagged_sums(np.ones(count))
    with np.errstate(divide="ignore", invalid="ignore"):
        covariance = lagged_sums(values[present] - values[present].mean()) / pairs
        correlation = covariance / covariance[0] * (1 - np.arange(lags + 1) / count)
        return correlation, _partial(correlation), pairs


def _partial(correlation: np.ndarray) -> np.ndarray:
    partial, weights = [1.0], np.empty(0)
    for lag in range(1, len(correlation)):
        earlier = correlation[1:lag]
        partial.append((correlation[lag] - weights @ earlier[::-1]) / (1 - weights @ earlier))
        weights = np.append(weights - partial[-1] * weights[::-1], partial[-1])
    return np.array(partial)


def _leverage(
    matrix: np.ndarray, _: np.ndarray, used: np.ndarray, *, labels: Sequence[str]
) -> tuple:
    leverage = np.full(len(used), np.nan)
    leverage[used] = (orthonormal_basis(matrix[used], labels).columns ** 2).sum(axis=1)
    return (leverage,)


def _normal_quantiles(values: np.ndarray) -> tuple:
    from scipy.special import ndtri

    present = ~np.isnan(values)
    ranks = np.where(present, values.argsort().argsort(), np.nan)
    return (ndtri((ranks + 0.5) / present.sum()),)
