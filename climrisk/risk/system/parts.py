"""A power system, laid out along the cube's dimensions. Engines read it, and analyses vary it.

Net demand is never held for every scenario, shift and hour. Each piece of it keeps to its own
dimensions, and `net_demand` says how they combine.
"""

import dataclasses
import operator
from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, reduce
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import dask
import numpy as np
import pandas as pd
import xarray as xr

from climrisk.calendar import Calendar
from climrisk.errors import ClimriskError, listing, suggest, warn
from climrisk.risk.blocks import take
from climrisk.risk.cube import CUBE_DIMS, SHIFTS, TOTALS, labelled

if TYPE_CHECKING:
    from climrisk.risk.engines import Engine
    from climrisk.risk.system.fleet import Units
    from climrisk.risk.system.network import Links
    from climrisk.risk.system.storage import Stores
    from climrisk.risk.system.table import RiskTable
    from climrisk.risk.system.wind import WindTable

LONE = ""
"""The name of the one area of a system that has no areas."""

# A normal error in seven steps of one standard deviation, as rounded for the IEEE test system.
_LOAD_STEPS = xr.DataArray(
    [0.006, 0.061, 0.242, 0.382, 0.242, 0.061, 0.006], coords={"load_step": np.arange(-3, 4)}
)


@lru_cache(maxsize=8)
def _load_steps(uncertainty: float) -> tuple[xr.DataArray, xr.DataArray]:
    steps = _LOAD_STEPS if uncertainty else _LOAD_STEPS.sel(load_step=[0])
    return 1 + uncertainty * steps["load_step"], steps / steps.sum()


def net_demand(load_factor: Any, scale: Any, profile: Any, renewables: Any, firm: Any) -> Any:
    """The MW that the fleet must meet, for numbers or arrays. Compiled loops inline it."""
    return load_factor * scale * profile - renewables - firm


@dataclass(frozen=True)
class Moving:
    """A series that moves with the weather: period p of each shift reads `values[p + start]`."""

    values: xr.DataArray
    """On `padded`: a season's periods, with the margins that the shifts reach."""
    start: xr.DataArray

    def at(self, period: xr.DataArray) -> xr.DataArray:
        return take(self.values, "padded", period + self.start)


class Pieces(NamedTuple):
    """The arguments of `net_demand`, each on its own dimensions."""

    scale: xr.DataArray
    profile: xr.DataArray
    renewables: Moving
    firm: xr.DataArray


@dataclass(frozen=True)
class Periods:
    """An area's series in the periods of each season: its hours, or its daily peaks."""

    edges: xr.DataArray
    """On `edge`, the period at which each local day starts. A spare day has none."""
    peak_mw: xr.DataArray | None
    """On `day`, what `profile` is a share of. With none, `profile` is in MW."""
    profile: xr.DataArray
    renewables_mw: Moving
    configuration: xr.DataArray | None = None
    """On `period`, which units are in service, if that changes."""
    index_step: Moving | None = None
    """Where the fleet's weather index stands among its steps."""
    component: xr.DataArray | None = None
    """On `period`, which stochastic residual applies, if each hour has its own."""
    wind_row: Moving | None = None
    """The row of the wind model's table."""

    @property
    def size(self) -> int:
        return self.profile.sizes["period"]

    def day_of(self, period: xr.DataArray) -> xr.DataArray:
        """The day of each period. Those past a season's end take its last day."""
        return xr.apply_ufunc(
            lambda edges, at: np.searchsorted(edges, np.minimum(at, edges[-1] - 1), "right") - 1,
            self.edges.compute(),
            period,
            input_core_dims=[["edge"], ["period"]],
            output_core_dims=[["period"]],
            vectorize=True,
        )


@dataclass(frozen=True)
class Residual:
    """The stochastic residual: one `component`, or one for each local hour."""

    sd_mw: xr.DataArray
    fitted: xr.DataArray | None = None
    """The fit's residuals, on `fitted_day` and `component`. The simulation keeps their memory."""
    dates: pd.Index | None = None
    """Of each `fitted_day`."""

    @property
    def fit_labels(self) -> dict[Hashable, pd.Index]:
        """The dimensions along which each label has a fit of its own."""
        return {} if self.fitted is None else dict(self.fitted.indexes)

    def by_date(self, cell: Mapping[Hashable, int]) -> pd.DataFrame:
        """One fit's residuals, with a column for each component."""
        assert self.fitted is not None
        own = self.fitted.isel(cell, missing_dims="ignore").transpose("fitted_day", "component")
        return pd.DataFrame(own.values, self.dates)


