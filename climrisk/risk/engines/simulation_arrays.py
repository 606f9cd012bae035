"""One task of the simulation: a block of cells, arranged as the compiled loops read them."""

import math
from typing import Any, NamedTuple

import numpy as np

from climrisk.risk.cube import TOTALS
from climrisk.risk.engines.outages import Chains
from climrisk.risk.engines.residuals import Autoregression
from climrisk.risk.system.storage import RATINGS

SAMPLE_TOTALS = (*TOTALS, "shortfall_days", "events", "depth_mw")
"""What is added up over a simulated season. The last is over events, of each one's depth."""

ENERGY_TOTALS = ("discharge_mwh", "response_mwh", "charge_mwh", "spill_mwh", "final_store_mwh")
"""What follows those, if the stores' energy is accounted for."""

HOURLY = (
    "lolp",
    "unserved_mw",
    "worst_unserved_mw",
    "storage_mw",
    "imports_mw",
    "fleet_mw",
    "residual_mw",
)
"""What is traced by the hour: two sums over samples, and then the worst sample's own."""

# Events are counted by their hours, and by their size on a logarithmic scale.
EVENT_BINS, BINS_A_DECADE, SMALLEST_EVENT_MWH = 48, 4, 0.01

# Where no table can rank a day's hours, they are counted in other samples: as many, up to this
# number, and beyond it half as many.
_ENOUGH_TO_RANK = 200
_LEAST_SHARE_OF_A_LOAD_STEP = 0.1
_RANKING_KEY = np.uint64(0x5851F42D4C957F2D)

# As `dispatch_kernel` names them.
_WORK_ROWS, _STATE_COLUMNS = 21, 10

INPUT_DIMS = {
    "net": ["load_step", "area", "period"],
    "stress": ["load_step", "subject", "period"],
    "is_counted": ["subject"],
    "peak_net": ["load_step", "day"],
    "demand": ["area", "demand_period"],
    "spread": ["area", "component"],
    "configuration": ["area", "fleet_period"],
    "index_step": ["area", "fleet_period"],
    "stores": ["area", "store", "rating"],
    "inflow": ["area", "store", "inflow_period"],
    "links": ["connection", "link_rating"],
    "edges": ["subject", "edge"],
    "own_day": ["area", "period"],
    "local_hour": ["area", "period"],
}
"""The core dimensions of the inputs that have any."""

OUTPUT_DIMS = {
    "totals": ["subject", "sample", "total"],
    "days": ["subject", "day", "metric"],
    "together": ["area", "other_area"],
    "full": ["link"],
    "gaps": ["node", "moment"],
    "hours": ["area", "traced", "series"],
    "events": ["area", "measure", "bin"],
}


class Found(NamedTuple):
    """On `cell` and the `OUTPUT_DIMS`. A subject is an area, or all of them together."""

    totals: np.ndarray
    days: np.ndarray
    together: np.ndarray
    full: np.ndarray
    gaps: np.ndarray
    hours: np.ndarray
    events: np.ndarray


class Season(NamedTuple):
    """What the cells of a block share."""

    edges: np.ndarray
    day_of: np.ndarray
    """On (subject, hour). It is −1 outside the subject's own season."""
    own_day: np.ndarray
    component: np.ndarray
    first_hour: np.ndarray
    """Of each area's own season."""
    last_start: int
    """The latest of those."""
    stream: np.ndarray
    """The number of each area's streams of random numbers."""
    load_step_probability: np.ndarray
    counts_peaks: bool


class Network(NamedTuple):
    """Arcs 2k and 2k + 1 are the two ways of link k."""

    arcs: np.ndarray
    """Each one's start and end; then, sorted by end, their numbers and where each area's begin."""
    limits: np.ndarray
    """The MW that each can carry in this hour."""
    free: np.ndarray
    """What is left of that."""
    search: np.ndarray
    """Rows of working, by area."""
    shares: bool
    first_slot: int
    """Where the poles start in `Scratch.equipment`."""


class Sample(NamedTuple):
    """Room for one sample's draws."""

    available: np.ndarray
    """On (area, hour), the fleet's MW."""
    least: np.ndarray
    residuals: np.ndarray
    noise: np.ndarray
    """On (area, hour), the standard normal residual. It is empty if there is none."""
    loudest: np.ndarray
    most_unserved: np.ndarray
    """On (cell, area), in the worst sample so far."""
    bins: np.ndarray


class Scratch(NamedTuple):
    """Room to work through one cell's season. The kernel names the rows and columns."""

    work: np.ndarray
    state: np.ndarray
    energy: np.ndarray
    equipment: np.ndarray
    marks: np.ndarray
    risky: np.ndarray
    deficits: np.ndarray
    trace: np.ndarray


