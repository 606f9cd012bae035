"""The weights as they are stored, for the report's map."""

import numpy as np
import xarray as xr

from climrisk.weather.cells import Cells


def weight_map(cells: Cells, entries: xr.Dataset, amount: str, name: str) -> xr.Dataset:
    """`NAME_weight` on `NAME_cell`, a list of the cells with weight, and where each lies.

    A list serves every kind of grid alike. Each region's shares add up to 1.
    """
    numbers, position = np.unique(entries.column, return_inverse=True)
    totals = np.zeros((entries.sizes.get("region", 1), numbers.size))
    np.add.at(totals, (entries.row.values, position), entries.weight.values)
    shares = totals / np.maximum(totals.sum(axis=1, keepdims=True), np.finfo(float).tiny)
    dim = f"{name}_cell"
    attrs = {"units": "1", "long_name": f"share of the {amount}", "total": float(totals.sum())}
    weight = xr.DataArray(shares, entries.coords, ("region", dim), attrs=attrs)
    stored = xr.Dataset({f"{name}_weight": weight if "region" in entries.dims else weight[0]})
    axes = (("lon", "longitude", "degrees_east"), ("lat", "latitude", "degrees_north"))
    places = zip(axes, cells.centres(numbers), cells.corners(numbers), strict=True)
    for (axis, word, units), centres, corners in places:
        stored.coords[f"{name}_{axis}"] = dim, centres, {"units": units, "long_name": word}
        described = {"units": units, "long_name": f"{word} of the cell's corners"}
        stored[f"{name}_corner_{axis}"] = (dim, "corner"), corners, described
    return stored
