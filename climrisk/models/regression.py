"""Least squares and quantile regression, and the rows and columns that a fit stands on."""

import functools
import json
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from climrisk.errors import ClimriskError, listing, suggest
from climrisk.models.arrays import (
    as_numbers,
    batched,
    described,
    in_memory,
    on_clock,
    step_numbers,
    units_of,
    variable,
)
from climrisk.models.design import Design, design_matrix, formula_inputs, levels_in, predict
from climrisk.models.formula import parse_formula

_ON_TERM = ("coefficient", "standard_error", "robust_standard_error")
_SCALARS = ("robust_lags", "total_variance")

# Of singular values, relative to the largest, once every column has unit length.
RANK_TOLERANCE = 1e-10


class NotEstimableError(ClimriskError):
    """The rows at hand cannot settle some terms of a formula."""

    @classmethod
    def along(
        cls,
        directions: np.ndarray,
        to_coefficients: np.ndarray,
        labels: Sequence[str],
        *,
        when: str,
        cure: str,
    ) -> "NotEstimableError":
        """Name the terms that move along these directions of an orthonormal basis."""
        moves = np.linalg.norm(to_coefficients @ directions, axis=1)
        lost = np.array(labels)[moves > 1e-6 * np.linalg.norm(to_coefficients, axis=1)]
        return cls(f"{_folded(lost)} cannot be estimated {when}: too few rows bear on it.\n{cure}")


@dataclass(frozen=True)
class Basis:
    """Orthonormal `columns` that span a design: design @ to_coefficients == columns."""

    columns: np.ndarray
    to_coefficients: np.ndarray

    def solve(self, observed: np.ndarray) -> np.ndarray:
        return self.to_coefficients @ (self.columns.T @ observed)


@dataclass(frozen=True)
class Sample:
    """`matrix` is on (..., dim, term); `used` marks the rows that are complete and wanted."""

    design: Design
    matrix: xr.DataArray
    observed: xr.DataArray
    used: xr.DataArray
    dim: str
    variable_units: Mapping[str, str] = field(default_factory=dict)
    """Of the formula's variables that state any."""

    @property
    def units(self) -> str:
        return units_of(self.observed)

    @property
    def term(self) -> xr.Variable:
        """The design's, which also says in what units the variables were."""
        term = self.design.term
        if self.variable_units:
            term.attrs["variable_units"] = json.dumps(self.variable_units, sort_keys=True)
        return term

    def apply(
        self,
        kernel: Callable[..., tuple],
        outputs: Mapping[str, Sequence[str]],
        *scalars: xr.DataArray,
        sizes: Mapping[str, int] | None = None,
    ) -> xr.Dataset:
        """Call `kernel(matrix, observed, used, *scalars)` for each batch, as `batched` does."""
        inputs = [
            (self.matrix, [self.dim, "term"]),
            (self.observed, [self.dim]),
            (self.used, [self.dim]),
            *((each, []) for each in scalars),
        ]
        return batched(kernel, inputs, outputs, sizes=sizes)

    def as_model(self, results: xr.Dataset, *, method: str) -> xr.Dataset:
        """The results, with what `predict` needs."""
        attrs = {"formula": self.design.formula.text, "response": str(self.observed.name)}
        model = results.assign_coords(term=self.term)
        return model.assign_attrs(attrs, method=method, sample_dimension=self.dim)


