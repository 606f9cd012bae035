"""A cheap way in: a recipe's own stages, in this process, with their results kept in memory."""

import contextlib
import tempfile
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import dask

from climrisk import ClimriskError, risk
from climrisk.study.flow import NoOutput
from climrisk.study.notices import collected_warnings
from climrisk.study.plan import describe_plan
from climrisk.study.recipe.loading import load_recipe
from climrisk.study.stages import open_study


def takes_solving(refusal):
    """Whether only working the risk out could show it, so that `check` cannot."""
    return "cannot be calibrated to" in refusal


@dataclass(frozen=True)
class Memory(NoOutput):
    """Stands in for the folder of results."""

    stores: dict = field(default_factory=dict)
    tables: dict = field(default_factory=dict)

    def store(self, name, dataset):
        self.stores[name] = dataset.compute()
        return self.stores[name]

    def table(self, name, table):
        self.tables[name] = table


class Run:
    """A study's results. Each is worked out when it is first asked for."""

    def __init__(self, study):
        self.study, self.memory, self.warnings = study, Memory(), []
        self._refusal = None
        self._folder = tempfile.TemporaryDirectory()
        study.write_tables(Path(self._folder.name))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._folder.cleanup()

    @contextlib.contextmanager
    def at_work(self):
        # A stage that refused cannot be asked again, and would refuse again.
        if self._refusal:
            raise self._refusal
        with (
            contextlib.chdir(self._folder.name),
            dask.config.set(scheduler="synchronous"),
            collected_warnings() as warnings,
        ):
            try:
                yield
            except ClimriskError as error:
                self._refusal = error
                raise
        self.warnings += warnings

    @cached_property
    def flow(self):
        with self.at_work():
            return open_study(load_recipe(self.study.recipe), self.memory)

    def _assessed(self, result):
        flow = self.flow
        with self.at_work():
            is_normalised = flow["recipe"].risk.is_normalised
            return risk.assess(flow[result], normalised=is_normalised).compute()

    @cached_property
    def cube(self):
        """Without any bootstrap."""
        return self._assessed("system")

    @cached_property
    def uncalibrated_cube(self):
        if "calibrate" not in self.study.recipe["risk"]:
            return self.cube
        return self._assessed("uncalibrated")

    def result(self, file):
        """A store or a table by its file's name, from the stage that writes it."""
        name, kind = file.split(".")
        kept = self.memory.stores if kind == "zarr" else self.memory.tables
        if name not in kept:
            stage = next(stage for stage in self.flow.stages if file in stage.writes)
            with self.at_work():
                if stage.gives:
                    self.flow.get(stage.gives[0])
                else:
                    self.flow.call(stage.perform)
        return kept[name]

    def finish(self):
        """Every stage of the recipe."""
        flow = self.flow
        with self.at_work():
            for each in (*flow["areas"].values(), flow):
                each.finish()

    def refusal_of_check(self):
        with Run(self.study) as fresh, fresh.at_work():
            try:
                describe_plan(self.study.recipe)
            except ClimriskError as error:
                return str(error)
        return None
