"""Take stamps finer than a day from the clock in which they are written to UTC."""

import re

import numpy as np
import pandas as pd

from climrisk.errors import ClimriskError, warn
from climrisk.io.tables.dates import DAY, HOUR, Stamps
from climrisk.io.tables.table import Column, Table
from climrisk.io.tables.time_columns import is_settlement_period, marks_end

_SHORTEST_RUN = 12
_LOCAL_HEADER = re.compile(r"local|\b(ces?t|bst|ees?t|[ecmp][sdp]t|ae[sd]t)\b", re.IGNORECASE)


def to_utc(
    table: Table, columns: list[Column], stamps: Stamps, has_values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The start of each row's interval (seconds since 1970, UTC), and the interval's length.

    The start is NaN for an empty row that stands for the hour which the clocks skip.
    """
    zone = zone_of(table, columns)
    _warn_of_doubts(table, columns, stamps)
    if stamps.period and _counts_from_midnight(stamps, zone):
        return _elapsed(table, columns, stamps, zone), np.full(len(stamps.day), stamps.period)
    written = stamps.seconds
    if usual_step(written) >= 290:
        written = (written + 30) // 60 * 60
    length = interval_lengths(written)
    starts = _localised(written, stamps.offset, zone)
    if (
        table.options.stamps or ("end" if marks_end(columns[-1]) else "")
    ) == "end" and not stamps.period:
        length = interval_lengths(-written)
        # Around a clock change, some publishers write the true end and some the start plus an hour.
        readings = starts - length, _localised(written - length, stamps.offset, zone)
        starts = max(readings, key=lambda each: len(np.unique(each[~np.isnan(each)])))
    table.refuse(
        np.isnan(starts) & has_values,
        columns[-1],
        f"is a time that the clocks of {zone} skip. If the table keeps standard time all year, "
        "give a fixed 'timezone', such as UTC or Etc/GMT-1 (an hour ahead of UTC).",
    )
    return starts, length


def zone_of(table: Table, columns: list[Column]) -> str:
    is_british = is_settlement_period(columns[-1])
    return table.options.timezone or ("Europe/London" if is_british else "UTC")


def local_days(stamps: Stamps, zone: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Day and clock time as written; but in the table's zone, if the stamps carry their own."""
    if zone is None or np.isnan(stamps.offset).any():
        return stamps.day, stamps.clock % DAY
    utc = _as_index(stamps.seconds - stamps.offset).tz_localize("UTC")
    return np.divmod(utc.tz_convert(zone).tz_localize(None).asi8, DAY)


def usual_step(seconds: np.ndarray) -> int:
    """The commonest gap between distinct stamps."""
    gaps, counts = np.unique(np.diff(np.sort(pd.unique(seconds))), return_counts=True)
    return int(gaps[counts.argmax()]) if len(gaps) else HOUR


def interval_lengths(seconds: np.ndarray) -> np.ndarray:
    """The usual step; or, in a long run at another step, that one: tables do change step."""
    distinct, index = np.unique(seconds, return_inverse=True)
    gaps = np.diff(distinct)
    run = np.cumsum(np.diff(gaps, prepend=0) != 0)
    steady = np.where((np.bincount(run)[run] >= _SHORTEST_RUN) & (gaps <= HOUR), gaps, 0)
    following, preceding = np.append(steady, 0), np.insert(steady, 0, 0)
    lengths = np.where(following, following, np.where(preceding, preceding, usual_step(distinct)))
    return lengths[index]


def _as_index(seconds: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(seconds.astype(np.int64).astype("datetime64[s]"))


def _localised(written: np.ndarray, offset: np.ndarray, zone: str) -> np.ndarray:
    """Of the two rows for a repeated time, the one that comes first in time is summer time."""
    if zone == "UTC":
        return written - np.nan_to_num(offset)
    repeats = pd.Series(written).groupby(written)
    runs_forward = np.sign(np.diff(written)).sum() >= 0
    is_first = 2 * repeats.cumcount(ascending=bool(runs_forward)) < repeats.transform("size")
    local = _as_index(written).tz_localize(zone, ambiguous=is_first.to_numpy(), nonexistent="NaT")
    return np.where(np.isnan(offset), np.where(local.isna(), np.nan, local.asi8), written - offset)


def _midnights(days: np.ndarray, zone: str) -> np.ndarray:
    distinct, index = np.unique(days, return_inverse=True)
    earlier = np.ones(len(distinct), dtype=bool)
    local = _as_index(distinct * DAY).tz_localize(
        zone, ambiguous=earlier, nonexistent="shift_forward"
    )
    return local.asi8[index]


def _day_lengths(days: np.ndarray, zone: str) -> np.ndarray:
    return _midnights(days + 1, zone) - _midnights(days, zone)


def _counts_from_midnight(stamps: Stamps, zone: str) -> bool:
    """Numbered hours may follow the clock instead: 24 on a short day, one twice on a long day."""
    if stamps.period != HOUR or stamps.clock.max() >= DAY:
        return True
    lengths = _day_lengths(stamps.day, zone)
    return bool(np.any(lengths < DAY) and np.all(stamps.clock < lengths))


def _elapsed(table: Table, columns: list[Column], stamps: Stamps, zone: str) -> np.ndarray:
    table.refuse(
        stamps.clock >= _day_lengths(stamps.day, zone),
        columns[-1],
        f"lies past the end of its day in {zone}. Check the date and 'timezone'.",
    )
    return (_midnights(stamps.day, zone) + stamps.clock).astype(float)


def _warn_of_doubts(table: Table, columns: list[Column], stamps: Stamps) -> None:
    headers = " ".join(column.header for column in columns)
    is_naive = np.isnan(stamps.offset).all()
    says_local = is_naive and _LOCAL_HEADER.search(headers.replace("_", " "))
    if says_local and zone_of(table, columns) == "UTC" and not table.options.timezone:
        warn(f"{table.path}: '{headers}' is read as UTC. If it is local time, set 'timezone'.")
    says_utc = is_naive and re.search(r"(?<![a-z])utc(?![a-z+-])", headers.casefold())
    if says_utc and np.any(_midnights(stamps.day, zone_of(table, columns)) % DAY):
        raise ClimriskError(
            f"{table.path}: '{headers}' is in UTC, but 'timezone' says otherwise. "
            "Leave 'timezone' out of this table."
        )
    is_unsaid = not (table.options.stamps or stamps.period or marks_end(columns[-1]))
    runs_to_24 = stamps.clock.max() == DAY and stamps.clock.min() > 0
    if is_unsaid and runs_to_24 and ":59:59" not in columns[-1].text[stamps.clock.argmax()]:
        warn(
            f"{table.path}: the days run to 24:00, which is read as the start of the next day. "
            "If a stamp is the end of its interval, set stamps: end."
        )
