import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy import nan
from numpy.testing import assert_allclose

from climrisk.errors import ClimriskError
from climrisk.weather.daylight import daylight_hours, sunshine_hours
from tests.weather.series import days, series

SOLSTICES = pd.to_datetime(["2020-06-21", "2020-12-21"])


def test_london_has_the_almanacs_longest_and_shortest_day():
    assert_allclose(daylight_hours(SOLSTICES, 51.507), [16 + 38 / 60, 7 + 50 / 60], atol=1 / 60)


def test_the_geometric_day_is_twelve_hours_at_the_equinox():
    equinox = pd.to_datetime(["2023-03-20", "2023-09-23"])
    assert_allclose(daylight_hours(equinox, 52, sun_altitude=0), 12, atol=0.03)


def test_polar_day_and_night_in_both_hemispheres():
    latitude = xr.DataArray([78, 90, -78], dims="region")
    hours = daylight_hours(SOLSTICES, latitude).transpose("region", "date")
    assert_allclose(hours, [[24, 0], [24, 0], [0, 24]])


def test_a_latitude_off_the_globe_is_refused():
    with pytest.raises(ClimriskError, match="latitude"):
        daylight_hours(SOLSTICES, 123)


def test_sunshine_inverts_the_example_of_fao_56():
    # Rio de Janeiro in mid-May: 7.1 hours of sunshine a day give 14.5 MJ m-2.
    watts = 14.5e6 / 86_400
    daily = sunshine_hours(series(np.full(24, watts), "2021-05-15", units="W m-2"), -22.9)
    monthly = sunshine_hours(series([watts] * 2, "2021-05-01", "MS", units="W m-2"), -22.9)
    assert_allclose(daily, [7.1], atol=0.1)
    assert_allclose(monthly[0], 220, rtol=0.03)
    assert "estimated" in daily.attrs["long_name"]


def test_sunshine_stays_between_nothing_and_the_whole_day():
    radiation = days([0, 900, nan], "2020-06-21", units="W m-2")
    assert_allclose(sunshine_hours(radiation, 0), [0, 12, nan])
    assert_allclose(sunshine_hours(radiation, -85), [0, 0, nan])
