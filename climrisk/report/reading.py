"""A run's results as the page reads them: each store and table opened once."""

import functools
import json
from collections.abc import Collection
from typing import Any

import pandas as pd
import xarray as xr

from climrisk.io.results import Results
from climrisk.report.wording import WHOLE, case_words, varying
from climrisk.risk.cube import CASE_DIMS, METRICS, SYSTEM


class Reading:
    """The whole study, or with `area` that area's own stores before the study's."""

    def __init__(self, results: Results, area: str = "", suffix: str = "") -> None:
        self.results, self.area, self._suffix = results, area, suffix
        self._stores: dict[str, xr.Dataset] = {}
        self._tables: dict[str, pd.DataFrame] = {}

    def __contains__(self, name: str) -> bool:
        return self.owns(name) or name in self.results

    def __getitem__(self, name: str) -> xr.Dataset:
        if name not in self._stores:
            self._stores[name] = self.results[name + self._suffix * self.owns(name)]
        return self._stores[name]

    def owns(self, name: str) -> bool:
        return name + self._suffix in self.results

    def table(self, name: str) -> pd.DataFrame:
        """A table in which all areas together are one more area, `WHOLE`, with the same metrics."""
        if name not in self._tables:
            table = self.results.table(name + self._suffix)
            if "area" in table:
                table["area"] = table["area"].fillna(WHOLE)
                table["metric"] = table["metric"].str.removeprefix(SYSTEM)
            self._tables[name] = table
        return self._tables[name]

    @functools.cached_property
    def attrs(self) -> dict[str, Any]:
        return self["cube" if "cube" in self else next(iter(self.results))].attrs

    @functools.cached_property
    def recipe(self) -> dict[str, Any]:
        return json.loads(self.attrs["recipe"])

    @functools.cached_property
    def areas(self) -> list["Reading"]:
        suffixes = json.loads(self.attrs.get("area_suffixes", "{}"))
        return [Reading(self.results, area, suffix) for area, suffix in suffixes.items()]

    @property
    def is_synthetic(self) -> bool:
        return bool(self.attrs["synthetic"])

    @property
    def summary(self) -> pd.DataFrame:
        return self.table("summary")

    @property
    def is_simulated(self) -> bool:
        """Whether the cube itself comes from the simulation."""
        return "standard_error" in self.summary

    @property
    def target(self) -> dict[str, float | dict[str, float]]:
        """Each metric that the scenarios were calibrated to, with its value or each area's."""
        section = self.recipe["risk"].get("calibrate", {})
        return {name: level for name, level in section.items() if name in METRICS}

    @property
    def settings(self) -> dict[tuple[str, str], dict[str, Any]]:
        """What each scenario sets in each area. Without areas, the one area has no name."""
        return {
            (name, area): each
            for name, scenario in self.recipe["scenarios"].items()
            for area, each in (scenario.get("areas") or {"": scenario}).items()
        }

    @functools.cached_property
    def storing(self) -> dict[str, str]:
        """The scenarios that have "storage", "demand response" or both, with those words."""
        kinds: dict[str, set[str]] = {}
        for (name, _), each in self.settings.items():
            for key in filter(each.get, ("storage", "demand_response")):
                kinds.setdefault(name, set()).add(key.replace("_", " "))
        return {name: " and ".join(sorted(each, reverse=True)) for name, each in kinds.items()}

    @property
    def uncounted(self) -> list[str]:
        """The scenarios whose storage the cube leaves out."""
        return [] if self.is_simulated else list(self.storing)

    @functools.cached_property
    def metric(self) -> str:
        """The LOLE that the page speaks of: the one calibrated, else hours if all have them."""
        scenarios = self.summary.groupby("metric")["scenario"].nunique()
        is_hourly = scenarios.get("lole_hours") == scenarios["lole_days"]
        is_by_day = "lole_days" in self.target and "lole_hours" not in self.target
        return "lole_hours" if is_hourly and not is_by_day else "lole_days"

    @functools.cached_property
    def risk(self) -> pd.DataFrame:
        """The summary, and where it leaves storage out `with_storage` and `with_storage_error`."""
        names = {"value": "with_storage", "standard_error": "with_storage_error"}
        if not (self.uncounted and "sequential" in self):
            return self.summary.assign(**dict.fromkeys(names.values(), float("nan")))
        rows = self.table("sequential")
        rows = rows[rows["scenario"].isin(self.uncounted)]
        keys = [name for name in ("area", *CASE_DIMS, "metric") if name in rows]
        return self.summary.merge(rows[[*keys, *names]].rename(columns=names), "left", keys)

    @functools.cached_property
    def first(self) -> dict[str, str]:
        """The case that the page opens with: the recipe's first, in the first area with a risk."""
        case = self.summary.iloc[0][list(CASE_DIMS)].to_dict()
        if "area" in self.summary:
            rows = where(self.summary, case | {"metric": self.metric})
            case["area"] = rows["area"].iloc[(rows["hindcast"] > 0).to_numpy().argmax()]
        return case

    @property
    def opening(self) -> dict[str, str]:
        """The first case, with the metric."""
        return self.first | {"metric": self.metric}

    def describe(self, *, but: Collection[str] = ()) -> str:
        """The first case in words, where the study has a choice."""
        dims = [dim for dim in varying(self.summary) if dim not in but]
        return case_words({dim: self.first[dim] for dim in dims})


def where(table: pd.DataFrame, labels: dict[Any, Any], *, but: str = "") -> pd.DataFrame:
    """The rows that have these labels, in the columns that the table has."""
    names = [name for name in labels if name in table and name != but]
    return table[(table[names] == [labels[name] for name in names]).all(axis=1)]