def fit_least_squares(
    data: xr.Dataset,
    formula: str,
    *,
    response: str,
    dim: str,
    where: xr.DataArray | None = None,
    lags: int | None = None,
) -> xr.Dataset:
    """Regress a variable on a formula, for each entry of every other dimension.

    Rows with a missing value, or where `where` is false, are left out of the fit. They still get
    a fitted value and a residual where those can be had. It is lazy on Dask input, but this
    computes the levels of any category that is itself lazy.

    `robust_standard_error` is Newey and West's (1987), with Bartlett weights and no small-sample
    factor. Lags go by date, so days on either side of a gap are not neighbours. With p
    coefficients, AIC = −2 ln L + 2 (p + 1) and BIC = −2 ln L + (p + 1) ln n: the variance counts
    as a parameter, as in R and unlike statsmodels. R² is about the mean, unless the columns cannot
    form a constant.

    Parameters
    ----------
    data : Dataset
        The response and the formula's variables, on `dim` and any other dimensions.
    formula : str
        The right-hand side, such as `te + C(weekday)`.
    response : str
        The name of the variable to explain, such as demand in MW.
    dim : str
        The dimension of the rows, such as "date".
    where : DataArray, optional
        On `dim`: false on rows to leave out, such as holidays.
    lags : int, optional
        The steps of `dim` that the robust error spans. The default is ⌊4 (n/100)^(2/9)⌋.

    Returns
    -------
    Dataset
        All that `predict` needs. On `term`: `coefficient`, `standard_error` and
        `robust_standard_error`. On `dim`: `observed`, `fitted` and `residual`, in the response's
        unit, and `used`. Scores: `n_observations`, `r_squared`, `adjusted_r_squared`,
        `residual_standard_error`, `rmse`, `aic` and `bic`.

    Examples
    --------
    >>> days = Calendar().days([2021, 2022])
    >>> days["te"] = 10 + 8 * np.sin(days.dsn / 58)
    >>> days["demand"] = 50_000 - 500 * days.te + 300 * np.cos(days.dsn)
    >>> model = fit_least_squares(days, "te", response="demand", dim="date")
    >>> model.coefficient.values.round(-1)
    array([50000.,  -500.])
    """
    if lags is not None and lags < 0:
        raise ClimriskError(f"The number of lags is 0 or more, not {lags}.")
    return least_squares(
        prepare_sample(data, formula, response=response, dim=dim, where=where), lags
    )


