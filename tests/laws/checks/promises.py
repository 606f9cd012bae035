"""Law 10: `check` and `run` accept the same recipes, and nothing ends in a traceback."""

from climrisk import ClimriskError
from tests.laws.checks.common import (
    area_sections,
    assert_same,
    hold,
    law,
    plain,
    require,
    settings_of,
)
from tests.laws.running import Run, takes_solving

# Keys that suit some studies and not others.
_RISK_KEYS = [
    {"engine": "exact"},
    {"engine": "simulation", "sequential": {"samples": 20}},
    {"sequential": {"samples": 20, "mttr_h": 4}},
    {"sequential": {"samples": 20}},
    {"residuals": "stochastic"},
    {"daily_risk": "peak_hour"},
    {"normalised_eeu": True},
    {"weather_shift_days": [9]},
    {"wind_model": "independent"},
    {"wind_model": {"kind": "conditional", "harmonics": 0}},
    {"capacity_to_secure": {"lole_days": 30}},
    {"capacity_to_secure": {"eeu_mwh": {"B": 900}}},
    {"capacity_value": {"series": ["battery"]}},
    {"capacity_value": {"series": ["solar"], "metrics": ["lole_hours"]}},
    {"derating_factors": {"lole_days": 30}},
    {"return_periods": {"spell_days": [9]}},
    {"return_periods": True},
]
_CLIMATES = [
    {"wind_speed_scale": 0.9},
    {"temperature_change": 1},
    {"temperature_change": 1, "hold": ["river"]},
    {"detrend_to": 2020},
]


def with_a_doubtful_key(study, chooser):
    recipe = study.recipe
    kind = chooser.choice(["risk", "risk", "risk", "climate", "one season", "store"])
    if kind == "risk":
        recipe["risk"] |= chooser.choice(_RISK_KEYS)
    elif kind == "climate":
        recipe["climates"] = {"now": {}, "later": chooser.choice(_CLIMATES)}
    elif kind == "one season":
        recipe["calendar"]["years"] = 2012
        recipe["risk"]["bootstrap"] = {"sources": "seasons", "replicates": 5}
    else:
        settings = settings_of(next(iter(recipe["scenarios"].values())))
        settings["storage"] = {"weak": {"power_mw": 9, "energy_mwh": 9, "availability": 0.9}}
        recipe["risk"]["sequential"] = {"samples": 20}
    return study


def assert_check_agrees(run):
    """Gives the run's refusal, if any. Any other exception is a traceback, and is left to rise."""
    refusal = None
    try:
        run.finish()
    except ClimriskError as error:
        refusal = str(error)
    if refusal and takes_solving(refusal):
        return refusal
    of_check = run.refusal_of_check()
    has_grid = any("grid" in str(each.get("weather")) for each in area_sections(run.study.recipe))
    has_grid = has_grid or "grid" in str(run.study.recipe.get("weather"))
    # It reads no grid's values, so what depends on them is left to the run.
    hold(of_check or not refusal or has_grid, f"check accepts what run refuses: {refusal}")
    hold(refusal or not of_check, f"check refuses what run accepts: {of_check}")
    return refusal


@law(10, weight=1.5)
def every_stage_runs_and_changes_no_figure(run, chooser):
    """Law 2 as well, since the other analyses leave the cube as it is."""
    cube = run.cube
    with Run(run.study) as whole:
        refusal = assert_check_agrees(whole)
        if refusal:
            raise ClimriskError(refusal)
        assert_same(cube, whole.result("cube.zarr"))


@law(10, weight=4)
def its_questions_are_answered(run, chooser):
    """Every capacity figure is there, and every interval has both its ends, in order."""
    asked = run.study.recipe["risk"]
    asks_capacity = asked.keys() & {"capacity_to_secure", "capacity_value", "derating_factors"}
    require(asks_capacity or asked.keys() & {"bootstrap", "return_periods"})
    if "bootstrap" in asked:
        summary = run.result("summary.csv")
        summary = summary[summary["seasons"] > 1]
        hold((summary["low"] <= summary["high"]).all(), "an interval is missing or upside down")
    if asks_capacity:
        capacity = run.result("capacity.csv")
        needed = capacity.query("quantity == 'capacity_to_secure'")
        hold(needed["value_mw"].notna().all(), "a capacity to secure is missing")
        hold(len(capacity) > 0, "no capacity figure is given")
    if "return_periods" in asked:
        hold(len(run.result("return_periods.csv")) > 0, "no return period is given")


@law(10, weight=3)
def check_and_run_accept_the_same(run, chooser):
    with Run(with_a_doubtful_key(plain(run), chooser)) as doubtful:
        assert_check_agrees(doubtful)
