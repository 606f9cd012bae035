"""The simulation: the hours of each season in order, many times over."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from climrisk.errors import ClimriskError
from climrisk.models.bootstrap import random_stream
from climrisk.risk.blocks import BLOCK_VALUES, apply_kernel, cell_chunks, take
from climrisk.risk.cube import ERROR, TOTALS
from climrisk.risk.engines.outages import Chains, outage_chains, repair_times
from climrisk.risk.engines.ranking import hour_rankings
from climrisk.risk.engines.residuals import Autoregression, residual_process
from climrisk.risk.engines.simulation_arrays import (
    BINS_A_DECADE,
    ENERGY_TOTALS,
    EVENT_BINS,
    HOURLY,
    INPUT_DIMS,
    OUTPUT_DIMS,
    SAMPLE_TOTALS,
    SMALLEST_EVENT_MWH,
    Task,
    simulate_block,
)
from climrisk.risk.system.network import LINK_DIMS, LINK_RATINGS, Clock, by_subject, shared_clock
from climrisk.risk.system.parts import Area, System
from climrisk.risk.system.storage import RATINGS, STORE_DIMS, stream_of

WIND_HAS_NO_SEQUENCE = (
    "gives each hour's wind a distribution but not how long a calm lasts, on which storage and "
    "events depend"
)

DEVIATION = "_deviation"

_SAMPLES_PER_TASK = 2500
_CELLS_PER_TASK = 64
_TOTALS_PER_TASK = 2**24
_MOST_SAMPLES = 10_000_000
_GROUPS = 100
_PILOT_SHARE, _FEWEST_IN_A_PILOT = 16, 50


@dataclass(frozen=True, kw_only=True)
class Simulation:
    """The engine that steps through each season by the hour. It counts stores and any network.

    A sample's numbers depend on the seed, its season and its own number alone, so every scenario,
    climate and shift meets the same outages, and differences between them are not noise.

    Parameters
    ----------
    samples : int, default 10,000
        How many times each season is simulated.
    seed : int, default 0
        The seed of outages, stochastic residuals and load uncertainty.
    mttr_h : float, optional
        The mean repair time in hours of whatever can fail and gives no mean time.

    Examples
    --------
    >>> from climrisk.risk import assess, ieee_rts
    >>> cube = assess(ieee_rts(engine=Simulation(samples=1000))).squeeze()
    >>> bool(abs(cube["lole_hours"] - 9.394) < 3 * cube["lole_hours_standard_error"])
    True
    """

    samples: int = 10_000
    seed: int = 0
    mttr_h: float | None = None

    def __post_init__(self) -> None:
        if self.samples < 2:
            raise ClimriskError(f"A standard error needs at least 2 samples, not {self.samples}.")
        if self.samples > _MOST_SAMPLES:
            raise ClimriskError(
                f"The totals of over {_MOST_SAMPLES:,} samples would not fit in memory."
            )
        if self.mttr_h is not None and not 1 <= self.mttr_h < np.inf:
            raise ClimriskError(
                f"'mttr_h' is a repair time of 1 hour or more, not {self.mttr_h:g}."
            )

    @property
    def pilot(self) -> "Simulation":
        """The same with fewer samples, which shows a search roughly where to look."""
        fewer = max(self.samples // _PILOT_SHARE, _FEWEST_IN_A_PILOT)
        return replace(self, samples=min(fewer, self.samples))

    def cannot_count(self, system: System) -> list[str]:
        """What the system has that this engine would get wrong, in words."""
        areas = system.areas.values()
        obstacles = {
            "a series with one value a day: it needs hourly data": not system.has_all_hours,
            f"a wind model, which {WIND_HAS_NO_SEQUENCE}": any(each.wind for each in areas),
            "a fleet known only by its distribution: give 'build_system' the fleet itself": any(
                each.units is None for each in areas
            ),
        }
        return [what for what, is_there in obstacles.items() if is_there]

    def risk(self, system: System, names: Sequence[str], *, by_day: bool = False) -> xr.Dataset:
        """These results, lazily. See `Engine.risk`."""
        drawn = self.draw(system, ranks_hours=any(x.endswith("lole_days") for x in names))
        between = {"short_together_hours": "together", "link_full_hours": "full"}
        sums = {x: own for x, own in between.items() if x in names}
        totals = [name for name in names if name not in sums]
        drawn = drawn[[*sums.values(), *["days" if by_day else "totals"] * bool(totals)]]
        # As with the exact engine, a system in memory has its results there. Seasons still spread.
        if not system.is_lazy and drawn.nbytes < 8 * _TOTALS_PER_TASK:
            drawn = drawn.compute()
        found = {x: self._mean(drawn[own]) for x, own in sums.items()}
        if not totals:
            return xr.Dataset(found)
        parts = (
            {"": self._mean(drawn["days"]).rename(metric="total")}
            if by_day
            else self._estimated(drawn["totals"])
        )
        for suffix, values in parts.items():
            for prefix, own in by_subject(values, system).items():
                wanted = {prefix + x: at for at, x in enumerate(TOTALS) if prefix + x in totals}
                found |= {x + suffix: own.isel(total=at) for x, at in wanted.items()}
        return xr.Dataset(
            {x + end: found[x + end] for x in names for end in parts if x + end in found}
        )

    def _mean(self, sums: xr.DataArray) -> xr.DataArray:
        return sums.sum("batch", skipna=False) / self.samples

    def _estimated(self, totals: xr.DataArray) -> dict[str, xr.DataArray]:
        """The mean, error and deviations of the `TOTALS`, by what ends their names."""
        groups = min(_GROUPS, self.samples)
        own = totals.isel(total=slice(len(TOTALS)))
        inputs: list = [(own, ["batch", "sample"]), (self.samples, []), (groups, [])]
        estimates = apply_kernel(_estimates, inputs, {"group": 2 + groups})
        parts: dict[str, int | slice] = {"": 0, ERROR: 1, DEVIATION: slice(2, None)}
        return {suffix: estimates.isel(group=at) for suffix, at in parts.items()}

    def hours(self, system: System) -> xr.Dataset:
        """Each hour's risk, its worst sample and its events, lazily. See `Engine.hours`."""
        drawn = self.draw(system, traces=True).assign_coords(
            area=list(system.areas), series=list(HOURLY)
        )
        traced = drawn["hours"].rename(traced="period").to_dataset("series")
        sums = traced[list(HOURLY[:2])].sum("batch", skipna=False) / self.samples
        worst = traced["worst_unserved_mw"].sum("period").argmax("batch", skipna=False)
        is_worst = xr.DataArray(np.arange(drawn.sizes["batch"]), dims="batch") == worst
        found = sums.assign(traced[list(HOURLY[2:])].where(is_worst, 0).sum("batch", skipna=False))
        events, bins = (
            drawn["events"].sum("batch", skipna=False) / self.samples,
            np.arange(EVENT_BINS),
        )
        sizes = SMALLEST_EVENT_MWH * 10 ** (bins / BINS_A_DECADE)
        return found.assign(
            events_by_length=events.isel(measure=0)
            .rename(bin="length_h")
            .assign_coords(length_h=bins + 1),
            events_by_size=events.isel(measure=1)
            .rename(bin="size_mwh")
            .assign_coords(size_mwh=sizes),
        )

    def draw(
        self,
        system: System,
        *,
        nodes: int = 1,
        accounts: bool = False,
        traces: bool = False,
        ranks_hours: bool = True,
    ) -> xr.Dataset:
        """The `OUTPUT_DIMS`, from a task for each season, `batch` of samples and block of cells.

        `nodes` is the number of firm capacities that a lone area's stores are compared with.
        Without `ranks_hours`, which can cost more than the rest, `lole_days` is not to be read.
        """
        areas, clock = list(system.areas.values()), shared_clock(system)
        batches = math.ceil(self.samples / _SAMPLES_PER_TASK)
        sizes = {
            "subject": clock.edges.sizes["subject"],
            "sample": math.ceil(self.samples / batches),
            "total": len(SAMPLE_TOTALS) + accounts * len(ENERGY_TOTALS),
            "day": clock.edges.sizes["edge"] - 1,
            "metric": len(TOTALS),
            "area": len(areas),
            "other_area": len(areas),
            "link": max(len(system.link_names), 1),
            "node": nodes,
            "moment": 2,
            "traced": int(clock.edges.max()) if traces else 1,
            "series": len(HOURLY),
            "measure": 2,
            "bin": EVENT_BINS if traces else 1,
        }
        kept = system.sizes["season"] * (self.samples * sizes["total"] + 2 * batches * nodes)
        read = len(areas) * 24 * sizes["day"] * (system.load_steps[0].size + traces * len(HOURLY))
        most = min(_CELLS_PER_TASK, _TOTALS_PER_TASK // kept, 2 * BLOCK_VALUES // read)
        chunks = cell_chunks(system.sizes, most_cells=most) | {"season": 1, "batch": 1}
        processes, process = _residual_processes(system)
        chunks |= dict.fromkeys(map(str, process.dims), 1)
        keys = [
            random_stream(self.seed, season, purpose="sequential").integers(2**64, dtype=np.uint64)
            for season in system["season"].values
        ]
        # Building a graph takes longer than working out a few cells' hours.
        is_small = math.prod(system.sizes.values()) * read <= 4 * BLOCK_VALUES * len(areas)
        system = system if is_small and not system.is_lazy else system.chunk(chunks)
        inputs = self._inputs(system, clock, ranks_hours) | {
            "key": xr.DataArray(keys, {"season": system["season"].values}),
            "process": process,
            "first_sample": xr.DataArray(np.arange(batches) * sizes["sample"], dims="batch"),
        }
        ends = (
            [list(map(list(system.areas).index, x)) for x in system.links.ends]
            if system.links
            else []
        )
        task = Task(
            list(inputs),
            self._chains(system),
            processes,
            np.array([area.stream for area in areas]),
            np.array(ends, int).reshape(-1, 2),
            system.load_steps[1].values,
            system.sharing == "share",
            self.samples,
            sizes,
        )
        found = xr.apply_ufunc(
            simulate_block,
            *(x.chunk({dim: chunks.get(str(dim), -1) for dim in x.dims}) for x in inputs.values()),
            kwargs={"task": task},
            input_core_dims=[INPUT_DIMS.get(name, []) for name in inputs],
            output_core_dims=list(OUTPUT_DIMS.values()),
            dask="parallelized",
            output_dtypes=[float] * len(OUTPUT_DIMS),
            dask_gufunc_kwargs={"output_sizes": sizes},
            keep_attrs=False,
        )
        labels = {"other_area": list(system.areas), "link": list(system.link_names) or [""]}
        return xr.Dataset(dict(zip(OUTPUT_DIMS, found, strict=True)), labels)

    def check_repair_times(self, system: System) -> None:
        """Refuse a unit, a store or a link whose outages cannot be drawn. This computes nothing."""
        self._chains(system)
        self._store_ratings(system)
        self._links(system)

    def _chains(self, system: System) -> Chains:
        fleets = [area.units for area in system.areas.values() if area.units]
        return outage_chains(fleets, mttr_h=self.mttr_h)

    def _inputs(self, system: System, clock: Clock, ranks_hours: bool) -> dict[str, xr.DataArray]:
        """The `INPUT_DIMS`, with every area's series on the shared clock."""
        demand = _demand_inputs(system, clock)
        return {
            **demand,
            **_ranking_inputs(system, clock, ranks_hours),
            **_fleet_inputs(system, clock),
            "stores": self._store_ratings(system),
            "inflow": _inflows(system, clock),
            "links": self._links(system),
            "edges": clock.edges,
            "is_covered": system.covered,
        }

    def _store_ratings(self, system: System) -> xr.DataArray:
        """Their ratings, and then each one's stream of random numbers."""

        def of_area(area: Area) -> xr.DataArray:
            if area.stores is None:
                return _padded(
                    xr.DataArray(np.zeros((1, len(RATINGS) + 1)), dims=STORE_DIMS), system
                )
            columns = area.stores.ratings, area.stores.streams.expand_dims("rating")
            return _padded(xr.concat(xr.broadcast(*columns, exclude=["rating"]), "rating"), system)

        ratings = system.by_area(of_area)
        return self._with_repair_times(ratings, "rating", RATINGS.index("mttr"), "store")

    def _links(self, system: System) -> xr.DataArray:
        """Their ratings, and then each one's stream of random numbers."""
        if system.links is None:
            return xr.DataArray(np.zeros((1, len(LINK_RATINGS) + 1)), dims=LINK_DIMS)
        ratings = self._with_repair_times(
            system.links.ratings, LINK_DIMS[1], LINK_RATINGS.index("mttr_h"), "link"
        )
        streams = [[stream_of(name)] for name in system.link_names]
        both = xr.broadcast(ratings, xr.DataArray(streams, dims=LINK_DIMS), exclude=[LINK_DIMS[1]])
        return xr.concat(both, LINK_DIMS[1])

    def _with_repair_times(
        self, ratings: xr.DataArray, dim: str, at: int, what: str
    ) -> xr.DataArray:
        """The repair time is rating `at`, and the availability is the one before."""
        ratings = ratings.transpose(..., dim).compute().copy()
        ratings[..., at] = repair_times(
            ratings.values[..., at - 1], ratings.values[..., at], self.mttr_h, what
        )
        return ratings


def _padded(values: xr.DataArray, system: System) -> xr.DataArray:
    """With as many stores as any area has."""
    most = max([1, *(area.stores.number.size for area in system.areas.values() if area.stores)])
    spare = most - values.sizes["store"]
    return values.pad(store=(0, spare), constant_values=0) if spare else values


def _inflows(system: System, clock: Clock) -> xr.DataArray:
    def inflow(area: Area, period: xr.DataArray) -> xr.DataArray:
        series = area.stores and area.stores.inflow_mw
        return _padded(series.at(period) if series else xr.DataArray([0.0], dims="store"), system)

    return _hourly(system, clock, "inflow_period", inflow)


def _residual_processes(system: System) -> tuple[list[Autoregression], xr.DataArray]:
    """One for each fit of demand, such as each member's own, and which of them each cell takes."""
    areas = list(system.areas.values())
    is_drawn = any(area.residual.sd_mw.any() for area in areas)
    fits = [
        area.residual if is_drawn and area.residual.fitted is not None else None for area in areas
    ]
    labels = {dim: index for fit in fits if fit for dim, index in fit.fit_labels.items()}
    shape = [len(index) for index in labels.values()]
    processes = []
    for position in np.ndindex(*shape):
        cell = dict(zip(labels, position, strict=True))
        tables = [fit.by_date(cell) if fit else None for fit in fits]
        processes.append(residual_process(tables, [area.stream for area in areas]))
    return processes, xr.DataArray(np.arange(len(processes)).reshape(shape), labels, list(labels))


def _hourly(
    system: System,
    clock: Clock,
    dim: str,
    value: Callable[[Area, xr.DataArray], xr.DataArray | float],
) -> xr.DataArray:
    """On (area, dim), each one's value in its own periods. If none varies, `dim` has length 1."""
    own = [xr.DataArray(value(area, clock.own[name])) for name, area in system.areas.items()]
    if len(own) == 1:
        values = own[0].expand_dims("area")
    else:
        values = xr.concat(xr.broadcast(*own), "area", coords="minimal", join="exact")
    return values.rename(period=dim) if "period" in values.dims else values.expand_dims(dim)


def _dated(values: xr.DataArray | None, period: xr.DataArray) -> xr.DataArray | int:
    if values is None:
        return 0
    return (
        values.squeeze("period") if values.sizes["period"] == 1 else take(values, "period", period)
    )


def _demand_inputs(system: System, clock: Clock) -> dict[str, xr.DataArray]:
    areas, hourly = system.areas.values(), partial(_hourly, system, clock)
    is_gross_read = any(x.peaks for x in areas) or (system.links and system.sharing == "share")
    factors = system.load_steps[0]
    each = np.arange(max(x.residual.sd_mw.sizes["component"] for x in areas))
    return {
        "net": hourly("period", lambda x, at: x.net_demand(x.periods, at, factors)),
        "demand": hourly("demand_period", lambda x, at: x.demand(at) if is_gross_read else 0.0),
        "spread": system.by_area(
            lambda x: x.residual.sd_mw.isel(component=each % x.residual.sd_mw.sizes["component"])
        ),
        "own_day": hourly("period", lambda x, at: x.periods.day_of(at)),
        "local_hour": hourly("period", lambda x, at: _dated(x.periods.component, at) + 0 * at),
    }


def _fleet_inputs(system: System, clock: Clock) -> dict[str, xr.DataArray]:
    """If any area's fleet changes within a season, every area's is given by the hour."""
    hourly, is_steady = partial(_hourly, system, clock, "fleet_period"), _is_steady(system)

    def configuration(area: Area, period: xr.DataArray) -> xr.DataArray | int:
        return _dated(area.periods.configuration, period) + (0 if is_steady else 0 * period)

    def index_step(area: Area, period: xr.DataArray) -> xr.DataArray | float:
        step = area.periods.index_step
        return step.at(period) if step else 0.0 if is_steady else 0.0 * period

    return {"configuration": hourly(configuration), "index_step": hourly(index_step)}


def _is_steady(system: System) -> bool:
    return all(each.units and each.units.is_steady for each in system.areas.values())


def _ranking_inputs(system: System, clock: Clock, ranks_hours: bool) -> dict[str, xr.DataArray]:
    """What picks the hour of each day that `lole_days` counts, where net demand alone may not."""
    first = next(iter(system.areas.values()))
    if peaks := first.peaks:
        day = xr.DataArray(np.arange(peaks.size), dims="period")
        return {"peak_net": first.net_demand(peaks, day, system.load_steps[0]).rename(period="day")}
    is_by_net_demand = not system.has_areas and first.periods.component is None
    if not ranks_hours or (is_by_net_demand and _is_steady(system)):
        return {}
    return hour_rankings(system, clock)


def mean_and_error(values: np.ndarray) -> tuple[float, float]:
    """Of values on (season, sample). Seasons are not sampled, so the sample is stratified."""
    # Sums then run in one order, however the blocks were laid out.
    values = np.ascontiguousarray(values, dtype=float)
    return values.mean(), np.sqrt(values.var(axis=1, ddof=1).mean() / values.size)


def _estimates(totals: np.ndarray, samples: int, groups: int) -> np.ndarray:
    """The mean, its standard error, and how far each group of samples is from it."""
    totals = np.ascontiguousarray(totals.reshape(*totals.shape[:-2], -1)[..., :samples])
    mean = totals.mean(axis=-1, keepdims=True)
    error = totals.std(axis=-1, ddof=1, keepdims=True) / np.sqrt(samples)
    sums = np.add.reduceat(totals - mean, np.arange(groups) * samples // groups, axis=-1)
    return np.concatenate([mean, error, sums * groups / samples], axis=-1)


def sampling_error(by_group: xr.DataArray) -> xr.DataArray:
    """The standard error of a figure, from its value in each group of samples."""
    return by_group.std("group", ddof=1, skipna=False) / np.sqrt(by_group.sizes["group"])