class Cells(NamedTuple):
    net: np.ndarray
    highest: np.ndarray
    """On (cell, load step, area, day), the most net demand."""
    counted: np.ndarray
    """On (cell, load step, subject, day), the hour that `lole_days` counts."""
    peak_excess: np.ndarray
    """On (cell, load step, day), how far the papers' net peak is above that hour's."""
    demand: np.ndarray
    spread: np.ndarray
    spread_range: np.ndarray
    configuration: np.ndarray
    index_step: np.ndarray
    has_new_fleet: np.ndarray
    """Whether a cell's units differ from those of the one before."""
    stores: np.ndarray
    spans: np.ndarray
    inflow: np.ndarray
    has_inflow: np.ndarray
    power: np.ndarray
    is_restless: np.ndarray
    """Whether its stores must be followed even through a season with no risk."""
    links: np.ndarray


class Task(NamedTuple):
    """What every block shares."""

    names: list[str]
    chains: Chains
    processes: list[Autoregression]
    """One for each fit of demand. The cells of a block all have the same."""
    streams: np.ndarray
    ends: np.ndarray
    """On (link, end), the areas' numbers."""
    load_step_probability: np.ndarray
    shares: bool
    samples: int
    sizes: dict[str, int]


class _Draws(NamedTuple):
    """What a block's random numbers come from."""

    key: np.uint64
    first_sample: int
    process: Autoregression


def simulate_block(*arrays: np.ndarray, task: Task) -> Found:
    """A batch of samples of one season, for each cell. One that lacks data is NaN."""
    shape, rows = _as_rows(dict(zip(task.names, arrays, strict=True)))
    first, hours = int(rows["first_sample"][0]), int(rows["edges"][0].max())
    is_complete = rows["is_covered"].copy()
    for name in ("net", "index_step", "inflow"):
        is_complete &= (
            np.isfinite(rows[name][..., :hours]).reshape(len(is_complete), -1).all(axis=1)
        )
    # Cells with the same units are taken in turn, so that those are drawn once.
    fleets: dict[bytes, int] = {}
    pairs = zip(rows["configuration"], rows["index_step"], strict=True)
    fleet = np.array([fleets.setdefault(a.tobytes() + b.tobytes(), len(fleets)) for a, b in pairs])
    order = np.flatnonzero(is_complete)[np.argsort(fleet[is_complete], kind="stable")]
    count = min(task.sizes["sample"], task.samples - first)
    found = _filled(0.0, len(order), task.sizes | {"sample": count})
    if len(order):
        rows = {name: values[order] for name, values in rows.items()}
        season = _season(rows, task)
        cells = _cells(rows, fleet[order], season, task)
        draws = _Draws(rows["key"][0], first, task.processes[rows["process"][0]])
        cells = cells._replace(counted=_counted_hours(rows, cells, season, draws, task))
        _simulate(draws, season, cells, task, found)
    whole = _filled(np.nan, len(fleet), task.sizes)
    for every, own in zip(whole, found, strict=True):
        place: tuple = (order, *map(slice, own.shape[1:]))
        every[place] = own
    return Found(*(each.reshape(*shape, *each.shape[1:]) for each in whole))


def _simulate(draws: _Draws, season: Season, cells: Cells, task: Task, found: Found) -> None:
    # Imported here, so that a task holds no compiled object and only its worker loads one.
    from climrisk.compiling import compile_once
    from climrisk.risk.engines.simulation_kernel import simulate_season

    parts = task.chains, draws.process, season, _network(cells, task), cells
    room = _room(season, cells, draws.process, task)
    arguments = draws.key, draws.first_sample, *map(_plain, parts), *room, found
    compile_once(simulate_season, *arguments)
    simulate_season(*arguments)


def _counted_hours(
    rows: dict[str, np.ndarray], cells: Cells, season: Season, draws: _Draws, task: Task
) -> np.ndarray:
    """On (cell, load step, subject, day), the hour that `lole_days` counts."""
    hours, net = season.edges[-1], cells.net
    if task.sizes["subject"] > task.sizes["area"]:
        net = np.concatenate([net, net.sum(axis=2, keepdims=True)], axis=2)
    # Each of these settles only the ties that those before it leave.
    rankings = [net]
    if season.counts_peaks:
        rankings = [np.broadcast_to(rows["demand"][:, np.newaxis, :, :hours], net.shape)]
    if "stress" in rows:
        # Chances that differ by rounding alone are ties.
        rankings.insert(0, rows["stress"][..., :hours].astype(np.float32))
    if "is_counted" in rows and rows["is_counted"].any():
        counts = _count_short_hours(cells, season, draws, task)
        rankings.insert(0, np.where(rows["is_counted"][:, np.newaxis, :, np.newaxis], counts, 0))
    by_subject = [
        _worst_hours([ranking[:, :, subject] for ranking in rankings], np.unique(edges))
        for subject, edges in enumerate(rows["edges"][0])
    ]
    return np.stack(by_subject, axis=2)


