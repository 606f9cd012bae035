import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_allclose

from climrisk.errors import ClimriskError
from climrisk.weather.humidity import enthalpy_latent_days, relative_humidity
from tests.weather.series import series

# Saturation vapour pressures from steam tables: 1228 Pa at 10, 2339 at 20 and 4247 at 30 degC.


def test_relative_humidity_from_dew_point():
    humidity = relative_humidity(series([20, 20, 20, 20]), dew_point=series([10, 20, 20.3, nan]))
    assert_allclose(humidity, [100 * 1228 / 2339, 100, 100, nan], rtol=2e-3)


def test_relative_humidity_from_specific_humidity_heeds_pressure_and_units():
    grams = series([1000 * 0.622 * 1228 / (85_000 - 0.378 * 1228)], units="g/kg")
    humidity = relative_humidity(
        series([293.15], units="K"), specific_humidity=grams, pressure=series([850], units="hPa")
    )
    assert_allclose(humidity, [100 * 1228 / 2339], rtol=3e-3)


def test_relative_humidity_needs_some_moisture():
    with pytest.raises(ClimriskError, match="'dew_point' or 'specific_humidity'"):
        relative_humidity(series([20]))


@pytest.mark.parametrize(
    ("reference", "excess"),
    # At 30 degC and 70%, W = 0.01880 and Q = 78.25 kJ/kg.
    [("cooled", 78.25 - 73.67), ("dried", 78.25 - 59.84), ("cooled_and_dried", 78.25 - 55.32)],
)
def test_enthalpy_latent_days_count_the_hot_hours_alone(reference, excess):
    temperature = series([30] * 6 + [25] * 42 + [25] * 24)
    humidity = series([70] * 6 + [100] * 42 + [nan] + [50] * 23, units="%")
    latent = enthalpy_latent_days(temperature, humidity, reference=reference)
    assert_allclose(latent, [excess * 6 / 24, 0, nan], rtol=0.01)


def test_hot_dry_air_needs_no_drying():
    latent = enthalpy_latent_days(
        series(np.full(24, 35)), series(np.full(24, 10), units="%"), reference="dried"
    )
    assert_allclose(latent, [0])
