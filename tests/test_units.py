import pytest

from climrisk import ClimriskError
from climrisk.units import convert


@pytest.mark.parametrize(
    ("value", "units", "to", "expected"),
    [
        (283.15, "K", "degC", 10),
        (50, "°F", "degC", 10),
        (10, "degrees_Celsius", "degC", 10),
        (3, "m s**-1", "m s-1", 3),
        (36, "km/h", "m s-1", 10),
        (1.5, "GW", "MW", 1500),
        (40, "%", "1", 0.4),
    ],
)
def test_conversions(value, units, to, expected):
    assert convert(value, units, to) == pytest.approx(expected)


def test_anomalies_and_degree_days_gain_no_offset():
    assert convert(2.0, "K", "degC", difference=True) == 2.0
    assert convert(9.0, "degF", "degC", difference=True) == pytest.approx(5.0)
    assert convert(300.0, "K days", "degC d") == 300.0


def test_energy_is_not_power():
    with pytest.raises(ClimriskError, match="MWh"):
        convert(1.0, "MWh", "MW")
