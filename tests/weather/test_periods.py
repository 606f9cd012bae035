import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy import nan
from numpy.testing import assert_allclose

from climrisk.calendar import Calendar
from climrisk.errors import ClimriskError
from climrisk.weather.periods import daily_statistic, monthly_statistic, window_mean
from tests.weather.series import days, series

LONDON = Calendar(timezone="Europe/London")


def test_a_window_holds_both_its_ends_on_the_local_clock():
    utc_hour = series(np.arange(72) % 24, "2020-03-28")
    mean = window_mean(utc_hour, first_hour=11, last_hour=18, calendar=LONDON)
    assert_allclose(mean, [14.5, 13.5, 13.5, nan])


def test_a_night_belongs_to_the_day_on_which_it_ends():
    mean = window_mean(series(np.arange(48)), first_hour=22, last_hour=1)
    assert_allclose(mean, [nan, 23.5])


def test_an_hour_that_the_clock_skips_has_no_mean():
    mean = window_mean(
        series(np.ones(47), "2020-03-28"), first_hour=1, last_hour=1, calendar=LONDON
    )
    assert_allclose(mean, [1, nan])


@given(
    zone=st.sampled_from(["Europe/London", "Australia/Melbourne", "America/New_York", "UTC"]),
    start=st.sampled_from(["2020-03-01", "2020-10-01"]),
    statistic=st.sampled_from(["mean", "sum", "min", "max"]),
    chunk=st.integers(50, 900),
)
def test_local_days_agree_with_pandas(zone, start, statistic, chunk):
    hourly = series(np.random.default_rng(0).normal(size=900), start)
    local = hourly.to_series().tz_localize("UTC").tz_convert(zone)
    daily = daily_statistic(hourly.chunk(time=chunk), statistic, calendar=Calendar(timezone=zone))
    assert_allclose(daily[1:-1], local.resample("D").agg(statistic).iloc[1:-1])


def test_a_day_with_a_gap_is_nan_whether_blank_or_skipped():
    hourly = series([1] * 30 + [nan] + [1] * 41)
    for each in (hourly, hourly.dropna("time"), hourly.dropna("time")[::-1]):
        assert_allclose(daily_statistic(each, "sum"), [24, nan, 24])


def test_longer_steps_give_a_mean_but_no_extremes_or_sum():
    six_hourly = series([1, 2, 3, 6, 5], freq="6h")
    assert_allclose(daily_statistic(six_hourly), [3, nan])
    for statistic in ("max", "sum"):
        with pytest.raises(ClimriskError, match="6-hourly"):
            daily_statistic(six_hourly, statistic)


def test_only_whole_months_have_a_value():
    rain = days(np.ones(100), "2020-01-15", units="mm").drop_sel(time=["2020-03-10"])
    monthly = monthly_statistic(rain, "sum")
    assert_allclose(monthly, [nan, 29, nan, nan])
    assert monthly.month[1] == pd.Timestamp("2020-02-01")
    assert monthly.attrs["units"] == "mm"


def test_every_other_day_makes_no_month():
    assert monthly_statistic(series(np.ones(40), freq="2D")).isnull().all()


def test_a_local_month_is_an_hour_short_in_spring():
    monthly = monthly_statistic(series(np.ones(800), "2020-03-01"), "sum", calendar=LONDON)
    assert_allclose(monthly, [743, nan])


def test_monthly_values_pass_through_but_have_no_extremes():
    monthly = series([4, 5], freq="MS")
    assert_allclose(monthly_statistic(monthly).sel(month="2020-02-01"), 5)
    with pytest.raises(ClimriskError, match="is monthly"):
        monthly_statistic(monthly, "max")
