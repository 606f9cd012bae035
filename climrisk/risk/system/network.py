"""Areas joined by links, and the hours on which they meet."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, NamedTuple, Self

import numpy as np
import xarray as xr

from climrisk.errors import ClimriskError, listing, suggest, warn
from climrisk.risk.cube import labelled
from climrisk.risk.system.parts import LONE, System
from climrisk.risk.system.storage import check_amounts, check_outages

if TYPE_CHECKING:
    from climrisk.risk.engines import Engine

LINK_DIMS = ("connection", "link_rating")
LINK_RATINGS = ("capacity_mw", "reverse_mw", "count", "availability", "mttr_h")

_UNLIMITED_MW = 1e9
_MOST_POLES = 100


@dataclass(frozen=True, kw_only=True)
class Link:
    """A lossless link between two areas, of one pole or several.

    Parameters
    ----------
    from_area, to_area : str
        Its ends.
    capacity_mw : float
        The most that each pole carries from `from_area` to `to_area`. It may be infinite.
    reverse_mw : float, optional
        The most the other way. The default is `capacity_mw`.
    count : int, default 1
        The number of poles. They fail independently.
    availability : float, default 1
        The probability that a pole works.
    mttr_h : float, optional
        Its mean repair time. The default is the simulation's.

    Examples
    --------
    >>> Link(from_area="GB", to_area="IE", capacity_mw=500, count=2, availability=0.95).count
    2
    """

    from_area: str
    to_area: str
    capacity_mw: float
    reverse_mw: float | None = None
    count: int = 1
    availability: float = 1.0
    mttr_h: float | None = None

    def __post_init__(self) -> None:
        for name in ("capacity_mw", "reverse_mw"):
            if getattr(self, name) != np.inf:
                check_amounts(self, "A link", name)
        check_outages(self, "A link")
        if self.count not in range(_MOST_POLES + 1):
            raise ClimriskError(f"A link has 0 to {_MOST_POLES} poles, not {self.count}.")

    def _ratings(self) -> tuple[float, ...]:
        limits = self.capacity_mw, self.capacity_mw if self.reverse_mw is None else self.reverse_mw
        return (
            *np.minimum(limits, _UNLIMITED_MW),
            self.count,
            self.availability,
            self.mttr_h or np.nan,
        )


@dataclass(frozen=True)
class Links:
    names: tuple[str, ...]
    ends: tuple[tuple[str, str], ...]
    ratings: xr.DataArray
    """On `scenario` and `LINK_DIMS`, as in `LINK_RATINGS`."""

    def import_mw(self, area: str, names: Collection[str] | None = None) -> xr.DataArray:
        """The most that these links, or all, carry into an area."""
        chosen = [names is None or name in names for name in self.names]
        into = xr.DataArray((np.array(self.ends)[:, ::-1] == area).T * chosen, dims=LINK_DIMS[::-1])
        limits = self.ratings.isel(link_rating=[0, 1]) * self.ratings.isel(link_rating=2)
        return (limits * into).sum(LINK_DIMS)

    def ends_in_use(self, scenario: str) -> list[tuple[str, str]]:
        """Of the links that can carry anything in a scenario."""
        ratings = self.ratings.sel(scenario=scenario).transpose(*LINK_DIMS).to_pandas()
        ratings.columns = list(LINK_RATINGS)
        has_capacity = (ratings["capacity_mw"] > 0) | (ratings["reverse_mw"] > 0)
        is_in_use = has_capacity & (ratings["count"] > 0) & (ratings["availability"] > 0)
        return [ends for ends, is_so in zip(self.ends, is_in_use, strict=True) if is_so]

    def among(self, areas: Collection[str]) -> Self | None:
        pairs = zip(self.names, self.ends, strict=True)
        return self.without([name for name, ends in pairs if not {*ends} <= {*areas}])

    def without(self, names: Collection[str]) -> Self | None:
        kept = [at for at, name in enumerate(self.names) if name not in names]
        if not kept:
            return None
        own, ends = tuple(self.names[at] for at in kept), tuple(self.ends[at] for at in kept)
        return replace(self, names=own, ends=ends, ratings=self.ratings.isel(connection=kept))


def join_areas(
    areas: Mapping[str, System],
    links: Mapping[str, Link] | None = None,
    *,
    scenario_links: Mapping[str, Mapping[str, Link]] | None = None,
    sharing: Literal["veto", "share"] = "veto",
    engine: "Engine | None" = None,
) -> System:
    """One system from several, which meet on UTC hours and help each other over links.

    Parameters
    ----------
    areas : mapping of str to System
        Each from `build_system`, with the same scenario names, residuals, seasons and shifts.
    links : mapping of str to Link, optional
        By name.
    scenario_links : mapping of str to mapping of str to Link, optional
        For some scenarios, links that replace those of the same name or are added to them.
    sharing : {"veto", "share"}
        Under "veto" no area loses more than its own deficit, as in Antares's adequacy patch.
        Under "share" a shortfall is spread in proportion to demand, as far as links allow.
    engine : Exact or Simulation, optional
        The default is the areas' own; else `Exact()` if it can count the system.

    Returns
    -------
    System
        Its results have the dimension `area`, and metrics of all areas together as `system_*`.

    Examples
    --------
    >>> from climrisk.risk import ieee_rts
    >>> tie = Link(from_area="A", to_area="B", capacity_mw=50)
    >>> join_areas({"A": ieee_rts(), "B": ieee_rts()}, {"tie": tie}).sizes["area"]
    2
    """
    areas = _at_one_step(areas)
    _check_areas(areas, sharing)
    first = next(iter(areas.values()))
    changes = scenario_links or {}
    for label in changes.keys() - set(first.indexes["scenario"]):
        raise ClimriskError(
            f"Links are changed for '{label}', which is no scenario. "
            f"{suggest(label, first.indexes['scenario'])}"
        )
    by_scenario = {x: {**(links or {}), **changes.get(x, {})} for x in first.indexes["scenario"]}
    if not all(each.has_all_hours for each in areas.values()) and any(by_scenario.values()):
        warn("With one value a day, the areas' peaks are taken to fall in the same hour.")
    engines = [engine, *(each.engine for each in areas.values())]
    streams = _streams(list(areas), links or {})
    return replace(
        first,
        areas={name: replace(x.areas[LONE], stream=streams[name]) for name, x in areas.items()},
        links=_gather_links(by_scenario, areas),
        sharing=sharing,
        engine=next(filter(None, engines), None),
    )


def _at_one_step(areas: Mapping[str, System]) -> dict[str, System]:
    """Beside an area with daily data, those that need not be hourly are taken at their peaks."""
    if all(system.is_hourly for system in areas.values()):
        return dict(areas)

    def needs_hours(system: System) -> bool:
        return system.has_all_hours and any(area.has_demand for area in system.areas.values())

    return {name: x if needs_hours(x) else x.at_daily_peaks() for name, x in areas.items()}


def _streams(areas: list[str], links: Mapping[str, Link]) -> dict[str, int]:
    """Linked areas are numbered first, so that wherever an unlinked one is listed it moves none."""
    in_use = [link for link in links.values() if link.capacity_mw or link.reverse_mw]
    linked = {end for link in in_use for end in (link.from_area, link.to_area)}
    in_order = sorted(areas, key=lambda name: name not in linked)
    return {name: number for number, name in enumerate(in_order)}


def check_link(name: str, link: Link, areas: Collection[str]) -> None:
    for end in (link.from_area, link.to_area):
        if end not in areas:
            raise ClimriskError(
                f"Link '{name}' ends in '{end}', which is no area. {suggest(end, areas)}"
            )
    if link.from_area == link.to_area:
        raise ClimriskError(f"Link '{name}' joins '{link.to_area}' to itself. Change one end.")


def _check_areas(areas: Mapping[str, System], sharing: str) -> None:
    if sharing not in ("veto", "share"):
        raise ClimriskError(f"'sharing' is 'veto' or 'share', not '{sharing}'.")
    if not areas or LONE in areas:
        raise ClimriskError("Give one area or more, each with a name.")
    labels: dict = {}
    first_name, first = next(iter(areas.items()))
    for name, system in areas.items():
        if system.has_areas:
            raise ClimriskError(f"'{name}' has areas of its own. Join each of them instead.")
        if system.areas[LONE].wind:
            raise ClimriskError(
                f"Area '{name}' has a wind model, which cannot say whether its neighbours are calm "
                "too. Use the wind that blew."
            )
        if system.areas[LONE].peaks:
            raise ClimriskError(
                "Areas peak at different times, so they count each day's worst hour. Drop "
                "'daily_risk: peak_hour'."
            )
        if system.is_hourly != first.is_hourly:
            daily = first_name if system.is_hourly else name
            raise ClimriskError(
                f"Areas meet hour by hour, and '{daily}' has one value a day. Give its demand and "
                "capacity factors by the hour."
            )
        differs = [
            *(dim for dim, x in system.indexes.items() if not labels.setdefault(dim, x).equals(x)),
            *["the days of a season"] * (not system.axes["date"].equals(first.axes["date"])),
            *["load_uncertainty"] * (system.load_uncertainty != first.load_uncertainty),
        ]
        if differs:
            raise ClimriskError(
                f"Area '{name}' differs from those before it in {listing(differs, most=1)}. Build "
                "all with the same."
            )


def _gather_links(
    by_scenario: Mapping[str, Mapping[str, Link]], areas: Collection[str]
) -> Links | None:
    ends: dict[str, tuple[str, str]] = {}
    for name, link in (pair for each in by_scenario.values() for pair in each.items()):
        check_link(name, link, areas)
        if ends.setdefault(name, own := (link.from_area, link.to_area)) != own:
            raise ClimriskError(f"Link '{name}' has other ends in another scenario. Rename one.")
    if not ends:
        return None
    absent = (0, 0, 0, 1, np.nan)
    ratings = [[x[n]._ratings() if n in x else absent for n in ends] for x in by_scenario.values()]
    coords = {"scenario": list(by_scenario)}
    values = xr.DataArray(np.array(ratings, float), coords, ("scenario", *LINK_DIMS))
    return Links(tuple(ends), tuple(ends.values()), values)


class Clock(NamedTuple):
    """The UTC hours from the first area's start of each season to the last one's end."""

    own: dict[str, xr.DataArray]
    """On `period`, each area's own. Outside its season, it repeats its nearest day."""
    edges: xr.DataArray
    """On (subject, edge), where each area's days start, and then the first area's, stretched
    to the clock's ends, for all areas together."""


