"""Years and months, as people write them."""

import datetime as dt
import re
from collections.abc import Callable, Iterable

import pandas as pd

from climrisk.errors import ClimriskError

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_RANGE = re.compile(r"\s*(?:[-–—:]|\.\.+|\bto\b)\s*")


def today() -> dt.date:
    return dt.datetime.now(dt.UTC).date()


def parse_years(text: str) -> list[int]:
    """From "2020", "1940-2024", "1990..1999, 2010", "2010-19" or "2015-now"."""
    return _parse(text, _years, "years, such as 2020, 1940-2024 or 1990-1999,2010")


def parse_months(text: str) -> list[int]:
    """From "1,2,12", "11-3" or "nov-mar"."""
    return _parse(text, _months, "months, such as 1,2,12 or 11-3 or nov-mar")


def months_of(years: Iterable[int], months: Iterable[int] = range(1, 13)) -> list[pd.Period]:
    wanted = sorted(months)
    return [pd.Period(year=year, month=month, freq="M") for year in years for month in wanted]


def describe_months(months: Iterable[pd.Period]) -> list[str]:
    """Each unbroken run, as "2019-11 to 2020-03"."""
    runs: list[list[pd.Period]] = []
    for month in sorted(set(months)):
        if runs and runs[-1][-1] + 1 == month:
            runs[-1].append(month)
        else:
            runs.append([month])
    return [f"{run[0]} to {run[-1]}" if run[1:] else str(run[0]) for run in runs]


def _parse(text: str, expand: Callable[[str, str], Iterable[int]], wanted: str) -> list[int]:
    found: set[int] = set()
    try:
        for item in re.split(r"[\s,;]+", _RANGE.sub("-", text.casefold()).strip(" []()'\",;")):
            first, dash, last = item.partition("-")
            found.update(expand(first, last if dash else first))
    except ValueError:
        raise ClimriskError(f"'{text}' is not understood. Give {wanted}.") from None
    return sorted(found)


def _years(first: str, last: str) -> range:
    if last in ("", "now", "present", "today"):
        last = str(today().year)
    # "2010-19" is a decade, but "2010-06" or "2010-12" may as well be a month.
    elif len(last) == 2 and int(last) > 12 and first[:2] + last > first:
        last = first[:2] + last
    if not all(re.fullmatch(r"(1[89]|2[01])\d\d", year) for year in (first, last)):
        raise ValueError
    low, high = sorted((int(first), int(last)))
    return range(low, high + 1)


def _months(first: str, last: str) -> list[int]:
    start, end = _month(first), _month(last)
    return [(start + step - 1) % 12 + 1 for step in range((end - start) % 12 + 1)]


def _month(word: str) -> int:
    for number, name in enumerate(_MONTH_NAMES.split(), 1):
        if word.lstrip("0") == str(number) or (len(word) >= 3 and name.startswith(word)):
            return number
    raise ValueError
