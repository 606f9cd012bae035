"""Open what a run wrote."""

import os
from collections.abc import Callable, Iterator, Mapping
from typing import TypeVar

import pandas as pd
import xarray as xr

from climrisk.errors import ClimriskError, suggest
from climrisk.io.output import committed, output_folder
from climrisk.io.paths import Path, entries_in, reaching
from climrisk.io.stores import open_store, read_table

Content = TypeVar("Content")

_LABELS = ["scenario", "climate", "member", "region", "model", "candidate", "series"]
_TEXT_COLUMNS = [*_LABELS, "season", "season_list"]
_OTHERS = ("report.html", "catalog.yaml")


class Results(Mapping[str, xr.Dataset]):
    """One run's results. `results["cube"]` opens cube.zarr lazily, and so on for each store."""

    def __init__(self, path: Path) -> None:
        self.path = os.fspath(path).rstrip("/")
        self._run, places = self._locate()
        self.files = sorted(places)

    def __getitem__(self, name: str) -> xr.Dataset:
        if name not in self:
            raise _NoSuchResult(f"{self.path} has no '{name}'. {suggest(name, self)}")
        return self._read(f"{name}.zarr", open_store)

    def __contains__(self, name: object) -> bool:
        return f"{name}.zarr" in self.files

    def __iter__(self) -> Iterator[str]:
        return (name.removesuffix(".zarr") for name in self.files if name.endswith(".zarr"))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __repr__(self) -> str:
        return f"<Results in {self.path}: {', '.join([*self, *self.tables])}>"

    @property
    def tables(self) -> list[str]:
        """The names that `table` takes."""
        return [name.removesuffix(".csv") for name in self.files if name.endswith(".csv")]

    def table(self, name: str) -> pd.DataFrame:
        """One of the run's CSV tables, such as "summary"."""
        name = name.removesuffix(".csv")
        if name not in self.tables:
            needs_fleet = name in ("summary", "seasons")
            advice = "Its recipe has no fleet." if needs_fleet else suggest(name, self.tables)
            raise ClimriskError(f"{self.path} has no {name}.csv. {advice}")
        return self._read(f"{name}.csv", lambda path: read_table(path, text_columns=_TEXT_COLUMNS))

    @property
    def summary(self) -> pd.DataFrame:
        """summary.csv: the headline figures of the cube."""
        return self.table("summary")

    @property
    def seasons(self) -> pd.DataFrame:
        """seasons.csv: each season's risk with its interval, and their mean."""
        return self.table("seasons")

    @property
    def attrs(self) -> dict:
        """What every store says of the run: its recipe, inputs, seed, warnings and version."""
        return self[next(iter(self))].attrs

    def _locate(self) -> tuple[str, dict[str, str]]:
        with reaching(self.path):
            run, places = committed(self.path)
            if run:
                return run, places
            # A copy made without the hidden files.
            folder = output_folder(self.path)
            names = [n for n in entries_in(folder) if n.endswith((".zarr", ".csv", *_OTHERS))]
            return "", {name: f"{folder}/{name}" for name in names}

    def _read(self, name: str, reader: Callable[[str], Content]) -> Content:
        place = self._place(name)
        try:
            content = reader(place)
        except ClimriskError:
            if self._place(name) == place:
                raise
            return self._read(name, reader)
        return content if self._place(name) == place else self._read(name, reader)

    def _place(self, name: str) -> str:
        run, places = self._locate()
        if run != self._run or name not in places:
            raise ClimriskError(
                f"{self.path}: these results have been replaced or removed since they were "
                "opened. Open them again with `open_results`."
            )
        return places[name]


class _NoSuchResult(ClimriskError, KeyError):
    __str__ = Exception.__str__


def open_results(path: Path) -> Results:
    """Open the folder, or the URL, that a run wrote to."""
    results = Results(path)
    if not results:
        raise ClimriskError(f"{results.path}: no results here. Name the --out folder of a run.")
    return results
