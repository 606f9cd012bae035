"""Recipes whose features once met wrongly, with values worked out by hand."""

import numpy as np
import pandas as pd
import pytest

import climrisk
from climrisk import ClimriskError, ClimriskWarning
from climrisk.report import render_report
from climrisk.study.plan import describe_plan
from tests import toys
from tests.laws.features import with_needs
from tests.laws.running import Run
from tests.laws.studies import Study, generate

WEEK = pd.date_range("2021-01-01", periods=7 * 24, freq="h", name="time")
CALENDAR = {"season": {"start": "01-01", "end": "01-07"}}
TWO_SAMPLES = {"engine": "simulation", "sequential": {"samples": 2}}


def each_day(usual, **at_hours):
    """Demand of `usual` MW, but for hours given as h18=130."""
    by_hour = {int(name.removeprefix("h")): mw for name, mw in at_hours.items()}
    return pd.DataFrame({"demand": [by_hour.get(hour, usual) for hour in WEEK.hour]}, WEEK)


def sure_unit(capacity_mw):
    return pd.DataFrame({"capacity_mw": [capacity_mw], "availability": [1]})


def area(demand, fleet):
    return {"demand": {"table": demand, "suspect": "keep"}, "fleet": fleet}


def cube_of(recipe, tables):
    with Run(Study({"calendar": CALENDAR, "risk": TWO_SAMPLES} | recipe, tables)) as run:
        return run.cube.squeeze()


@pytest.mark.parametrize("third_link_mw", [None, 0, 10])
def test_the_riskiest_hour_is_the_one_that_is_short_with_the_links_in_place(third_link_mw):
    """A lacks 20 MW all day and 40 at noon, which B covers, but for 18:00 when B has none."""
    tables = {"a": each_day(120, h12=140), "b": each_day(100, h18=1000), "c": each_day(1000)}
    tables |= {"small": sure_unit(100), "large": sure_unit(1000)}
    links = {"ab": {"from": "A", "to": "B", "capacity_mw": 50}}
    if third_link_mw is not None:
        links["cb"] = {"from": "C", "to": "B", "capacity_mw": third_link_mw}
    areas = {"A": area("a", "small"), "B": area("b", "large"), "C": area("c", "large")}
    cube = cube_of({"areas": areas, "links": links}, tables)
    assert cube["lole_days"].values.tolist() == [7, 0, 0]
    assert cube["system_lole_days"] == cube["system_lole_hours"] == 7


@pytest.mark.parametrize("order", ["ABC", "BAC", "CBA"])
def test_twins_share_what_a_neighbour_can_spare(order):
    """C spares 50 MW. With half each, a twin lacks 100 MWh a day, and its battery has 50."""
    tables = {"twin": each_day(100, h17=175, h18=175), "c": each_day(50), "unit": sure_unit(100)}
    areas = {name: area("c" if name == "C" else "twin", "unit") for name in order}
    links = {name: {"from": "C", "to": name, "capacity_mw": 100} for name in "AB"}
    battery = {"storage": {"battery": {"power_mw": 50, "energy_mwh": 50}}}
    scenarios = {"base": {"areas": {"A": battery, "B": battery}}}
    cube = cube_of({"areas": areas, "links": links, "scenarios": scenarios}, tables)
    assert cube["eeu_mwh"].sel(area=["A", "B"]).values == pytest.approx([350, 350])
    assert cube["lole_hours"].sel(area=["A", "B"]).values.tolist() == [7, 7]


@pytest.mark.parametrize("engine", ["exact", "simulation"])
def test_the_system_counts_an_area_only_in_its_own_season(engine):
    """Tokyo's week starts nine hours before London's, and it is 10 MW short in every hour."""
    times = pd.date_range("2020-12-30", "2021-01-10", freq="h", name="time")
    tables = {name: pd.DataFrame({"demand": mw}, times) for name, mw in {"a": 50, "b": 110}.items()}
    areas = {"A": area("a", "unit"), "B": area("b", "unit") | {"calendar": {"timezone": "Japan"}}}
    recipe = {"areas": areas, "risk": TWO_SAMPLES | {"engine": engine}}
    cube = cube_of(recipe, tables | {"unit": sure_unit(100)})
    assert cube["system_lole_hours"] == pytest.approx(168)
    assert cube["system_eeu_mwh"] == pytest.approx(1680)


