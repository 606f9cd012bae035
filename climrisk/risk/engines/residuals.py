"""The process from which the simulation draws stochastic residuals."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from climrisk.calendar import DAY

# A direction with a smaller share of the variance is rounding, as where days are fewer than hours.
_LEAST_SINGULAR_VALUE = 1e-6


class Autoregression(NamedTuple):
    """Standard normal residuals, a day at a time: today = memory × yesterday + fresh @ noise.

    Components lie in the order of their areas' streams.
    """

    first_component: np.ndarray
    """Where each area's start, or −1 if it has none."""
    stream: np.ndarray
    """That of each component's area."""
    place: np.ndarray
    """Each one's place among its area's."""
    siblings: np.ndarray
    """How many its area has."""
    memory: np.ndarray
    initial: np.ndarray
    fresh: np.ndarray


def residual_process(
    fitted: Sequence[pd.DataFrame | None], streams: Sequence[int]
) -> Autoregression:
    """One that keeps the fits' correlations: between hours, between areas, and with yesterday.

    An area's draws depend on those of lower streams alone, so a further area changes none.
    """
    tables = {int(area): fitted[area] for area in np.argsort(streams)}
    tables = {area: table for area, table in tables.items() if table is not None}
    areas = np.array(list(tables), int)
    counts = np.array([len(table.columns) for table in tables.values() if table is not None], int)
    firsts = np.full(len(fitted), -1)
    firsts[areas] = counts.cumsum() - counts
    stream = np.repeat(np.array(streams)[areas], counts)
    place = np.arange(counts.sum()) - np.repeat(firsts[areas], counts)
    layout = firsts, stream, place, np.repeat(counts, counts)
    if not tables:
        return Autoregression(*layout, np.zeros(0), np.zeros((0, 0)), np.zeros((0, 0)))
    today = pd.concat(tables.values(), axis=1, ignore_index=True, sort=True)
    yesterday = today.shift(freq=DAY).reindex(today.index)
    squares = (today**2 + yesterday**2).sum() / 2
    memory = ((today * yesterday).sum() / squares.where(squares > 0, 1)).to_numpy()
    correlation = np.nan_to_num(today.corr().to_numpy())
    np.fill_diagonal(correlation, 1)
    fresh = correlation * (1 - np.outer(memory, memory))
    roots = _root_by_area(correlation, counts), _root_by_area(fresh, counts)
    return Autoregression(*layout, memory.copy(), *roots)


def _root_by_area(covariance: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """A square root that is triangular in blocks, one for each area, as Cholesky's is in numbers.

    Fits on different days can give correlations that are impossible together. Each area then keeps
    its own covariance, and as much of that with the earlier areas as it can.
    """
    root = np.zeros_like(covariance)
    for stop, count in zip(counts.cumsum(), counts, strict=True):
        earlier, own = slice(0, stop - count), slice(stop - count, stop)
        alone = _square_root(covariance[own, own])
        # The correlations between its own independent parts and those of the earlier areas.
        shared = _inverse(alone) @ covariance[own, earlier] @ _inverse(root[earlier, earlier]).T
        left, strengths, right = np.linalg.svd(shared, full_matrices=False)
        strengths = strengths.clip(max=1)
        root[own, earlier] = alone @ (left * strengths) @ right
        taken = 1 - np.sqrt(1 - strengths**2)
        root[own, own] = alone @ (np.eye(count) - (left * taken) @ left.T)
    return root


def _inverse(root: np.ndarray) -> np.ndarray:
    return np.linalg.pinv(root, rcond=_LEAST_SINGULAR_VALUE)


def _square_root(covariance: np.ndarray) -> np.ndarray:
    """Of the nearest matrix that has one, with the same variances."""
    values, vectors = np.linalg.eigh(covariance)
    root = vectors * np.sqrt(values.clip(min=0)) @ vectors.T
    reached = (root**2).sum(axis=1).clip(min=1e-300)
    return root * np.sqrt(np.diag(covariance) / reached)[:, np.newaxis]
