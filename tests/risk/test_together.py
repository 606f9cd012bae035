"""Public functions whose features once met wrongly."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from climrisk import ClimriskWarning, models, risk, weather
from climrisk.calendar import Calendar, Season
from climrisk.risk.engines.residuals import residual_process
from climrisk.weather.warming import kind_by_name
from tests import toys

CALENDAR = Calendar(season=Season(start="12-01", end="12-21"))
BATTERY = {"battery": risk.Store(power_mw=100, energy_mwh=600)}


@pytest.fixture(scope="module")
def record():
    return toys.hourly_record("2001-11-20", "2001-12-25")


def modelled(record, *, fit_in=None, refit=False, **series):
    """One winter, with `series` in place of the record's own, and a fit to those of `fit_in`."""
    own = {name: toys.on_time(record[name]) for name in ("te", "demand", "wind")}
    fitted, series = own | (fit_in or {}), own | series
    days = CALENDAR.days([2001])
    days["te"] = CALENDAR.at_peak_hour(fitted["te"]).assign_attrs(fitted["te"].attrs)
    days["demand"] = CALENDAR.daily(fitted["demand"], "max").assign_attrs(fitted["demand"].attrs)
    model = models.fit_least_squares(days, "te", response="demand", dim="date")
    if refit:
        model = risk.refit_demand_model(model, days, replicates=1)
    system = risk.build_system(
        toys.fleet(),
        series["demand"],
        calendar=CALENDAR,
        seasons=[2001],
        scenarios={"base": risk.Scenario(renewables_mw={"wind": 200})},
        capacity_factors={"wind": series["wind"]},
        model=model,
        weather={"te": series["te"]},
    )
    return risk.assess(system)["lole_hours"].values.item()


@pytest.mark.parametrize(
    ("name", "units", "scale", "offset"),
    [
        ("te", "K", 1, 273.15),
        ("te", "degF", 1.8, 32),
        ("demand", "GW", 1e-3, 0),
        ("wind", "%", 100, 0),
    ],
)
def test_a_series_labelled_with_other_units_is_converted(record, name, units, scale, offset):
    other = {name: toys.on_time(scale * record[name] + offset).assign_attrs(units=units)}
    expected = modelled(record)
    assert expected > 1
    assert modelled(record, **other) == pytest.approx(expected)
    assert modelled(record, fit_in=other, **other) == pytest.approx(expected)
    # With no shift, a refit's residuals make up for its coefficients.
    assert modelled(record, fit_in=other, refit=True, **other) == pytest.approx(expected)


@pytest.mark.parametrize(("name", "units"), [("te", "K"), ("demand", "GW"), ("wind", "%")])
def test_a_label_that_outlived_a_conversion_by_hand_is_ignored(record, name, units):
    stale = {name: toys.on_time(record[name]).assign_attrs(units=units)}
    assert modelled(record, **stale) == pytest.approx(modelled(record))
    assert modelled(record, fit_in=stale, **stale) == pytest.approx(modelled(record))


def test_a_model_that_was_fitted_to_bare_kelvin_takes_kelvin(record):
    kelvin = toys.on_time(record["te"] + 273.15)
    found = modelled(record, fit_in={"te": kelvin}, te=kelvin.assign_attrs(units="K"))
    assert found == pytest.approx(modelled(record))


@pytest.mark.parametrize(
    ("levels", "index", "units"), [([23, 41], 32, "degF"), ([-5, 5], 273.15, "K")]
)
def test_a_table_of_rates_that_states_no_units_is_read_as_it_was_meant(levels, index, units):
    rates = xr.DataArray([[0.3], [0.1]], {"level": levels, "technology": ["gas"]})
    fleet = risk.Fleet(
        units=toys.fleet([(100, 1)]).assign(technology=("unit", ["gas"])),
        outage_rates=rates,
        index=toys.on_hours([index] * 24).assign_attrs(units=units),
    )
    cube = risk.assess(toys.small_system(fleet, [50] * 24))
    assert cube["lole_days"].values.item() == pytest.approx(0.2)


