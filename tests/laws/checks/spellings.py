"""Law 5: two spellings of one system agree."""

import pandas as pd

from climrisk import ClimriskError, risk
from climrisk.study.notices import collected_warnings
from tests.laws.checks.common import (
    area_sections,
    as_areas,
    assert_same,
    cube_of,
    first_scenario,
    has,
    hold,
    is_simulated,
    law,
    metrics_in,
    plain,
    require,
    settings_of,
    table_error,
    with_firm,
    with_resource,
    with_scenarios,
)
from tests.laws.checks.limits import scenario_in
from tests.laws.checks.truth import STORES
from tests.laws.in_python import BEYOND_IT, system_of


@law(5, weight=1.5)
def a_level_is_the_same_as_more_demand(run, chooser):
    """A model of the peak scales each day's profile instead, so its level is not in every hour."""
    require(not has(run, "rescaling") and (has(run, "by hour") or not has(run, "model")))
    require(not has(run, "pivot", "new slope"))
    study = plain(run)
    raised = with_scenarios(study, {"one": first_scenario(study)})
    in_table = raised.copy()
    settings = settings_of(raised.recipe["scenarios"]["one"])
    settings["level_mw"] = settings.get("level_mw", 0) + 80
    name = area_sections(study.recipe)[0]["demand"]["table"]
    more = 0.08 if has(run, "gigawatts") else 80
    in_table.tables[name] = study.tables[name].assign(demand=study.tables[name]["demand"] + more)
    assert_same(cube_of(in_table), cube_of(raised), within=1e-6)


@law(5, weight=2)
def firm_capacity_by_any_name(run, chooser):
    require(not has(run, "outage rates"))
    study = plain(run)
    scenario = first_scenario(study)
    unit = {"capacity_mw": 70, "availability": 1}
    scenarios = {
        "firm": with_firm(scenario, 70),
        "unit": with_resource(scenario, "add_units", "sure", unit),
    }
    if is_simulated(run):
        lake = {"power_mw": 70, "energy_mwh": 1e6, "charge_mw": 0}
        scenarios["lake"] = with_resource(scenario, "storage", "endless", lake)
    cube = cube_of(with_scenarios(study, scenarios))
    firm = scenario_in(cube, "firm")
    assert_same(firm, scenario_in(cube, "unit"), within=table_error(run))
    if is_simulated(run):
        # A day counts if its riskiest hour is short before storage, which firm capacity is not.
        by_hour = [name for name in metrics_in(cube) if not name.endswith("lole_days")]
        assert_same(firm, scenario_in(cube, "lake"), within=1e-6, metrics=by_hour)


@law(5, weight=4)
def a_sweep_is_its_scenarios_written_out(run, chooser):
    require(has(run, "sweep"))
    assert_same(run.uncalibrated_cube, cube_of(plain(run)))


@law(5, weight=6)
def unlimited_links_make_one_area(run, chooser):
    require(has(run, "areas") and not has(run, "model", "time zone", "rescaling"))
    require(not has(run, "outage rates", "derating", "planned outages"))
    study = as_areas(plain(run))
    recipe, tables = study.recipe, study.tables
    names = list(recipe["areas"])
    recipe["links"] = {x: {"from": "A", "to": x, "capacity_mw": 1e6} for x in names if x != "A"}
    settings = settings_of(first_scenario(study))
    settings.pop("retire", None)
    recipe["scenarios"] = {"one": {"areas": {"A": settings}}}
    sections = area_sections(recipe)
    demands = [tables[each["demand"]["table"]] for each in sections if "demand" in each]
    fleets = [tables[each["fleet"]["table"]] for each in sections]
    merged = study.copy()
    merged.recipe["areas"], merged.recipe["links"] = {"A": recipe["areas"]["A"]}, {}
    merged.tables["demandA.csv"] = sum(demands)
    merged.tables["fleetA.csv"] = pd.concat(fleets).drop(columns="name")
    linked, one = cube_of(study), cube_of(merged)
    totals = [name for name in one if name.startswith("system_")]
    assert_same(one[totals], linked[totals], within=1e-6, sampled=is_simulated(run))


@law(5, weight=2)
def a_recipe_is_the_public_functions(run, chooser):
    require(not has(run, *BEYOND_IT))
    cube = run.uncalibrated_cube
    with run.at_work():
        system = system_of(plain(run), in_other_units=chooser.random() < 0.5)
        assert_same(cube, risk.assess(system, normalised="eeu_ppm" in cube).compute(), within=1e-6)


@law(5, weight=2)
def a_system_without_its_stores_is_one_that_never_had_any(run, chooser):
    require(has(run, *STORES) and is_simulated(run) and not has(run, "third area"))
    require(not (has(run, "areas") and has(run, "stochastic")))
    study, names = plain(run), set()
    for scenario in study.recipe["scenarios"].values():
        for settings in scenario["areas"].values() if "areas" in scenario else [scenario]:
            names |= {*settings.pop("storage", {}), *settings.pop("demand_response", {})}
    study.recipe["risk"]["engine"] = "exact"
    with run.at_work():
        system = run.flow["uncalibrated"]
        bare = risk.assess(system.without(stores=names).with_engine(risk.Exact())).compute()
        assert_same(bare, cube_of(study))
        hold(_says_what_it_leaves_out(system), "the exact engine leaves stores out unremarked")


def _says_what_it_leaves_out(system):
    with collected_warnings() as warnings:
        try:
            risk.assess(system.with_engine(risk.Exact()))
        except ClimriskError:
            return True
    return any("storage" in each for each in warnings)
