"""Exact quantile regression: a simplex that can start warm, and the plain linear programme."""

import numpy as np

from climrisk.errors import ClimriskError

_TOLERANCE = 1e-9
_PIVOTS_PER_COLUMN = 50


def solve_quantile(
    columns: np.ndarray,
    response: np.ndarray,
    quantile: float,
    *,
    weights: np.ndarray | None = None,
    start: np.ndarray | None = None,
) -> np.ndarray:
    """The coefficients of orthonormal `columns` that minimise the weighted pinball loss.

    `start` holds the rows that a nearby fit passes through. The simplex's answer is taken only
    when its duality gap proves it optimal.
    """
    weights = np.ones(len(response)) if weights is None else weights
    if start is None:
        residuals = response - columns @ (columns.T @ response)
        start = nearest_vertex(columns, residuals - np.quantile(residuals, quantile))
    others = np.setdiff1d(np.flatnonzero(weights), start, assume_unique=True)
    rows = np.concatenate([start, others])
    problem = (columns[rows], response[rows], weights[rows], quantile)
    try:
        coefficients = _Simplex(*problem).solve()
    except np.linalg.LinAlgError:
        coefficients = None
    return linear_programme(*problem) if coefficients is None else coefficients


def nearest_vertex(columns: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """As many independent rows as there are columns, with small residuals."""
    from scipy.linalg import qr

    distance = np.abs(residuals) + 1e-4 * (np.abs(residuals).mean() or 1)
    _, order = qr(columns.T / distance, mode="r", pivoting=True)
    return order[: columns.shape[1]]


def linear_programme(
    columns: np.ndarray, response: np.ndarray, weights: np.ndarray, quantile: float
) -> np.ndarray:
    """Maximise y'a with X'a = 0 and w (q − 1) ≤ a ≤ w q. The multipliers are the coefficients."""
    from scipy.optimize import linprog

    scale = np.abs(response).mean() or 1
    solution = linprog(
        -response / scale,
        A_eq=columns.T,
        b_eq=np.zeros(columns.shape[1]),
        bounds=np.outer(weights, [quantile - 1, quantile]),
        options={"presolve": False, "dual_feasibility_tolerance": _TOLERANCE},
    )
    if not solution.success:
        raise ClimriskError(f"The quantile fit failed ({solution.message}). Try fewer terms.")
    return -scale * solution.eqlin.marginals


def pinball(residuals: np.ndarray, quantile: float) -> np.ndarray:
    return np.maximum(quantile * residuals, (quantile - 1) * residuals)


class _Simplex:
    """Barrodale and Roberts' (1973) long steps, along the steepest edge, from the first rows.

    A vertex is a fit through as many rows as there are columns. Each step frees one of them and
    moves the fit until the loss stops falling, which may be many rows away.
    """

    def __init__(
        self, columns: np.ndarray, response: np.ndarray, weights: np.ndarray, quantile: float
    ) -> None:
        self.columns, self.response, self.weights = columns, response, weights
        self.quantile = quantile
        self.lowest, self.highest = (quantile - 1) * weights, quantile * weights
        self.vertex = np.arange(columns.shape[1])
        # Row j of `edges` lifts the fit by one at the vertex's row j, and holds it at the others.
        self.edges = np.linalg.inv(columns[self.vertex].T)
        self.residuals = response - columns @ (response[self.vertex] @ self.edges)
        self.side = np.where(self.residuals > 0, 1.0, -1.0)
        self.side[self.vertex] = 0
        self.pull = self._duals() @ columns

    def solve(self) -> np.ndarray | None:
        for _ in range(_PIVOTS_PER_COLUMN * (len(self.vertex) + 2)):
            if not self._pivot():
                return self._if_optimal()
        return None

    def _pivot(self) -> bool:
        duals = -self.edges @ self.pull
        excess = duals - duals.clip(self.lowest[self.vertex], self.highest[self.vertex])
        edge = np.argmax(excess**2 / np.einsum("ij,ij->i", self.edges, self.edges))
        if abs(excess[edge]) < _TOLERANCE:
            return False
        new_side = np.sign(excess[edge])
        rise = self.columns @ (-new_side * self.edges[edge])
        met = np.flatnonzero(self.side * rise > _TOLERANCE)
        met = met[np.argsort(self.residuals[met] / rise[met])]
        stop = np.cumsum(self.weights[met] * np.abs(rise[met])).searchsorted(abs(excess[edge]))
        if stop == len(met):
            return False
        self.residuals -= self.residuals[met[stop]] / rise[met[stop]] * rise
        crossed = met[:stop]
        self.pull -= (self.side[crossed] * self.weights[crossed]) @ self.columns[crossed]
        self.side[crossed] *= -1
        self._set_side(self.vertex[edge], new_side)
        self._enter(met[stop], edge)
        return True

    def _enter(self, row: int, edge: np.intp) -> None:
        self._set_side(row, 0)
        self.vertex[edge] = row
        along = self.edges @ self.columns[row]
        new_edge = self.edges[edge] / along[edge]
        self.edges -= along[:, None] * new_edge
        self.edges[edge] = new_edge

    def _set_side(self, row: int, side: float) -> None:
        dual = {-1.0: self.lowest[row], 0.0: 0, 1.0: self.highest[row]}
        self.pull += (dual[side] - dual[self.side[row]]) * self.columns[row]
        self.side[row] = side

    def _duals(self) -> np.ndarray:
        return np.where(self.side > 0, self.highest, self.lowest) * np.abs(self.side)

    def _if_optimal(self) -> np.ndarray | None:
        through = self.columns[self.vertex]
        coefficients = np.linalg.solve(through, self.response[self.vertex])
        residuals = self.response - self.columns @ coefficients
        duals = self._duals()
        duals[self.vertex] = -np.linalg.solve(through.T, duals @ self.columns)
        feasible = np.abs(duals - duals.clip(self.lowest, self.highest)).max() < 100 * _TOLERANCE
        loss = self.weights @ pinball(residuals, self.quantile)
        return coefficients if feasible and loss - duals @ residuals <= _TOLERANCE * loss else None