@dataclass(frozen=True)
class Area:
    periods: Periods
    daily: Periods
    """Each day's peak, net of the renewables at the peak hour."""
    calendar: Calendar
    first_hour: xr.DataArray
    """When each season starts, in UTC hours since 1970."""
    daily_peak_mw: xr.DataArray
    """Before the level."""
    level_mw: xr.DataArray
    pivot_level_mw: xr.DataArray
    """The part of the level that is in the demand already."""
    has_one_level: xr.DataArray
    """Whether that part is the same in every hour, so that a level can stand for the pivots."""
    firm_mw: xr.DataArray
    """Less any reserve."""
    residual: Residual
    units: "Units | None"
    """None if only their distribution is known."""
    distribution: pd.Series | None
    """That distribution."""
    table: "RiskTable | None"
    """None if the fleet takes too many states to tabulate."""
    wind: "WindTable | None"
    stores: "Stores | None"
    coverage: xr.Dataset
    """By season: `has_weather`, `has_shifted_weather`, `has_demand` and `is_case`."""
    has_demand: bool = True
    needs_weather: bool = True
    counts_peaks: bool = False
    lacks_hours: xr.DataArray | None = None
    """On `scenario`, where some have hours: those with a series that has one value a day."""
    stream: int = 0
    """The number of its streams of random numbers."""

    @property
    def peaks(self) -> Periods | None:
        """What `lole_days` counts, if not each day's worst period."""
        return self.daily if self.counts_peaks else None

    def pieces(self, periods: Periods, load_factor: xr.DataArray | float = 1.0) -> Pieces:
        level, renewables = self.level_mw - self.pivot_level_mw, periods.renewables_mw
        if periods.peak_mw is not None:
            return Pieces(periods.peak_mw + level, periods.profile, renewables, self.firm_mw)
        # Demand that is known by the hour is not scaled: its level moves every hour alike.
        ones = xr.DataArray(np.ones(periods.edges.sizes["edge"] - 1), dims="day")
        return Pieces(ones, periods.profile, renewables, self.firm_mw - load_factor * level)

    def net_demand(
        self, periods: Periods, period: xr.DataArray, load_factor: xr.DataArray | float = 1.0
    ) -> xr.DataArray:
        """In these periods, before modelled wind and residuals. It is large for a whole cube."""
        scale, profile, renewables, firm = self.pieces(periods, load_factor)
        scale = take(scale, "day", periods.day_of(period))
        profile = take(profile, "period", period)
        return net_demand(load_factor, scale, profile, renewables.at(period), firm)

    def demand(self, period: xr.DataArray) -> xr.DataArray:
        """Gross demand in these periods."""
        nothing = Moving(xr.DataArray(np.zeros(self.periods.size), dims="padded"), xr.DataArray(0))
        gross = replace(self, firm_mw=xr.DataArray(0.0))
        return gross.net_demand(replace(self.periods, renewables_mw=nothing), period)