@pytest.mark.parametrize("links", [{}, {"ab": {"from": "A", "to": "B", "capacity_mw": 1}}])
def test_the_systems_riskiest_hour_is_not_one_that_an_area_only_repeats(links):
    """Tokyo is short at 03:00 each day. It repeats that hour in London's last evening, the peak."""
    times = pd.date_range("2020-12-30", "2021-01-10", freq="h", name="time")
    tokyo = pd.DataFrame({"demand": np.where(times.hour == 18, 110, 50)}, times)
    london = pd.DataFrame({"demand": np.where(times == "2021-01-07 18:00", 60, 50)}, times)
    areas = {"A": area("a", "unit") | {"calendar": {"timezone": "Japan"}}, "B": area("b", "unit")}
    tables = {"a": tokyo.tz_localize("UTC"), "b": london, "unit": sure_unit(100)}
    cube = cube_of({"areas": areas, "links": links}, tables)
    assert cube["system_lole_days"] == cube["system_lole_hours"] == 7


def test_run_of_river_gives_its_inflow():
    tables = {"demand": each_day(130), "unit": sure_unit(100)}
    tables["weather"] = pd.DataFrame({"river": 25}, WEEK)
    weir = {"power_mw": 50, "energy_mwh": 0, "charge_mw": 0, "inflow": "river"}
    recipe = {"weather": {"table": "weather"}, "scenarios": {"base": {"storage": {"weir": weir}}}}
    assert cube_of(area("demand", "unit") | recipe, tables)["eeu_mwh"] == pytest.approx(5 * 168)


@pytest.mark.parametrize(
    "lake",
    [
        {"energy_mwh": 1e6},
        {"energy_mwh": 0, "inflow": "river"},
        {"energy_mwh": 9, "inflow": "river"},
    ],
    ids=["deep", "run of river", "spilling"],
)
def test_spare_water_charges_a_battery(lake):
    """Plant never has any to spare, and the battery is needed whole every evening."""
    tables = {"demand": each_day(150, h17=250, h18=250), "unit": sure_unit(100)}
    tables["weather"] = pd.DataFrame({"river": 100}, WEEK)
    storage = {"battery": {"power_mw": 50, "energy_mwh": 100, "efficiency": 0.85}}
    storage["lake"] = {"power_mw": 100, "charge_mw": 0} | lake
    recipe = {"weather": {"table": "weather"}, "scenarios": {"base": {"storage": storage}}}
    assert cube_of(area("demand", "unit") | recipe, tables)["lole_hours"] == 0


def test_a_sweep_keeps_what_its_scenario_retires():
    units = pd.DataFrame({"capacity_mw": 100, "availability": 1, "technology": ["coal", "gas"] * 2})
    scenarios = {"swept": {"retire": ["coal"], "sweep": {"retire": {"gas": [0, 1]}}}}
    recipe = area("demand", "units") | {"scenarios": scenarios, "risk": {}}
    cube = cube_of(recipe, {"demand": each_day(210), "units": units})
    assert cube["eeu_mwh"].values == pytest.approx([10 * 168, 110 * 168])


def test_a_sweep_of_one_month_keeps_the_change_of_the_others():
    study = generate(0, with_needs(["model"]))
    swept = {"temperature_change": 2, "sweep": {"temperature_change": {"jun": [5]}}}
    study.recipe["climates"] = {"swept": swept, "stated": {"temperature_change": 2}}
    with Run(study) as run:
        swept, stated = run.cube["eeu_mwh"].transpose("climate", ...)
    np.testing.assert_allclose(swept, stated)


def test_a_season_without_a_leap_day_is_complete_and_sets_the_level():
    """Demand is 150 MW in 2012 and 50 in 2013, so at the latest level 100 MW is always enough."""
    times = pd.date_range("2012-02-01", "2013-03-31", freq="h", name="time")
    demand = pd.DataFrame({"demand": np.where(times.year == 2012, 150, 50) + times.day % 2}, times)
    recipe = area("demand", "unit") | {"risk": {}}
    recipe["demand"]["model"] = {"formula": "C(season)"}
    recipe["calendar"] = {"season": {"start": "02-26", "end": "03-04"}}
    cube = cube_of(recipe, {"demand": demand, "unit": sure_unit(100)})
    assert cube["lole_days"].values.tolist() == [0, 0]