def test_a_derated_unit_is_short_no_more_often_than_it_is_out():
    """It gives 99 to 100 MW, or nothing one day in ten. Demand is a step below its capacity."""
    temperature = np.linspace(0, 10, 120)
    fleet = risk.Fleet(
        units=toys.fleet([(100, 0.9)]).assign(technology=("unit", ["gas"])),
        derating=xr.DataArray([[1], [0.99]], {"level": [0, 10], "technology": ["gas"]}),
        index=toys.on_hours(temperature),
    )
    demand = 100 - temperature / 10 - 0.2
    cube = risk.assess(toys.small_system(fleet, demand))
    assert cube["lole_hours"].values.item() == pytest.approx(12)


def test_a_short_store_that_fills_slowly_still_waits_for_a_longer_one():
    storage = {
        "short": risk.Store(power_mw=100, energy_mwh=200, charge_mw=0),
        "long": risk.Store(power_mw=50, energy_mwh=500),
    }
    engine = risk.Simulation(samples=2)
    system = toys.small_system(
        [(100, 1)], [150, 150, 250, 250], {"storage": storage}, engine=engine
    )
    assert risk.assess(system)["eeu_mwh"].values.item() == 0


def test_an_hourly_scenario_can_be_simulated_apart_from_a_daily_one():
    daily = xr.DataArray([0.5], {"date": pd.date_range("2001", periods=1)})
    scenarios = {"hourly": risk.Scenario(), "daily": risk.Scenario(renewables_mw={"wind": 10})}
    system = toys.small_system(
        [(100, 1)], [120, 130], scenarios=scenarios, capacity_factors={"wind": daily}
    )
    hourly = system.sel(scenario="hourly").with_engine(risk.Simulation(samples=2))
    assert risk.assess(hourly)["eeu_mwh"].values.item() == pytest.approx(50)


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("offshore_solar", "solar"),
        ("wind_chill", "wind_chill"),
        ("offshore_wave", "offshore_wave"),
        ("wind_direction", "wind_direction"),
        ("offshore", "wind"),
        ("wind_load_factor", "wind"),
        ("Wind_Speed", "wind"),
    ],
)
def test_a_name_means_wind_only_if_it_names_nothing_else(name, kind):
    assert kind_by_name(name) == kind


def test_scaling_the_wind_leaves_what_only_sounds_like_it():
    days = {"time": pd.date_range("2020", periods=2)}
    names = ("wind_speed", "wind_chill", "offshore_solar")
    series = xr.Dataset({name: ("time", [1.0, 1.0]) for name in names}, days)
    with warnings.catch_warnings(action="error", category=ClimriskWarning):
        changed = weather.change_weather(series, wind_speed_scale=0.5)
    assert changed.isel(time=0).to_dataarray().values.tolist() == [0.5, 1, 1]


def test_each_member_has_the_memory_of_its_own_residuals(record):
    """Lasting errors empty a store, and fleeting ones let it refill."""
    days = CALENDAR.days([2001])
    errors = {"fleeting": 60 * (-1.0) ** days.dsn, "lasting": 85 * np.cos(np.pi * days.dsn / 20)}
    store = {"lake": risk.Store(power_mw=200, energy_mwh=2500)}

    def hours(members):
        peaks = 960 + xr.concat([errors[x] for x in members], pd.Index(members, name="member"))
        model = models.fit_least_squares(
            days.assign(demand=peaks), "1", response="demand", dim="date"
        )
        system = risk.build_system(
            toys.fleet([(1000, 1)]),
            xr.full_like(toys.on_time(record["demand"]), 960),
            calendar=CALENDAR,
            seasons=[2001],
            scenarios={"base": risk.Scenario(storage=store)},
            model=model,
            residuals=["stochastic"],
            engine=risk.Simulation(samples=200),
        )
        return risk.assess(system)["lole_hours"].squeeze().to_series()

    both = hours(["fleeting", "lasting"])
    assert hours(["lasting", "fleeting"]).to_dict() == both.to_dict()
    assert both["lasting"] > 3 * both["fleeting"]


