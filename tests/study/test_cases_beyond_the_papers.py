"""Areas, resources and mended faults on real data, against a separate implementation."""

import numpy as np
import pandas as pd
import pytest
from ruamel.yaml import YAML

import climrisk
from climrisk import io, risk
from climrisk.risk.ieee import CALENDAR, ieee_load
from climrisk.study.flow import Output
from climrisk.study.recipe.loading import load_recipe
from climrisk.study.stages import open_study
from tests import toys

pytestmark = pytest.mark.realdata

TIES = {
    "0": {"capacity_mw": 0},
    "300": {"capacity_mw": 300},
    "600": {"capacity_mw": 600},
    "unlimited": {"capacity_mw": np.inf},
    "2x300 q=0.05": {"capacity_mw": 300, "count": 2, "availability": 0.95},
    "600 into A, 200 into B": {"capacity_mw": 200, "reverse_mw": 600},
}


def system_of(path, tmp_path):
    return open_study(load_recipe(path), Output(str(tmp_path)))["system"]


def test_the_built_in_ieee_load_is_the_published_one(real_data):
    load = io.read_demand(real_data / "rts79" / "load.csv")["demand"]
    np.testing.assert_allclose(ieee_load(), load, atol=1e-6)


@pytest.mark.parametrize("sharing", ["veto", pytest.param("share", marks=pytest.mark.slow)])
@pytest.mark.parametrize("load", ["same", "B flat at 2850"])
def test_two_ieee_systems(load, sharing, real_cases, real_data):
    fleet, demand = io.read_fleet(real_data / "rts79" / "units.csv"), ieee_load()
    options = {
        "calendar": CALENDAR,
        "seasons": [2001],
        "scenarios": dict.fromkeys(TIES, risk.Scenario()),
    }
    loads = {"A": demand, "B": demand if load == "same" else 0 * demand + 2850}
    areas = {
        x: risk.build_system(fleet, toys.on_time(each), **options) for x, each in loads.items()
    }
    links = {x: {"tie": risk.Link(from_area="A", to_area="B", **each)} for x, each in TIES.items()}
    cube = risk.assess(risk.join_areas(areas, scenario_links=links, sharing=sharing))
    expected = pd.read_csv(
        real_cases / "areas" / "rts79-two-areas.expected.csv", dtype={"tie": str}
    )
    expected = (
        expected.query("load == @load and sharing == @sharing")
        .set_index(["tie", "area"])
        .iloc[:, 2:]
    )
    found = cube[list(expected)].squeeze(drop=True).to_dataframe(["scenario", "area"])
    np.testing.assert_allclose(found.loc[expected.index], expected, rtol=1e-6)


def test_three_ieee_systems_with_no_limits():
    links = {x: risk.Link(from_area=x[0], to_area=x[1], capacity_mw=np.inf) for x in ("AB", "BC")}
    system = risk.join_areas(
        dict.fromkeys("ABC", risk.ieee_rts()), links, engine=risk.Simulation(samples=20_000)
    )
    expected = {"system_lole_days": 0.037999, "system_lole_hours": 0.138914}
    toys.assert_within_errors(
        risk.assess(system)[[*expected, *(f"{x}_standard_error" for x in expected)]].compute(),
        expected,
    )


@pytest.mark.parametrize(
    ("case", "hours", "mwh", "efc", "needed"),
    [
        ("rts79-battery", 1.981287, 219.12, 195.76, -49),
        ("rts79-daily-limit", 10.330788, 1357.33, 278.57, 148),
    ],
)
def test_resources_limited_in_energy(case, hours, mwh, efc, needed, real_cases, tmp_path):
    system = system_of(real_cases / "resources" / f"{case}.yaml", tmp_path)
    found = risk.simulate_sequential(system, samples=1000).compute()
    toys.assert_within_errors(found, {"lole_hours": hours, "eeu_mwh": mwh, "storage_efc_mw": efc})
    secured = risk.capacity_to_secure(
        system.with_engine(risk.Simulation(samples=500)), lole_hours=3
    )
    assert abs(secured - needed) < 3 * secured["standard_error"] < 12


def test_a_cold_day(real_cases, tmp_path):
    results = climrisk.run(real_cases / "resources" / "cold-day.yaml", tmp_path)
    hours = results.table("outage_rates").set_index("metric").loc["lole_hours"]
    units = [(100, 0.975), (100, 0.975), (50, 0.979), (200, 0.981)]
    fixed = toys.enumerated_risk([250, 300, 340, 380, 380, 340] + [1] * 18, units)[0].sum()
    assert [hours.value, hours.fixed_rates, hours.added] == pytest.approx(
        [0.76627, fixed, 0.76627 - fixed], abs=1e-5
    )


@pytest.mark.parametrize(
    ("case", "column", "days"),
    [
        ("solar_evening", "hindcast", 0.040596),
        ("part_season", "hindcast", 1.009),
        ("own_weekday", "all_weekdays", 0.0722),
        ("leave_out", "hindcast", 0.040909),
    ],
)
def test_mended_faults(case, column, days, real_cases, tmp_path):
    system = system_of(real_cases / "faults" / "studies" / f"{case}.yaml", tmp_path)
    summary = risk.summarise(risk.assess(system.isel(residual=[-1 if case == "leave_out" else 0])))
    assert summary[column].iloc[0] == pytest.approx(days, rel=1e-3)


@pytest.mark.parametrize("case", ["rts79", "gb-hindcast", "gb-by-hour"])
def test_the_engines_agree(case, real_cases, tmp_path, monkeypatch):
    monkeypatch.chdir(real_cases)
    system = system_of(YAML(typ="safe").load(real_cases / f"{case}.yaml"), tmp_path)
    exact = risk.assess(system).drop_vars("level_mw").compute()
    samples = {"rts79": 20_000}.get(case, 2000)
    found = risk.simulate_sequential(system, samples=samples, mttr_h=50).compute()
    for name in exact:
        for suffix, value in (("", exact[name]), ("_all_seasons", exact[name].mean("season"))):
            error = found[f"{name}{suffix}_standard_error"]
            assert (abs(found[name + suffix] - value) < 3 * error).all()


@pytest.mark.slow
def test_three_countries_lole_days_agree_with_a_count_by_the_hour(real_cases, tmp_path):
    """Each hour's shortfalls are counted in ten times the samples, and each day's most summed."""
    system = system_of(real_cases / "europe" / "gb-fr-de.yaml", tmp_path).sel(scenario="base")
    cube = risk.assess(system).squeeze().compute()
    counting = risk.Simulation(samples=2000, seed=1, mttr_h=50)
    lolp = counting.hours(system)["lolp"].squeeze().compute()
    for name, zone in {"GB": "Europe/London", "FR": "Europe/Paris"}.items():
        counted = []
        for season in cube["season"].values:
            first_hour = pd.Timestamp(f"{season}-11-01", tz="Europe/Paris")
            hours = pd.date_range(first_hour, periods=lolp.sizes["period"], freq="h")
            by_hour = pd.Series(lolp.sel(area=name, season=season).values, hours.tz_convert(zone))
            counted.append(by_hour.resample("D").max().sum())
        own = cube.sel(area=name)
        error = np.linalg.norm(own["lole_days_standard_error"]) / len(counted)
        assert own["lole_days"].mean() == pytest.approx(np.mean(counted), abs=3 * error)
