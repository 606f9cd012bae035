"""Open what a run wrote."""

import os
from collections.abc import Iterator, Mapping

import pandas as pd
import xarray as xr

from climrisk.errors import ClimriskError, suggest
from climrisk.io.paths import Path, filesystem
from climrisk.io.stores import open_store, read_table

_TEXT_COLUMNS = ["scenario", "climate", "member", "season", "season_list"]
_OTHERS = ("summary.csv", "seasons.csv", "report.html", "catalog.yaml")


class Results(Mapping[str, xr.Dataset]):
    """A folder of results. `results["cube"]` opens cube.zarr lazily, and so on for each store."""

    def __init__(self, path: Path) -> None:
        self.path = os.fspath(path).rstrip("/")
        system, inner = filesystem(self.path)
        entries = system.ls(inner, detail=False) if system.isdir(inner) else []
        names = (os.path.basename(entry.rstrip("/")) for entry in entries)
        self.files = sorted(name for name in names if name.endswith(".zarr") or name in _OTHERS)

    def __getitem__(self, name: str) -> xr.Dataset:
        if name not in self:
            raise _NoSuchResult(f"{self.path} has no '{name}'. {suggest(name, self)}")
        return open_store(f"{self.path}/{name}.zarr")

    def __contains__(self, name: object) -> bool:
        return f"{name}.zarr" in self.files

    def __iter__(self) -> Iterator[str]:
        return (name.removesuffix(".zarr") for name in self.files if name.endswith(".zarr"))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __repr__(self) -> str:
        return f"<Results in {self.path}: {', '.join(self)}>"

    @property
    def summary(self) -> pd.DataFrame:
        """summary.csv: the headline figures of the cube."""
        return self._table("summary.csv")

    @property
    def seasons(self) -> pd.DataFrame:
        """seasons.csv: each season's risk with its interval, and their mean."""
        return self._table("seasons.csv")

    @property
    def attrs(self) -> dict:
        """What every store says of the run: its recipe, inputs, seed, warnings and version."""
        return self[next(iter(self))].attrs

    def _table(self, name: str) -> pd.DataFrame:
        if name not in self.files:
            raise ClimriskError(f"{self.path} has no {name}: its recipe has no fleet.")
        return read_table(f"{self.path}/{name}", text_columns=_TEXT_COLUMNS)


class _NoSuchResult(ClimriskError, KeyError):
    __str__ = Exception.__str__


def open_results(path: Path) -> Results:
    """Open the folder that a run wrote."""
    results = Results(path)
    if not results:
        raise ClimriskError(f"{results.path}: no results here. Name the --out folder of a run.")
    return results
