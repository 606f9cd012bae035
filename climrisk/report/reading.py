"""A run's results as the page reads them: each store and table opened once."""

import functools
import json
from typing import Any

import pandas as pd
import xarray as xr

from climrisk.io.results import Results
from climrisk.report.cases import chosen_metric


class Reading:
    def __init__(self, results: Results) -> None:
        self.results = results
        self.attrs = results.attrs
        self.recipe: dict[str, Any] = json.loads(self.attrs["recipe"])
        self.is_synthetic = bool(self.attrs["synthetic"])
        self._stores: dict[str, xr.Dataset] = {}

    def __contains__(self, name: str) -> bool:
        return name in self.results

    def __getitem__(self, name: str) -> xr.Dataset:
        if name not in self._stores:
            self._stores[name] = self.results[name]
        return self._stores[name]

    @functools.cached_property
    def summary(self) -> pd.DataFrame:
        return self.results.summary

    @property
    def target(self) -> dict[str, float]:
        """The metric that the scenarios were calibrated to, with its value, if they were."""
        return self.recipe["risk"].get("calibrate", {})

    @property
    def storing(self) -> list[str]:
        """The scenarios that have storage, which the cube does not count."""
        return [name for name, each in self.recipe["scenarios"].items() if each.get("storage")]

    @functools.cached_property
    def metric(self) -> str:
        """The LOLE that the page speaks of: the one calibrated, else hours if there are any."""
        return chosen_metric(self["cube"], next(iter(self.target), None))
