"""What the simulated seasons say: means, events and tails, each with its standard error.

Seasons are equally likely and are not sampled, so errors are those of a stratified sample.
"""

import numpy as np

from climrisk.risk.assessment import METRICS

TOTALS = ("lole_days", "lole_hours", "eeu_mwh", "shortfall_days", "events", "depth_mw")
"""What the kernel adds up over a simulated season. The last is over events, of each one's depth."""

_TAIL = 0.05
_NORMAL_REACH = 1.96


def _described(units: str, long_name: str) -> dict[str, str]:
    return {"units": units, "long_name": long_name}


STATISTICS = METRICS | {
    "lole_days": _described("d", "expected days with a shortfall at their peak, per season"),
    "shortfall_days": _described("d", "expected days with a shortfall in any hour, per season"),
    "events": _described("1", "expected runs of hours with a shortfall, per season"),
    "event_length_hours": _described("h", "mean length of an event"),
    "event_depth_mw": _described("MW", "mean of an event's largest shortfall"),
    "no_shortfall_probability": _described("1", "probability of a season with no shortfall"),
    "lole_hours_p95": _described("h", "95th percentile of a season's hours with a shortfall"),
    "lole_hours_cvar95": _described("h", "mean hours with a shortfall in the worst 5% of seasons"),
    "eeu_mwh_p95": _described("MW h", "95th percentile of a season's energy unserved"),
    "eeu_mwh_cvar95": _described("MW h", "mean energy unserved in the worst 5% of seasons"),
}

Estimate = tuple[float, float]


def statistics(totals: np.ndarray) -> np.ndarray:
    """The `STATISTICS` and their errors, of totals on (season, sample, total) taken together."""
    if not len(totals):
        return np.full((len(STATISTICS), 2), np.nan)
    total = dict(zip(TOTALS, np.moveaxis(totals, -1, 0), strict=True))
    found = {name: _mean(total[name]) for name in TOTALS if name in STATISTICS}
    found["event_length_hours"] = _ratio(total["lole_hours"], total["events"])
    found["event_depth_mw"] = _ratio(total["depth_mw"], total["events"])
    found["no_shortfall_probability"] = _mean(total["events"] == 0)
    for name in ("lole_hours", "eeu_mwh"):
        found[f"{name}_p95"], found[f"{name}_cvar95"] = _tail(total[name])
    return np.array([found[name] for name in STATISTICS])


def storage_efc(gaps: np.ndarray, power_mw: float, unserved_mwh: float, samples: int) -> Estimate:
    """The firm MW that leaves as much energy unserved as the stores do, in the same samples.

    `gaps` has, on (season, node), the sum and the sum of squares over samples of the energy that
    the stores save beyond each firm capacity from 0 to `power_mw`. The error is the gap's own,
    over its slope. If the stores leave nothing unserved, the value is only the deepest deficit
    that was drawn, and has no error.
    """
    if len(gaps) and not power_mw:
        return 0.0, 0.0
    gap = gaps[..., 0].sum(axis=0)
    if not gap[0] > 0:
        return np.nan, np.nan
    # The stores cannot beat their own power, but for rounding.
    gap[-1] = min(gap[-1], 0)
    above = int(np.argmax(gap <= 0))
    fall, step = gap[above - 1] - gap[above], power_mw / (len(gap) - 1)
    position = above + gap[above] / fall
    squares = (gaps[..., 1] - gaps[..., 0] ** 2 / samples).sum(axis=0).clip(min=0)
    error = np.interp(position, np.arange(len(gap)), np.sqrt(squares * samples / (samples - 1)))
    return position * step, error * step / fall if unserved_mwh else np.nan


def _mean(values: np.ndarray) -> Estimate:
    # Sums then run in one order, however the blocks were laid out.
    values = np.ascontiguousarray(values, dtype=float)
    return values.mean(), np.sqrt(values.var(axis=1, ddof=1).mean() / values.size)


def _ratio(amount: np.ndarray, count: np.ndarray) -> Estimate:
    """The amount per event. A single sample with events cannot show how that varies."""
    if not (mean_count := _mean(count)[0]):
        return np.nan, np.nan
    ratio = _mean(amount)[0] / mean_count
    error = _mean(amount - ratio * count)[1] / mean_count
    return ratio, error if np.count_nonzero(count) > 1 else np.nan


def _tail(values: np.ndarray) -> tuple[Estimate, Estimate]:
    """The percentile, with an error from the interval of its rank, and the mean beyond it."""
    ordered = np.sort(values, axis=None)

    def quantile(share: float) -> float:
        return ordered[min(max(int(np.ceil(share * len(ordered) - 1e-9)), 1), len(ordered)) - 1]

    percentile = quantile(1 - _TAIL)
    reach = _NORMAL_REACH * max(_mean(values > percentile)[1], _mean(values >= percentile)[1])
    width = quantile(1 - _TAIL + reach) - quantile(1 - _TAIL - reach)
    excess, error = _mean((values - percentile).clip(min=0) / _TAIL)
    return (percentile, width / (2 * _NORMAL_REACH)), (percentile + excess, error)
