"""Read dates and clock times as people write them."""

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from climrisk.errors import ClimriskError
from climrisk.io.tables.cells import MONTHS, Kind, map_distinct, unaccented
from climrisk.io.tables.numbers import read_numbers
from climrisk.io.tables.table import Column, Table

HOUR, DAY = 3600, 86400
MONTHS_IN = {"daily": 0, "monthly": 1, "quarterly": 3, "yearly": 12}

_ZONE_HOURS = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "bst": 1, "west": 1, "cet": 1, "mez": 1, "cest": 2,
    "mesz": 2, "eet": 2, "eest": 3, "jst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13,
    "edt": -4, "est": -5, "cdt": -5, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8,
}  # fmt: skip
_ISO = re.compile(r"(?:\d{4}-\d\d-\d\d(?:[T ](?:[01]\d|2[0-3]):\d\d(?::\d\d)?)?\n)*+", re.ASCII)
_CLOCK_START = re.compile(
    r"(?<=\d{4}):(?=\d\d:)|(?<=\d)T(?=\d)|(?:^|[\s_]+)(?=\d\d?(?:[:h]\d\d|\s*[ap]\.?m\b))"
    r"|(?<=\d{4})\s+(?=\d\d?\.\d\d(?:\.\d\d)?$)|(?<=\d{8})\s(?=\d\d)|(?<=-\d\d)\s(?=\d\d$)",
    re.IGNORECASE,
)
_CLOCK = re.compile(
    r"(?P<hour>\d\d?)(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?)?\s*"
    r"(?:(?P<half>[ap])\.?m\.?)?\s*\(?(?P<zone>[a-z]*)\)?\s*"
    r"(?:(?P<sign>[-+])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?)?(?:\s*[(\[].*|\s[a-z]+)?"
)
_NOISE = re.compile(
    r"\[.*?\]|\(.*?\)|\b(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?\b"
    r"|(?<=\d)(?:st|nd|rd|th)\b|\b(?:of|de|at|provisional|revised)\b|(?<=\d) [pr]$"
)
_ORDERS = {"day-first": (2, 1, 0), "month-first": (2, 0, 1), "year-first": (0, 1, 2)}
_EXCEL_SERIAL_OF_1970 = 25569
_NOT_A_DATE = "is not a date. Correct it, or give its pattern in 'date_format'."

Day = tuple[int, int]  # days since 1970, and the months that the period spans (0 for a day)


class AmbiguousDates(ClimriskError):
    """The column does not tell the day from the month. Another file of the set may."""


@dataclass
class Stamps:
    """Times as written, one for each row."""

    day: np.ndarray
    """Days since 1970."""
    clock: np.ndarray
    """Seconds since midnight."""
    offset: np.ndarray
    """Seconds ahead of UTC; NaN where the stamp does not say."""
    months: np.ndarray
    """The months that each spans: 0 for a day or less, 3 for a quarter."""
    order: str | None = None
    """Day-first or month-first, where the column had to show which."""
    period: int | None = None
    """The length in seconds of numbered periods, whose `clock` is the time since midnight."""

    @classmethod
    def from_seconds(cls, seconds: np.ndarray, *, offset: float = np.nan) -> "Stamps":
        day, clock = np.divmod(np.round(seconds).astype(np.int64), DAY)
        return cls(day, clock, np.full(len(day), offset), np.zeros(len(day), dtype=int))

    @property
    def seconds(self) -> np.ndarray:
        return self.day * DAY + self.clock


def read_dates(table: Table, column: Column, order: str | None) -> Stamps:
    """A column of dates, with or without clock times."""
    if table.options.date_format:
        return _by_pattern(table, column)
    joined = "\n".join(column.text) + "\n"
    if column.kind is Kind.NUMBER and not re.search(r"\d{4} \S", joined):
        return _from_numbers(table, column)
    if _ISO.fullmatch(joined):
        times = pd.to_datetime(column.text, format="ISO8601", errors="coerce")
        if not times.hasnans:
            return Stamps.from_seconds(times.as_unit("s").asi8)
    parts = map_distinct(_split, column.text, object)
    days, order = _read_days(table, column, parts[:, 0], order)
    clock, offset = read_clocks(table, column, parts[:, 1])
    return Stamps(days[:, 0], clock, offset, days[:, 1], order)


