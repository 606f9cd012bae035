"""The stage that finds the capacity to secure, and what renewables are worth."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from climrisk import risk
from climrisk.errors import ClimriskError, listing, suggest, warn
from climrisk.io.stores import write_table
from climrisk.risk.assessment import metrics_of
from climrisk.risk.frame import labelled
from climrisk.risk.scenarios import setting
from climrisk.risk.summary import INTERVAL, ROW_DIMS
from climrisk.study.planning.tables import assessed_rows, at_zero_shift
from climrisk.study.recipe.planning import Metric
from climrisk.study.state import Study
from climrisk.study.wind import model_wind

_COLUMNS = ["quantity", "series", "metric", "standard", "value_mw", "low", "high", "installed_mw"]


def value_capacity(study: Study) -> None:
    options = study.recipe.risk
    parts = [_to_secure(study)] if options.capacity_to_secure else []
    if options.capacity_value:
        parts.append(_values(study))
    found = study.store("capacity", xr.merge(parts, join="exact", compat="override"))
    table = assessed_rows(study, _tables(study, found)).reindex(
        columns=[*ROW_DIMS, *_COLUMNS, "seasons"]
    )
    write_table(table, f"{study.folder}/capacity.csv")
    if len(unsolved := table[table["value_mw"].isna()]):
        warn(
            f"Some capacity figures are missing for scenario {listing(unsolved.scenario.unique())}:"
            " a shortfall is impossible there, or certain, so firm capacity does not move the risk."
        )


def _to_secure(study: Study) -> xr.Dataset:
    options = study.recipe.risk
    assert options.capacity_to_secure
    standard = options.capacity_to_secure.model_dump(exclude_none=True)
    found = [risk.capacity_to_secure(study.system, **standard)]
    if bootstrap := options.bootstrap:
        replicates = risk.bootstrap_capacity_to_secure(
            study.system,
            study.refitted,
            seasons="seasons" in bootstrap.sources,
            replicates=bootstrap.replicates,
            seed=bootstrap.seed,
            **standard,
        )
        found.append(replicates)
    return xr.Dataset({each.name: each for each in found})


def _values(study: Study) -> xr.Dataset:
    options = study.recipe.risk.capacity_value
    assert options
    default: Metric = "lole_hours" if "lole_hours" in metrics_of(study.system) else "lole_days"
    metrics = labelled("metric", dict.fromkeys(options.metrics or [default]))
    groups, values = _groups(study, options.series), []
    for names in groups.values():
        without = _system_without(study, names)
        by_metric = [risk.capacity_value(study.system, without, metric=x) for x in metrics.values]
        value = xr.concat(by_metric, metrics.assign_attrs(long_name="risk that is held equal"))
        each = [setting(study.scenarios, "renewables_mw", name) for name in names]
        installed = xr.concat(each, "name").sum("name").drop_vars("scenario")
        value["installed_mw"] = installed.assign_attrs(units="MW", long_name="capacity valued")
        values.append(value)
    series = labelled("series", groups).assign_attrs(long_name="renewable series valued")
    return xr.concat(values, series, data_vars="all").transpose(..., "series", "metric")


def _groups(study: Study, named: list[list[str]] | None) -> dict[str, list[str]]:
    """The series that are valued together, by their label."""
    scenarios = study.scenarios.values()
    known = list(dict.fromkeys(name for each in scenarios for name in each.renewables_mw))
    if not known:
        raise ClimriskError(
            "'risk.capacity_value' has nothing to value. Give a scenario 'renewables_mw'."
        )
    groups = [list(dict.fromkeys(names)) for names in named or [[name] for name in known]]
    for name in sorted({name for names in groups for name in names} - set(known)):
        raise ClimriskError(
            f"'risk.capacity_value.series' has '{name}', to which no scenario gives capacity. "
            f"{suggest(name, known)}"
        )
    return {" + ".join(names): names for names in groups}


def _system_without(study: Study, names: list[str]) -> xr.Dataset:
    """The system with none of these series. Any modelled wind that is left gets its own fit."""
    assert study.build_system
    zeros = dict.fromkeys(names, 0.0)
    scenarios = {
        label: each.model_copy(update={"renewables_mw": each.renewables_mw | zeros, "storage": {}})
        for label, each in study.recipe.scenarios.items()
    }
    rest = replace(study, recipe=study.recipe.model_copy(update={"scenarios": scenarios}))
    if study.wind and set(names) >= set(study.wind.series):
        rest.wind = None
    elif study.wind and set(names) & set(study.wind.series):
        model_wind(rest)
    return study.build_system(scenarios=rest.scenarios, wind=rest.wind)


def _tables(study: Study, found: xr.Dataset) -> list[pd.DataFrame]:
    found, tables = at_zero_shift(found), []
    if section := study.recipe.risk.capacity_to_secure:
        ((metric, standard),) = section.model_dump(exclude_none=True).items()
        rows = xr.Dataset({"value_mw": found["capacity_to_secure_mw"]})
        if "source" in found.dims:
            together = found["capacity_to_secure_mw_bootstrap"].isel(source=-1, drop=True)
            bounds = together.quantile(np.array(INTERVAL), "replicate", skipna=False)
            rows["low"], rows["high"] = bounds.drop_vars("quantile")
        table = rows.to_dataframe(ROW_DIMS).reset_index()
        tables.append(table.assign(quantity="capacity_to_secure", metric=metric, standard=standard))
    for quantity in ("efc", "elcc") if "efc_mw" in found else ():
        rows = found[[f"{quantity}_mw", "installed_mw"]].rename({f"{quantity}_mw": "value_mw"})
        table = rows.to_dataframe([*ROW_DIMS, "series", "metric"]).reset_index()
        tables.append(table.assign(quantity=quantity))
    return tables
