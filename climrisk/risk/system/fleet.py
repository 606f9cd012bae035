"""A fleet's units: which are in service, how they feel the weather, and what they add up to."""

import re
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd
import xarray as xr

from climrisk.errors import ClimriskError, listing, suggest, warn
from climrisk.risk.system.scenarios import Scenarios
from climrisk.risk.system.storage import stream_of

MOST_STEPS = 2**20

# Between two steps of the index, mean capacity moves by at most this many standard deviations,
# and a unit's size by this share. A cubic through four steps then errs by under 0.5%.
_MOVE_A_STEP, _DERATING_A_STEP = 0.12, 0.002
_FEW_VALUES = 64

# The table's own units take their streams of random numbers from 0 up.
_FIRST_ADDED_STREAM = 2**32

_COLUMNS = {
    "name": "",
    "row_name": "",
    "technology": "",
    "capacity_mw": 0.0,
    "availability": 1.0,
    "derated_mw": 0.0,
    "derated_probability": 0.0,
    "mttf_h": np.nan,
    "mttr_h": np.nan,
}


@dataclass(frozen=True, kw_only=True)
class Fleet:
    """Generating units that feel the weather and the calendar.

    Parameters
    ----------
    units : Dataset
        As `io.read_fleet` gives them: `capacity_mw` and `availability` on `unit`, with any
        `name`, `technology` and `rating_mw` by month.
    outage_rates : DataArray, optional
        From `io.read_outage_rates`: the probability of being out, on the `level` of an index and
        on `technology`. It is interpolated, holds its end values, and replaces `availability`.
    fixed_rates : collection of str
        Technologies that keep their own availability. Any other needs a column of rates.
    derating : DataArray, optional
        Likewise, the share of its capacity that a unit can give. Other technologies keep all.
    index : DataArray, optional
        That index on `time` or `date`, such as temperature in °C. It moves with weather shifts.
    planned_outages : Dataset, optional
        From `io.read_planned_outages`. They stay with the date.

    Examples
    --------
    >>> units = xr.Dataset({"capacity_mw": ("unit", [100.0]), "availability": ("unit", [0.9])})
    >>> Fleet(units=units).index is None
    True
    """

    units: xr.Dataset
    outage_rates: xr.DataArray | None = None
    fixed_rates: Collection[str] = ()
    derating: xr.DataArray | None = None
    index: xr.DataArray | None = None
    planned_outages: xr.Dataset | None = None

    def __post_init__(self) -> None:
        if (self.outage_rates is None and self.derating is None) != (self.index is None):
            raise ClimriskError(
                "A fleet's 'outage_rates' and 'derating' are read against its 'index'. Give both a "
                "table and the index, or neither."
            )
        if (rates := self.outage_rates) is None:
            return
        for name in rates["technology"].values:
            if not ((own := rates.sel(technology=name)) >= 0).all() or (own > 1).any():
                raise ClimriskError(
                    f"An outage rate of '{name}' is outside 0 to 1. Give probabilities, not "
                    "percentages."
                )


@dataclass(frozen=True)
class Units:
    """Every unit of any scenario. A configuration is one set of them in service."""

    table: pd.DataFrame
    """A row for each, with the `stream` of random numbers that it takes."""
    size_mw: np.ndarray
    """On (configuration, unit)."""
    levels: np.ndarray
    """The steps of the weather index."""
    rate: np.ndarray
    """On (step, unit), the probability of being out."""
    factor: np.ndarray
    """On (step, unit), the share of its size that it can give."""
    highest_rate: np.ndarray
    """Of each unit, in any weather that its table knows."""
    follows_index: np.ndarray
    is_steady: bool
    """Whether the fleet is the same all season."""

    @property
    def derated_share(self) -> np.ndarray:
        return (self.table["derated_mw"] / self.table["capacity_mw"]).fillna(0).to_numpy()

    def states(self, configuration: int, step: int) -> tuple[np.ndarray, np.ndarray]:
        """Each unit's capacity and probability when up, derated and out."""
        full, out = self.size_mw[configuration] * self.factor[step], self.rate[step]
        partly = np.minimum(self.table["derated_probability"].to_numpy(), 1 - out)
        sizes = np.stack([full, full * self.derated_share, 0 * full], axis=1)
        return sizes, np.stack([1 - out - partly, partly, out], axis=1).clip(min=0)


