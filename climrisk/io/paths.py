"""Find and open inputs: paths, globs, lists of them and fsspec URLs."""

import glob
import os
from collections.abc import Sequence
from typing import IO

import fsspec

from climrisk.errors import ClimriskError, import_extra, suggest

Path = str | os.PathLike[str]
Paths = Path | Sequence[Path]


def is_url(path: str) -> bool:
    return "://" in path


def filesystem(path: str) -> tuple[fsspec.AbstractFileSystem, str]:
    """The file system that holds `path`, and the path inside it."""
    if not is_url(path):
        return fsspec.filesystem("file"), os.path.abspath(path)
    if path.startswith("s3://"):
        import_extra("s3fs", extra="s3", purpose=f"Reading {path}")
    try:
        return fsspec.core.url_to_fs(path)
    except (ImportError, ValueError) as error:
        raise ClimriskError(f"{path}: this kind of URL cannot be opened. {error}") from error


def expand(paths: Paths) -> list[str]:
    """Every file or store that `paths` names, once. Naming nothing is an error."""
    patterns = [paths] if isinstance(paths, str | os.PathLike) else paths
    if not patterns:
        raise ClimriskError("The list of files is empty. Name at least one.")
    return list(dict.fromkeys(path for each in patterns for path in _matches(os.fspath(each))))


def open_binary(path: str) -> IO[bytes]:
    system, inner = filesystem(path)
    try:
        return system.open(inner, "rb") if is_url(path) else open(path, "rb")
    except OSError as error:
        raise ClimriskError(f"{path}: cannot be read ({error.strerror or error}).") from error


def _matches(pattern: str) -> list[str]:
    system, inner = filesystem(pattern)
    if system.exists(inner):
        return [pattern]
    if is_url(pattern):
        found = [system.unstrip_protocol(each) for each in system.glob(inner)]
    else:
        found = glob.glob(pattern, recursive=True)
    if found:
        return sorted(found)
    if glob.has_magic(pattern):
        raise ClimriskError(f"{pattern}: no file matches. Check the folder and the pattern.")
    folder, name = os.path.split(pattern)
    neighbours = sorted(os.listdir(folder or ".")) if os.path.isdir(folder or ".") else []
    raise ClimriskError(
        f"{pattern}: no such file. {suggest(name, neighbours) or 'Check the path.'}"
    )
