"""Law 2: a case does not depend on its company."""

import copy

from tests.laws.checks.common import (
    LAST_DIGIT,
    METRICS,
    as_areas,
    assert_near,
    assert_same,
    cube_of,
    has,
    in_area,
    is_simulated,
    law,
    may_be_simulated,
    may_have_areas,
    plain,
    require,
    settings_of,
    simulated,
    table_error,
    with_scenarios,
)
from tests.laws.features import may_meet, with_needs
from tests.laws.reference import written_out
from tests.laws.running import Run
from tests.laws.studies import generate

# Features that only a scenario has.
_OF_A_SCENARIO = [
    "solar",
    "daily wind",
    "short series",
    "retirements",
    "added units",
    "battery",
    "fallible store",
    "reservoir",
    "demand response",
    "changed links",
    "residual spread",
    "pivot",
]


def with_other_scenarios(run, study, chooser):
    """The study behind two more scenarios, which have what its own may lack."""
    features = run.study.features | {"second scenario"}
    for name in chooser.sample(_OF_A_SCENARIO, 8):
        is_enough = with_needs({*features, name}) == {*features, name}
        if is_enough and may_meet({*features, name}):
            features |= {name}
    richer = generate(study.seed, features - {"sweep"})
    others = {f"other {label}": each for label, each in richer.recipe["scenarios"].items()}
    settings = settings_of(others["other one"])
    for key in ("add_units", "storage"):
        settings[key] = {f"other {name}": each for name, each in settings.get(key, {}).items()}
    richer.recipe["risk"] = study.recipe["risk"]
    return with_scenarios(richer, others | written_out(study.recipe["scenarios"]))


@law(2, weight=3)
def other_scenarios_change_nothing(run, chooser):
    together = cube_of(with_other_scenarios(run, plain(run), chooser))
    assert_same(run.uncalibrated_cube, together, within=table_error(run))


@law(2, weight=3)
def a_scenario_alone_is_the_same(run, chooser):
    require(has(run, "second scenario"))
    study = plain(run)
    label = chooser.choice(list(study.recipe["scenarios"]))
    alone = cube_of(with_scenarios(study, {label: study.recipe["scenarios"][label]}))
    assert_same(alone, run.uncalibrated_cube, within=table_error(run))


@law(2, weight=3)
def other_scenarios_change_no_answer(run, chooser):
    require(has(run, "calibration", "capacity to secure"))
    study = plain(run)
    asked = run.study.recipe["risk"]
    study.recipe["risk"] |= {x: asked[x] for x in ("calibrate", "capacity_to_secure") if x in asked}
    label = chooser.choice(list(study.recipe["scenarios"]))
    settings = settings_of(other := copy.deepcopy(study.recipe["scenarios"][label]))
    settings["firm_mw"] = 35
    settings["coefficients"] = dict.fromkeys(settings.get("coefficients", {}), -10)
    # A search ends within a hundredth of a MW, and a table's error moves it by under a tenth.
    allowed_mw = 0.01 if table_error(run) == LAST_DIGIT else 0.1
    with Run(with_scenarios(study, {"other": other} | study.recipe["scenarios"])) as together:
        level = run.cube["level_mw"]
        assert_near("level_mw", level, together.cube["level_mw"], allowed_mw)
        if "capacity_to_secure" in asked:
            name = "capacity_to_secure_mw"
            needed = run.result("capacity.zarr")[name]
            assert_near(name, needed, together.result("capacity.zarr")[name], allowed_mw)


@law(2, weight=2)
def other_climates_change_nothing(run, chooser):
    require(has(run, "model"))
    study, cube = plain(run), run.uncalibrated_cube
    if has(run, "climates"):
        del study.recipe["climates"]
        alone = cube_of(study).assign_coords(climate=["now"])
        assert_same(alone, cube)
    else:
        study.recipe["climates"] = {"cold": {"temperature_change": -3}, "observed": {}}
        assert_same(cube, cube_of(study))


@law(2, weight=10)
def other_members_change_nothing(run, chooser):
    require(has(run, "ensemble", "projection"))
    study = plain(run)
    for name in (name for name in study.tables if name.endswith(".nc")):
        study.tables[name] = study.tables[name].isel(realization=[1, 1])
        study.tables[name]["realization"] = [3, 2]
    among_others = cube_of(study)
    kept = among_others["member"].astype(str) == "2"
    assert_same(among_others.sel(member=kept), run.uncalibrated_cube, within=table_error(run))


@law(2, weight=1.5)
def other_shifts_change_nothing(run, chooser):
    require(has(run, "model"))
    study, cube = plain(run), run.uncalibrated_cube
    study.recipe["risk"]["weather_shift_days"] = [*cube["weather_shift"].values.tolist(), 1, -2]
    study.recipe["risk"]["weekday_shifts"] = [*cube["weekday_shift"].values.tolist(), 3]
    assert_same(cube, cube_of(study))


@law(2, weight=2)
def an_unlinked_area_changes_nothing(run, chooser):
    require(may_have_areas(run))
    study, alone = plain(run), run.uncalibrated_cube
    if not is_simulated(run) and has(run, "areas", "stochastic", "battery"):
        require(may_be_simulated(run))
        study = simulated(study)
        alone = cube_of(study)
    study = as_areas(study)
    areas = study.recipe["areas"]
    island = copy.deepcopy(areas["A"])
    if not has(run, "daily demand"):
        island["calendar"] = {"timezone": chooser.choice(["Asia/Tokyo", "America/Denver"])}
    linked = {link[end] for link in study.recipe["links"].values() for end in ("from", "to")}
    may_come_first = linked == set(areas) and chooser.random() < 0.5
    study.recipe["areas"] = {"Z": island} | areas if may_come_first else areas | {"Z": island}
    together = cube_of(study)
    own = [name for name in METRICS if name in alone]
    together = together if "area" in alone.dims else in_area(together)
    assert_same(alone, together, within=table_error(run), metrics=own)
