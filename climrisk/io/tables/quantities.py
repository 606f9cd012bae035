"""Convert a column to the unit used inside, and check that its values can be true."""

from dataclasses import dataclass

import numpy as np

from climrisk.errors import ClimriskError, warn
from climrisk.io.tables.headers import HOURS_IN, is_unit, power_units, split_unit
from climrisk.io.tables.numbers import read_numbers
from climrisk.io.tables.table import Column, Table
from climrisk.units import convert, is_convertible

_NEGATIVE_SENTINELS = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999, -32768)
_POSITIVE_SENTINELS = (99, 99.9, 99.99, 999, 999.9, 9999, 9999.9, 99999, 999999, 32767)
_FILL_VALUES_FROM = 1e15
_EVIDENT = {"degC": ("K", 220, 330), "Pa": ("hPa", 500, 1100)}


@dataclass(frozen=True)
class Quantity:
    """A unit, and the range outside which a value in that unit is a mistake."""

    unit: str
    low: float
    high: float


@dataclass(frozen=True)
class Values:
    numbers: np.ndarray
    unit: str | None


def read_quantity(table: Table, column: Column, name: str, quantity: Quantity) -> Values:
    """A column in the quantity's unit; energy, given in place of power, comes in MWh."""
    numbers, in_cells = read_numbers(table, column, table.options.codes.get(name))
    unit = _stated_unit(table, column, name, numbers, in_cells, quantity.unit)
    if unit is None and (unit := _evident_unit(numbers, quantity.unit)):
        warn(f"{table.path}: '{column.header}' has no unit. Its values can only be in {unit}.")
    is_energy = quantity.unit == "MW" and is_convertible(unit or "", "MWh")
    target = "MWh" if is_energy else quantity.unit
    values = _converted(numbers, unit, target, f"{table.path}: '{column.header}'")
    slack = 1e-6 * max(1, abs(quantity.low))
    outside = (values < quantity.low - slack) | (values > quantity.high + slack) & (not is_energy)
    sentinel = outside & _is_sentinel(numbers, _NEGATIVE_SENTINELS + _POSITIVE_SENTINELS)
    shown = "" if target in ("1", "") else f" {target}"
    example = {"1": '"%"', "degC": "degF", "MW": "kW"}.get(target)
    advice = f", or give its unit, as in units: {{{name}: {example}}}" if example else ""
    table.refuse(
        outside & ~sentinel,
        column,
        f"is outside {quantity.low:,.10g} to {quantity.high:,.10g}{shown}. Correct it{advice}.",
    )
    if not is_energy:
        values = np.clip(values, quantity.low, quantity.high)
    values = as_missing(table, column, values, sentinel, "mark a missing value")
    return Values(_filled(table, name, values), target)


def read_other(table: Table, column: Column, name: str) -> Values:
    """A column of no known kind, as it stands, except that percentages become fractions."""
    numbers, in_cells = read_numbers(table, column, table.options.codes.get(name))
    sentinel = far_sentinels(numbers, _NEGATIVE_SENTINELS[1:])
    numbers = as_missing(table, column, numbers, sentinel, "mark a missing value")
    unit = _stated_unit(table, column, name, numbers, in_cells, None)
    if unit and is_convertible(unit, "1"):
        numbers, unit = convert(numbers, unit, "1"), "1"
    return Values(_filled(table, name, numbers), unit)


def far_sentinels(numbers: np.ndarray, sentinels: tuple[float, ...]) -> np.ndarray:
    """Values like -999 that lie far from all others. A flow that ranges that far keeps them."""
    suspect = _is_sentinel(numbers, sentinels)
    side = np.sign(sentinels[0])
    reach = np.nanmax(side * numbers[~suspect], initial=0)
    return suspect & (np.abs(numbers) > 2 * reach)


def as_missing(
    table: Table, column: Column, values: np.ndarray, wrong: np.ndarray, reason: str
) -> np.ndarray:
    rows = np.flatnonzero(wrong)
    if len(rows):
        warn(
            f"{table.place(rows[0])}: '{column.text[rows[0]]}' under '{column.header}' is read as "
            f"missing ({len(rows):,} in all): such values {reason}."
        )
    return np.where(wrong, np.nan, values)


def _is_sentinel(numbers: np.ndarray, sentinels: tuple[float, ...]) -> np.ndarray:
    return np.isin(numbers.round(3), sentinels) | (np.abs(numbers) >= _FILL_VALUES_FROM)


def _filled(table: Table, name: str, values: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(values), table.options.fill.get(name, np.nan), values)


def _evident_unit(numbers: np.ndarray, target: str) -> str | None:
    unit, low, high = _EVIDENT.get(target, (None, 0, 0))
    real = numbers[~np.isnan(numbers) & ~_is_sentinel(numbers, _NEGATIVE_SENTINELS)]
    return unit if len(real) and np.all((real > low) & (real < high)) else None


def _stated_unit(
    table: Table,
    column: Column,
    name: str,
    numbers: np.ndarray,
    in_cells: str | None,
    target: str | None,
) -> str | None:
    """The unit in the options, the cells, the header, the row of units or the title."""
    in_header = split_unit(column.header, target)[1]
    written = in_cells or in_header or (column.unit if is_unit(column.unit) else None)
    if name in table.options.units:
        given = str(table.options.units[name])
        if written and target and _differ(given, written, target):
            warn(f"{table.path}: '{column.header}' is read in {given}, though it says {written}.")
        return given
    if written == "%" and not in_cells and 0 < np.nanmax(numbers, initial=0) <= 1:
        raise ClimriskError(
            f"{table.path}: '{column.header}' is headed as a percentage, but no value is above 1. "
            f'Set units: {{{name}: "1"}} if they are fractions, or {{{name}: "%"}} if not.'
        )
    if written or target != "MW":
        return written
    mentioned = power_units(f"{column.header} {column.unit}") or power_units(table.title)
    if len(mentioned) > 1:
        raise ClimriskError(
            f"{table.path}: '{column.header}' could be in {' or '.join(sorted(mentioned))}. "
            f"Give its unit, as in units: {{{name}: MW}}."
        )
    if mentioned - {"MW"}:
        warn(f"{table.path}: '{column.header}' is read in {min(mentioned)}, as its heading says.")
    return min(mentioned, default=None)


def _differ(one: str, other: str, target: str) -> bool:
    if target in ("%", "h") or not (is_convertible(one, target) and is_convertible(other, target)):
        return False
    return convert(1.0, one, target) != convert(1.0, other, target)


def _converted(numbers: np.ndarray, unit: str | None, target: str, place: str) -> np.ndarray:
    if unit is None or not target:
        return numbers
    if target == "%" and is_convertible(unit, "1"):
        return numbers * (100 * convert(1.0, unit, "1"))
    if target == "h" and unit.casefold() in HOURS_IN:
        return numbers * HOURS_IN[unit.casefold()]
    if target not in ("%", "h") and is_convertible(unit, target):
        return convert(numbers, unit, target)
    raise ClimriskError(
        f"{place} is in {unit}, which cannot be converted to {target}. Check that it is the "
        "right column, or correct 'units'."
    )
