"""Law 7: an answer can be put back."""

import copy

import numpy as np

from climrisk import risk
from tests.laws.checks.common import (
    ERROR,
    METRICS,
    as_areas,
    assert_same,
    cube_of,
    first_scenario,
    has,
    hold,
    in_area,
    is_simulated,
    law,
    plain,
    require,
    sampling_allowance,
    settings_of,
    table_error,
    unshifted,
    with_firm,
    with_scenarios,
)
from tests.laws.running import Run

# Just over the grid that answers lie on.
_STEP_MW = 0.02


def standard_in(section):
    """The metric, and its level in the first area."""
    metric = next(name for name in METRICS if name in section)
    level = section[metric]
    return metric, level["A"] if isinstance(level, dict) else level


def some_case(cube, chooser):
    """The labels of a case that has a figure, but for its season."""
    cases = in_area(cube["lole_days"]).mean("season").to_series().dropna().index
    return dict(zip(cases.names, chooser.choice(list(cases)), strict=True))


def at_its_level(run, study, case):
    """The case's scenario, with the level that the cube reports in place of any pivot."""
    scenario = copy.deepcopy(study.recipe["scenarios"][case["scenario"]])
    levels = run.cube["level_mw"].sel(scenario=case["scenario"], residual=case["residual"])
    # No level is reported where a pivot is not worth the same MW in every hour.
    require(levels.notnull().all())
    for area in scenario.get("areas", ["A"]):
        settings = settings_of(scenario, area)
        settings.pop("pivot", None)
        settings["level_mw"] = float(in_area(levels, area))
    return scenario


def mean_and_error(cube, metric):
    """Over the seasons, and over any members."""
    values = in_area(cube[metric])
    if metric + ERROR not in cube:
        return float(values.mean()), 0
    # Members meet the same outages, so their errors do not cancel.
    variance = (in_area(cube[metric + ERROR]) ** 2).where(values.notnull()).mean()
    return float(values.mean()), float(variance / values.count("season").max()) ** 0.5


def assert_brackets(run, study, scenario, case, metric, answer_mw, target):
    """With a little more than the answer the target is met, and with a little less it is not."""
    steps = {"more": answer_mw + _STEP_MW, "less": answer_mw - _STEP_MW}
    study = with_scenarios(study, {x: with_firm(scenario, mw) for x, mw in steps.items()})
    study.recipe["risk"]["normalised_eeu"] = metric == "eeu_ppm"
    cube = cube_of(study)
    more, error = mean_and_error(cube.sel(case | {"scenario": "more"}), metric)
    less, _ = mean_and_error(cube.sel(case | {"scenario": "less"}), metric)
    allowed = table_error(run) * target
    if is_simulated(run):
        allowed += sampling_allowance(metric, error)
    what = f"{answer_mw:g} MW gives {metric} of {more:.8g} to {less:.8g}, not {target:.8g}: {case}"
    hold(more - allowed <= target <= less + allowed, what)


@law(7, weight=8)
def a_level_can_be_put_back(run, chooser):
    require(has(run, "calibration", "pivot"))
    study, case = plain(run), some_case(run.cube, chooser)
    put_back = with_scenarios(study, {case["scenario"]: at_its_level(run, study, case)})
    own = run.cube.sel(scenario=[case["scenario"]], residual=[case["residual"]])
    assert_same(own, cube_of(put_back), within=max(table_error(run), 1e-6))


@law(7, weight=0)
def calibration_meets_its_target(run, chooser):
    require(has(run, "calibration"))
    section = run.study.recipe["risk"]["calibrate"]
    require(section.get("connected", True))
    metric, target = standard_in(section)
    cube = unshifted(run.cube).isel(climate=0)
    require(metric in cube)
    for label in cube["scenario"].values:
        own = cube.sel(scenario=label).dropna("member", how="all", subset=[metric])
        own = own.sel(season=in_area(own[metric]).notnull().all(["residual", "member"]))
        for residual in own["residual"].values:
            value, error = mean_and_error(own.sel(residual=residual), metric)
            is_warned = any("misses its target" in warning for warning in run.warnings)
            allowed = (0.1 if is_warned else 0.005) * target + 2 * error
            hold(abs(value - target) <= allowed, f"{label} has {metric} {value:g}, not {target:g}")


@law(7, weight=10)
def a_capacity_to_secure_can_be_put_back(run, chooser):
    require(has(run, "capacity to secure"))
    study, case = plain(run), some_case(run.cube, chooser)
    metric, target = standard_in(run.study.recipe["risk"]["capacity_to_secure"])
    needed = float(in_area(run.result("capacity.zarr")["capacity_to_secure_mw"]).sel(case))
    require(not np.isnan(needed))
    assert_brackets(run, study, at_its_level(run, study, case), case, metric, needed, target)


@law(7, weight=1.5)
def the_value_of_a_link_can_be_put_back(run, chooser):
    require(has(run, "areas") and not has(run, "share", "derating", "by hour", "calibration"))
    study = as_areas(plain(run))
    # Two links, so that the system without one still has another.
    study.recipe["links"]["second"] = {"from": "B", "to": "A", "capacity_mw": 45}
    scenario, case = first_scenario(study), some_case(unshifted(run.cube), chooser)
    scenario.pop("links", None)
    case["scenario"] = "one"
    metric = "eeu_mwh" if "eeu_mwh" in run.cube else "lole_days"
    with Run(with_scenarios(study, {"one": scenario})) as linked, linked.at_work():
        value = risk.link_value(linked.flow["system"], metric=metric)["efc_mw"]
        value = in_area(value).sel(case | {"link": "second"}).compute()
        case |= {"weather_shift": 0, "weekday_shift": 0}
        target, _ = mean_and_error(linked.cube.sel(case), metric)
    require(value.notnull())
    del study.recipe["links"]["second"]
    assert_brackets(run, study, scenario, case, metric, float(value), target)


@law(7, weight=15)
def an_equivalent_firm_capacity_can_be_put_back(run, chooser):
    require(has(run, "capacity value"))
    study, case = plain(run), some_case(run.cube, chooser)
    section = run.study.recipe["risk"]["capacity_value"]
    (name,), (metric,) = section["series"], section["metrics"]
    value = in_area(run.result("capacity.zarr")["efc_mw"]).sel(case).squeeze()
    require(value.notnull())
    scenario = at_its_level(run, study, case)
    with_it = with_scenarios(study, {case["scenario"]: copy.deepcopy(scenario)})
    with_it.recipe["risk"]["normalised_eeu"] = metric == "eeu_ppm"
    target, _ = mean_and_error(cube_of(with_it).sel(case), metric)
    settings = settings_of(scenario)
    for key in ("add_units", "storage", "demand_response"):
        settings.get(key, {}).pop(name, None)
    if name in settings.get("renewables_mw", {}):
        settings["renewables_mw"][name] = 0
    assert_brackets(run, study, scenario, case, metric, float(value), target)