@given(st.lists(st.integers(1, 4), min_size=2, max_size=4), st.integers(0, 1000))
def test_residuals_keep_their_correlations_and_ignore_later_areas(counts, seed):
    random, dates = np.random.default_rng(seed), pd.date_range("2020", periods=60)
    common = random.standard_normal((len(dates), 1))
    fits = [pd.DataFrame(common + random.standard_normal((60, count)), dates) for count in counts]
    whole = residual_process(fits, range(len(fits)))
    expected = pd.concat(fits, axis=1).corr().to_numpy()
    np.testing.assert_allclose(whole.initial @ whole.initial.T, expected, atol=1e-9)
    *earlier, _ = fits
    fewer = residual_process(earlier, range(len(earlier)))
    size = len(fewer.memory)
    np.testing.assert_allclose(whole.fresh[:size], np.pad(fewer.fresh, ((0, 0), (0, counts[-1]))))


def test_the_exact_engine_says_that_it_leaves_a_battery_out():
    scenarios = {"base": risk.Scenario(storage=BATTERY)}
    simulated = risk.ieee_rts(scenarios=scenarios, engine=risk.Simulation(samples=10))
    with pytest.warns(ClimriskWarning, match="WITHOUT storage"):
        exact = simulated.with_engine(risk.Exact())
    with pytest.warns(ClimriskWarning, match="values it at 0 MW"):
        risk.capacity_value(exact, exact.without(stores=["battery"]))


def test_without_its_demand_response_a_system_is_exact_again():
    contracts = {"dr": risk.DemandResponse(power_mw=100, energy_mwh_per_day=200)}
    system = risk.ieee_rts(scenarios={"base": risk.Scenario(demand_response=contracts)})
    cube = risk.assess(system.without(stores=["dr"]).with_engine(risk.Exact()))
    assert cube["lole_hours"].values.item() == pytest.approx(9.394175, abs=1e-6)


def test_the_upper_bound_is_the_least_of_those_at_no_more_capacity():
    """Plain bootstrap-t, by a loop, at each multiple of 4 MW: the grid of this system."""
    peaks = np.array([990, 940, 935, 930, 900, 890, 880])
    seasons = range(2001, 2008)
    times = pd.DatetimeIndex([f"{year}-01-01" for year in seasons]).repeat(24)
    times += pd.to_timedelta(np.tile(np.arange(24), 7), "h")
    demand = np.subtract.outer(peaks, 3.7 * np.arange(24))
    firm = np.arange(-128, 48, 4)
    system = risk.build_system(
        toys.fleet([(860, 1)]),
        toys.on_time(pd.Series(demand.ravel(), times)).resample(time="h").asfreq(),
        calendar=Calendar(season=Season(start="01-01", end="01-01")),
        seasons=seasons,
        scenarios={str(mw): risk.Scenario(firm_mw=mw) for mw in firm[firm >= 0]},
    )
    drawn = risk.bootstrap_risk(system, {}, seasons=True, replicates=200)
    summary = risk.summarise(risk.assess(system).merge(drawn)).query("metric == 'eeu_mwh'")

    unserved = (demand - 860).clip(min=0).sum(axis=1)
    resampled = drawn["eeu_mwh_bootstrap"].sel(scenario="0").squeeze().transpose("replicate", ...)
    draws = abs(resampled.values[..., np.newaxis] - unserved).argmin(axis=-1)

    def bootstrap_t(mw):
        eeu = (demand - 860 - mw).clip(min=0).sum(axis=1)
        with np.errstate(divide="ignore"):
            t = (eeu[draws].mean(axis=1) - eeu.mean()) / eeu[draws].std(axis=1, ddof=1)
        return np.quantile(eeu.mean() - eeu.std(ddof=1) * t.clip(-1e9, 1e9), 0.95)

    plain = np.array([bootstrap_t(mw) for mw in firm])
    assert (np.diff(plain[firm >= 0]) > 0).any()
    np.testing.assert_allclose(summary["high"], np.minimum.accumulate(plain)[firm >= 0], rtol=1e-6)
    # The bound of the whole record says nothing of a part of it.
    worst = risk.summarise(risk.assess(system).merge(drawn).sel(season=[2001, 2002, 2003]))
    assert (worst["low"] <= worst["high"]).all()