def capacity_distribution(fleet: xr.Dataset) -> xr.DataArray:
    """The probability of each total of available capacity.

    Units fail independently, so the total is the convolution of their states (Billinton and
    Allan's capacity outage probability table). This computes at once.

    Parameters
    ----------
    fleet : Dataset
        `capacity_mw` and `availability` on `unit`, and for a third state `derated_mw` and
        `derated_probability`.

    Returns
    -------
    DataArray
        Probabilities on `capacity_mw`. The grid is the coarsest of 1, 0.1, 0.01... MW that holds
        every size, which makes them exact. Where that would pass a million steps, a size is split
        between its two neighbours, in the proportion that keeps its mean.

    Examples
    --------
    >>> fleet = xr.Dataset({"capacity_mw": ("unit", [1, 1]), "availability": ("unit", [0.9, 0.9])})
    >>> capacity_distribution(fleet).values.round(2).tolist()
    [0.01, 0.18, 0.81]
    """
    sizes, chances = fixed_units(fleet).states(0, 0)
    steps_per_mw = _steps_per_mw(sizes[np.newaxis], MOST_STEPS)
    probability = _convolved(sizes * steps_per_mw, chances)
    distribution = xr.DataArray(
        probability,
        coords={
            "capacity_mw": (
                "capacity_mw",
                np.arange(len(probability)) / steps_per_mw,
                {"units": "MW"},
            )
        },
        name="probability",
        attrs={"units": "1", "long_name": "probability of this available capacity"},
    )
    if "rating_mw" in fleet:
        warn(
            "A distribution of capacity leaves out the fleet's ratings by month. To count them, "
            "give 'build_system' the fleet itself."
        )
    return distribution


