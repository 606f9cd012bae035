"""Resources that are limited in energy, which only the simulation can dispatch."""

import math
import zlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import xarray as xr

from climrisk.errors import ClimriskError, suggest
from climrisk.risk.system.parts import Moving

STORE_DIMS = ("store", "rating")
RATINGS = ("power", "energy", "efficiency", "charge", "start", "availability", "mttr", "is_daily")


@dataclass(frozen=True, kw_only=True)
class Store:
    """A battery, a pumped hydro station, a reservoir or the like.

    Parameters
    ----------
    power_mw : float
        The most that it gives to the grid.
    energy_mwh : float
        What it can deliver from full.
    efficiency : float, default 1
        The round trip's: the share of what it takes from the grid that it can give back.
    charge_mw : float, optional
        The most that it takes from the grid: 0 for a reservoir with no pumps. The default is
        `power_mw`.
    initial_share : float, default 1
        How full it starts each season, from 0 to 1.
    inflow : str, optional
        The name of a series in `build_system`'s `inflows`, in MW that it could deliver. What
        does not fit is spilled.
    inflow_scale : float, default 1
        A factor on that series.
    availability : float, default 1
        The probability that it works. While it does not, it keeps its energy.
    mttr_h : float, optional
        Its mean repair time. The default is the simulation's.

    Examples
    --------
    >>> Store(power_mw=100, energy_mwh=50_000, charge_mw=0, inflow="river").inflow
    'river'
    """

    power_mw: float
    energy_mwh: float
    efficiency: float = 1.0
    charge_mw: float | None = None
    initial_share: float = 1.0
    inflow: str | None = None
    inflow_scale: float = 1.0
    availability: float = 1.0
    mttr_h: float | None = None

    def __post_init__(self) -> None:
        check_amounts(self, "A store", "power_mw", "energy_mwh", "charge_mw", "inflow_scale")
        check_outages(self, "A store")
        if not 0 < self.efficiency <= 1:
            raise ClimriskError(
                f"A store's 'efficiency' is above 0 and at most 1, not {self.efficiency:g}. "
                "Give a fraction, such as 0.85."
            )
        if not 0 <= self.initial_share <= 1:
            raise ClimriskError(f"A store's 'initial_share' is 0 to 1, not {self.initial_share:g}.")
        if self.inflow_scale != 1 and not self.inflow:
            raise ClimriskError("A store has 'inflow_scale' and no 'inflow' to scale. Name one.")

    @property
    def is_plain(self) -> bool:
        """Whether it has only a power, an energy and an efficiency."""
        ratings = {name: getattr(self, name) for name in ("power_mw", "energy_mwh", "efficiency")}
        return self == Store(**ratings)

    def _ratings(self) -> tuple[float, ...]:
        charge = self.power_mw if self.charge_mw is None else self.charge_mw
        sizes = self.power_mw, self.energy_mwh, self.efficiency, charge, self.initial_share
        return *sizes, self.availability, self.mttr_h or np.nan, 0


@dataclass(frozen=True, kw_only=True)
class DemandResponse:
    """Demand that can be turned down, once the stores have given what they can.

    Parameters
    ----------
    power_mw : float
        The most that is turned down at once.
    energy_mwh_per_day : float
        The most in one local day. It is not made up later.

    Examples
    --------
    >>> DemandResponse(power_mw=300, energy_mwh_per_day=600).power_mw
    300
    """

    power_mw: float
    energy_mwh_per_day: float

    def __post_init__(self) -> None:
        check_amounts(self, "Demand response", "power_mw", "energy_mwh_per_day")

    def _ratings(self) -> tuple[float, ...]:
        return self.power_mw, self.energy_mwh_per_day, 1, 0, 1, 1, np.nan, 1


def check_amounts(thing: object, subject: str, *names: str) -> None:
    for name in names:
        if (value := getattr(thing, name)) is not None and not 0 <= value < math.inf:
            raise ClimriskError(f"{subject}'s '{name}' is a number from 0 up, not {value:g}.")


def check_outages(thing: object, subject: str) -> None:
    availability, mttr_h = (getattr(thing, name) for name in ("availability", "mttr_h"))
    if not 0 <= availability <= 1:
        raise ClimriskError(
            f"{subject}'s 'availability' is a probability from 0 to 1, not {availability:g}."
        )
    if mttr_h is not None and not 1 <= mttr_h < math.inf:
        raise ClimriskError(f"{subject}'s 'mttr_h' is 1 hour or more, not {mttr_h:g}.")


