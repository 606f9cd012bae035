"""A fitted model's value under any weather and calendar."""

import functools
import itertools
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from climrisk.errors import ClimriskError, listing
from climrisk.models.design import Block, Design
from climrisk.models.sample import Variables, formula_inputs, units_of


def predict(model: xr.Dataset, data: Variables) -> xr.DataArray:
    """Σ coefficient × term, broadcast over every dimension of the variables and coefficients.

    `data` is a Dataset, or a mapping from the formula's variables to DataArrays or scalars. A
    missing value gives NaN. A level that the model was never fitted on is an error.
    """
    design = Design.of(model)
    values = formula_inputs(design.formula, data)
    for name in design.levels:
        if values[name].chunks is None:
            design.codes(name, values[name].values, strict=True)
    coefficient = model.coefficient.sel(term=design.labels)
    if coefficient.chunks is not None:
        coefficient = coefficient.chunk(term=-1)
    names = sorted(values, key=lambda name: -values[name].size)
    arrays = _without_clashes([coefficient, *(values[name] for name in names)])
    prediction = xr.apply_ufunc(
        functools.partial(_predict, design=design, names=names),
        _outer_dimensions(arrays),
        *arrays,
        input_core_dims=[[], ["term"]] + [[]] * len(names),
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"allow_rechunk": True},
        keep_attrs=False,
    )
    response = model.attrs.get("response", "response")
    attrs = {"units": units_of(model.coefficient), "long_name": f"predicted {response}"}
    return prediction.rename(response).assign_attrs(attrs)


def _without_clashes(arrays: list[xr.DataArray]) -> list[xr.DataArray]:
    """Drop a coordinate, such as one season's label, that is a dimension of another array."""
    dims = {dim for array in arrays for dim in array.dims}
    return [a.drop_vars([c for c in a.coords if c in dims and c not in a.dims]) for a in arrays]


def _outer_dimensions(arrays: list[xr.DataArray]) -> xr.Variable:
    """A blank on the dimensions that the largest variable, `arrays[1]`, lacks.

    As the first input it puts them outermost, which keeps NumPy's inner loops long.
    """
    inner = {"term", *(arrays[1].dims if len(arrays) > 1 else ())}
    sizes = {dim: size for each in arrays for dim, size in each.sizes.items() if dim not in inner}
    return xr.Variable(list(sizes), np.zeros(list(sizes.values()), dtype=bool))


def _predict(
    _: np.ndarray,
    coefficients: np.ndarray,
    *arrays: np.ndarray,
    design: Design,
    names: Sequence[str],
) -> np.ndarray:
    values = dict(zip(names, arrays, strict=True))
    shape = np.broadcast_shapes(coefficients.shape[:-1], *map(np.shape, arrays))
    codes = {name: design.codes(name, values[name], strict=True) for name in design.levels}
    # A last column of zeros serves the reference levels.
    table = np.concatenate([coefficients, np.zeros((*coefficients.shape[:-1], 1))], axis=-1)
    table = table.reshape((1,) * (len(shape) + 1 - table.ndim) + table.shape)
    parts = [_part(block, table, values, codes) for block in design.blocks]
    parts += [np.where(code < 0, np.nan, 0) for code in codes.values() if (code < 0).any()]
    total = _sum(parts)
    return total if np.shape(total) == shape else np.broadcast_to(total, shape).copy()


def _sum(parts: list[np.ndarray]) -> np.ndarray:
    """Add the pair with the smallest sum first, so that the full size is reached last."""
    while len(parts) > 1:
        pairs = itertools.combinations(range(len(parts)), 2)
        first, second = min(pairs, key=lambda pair: np.broadcast(*(parts[i] for i in pair)).size)
        parts[first] = parts[first] + parts.pop(second)
    return parts[0]


def _part(
    block: Block,
    table: np.ndarray,
    values: Mapping[str, np.ndarray],
    codes: Mapping[str, np.ndarray],
) -> np.ndarray:
    column = np.asarray(block.columns[tuple(codes[name].clip(0) for name in block.categories)])
    column = column.reshape((1,) * (table.ndim - 1 - column.ndim) + column.shape + (1,))
    product = block.product(values)
    _check_defined(block, product, values)
    return np.take_along_axis(table, column, axis=-1)[..., 0] * product


def _check_defined(block: Block, product: np.ndarray, values: Mapping[str, np.ndarray]) -> None:
    if all(isinstance(factor.tree, str) for factor in block.numeric):
        return
    undefined = ~np.isfinite(product)
    for name in {name for factor in block.numeric for name in factor.variables}:
        undefined = undefined & ~np.isnan(values[name])
    if undefined.any():
        raise ClimriskError(
            f"{listing(factor.label for factor in block.numeric)} is infinite or undefined for "
            "some of the values given, so the model cannot predict there.\n"
            "Use a term that holds for all of them, such as log(maximum(x, 1))."
        )
