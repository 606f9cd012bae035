"""Unit spellings and conversions. Data is converted once, where it enters."""

import re
from typing import Any, TypeVar

from climrisk.errors import ClimriskError

Values = TypeVar("Values")

_ZERO_CELSIUS = 273.15

# For each unit used inside: the spellings met outside, and what one of each is worth in it.
_FACTORS: dict[str, dict[str, float]] = {
    "degC": {
        "degc c celsius degreec degreesc degreecelsius degreescelsius": 1,
        "k kelvin degk degreek degreesk degreeskelvin": 1,
        "degf f fahrenheit degreef degreesf degreefahrenheit degreesfahrenheit": 5 / 9,
    },
    "degC d": {
        "degcd degcday degcdays kd kday kdays degreedays": 1,
        "degfd degfday degfdays": 5 / 9,
    },
    "m s-1": {
        "ms-1 m/s mps msec-1 meterspersecond metrespersecond": 1,
        "km/h kmh-1 kph kmh": 1 / 3.6,
        "kn kt kts knot knots": 1852 / 3600,
        "mph": 0.44704,
    },
    "MW": {"w": 1e-6, "kw": 1e-3, "mw mwelec mwe": 1, "gw": 1e3},
    "MWh": {"kwh": 1e-3, "mwh": 1, "gwh": 1e3, "twh": 1e6},
    "Pa": {"pa": 1, "hpa mb mbar millibar millibars": 100, "kpa": 1e3},
    "m": {"m meter meters metre metres": 1, "km": 1e3, "cm": 1e-2, "mm": 1e-3},
    "mm": {"m meter meters metre metres": 1e3, "cm": 10, "mm kgm-2": 1},
    "W m-2": {"wm-2 w/m2": 1},
    "1": {"1 (0-1) fraction pu kgkg-1 kg/kg": 1, "% percent": 1e-2, "gkg-1 g/kg": 1e-3},
}
_BY_SPELLING = {
    target: {spelling: factor for names, factor in group.items() for spelling in names.split()}
    for target, group in _FACTORS.items()
}


def is_convertible(units: str, to: str) -> bool:
    return _plain(units) in _BY_SPELLING[to]


def convert(values: Values, units: str, to: str, *, difference: bool = False) -> Values:
    """Convert numbers or arrays to one of the units used inside, such as "degC" or "MW".

    A `difference` (an anomaly or a change) of temperature is scaled but not moved:
    2 K of warming is 2 degC. So is a total of degree days, whose unit is "degC d".
    """
    spelling = _plain(units)
    converted: Any = values
    if not is_convertible(units, to):
        raise ClimriskError(f"Values in '{units}' cannot be converted to {to}. Check the units.")
    factor = _BY_SPELLING[to][spelling]
    if to == "degC" and not difference:
        zero = _ZERO_CELSIUS if "k" in spelling else 32 if "f" in spelling else 0
        converted = converted - zero if zero else converted
    return converted * factor if factor != 1 else converted


def reconvert(values: Values, units: str, to: str, *, difference: bool = False) -> Values:
    """Convert between any two known units of one kind. Others are left as they are."""
    inside = [x for x in _FACTORS if is_convertible(units, x) and is_convertible(to, x)]
    if not inside:
        return values
    zero, one = (convert(float(x), to, inside[0], difference=difference) for x in (0, 1))
    converted: Any = convert(values, units, inside[0], difference=difference)
    return converted if (zero, one) == (0, 1) else (converted - zero) / (one - zero)


def _plain(units: str) -> str:
    folded = units.casefold().replace("°", "deg").replace("º", "deg").replace("²", "2")
    return re.sub(r"[\s_*^.]", "", folded)
