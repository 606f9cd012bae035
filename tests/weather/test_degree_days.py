import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_allclose

from climrisk.errors import ClimriskError
from climrisk.weather.degree_days import cooling_degree_days, heating_degree_days
from tests.weather.series import days, series

DAY = [10] * 18 + [20] * 6


@pytest.mark.parametrize(
    ("method", "expected"), [("min_max", 0.5), ("mean", 3), ("met_office", 1.625)]
)
def test_the_methods_differ_on_a_day_that_straddles_the_base(method, expected):
    hourly = series([*DAY, nan, *DAY[1:]])
    assert_allclose(heating_degree_days(hourly, method=method), [expected, nan])
    assert_allclose(cooling_degree_days(-hourly, base=-15.5, method=method), [expected, nan])


def test_the_four_cases_of_the_met_office_formula():
    extremes = {"minimum": days([2, 10, 13.5, 16, nan]), "maximum": days([8, 20, 22, 24, 9])}
    heating = heating_degree_days(**extremes, method="met_office")
    cooling = cooling_degree_days(**extremes, method="met_office", base=15.5)
    assert_allclose(heating, [10.5, 1.625, 0.5, 0, nan])
    assert_allclose(cooling, [0, 1.125, 2.75, 4.5, nan])


def test_one_value_a_day_is_its_mean_and_is_labelled():
    cooling = cooling_degree_days(days([19, 23]))
    assert_allclose(cooling, [0, 3])
    assert "one value" in cooling.attrs["long_name"]


def test_kelvin_is_converted_and_the_total_has_no_offset():
    heating = heating_degree_days(series(np.full(24, 283.15), units="K"))
    assert_allclose(heating, [5.5])
    assert heating.attrs["units"] == "degC d"


@pytest.mark.parametrize(
    ("temperature", "method", "cause"),
    [
        (days([1, 2]), "met_office", "one value a day"),
        (days([1, 2]), "metoffice", "Did you mean 'met_office'"),
        (series([1, 2], freq="MS"), "mean", "monthly"),
        (None, "min_max", "a minimum and a maximum"),
    ],
)
def test_what_cannot_give_degree_days_is_refused(temperature, method, cause):
    with pytest.raises(ClimriskError, match=cause):
        heating_degree_days(temperature, method=method)