def _count_short_hours(cells: Cells, season: Season, draws: _Draws, task: Task) -> np.ndarray:
    """On (cell, load step, subject, hour), how often each hour is short before storage.

    The samples are others than those of the result. In those, a lucky hour would be picked.
    """
    count, subjects, hours = len(cells.net), task.sizes["subject"], season.edges[-1]
    each_hour_a_day = np.where(season.day_of < 0, -1, np.arange(hours))
    one_step = season._replace(day_of=each_hour_a_day, load_step_probability=np.ones(1))
    never = np.zeros(count, bool)
    without_stores = cells._replace(
        counted=np.zeros((count, 1, subjects, hours), int),
        spans=np.zeros_like(cells.spans),
        has_inflow=never,
        is_restless=never,
    )
    other_draws = draws._replace(key=draws.key ^ _RANKING_KEY)
    sizes = task.sizes | {"day": hours, "total": len(SAMPLE_TOTALS), "node": 1, "traced": 1}
    in_all = max(min(task.sizes["sample"], _ENOUGH_TO_RANK), task.sizes["sample"] / 2)
    counts = []
    for step, probability in enumerate(season.load_step_probability):
        samples = math.ceil(in_all * max(probability, _LEAST_SHARE_OF_A_LOAD_STEP))
        found = _filled(0.0, count, sizes | {"sample": samples})
        at_step = without_stores._replace(
            net=cells.net[:, [step]], highest=cells.highest[:, [step]]
        )
        _simulate(other_draws, one_step, at_step, task._replace(sizes=sizes), found)
        counts.append(found.days[..., TOTALS.index("lole_hours")])
    return np.stack(counts, axis=1)


def _plain(parts: Any) -> Any:
    """With arrays that are writable and in C order, as any other kind would be compiled afresh."""
    return parts and parts._make(
        np.require(x, requirements=["C", "W"]) if isinstance(x, np.ndarray) else x for x in parts
    )


def _filled(value: float, cells: int, sizes: dict[str, int]) -> Found:
    return Found(
        *(np.full((cells, *map(sizes.__getitem__, x)), value) for x in OUTPUT_DIMS.values())
    )


def _as_rows(inputs: dict[str, np.ndarray]) -> tuple[tuple[int, ...], dict[str, np.ndarray]]:
    """The shape of the block, and each input with a row for each of its cells."""
    ranks = {name: np.ndim(x) - len(INPUT_DIMS.get(name, [])) for name, x in inputs.items()}
    shape = np.broadcast_shapes(*(np.shape(x)[: ranks[name]] for name, x in inputs.items()))
    cores, count = {name: np.shape(x)[ranks[name] :] for name, x in inputs.items()}, np.prod(shape)
    return shape, {
        name: np.broadcast_to(x, shape + cores[name]).reshape(int(count), *cores[name])
        for name, x in inputs.items()
    }


def _season(rows: dict[str, np.ndarray], task: Task) -> Season:
    edges = rows["edges"][0]
    hours = np.arange(edges.max())
    days = [
        np.where(hours < each[-1], np.searchsorted(each, hours, "right") - 1, -1) for each in edges
    ]
    first_hour = edges[: task.sizes["area"]].min(axis=1)
    return Season(
        np.unique(edges[-1]),
        np.stack(days),
        rows["own_day"][0].astype(int),
        rows["local_hour"][0].astype(int),
        first_hour,
        int(first_hour.max()),
        task.streams,
        task.load_step_probability,
        "peak_net" in rows,
    )


def _network(cells: Cells, task: Task) -> Network | None:
    if not len(task.ends):
        return None
    starts, ends, areas = task.ends.ravel(), task.ends[:, ::-1].ravel(), task.sizes["area"]
    by_end = np.argsort(ends, kind="stable")
    arcs = np.zeros((4, max(len(ends), areas + 1)), int)
    begins = np.searchsorted(ends[by_end], np.arange(areas + 1))
    for row, values in zip(arcs, (starts, ends, by_end, begins), strict=True):
        row[: len(values)] = values
    limits, free = np.zeros((2, len(ends)))
    return Network(
        arcs, limits, free, np.zeros((4, areas), int), task.shares, cells.stores.shape[1]
    )


