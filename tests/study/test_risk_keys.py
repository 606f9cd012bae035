"""Each key of the system and its risk, in turn: it moves a figure, or says why it cannot."""

import copy
import functools
import tempfile
import warnings

import numpy as np
import pandas as pd
import pytest

from climrisk import ClimriskError, ClimriskWarning, risk
from climrisk.study.flow import Output
from climrisk.study.plan import describe_plan
from climrisk.study.recipe.areas import FleetSection
from climrisk.study.recipe.calendar import CalendarSection
from climrisk.study.recipe.loading import load_recipe
from climrisk.study.recipe.risk import RiskSection
from climrisk.study.recipe.scenarios import AreaScenario, StoreSection
from climrisk.study.recipe.tables import FleetTable
from climrisk.study.stages import open_study
from tests import toys

RECORD = toys.hourly_record("2001-11-15", "2002-12-25").assign(river=20.0)
RECORD = RECORD[RECORD.index.strftime("%m-%d") > "11-20"]
STORE = "scenarios.base.storage.lake."

ACTS = {
    "calendar.timezone": "Asia/Tokyo",
    "calendar.season": {"start": "12-02", "end": "12-21"},
    "calendar.years": 2001,
    "calendar.holidays": {"start": "12-10"},
    "calendar.peak_hour": 9,
    "fleet.outage_rates": {"table": "rates.csv"},
    "fleet.derating": {"table": "rates.csv"},
    "fleet.planned_outages": "planned.csv",
    "scenarios.base.renewables_mw": {"wind": 100},
    "scenarios.base.firm_mw": 10,
    "scenarios.base.coefficients": {"te": -30},
    "scenarios.base.pivot": {"te": 2},
    "scenarios.base.residual_sd_mw": 90,
    "scenarios.base.reserve_mw": 10,
    "scenarios.base.retire": "u6",
    "scenarios.base.add_units": {"new": {"capacity_mw": 20, "forced_outage_rate": 0.1}},
    "risk.residuals": "empirical",
    "risk.weekday_shifts": 3,
    "risk.weather_shift_days": 1,
    "risk.profile": "shifted_weekday",
    "risk.daily_risk": "peak_hour",
    "risk.load_uncertainty": 0.05,
    "risk.calibrate": {"eeu_ppm": 100},
    "risk.wind_model": "independent",
    "risk.engine": "simulation",
}
ACTS_WHEN_SIMULATED = {
    "scenarios.base.demand_response": {"dsr": {"power_mw": 50, "energy_mwh_per_day": 100}},
    f"{STORE}power_mw": 10,
    f"{STORE}energy_mwh": 10,
    f"{STORE}efficiency": 0.1,
    f"{STORE}charge_mw": 0,
    f"{STORE}initial_share": 0,
    f"{STORE}inflow": None,
    f"{STORE}inflow_scale": 3,
    f"{STORE}availability": 0.5,
    f"{STORE}mttr_h": 300,
    "risk.sequential.samples": 41,
    "risk.sequential.seed": 1,
    "risk.sequential.mttr_h": 3,
}
# What these give has tests of its own, against expected values.
TESTED_APART = {
    "storage", "level_mw", "sharing", "bootstrap", "capacity_to_secure", "capacity_value",
    "derating_factors", "normalised_eeu", "allow_large_cube", "sequential", "return_periods",
}  # fmt: skip
IDLE = {
    "indices": {"te": {"weight": 0.4}},
    "calendar.holidays": {"start": "12-10"},
    "calendar.peak_hour": 9,
    "scenarios.base.residual_sd_mw": 90,
    "risk.profile": "shifted_weekday",
    "risk.sharing": "share",
    "risk.calibrate.connected": False,
    "risk.wind_model.series": "wind",
    "risk.wind_model.fit_years": 2001,
    "risk.wind_model.harmonics": 1,
    "risk.wind_model.clip": 0.01,
    "risk.wind_model.te_degree": 3,
    "risk.wind_model.seed": 1,
    "risk.bootstrap.wind_block_hours": 24,
    "risk.bootstrap.demand_block_days": 9,
}


def changed(recipe, changes):
    recipe = copy.deepcopy(recipe)
    for path, value in changes.items():
        *parents, key = path.split(".")
        functools.reduce(lambda node, name: node.setdefault(name, {}), parents, recipe)[key] = value
    return recipe