def read_clocks(table: Table, column: Column, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Seconds since midnight, and the offset from UTC where one is written."""
    has_zone = table.options.timezone is not None
    clock, offset = map_distinct(lambda cell: _clock(cell, has_zone), cells, float).T
    table.refuse(
        np.isnan(clock),
        column,
        "has no clock time that can be read. Correct it; if it names a zone, set 'timezone'.",
    )
    if len(np.unique(offset)) > 4:
        raise ClimriskError(
            f"{table.path}: the stamps under '{column.header}' have many different offsets from "
            "UTC. If they are ranges, write them with spaces, as in 00:00 - 01:00."
        )
    return clock.round().astype(np.int64), offset


def _by_pattern(table: Table, column: Column) -> Stamps:
    pattern = str(table.options.date_format)

    def parse(cell: str) -> tuple[float, float]:
        try:
            time = dt.datetime.strptime(cell, pattern)
        except (ValueError, re.error):
            return np.nan, np.nan
        offset = time.utcoffset()
        written = time.replace(tzinfo=dt.UTC).timestamp()
        return written, np.nan if offset is None else offset.total_seconds()

    seconds, offset = map_distinct(parse, column.text, float).T
    table.refuse(np.isnan(seconds), column, f"does not fit the 'date_format' {pattern}.")
    stamps = Stamps.from_seconds(seconds)
    stamps.offset = offset
    return stamps


def _from_numbers(table: Table, column: Column) -> Stamps:
    """Years, digits run together (20240131), Excel's serial days, or Unix time."""
    if column.test(lambda cell: re.fullmatch(r"\d\d?\.\d{4}", cell)).all():
        days, _ = _read_days(table, column, column.text, None)
        return whole_days(days)
    numbers, _ = read_numbers(table, column)
    table.refuse(np.isnan(numbers), column, _NOT_A_DATE)
    typical = float(np.median(numbers))
    digits = len(f"{typical:.0f}")
    if digits in (4, 6, 8, 10, 12, 14) and 1600 <= typical / 10 ** (digits - 4) < 2262:
        as_calendar = _run_together(numbers, digits)
        is_wrong = np.isnan(as_calendar[:, 0]) | (numbers % 1 != 0)
        if digits != 10 or is_wrong.mean() < 0.05:
            table.refuse(is_wrong, column, _NOT_A_DATE)
            stamps = whole_days(as_calendar[:, :2].astype(np.int64))
            stamps.clock = as_calendar[:, 2].astype(np.int64)
            return stamps
    if typical > 1e8:
        per_second = 1000 ** max(0, (digits - 8) // 3)
        table.refuse(np.abs(numbers / per_second) > 9e9, column, _NOT_A_DATE)
        return Stamps.from_seconds(numbers / per_second, offset=0)
    table.refuse((numbers < 10_000) | (numbers > 80_000), column, _NOT_A_DATE)
    return Stamps.from_seconds(np.round((numbers - _EXCEL_SERIAL_OF_1970) * 1440) * 60)


def _run_together(numbers: np.ndarray, digits: int) -> np.ndarray:
    """Day, months spanned and clock time of each number; the day is NaN if there is none."""
    date, clock = np.divmod(numbers, 10 ** max(0, digits - 8))
    hours, rest = np.divmod(clock * 10 ** (14 - max(8, digits)), 10_000)
    days = map_distinct(lambda each: _day(f"{each:.0f}", "") or (np.nan, 0), date, float)
    days[(hours > 24) | (rest // 100 > 59), 0] = np.nan
    return np.column_stack([days, hours * HOUR + rest // 100 * 60 + rest % 100])


def whole_days(days: np.ndarray) -> Stamps:
    stamps = Stamps.from_seconds(days[:, 0] * DAY)
    stamps.months = days[:, 1]
    return stamps


def _split(cell: str) -> tuple[str, str]:
    """The date and the clock time. Of a range, the start."""
    start = _CLOCK_START.search(cell)
    if not start:
        return cell.partition(" - ")[0], ""
    return cell[: start.start()], cell[start.end() :].partition(" - ")[0]


def _clock(text: str, has_zone: bool) -> tuple[float, float]:
    parts = _CLOCK.fullmatch(text.casefold() or "0")
    if not parts:
        return np.nan, np.nan
    hour, minute = int(parts["hour"]), int(parts["minute"] or 0)
    second = float((parts["second"] or "0").replace(",", "."))
    if minute > 59 or second > 60 or (parts["half"] and hour > 12):
        return np.nan, np.nan
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"] == "p")
    seconds = hour * HOUR + minute * 60 + second
    offset = _ZONE_HOURS.get(parts["zone"], np.nan) * HOUR
    if parts["sign"]:
        size = int(parts["hours"]) * HOUR + int(parts["minutes"] or 0) * 60
        offset = size if parts["sign"] == "+" else -size
    is_unknown_zone = parts["zone"] and np.isnan(offset) and not has_zone
    return np.nan if seconds > DAY or is_unknown_zone else seconds, offset


def _read_days(
    table: Table, column: Column, cells: np.ndarray, order: str | None
) -> tuple[np.ndarray, str | None]:
    index, distinct = pd.factorize(cells)
    order = order or _order_in_header(column.header)
    depends = any(re.search(r"(?<!\d)\d\d?\W+\d\d?\W+\d\d", each) for each in distinct)
    orders = [order] if order else list(_ORDERS) if depends else ["day-first"]
    readings = {each: [_day(text, each) for text in distinct] for each in orders}
    fewest = min(reading.count(None) for reading in readings.values())
    best = {each: reading for each, reading in readings.items() if reading.count(None) == fewest}
    order, reading = next(iter(best.items()))
    problem = _NOT_A_DATE.replace("a date", f"a {order} date") if depends else _NOT_A_DATE
    table.refuse(np.array([day is None for day in reading])[index], column, problem)
    days = _plausible({each: np.array(days) for each, days in best.items()}, distinct[0])
    (order, chosen), *others = days.items()
    differs = [np.any(chosen != other, axis=1) for _, other in others]
    if np.any(differs):
        row = int(np.argmax(np.any(differs, axis=0)[index]))
        raise AmbiguousDates(
            f"{table.place(row)}: '{column.text[row]}' under '{column.header}' could be "
            f"{' or '.join(days)}, and no other date tells which. Set 'date_order' to one of them."
        )
    return chosen[index], order if depends and not others else None


def _plausible(readings: dict[str, np.ndarray], example: str) -> dict[str, np.ndarray]:
    """Of the orders that give real dates, those that the column as a whole allows."""
    spans = {order: np.ptp(days[:, 0]) for order, days in readings.items()}
    others = [span for order, span in spans.items() if order != "year-first"]
    if others and spans.get("year-first", np.inf) >= min(others):
        readings.pop("year-first", None)
    if "day-first" in readings and re.match(r"\d\d?\.", example):
        readings.pop("month-first", None)
    for order, days in readings.items():
        gaps = np.diff(np.unique(days[:, 0]))
        if len(gaps) >= 12 and np.all((gaps >= 28) & (gaps <= 31)):
            return {order: days}
    return readings


def _order_in_header(header: str) -> str | None:
    if re.search(r"y\W*mm?\W*dd", header, re.IGNORECASE):
        return "year-first"
    if re.search(r"dd\W*mm", header, re.IGNORECASE):
        return "day-first"
    return "month-first" if re.search(r"mm\W*dd", header, re.IGNORECASE) else None


def _day(text: str, order: str) -> Day | None:
    tokens = re.findall(r"\d+|[^\W\d_]+", _NOISE.sub(" ", unaccented(text)))
    numbers = [token for token in tokens if token.isdecimal()]
    words = [token for token in tokens if not token.isdecimal()]
    if len(numbers) == 1 and not words and len(numbers[0]) in (4, 6, 8):
        numbers = list(filter(None, (numbers[0][:4], numbers[0][4:6], numbers[0][6:])))
    if not numbers or len(words) > 1:
        return None
    year_leads = len(numbers[0]) == 4
    if words and words[0] in MONTHS:
        year_first = year_leads or (order == "year-first" and len(numbers[-1]) < 4)
        year, *day = numbers if year_first else numbers[::-1]
        return from_parts([year, MONTHS[words[0]], *day])
    if len(numbers) == 2 and 4 in map(len, numbers):
        year, part = numbers if year_leads else numbers[::-1]
        if words in (["q"], ["quarter"]):
            return quarter(year, part)
        return from_parts([year, part]) if words in ([], ["m"]) else None
    if words or len(numbers) == 2 or len(numbers) > 3:
        return None
    if year_leads or len(numbers) == 1:
        return from_parts(numbers) if year_leads else None
    return from_parts([numbers[place] for place in _ORDERS[order]])


def quarter(year: str, number: str) -> Day | None:
    start = from_parts([year, 3 * int(number) - 2])
    return start and (start[0], 3)


def from_parts(parts: Sequence[str | int]) -> Day | None:
    """The period that a year, a year and month, or a year, month and day name."""
    if len(str(parts[0])) not in (2, 4) or len(parts) > 3:
        return None
    year, month, day = (*map(int, parts), 1, 1)[:3]
    if len(str(parts[0])) == 2:
        year += 1900 if year >= 50 else 2000
    try:
        return (dt.date(year, month, day) - dt.date(1970, 1, 1)).days, (12, 1, 0)[len(parts) - 1]
    except (ValueError, OverflowError):
        return None
