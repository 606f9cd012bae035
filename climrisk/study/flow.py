"""Stages as functions from named inputs to named results, and the order that follows."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from climrisk.errors import about
from climrisk.io.stores import open_store, write_store, write_table
from climrisk.study.cluster import is_small
from climrisk.study.notices import warnings_about
from climrisk.study.recipe.root import Recipe


@dataclass(frozen=True)
class Stage:
    """One step of a run. The parameters of `perform` name what it needs."""

    title: str
    """What progress shows. It is empty for a step too quick to mention."""
    is_asked: Callable[[Recipe], object]
    perform: Callable[..., Any]
    writes: tuple[str, ...] = ()
    """Its files, so that a clash is found before any work."""
    gives: tuple[str, ...] = ()
    """The name of what it returns, or of each item of a tuple."""


class Flow:
    """The stages that a recipe asks for. Each is performed once, after those that it needs.

    Of several that give a name, the first serves. A parameter that none gives keeps its default.
    """

    def __init__(
        self,
        stages: Iterable[Stage],
        given: Mapping[str, Any],
        announce: Callable[[str], None] = lambda title: None,
        place: str = "",
    ) -> None:
        self._values, self._announce, self._place = dict(given), announce, place
        self.stages: list[Stage] = []
        for stage in stages:
            if stage.is_asked(given["recipe"]) and not any(name in self for name in stage.gives):
                self.stages.append(stage)
        self._waiting = list(self.stages)

    def __contains__(self, name: str) -> bool:
        return name in self._values or any(name in stage.gives for stage in self.stages)

    def __getitem__(self, name: str) -> Any:
        with self._in_place():
            return self._value(name)

    def get(self, name: str) -> Any:
        return self[name] if name in self else None  # noqa: SIM401

    def call(self, function: Callable[..., Any]) -> Any:
        """A function's result, given the values that its parameters name."""
        with self._in_place():
            needs = self._needs(function)
            with warnings_about(self._place):
                return function(**needs)

    def finish(self) -> None:
        with self._in_place():
            while self._waiting:
                self._perform(self._waiting[0])

    def varied(self, **values: Any) -> "Flow":
        """The same with other values, and what follows from them worked out again when needed.

        Stages that write are not repeated, so their results stand.
        """
        stale = set(values)
        for stage in self.stages:
            if not stage.writes and stale & inspect.signature(stage.perform).parameters.keys():
                stale |= set(stage.gives)
        kept = {name: value for name, value in self._values.items() if name not in stale}
        return Flow([x for x in self.stages if not x.writes], kept | values, place=self._place)

    def _in_place(self) -> AbstractContextManager[None]:
        return about(self._place) if self._place else nullcontext()

    def _value(self, name: str) -> Any:
        if name not in self._values:
            self._perform(next(stage for stage in self._waiting if name in stage.gives))
        return self._values[name]

    def _needs(self, function: Callable[..., Any]) -> dict[str, Any]:
        return {
            name: self._value(name)
            for name in inspect.signature(function).parameters
            if name in self
        }

    def _perform(self, stage: Stage) -> None:
        self._waiting.remove(stage)
        needs = self._needs(stage.perform)
        if stage.title:
            self._announce(f"{self._place}: {stage.title.lower()}" if self._place else stage.title)
        with warnings_about(self._place):
            result = stage.perform(**needs)
        if stage.gives:
            results = result if len(stage.gives) > 1 else [result]
            self._values |= dict(zip(stage.gives, results, strict=True))


@dataclass(frozen=True)
class Output:
    """Where a run's results are staged."""

    folder: str
    suffix: str = ""
    """Tells one area's files from another's."""

    def store(self, name: str, dataset: xr.Dataset) -> xr.Dataset:
        """Compute a result into `name`.zarr. A large one is returned lazily, from there."""
        path = f"{self.folder}/{name}{self.suffix}.zarr"
        if not is_small(dataset):
            write_store(dataset, path)
            return open_store(path)
        write_store(dataset := dataset.compute(), path)
        return dataset

    def table(self, name: str, table: pd.DataFrame) -> None:
        write_table(table, f"{self.folder}/{name}{self.suffix}.csv")


@dataclass(frozen=True)
class NoOutput(Output):
    """Writes nothing, for a check."""

    folder: str = ""

    def store(self, name: str, dataset: xr.Dataset) -> xr.Dataset:
        return dataset.compute()

    def table(self, name: str, table: pd.DataFrame) -> None:
        pass
