"""Find the columns that give each row's time, and put them together."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from climrisk.errors import ClimriskError
from climrisk.io.tables.cells import MONTHS, Kind, map_distinct, unaccented
from climrisk.io.tables.dates import (
    DAY,
    HOUR,
    Day,
    Stamps,
    from_parts,
    quarter,
    read_clocks,
    read_dates,
    whole_days,
)
from climrisk.io.tables.headers import key
from climrisk.io.tables.numbers import read_numbers
from climrisk.io.tables.options import as_list
from climrisk.io.tables.table import Column, Table

_PARTS = {
    "year": r"year|yyyy|yr|yy|jahr|annee|ano",
    "quarter": r"quarter|qtr",
    "month": r"month|mm|mo|mon|monat|mois|mes",
    "day": r"day|dd|dy|tag|jour|dia",
    "hour": r"(hour|hr)(ending|beginning|end|start|ofday)?|hh|he|stunde|heure|hora|time|hhmm"
    r"|(settlement|trading)?period|sp|halfhour|interval",
    "minute": r"minute|min|mi",
}
_DATE_HEADER = re.compile(
    r"(utc|local|valid|start|settlement|mess|unix)?"
    r"(time|date|datetime|timestamp|datum|epoch|yyyymm(dd)?(hh)?)(utc|local|start)?"
)
_END = re.compile(r"\bend(ing)?\b|^he$|(hour|period|interval|time)end|end(time|date)")


def time_columns(table: Table) -> list[Column]:
    """Those that `columns` names; or a date, with its hour; or year, month and so on."""
    if "time" in table.options.columns:
        return [table.require(header) for header in as_list(table.options.columns["time"])]
    parts = {role: found for role in _PARTS if (found := _part(table, role))}
    dated = [column for column in table.columns if _holds_dates(table, column)]
    if not dated:
        roles = ["year", "month", "day", "hour", "minute"]
        if "month" not in parts:
            roles = ["year", "quarter"]
        present = next((i for i, role in enumerate(roles) if role not in parts), len(roles))
        if not present:
            raise table.unrecognised("time")
        return [parts[role] for role in roles[:present]]
    date = dated[0] if len(dated) == 1 else max(dated, key=_merit)
    if any(re.search(r"[1-9]\d?:\d\d|:[1-9]", cell) for cell in date.text[:200]):
        return [date]
    clocks = [column for column in table.columns if column.kind is Kind.CLOCK]
    if clocks:
        return [date, min(clocks, key=marks_end)]
    if "hour" in parts and parts["hour"] is not date and _is_needed(parts["hour"], date):
        return [date, *(parts[role] for role in ("hour", "minute") if role in parts)]
    return [date]


def read_stamps(table: Table, columns: list[Column], order: str | None) -> Stamps:
    first = columns[0]
    if table.options.date_format and len(columns) > 1 and "%H" in table.options.date_format:
        joined = [" ".join(cells) for cells in zip(*(each.text for each in columns), strict=True)]
        return read_dates(table, replace(first, raw=np.array(joined, dtype=object)), order)
    if all(_role(column) for column in columns):
        columns = sorted(columns, key=lambda column: list(_PARTS).index(_role(column)))
    elif first.kind is Kind.CLOCK:
        columns = [*columns[1:], first]
    is_year = columns[0].test(lambda cell: re.fullmatch(r"\d{4}(\.0)?", cell)).mean() > 0.5
    if len(columns) > 1 and (is_year or _role(columns[0]) == "year"):
        stamps, clock = _from_calendar_columns(table, columns[:3]), columns[3:]
    else:
        stamps, clock = read_dates(table, columns[0], order), columns[1:]
    if len(clock) > 2:
        raise ClimriskError(f"{table.path}: 'time' names too many columns. Leave out the seconds.")
    if clock:
        _add_clock(table, stamps, clock)
    return stamps


def marks_end(column: Column) -> bool:
    """Whether the header says that a stamp is the end of its interval, as "Hour Ending" does."""
    return _END.search(column.header.casefold().replace("_", " ")) is not None


def is_settlement_period(column: Column) -> bool:
    """The half-hours of Great Britain's market, which count from midnight in London."""
    return key(column.header) == "settlementperiod"


def months_in_rows(table: Table) -> Table:
    """Turn a table with a row for each year and a column for each month into a long one."""
    months = {MONTHS.get(key(column.header)): column for column in table.columns}
    if not set(range(1, 13)) <= set(months):
        return table
    year = _part(table, "year") or table.columns[0]
    values = np.column_stack([months[number].text for number in range(1, 13)]).ravel()
    columns = [
        Column("year", year.text.repeat(12)),
        Column("month", np.tile(np.arange(1.0, 13), len(year.raw))),
        Column("value", values),
    ]
    return replace(table, columns=columns, lines=table.lines.repeat(12))


def _role(column: Column) -> str:
    name = key(re.sub(r"[(\[].*", "", column.header))
    return next((role for role, names in _PARTS.items() if re.fullmatch(names, name)), "")


def _part(table: Table, role: str) -> Column | None:
    return next((each for each in table.columns if _role(each) == role), None)


