"""What every container offers, and CF unpacking."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

Key = tuple[slice, ...]

# MERRA's 1e15, CMIP's 1e20 and netCDF's default mean "missing" even where undeclared.
_SMALLEST_FILL = 1e14
_DEFAULT_PACKED_FILL = -32767


class Variable(Protocol):
    @property
    def dims(self) -> tuple[str, ...]: ...

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def attrs(self) -> Mapping[str, Any]: ...

    def read(self, key: Key) -> np.ndarray:
        """A fresh array of stored values. Slices have a start, a stop and no step."""


class Container(NamedTuple):
    variables: Mapping[str, Variable]
    attrs: Mapping[str, Any]


def whole(variable: Variable) -> Key:
    return tuple(slice(0, size) for size in variable.shape)


def chunks_under(key: Key, shape: tuple[int, ...]) -> Iterator[tuple[tuple[int, ...], Key, Key]]:
    """Each stored chunk's corner, the part wanted of it, and where that part goes."""
    for overlaps in itertools.product(*map(_overlaps, key, shape)):
        corner, inside, target = zip(*overlaps, strict=True)
        yield corner, inside, target


def _overlaps(wanted: slice, size: int) -> Iterator[tuple[int, slice, slice]]:
    for start in range(wanted.start - wanted.start % size, wanted.stop, size):
        low, high = max(start, wanted.start), min(start + size, wanted.stop)
        yield (
            start,
            slice(low - start, high - start),
            slice(low - wanted.start, high - wanted.start),
        )


def text(attrs: Mapping[str, Any], name: str) -> str:
    return str(attrs.get(name, "")).strip()


def plain_attribute(value: Any) -> Any:
    """Text as str, and a list of one as its item."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.ravel()[0]
    return value.decode(errors="replace").rstrip("\0") if isinstance(value, bytes) else value


def read_values(variable: Variable) -> np.ndarray:
    return unpack(variable.read(whole(variable)), variable.attrs)


def unpack(stored: np.ndarray, attrs: Mapping[str, Any]) -> np.ndarray:
    """Floats with NaN for what is missing, by this variable's own scale and offset."""
    fills = [
        fill
        for name in ("_FillValue", "missing_value")
        for fill in np.ravel(attrs.get(name, [])).astype(float)
        if abs(fill) < _SMALLEST_FILL
    ]
    scale, offset = float(attrs.get("scale_factor", 1)), float(attrs.get("add_offset", 0))
    if stored.dtype.kind == "f":
        values = stored.astype(stored.dtype.newbyteorder("="), copy=False)
        # Two quick passes spare most blocks three slow ones. A NaN fails them too.
        is_whole = -_SMALLEST_FILL < values.min(initial=0) <= values.max(initial=0) < _SMALLEST_FILL
        missing = np.False_ if is_whole else np.abs(values) >= _SMALLEST_FILL
    else:
        values = stored.astype(np.float64)
        missing = np.zeros(values.shape, bool)
        if text(attrs, "_Unsigned").lower() == "true":
            values %= 2 ** (8 * stored.itemsize)
        elif stored.itemsize == 2 and not fills:
            fills = [_DEFAULT_PACKED_FILL]
    for fill in fills:
        missing = missing | (stored == float(fill))
    if missing.any():
        values = np.where(missing, np.nan, values)
    return values if (scale, offset) == (1, 0) else values * scale + offset