def test_load_uncertainty_scales_the_level_too():
    """Demand of 50 + 45 MW passes 100 MW from two steps of 4% up."""
    recipe = {"scenarios": {"base": {"level_mw": 45}}, "risk": {"load_uncertainty": 0.04}}
    cube = cube_of(area("d", "unit") | recipe, {"d": each_day(50), "unit": sure_unit(100)})
    assert cube["lole_days"] == pytest.approx(7 * (0.061 + 0.006))


@pytest.mark.parametrize("metric", ["lole_hours", "eeu_mwh"])
def test_an_added_unit_that_never_fails_is_worth_its_size(metric):
    units = pd.DataFrame(toys.UNITS, columns=["capacity_mw", "availability"])
    scenarios = {"base": {"add_units": {"new": {"capacity_mw": 70, "availability": 1}}}}
    recipe = {"scenarios": scenarios, "risk": {"capacity_value": {"metrics": metric}}}
    recipe |= {"calendar": CALENDAR} | area("demand", "units")
    with Run(Study(recipe, {"demand": each_day(900, h18=1200), "units": units})) as run:
        assert run.result("capacity.csv")["value_mw"].tolist() == [70, 70]


def test_a_pivot_that_no_one_level_stands_for_reports_none():
    with Run(generate(0, with_needs(["by hour", "pivot"]))) as run:
        assert run.cube["level_mw"].isnull().all()
    assert any("no one level stands for its pivot" in warning for warning in run.warnings)


def test_a_daily_series_takes_the_hours_from_its_own_scenario_alone(tmp_path):
    study = generate(0, with_needs(["daily wind", "second scenario", "solar"]))
    study.recipe["scenarios"] = dict(reversed(study.recipe["scenarios"].items()))
    with pytest.warns(ClimriskWarning, match="only each day's peak is assessed in scenario two"):
        results = climrisk.run(study.write(tmp_path), tmp_path / "out", report=False)
    metrics = results.summary.groupby("scenario")["metric"].agg(list).to_dict()
    assert metrics == {"one": ["lole_days", "lole_hours", "eeu_mwh"], "two": ["lole_days"]}
    assert "days a season" in render_report(results)


def test_the_tables_of_refits_are_not_all_held_at_once():
    study = generate(0, with_needs(["by hour", "stochastic", "demand interval"]))
    study.recipe["risk"]["bootstrap"]["replicates"] = 100
    with Run(study) as run, run.at_work():
        refitted = run.flow["refitted"]["demand_fit"]
    assert refitted.nbytes > 2**30
    assert refitted.is_lazy


@pytest.mark.parametrize(
    ("features", "keys", "message"),
    [
        (["wind"], {"climates": {"calm": {"wind_speed_scale": 0.9}}}, "factor from a table"),
        (["wind"], {"risk": {"capacity_value": {"series": "solar"}}}, "no scenario gives capacity"),
        ([], {"risk": {"capacity_to_secure": {"lole_days": 9}}}, "the length of a season"),
        ([], {"risk": {"derating_factors": {"lole_hours": 3}}}, "Only the simulation"),
        ([], {"risk": {"return_periods": True}}, "at least 5 complete seasons"),
        (["daily demand"], {"risk": {"sequential": {}}}, "needs hourly data"),
        (
            ["wind", "planned outages"],
            {"risk": {"wind_model": "independent"}},
            "same in every hour",
        ),
        (["ensemble"], {"risk": {"wind_model": "independent"}}, "no wind to model"),
        (
            ["daily wind", "second scenario"],
            {"risk": {"capacity_to_secure": {"lole_hours": 3}}},
            "which scenario two lacks",
        ),
    ],
)
def test_check_refuses_what_a_run_would(features, keys, message, tmp_path):
    study = generate(4, with_needs(features))
    study.recipe.update(keys)
    with pytest.raises(ClimriskError, match=message):
        describe_plan(study.write(tmp_path))