def _holds_dates(table: Table, column: Column) -> bool:
    if column.kind is Kind.DATE:
        return True
    if key(column.header) in ("date", "period") and re.match(r"\d{4}", column.text[0]):
        return True
    if column.kind is Kind.CLOCK or not _DATE_HEADER.fullmatch(key(column.header)):
        return False
    # Small numbers under "Time" are hours of the day.
    return column.kind is Kind.TEXT or any(
        re.match(r"\d{5}|\d\d[.,]\d{3}", cell) or len(table.columns) == 2
        for cell in column.text[:5]
    )


def _merit(column: Column) -> tuple[float, bool, bool, bool]:
    """The finest of several date columns; then one in UTC, at the start, and plainly named."""
    name = key(column.header)
    fineness = round(len(pd.unique(column.raw)) / len(column.raw), 2)
    is_utc = "utc" in name or "gmt" in name
    return fineness, is_utc, not marks_end(column), _DATE_HEADER.fullmatch(name) is not None


def _is_needed(hour: Column, date: Column) -> bool:
    return is_settlement_period(hour) or len(pd.unique(date.raw)) < len(date.raw)


def _from_calendar_columns(table: Table, columns: list[Column]) -> Stamps:
    is_quarterly = _role(columns[1]) == "quarter" or columns[1].text[0][:1] in ("Q", "q")

    def parse(joined: str) -> Day | tuple[float, float]:
        cells = [cell.removesuffix(".0").rstrip(".") for cell in joined.split("|")]
        cells[1] = str(MONTHS.get(unaccented(cells[1]), cells[1].lstrip("QqMm")))
        day = None
        if all(cell.isdecimal() for cell in cells):
            day = quarter(cells[0], cells[1]) if is_quarterly else from_parts(cells)
        return day or (np.nan, np.nan)

    rows = zip(*(column.text for column in columns), strict=True)
    joined = np.array(["|".join(cells) for cells in rows], dtype=object)
    days = map_distinct(parse, joined, float)
    shown = Column("|".join(column.header for column in columns), joined)
    table.refuse(np.isnan(days[:, 0]), shown, "is not a date. Correct it.")
    return whole_days(days.astype(np.int64))


def _add_clock(table: Table, stamps: Stamps, columns: list[Column]) -> None:
    column = columns[0]
    if column.kind is not Kind.NUMBER:
        table.refuse(column.text == "", column, "is not a clock time. Fill it in.")
        # Drop the end of a range, and the day on which Excel sets a bare time.
        extra = r"^1(899|900)-\d\d-\d\d[ T]|\s*[-–]\s*\d\d?:\d\d$|\s-\s.*"
        cells = map_distinct(lambda cell: re.sub(extra, "", cell), column.text, object)
        is_offset = len(pd.unique(column.text)) > 2 and _share_ending(column.text)
        stamps.clock, stamps.offset = read_clocks(
            table, column, column.text if is_offset else cells
        )
        return
    numbers, _ = read_numbers(table, column)
    table.refuse(~(numbers >= 0), column, "is not an hour or a period of the day. Correct it.")
    stamps.offset = np.full(len(numbers), np.nan)
    if len(columns) == 2:
        minutes, _ = read_numbers(table, columns[1])
        table.refuse(~((minutes >= 0) & (minutes < 60)), columns[1], "is not a minute.")
        numbers = numbers * 100 + minutes
    clock, stamps.period = _clock_of_numbers(table, column, numbers, len(columns) == 2)
    stamps.clock = np.round(clock / 60).astype(np.int64) * 60


def _share_ending(cells: np.ndarray) -> bool:
    """Whether "-05:00" after a time is an offset, which repeats, and not the end of a range."""
    return len({cell[-6:] for cell in pd.unique(cells) if "-" in cell[-6:]}) in (1, 2)


def _counts_hours(table: Table, column: Column, numbers: np.ndarray) -> bool:
    return table.options.stamps != "start" and (numbers.max() >= 24 or marks_end(column))


def _clock_of_numbers(
    table: Table, column: Column, numbers: np.ndarray, has_minutes: bool
) -> tuple[np.ndarray, int | None]:
    """Seconds since midnight, and the length of the periods if the numbers count them from 1."""
    is_whole, low, high = bool(np.all(numbers % 1 == 0)), numbers.min(), np.quantile(numbers, 0.99)
    if is_settlement_period(column):
        period = HOUR // 2
    elif has_minutes or (high >= 100 and np.all(numbers % 100 < 60)):
        table.refuse(numbers > 2400, column, "is not a time of day. Correct it.")
        return numbers // 100 * HOUR + numbers % 100 * 60, None
    elif low >= 1 and is_whole and (high > 25 or _counts_hours(table, column, numbers)):
        period = next((size for size in (HOUR, 1800, 900) if high <= (DAY + HOUR) / size), 300)
    else:
        table.refuse(numbers > 24, column, "is not an hour. Number periods of the day from 1.")
        return numbers * (DAY if numbers.max() <= 1 and not is_whole else HOUR), None
    is_wrong = (numbers < 1) | (numbers % 1 != 0) | (numbers * period > DAY + HOUR)
    table.refuse(is_wrong, column, "is not a period of the day. Correct it.")
    return (numbers - 1) * period, period
