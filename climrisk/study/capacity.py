"""The stage that finds the capacity to secure, and what renewables, stores and links are worth."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from climrisk import risk
from climrisk.errors import ClimriskError, listing, suggest, warn
from climrisk.risk.cube import ERROR, at_zero_shift, labelled, row_dims
from climrisk.risk.engines import engine_of
from climrisk.risk.firm_capacity import SECURE, bootstrap_secured
from climrisk.risk.resource_value import value_in_areas
from climrisk.risk.season_draws import season_draws
from climrisk.risk.standards import standards_by_area
from climrisk.risk.system.scenarios import Scenarios, by_scenario
from climrisk.study.cube import Refitted, assessed_rows, rows_of
from climrisk.study.flow import Flow, Output
from climrisk.study.recipe.root import Recipe
from climrisk.study.system import Layout

_COLUMNS = ["quantity", "series", "metric", "standard", "value_mw", "low", "high", "installed_mw"]
_FURTHER_COLUMNS = ["standard_error", "duration_h", "derating_factor"]


def value_capacity(
    recipe: Recipe,
    layout: Layout,
    system: risk.System,
    cube: xr.Dataset,
    output: Output,
    refitted: Refitted | None = None,
    wind_jackknife: risk.System | None = None,
) -> None:
    options, parts = recipe.risk, []
    if options.capacity_to_secure:
        parts.append(_to_secure(recipe, system, refitted or {}, wind_jackknife))
    if options.capacity_value:
        parts += _values(layout, system)
    if derating := options.derating_factors:
        store = derating.model_dump(include={"durations_h", "power_mw", "efficiency"})
        factors = risk.derating_factors(system, **options.derating_standard, **store)
        parts.append(_prefixed(factors, "store"))
    found = output.store("capacity", xr.merge(parts, join="exact", compat="override"))
    table = assessed_rows(_tables(recipe, system, at_zero_shift(found).compute()), cube)
    further = [name for name in _FURTHER_COLUMNS if name in table]
    table = table.reindex(columns=[*row_dims(cube["lole_days"]), *_COLUMNS, *further, "seasons"])
    output.table("capacity", table)
    if len(unsolved := table[table["value_mw"].isna()]):
        warn(
            f"Some capacity figures are missing for scenario {listing(unsolved.scenario.unique())}:"
            " a shortfall is impossible there, or certain, so firm capacity does not move the risk."
        )
    if len(loose := table[(table["low"] == -np.inf) | (table["high"] == np.inf)]):
        warn(
            f"{loose['seasons'].max()} seasons are too few to bound the capacity to secure in "
            f"scenario {listing(loose['scenario'].unique())}. Assess more seasons."
        )


def _prefixed(found: xr.Dataset, prefix: str) -> xr.Dataset:
    return found.rename({name: f"{prefix}_{name}" for name in found})


def _to_secure(
    recipe: Recipe, system: risk.System, refitted: Refitted, wind_jackknife: risk.System | None
) -> xr.Dataset:
    assert recipe.risk.capacity_to_secure
    standard = recipe.risk.capacity_to_secure.levels
    needed = risk.capacity_to_secure(system, **standard).compute()
    found = needed.to_dataset().reset_coords()
    if options := recipe.risk.bootstrap:
        draws = None
        if "seasons" in options.sources:
            draws = season_draws(system, replicates=options.replicates, seed=options.seed)
        standards = standards_by_area(system, **standard)
        drawn = bootstrap_secured(
            system, refitted, standards, draws, options.interval, wind_jackknife, needed
        )
        found.update(drawn.reset_coords().rename(low=f"{SECURE}_low", high=f"{SECURE}_high"))
    return found.rename(standard_error=SECURE + ERROR) if "standard_error" in found else found


def _values(layout: Layout, system: risk.System) -> list[xr.Dataset]:
    options = layout.recipe.risk.capacity_value
    assert options
    names = options.metrics or ["lole_hours" if system.has_all_hours else "lole_days"]
    metrics = labelled("metric", dict.fromkeys(names))
    metrics = metrics.assign_attrs(long_name="risk that is held equal")
    parts, values = [], []
    if system.links:
        by_metric = [risk.link_value(system, metric=metric) for metric in metrics.values]
        value = xr.concat(by_metric, metrics, data_vars="all").transpose(..., "metric")
        parts.append(_prefixed(value.assign(installed_mw=by_metric[0]["installed_mw"]), "link"))
    groups = valued_groups(layout, system, options.series)
    for group in groups.values():
        by_area = [_value_in(layout, system, area, group, metrics) for area in system.areas]
        values.append(
            xr.concat(
                by_area,
                system["area"],
                data_vars="all",
                coords="minimal",
                compat="override",
                join="outer",
            )
            if system.has_areas
            else by_area[0]
        )
    if values:
        series = labelled("series", groups).assign_attrs(long_name="resource valued")
        parts.append(xr.concat(values, series, data_vars="all").transpose(..., "series", "metric"))
    return parts


def _sizes(scenario: risk.Scenario) -> dict[str, float]:
    """The MW of each thing in a scenario that can be valued."""
    stores: dict = {**scenario.storage, **scenario.demand_response}
    units = {name: each.capacity_mw * each.count for name, each in scenario.add_units.items()}
    return {
        **scenario.renewables_mw,
        **{name: each.power_mw for name, each in stores.items()},
        **units,
    }


def valued_groups(
    layout: Layout, system: risk.System, named: list[list[str]] | None
) -> dict[str, list[str]]:
    """What is valued together, by its label."""
    scenarios = [each for flow in layout.areas.values() for each in flow["scenarios"].values()]
    known = list(dict.fromkeys(name for each in scenarios for name in _sizes(each)))
    uncounted = (
        set() if engine_of(system).pilot else {x for each in scenarios for x in each.storage}
    )
    groups = [list(dict.fromkeys(x)) for x in named or [[x] for x in known if x not in uncounted]]
    for name in sorted({name for names in groups for name in names} - set(known)):
        raise ClimriskError(
            f"'risk.capacity_value.series' has '{name}', to which no scenario gives capacity. "
            f"{suggest(name, known)}"
        )
    if any(uncounted & set(names) for names in groups) or (uncounted and not groups):
        raise ClimriskError("Only the simulation can value a store. Set 'risk.engine: simulation'.")
    if not (groups or system.links):
        raise ClimriskError(
            "'risk.capacity_value' has nothing to value. Give a scenario 'renewables_mw'."
        )
    return {" + ".join(names): names for names in groups}


def _value_in(
    layout: Layout, system: risk.System, area: str, names: list[str], metrics: xr.DataArray
) -> xr.Dataset:
    """What an area's own resources of these names are worth to it."""
    flow = layout.areas[area]
    installed = by_scenario(
        flow["scenarios"], lambda x: sum(_sizes(x).get(name, 0) for name in names)
    )
    installed = installed.drop_vars("scenario").assign_attrs(
        units="MW", long_name="capacity valued"
    )
    if system.has_areas and not installed.any():
        return xr.Dataset({"installed_mw": installed})
    # An area with no demand has no risk of its own to lower, so its neighbours say what it adds.
    judge = area if system.areas[area].has_demand else _first_neighbour(system, area)
    without = layout.system({area: _without(flow, names)})
    by_metric = [value_in_areas(system, without, [judge], metric) for metric in metrics.values]
    value = xr.concat(by_metric, metrics).assign(installed_mw=installed)
    return value.sel(area=judge, drop=True) if system.has_areas else value