def _room(
    season: Season, cells: Cells, process: Autoregression, task: Task
) -> tuple[Sample, Scratch]:
    areas, hours, days = task.sizes["area"], season.edges[-1], len(season.edges) - 1
    components, stores = len(process.memory), cells.stores.shape[1]
    poles = int(cells.links[..., 2].max(initial=0)) * len(task.ends)
    sample = Sample(
        available=np.zeros((areas, hours)),
        least=np.zeros((areas, days)),
        residuals=np.zeros((days + 1, components)),
        noise=np.zeros((areas, hours if components else 0)),
        loudest=np.zeros((areas, days)),
        most_unserved=np.zeros((len(cells.net), areas)),
        bins=np.zeros((task.sizes["node"], 2)),
    )
    return sample, Scratch(
        work=np.zeros((_WORK_ROWS, areas)),
        state=np.zeros((stores, _STATE_COLUMNS)),
        energy=np.zeros((areas, len(ENERGY_TOTALS))),
        equipment=np.zeros((stores + poles, 3)),
        marks=np.zeros((task.sizes["subject"], 5)),
        risky=np.zeros(days, bool),
        deficits=np.zeros(hours),
        trace=np.zeros((areas, hours if task.sizes["traced"] > 1 else 0, 3)),
    )


def _cells(rows: dict[str, np.ndarray], fleet: np.ndarray, season: Season, task: Task) -> Cells:
    """All but the hours that are `counted`, which may take a simulation of their own to find."""
    hours, days = season.edges[-1], len(season.edges) - 1
    net = rows["net"][..., :hours]
    highest = np.maximum.reduceat(net, season.edges[:-1], axis=-1)
    excess = np.zeros((len(net), 1, 1))
    if season.counts_peaks:
        at_peak = rows["peak_net"][..., :days]
        peak_hours = _worst_hours([rows["demand"]], season.edges)
        excess = at_peak - np.take_along_axis(net[:, :, 0], peak_hours, axis=-1)
        highest = np.maximum(highest, at_peak[:, :, np.newaxis])
    stores, spans, slots = _stores_in_order(rows["stores"], rows["inflow"])
    inflow = rows["inflow"].reshape(*slots.shape, -1)[..., :hours]
    inflow = np.take_along_axis(inflow, slots[..., np.newaxis], axis=1)
    is_partial = ((stores[..., 0] > 0) & (stores[..., RATINGS.index("start")] < 1)).any(axis=1)
    has_inflow = np.asarray(inflow.any(axis=(1, 2)))
    is_accounted = task.sizes["total"] > len(SAMPLE_TOTALS)
    spread = rows["spread"]
    return Cells(
        net,
        highest,
        np.zeros(0, int),
        excess,
        rows["demand"],
        spread,
        np.stack([spread.min(axis=-1), spread.max(axis=-1)], axis=-1),
        rows["configuration"].astype(int),
        rows["index_step"].astype(float),
        np.diff(fleet, prepend=-1) != 0,
        stores,
        spans,
        inflow,
        has_inflow,
        stores[..., 0].sum(axis=1),
        is_partial | has_inflow | is_accounted,
        rows["links"][:, : len(task.ends)],
    )


def _worst_hours(rankings: list[np.ndarray], edges: np.ndarray) -> np.ndarray:
    """Each day's highest hour by the first ranking, among ties by the next, and so on."""
    hours = np.minimum(edges[:-1, None] + np.arange(np.diff(edges).max()), edges[1:, None] - 1)
    is_highest = np.array(True)
    for ranking in rankings:
        contenders = np.where(is_highest, ranking[..., hours], -np.inf)
        is_highest = contenders == contenders.max(axis=-1, keepdims=True)
    return edges[:-1] + is_highest.argmax(axis=-1)


def _stores_in_order(
    ratings: np.ndarray, inflow: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each area's stores, the most efficient first, then its demand response. Idle ones go last.

    With them come each area's span of rows, and where each row came from.
    """
    cells, areas, count, _ = ratings.shape
    flat, area = ratings.reshape(cells, areas * count, -1), np.repeat(np.arange(areas), count)
    rating = dict(zip(RATINGS, np.moveaxis(flat, -1, 0), strict=False))
    power, energy, efficiency = rating["power"], rating["energy"], rating["efficiency"]
    # Run-of-river holds nothing, and gives its inflow all the same.
    has_inflow = (inflow > 0).any(axis=-1).reshape(power.shape)
    can_give = (power > 0) & ((energy > 0) | has_inflow)
    flat = np.where(can_give[..., np.newaxis], flat, 0)
    group = np.where(can_give, 2 * area + rating["is_daily"], 2 * areas)
    slots = np.lexsort((energy, power, -efficiency, group))
    stores = np.take_along_axis(flat, slots[..., np.newaxis], axis=1)
    bounds = 2 * np.arange(areas)[:, np.newaxis] + np.arange(3)
    return stores, (group[:, None, None] < bounds[..., None]).sum(axis=-1), slots
