"""Move and remove results, on a disk or on an object store, which cannot rename."""

import os
import shutil
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from climrisk.io.paths import filesystem, is_url

_REQUESTS_AT_ONCE = 16
# Without this a store does not open. With it, an absent chunk would read as missing values.
_ROOT = "/zarr.json"


def exists(path: str) -> bool:
    if not is_url(path):
        return os.path.lexists(path)
    system, inner = filesystem(path)
    system.invalidate_cache()
    return system.exists(inner)


def remove(path: str) -> None:
    """Remove a file or a folder, if it is there."""
    if is_url(path):
        system, inner = filesystem(path)
        root, rest = _objects(path)
        _for_each(lambda name: system.rm_file(inner + name), root, rest)
    elif os.path.isdir(path):
        shutil.rmtree(path, ignore_errors=True)
    elif os.path.lexists(path):
        os.remove(path)


def copy_objects(source: str, target: str) -> None:
    """Copy a file or a store inside an object store. No data passes through this process."""
    (system, origin), (_, goal) = filesystem(source), filesystem(target)
    root, rest = _objects(source)
    _for_each(lambda name: system.cp_file(origin + name, goal + name), rest, root)


def _objects(path: str) -> tuple[list[str], list[str]]:
    """What follows `path` in each object's name: a store's root, and all the others."""
    system, inner = filesystem(path)
    system.invalidate_cache()
    names = [name.removeprefix(inner) for name in system.find(inner)]
    return [name for name in names if name == _ROOT], [name for name in names if name != _ROOT]


def _for_each(action: Callable[[str], None], *rounds: list[str]) -> None:
    with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
        for names in rounds:
            list(pool.map(action, names))
