"""Holes in a record. Whole months may be absent, and a record may start or end anywhere."""

from dataclasses import dataclass

import numpy as np

from climrisk.io.grids import clock
from climrisk.io.grids.clock import DAY

_MOST_DESCRIBED = 3


@dataclass(frozen=True)
class Gaps:
    stamps: np.ndarray
    between_files: list[str]  # the first few, described
    inside_files: list[str]


def find_gaps(files: list[tuple[str, np.ndarray]], step: int, calendar: str) -> Gaps:
    """From each file's name and sorted stamps: the holes that take in no whole month."""
    files = sorted(files, key=lambda file: file[1][0])
    stamps = clock.distinct(np.concatenate([own for _, own in files]))
    expected = _expected(stamps, step)
    places = np.searchsorted(expected, stamps)
    is_hole = (np.diff(places) > 1) & (np.diff(clock.month_of(stamps, calendar)) < 2)
    holes = np.flatnonzero(is_hole)

    # The file that reaches furthest, of those that have begun by the start of each hole.
    starts, ends = np.array([own[[0, -1]] for _, own in files]).T
    reach = np.maximum.accumulate(ends)
    begun = np.searchsorted(starts, stamps[holes], side="right")
    furthest = np.searchsorted(reach, reach[begun - 1])
    is_inside = ends[furthest] > stamps[holes]

    def describe(index: int) -> str:
        first, last = expected[places[holes[index]] + 1], expected[places[holes[index] + 1] - 1]
        span = f"{clock.label(first, calendar)} to {clock.label(last, calendar)}"
        name = files[furthest[index]][0]
        if is_inside[index]:
            return f"{span}, inside {name}"
        return f"{span}, between {name} and {files[begun[index]][0]}"

    def first_few(chosen: np.ndarray) -> list[str]:
        lines = [describe(int(index)) for index in np.flatnonzero(chosen)[:_MOST_DESCRIBED]]
        return lines + [f"and {chosen.sum() - len(lines):,} more"] * bool(chosen.sum() > len(lines))

    is_absent = np.zeros(len(expected), bool)
    is_absent[places[0] : places[-1]] = np.repeat(is_hole, np.diff(places))
    is_absent[places] = False
    return Gaps(expected[is_absent], first_few(~is_inside), first_few(is_inside))


def _expected(stamps: np.ndarray, step: int) -> np.ndarray:
    """Every day at the times of day that occur: a download may be of chosen hours."""
    if step > DAY:
        return stamps
    days = np.arange(stamps[0] // DAY, stamps[-1] // DAY + 1) * DAY
    return (days[:, None] + np.unique(stamps % DAY)).ravel()
