"""Pick what a plot shows from a store that has more dimensions than it can."""

from collections.abc import Collection, Iterator
from typing import TypeVar

import xarray as xr

from climrisk.errors import ClimriskError, suggest
from climrisk.risk.assessment import CASE_DIMS

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)


def variable(store: xr.Dataset, name: str) -> xr.DataArray:
    if name not in store.variables:
        raise ClimriskError(f"This plot needs '{name}', which is absent. {suggest(name, store)}")
    return store[name]


def chosen_metric(store: xr.Dataset, metric: str | None, *, suffix: str = "") -> str:
    """The metric named; else LOLE in hours where there is one, and otherwise in days."""
    if metric is None:
        metric = "lole_hours" if f"lole_hours{suffix}" in store else "lole_days"
    variable(store, metric + suffix)
    return metric


def first_case(values: xr.DataArray, *, keep: Collection[str]) -> xr.DataArray:
    """Along each dimension that is not kept, the first label that has any value."""
    values = values.compute()
    for dim in (dim for dim in values.dims if dim not in keep):
        has_value = values.notnull().any([other for other in values.dims if other != dim])
        values = values.isel({dim: int(has_value.values.argmax())})
    return values


def like(store: Labelled, case: xr.DataArray) -> Labelled:
    """A store at the labels that `first_case` chose."""
    return store.sel(
        {dim: case[dim] for dim in store.dims if dim in case.coords and dim not in case.dims}
    )


def each_along(values: xr.DataArray, dim: str) -> Iterator[tuple[str, xr.DataArray]]:
    """Each label of a dimension with its values, whether or not it has been selected away."""
    if dim not in values.dims:
        yield str(values[dim].item()) if dim in values.coords else "", values
        return
    for each in values.transpose(dim, ...):
        yield str(each[dim].item()), each


def describe_case(case: xr.DataArray, store: xr.Dataset) -> str:
    """What `first_case` chose, where the store gave it a choice."""
    words = [
        f"{case[dim].item()} residuals" if dim == "residual" else f"{dim} “{case[dim].item()}”"
        for dim in (*CASE_DIMS, "region")
        if dim in case.coords and dim not in case.dims and store.sizes.get(dim, 1) > 1
    ]
    return ", ".join(words)
