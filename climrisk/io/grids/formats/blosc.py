"""Read a local Zarr array's Blosc chunks in the caller's own thread, as a prepared store has them.

The zarr library copies every chunk in its one event loop, which keeps the other cores waiting.
"""

from pathlib import Path

import numcodecs
import numpy as np
import xarray as xr
from zarr.codecs import BloscCodec, BytesCodec

from climrisk.io.grids.formats.base import Key, chunks_under


def read_chunks(folder: Path, variable: xr.Variable, key: Key) -> np.ndarray | None:
    """`variable[key]` from the array's folder, or None if it is stored in any other way."""
    if len(key) < 2 or not _is_plain_blosc(variable):
        return None
    shape = variable.encoding["chunks"]
    chunk = np.empty(shape, variable.dtype.newbyteorder("<"))
    values = np.empty([part.stop - part.start for part in key], variable.dtype)
    for corner, inside, target in chunks_under(key, shape):
        try:
            packed = folder.joinpath("c", *map(str, np.floor_divide(corner, shape))).read_bytes()
        except OSError:  # never written, or named by another rule
            return None
        if _stated_sizes(packed) != (chunk.nbytes, len(packed)):
            return None
        numcodecs.Blosc().decode(packed, out=chunk)
        values[target] = chunk[inside]
    return values


def _is_plain_blosc(variable: xr.Variable) -> bool:
    encoding = variable.encoding
    return (
        variable.dtype.kind in "iuf"
        and [type(each) for each in encoding.get("compressors", ())] == [BloscCodec]
        and encoding.get("serializer") == BytesCodec(endian="little")
        and not (encoding.get("filters") or encoding.get("shards"))
    )


def _stated_sizes(packed: bytes) -> tuple[int, int]:
    """A chunk's bytes unpacked and packed, by its header. Blosc itself takes both on trust."""
    return int.from_bytes(packed[4:8], "little"), int.from_bytes(packed[12:16], "little")
