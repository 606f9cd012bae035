"""What a run keeps for the next. Any of it may be deleted or damaged at any time."""

import contextlib
import hashlib
import io
import json
import zipfile
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from dask.tokenize import tokenize

from climrisk.io import fingerprints
from climrisk.io.paths import entries_in, filesystem, read_if_there, write_whole

SERIES = "series"

# Beyond what the latest run used, which is always kept.
SPARE_BYTES = 2**29

_CODE_BEHIND_ENTRIES = ("io/grids", "weather", "study/weather", "units.py")
_ACTIVE: ContextVar["Cache | None"] = ContextVar("cache", default=None)


@dataclass(frozen=True)
class Entry:
    """Some named arrays, in a file that any worker can read and write."""

    path: str

    def load(self) -> dict[str, np.ndarray] | None:
        """None if it is absent, or fails its checksum."""
        with contextlib.suppress(OSError, EOFError, ValueError, zipfile.BadZipFile):
            if content := read_if_there(self.path):
                with zipfile.ZipFile(io.BytesIO(content)) as packed:
                    return {
                        name.removesuffix(".npy"): np.load(io.BytesIO(packed.read(name)))
                        for name in packed.namelist()
                    }
        return None

    def save(self, arrays: Mapping[str, Any]) -> None:
        content = io.BytesIO()
        np.savez(content, **arrays)
        # A full disk is reported when the results are written.
        with contextlib.suppress(OSError):
            write_whole(self.path, content.getvalue())

    def load_bytes(self) -> bytes | None:
        return found["bytes"].tobytes() if (found := self.load()) else None

    def save_bytes(self, content: bytes) -> None:
        self.save({"bytes": np.frombuffer(content, np.uint8)})


class Cache:
    """A folder of entries, each named by a digest of all that its content depends on."""

    def __init__(self, folder: str) -> None:
        self.folder = folder
        self.stamp = cache(fingerprints.stamp)
        self.in_memory: dict[Any, Any] = {}
        self._used: set[str] = set()

    def entry(self, kind: str, *dependencies: object) -> Entry:
        name = f"{kind}-{tokenize(_code_version(), dependencies)}.npz"
        self._used.add(name)
        return Entry(f"{self.folder}/{name}")

    def fingerprints(self, paths: list[str]) -> dict[str, str]:
        """Each path's fingerprint. A file that has not changed is not read again."""
        entry = self.entry("fingerprints")
        known = json.loads(entry.load_bytes() or "{}")
        keys = {path: tokenize(path, self.stamp(path)) for path in paths}
        found = {key: known.get(key) or fingerprints.fingerprint(p) for p, key in keys.items()}
        if found != known:
            entry.save_bytes(json.dumps(found).encode())
        return {path: found[key] for path, key in keys.items()}

    def trim(self) -> None:
        """Keep what this run used, and the newest of the rest as far as `SPARE_BYTES` go."""
        system, _ = filesystem(self.folder)
        spare = [each for name, each in entries_in(self.folder).items() if name not in self._used]
        spare.sort(key=lambda each: each.get("mtime") or each.get("LastModified") or 0)
        size = sum(each["size"] for each in spare)
        for each in spare:
            if size > SPARE_BYTES:
                system.rm_file(each["name"])
                size -= each["size"]


def active_cache() -> Cache | None:
    """The cache of the run in progress."""
    return _ACTIVE.get()


@contextlib.contextmanager
def caching(folder: str) -> Iterator[Cache]:
    """Make this folder the active cache, and trim it once the work has succeeded."""
    token = _ACTIVE.set(current := Cache(folder))
    try:
        yield current
    finally:
        _ACTIVE.reset(token)
    with contextlib.suppress(OSError):
        current.trim()


@cache
def _code_version() -> str:
    """A checkout changes without a new version number, so the code itself counts too."""
    digest = hashlib.sha256(np.__version__.encode())
    for part in map(Path(__file__).parents[1].joinpath, ["__init__.py", *_CODE_BEHIND_ENTRIES]):
        for path in sorted(part.rglob("*.py")) if part.is_dir() else [part]:
            digest.update(path.read_bytes())
    return digest.hexdigest()