def shared_clock(system: System) -> Clock:
    # In NumPy, as every step of a search asks for it.
    areas, labels = system.areas.values(), {"season": system.axes["season"].variable}
    firsts = np.stack([x.first_hour.values * system.is_hourly for x in areas])[..., np.newaxis]
    edges = np.stack([x.periods.edges.transpose("season", "edge").values for x in areas])
    edges = edges + firsts - firsts.min(axis=0)
    first, last, end = edges[..., :1], edges[..., -1:], edges.max(axis=(0, 2))[:, np.newaxis]
    period = np.arange(end.max())
    inside = np.where(period < last, np.where(period < first, period + 24, period), period - 24)
    own = (inside - first).clip(0, last - first - 1)
    whole = np.where(edges[0] < last[0], edges[0], end) * (edges[0] > first[0])
    return Clock(
        {
            x: xr.DataArray(own[at], labels, ("season", "period"))
            for at, x in enumerate(system.areas)
        },
        xr.DataArray([*edges, *[whole] * system.has_areas], labels, ("subject", "season", "edge")),
    )


def by_subject(values: xr.DataArray, system: System) -> dict[str, xr.DataArray]:
    """From `subject`: the areas' values under "", and any of all together under "system_"."""
    count = len(system.areas)
    own = values.isel(subject=slice(count)).rename(subject="area")
    found = {"": own.assign_coords(area=labelled("area", system.areas))}
    return found | ({"system_": values.isel(subject=count)} if system.has_areas else {})
