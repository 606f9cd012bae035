"""Through xarray: Zarr, and what only the netCDF library reads (HDF4, unusual compression)."""

import contextlib
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from climrisk.errors import ClimriskError
from climrisk.io.grids.formats.base import Container, Key
from climrisk.io.grids.sources import Source
from climrisk.io.paths import is_url, storage_options

_RAW: dict[str, Any] = {"decode_cf": False, "chunks": None, "create_default_indexes": False}
_NETCDF_LOCK = threading.Lock()


class _Variable:
    def __init__(self, variable: xr.Variable, folder: Path | None) -> None:
        self._variable, self._folder = variable, folder
        self.dims = tuple(map(_without_grid_name, variable.dims))
        self.shape, self.attrs = variable.shape, variable.attrs
        self.zarr_chunks = variable.encoding.get("chunks")

    def read(self, key: Key) -> np.ndarray:
        if self._folder:
            from climrisk.io.grids.formats.blosc import read_chunks

            if (values := read_chunks(self._folder, self._variable, key)) is not None:
                return values
        return np.require(self._variable[key].values, requirements="W")


def _without_grid_name(name: object) -> str:
    return str(name).removesuffix(":EOSGRID")


@contextlib.contextmanager
def open_container(source: Source) -> Iterator[Container]:
    with _open_zarr(source) if source.format == "Zarr" else _open_netcdf(source) as dataset:
        is_local_store = source.format == "Zarr" and not is_url(source.path)
        variables = {
            name: _Variable(each, Path(source.path, str(name)) if is_local_store else None)
            for name, each in dataset.variables.items()
        }
        yield Container({_without_grid_name(k): v for k, v in variables.items()}, dataset.attrs)


def _open_zarr(source: Source) -> xr.Dataset:
    options: dict[str, Any] = _RAW | {"storage_options": storage_options(source.path) or None}
    # Left to choose, xarray warns about a store whose metadata is not consolidated.
    try:
        return xr.open_zarr(source.path, consolidated=True, **options)
    except ValueError:
        return xr.open_zarr(source.path, consolidated=False, **options)


@contextlib.contextmanager
def _open_netcdf(source: Source) -> Iterator[xr.Dataset]:
    target: Any = source.path
    if source.member or is_url(source.path):
        with source.open() as stream:
            target = memoryview(stream.read())
    with _NETCDF_LOCK:
        try:
            dataset = xr.open_dataset(target, engine="netcdf4", **_RAW)
        except OSError as error:
            if source.format != "HDF4":
                raise
            raise ClimriskError(
                f"{source}: is HDF4, which this build of netCDF4 cannot open ({error.strerror}).\n"
                "Install netcdf4 from conda-forge, or convert the file to NetCDF."
            ) from error
        with dataset:
            yield dataset
