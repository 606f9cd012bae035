"""The linear algebra that every fit shares."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from climrisk.errors import ClimriskError, listing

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


def step_numbers(coordinate: xr.DataArray) -> np.ndarray:
    """Each row's place on a regular clock, so that lags go by date and never by row."""
    values = coordinate.values
    if values.dtype.kind == "M":
        stamps = pd.DatetimeIndex(values)
        if (stamps.day == 1).all() and (stamps == stamps.normalize()).all():
            values = np.asarray(12 * stamps.year + stamps.month)
        else:
            values = values.astype("datetime64[m]").astype(np.int64)
    if values.dtype.kind not in "iu":
        return np.arange(len(values))
    offsets = values.astype(np.int64) - values.min()
    return offsets // max(np.gcd.reduce(offsets), 1)


def on_clock(values: np.ndarray, steps: np.ndarray, *, reach: int) -> np.ndarray:
    """Rows placed at their steps, with zeros between. Gaps shrink to just over `reach`."""
    order = np.argsort(steps, kind="stable")
    places = np.cumsum(np.diff(steps[order], prepend=steps.min()).clip(max=reach + 1))
    spread = np.zeros((places[-1] + 1, *values.shape[1:]))
    np.add.at(spread, places, values[order])
    return spread


def _folded(labels: np.ndarray) -> str:
    """Labels with their levels folded, so that thirty seasons do not hide the term at fault."""
    names = pd.Series(labels)
    terms = names.groupby(names.str.replace(r"\[.*?\]", "[]", regex=True), sort=False)
    return ", ".join(listing(group, most=2) for _, group in terms)
