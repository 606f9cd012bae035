"""Weather grids of many dialects, as one lazy, canonical Dataset.

`scan_grid` reads the files' headers, and `GridArchive.open` plans a Dask task for each chunk.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from climrisk.io.grids.archive import GridArchive

if TYPE_CHECKING:
    import xarray as xr

    from climrisk.io.paths import Paths

__all__ = ["GridArchive", "open_grid", "scan_grid"]


def scan_grid(paths: Paths) -> GridArchive:
    """Find out from their headers what some files, zips, folders or Zarr stores hold."""
    from climrisk.io.grids.headers import read_header
    from climrisk.io.grids.sources import find_sources

    return GridArchive([read_header(source) for source in find_sources(paths)])


def open_grid(paths: Paths, *, variables: Sequence[str] | None = None) -> xr.Dataset:
    """Open weather grids lazily, with canonical names, units, axes and time stamps."""
    return scan_grid(paths).open(variables=variables)
