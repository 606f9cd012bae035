"""The rows and columns that a fit stands on, and the wrapper that batches a kernel over them."""

import functools
import operator
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from climrisk.errors import ClimriskError, listing, suggest
from climrisk.models.design import Design, levels_in
from climrisk.models.expression import Numeric
from climrisk.models.formula import Formula, parse_formula

Variables = xr.Dataset | Mapping[str, Any]


@dataclass(frozen=True)
class Sample:
    """`matrix` is on (..., dim, term); `used` marks the rows that are complete and wanted."""

    design: Design
    matrix: xr.DataArray
    observed: xr.DataArray
    used: xr.DataArray
    dim: str

    @property
    def units(self) -> str:
        return units_of(self.observed)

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
        model = results.assign_coords(term=self.design.term)
        return model.assign_attrs(attrs, method=method, sample_dimension=self.dim)


def prepare_sample(
    data: xr.Dataset, formula: str, *, response: str, dim: str, where: xr.DataArray | None
) -> Sample:
    parsed = parse_formula(formula)
    if response in parsed.variables:
        raise ClimriskError(f"The formula '{formula}' uses '{response}' to explain itself.")
    values = formula_inputs(parsed, data)
    observed = as_numbers(variable(data, response, needed_by="The fit"))
    if dim not in observed.dims:
        raise ClimriskError(f"'{response}' has no dimension '{dim}'. {suggest(dim, observed.dims)}")
    masks = [each.notnull() for each in (observed, *values.values())]
    masks.append(wanted_rows(observed, where, dim=dim))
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
    return Sample(design, matrix, observed.rename(response), used, dim)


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
        raise ClimriskError("This needs a whole fit, with its residuals and its attributes.")
    return model.attrs["sample_dimension"]


def wanted_rows(like: xr.DataArray, where: xr.DataArray | None, *, dim: str) -> xr.DataArray:
    """`where` on the rows of `like`, joined by label. A missing flag leaves its row out."""
    if where is None:
        return xr.ones_like(like[dim], dtype=bool)
    return where.reindex_like(like[dim], fill_value=False).fillna(False).astype(bool)


def design_matrix(
    design: Design, values: Mapping[str, xr.DataArray], rows: xr.DataArray
) -> xr.DataArray:
    """The design's columns on `term`, for at least these rows."""

    def build(*arrays: np.ndarray) -> np.ndarray:
        return design.matrix(dict(zip(["", *values], arrays, strict=True)))

    matrix = xr.apply_ufunc(
        build,
        rows,
        *values.values(),
        output_core_dims=[["term"]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"term": len(design.labels)}, "allow_rechunk": True},
        keep_attrs=False,
    )
    return matrix.assign_coords(term=design.term)


def batched(
    kernel: Callable[..., tuple],
    inputs: Sequence[tuple[xr.DataArray, Sequence[str]]],
    outputs: Mapping[str, Sequence[str]],
    *,
    sizes: Mapping[str, int] | None = None,
) -> xr.Dataset:
    """Loop a kernel over every dimension that it does not name, lazily on Dask input.

    Inputs and outputs come with their core dimensions, and `sizes` gives those of new ones.
    """
    results = xr.apply_ufunc(
        kernel if len(outputs) > 1 else lambda *arrays: kernel(*arrays)[0],
        *(_whole_along(array, dims) for array, dims in inputs),
        input_core_dims=[list(dims) for _, dims in inputs],
        output_core_dims=[list(dims) for dims in outputs.values()],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float] * len(outputs),
        dask_gufunc_kwargs={"output_sizes": dict(sizes or {}), "allow_rechunk": True},
        keep_attrs=False,
    )
    dataset = xr.Dataset(
        dict(zip(outputs, results if len(outputs) > 1 else [results], strict=True))
    )
    labels = {
        name: c for array, _ in inputs for name, c in array.coords.items() if name in array.dims
    }
    return dataset.assign_coords({k: v.variable for k, v in labels.items() if k in dataset.dims})


def formula_inputs(formula: Formula, data: Variables) -> dict[str, xr.DataArray]:
    """The variables that a formula names."""
    needed_by = f"The formula '{formula.text}'"
    values = {name: variable(data, name, needed_by=needed_by) for name in sorted(formula.variables)}
    numeric = {name for f in formula.factors if isinstance(f, Numeric) for name in f.variables}
    for name in numeric:
        _check_numeric(values[name])
    return values


def variable(data: Variables, name: str, *, needed_by: str) -> xr.DataArray:
    known: Iterable[Hashable] = data.variables if isinstance(data, xr.Dataset) else data
    if name not in known:
        raise ClimriskError(
            f"{needed_by} needs '{name}', which is not in the data. {suggest(name, known)}"
        )
    value = data[name]
    return (value if isinstance(value, xr.DataArray) else xr.DataArray(value)).rename(name)


def as_numbers(array: xr.DataArray) -> xr.DataArray:
    _check_numeric(array)
    return array.astype(float)


def units_of(array: xr.DataArray) -> str:
    return str(array.attrs.get("units", "1"))


def described(results: xr.Dataset, **descriptions: tuple[str, str]) -> xr.Dataset:
    """The results, with the (units, long name) of each variable named."""
    labelled = {
        name: results[name].drop_attrs(deep=False).assign_attrs(units=units, long_name=long_name)
        for name, (units, long_name) in descriptions.items()
    }
    return results.assign(labelled)


def _check_fitted(matrix: np.ndarray, coefficients: np.ndarray, fitted: np.ndarray) -> tuple:
    rows = ~np.isnan(fitted)
    rounding = 1e-9 * (np.abs(matrix[rows]) @ np.abs(coefficients))
    if not (np.abs(matrix[rows] @ coefficients - fitted[rows]) <= rounding).all():
        raise ClimriskError(
            "The data are not those that the model was fitted on. Refits and diagnostics need "
            "the same table, with the weather as it was observed."
        )
    return (1,)


def _check_numeric(array: xr.DataArray) -> None:
    if array.dtype.kind not in "biuf":
        raise ClimriskError(
            f"'{array.name}' does not hold numbers. If it is a category, write C({array.name})."
        )


def _levels(values: xr.DataArray, known: xr.DataArray) -> list:
    values, known = xr.broadcast(values, known)
    return levels_in(values.values[known.values])


def _whole_along(array: xr.DataArray, dims: Sequence[str]) -> xr.DataArray:
    return array if array.chunks is None else array.chunk(dict.fromkeys(dims, -1))


def in_memory(array: xr.DataArray) -> bool:
    """Whether its values can be looked at, say for a warning, without computing anything."""
    return array.chunks is None