@dataclass(frozen=True)
class Stores:
    """An area's stores and demand response in each scenario. Spare rows have no power."""

    ratings: xr.DataArray
    """On `STORE_DIMS`, as in `RATINGS`."""
    number: xr.DataArray
    """On `store`, each one's place in `known`."""
    known: tuple[str, ...]
    inflow_mw: Moving | None = None
    kinds: Mapping[str, str] = field(default_factory=dict)
    """For each that is more than a plain store, what it is."""

    @property
    def unusual(self) -> list[str]:
        """Those, in words."""
        return [f"the {kind} '{name}'" for name, kind in self.kinds.items()]

    @property
    def streams(self) -> xr.DataArray:
        """On `store`. One that was added to be valued has no name."""
        names = [self.known[number] if number >= 0 else "" for number in self.number.values]
        return xr.DataArray([stream_of(name) for name in names], dims="store")

    @property
    def power_mw(self) -> xr.DataArray:
        power, energy = (self.ratings.isel(rating=RATINGS.index(x)) for x in ("power", "energy"))
        can_give = energy > 0
        if self.inflow_mw:
            inflow = self.inflow_mw.values
            series_dims = [dim for dim in inflow.dims if dim not in self.ratings.dims]
            can_give = can_give | (inflow > 0).any(series_dims)
        return power.where(can_give, 0).sum("store")

    def without(self, names: Collection[str]) -> Self | None:
        if set(self.known) <= set(names):
            return None
        gone = self.number.isin([at for at, name in enumerate(self.known) if name in names])
        kinds = {name: kind for name, kind in self.kinds.items() if name not in names}
        return replace(self, ratings=self.ratings.where(~gone, 0), kinds=kinds)


def stream_of(name: str) -> int:
    """A stream of random numbers by name, so that a thing fails alike whatever else there is."""
    return zlib.crc32(str(name).encode())


def gather_stores(
    resources: Mapping[str, Mapping[str, Store | DemandResponse]], inflows: Mapping[str, Moving]
) -> Stores | None:
    """From each scenario's resources by name, and the series that flow into them."""
    known = tuple(dict.fromkeys(name for each in resources.values() for name in each))
    if not known:
        return None
    ratings = np.zeros((len(resources), len(known), len(RATINGS)))
    scales = {name: np.zeros(ratings.shape[:2]) for name in inflows}
    kinds = {}
    for row, own in enumerate(resources.values()):
        for name, each in own.items():
            ratings[row, known.index(name)] = each._ratings()
            if isinstance(each, DemandResponse):
                kinds[name] = "demand response"
            elif each.inflow:
                kinds[name] = "reservoir"
                scales[each.inflow][row, known.index(name)] = each.inflow_scale
            elif not each.is_plain:
                kinds.setdefault(name, "store")
    labels = {"scenario": list(resources)}
    inflow = None
    for name, series in inflows.items():
        scale = xr.DataArray(scales[name], labels, ("scenario", "store"))
        # A gap in a series is nothing to the stores that do not read it.
        part = (scale * series.values).where(scale > 0, 0)
        inflow = replace(series, values=part + inflow.values if inflow else part)
    return Stores(
        xr.DataArray(ratings, labels, ("scenario", *STORE_DIMS)),
        xr.DataArray(np.arange(len(known)), dims="store"),
        known,
        inflow,
        kinds,
    )


def ratings_of(store: Store) -> xr.DataArray:
    return xr.DataArray(np.array(store._ratings(), float), dims="rating")


def with_store(stores: Stores | None, ratings: xr.DataArray) -> Stores:
    """These stores and one more, whose `ratings` may vary along a dimension of their own."""
    added = ratings.expand_dims("store")
    if stores is None:
        return Stores(added, xr.DataArray([-1], dims="store"), ())
    inflow = stores.inflow_mw
    both = xr.broadcast(stores.ratings, added, exclude=["store"])
    return replace(
        stores,
        ratings=xr.concat(both, "store"),
        number=stores.number.pad(store=(0, 1), constant_values=-1),
        inflow_mw=inflow
        and replace(inflow, values=inflow.values.pad(store=(0, 1), constant_values=0)),
    )


def named_inflows(
    storage: Mapping[str, Mapping[str, Store]], known: Mapping[str, xr.DataArray]
) -> dict[str, xr.DataArray]:
    found = {}
    for label, stores in storage.items():
        for name, store in stores.items():
            if store.inflow and store.inflow not in known:
                raise ClimriskError(
                    f"Store '{name}' of scenario '{label}' has the inflow '{store.inflow}', but "
                    f"there is no such series. {suggest(store.inflow, known) or 'Pass it.'}"
                )
            if store.inflow:
                found[store.inflow] = known[store.inflow]
    return found