def _first_neighbour(system: risk.System, area: str) -> str:
    near = [
        end for ends in (system.links.ends if system.links else ()) if area in ends for end in ends
    ]
    return next(name for name in (*near, *system.areas) if system.areas[name].has_demand)


def _without(flow: Flow, names: list[str]) -> dict[str, Any]:
    """An area's changes. Any modelled wind that is left gets its own fit."""

    def emptied(things: Mapping[str, Any], **zero: float) -> dict[str, Any]:
        return {
            name: replace(each, **zero) if name in names else each for name, each in things.items()
        }

    scenarios: Scenarios = {
        label: replace(
            each,
            renewables_mw={
                name: mw * (name not in names) for name, mw in each.renewables_mw.items()
            },
            storage=emptied(each.storage, power_mw=0),
            demand_response=emptied(each.demand_response, power_mw=0),
            add_units=emptied(each.add_units, capacity_mw=0),
        )
        for label, each in flow["scenarios"].items()
    }
    wind = flow.get("wind")
    if not wind or set(names).isdisjoint(wind.series):
        return {"scenarios": scenarios, "wind": wind}
    return {"scenarios": scenarios} | ({"wind": None} if set(names) >= set(wind.series) else {})


def _tables(recipe: Recipe, system: risk.System, found: xr.Dataset) -> list[pd.DataFrame]:
    def rows(quantity: str, name: str, **columns: str) -> pd.DataFrame:
        names = {"value_mw": name, "standard_error": name + ERROR, **columns}
        own = xr.Dataset({column: found[x] for column, x in names.items() if x in found})
        return rows_of(own).assign(quantity=quantity)

    def with_standards(table: pd.DataFrame, levels: dict[str, Any]) -> pd.DataFrame:
        standards = pd.DataFrame(standards_by_area(system, **levels), ["metric", "standard"]).T
        own = standards.reindex(table.get("area", [""] * len(table))).set_axis(table.index)
        return table.join(own.infer_objects()).dropna(subset="metric")

    tables = []
    if section := recipe.risk.capacity_to_secure:
        table = rows("capacity_to_secure", SECURE, low=f"{SECURE}_low", high=f"{SECURE}_high")
        tables.append(with_standards(table, section.levels))
    for quantity in ("efc", "elcc") if "efc_mw" in found else ():
        table = rows(quantity, f"{quantity}_mw", installed_mw="installed_mw")
        tables.append(
            table[table["value_mw"].notna() | (table["installed_mw"] > 0) | (not system.has_areas)]
        )
    if "link_efc_mw" in found:
        table = rows(
            "link_efc",
            "link_efc_mw",
            installed_mw="link_installed_mw",
            derating_factor="link_derating_factor",
        )
        has_demand = table["area"].map(lambda name: system.areas[name].has_demand)
        tables.append(
            table[(table["installed_mw"] > 0) & has_demand].rename(columns={"link": "series"})
        )
    if "store_efc_mw" in found:
        table = rows(
            "store_efc",
            "store_efc_mw",
            installed_mw="store_installed_mw",
            derating_factor="store_derating_factor",
        )
        tables.append(with_standards(table, recipe.risk.derating_standard))
    return tables
