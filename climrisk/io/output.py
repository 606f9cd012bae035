"""Put a run's results into their folder whole, or not at all.

A run writes into `.climrisk/staging`. Saving the list of what it wrote commits it; the results
are then moved into place, and a run that finds a committed staging folder finishes that first.
"""

import contextlib
import hashlib
import json
import os
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path

import filelock

from climrisk.errors import ClimriskError
from climrisk.io.stores import open_store

_WORK = ".climrisk"
_LIST = "written.json"


@contextlib.contextmanager
def staged_output(out: str | os.PathLike[str], *, expected: Iterable[str]) -> Iterator[str]:
    """Give a folder to write into, whose content replaces the results in `out` on success.

    `expected` names what will be written, so that a clash is found before any work is done.
    """
    folder = Path(out).absolute()
    work, is_new = folder / _WORK, not folder.exists()
    staging = work / "staging"
    try:
        work.mkdir(parents=True, exist_ok=True)
        with filelock.FileLock(work / "lock", timeout=0):
            _settle(folder)
            _check_replaceable(folder, expected)
            staging.mkdir()
            try:
                yield str(staging)
                _commit(folder)
            finally:
                _settle(folder)
    except filelock.Timeout as error:
        raise ClimriskError(
            f"{folder}: another run is writing here. Wait for it, or choose another folder."
        ) from error
    except OSError as error:
        raise ClimriskError(
            f"{error.filename or folder}: the results cannot be written "
            f"({error.strerror or error}).\nEarlier results are untouched. "
            "Free some space, or choose another folder."
        ) from error
    except BaseException:
        if is_new and os.listdir(folder) == [_WORK]:
            shutil.rmtree(folder, ignore_errors=True)
        raise


def _commit(folder: Path) -> None:
    staging = folder / _WORK / "staging"
    written = {entry.name: _signature(entry) for entry in staging.iterdir()}
    _check_replaceable(folder, written)
    draft = folder / _WORK / "draft.json"
    draft.write_text(json.dumps(written))
    draft.replace(staging / _LIST)


def _settle(folder: Path) -> None:
    """Move committed results into place, and clear away anything else of a run."""
    work = folder / _WORK
    staging, replaced = work / "staging", work / "replaced"
    if (staging / _LIST).exists():
        replaced.mkdir(exist_ok=True)
        earlier = _listed(work)
        if (work / _LIST).exists():
            for name in earlier:
                if _is_as_written(folder / name, earlier):
                    (folder / name).rename(replaced / name)
            (work / _LIST).unlink()
        for name in _listed(staging):
            if (staging / name).exists():
                if (folder / name).exists():
                    (folder / name).rename(replaced / name)
                (staging / name).rename(folder / name)
        (staging / _LIST).rename(work / _LIST)
    for leftover in (staging, replaced):
        shutil.rmtree(leftover, ignore_errors=True)


def _check_replaceable(folder: Path, names: Iterable[str]) -> None:
    earlier = _listed(folder / _WORK)
    for name in names:
        path = folder / name
        if not os.path.lexists(path):
            continue
        if name in earlier and path.is_dir():
            open_store(str(path))
        if not _is_as_written(path, earlier):
            how = (
                "was changed after climrisk wrote it" if name in earlier else "is not from climrisk"
            )
            raise ClimriskError(
                f"{path} {how}, so it will not be replaced. Move it, or choose another folder."
            )


def _listed(folder: Path) -> dict[str, str]:
    return json.loads((folder / _LIST).read_text()) if (folder / _LIST).exists() else {}


def _is_as_written(path: Path, written: dict[str, str]) -> bool:
    return path.exists() and not path.is_symlink() and written.get(path.name) == _signature(path)


def _signature(path: Path) -> str:
    """A digest of a file's content, or of a store's metadata and what it holds."""
    if not path.is_dir():
        return hashlib.sha256(path.read_bytes()).hexdigest()
    metadata = path / "zarr.json"
    names = sorted(name for name in os.listdir(path) if not name.startswith("."))
    content = metadata.read_bytes() if metadata.exists() else b""
    return hashlib.sha256(content + "\n".join(names).encode()).hexdigest()
