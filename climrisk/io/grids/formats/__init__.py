"""The containers that hold named arrays, behind one small interface that threads can share."""

import importlib
from contextlib import AbstractContextManager

from climrisk.io.grids.formats.base import Container
from climrisk.io.grids.sources import Source

_MODULES = {"netCDF-3": "classic", "netCDF-4": "hdf5", "HDF4": "others", "Zarr": "others"}


def open_container(source: Source) -> AbstractContextManager[Container]:
    return importlib.import_module(f"{__name__}.{_MODULES[source.format]}").open_container(source)
