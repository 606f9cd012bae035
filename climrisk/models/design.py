"""A formula and its categories' levels, turned into labelled columns."""

import itertools
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from climrisk.errors import ClimriskError, listing
from climrisk.models.expression import Categorical, Factor, Numeric
from climrisk.models.formula import Formula, Term, parse_formula

_MOST_COLUMNS = 2000


@dataclass(frozen=True)
class Block:
    """Adjacent columns: a product of numeric factors, split by the levels of categories."""

    numeric: tuple[Numeric, ...]
    categories: tuple[str, ...]
    labels: tuple[str, ...]
    # The column for each combination of levels, with an axis for each category; -1 for none.
    columns: np.ndarray

    def product(self, values: Mapping[str, np.ndarray]) -> Any:
        factors = [factor.evaluate(values) for factor in self.numeric]
        return math.prod(factors[1:], start=factors[0]) if factors else np.float64(1)


@dataclass(frozen=True)
class Design:
    """Everything but the coefficients that a prediction needs."""

    formula: Formula
    levels: dict[str, list]

    @classmethod
    def of(cls, model: xr.Dataset | xr.DataArray) -> "Design":
        attrs = model["term"].attrs if "term" in model.coords else {}
        if "formula" not in attrs:
            raise ClimriskError("This is not a fitted model: it has no 'term' with a formula.")
        return cls(parse_formula(attrs["formula"]), json.loads(attrs["levels"]))

    @property
    def term(self) -> xr.Variable:
        """The coordinate of the columns. It carries the design, through merges and storage."""
        attrs = {"formula": self.formula.text, "levels": json.dumps(self.levels)}
        labels = np.array(self.labels, dtype=object)
        return xr.Variable("term", labels, {"long_name": "term of the model", **attrs})

    @property
    def labels(self) -> list[str]:
        return [label for block in self.blocks for label in block.labels]

    @cached_property
    def blocks(self) -> list[Block]:
        blocks: list[Block] = []
        for term, complete in _codings(self.formula.terms):
            blocks.append(self._block(term, complete, sum(len(b.labels) for b in blocks)))
        return [block for block in blocks if block.labels]

    def reference(self, variable: str) -> Any:
        """The level that others are measured from: as given, the latest season, or the first."""
        levels = self.levels[variable]
        level = self.formula.references.get(variable, levels[-1 if variable == "season" else 0])
        if level not in levels:
            raise ClimriskError(
                f"The reference level {level!r} of C({variable}) is not among the rows fitted.\n"
                f"Choose from: {listing(levels, most=30)}."
            )
        return level

    def codes(self, variable: str, values: np.ndarray, *, strict: bool) -> np.ndarray:
        """Each value's place among the levels; -1 if it is missing or was never fitted."""
        values = np.asarray(values)
        flat = as_levels(values.ravel())
        codes = pd.Index(self.levels[variable]).get_indexer(flat)
        unknown = (codes < 0) & ~pd.isna(flat)
        if strict and unknown.any():
            raise ClimriskError(
                f"The model was never fitted on {variable} {listing(levels_in(flat[unknown]))}, "
                f"so it cannot predict there.\nIt knows {listing(self.levels[variable], most=30)}."
            )
        return codes.reshape(values.shape)

    def matrix(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        """The columns, on a new last axis.

        A row with a missing value or a level never fitted is NaN; an undefined term is infinite.
        """
        shape = np.broadcast_shapes(*(np.shape(each) for each in values.values()))
        codes = {name: self.codes(name, values[name], strict=False) for name in self.levels}
        matrix = np.zeros((*shape, len(self.labels) + 1))
        for block in self.blocks:
            column = block.columns[tuple(codes[name].clip(0) for name in block.categories)]
            column, product = (np.broadcast_to(a, shape) for a in (column, block.product(values)))
            product = np.where(np.isnan(product), np.inf, product)
            np.put_along_axis(matrix, column[..., None], product[..., None], axis=-1)
        for name, each in values.items():
            missing = codes[name] < 0 if name in codes else pd.isna(each)
            matrix[np.broadcast_to(missing, shape)] = np.nan
        return matrix[..., :-1]

    def _block(self, term: Term, complete: frozenset[Factor], start: int) -> Block:
        categories = [factor for factor in term if isinstance(factor, Categorical)]
        names = tuple(factor.variable for factor in categories)
        sizes = [len(self.levels[name]) for name in names]
        if start + math.prod(sizes) > _MOST_COLUMNS:
            raise ClimriskError(
                f"The formula '{self.formula.text}' makes more than {_MOST_COLUMNS} columns. "
                f"C() is for variables with few levels: check {listing(names)}."
            )
        columns = np.full(sizes, -1)
        labels: list[str] = []
        for codes in np.ndindex(*sizes):
            level = {n: self.levels[n][code] for n, code in zip(names, codes, strict=True)}
            at_reference = {
                c for c in categories if level[c.variable] == self.reference(c.variable)
            }
            if at_reference <= complete:
                columns[codes] = start + len(labels)
                labels.append(_label(term, level))
        numeric = tuple(factor for factor in term if isinstance(factor, Numeric))
        return Block(numeric, names, tuple(labels), columns)


def fitted_levels(model: xr.Dataset, variable: str) -> list:
    """The levels of `C(variable)` that a model knows, in order; none if it is not a category."""
    return list(Design.of(model).levels.get(variable, []))


def as_levels(values: np.ndarray) -> np.ndarray:
    """Values in the form in which levels are compared: floats, or text."""
    if values.dtype.kind in "biuf":
        return values.astype(float)
    return np.array([None if pd.isna(each) else str(each) for each in values], dtype=object)


def levels_in(values: np.ndarray) -> list:
    """The distinct values in order, with whole numbers as integers."""
    distinct = sorted(pd.Series(as_levels(values.ravel())).dropna().unique().tolist())
    return [int(each) if isinstance(each, float) and each % 1 == 0 else each for each in distinct]


def _label(term: Term, level: Mapping[str, Any]) -> str:
    parts = [
        f"{factor.variable}[{level[factor.variable]}]"
        if isinstance(factor, Categorical)
        else factor.label
        for factor in term
    ]
    return ":".join(parts) or "Intercept"


def _codings(terms: Sequence[Term]) -> list[tuple[Term, frozenset[Factor]]]:
    """Terms that do not overlap, each with the categories that keep their reference level.

    A term spans every subset of its categories. What simpler terms span already is left out.
    """
    spanned: set[frozenset[Factor]] = set()
    coded = {}
    for term in sorted(terms, key=len):
        categories = [factor for factor in term if isinstance(factor, Categorical)]
        numeric = frozenset(term).difference(categories)
        spans = [
            numeric.union(subset)
            for size in range(len(categories) + 1)
            for subset in itertools.combinations(categories, size)
        ]
        coded[term] = _merged([span for span in spans if span not in spanned])
        spanned.update(spans)
    return [
        (tuple(factor for factor in term if factor in span), complete)
        for term in terms
        for span, complete in coded[term].items()
    ]


def _merged(spans: list[frozenset[Factor]]) -> dict[frozenset[Factor], frozenset[Factor]]:
    """Join `a` and `a:C(b)` less its reference into `a:C(b)` with every level."""
    complete: dict[frozenset[Factor], frozenset[Factor]] = dict.fromkeys(spans, frozenset())
    for small, large in itertools.combinations(spans, 2):
        adjacent = small < large and len(large - small) == 1
        if adjacent and small in complete and complete[small] == complete.get(large):
            complete[large] = complete.pop(small) | (large - small)
    return complete
