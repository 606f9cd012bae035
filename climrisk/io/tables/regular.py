"""Join the rows of several files into one regular series."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from climrisk.errors import ClimriskError, warn
from climrisk.io.tables.clock import local_days, to_utc, usual_step
from climrisk.io.tables.dates import DAY, HOUR, MONTHS_IN, Stamps
from climrisk.io.tables.options import check_cells
from climrisk.io.tables.quantities import Values
from climrisk.io.tables.table import Column, Table

ISO_STEPS = {
    "hourly": "PT1H",
    "daily": "P1D",
    "monthly": "P1M",
    "quarterly": "P3M",
    "yearly": "P1Y",
}

_AGREE_WITHIN = 1e-6
_DUPLICATES_CURE = (
    "If the table is in local time, set 'timezone'. If it holds several places, choose one with "
    "'where'. If values were revised, set 'duplicates' to first, last or mean."
)


@dataclass(frozen=True)
class Piece:
    """What one file gives."""

    table: Table
    time_columns: list[Column]
    stamps: Stamps
    values: dict[str, Values]


def join(pieces: list[Piece]) -> tuple[pd.DataFrame, str]:
    """The values on a regular index, and the name of its step."""
    step = _common_step(pieces)
    rows = [_timed_rows(piece, step) for piece in pieces]
    _warn_of_absent_columns(pieces, rows)
    frame = pd.concat(rows, keys=range(len(rows)), names=["_file", "_row"]).reset_index()
    frame = frame.dropna(subset="_time").astype({"_time": np.int64})
    names = list(dict.fromkeys(name for piece in pieces for name in piece.values))
    frame = _without_duplicates(frame, names, pieces)
    path = pieces[0].table.path
    if step == "hourly":
        frame, stride = _hourly_means(frame, names, path), HOUR
    elif step == "daily":
        frame, stride = _at_common_hour(frame, names), DAY
    else:
        frame, stride = frame[names], MONTHS_IN[step]
    first, last = frame.index.min(), frame.index.max()
    check_cells(int((last - first) // stride) * len(names), path)
    index = np.arange(first, last + 1, stride)
    times = index.astype("datetime64[s]" if step in ("hourly", "daily") else "datetime64[M]")
    frame = frame.reindex(index).set_axis(pd.Index(times.astype("datetime64[ns]"), name="time"))
    return frame, step


def _common_step(pieces: list[Piece]) -> str:
    steps = {
        _step([each.stamps]): each for each in pieces if len(pd.unique(each.stamps.seconds)) > 2
    }
    if len(steps) > 1:
        (one, first), (other, second), *_ = steps.items()
        raise ClimriskError(
            f"{first.table.path} is {one}, but {second.table.path} is {other}. "
            "Read them as separate tables."
        )
    return next(iter(steps), None) or _step([piece.stamps for piece in pieces])


def _step(stamps: list[Stamps]) -> str:
    names = {months: name for name, months in MONTHS_IN.items()}
    if months := int(stamps[0].months[0]):
        return names[months]
    seconds = np.sort(pd.unique(np.concatenate([each.seconds for each in stamps])))
    if stamps[0].period or (len(seconds) == 1 and seconds[0] % DAY):
        return "hourly"
    if len(seconds) == 1:
        return "daily"
    gaps = np.diff(seconds)
    if np.median(gaps) < 18 * HOUR or np.mean(gaps <= HOUR) > 0.2:
        return "hourly"
    days = pd.DatetimeIndex(seconds.astype("datetime64[s]"))
    is_same_day = (
        days.day.nunique() == 1 or days.is_month_end.all() or days.day.isin([14, 15, 16]).all()
    )
    if gaps.min() < 27 * DAY or not is_same_day:
        return "daily"
    apart = np.diff(12 * days.year + days.month)
    return names[
        next((size for size in (12, 3) if apart.min() == size and not any(apart % size)), 1)
    ]


def _timed_rows(piece: Piece, step: str) -> pd.DataFrame:
    """The values, with `_time` as a count of seconds or months, and what else the step needs."""
    rows = pd.DataFrame({name: values.numbers for name, values in piece.values.items()})
    if step == "hourly":
        has_values = rows.notna().any(axis=1).to_numpy()
        starts, lengths = to_utc(piece.table, piece.time_columns, piece.stamps, has_values)
        hours = lengths / HOUR
        extra = {"_time": starts, "_length": lengths}
    else:
        day, clock = local_days(piece.stamps, piece.table.options.timezone)
        extra = {"_time": day * DAY, "_clock": clock}
        if step != "daily":
            size = MONTHS_IN[step]
            month = day.astype("datetime64[D]").astype("datetime64[M]").astype(int) // size * size
            start, end = (
                each.astype("datetime64[M]").astype("datetime64[h]")
                for each in (month, month + size)
            )
            hours, extra = (end - start).astype(int), {"_time": month}
    for name, values in piece.values.items():
        if name == "demand" and values.unit == "MWh":
            if step == "daily":
                raise ClimriskError(
                    f"{piece.table.path}: demand is given as each day's energy, which says nothing "
                    "of its peak. Give power (MW), or read the column under another name."
                )
            rows[name] /= hours
        elif name == "precipitation" and step == "hourly":
            rows[name] /= np.minimum(hours, 1)
    return pd.concat([rows, pd.DataFrame(extra)], axis=1)


def _warn_of_absent_columns(pieces: list[Piece], rows: list[pd.DataFrame]) -> None:
    for name in pieces[0].table.options.columns:
        covered = [each["_time"] for each in rows if name in each]
        for piece, each in zip(pieces, rows, strict=True):
            if covered and name not in each and not each["_time"].isin(pd.concat(covered)).any():
                warn(f"{piece.table.path}: has no column for '{name}', so its times lack it.")


def _without_duplicates(frame: pd.DataFrame, names: list[str], pieces: list[Piece]) -> pd.DataFrame:
    """One row for each time. A value fills the gap that another row of that time leaves."""
    repeated = frame["_time"].duplicated(keep=False)
    single = frame[~repeated].set_index("_time")
    if not repeated.any():
        return single
    groups = frame[repeated].groupby("_time")
    high, low = groups[names].max(), groups[names].min()
    differs = (high - low) > _AGREE_WITHIN * high.abs()
    rule = pieces[0].table.options.duplicates
    if differs.any(axis=None):
        time, name = differs.stack().idxmax()
        rivals = groups.get_group(time)[name]
        pair = frame.loc[sorted([rivals.idxmin(), rivals.idxmax()])]
        one, other = (
            f"{pieces[file].table.place(row)} has {value:.10g}"
            for file, row, value in zip(pair["_file"], pair["_row"], pair[name], strict=True)
        )
        count = differs.any(axis=1).sum()
        clash = f"{one} and {other} for '{name}' at the same time ({count:,} such in all)."
        if rule == "error":
            raise ClimriskError(f"{clash}\n{_DUPLICATES_CURE}")
        warn(f"{clash} The {rule} is taken.")
    merged = groups.last() if rule == "last" else groups.first()
    if rule == "mean":
        merged[names] = groups[names].mean()
    return pd.concat([single, merged])


def _hourly_means(frame: pd.DataFrame, names: list[str], path: str) -> pd.DataFrame:
    """The mean over each hour that its rows cover in full."""
    step = usual_step(frame.index.to_numpy())
    if step > HOUR and len(frame) > 2:
        warn(f"{path}: has a value every {step / HOUR:g} hours. Those between are missing.")
    hour = frame.index // HOUR * HOUR
    share = frame["_length"].clip(upper=HOUR) / HOUR
    covered = frame[names].notna().mul(share, axis=0).groupby(hour).sum()
    means = frame[names].mul(share, axis=0).groupby(hour).sum() / covered
    return means.where(covered.gt(1 - share.groupby(hour).min() / 2, axis=0))


def _at_common_hour(frame: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    clocks = frame["_clock"].unique()
    return frame[names].set_axis(frame.index + (int(clocks[0]) if len(clocks) == 1 else 0))
