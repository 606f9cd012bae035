import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy import nan
from numpy.testing import assert_allclose

from climrisk.errors import ClimriskError
from climrisk.weather.temperature import (
    daily_difference,
    effective_temperature,
    effective_temperature_settled,
    lag_weighted_mean,
    moving_average,
    trailing_mean,
)
from tests.weather.series import days, series


def plain_te(temperature, hours, weight):
    to = temperature.to_series().rolling(hours).mean().to_numpy()
    te = to.copy()
    for row in range(24, len(te)):
        if not np.isnan(te[row - 24]):
            te[row] = weight * to[row] + (1 - weight) * te[row - 24]
    return te


def test_to_is_the_mean_of_this_hour_and_the_three_before():
    assert_allclose(trailing_mean(series([1, 2, 3, 6, 9])), [nan, nan, nan, 3, 5])


def test_one_value_a_day_is_its_own_to():
    assert_allclose(effective_temperature(days([8, 4, 2], "2020-01-01 18:00")), [8, 6, 4])


def test_te_starts_afresh_after_a_gap_whether_blank_or_skipped():
    blank = days([8, 4, nan, 2, 6])
    assert_allclose(effective_temperature(blank), [8, 6, nan, 2, 4])
    assert_allclose(effective_temperature(blank.dropna("time")), [8, 6, 2, 4])


def test_a_fixed_local_hour_runs_on_across_a_clock_change():
    local = pd.date_range("2020-03-28 18:00", periods=3, freq="D", tz="Europe/London")
    readings = days([8, 4, 2]).assign_coords(time=local.tz_convert(None))
    assert_allclose(effective_temperature(readings), [8, 6, 4])


def test_te_follows_a_360_day_calendar():
    stamps = xr.date_range("2020-02-29", periods=3, calendar="360_day", use_cftime=True)
    assert_allclose(effective_temperature(days([8, 4, 2]).assign_coords(time=stamps)), [8, 6, 4])


@given(
    seed=st.integers(0, 99),
    chunk=st.integers(5, 200),
    hours=st.integers(1, 6),
    weight=st.floats(0.01, 1),
)
def test_te_equals_a_plain_loop_whatever_the_chunks_order_and_gaps(seed, chunk, hours, weight):
    random = np.random.default_rng(seed)
    temperature = series(np.where(random.random(600) < 0.02, nan, random.normal(5, 5, 600)))
    expected = temperature.copy(data=plain_te(temperature, hours, weight))
    present = temperature.dropna("time")
    shuffled = present.isel(time=random.permutation(present.size))
    for each in (temperature, temperature.chunk(time=chunk), shuffled):
        te = effective_temperature(each, window_hours=hours, weight=weight)
        assert_allclose(te, expected.sel(time=each.time), atol=1e-10)


@pytest.mark.parametrize(("weight", "unsettled"), [(0.5, 7), (0.8, 3), (1, 0)])
def test_days_are_flagged_until_the_start_weighs_one_percent(weight, unsettled):
    te = effective_temperature(days([5] * 10 + [nan] + [5] * 10), weight=weight)
    run = [False] * unsettled + [True] * (10 - unsettled)
    assert effective_temperature_settled(te, weight=weight).values.tolist() == [*run, False, *run]


def test_each_region_has_its_own_gaps_and_nothing_computes(no_compute):
    regions = xr.concat([days([8, 4, 2]), days([8, nan, 2])], "region").transpose("time", ...)
    with no_compute():
        te = effective_temperature(regions.chunk(1))
        effective_temperature_settled(te)
    assert te.dims == ("time", "region")
    assert_allclose(te, [[8, 8], [6, nan], [4, 2]])


def test_tw_weights_today_most():
    to = days([10, 0, 20, 10, nan, 4])
    assert_allclose(lag_weighted_mean(to), [nan, nan, 12, 11, nan, nan])
    assert_allclose(lag_weighted_mean(to, weights=[3, 1]), [nan, 2.5, 15, 12.5, nan, nan])


def test_tw_can_do_without_earlier_days():
    tw = lag_weighted_mean(days([10, 2, nan, 9]), skip_missing=True)
    assert_allclose(tw, [10, (1 + 3) / 0.8, nan, (4.5 + 0.4) / 0.7])


def test_moving_averages():
    to = days([3, 6, 12, 0])
    assert_allclose(moving_average(to), [nan, nan, 7, 6])
    assert_allclose(moving_average(to, centred=True), [nan, 7, 6, nan])
    assert_allclose(moving_average(to, days=2, lag_days=1), [nan, nan, 4.5, 9])


def test_a_difference_goes_by_date_and_is_off_the_scale():
    change = daily_difference(days([3, 5, nan, 9, 8]).dropna("time"))
    assert_allclose(change, [nan, 2, nan, -1])
    assert change.attrs["units_metadata"] == "temperature: difference"


@pytest.mark.parametrize(
    ("temperature", "cause"),
    [
        (series([1, 2, 3], freq="3h"), "3-hourly"),
        (series([1, 2, 3], freq="MS"), "monthly"),
        (series([1, 2]).isel(time=[0, 0, 1]), "occurs twice"),
        (xr.DataArray([1.0], dims="time"), "no time stamps"),
    ],
)
def test_stamps_that_give_no_te_are_refused(temperature, cause):
    with pytest.raises(ClimriskError, match=cause):
        effective_temperature(temperature)


@pytest.mark.parametrize(
    ("function", "options", "cause"),
    [
        (effective_temperature, {"weight": 0}, "above 0"),
        (effective_temperature, {"window_hours": 0}, "at least 1 hour"),
        (lag_weighted_mean, {"weights": []}, "make no mean"),
        (moving_average, {"days": 4, "centred": True}, "no centre"),
        (daily_difference, {"days": 0}, "at least 1 day"),
    ],
)
def test_bad_options_are_refused(function, options, cause):
    with pytest.raises(ClimriskError, match=cause):
        function(days([1, 2]), **options)


@pytest.mark.realdata
def test_te_equals_the_published_one_once_settled(real_data):
    table = pd.read_csv(real_data / "gb/daily_peaks_1991_2015.csv", parse_dates=["demand_date"])
    te = effective_temperature(xr.DataArray(table["TO"].values, {"time": table.demand_date.values}))
    settled = effective_temperature_settled(te).values
    assert settled.mean() > 0.9
    assert_allclose(te[settled], table["TE"][settled], atol=0.05)