@pytest.fixture(scope="module")
def base(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    recipe = toys.write_study(
        folder, RECORD, calendar={"season": {"start": "12-01", "end": "12-21"}}
    )
    RECORD[["temperature", "wind", "river"]].to_csv(folder / "weather.csv")
    units = pd.read_csv(folder / "fleet.csv").assign(technology="gas").rename(index="u{}".format)
    units.to_csv(folder / "fleet.csv", index_label="name")
    (folder / "rates.csv").write_text("temperature,gas\n0,0.3\n10,0.2\n")
    (folder / "planned.csv").write_text("name,start,end\nu0,12-05,12-09\n")
    own = {"renewables_mw": {"wind": 200}, "coefficients": {"te": -25}, "pivot": {"te": 5}}
    changes = {"fleet": {"table": recipe["fleet"]}, "scenarios.base": own, "demand.timezone": "UTC"}
    changes["risk"] = {"residuals": "stochastic", "weekday_shifts": 2}
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        yield changed(recipe, changes)


def figures(recipe):
    study = open_study(load_recipe(recipe), Output(tempfile.mkdtemp(dir=".")))
    cube = risk.assess(study["system"])[["lole_days", "eeu_mwh"]].compute(scheduler="sync")
    return cube.sum().to_dataarray().values


@pytest.mark.parametrize("simulated", [False, True])
@pytest.mark.slow
def test_each_key_moves_a_figure(base, simulated):
    lake = {"power_mw": 90, "energy_mwh": 300, "inflow": "river", "availability": 0.9}
    sampling = {"risk.sequential": {"samples": 40, "mttr_h": 30}}
    recipe = changed(base, sampling | {STORE[:-1]: lake} if simulated else {})
    before = figures(recipe)
    for key, value in (ACTS_WHEN_SIMULATED if simulated else ACTS).items():
        needs = sampling if key == "risk.engine" else {}
        assert not np.allclose(figures(changed(recipe, needs | {key: value})), before, rtol=1e-7), (
            key
        )


def test_no_key_is_passed_over():
    tried = {part for key in (*ACTS, *ACTS_WHEN_SIMULATED) for part in key.split(".")[-1:]}
    for section in (CalendarSection, AreaScenario, StoreSection, RiskSection, FleetSection):
        assert section.model_fields.keys() - FleetTable.model_fields.keys() <= tried | TESTED_APART


def test_each_key_that_can_do_nothing_says_so(base):
    bare = {key: base[key] for key in ("calendar", "fleet")} | {"demand": base["demand"]["table"]}
    bare["risk"] = {"calibrate": {"lole_days": 1}, "bootstrap": {"sources": "seasons"}}
    with warnings.catch_warnings():
        warnings.simplefilter("error", ClimriskWarning)
        describe_plan(bare)
    with pytest.warns(ClimriskWarning) as caught:
        describe_plan(changed(bare, IDLE))
    assert {str(each.message).split("'")[1] for each in caught} == set(IDLE)


def test_shifts_that_move_nothing_say_so(base):
    flat = {"demand.model.formula": "dsn", "scenarios.base": {}, "risk.weather_shift_days": 1}
    with pytest.warns(ClimriskWarning) as caught:
        describe_plan(changed(base, flat))
    idle = {str(each.message).split("'")[1] for each in caught}
    assert idle == {"risk.weekday_shifts", "risk.weather_shift_days"}


def test_a_cube_too_large_to_finish_is_refused_with_its_size(base):
    shifts = {"from": -366, "to": 366}
    sweep = {"sweep": {"firm_mw": list(range(200))}}
    large = changed(
        base,
        {"risk.weather_shift_days": shifts, "risk.weekday_shifts": shifts, "scenarios.base": sweep},
    )
    with pytest.raises(
        ClimriskError, match=r"(?s)200 scenario.*2\.15e\+08 cells.*allow_large_cube"
    ):
        describe_plan(large)


def test_a_spread_that_would_exhaust_memory_is_refused(base):
    with pytest.raises(ClimriskError, match="out of all proportion"):
        describe_plan(changed(base, {"scenarios.base.residual_sd_mw": 1e12}))