def distributions(units: Units, *, negligible: float) -> tuple[np.ndarray, np.ndarray] | None:
    """Capacities, and their probabilities in each configuration at each step, unless too many."""
    rows = len(units.size_mw) * len(units.levels)
    if rows * min(units.size_mw.sum(axis=1).max(), MOST_STEPS) > 128 * MOST_STEPS:
        return None
    states = [units.states(*at) for at in np.ndindex(len(units.size_mw), len(units.levels))]
    sizes = np.stack([each for each, _ in states])
    steps_per_mw = max(
        _steps_per_mw(sizes, min(MOST_STEPS, 8 * MOST_STEPS // rows)),
        min(1, _steps_per_mw(sizes, MOST_STEPS)),
    )
    # Far enough below what counts that the sum of all that is dropped does not.
    found = [_convolved(x * steps_per_mw, chances, negligible * 1e-12) for x, chances in states]
    first = min(int(np.searchsorted(each.cumsum(), negligible)) for each in found)
    last = max(map(len, found))
    probability = np.stack([np.pad(each, (0, last - len(each)))[first:] for each in found])
    return np.arange(first, last) / steps_per_mw, probability


def fixed_units(fleet: xr.Dataset) -> Units:
    """A table's units, as they are at any time and in any weather."""
    table = _unit_table(fleet)
    return _in_weather(Fleet(units=fleet), table, table[["capacity_mw"]].to_numpy().T, True)


def lay_out_units(
    fleet: Fleet | None, scenarios: Scenarios, times: list[xr.DataArray]
) -> tuple[Units, list[xr.DataArray | None]]:
    """The units, and the configuration at each of these local times if there are several.

    This computes the range of the fleet's index.
    """
    own = (
        _unit_table(fleet.units)
        if fleet
        else pd.DataFrame(_COLUMNS | {"stream": 0, "is_added": False}, index=[0])
    )
    table, in_scenario = _with_scenarios(own, scenarios)
    variants, variant = _distinct(in_scenario)
    changes, dated = _sizes_by_date(fleet, table, len(own), times[0])
    dated, of_span = _distinct(dated)
    sizes = (variants[:, np.newaxis] * dated).reshape(-1, len(table))
    first = xr.DataArray(0)
    if len(variants) > 1:
        first = xr.DataArray(variant * len(dated), {"scenario": list(scenarios)})
    configurations: list[xr.DataArray | None] = [None] * len(times)
    if len(dated) > 1:
        spans = [x.copy(data=np.searchsorted(changes, x.values, "right")) for x in times]
        configurations = [first + x.copy(data=of_span[x.values]).chunk() for x in spans]
    elif len(variants) > 1:
        configurations = [first.expand_dims("period", -1)] * len(times)
    return _in_weather(fleet, table, sizes, len(dated) == 1), configurations


def _unit_table(fleet: xr.Dataset) -> pd.DataFrame:
    for name in ("capacity_mw", "availability"):
        if name not in fleet:
            raise ClimriskError(f"The fleet has no '{name}'. Give one for each unit.")
    given = {name: fleet[name].values for name in _COLUMNS if name in fleet}
    table = pd.DataFrame(_COLUMNS | given).astype({k: type(x) for k, x in _COLUMNS.items()})
    if "name" not in given:
        table["name"] = (table.index + 1).astype(str)
    sizes = table[["capacity_mw", "derated_mw"]].to_numpy()
    if not (np.isfinite(sizes) & (sizes >= 0)).all() or not sizes[:, 0].sum() > 0:
        raise ClimriskError(
            "Each unit needs a capacity of 0 MW or more, and the fleet more than 0."
        )
    up, partly = table["availability"], table["derated_probability"]
    impossible = ~((up >= -1e-9) & (partly >= -1e-9) & (up + partly <= 1 + 1e-9))
    if impossible.any():
        raise ClimriskError(
            f"Unit {impossible.argmax() + 1} of the fleet has an availability outside 0 to 1, or "
            "states whose probabilities add to more than 1. Give probabilities, not percentages."
        )
    return table.assign(stream=table.index, is_added=False)


def _with_scenarios(own: pd.DataFrame, scenarios: Scenarios) -> tuple[pd.DataFrame, np.ndarray]:
    """The fleet with every added unit, and on (scenario, unit) which are in service."""
    added: dict[tuple, int] = {}
    rows: list[dict] = []
    members: list[list[int]] = []
    for scenario in scenarios.values():
        members.append(mine := [])
        for name, unit in scenario.add_units.items():
            facts = {k: x for k, x in asdict(unit).items() if k != "count" and x is not None}
            for number in range(unit.count):
                if (key := (name, number, *facts.items())) not in added:
                    added[key] = len(own) + len(rows)
                    # A unit fails alike in every scenario, whatever its size there.
                    stream = _FIRST_ADDED_STREAM + (stream_of(name) << 20) + number
                    rows.append(
                        _COLUMNS | facts | {"name": name, "stream": stream, "is_added": True}
                    )
                mine.append(added[key])
    table = pd.DataFrame([*own.to_dict("records"), *rows])
    in_service = np.zeros((len(scenarios), len(table)))
    for row, mine, (label, scenario) in zip(in_service, members, scenarios.items(), strict=True):
        row[: len(own)] = row[mine] = 1
        retire = [scenario.retire] if isinstance(scenario.retire, str) else scenario.retire
        for name in retire:
            found = _named(own, name, f"Scenario '{label}' retires", by_technology=True)
            count = retire[name] if isinstance(retire, Mapping) else None
            count = len(found) if count is None else count
            if not 0 <= count <= len(found):
                raise ClimriskError(
                    f"Scenario '{label}' retires {count} of '{name}', and there are {len(found)}."
                )
            row[found[:count]] = 0
    return table, in_service


def _named(table: pd.DataFrame, name: str, subject: str, *, by_technology: bool) -> np.ndarray:
    labels = table[["name", "row_name", "technology"][: 2 + by_technology]]
    # Folding is a last resort, as it would take "Unit 1" for "unit_1" too.
    for found in (labels == name, labels.map(_folded) == _folded(name)):
        if name and found.any(axis=None):
            return np.flatnonzero(found.any(axis=1))
    known = [each for each in pd.unique(labels.to_numpy().ravel("F")) if each]
    raise ClimriskError(
        f"{subject} '{name}', which is no {'technology or ' * by_technology}unit of the fleet. "
        f"{suggest(name, known)}"
    )


def _folded(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", name.strip().casefold())


def _sizes_by_date(
    fleet: Fleet | None, table: pd.DataFrame, own: int, times: xr.DataArray
) -> tuple[np.ndarray, np.ndarray]:
    """The local times at which sizes change, and on (span, unit) the sizes between them."""
    full = table["capacity_mw"].to_numpy()
    if fleet is None or (fleet.planned_outages is None and "rating_mw" not in fleet.units):
        return np.array([], "M8[ns]"), full[np.newaxis]
    stamps = np.unique(times.values)
    outages = _dated_outages(fleet, table.iloc[:own], pd.DatetimeIndex(stamps[[0, -1]]).year)
    months = np.unique(stamps.astype("M8[M]")).astype(stamps.dtype)
    ends = np.array([[x[1], x[2]] for x in outages], stamps.dtype).ravel()
    # Only spans that hold a period count, and each is known by the first that it holds.
    firsts = np.searchsorted(stamps, np.concatenate([months, ends]))
    starts = stamps[np.unique(firsts[firsts < len(stamps)])]
    sizes = np.tile(full, (len(starts), 1))
    if "rating_mw" in fleet.units:
        rating = fleet.units["rating_mw"].sel(month=pd.DatetimeIndex(starts).month.values)
        sizes[:, :own] = rating.transpose("month", ...).values
    is_felt = False
    for units, start, end, out_mw in outages:
        during = np.ix_((starts >= start) & (starts < end), units)
        sizes[during] = np.fmax(sizes[during] - out_mw, 0)
        is_felt = is_felt or bool(during[0].size)
    if fleet.planned_outages is not None and not is_felt:
        warn("No planned outage falls in a season that is assessed, so they change nothing.")
    return starts[1:], sizes


def _dated_outages(fleet: Fleet, table: pd.DataFrame, years: pd.Index) -> list[tuple]:
    """Each outage's units, start, end and MW, with a yearly one given for every year."""
    if (planned := fleet.planned_outages) is None:
        return []
    found = []
    for row in planned.to_dataframe().itertuples():
        units = _named(table, str(row.name), "A planned outage is of", by_technology=False)
        later = range(years[0] - 1 - row.start.year, years[1] + 1 - row.start.year)
        for count in later if row.yearly else [0]:
            start, end = (_years_later(each, count) for each in (row.start, row.end))
            found.append((units, start.to_datetime64(), end.to_datetime64(), row.capacity_mw))
    return found


def _years_later(time: pd.Timestamp, years: int) -> pd.Timestamp:
    """In a common year, the start of 29 February is that of 1 March."""
    first = time.replace(year=time.year + years, day=1)
    return first + pd.Timedelta(days=time.day - 1)


def _distinct(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    distinct, position = np.unique(rows, axis=0, return_inverse=True)
    return distinct, position.ravel()


def _in_weather(
    fleet: Fleet | None, table: pd.DataFrame, sizes: np.ndarray, is_steady: bool
) -> Units:
    own_rate = (1 - table["availability"] - table["derated_probability"]).clip(0).to_numpy()
    if fleet is None or fleet.index is None:
        rate, never = own_rate[np.newaxis], np.zeros(len(table), bool)
        factor = np.ones_like(rate)
        return Units(table, sizes, np.zeros(1), rate, factor, own_rate, never, is_steady)
    rates, derating = fleet.outage_rates, fleet.derating
    rate_of, factor_of = (_columns(x, table, fleet, x is rates) for x in (rates, derating))

    def at(levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _read(rates, rate_of, levels, own_rate), _read(derating, factor_of, levels, 1)

    knots = np.unique(np.concatenate([x["level"] for x in (rates, derating) if x is not None]))
    values = np.unique(np.asarray(fleet.index).clip(knots[0], knots[-1]))
    levels = values[~np.isnan(values)] if np.isfinite(values).any() else knots[:1]
    # What is taken from the whole table does not change with the climates or members beside one.
    rate_at_knots, factor_at_knots = at(knots)
    highest_rate, follows = rate_at_knots.max(axis=0), np.ptp(rate_at_knots, axis=0) > 0
    if len(levels) > _FEW_VALUES:
        steps = _steps_between(knots, sizes.max(axis=0), rate_at_knots, factor_at_knots)
        levels = _groups_around(steps, levels.min(), levels.max())
    # The cubic reads steps four at a time, and each group starts where the last one ends.
    levels = np.pad(levels, (0, -(len(levels) - 1) % 3), "edge")
    rate, factor = at(levels)
    if np.ptp(rate, axis=0).any() or np.ptp(factor, axis=0).any():
        return Units(table, sizes, levels, rate, factor, highest_rate, follows, False)
    return Units(table, sizes, levels[:1], rate[:1], factor[:1], highest_rate, follows, is_steady)


def _groups_around(steps: np.ndarray, lowest: float, highest: float) -> np.ndarray:
    """The whole groups of three steps that hold these levels."""
    borders = steps[::3]
    first, last = borders[borders <= lowest].max(), borders[borders >= highest].min()
    return steps[(first <= steps) & (steps <= last)]


def _columns(
    curves: xr.DataArray | None, table: pd.DataFrame, fleet: Fleet, is_rates: bool
) -> np.ndarray:
    """The column of a table of curves that each unit reads, or −1."""
    if curves is None:
        return np.full(len(table), -1)
    known, technology = curves["technology"].values.tolist(), table["technology"].map(_folded)
    columns = pd.Index(map(_folded, known)).get_indexer(technology)
    what = "outage rates" if is_rates else "de-rating"
    if not technology.any():
        raise ClimriskError(f"The fleet's {what} go by technology. Add a column 'technology'.")
    if not is_rates:
        if (columns < 0).all():
            raise ClimriskError(
                f"The de-rating is for {listing(known)}, and the fleet has none of them. It has "
                f"{listing(table['technology'].unique())}."
            )
        return columns
    for name in fleet.fixed_rates:
        if _folded(name) not in set(technology):
            raise ClimriskError(
                f"'{name}' is to keep fixed rates, but is no technology of the fleet. "
                f"{suggest(name, table['technology'].unique())}"
            )
    is_fixed = technology.isin(list(map(_folded, fleet.fixed_rates))).to_numpy()
    for unit in table[(columns < 0) & ~is_fixed].head(1).itertuples():
        if not unit.technology:
            raise ClimriskError(f"Unit '{unit.name}' has no technology, so no outage rates.")
        raise ClimriskError(
            f"The technology '{unit.technology}' has no outage rates. "
            f"{suggest(str(unit.technology), known)}\nGive it a column of rates, or list it under "
            "'fixed' to keep the fleet's own availability."
        )
    return np.where(is_fixed, -1, columns)


def _read(
    curves: xr.DataArray | None, columns: np.ndarray, levels: np.ndarray, own: np.ndarray | float
) -> np.ndarray:
    """On (level, unit), each unit's curve, or its own value if it has none."""
    if curves is None:
        return np.broadcast_to(own, (len(levels), len(columns))).astype(float)
    curves = curves.sortby("level").transpose("technology", "level")
    read = np.stack([np.interp(levels, curves["level"], each) for each in curves.values], axis=1)
    return np.where(columns < 0, own, read[:, columns])


def _steps_between(
    knots: np.ndarray, size_mw: np.ndarray, rate: np.ndarray, factor: np.ndarray
) -> np.ndarray:
    """Levels in groups of three even steps. No group holds a knot, where the curves bend."""
    deviation = np.sqrt(((size_mw * factor) ** 2 * rate * (1 - rate)).sum(axis=1))
    deviation = np.maximum(np.minimum(deviation[1:], deviation[:-1]), 0.005 * size_mw.sum())
    moves = abs(np.diff(factor * (1 - rate), axis=0)) @ size_mw / deviation / _MOVE_A_STEP
    shrinks = abs(np.diff(factor, axis=0)).max(axis=1) / _DERATING_A_STEP
    groups = np.ceil(np.maximum(moves, shrinks) / 3).clip(min=1).astype(int)
    spans = zip(knots, knots[1:], 3 * groups, strict=False)
    return np.concatenate([*(np.linspace(*each, endpoint=False) for each in spans), knots[-1:]])


def _steps_per_mw(sizes: np.ndarray, most: int) -> float:
    total = max(sizes[..., 0].sum(axis=-1).max(), 1e-3)
    finest = int(np.floor(np.log10(most / total)))
    for decimals in range(finest):
        if np.allclose(sizes, sizes.round(decimals), rtol=0, atol=1e-9):
            return 10.0**decimals
    return 10.0**finest


def _convolved(steps: np.ndarray, chances: np.ndarray, negligible: float = 0.0) -> np.ndarray:
    """From each unit's states in steps of the grid. A lower tail under `negligible` is dropped."""
    steps = steps.round(6)
    probability, first = np.ones(1), 0
    for own_steps, own_chances in zip(steps.tolist(), chances.tolist(), strict=True):
        if not any(own_steps):
            continue
        combined = np.zeros(len(probability) + int(np.ceil(max(own_steps))))
        for step, chance in zip(own_steps, own_chances, strict=True):
            below, share_above = int(step), step % 1
            for start, weight in ((below, 1 - share_above), (below + 1, share_above)):
                if chance * weight > 0:
                    combined[start : start + len(probability)] += chance * weight * probability
        dropped = int((combined > negligible).argmax()) if negligible else 0
        probability, first = combined[dropped:], first + dropped
    return np.pad(probability, (first, 0))
