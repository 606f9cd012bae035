"""Laws 4 and 6: nothing is nothing, and more is never worse."""

import copy

from tests.laws.checks.common import (
    assert_at_most,
    assert_same,
    cube_of,
    first_scenario,
    has,
    hold,
    is_simulated,
    law,
    plain,
    require,
    settings_of,
    table_error,
    with_firm,
    with_resource,
    with_scenarios,
)
from tests.laws.running import Run

_TINY = 1e-8
_SIZES = {
    "storage": ["power_mw", "energy_mwh", "charge_mw", "initial_share"],
    "demand_response": ["power_mw", "energy_mwh_per_day"],
    "add_units": ["capacity_mw"],
}


def scenario_in(cube, label):
    return cube.sel(scenario=label, drop=True)


def with_link(scenario, study, capacity_mw):
    scenario = copy.deepcopy(scenario)
    link = {"from": "A", "to": list(study.recipe["areas"])[-1], "capacity_mw": capacity_mw}
    scenario.setdefault("links", {})["more"] = link
    return scenario


@law(4, weight=2)
def nothing_is_nothing(run, chooser):
    study, cube = plain(run), run.uncalibrated_cube
    for label, scenario in study.recipe["scenarios"].items():
        unit = {"capacity_mw": 0, "availability": 0.5, "technology": "gas", "mttr_h": 2}
        scenario = with_resource(scenario, "add_units", "no unit", unit)
        if is_simulated(run):
            scenario = with_resource(scenario, "storage", "empty", {"power_mw": 9, "energy_mwh": 0})
            contract = {"power_mw": 0, "energy_mwh_per_day": 9}
            scenario = with_resource(scenario, "demand_response", "idle", contract)
        if has(run, "areas"):
            scenario = with_link(scenario, study, 0)
        study.recipe["scenarios"][label] = scenario
    if has(run, "model") and not has(run, "climates"):
        study.recipe["climates"] = {"observed": {"temperature_change": 0}}
    assert_same(cube, cube_of(study))


@law(4, weight=2)
def near_zero_gives_nearly_what_zero_does(run, chooser):
    study = plain(run)
    scenario = first_scenario(study)
    settings = settings_of(scenario)
    quantities = [
        (settings[key][name], size)
        for key, sizes in _SIZES.items()
        for name in settings.get(key, {})
        for size in sizes
    ]
    require(quantities)
    resource, size = chooser.choice(quantities)
    scenarios = {}
    for label, value in {"zero": 0, "tiny": _TINY}.items():
        resource[size] = value
        scenarios[label] = copy.deepcopy(scenario)
    cube = cube_of(with_scenarios(study, scenarios))
    assert_same(scenario_in(cube, "zero"), scenario_in(cube, "tiny"), within=1e-4)


@law(6, weight=2)
def more_is_never_worse(run, chooser):
    require("eeu_mwh" in run.uncalibrated_cube)
    study = plain(run)
    scenario = first_scenario(study)
    scenarios = {"as it is": scenario, "firm": with_firm(scenario, chooser.choice([1, 40]))}
    if has(run, "areas"):
        scenarios["link"] = with_link(scenario, study, 35)
    if is_simulated(run):
        store = {"power_mw": 30, "energy_mwh": 90, "efficiency": 0.9}
        scenarios["store"] = with_resource(scenario, "storage", "more", store)
    unserved = cube_of(with_scenarios(study, scenarios))
    unserved = unserved["system_eeu_mwh" if has(run, "areas") else "eeu_mwh"]
    before = scenario_in(unserved, "as it is")
    assert_at_most("eeu_mwh", unserved, before, table_error(run) * before)


@law(6, weight=15)
def firm_capacity_never_raises_an_upper_bound(run, chooser):
    """So where the capacity's interval says that the standard is surely met, the risk's does."""
    require(has(run, "seasons interval") and not has(run, "percentiles"))
    study = plain(run)
    standard = {"lole_days": {"A": 0.3} if has(run, "areas") else 0.3}
    study.recipe["risk"]["bootstrap"] = {"sources": "seasons", "replicates": 40}
    study.recipe["risk"]["capacity_to_secure"] = standard
    study.recipe["risk"].pop("weekday_shifts", None)
    study.recipe["risk"].pop("weather_shift_days", None)
    if is_simulated(run):
        # Few samples make the bound erratic, and the check quick.
        study.recipe["risk"]["sequential"]["samples"] = 20
    steps = {f"{mw:03}": with_firm(first_scenario(study), mw) for mw in range(0, 360, 90)}
    with Run(with_scenarios(study, steps)) as stepped:
        summary, capacity = stepped.result("summary.csv"), stepped.result("capacity.csv")
    if has(run, "areas"):
        summary, capacity = summary.query("area == 'A'"), capacity.query("area == 'A'")
    cases = ["climate", "member", "residual"]
    for case, rows in summary.groupby([*cases, "metric"]):
        high = rows["high"].to_numpy()
        rises = high[1:] > high[:-1] * (1 + 1e-9)
        hold(not rises.any(), f"the upper bound of {case} rises with capacity: {high}")
    both = summary.query("metric == 'lole_days'").merge(capacity, on=["scenario", *cases])
    # The two are compared only away from the crossing, which is found to within a step.
    surely_met = both[both["high_y"] < -16]
    hold((surely_met["high_x"] <= 0.3 * (1 + 1e-9)).all(), "only the capacity says surely met")
    in_doubt = both[(both["high_y"] > 16) & (both["hindcast"] > 0)]
    hold((in_doubt["high_x"] > 0.3).all(), "only the risk says surely met")