def least_squares(sample: Sample, lags: int | None = None) -> xr.Dataset:
    dim = sample.dim
    kernel = functools.partial(
        _fit, labels=sample.design.labels, steps=step_numbers(sample.observed[dim]), lags=lags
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


def apply_model(model: xr.Dataset, data: xr.Dataset) -> xr.Dataset:
    """Set a fitted model against other data, without fitting it again.

    Parameters
    ----------
    model : Dataset
        From `fit_least_squares`, `fit_by_hour` or `fit_quantiles`, or a run's models.zarr.
    data : Dataset
        The response and the formula's variables, in the model's units and on its dimensions.
        Categories are computed, if they are lazy.

    Returns
    -------
    Dataset
        The model, with the `observed`, `fitted` and `residual` of `data`. Its coefficients, scores
        and `used` rows stay those of its own fit. A row of a level that it was never fitted on,
        such as a later season, has no fitted value.

    Examples
    --------
    >>> data = xr.Dataset({"te": ("date", [0, 1, 2]), "demand": ("date", [9.0, 8, 7])})
    >>> model = fit_least_squares(data, "te", response="demand", dim="date")
    >>> apply_model(model, data.assign(demand=data.demand + 5)).residual.values.round()
    array([5., 5., 5.])
    """
    design, dim = Design.of(model), sample_dimension(model)
    values = {k: v.reset_coords(drop=True) for k, v in formula_inputs(design.formula, data).items()}
    for name in design.levels:
        values[name] = values[name].where(
            design.codes(name, values[name].values, strict=False) >= 0
        )
    observed = variable(data, model.attrs["response"], needed_by="The model").reset_coords(
        drop=True
    )
    fitted = predict(model, values).reset_coords(drop=True).broadcast_like(observed)
    own = xr.Dataset({"observed": observed, "fitted": fitted, "residual": observed - fitted})
    model, own = xr.align(model, own.transpose(..., dim), join="outer", fill_value={"used": False})
    return model.assign(
        {name: x.drop_attrs(deep=False).assign_attrs(model[name].attrs) for name, x in own.items()}
    )


def fit_quantiles(
    data: xr.Dataset,
    formula: str,
    *,
    response: str,
    dim: str,
    quantiles: float | Sequence[float] = (0.9, 0.95, 0.98),
    where: xr.DataArray | None = None,
) -> xr.Dataset:
    """Fit quantiles of a variable by minimising the pinball loss exactly.

    Rows and other dimensions are as in `fit_least_squares`. The loss of a residual e is
    max(q e, (q − 1) e). With L its mean over n rows, and p coefficients, GCV = L / (1 − p/n)²,
    AIC = n ln L + 2p and BIC = n ln L + p ln n. These give the Edinburgh report's Table G.1; the
    formulas of its Appendix F do not. The fit passes through p rows, which do not count as
    exceedances, so up to p fewer than (1 − q) n are to be expected.

    Parameters
    ----------
    data : Dataset
        The response and the formula's variables, on `dim` and any other dimensions.
    formula : str
        The right-hand side, such as `te + C(weekday)`.
    response : str
        The name of the variable to explain, such as demand in MW.
    dim : str
        The dimension of the rows, such as "date".
    quantiles : float or sequence of float
        Each between 0 and 1.
    where : DataArray, optional
        On `dim`: false on rows to leave out, such as holidays.

    Returns
    -------
    Dataset
        A model that `predict` takes, on `quantile`: `coefficient` on `term`; `fitted` and
        `residual` on `dim`; and the scores `pinball_loss`, `exceedance_rate`, `gcv`, `aic`, `bic`.

    Examples
    --------
    >>> days = Calendar().days([2021, 2022])
    >>> days["te"] = 10 + 8 * np.sin(days.dsn / 58)
    >>> days["demand"] = 50_000 - 500 * days.te + 300 * np.cos(days.dsn)
    >>> model = fit_quantiles(days, "te", response="demand", dim="date", quantiles=[0.5, 0.9])
    >>> model.exceedance_rate.values.round(2)
    array([0.5, 0.1])
    """
    sample = prepare_sample(data, formula, response=response, dim=dim, where=where)
    fit = sample.apply(
        functools.partial(_fit_quantile, labels=sample.design.labels),
        {"coefficient": ["term"], "fitted": [dim]},
        quantile_coordinate(quantiles),
    )
    results = _with_quantile_scores(with_residuals(fit, sample), sample)
    return sample.as_model(results, method="quantile")


def prepare_sample(
    data: xr.Dataset,
    formula: str,
    *,
    response: str,
    dim: str,
    where: xr.DataArray | None,
    alike: str | None = None,
) -> Sample:
    """The sample of a fit. Every entry of the dimension `alike` gets the same rows."""
    parsed = parse_formula(formula)
    if response in parsed.variables:
        raise ClimriskError(f"The formula '{formula}' uses '{response}' to explain itself.")
    values = formula_inputs(parsed, data)
    observed = as_numbers(variable(data, response, needed_by="The fit"))
    if dim not in observed.dims:
        raise ClimriskError(f"'{response}' has no dimension '{dim}'. {suggest(dim, observed.dims)}")
    masks = [each.notnull() for each in (observed, *values.values())]
    masks.append(wanted_rows(observed, where, dim=dim))
    masks = [each.all(alike).broadcast_like(each) if alike in each.dims else each for each in masks]
    used = functools.reduce(operator.and_, masks)
    # Levels shape the result, so they come from what is known without computing.
    known = functools.reduce(operator.and_, filter(in_memory, masks), xr.DataArray(True))
    if not known.any():
        empty = [str(each.name) for each in masks[:-1] if in_memory(each) and not each.any()]
        cause = f"{listing(empty)} is missing throughout" if empty else "each has a missing value"
        raise ClimriskError(f"No row is left to fit '{formula}' on: {cause}, or is left out.")
    levels = {name: _levels(values[name], known) for name in parsed.categories}
    design = Design(parsed, levels)
    matrix = design_matrix(design, values, observed[dim])
    stated = {name: variable(data, name, needed_by="The fit").attrs for name in parsed.variables}
    units = {name: str(attrs["units"]) for name, attrs in stated.items() if "units" in attrs}
    return Sample(design, matrix, observed.rename(response), used, dim, units)


def sample_of(model: xr.Dataset, data: xr.Dataset) -> Sample:
    """The sample of a fit, rebuilt from the data that it was fitted on."""
    design, dim = Design.of(model), sample_dimension(model)
    if dim not in data.dims or not np.isin(model[dim].values, data[dim].values).all():
        raise ClimriskError(f"The data lack rows of '{dim}' that the model was fitted on.")
    values = formula_inputs(design.formula, data.reindex_like(model[dim]))
    observed = model.observed.rename(model.attrs["response"])
    matrix = design_matrix(design, values, model[dim])
    inputs = [(matrix, [dim, "term"]), (model.coefficient, ["term"]), (model.fitted, [dim])]
    checked = batched(_check_fitted, inputs, {"passed": []}).passed
    # The mask depends on the check, so that lazy input is checked when it is computed.
    return Sample(design, matrix, observed, model.used & checked.all(), dim)


def sample_dimension(model: xr.Dataset) -> str:
    if "residual" not in model or "sample_dimension" not in model.attrs:
        raise ClimriskError("This needs a complete fit, with its residuals and its attributes.")
    return model.attrs["sample_dimension"]


def common_rows(
    data: xr.Dataset,
    formulas: Iterable[str],
    *,
    response: str,
    dim: str,
    where: xr.DataArray | None,
) -> xr.DataArray:
    """The rows that every formula can use."""
    observed = variable(data, response, needed_by="The fit")
    rows = wanted_rows(observed, where, dim=dim) & observed.notnull()
    for formula in formulas:
        for values in formula_inputs(parse_formula(formula), data).values():
            rows = rows & values.notnull()
    return rows


def wanted_rows(like: xr.DataArray, where: xr.DataArray | None, *, dim: str) -> xr.DataArray:
    """`where` on the rows of `like`, joined by label. A missing flag leaves its row out."""
    if where is None:
        return xr.ones_like(like[dim], dtype=bool)
    return where.reindex_like(like[dim], fill_value=False).fillna(False).astype(bool)


def _check_fitted(matrix: np.ndarray, coefficients: np.ndarray, fitted: np.ndarray) -> tuple:
    rows = ~np.isnan(fitted)
    rounding = 1e-9 * (np.abs(matrix[rows]) @ np.abs(coefficients))
    if not (np.abs(matrix[rows] @ coefficients - fitted[rows]) <= rounding).all():
        raise ClimriskError(
            "The data are not those that the model was fitted on. Refits and diagnostics need "
            "the same table, with the weather as it was observed."
        )
    return (1,)


def _levels(values: xr.DataArray, known: xr.DataArray) -> list:
    values, known = xr.broadcast(values, known)
    return levels_in(values.values[known.values])


def orthonormal_basis(matrix: np.ndarray, labels: Sequence[str]) -> Basis:
    """The SVD of the scaled columns. Terms that the rows cannot settle are named."""
    rows, columns = matrix.shape
    if rows <= columns or columns == 0:
        raise NotEstimableError(
            f"The formula has {columns} coefficients and {rows} complete rows to fit them on. "
            "It needs a coefficient, and more rows than coefficients: change one or the other."
        )
    names = np.array(labels)
    scale = np.linalg.norm(matrix, axis=0)
    if not np.isfinite(scale).all():
        culprits = listing(names[~np.isfinite(scale)])
        raise ClimriskError(
            f"The formula cannot be fitted: {culprits} is infinite or undefined on some rows.\n"
            "Look for the log or root of a value that is not positive, or a division by zero."
        )
    if not scale.all():
        raise NotEstimableError(
            f"The formula cannot be identified: {listing(names[scale == 0])} is zero on every "
            "row fitted.\nDrop it from the formula, or fit on data in which it occurs."
        )
    left, singular, right = np.linalg.svd(matrix / scale, full_matrices=False)
    null = right[singular < RANK_TOLERANCE * singular[0]]
    if len(null):
        tangled = names[np.linalg.norm(null, axis=0) > 1e-6]
        raise NotEstimableError(
            f"The formula cannot be identified: on the rows fitted, {_folded(tangled)} cannot be "
            "told apart, as one is a combination of the others.\nDrop one of them."
        )
    return Basis(left, right.T / singular / scale[:, None])


def finite_response(observed: np.ndarray) -> np.ndarray:
    if not np.isfinite(observed).all():
        raise ClimriskError("The response is infinite on some rows. Mend them or leave them out.")
    return observed


def _folded(labels: np.ndarray) -> str:
    """Labels with their levels folded, so that thirty seasons do not hide the term at fault."""
    names = pd.Series(labels)
    terms = names.groupby(names.str.replace(r"\[.*?\]", "[]", regex=True), sort=False)
    return ", ".join(listing(group, most=2) for _, group in terms)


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
    from statsmodels.stats.sandwich_covariance import S_hac_simple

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
    # Rows of zeros on the dates left out put every lag in its true place.
    robust = np.sqrt(np.diag(S_hac_simple(on_clock(influence, steps[used], reach=lags), lags)))
    has_constant = np.allclose(basis.columns @ basis.columns.sum(axis=0), 1, rtol=0, atol=1e-8)
    variance = response.var() if has_constant else np.mean(response**2)
    return coefficients, errors, robust, fitted, lags, variance or np.nan, has_constant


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


def quantile_coordinate(quantiles: float | Sequence[float]) -> xr.DataArray:
    levels = np.unique(np.asarray(quantiles, dtype=float))
    if not len(levels) or not ((levels > 0) & (levels < 1)).all():
        raise ClimriskError(f"A quantile lies between 0 and 1, such as 0.95. Got {quantiles}.")
    attrs = {"units": "1", "long_name": "quantile"}
    return xr.DataArray(levels, {"quantile": ("quantile", levels, attrs)}, "quantile")


def pinball_loss(residual: xr.DataArray, *, dim: str) -> xr.DataArray:
    quantile = residual["quantile"]
    return (residual * (quantile - (residual < 0))).mean(dim)


def _fit_quantile(
    matrix: np.ndarray,
    observed: np.ndarray,
    used: np.ndarray,
    quantile: float,
    *,
    labels: Sequence[str],
) -> tuple:
    basis = orthonormal_basis(matrix[used], labels)
    start = basis.solve(finite_response(observed[used]))
    residuals = observed[used] - matrix[used] @ start
    coefficients = start + solve_quantile(matrix[used], residuals, quantile)
    return coefficients, fitted_values(matrix, coefficients)


def solve_quantile(
    matrix: np.ndarray, response: np.ndarray, quantile: float, weights: np.ndarray | float = 1
) -> np.ndarray:
    """The coefficients that minimise the weighted pinball loss, by HiGHS.

    They are the multipliers of the dual: maximise y'a with X'a = 0 and w (q − 1) ≤ a ≤ w q. It is
    quickest on the design's own sparse columns, with the residuals of a nearby fit as response.
    """
    from scipy.optimize import linprog

    size, lengths = np.abs(response).mean() or 1, np.linalg.norm(matrix, axis=0)
    lengths[lengths == 0] = 1
    tolerances = {f"{side}_feasibility_tolerance": 1e-9 for side in ("primal", "dual")}
    solution = linprog(
        -response / size,
        A_eq=(matrix / lengths).T,
        b_eq=np.zeros(len(lengths)),
        bounds=np.outer(weights, [quantile - 1, quantile]),
        options={"presolve": False, **tolerances},
    )
    if not solution.success:
        raise ClimriskError(f"The quantile fit failed ({solution.message}). Try fewer terms.")
    return -size * solution.eqlin.marginals / lengths


def quantile_of(model: xr.Dataset) -> xr.DataArray:
    """The quantile that a model fits; NaN for least squares."""
    return model["quantile"] if "pinball_loss" in model else xr.DataArray(np.nan)


def _with_quantile_scores(fit: xr.Dataset, sample: Sample) -> xr.Dataset:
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