@dataclass(frozen=True, repr=False)
class System:
    """A power system in every case of a study, from `build_system` or `join_areas`.

    Select from it as from a Dataset, with `sel` and `isel`, and pass it to the functions of
    `climrisk.risk`. What it is made of is private.

    Attributes
    ----------
    sizes, coords, indexes
        Its labelled dimensions, such as `scenario` and `season`, as a Dataset gives them.

    Examples
    --------
    >>> ieee_rts(seasons=[2001, 2002]).sel(season=2002).sizes["season"]
    1
    """

    areas: Mapping[str, Area]
    axes: xr.Dataset
    """The labels that a study asked for, with `date` and `in_season` on (season, day)."""
    is_hourly: bool
    load_uncertainty: float = 0.0
    links: "Links | None" = None
    sharing: str = "veto"
    engine: "Engine | None" = None

    # What callers use.

    @cached_property
    def labels(self) -> xr.Dataset:
        """Every labelled dimension, as a Dataset with no variables."""
        indexes = {dim: index for x in _arrays(self) for dim, index in x.indexes.items()}
        return xr.Dataset(coords=indexes | ({"area": list(self.areas)} if self.has_areas else {}))

    @property
    def sizes(self) -> Mapping[Hashable, int]:
        return self.labels.sizes

    dims = sizes

    @property
    def coords(self) -> xr.Coordinates:
        return self.labels.coords

    @property
    def indexes(self) -> Mapping[Hashable, pd.Index]:
        return self.labels.indexes

    def __getitem__(self, dim: str) -> xr.DataArray:
        return self.labels[dim]

    def __getattr__(self, name: str) -> xr.DataArray:
        if name in ("area", *CUBE_DIMS) and name in self:
            return self[name]
        raise AttributeError(f"A system has no attribute '{name}'.")

    def __contains__(self, dim: object) -> bool:
        return dim in self.sizes

    def __repr__(self) -> str:
        lines = [f"  {dim}: {listing(index)}" for dim, index in self.indexes.items()]
        return "\n".join([f"<climrisk System, {'hourly' if self.is_hourly else 'daily'}>", *lines])

    def _repr_html_(self) -> str:
        def span(values: xr.DataArray) -> str:
            ends = (f"{float(end):,.0f}" for end in (values.min(), values.max()))
            return " to ".join(dict.fromkeys(ends))

        # Only what is in memory: a notebook's glance must start no computation.
        areas = {
            name or "system": {
                "units": len(x.units.table) if x.units else "",
                "fleet, MW": span(xr.DataArray(x.units.size_mw.sum(1))) if x.units else "",
                "stores and demand response": listing(x.stores.known) if x.stores else "",
            }
            for name, x in self.areas.items()
        }
        facts = {str(dim): f"{len(x):,}: {listing(x)}" for dim, x in self.indexes.items()}
        facts |= {"links": f"{listing(self.link_names)}; {self.sharing}"} if self.links else {}
        facts |= {"engine": repr(self.engine)} if self.engine else {}
        with pd.option_context("display.max_colwidth", None):
            tables = pd.DataFrame(areas).T.to_html() + pd.DataFrame([facts]).T.to_html(header=False)
        return f"<h4>climrisk System, {'hourly' if self.is_hourly else 'daily'}</h4>{tables}"

    def sel(self, indexers: Mapping[str, Any] | None = None, **labels: Any) -> Self:
        """The system at some labels, as `Dataset.sel` takes them. No dimension is dropped."""
        options = {name: labels.pop(name) for name in ("method", "drop") if name in labels}
        wanted = {**(indexers or {}), **labels}
        positions = {
            dim: self._positions(dim).sel({dim: x}, **options) for dim, x in wanted.items()
        }
        return self.isel({dim: each.values for dim, each in positions.items()})

    def isel(self, indexers: Mapping[str, Any] | None = None, **positions: Any) -> Self:
        """The system at some positions, as `Dataset.isel` takes them."""
        positions.pop("drop", None)
        wanted = {
            dim: np.atleast_1d(self._positions(dim)[at].values)
            for dim, at in {**(indexers or {}), **positions}.items()
        }
        system = self
        if "area" in wanted:
            names = np.array(list(self.areas), dtype=object)[wanted.pop("area")]
            links = self.links and self.links.among(names)
            system = replace(self, areas={name: self.areas[name] for name in names}, links=links)
        return system.map(lambda x: x.isel(wanted, missing_dims="ignore"))

    def drop_sel(self, indexers: Mapping[str, Any] | None = None, **labels: Any) -> Self:
        """The system without some labels."""
        kept = self.labels.drop_sel({**(indexers or {}), **labels})
        return self.sel({dim: kept[dim].values for dim in {**(indexers or {}), **labels}})

    def compute(self, **options: Any) -> Self:
        """The system in memory, which repeated questions then need not work out again."""
        return self._refilled(dask.compute(*_arrays(self), **options))

    load = compute

    def persist(self, **options: Any) -> Self:
        """Likewise, but in the workers' memory."""
        return self._refilled(dask.persist(*_arrays(self), **options))

    def chunk(self, chunks: Mapping[str, int] | None = None, **sizes: int) -> Self:
        """The system with its series in Dask blocks of these lengths."""
        sizes = {**(chunks or {}), **sizes}

        def chunked(values: Any) -> Any:
            own = {dim: size for dim, size in sizes.items() if dim in values.dims}
            is_series = not {"day", "period", "padded", "trial"}.isdisjoint(values.dims)
            is_wanted = values is not self.axes and (is_series or dask.is_dask_collection(values))
            return values.chunk(own) if own and is_wanted else values

        return self.map(chunked)

    def copy(self, deep: bool = False) -> Self:
        """A system never changes, so a copy is itself."""
        return self

    def pipe(self, function: Callable[..., Any], *args: Any, **options: Any) -> Any:
        """`function(system, *args, **options)`."""
        return function(self, *args, **options)

    def with_engine(self, engine: "Engine | None") -> Self:
        """The same system, assessed by another engine: `Exact()` or `Simulation(...)`.

        A warning says if its storage is then no longer counted.
        """
        changed = replace(self, engine=engine)
        if self.engine and self.engine.pilot:
            changed.warn_of_uncounted_storage()
        return changed

    def without(self, *, stores: Collection[str] = (), links: Collection[str] = ()) -> Self:
        """The system without these stores (or demand response) and links, by name."""
        known = {name for x in self.areas.values() if x.stores for name in x.stores.known}
        for what, names, every in ("store", stores, known), ("link", links, self.link_names):
            for name in sorted(set(names) - set(every)):
                raise ClimriskError(f"There is no {what} '{name}'. {suggest(name, sorted(every))}")
        system = self.change(lambda _, x: replace(x, stores=x.stores and x.stores.without(stores)))
        return replace(system, links=self.links and self.links.without(links))

    # What engines and analyses use.

    @property
    def has_areas(self) -> bool:
        return LONE not in self.areas

    @property
    def lacks_hours(self) -> xr.DataArray | None:
        """On `scenario`, those of an hourly system that are assessed at their peaks, if any."""
        flags = [x.lacks_hours for x in self.areas.values() if x.lacks_hours is not None]
        return reduce(operator.or_, flags) if any(each.any() for each in flags) else None

    @property
    def has_all_hours(self) -> bool:
        """Whether every scenario is assessed by the hour."""
        return self.is_hourly and self.lacks_hours is None

    def warn_of_uncounted_storage(self) -> None:
        """Of plain stores in one area. The exact engine refuses any others."""
        stores = None if self.has_areas else self.areas[LONE].stores
        if stores is None or stores.unusual or (self.engine and self.engine.pilot):
            return
        power_mw = stores.power_mw.to_series()
        if scenarios := [repr(label) for label, mw in power_mw.items() if mw > 0]:
            warn(
                f"Only the simulation counts the storage in scenario {listing(scenarios)}. The "
                "exact engine's cube, summary, calibration and capacity figures are all WITHOUT "
                "storage. To count it in those, set 'risk.engine: simulation', or pass "
                "engine=Simulation()."
            )

    @property
    def link_names(self) -> tuple[str, ...]:
        return self.links.names if self.links else ()

    @property
    def is_lazy(self) -> bool:
        return any(dask.is_dask_collection(each) for each in _arrays(self))

    @property
    def nbytes(self) -> int:
        """What it would take up in memory."""
        return sum(each.nbytes for each in _arrays(self))

    @property
    def metrics(self) -> list[str]:
        return list(TOTALS if self.is_hourly else TOTALS[:1])

    @cached_property
    def covered(self) -> xr.DataArray:
        """Which seasons have all their data, in every area."""
        flags = [x.coverage[name] for x in self.areas.values() for name in _COVERING]
        return reduce(operator.and_, flags).broadcast_like(self.axes["season"])

    @property
    def load_steps(self) -> tuple[xr.DataArray, xr.DataArray]:
        """On `load_step`, the factors on all demand and their probabilities."""
        return _load_steps(self.load_uncertainty)

    def unshifted(self) -> Self:
        if any(0 not in self.indexes[dim] for dim in SHIFTS):
            raise ClimriskError("This is worked out at zero shift. Keep that shift in the system.")
        return self.sel(dict.fromkeys(SHIFTS, 0))

    def by_area(self, value: Callable[[Area], xr.DataArray]) -> xr.DataArray:
        values = xr.broadcast(*(value(each) for each in self.areas.values()))
        return xr.concat(values, labelled("area", self.areas), coords="minimal", join="exact")

    def change(self, changed: Callable[[str, Area], Area]) -> Self:
        return replace(self, areas={name: changed(name, x) for name, x in self.areas.items()})

    def with_load(self, area: str, load_mw: xr.DataArray | float) -> Self:
        """With this much less firm capacity in one area, or more demand in each of its hours."""
        changed = replace(self.areas[area], firm_mw=self.areas[area].firm_mw - load_mw)
        return replace(self, areas={**self.areas, area: changed})

    def with_levels(self, levels_mw: Mapping[str, xr.DataArray]) -> Self:
        return self.change(lambda name, x: replace(x, level_mw=levels_mw.get(name, x.level_mw)))

    def at_daily_peaks(self) -> Self:
        """The system with its hours dropped, to set beside one with daily data."""

        def daily(_: str, area: Area) -> Area:
            return replace(area, periods=area.daily, counts_peaks=False, lacks_hours=None)

        return replace(self.change(daily), is_hourly=False)

    def held_to(self, original: "System", *, coverage: bool = True) -> Self:
        """A variant of a system, with the original's levels, engine and, if asked, seasons."""
        if list(self.areas) != list(original.areas):
            raise ClimriskError("The two systems differ in their areas. Build both with the same.")
        for dim, index in self.axes.indexes.items():
            if not index.equals(original.indexes[dim]):
                raise ClimriskError(f"The two systems differ in '{dim}'. Build both with the same.")

        def held(name: str, area: Area) -> Area:
            theirs = original.areas[name]
            return replace(
                area,
                level_mw=theirs.level_mw,
                pivot_level_mw=theirs.pivot_level_mw,
                coverage=(theirs if coverage else area).coverage,
                residual=replace(theirs.residual, sd_mw=area.residual.sd_mw),
                lacks_hours=theirs.lacks_hours if self.is_hourly else None,
                stream=theirs.stream,
            )

        return replace(self.change(held), engine=original.engine)

    def map(self, function: Callable[[Any], Any]) -> Self:
        """The system with this done to each xarray object in it."""
        return _mapped(self, function)

    def _refilled(self, arrays: Collection[Any]) -> Self:
        waiting = iter(arrays)
        return self.map(lambda _: next(waiting))

    def _positions(self, dim: str) -> xr.DataArray:
        if dim not in self.sizes:
            raise ClimriskError(f"The system has no dimension '{dim}'. {suggest(dim, self.sizes)}")
        return self.labels[dim].copy(data=np.arange(self.sizes[dim]))


