"""One task of the sequential simulation: a batch of samples of one season, for a block of cells."""

import numpy as np

from climrisk.risk.assessment import LOAD_STEPS
from climrisk.risk.outages import Chains
from climrisk.risk.outcomes import TOTALS
from climrisk.risk.periods import CORE_DIMS
from climrisk.risk.storage import STORAGE_DIMS

INPUT_DIMS = {name: [dim] for name, dim in CORE_DIMS.items()} | {
    "peak_renewables": ["padded_day"],
    "stores": list(STORAGE_DIMS),
}
"""The core dimensions of the inputs that have any."""

Cells = dict[str, np.ndarray]


def simulate_block(
    *arrays: np.ndarray,
    names: list[str],
    chains: Chains,
    samples: int,
    batch_size: int,
    nodes: int,
    modelled: bool,
    load_uncertainty: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The kernel's totals and gaps for each cell. A cell that lacks data is NaN."""
    # Imported here, so that a task holds no compiled object and only its worker loads one.
    from climrisk.risk.sequential_kernel import simulate_season

    shape, cells = _as_rows(dict(zip(names, arrays, strict=True)))
    day_start, first = np.unique(cells["day_start"][0]), int(cells["first_sample"][0])
    steps = LOAD_STEPS if load_uncertainty else LOAD_STEPS.sel(load_step=[0])
    factors = 1 + load_uncertainty * steps["load_step"].values
    with np.errstate(invalid="ignore", divide="ignore"):
        net, days = _net_demand(cells, day_start, factors, modelled=modelled)
    is_whole = cells["is_covered"] & np.isfinite(days).all(axis=(1, 2, 3))
    count = min(batch_size, samples - first)
    found = np.zeros((is_whole.sum(), count, len(TOTALS))), np.zeros((is_whole.sum(), nodes, 2))
    if is_whole.any():
        with np.errstate(divide="ignore"):
            mean_stay = 1 / abs(np.log1p(-chains.leaving))
        whole_net, whole_days, spread, stores = (
            np.ascontiguousarray(each[is_whole], dtype=float)
            for each in (net, days, cells["spread"], cells["stores"])
        )
        simulate_season(
            cells["key"][0],
            first,
            chains.capacity_mw,
            chains.probability,
            mean_stay,
            steps.values / steps.values.sum(),
            bool(cells["spread"].any()),
            float(cells["autocorrelation"][0]),
            day_start,
            whole_net,
            whole_days,
            spread,
            stores,
            *found,
        )
    totals = np.full((len(net), batch_size, len(TOTALS)), np.nan)
    gaps = np.full((len(net), nodes, 2), np.nan)
    totals[is_whole, :count], gaps[is_whole] = found
    return totals.reshape(*shape, batch_size, -1), gaps.reshape(*shape, nodes, 2)


def _as_rows(inputs: Cells) -> tuple[tuple[int, ...], Cells]:
    """The shape of the block, and each input with a row for each of its cells."""
    ranks = {name: np.ndim(x) - len(INPUT_DIMS.get(name, [])) for name, x in inputs.items()}
    shape = np.broadcast_shapes(*(np.shape(x)[: ranks[name]] for name, x in inputs.items()))
    cores = {name: np.shape(x)[ranks[name] :] for name, x in inputs.items()}
    return shape, {
        name: np.broadcast_to(x, shape + cores[name]).reshape(-1, *cores[name])
        for name, x in inputs.items()
    }


def _net_demand(
    cells: Cells, day_start: np.ndarray, load_factors: np.ndarray, *, modelled: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The kernel's `net` and `days`, from the pieces that the cube is summed over."""
    day_count, hours = len(day_start) - 1, np.arange(day_start[-1])
    day = np.repeat(np.arange(day_count), np.diff(day_start))

    def less_supply(demand: np.ndarray, renewables: str, shift: str) -> np.ndarray:
        read = cells[shift][:, None] + np.arange(demand.shape[1])
        supply = np.take_along_axis(cells[renewables], read, axis=1) + cells["firm"][:, None]
        return load_factors[:, None] * demand[:, None] - supply[:, None]

    def highest(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        most = np.maximum.reduceat(values, day_start[:-1], axis=-1)
        where = np.where(values == most[..., day], hours, len(hours))
        return most, np.minimum.reduceat(where, day_start[:-1], axis=-1)

    scale = ((cells["peak"] + cells["level"][:, None]) / cells["profile_peak"])[:, :day_count]
    demand = scale[:, day] * cells["profile"][:, hours]
    net = less_supply(demand, "renewables", "shift")
    worst, hour = highest(net)
    at_peak = worst
    if modelled:
        at_peak = less_supply(scale, "peak_renewables", "day_shift")
        hour = highest(demand[:, None])[1]
    return net, np.stack(np.broadcast_arrays(np.maximum(worst, at_peak), at_peak, hour), axis=-1)
