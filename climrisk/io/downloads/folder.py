"""The folder of downloads, and its ledger: the files that climrisk wrote, and its open jobs."""

import contextlib
import hashlib
import itertools
import json
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock
import pandas as pd

from climrisk.errors import ClimriskError, warn
from climrisk.io.downloads.area import Area
from climrisk.io.downloads.order import Order, Part, Piece

WORK = ".climrisk-fetch"
_FORMAT = 1


class Folder:
    def __init__(self, path: Path) -> None:
        self.path, self._work = path, path / WORK
        self._ledger = _read_ledger(self._work / "ledger.json")
        self._files: dict[str, dict[str, Any]] = self._ledger["files"]

    @property
    def content(self) -> tuple[str, Area] | None:
        """The product and area of the files that climrisk has put here, if any are left."""
        if any((self.path / name).exists() for name in self._files):
            return self._ledger["product"], Area(*self._ledger["area"])
        return None

    def written(self) -> list[Piece]:
        """What climrisk wrote under each name that still exists."""
        return [
            Piece(
                self.path / name,
                Part(pd.Period(entry["month"]), range(*entry["days"]), tuple(entry["variables"])),
                entry["provisional"],
            )
            for name, entry in self._files.items()
            if (self.path / name).is_file()
        ]

    def is_as_written(self, path: Path) -> bool:
        entry = self._files.get(path.name)
        if entry is None or not (path.is_file() and os.access(path, os.R_OK)):
            return False
        return entry["stamp"] == _stamp(path) or entry["sha256"] == _digest(path)

    def jobs(self, month: pd.Period) -> dict[str, str]:
        """The ids of a month's jobs, by the digest of their requests."""
        return dict(self._ledger["jobs"].get(str(month), {}))

    def set_job(self, month: pd.Period, request: str, job: str | None) -> None:
        jobs = {key: each for key, each in (self.jobs(month) | {request: job}).items() if each}
        self._ledger["jobs"][str(month)] = jobs
        self._save()

    def scratch(self, month: pd.Period) -> Path:
        """Where a month's files lie, out of any glob's sight, until all are verified."""
        path = self._work / str(month)
        path.mkdir(exist_ok=True)
        return path

    def commit(self, order: Order, pieces: list[Piece], superseded: list[Path]) -> None:
        """Move a month's verified files in, and only then take out those that they supersede."""
        self._ledger |= {"product": order.product.name, "area": list(order.area)}
        for path in superseded:
            if path.exists() and not self.is_as_written(path):
                self._set_aside(path)
        placed = [self._place(piece, order, superseded) for piece in pieces]
        for path in set(superseded) - set(placed):
            path.unlink(missing_ok=True)
            self._files.pop(path.name, None)
        month = pieces[0].part.month
        self._ledger["jobs"].pop(str(month), None)
        self._save()
        shutil.rmtree(self.scratch(month))

    def _place(self, piece: Piece, order: Order, superseded: list[Path]) -> Path:
        target = self.path / order.file_name(piece.part)
        if os.path.lexists(target) and target not in superseded:
            warn(f"{target} is not as climrisk wrote it, and was left alone. Check it.")
            target = _free_name(target)
        with piece.path.open("rb+") as file:
            os.fsync(file.fileno())
        self._files[target.name] = {
            "month": str(piece.part.month),
            "days": [piece.part.days.start, piece.part.days.stop],
            "variables": piece.part.variables,
            "provisional": piece.is_provisional,
            "stamp": _stamp(piece.path),
            "sha256": _digest(piece.path),
        }
        self._save()
        piece.path.replace(target)
        return target

    def _set_aside(self, path: Path) -> None:
        (self._work / "damaged").mkdir(exist_ok=True)
        kept = path.rename(_free_name(self._work / "damaged" / path.name))
        warn(f"{path} was damaged and has been downloaded again. The old one is now {kept}.")

    def _save(self) -> None:
        draft = self._work / "draft.json"
        with draft.open("w") as file:
            json.dump(self._ledger, file, indent=1)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self._work / "ledger.json")


@contextlib.contextmanager
def locked_folder(path: Path) -> Iterator[Folder]:
    try:
        (path / WORK).mkdir(parents=True, exist_ok=True)
        with filelock.FileLock(path / WORK / "lock", timeout=0):
            yield Folder(path)
    except filelock.Timeout:
        raise ClimriskError(
            f"{path}: another fetch is writing here. Wait for it, or choose another folder."
        ) from None
    except OSError as error:
        raise ClimriskError(
            f"{path}: downloads cannot be written here ({error.strerror or error}).\n"
            "Finished months are untouched. Check the folder and its free space, and fetch again."
        ) from None


def request_digest(*content: object) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


def _read_ledger(path: Path) -> dict[str, Any]:
    if not path.exists():
        return {"format": _FORMAT, "files": {}, "jobs": {}}
    try:
        ledger = json.loads(path.read_bytes())
        version = int(ledger["format"])
    except (OSError, ValueError, KeyError, TypeError):
        raise ClimriskError(
            f"{path}: this record of downloads cannot be read. Delete it and fetch again: "
            "sound files will be kept."
        ) from None
    if version > _FORMAT:
        raise ClimriskError(f"{path}: was written by a newer climrisk. Upgrade to fetch here.")
    return dict(ledger)


def _free_name(path: Path) -> Path:
    numbered = (path.with_stem(f"{path.stem}_{number}") for number in itertools.count(2))
    return next(each for each in itertools.chain([path], numbered) if not os.path.lexists(each))


def _stamp(path: Path) -> list[int]:
    status = path.stat()
    return [status.st_size, status.st_mtime_ns]


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