_COVERING = ("has_shifted_weather", "has_demand", "is_case")


def pack(system: System, label: str) -> tuple[xr.Dataset, System]:
    """A system's arrays as one Dataset, which Dask can cut into blocks, and the rest of it.

    Systems that meet in one task each need a `label`, or their arrays would be taken for the same.
    """
    packed: dict[str, xr.DataArray] = {}

    def slot(values: xr.DataArray) -> _Slot:
        name = f"{label}-{len(packed)}"
        own = {dim: f"{name} {dim}" for dim in values.dims if dim not in values.indexes}
        packed[name] = values.reset_coords(drop=True).rename(own)
        return _Slot(name)

    def slots(values: Any) -> Any:
        if isinstance(values, xr.DataArray):
            return slot(values)
        return _Slot({name: slot(each) for name, each in values.items()}, list(values.indexes))

    rest = system.map(slots)
    return xr.Dataset(packed, system.axes.indexes), rest


def unpack(packed: xr.Dataset, rest: System) -> System:
    def filled(slot: _Slot) -> Any:
        if isinstance(slot.content, dict):
            variables = {name: filled(each) for name, each in slot.content.items()}
            return xr.Dataset(variables, {dim: packed[dim] for dim in slot.dims})
        values = packed[slot.content]
        return values.rename(
            {d: str(d).split()[-1] for d in values.dims if d not in values.indexes}
        )

    return rest.map(filled)


class _Slot(NamedTuple):
    content: Any
    dims: Collection[Hashable] = ()


def _mapped(node: Any, function: Callable[[Any], Any]) -> Any:
    if isinstance(node, xr.DataArray | xr.Dataset | _Slot):
        return function(node)
    if isinstance(node, dict):
        return {key: _mapped(each, function) for key, each in node.items()}
    if dataclasses.is_dataclass(node) and not isinstance(node, type):
        parts = {x.name: getattr(node, x.name) for x in dataclasses.fields(node)}
        mapped = {name: _mapped(each, function) for name, each in parts.items()}
        return node if all(mapped[x] is parts[x] for x in parts) else replace(node, **mapped)
    return node


def _arrays(system: System) -> list[Any]:
    found: list[Any] = []

    def note(values: Any) -> Any:
        found.append(values)
        return values

    system.map(note)
    return found
