"""netCDF-4 through h5py, under its lock `phil`, as HDF5 is not safe under threads.

h5py leaves some reads and low-level calls outside that lock, so they are given it here.
The lock would also serialise decompression, which is most of the work. So zlib chunks are
fetched raw and inflated outside it by libdeflate; anything else takes h5py's plain path.
"""

import contextlib
import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import deflate
import h5py
import numpy as np
from h5py._objects import phil, with_phil

from climrisk.io.grids import limits
from climrisk.io.grids.formats.base import Container, Key, chunks_under, plain_attribute, text
from climrisk.io.grids.sources import Source
from climrisk.io.paths import is_url

_DEFLATE, _SHUFFLE = h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"


class _Attributes(Mapping[str, Any]):
    """Read on demand: an ERA5 variable has thirty, and a scan needs a few."""

    def __init__(self, owner: h5py.HLObject) -> None:
        self._owner = owner
        self._seen: dict[str, Any] = {}

    @with_phil
    def __getitem__(self, name: str) -> Any:
        if name not in self._seen:
            if not h5py.h5a.exists(self._owner.id, name.encode()):
                raise KeyError(name)
            value = self._owner.attrs[name]
            self._seen[name] = "" if isinstance(value, h5py.Empty) else plain_attribute(value)
        return self._seen[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._owner.attrs)

    def __len__(self) -> int:
        return len(self._owner.attrs)


class _Variable:
    def __init__(self, source: Source, name: str, dataset: h5py.Dataset, names: dict) -> None:
        self._source, self._name, self._dataset, self._names = source, name, dataset, names
        self.attrs = _Attributes(dataset)
        self.shape = dataset.shape

    @cached_property
    def dims(self) -> tuple[str, ...]:
        if not self.shape:
            return ()
        if len(self.shape) == 1 and self._dataset.is_scale:
            return (self._name,)
        return tuple(self._dimension(axis) for axis in range(len(self.shape)))

    @with_phil
    def _dimension(self, axis: int) -> str:
        identifier = self._dataset.id
        if not h5py.h5ds.get_num_scales(identifier, axis):
            return f"unnamed_{self.shape[axis]}"
        scale = h5py.h5ds.iterate(identifier, axis, lambda scale: scale)
        if scale not in self._names:
            self._names[scale] = h5py.h5i.get_name(scale).decode().rpartition("/")[2]
        return self._names[scale]

    def read(self, key: Key) -> np.ndarray:
        dataset = self._dataset
        if len(key) < 2 or not dataset.chunks:
            return _read_plainly(dataset, key)
        limits.check(
            math.prod(dataset.chunks) * dataset.dtype.itemsize,
            limits.STORED_CHUNK_BYTES,
            "bytes in one stored chunk",
            place=self._source,
            cure="Rechunk the file, with nccopy -c for example.",
        )
        if not _has_filters_at_hand(dataset):
            from climrisk.io.grids.formats import others

            with others.open_container(self._source) as container:
                return container.variables[self._name].read(key)
        values = read_chunks(dataset, key)
        return _read_plainly(dataset, key) if values is None else values


class _Variables(Mapping[str, _Variable]):
    """Opened on demand, as a task needs only one."""

    def __init__(self, source: Source, file: h5py.File) -> None:
        self._source, self._file = source, file
        self._seen: dict[str, _Variable | None] = dict.fromkeys(file)
        self._dimension_names: dict = {}

    @with_phil
    def __getitem__(self, name: str) -> _Variable:
        if (variable := self._seen[name]) is None:
            identifier = h5py.h5o.open(self._file.id, name.encode())
            if not isinstance(identifier, h5py.h5d.DatasetID):
                raise KeyError(name)
            dataset = h5py.Dataset(identifier, readonly=True)
            variable = _Variable(self._source, name, dataset, self._dimension_names)
            if dataset.ndim == 1 and text(variable.attrs, "NAME").startswith(_BARE_DIMENSION):
                raise KeyError(name)
            self._seen[name] = variable
        return variable

    def __iter__(self) -> Iterator[str]:
        return (name for name in self._seen if name in self)

    def __len__(self) -> int:
        return sum(1 for _ in self)


@contextlib.contextmanager
def open_container(source: Source) -> Iterator[Container]:
    with contextlib.ExitStack() as stack:
        is_plain = source.member is None and not is_url(source.path)
        target = source.path if is_plain else stack.enter_context(source.open())
        file = stack.enter_context(_open_file(target))
        yield Container(_Variables(source, file), _Attributes(file["/"]))


def _open_file(target: Any) -> h5py.File:
    try:
        return h5py.File(target, "r", locking=False)
    except OSError as error:
        # HDF5 wants the same locking as whoever else in this process has the file open.
        if "locking" not in str(error):
            raise
        return h5py.File(target, "r")


@with_phil
def _read_plainly(dataset: h5py.Dataset, key: Key) -> np.ndarray:
    return np.asarray(dataset[key])


@with_phil
def _has_filters_at_hand(dataset: h5py.Dataset) -> bool:
    return all(map(h5py.h5z.filter_avail, _filters(dataset)))


@with_phil
def _filters(dataset: h5py.Dataset) -> list[int]:
    properties = dataset.id.get_create_plist()
    return [properties.get_filter(index)[0] for index in range(properties.get_nfilters())]


def read_chunks(dataset: h5py.Dataset, key: Key) -> np.ndarray | None:
    """`dataset[key]` from raw zlib chunks, or None if it is stored in any other way."""
    filters, shape, dtype = _filters(dataset), dataset.chunks, dataset.dtype
    if filters not in ([_DEFLATE], [_SHUFFLE, _DEFLATE]) or dtype.kind not in "iuf":
        return None
    values = np.empty([part.stop - part.start for part in key], dtype)
    value_bytes = values.view(np.uint8).reshape(*values.shape, dtype.itemsize)
    for corner, inside, target in chunks_under(key, shape):
        try:
            with phil:
                skipped_filters, packed = dataset.id.read_direct_chunk(corner)
        except (OSError, RuntimeError):  # never written
            return None
        if skipped_filters:
            return None
        data = deflate.zlib_decompress(packed, math.prod(shape) * dtype.itemsize)
        if _SHUFFLE in filters:
            # A plane for each byte of the values: crop first, and interleave only what is wanted.
            for byte, plane in enumerate(np.frombuffer(data, np.uint8).reshape(-1, *shape)):
                value_bytes[target][..., byte] = plane[inside]
        else:
            values[target] = np.frombuffer(data, dtype).reshape(shape)[inside]
    return values
