"""What a resource or a link is worth in firm MW: EFC, ELCC and de-rating factors."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from climrisk.errors import ClimriskError, warn
from climrisk.risk.assessment import check_metric
from climrisk.risk.cube import (
    CASE_DIMS,
    CUBE_DIMS,
    ERROR,
    at_zero_shift,
    labelled,
    on_cube_dims,
)
from climrisk.risk.engines import engine_of
from climrisk.risk.firm_capacity import (
    SECURE,
    checked_standards,
    equal_weights,
    in_areas,
    in_mw,
    on_cells,
    secure_areas,
)
from climrisk.risk.search import (
    ROUNDING,
    Curve,
    crossing,
    solve,
)
from climrisk.risk.standards import Standard
from climrisk.risk.system.parts import Area, System
from climrisk.risk.system.storage import Store, ratings_of, with_store

DURATIONS_H = (0.5, 1, 1.5, 2, 3, 4, 6, 8, 12)
_MEANINGS = {
    "efc_mw": "equivalent firm capacity",
    "elcc_mw": "effective load-carrying capability",
    "derating_factor": "equivalent firm capacity over rated power",
}

# GB's capacity market adds 100 MW to a system that peaks at about 60,000.
_SMALL_SHARE = 1 / 600


def capacity_value(
    system: System, without: System, *, metric: str = "lole_hours", over: Sequence[str] = ()
) -> xr.Dataset:
    """What the supply that `system` has beyond `without` is worth, on one metric.

    With the exact engine this is lazy. The simulation computes at once, on the same draws for both.

    Parameters
    ----------
    system, without : System
        With the same scenario names, seasons and shifts. `without` takes the level and the engine
        of `system`. Build it with no capacity for a renewable, or drop stores and links from either
        with `System.without`.
    metric : str
        The risk that is held equal. It is a mean, as in `capacity_to_secure`.
    over : sequence of str
        As there.

    Returns
    -------
    Dataset
        `efc_mw`, the firm MW that gives `without` the risk of `system`, and `elcc_mw`, the demand
        in every hour that takes `system` back to the risk of `without`. Each area's is in its own
        MW and on its own risk. Both are NaN where there is no risk to lower. From the simulation,
        each has a `*_standard_error`.

    Examples
    --------
    >>> from climrisk.risk import Scenario, ieee_rts
    >>> more = ieee_rts(scenarios={"base": Scenario(firm_mw=100)})
    >>> capacity_value(more, ieee_rts())["efc_mw"].values.item()
    100.0
    """
    areas = [name for name, area in system.areas.items() if area.has_demand]
    return value_in_areas(system, without, areas, metric, over)


def value_in_areas(
    system: System,
    without: System,
    areas: list[str],
    metric: str,
    over: Sequence[str] = (),
    names: Sequence[str] = ("efc_mw", "elcc_mw"),
) -> xr.Dataset:
    system = system.with_engine(engine_of(system))
    for each in (system, without):
        check_metric(each, metric)
    if engine_of(system).pilot is None and not _stores_mw(system).equals(_stores_mw(without)):
        warn("The exact engine leaves storage out, and so values it at 0 MW. Use Simulation().")
    for dim in CUBE_DIMS:
        if dim in without and not without.indexes[dim].equals(system.indexes.get(dim)):
            raise ClimriskError(f"The two systems differ in '{dim}'. Build both with the same.")
    if without.is_hourly and not system.is_hourly:
        without = without.at_daily_peaks()
    weights = equal_weights(system, over) * without.covered
    systems, dims = [system, without.held_to(system)], ["season", *over]

    def of_area(area: str) -> xr.Dataset:
        return solve(
            partial(_value, area=area, metric=metric, over=dims, names=names),
            systems,
            weights,
            dims,
            names,
        )

    found = in_areas(system, areas, of_area)
    return _as_values({str(x): on_cells(found[x], system, without=over) for x in found})


def _stores_mw(system: System) -> xr.DataArray:
    nothing = xr.zeros_like(system["scenario"], np.float64)
    return system.by_area(lambda area: nothing + (area.stores.power_mw if area.stores else 0))


def link_value(system: System, *, metric: str = "lole_hours") -> xr.Dataset:
    """What each link is worth to the areas at its ends, at zero shift.

    With the exact engine this is lazy. The simulation computes at once.

    Parameters
    ----------
    system : System
        From `join_areas`.
    metric : str
        The risk that is held equal.

    Returns
    -------
    Dataset
        By case, `area` and `link`: `efc_mw`, the firm MW in that area that would do as much for it
        with the other links in place; `installed_mw`, the link's limit into it; and their ratio,
        `derating_factor`. Under `sharing="share"` a link can be worth less than nothing.

    Examples
    --------
    >>> from climrisk.risk import Link, ieee_rts, join_areas
    >>> tie = {"tie": Link(from_area="A", to_area="B", capacity_mw=300)}
    >>> value = link_value(join_areas({"A": ieee_rts(), "B": ieee_rts()}, tie))
    >>> bool((value["derating_factor"] > 0.8).all())
    True
    """
    if (links := system.links) is None:
        raise ClimriskError("The system has no links to value.")
    system, values = system.unshifted(), []
    for name, ends in zip(links.names, links.ends, strict=True):
        areas = [end for end in system.areas if end in ends and system.areas[end].has_demand]
        limits = [links.import_mw(area, [name]) for area in system.areas]
        installed = xr.concat(limits, labelled("area", system.areas))
        value = xr.Dataset({"efc_mw": installed * np.nan})
        if areas:
            value = value_in_areas(
                system, system.without(links=[name]), areas, metric, names=["efc_mw"]
            )
        values.append(_with_factors(at_zero_shift(value), installed))
    found = xr.concat(xr.broadcast(*values), labelled("link", links.names), data_vars="all")
    return found.map(lambda x: on_cube_dims(x, system.labels, CASE_DIMS), keep_attrs=True)


def derating_factors(
    system: System,
    *,
    lole_days: Standard = None,
    lole_hours: Standard = None,
    eeu_mwh: Standard = None,
    eeu_ppm: Standard = None,
    durations_h: Sequence[float] = DURATIONS_H,
    power_mw: float | None = None,
    efficiency: float = 1.0,
) -> xr.Dataset:
    """What a small new store of each duration is worth, as a share of its power.

    As in GB's capacity market, firm capacity first brings the system to its standard, and the
    store's EFC is then taken on EEU. This is at zero shift, and computes at once.

    Parameters
    ----------
    system : System
        With the simulation as its engine. Its own stores stay in place.
    lole_days, lole_hours, eeu_mwh, eeu_ppm : float or mapping of str to float
        The standard, as for `capacity_to_secure`.
    durations_h : sequence of float
        The hours for which each store can give its full power.
    power_mw : float, optional
        The default is a 600th of the area's peak demand.
    efficiency : float, default 1
        Of the round trip.

    Returns
    -------
    Dataset
        By case and `duration_h`: `efc_mw` and `derating_factor`, each with its `*_standard_error`,
        and the store's power as `installed_mw`.

    Examples
    --------
    >>> from climrisk.risk import Simulation, ieee_rts
    >>> system = ieee_rts(engine=Simulation(samples=200))
    >>> found = derating_factors(system, lole_hours=3, durations_h=[1, 8])
    >>> short, long = found["derating_factor"].values.ravel()
    >>> bool(0 < short < long <= 1)
    True
    """
    standards = checked_standards(
        system, lole_days=lole_days, lole_hours=lole_hours, eeu_mwh=eeu_mwh, eeu_ppm=eeu_ppm
    )
    check_values_stores(system)
    system = system.with_engine(engine_of(system)).unshifted().persist()
    duration = labelled("duration_h", sorted(set(map(float, durations_h))))
    weights = equal_weights(system, ())

    def of_area(name: str) -> xr.Dataset:
        area = system.areas[name]
        power = power_mw or float(f"{float(area.daily_peak_mw.max().compute()) * _SMALL_SHARE:.1g}")
        stores = [
            Store(power_mw=power, energy_mwh=power * x, efficiency=efficiency)
            for x in duration.values
        ]
        ratings = xr.concat([ratings_of(each) for each in stores], duration)
        needed = secure_areas(system, weights, {name: standards[name]}, ["season"])[SECURE]
        secured = system.with_load(name, -needed.sel(area=name, drop=True))
        added = replace(secured.areas[name], stores=with_store(area.stores, ratings))
        storing = replace(secured, areas={**secured.areas, name: added})
        value = _value(
            weights.compute(),
            storing,
            secured,
            area=name,
            metric="eeu_mwh",
            over=["season"],
            names=["efc_mw"],
        )
        return _with_factors(_as_values(value), xr.DataArray(power))

    found = at_zero_shift(in_areas(system, list(standards), of_area))
    found["duration_h"].attrs = {"units": "h", "long_name": "hours at full power"}
    return found.map(lambda x: on_cube_dims(x, system.labels, CASE_DIMS), keep_attrs=True)


def check_values_stores(system: System) -> None:
    if engine_of(system).pilot is None:
        raise ClimriskError(
            "Only the simulation can value a store. Set 'risk.engine: simulation', or pass "
            "engine=Simulation()."
        )


def _value(
    weights: xr.DataArray,
    system: System,
    without: System,
    *,
    area: str,
    metric: str,
    over: list[str],
    names: Sequence[str],
) -> dict[str, xr.DataArray]:
    ours, theirs = (Curve(each, area, metric, weights, over) for each in (system, without))
    least, most = _range_of_output(system, without, area, over)
    questions = {"efc_mw": (theirs, ours, -least, -1), "elcc_mw": (ours, theirs, most, 1)}
    found: dict[str, xr.DataArray] = {}
    for name in names:
        curve, target, limit, sign = questions[name]
        load = crossing(curve, target)
        # LOLE is a staircase, so a range of loads may give the target. Take one that could be.
        if (is_beyond := limit < load["load_mw"]).any():
            is_enough = curve(limit) >= target(0) * (1 - ROUNDING)
            is_enough = is_enough.all("group") if "group" in is_enough.dims else is_enough
            load["load_mw"] = load["load_mw"].where(~(is_beyond & is_enough), limit)
        found |= in_mw(name, load, sign=sign)
    return found


def _range_of_output(
    system: System, without: System, name: str, over: list[str]
) -> tuple[xr.DataArray, xr.DataArray]:
    """The least and the most MW that one system's supply to an area can be above the other's."""

    def sure(each: System) -> xr.DataArray:
        area = each.areas[name]
        return area.periods.renewables_mw.values + area.firm_mw + _added_units_mw(area)[0]

    def possible(each: System) -> xr.DataArray:
        area = each.areas[name]
        most = _added_units_mw(area)[1]
        most = most + (area.wind.capacity_mw if area.wind else 0)
        most = most + (area.stores.power_mw if area.stores else 0)
        return most + (each.links.import_mw(name) if each.links else 0)

    ours, theirs = sure(system), sure(without)
    if ours.sizes["padded"] != theirs.sizes["padded"]:
        period = xr.DataArray(np.arange(system.areas[name].periods.size), dims="period")
        ours, theirs = (
            area.periods.renewables_mw.at(period) + area.firm_mw + _added_units_mw(area)[0]
            for area in (system.areas[name], without.areas[name])
        )
    extra, doubtful = ours - theirs, possible(system) - possible(without)
    least, most = extra + doubtful.clip(max=0), extra + doubtful.clip(min=0)
    dims = [dim for dim in least.dims if dim in ("padded", "period", *over)]
    return least.fillna(np.inf).min(dims).compute(), most.fillna(-np.inf).max(dims).compute()


def _added_units_mw(area: Area) -> tuple[xr.DataArray, xr.DataArray]:
    """Each scenario's added MW that are always there, and those that may not be."""
    if (units := area.units) is None:
        return xr.DataArray(0.0), xr.DataArray(0.0)
    added_mw = units.size_mw * units.table["is_added"].to_numpy(float)
    sure_mw = added_mw @ np.where(units.highest_rate == 0, units.factor.min(axis=0), 0)
    doubtful_mw = added_mw @ units.factor.max(axis=0) - sure_mw
    # Added units are the same all season, so any hour's configuration serves.
    configuration = xr.DataArray(0)
    if area.periods.configuration is not None:
        first = area.periods.configuration.isel(period=0, season=0, missing_dims="ignore")
        configuration = first.reset_coords(drop=True).compute()
    at = configuration.values
    return configuration.copy(data=sure_mw[at]), configuration.copy(data=doubtful_mw[at])


def _as_values(found: Mapping[str, xr.DataArray]) -> xr.Dataset:
    def described(name: str) -> dict[str, str]:
        meaning = _MEANINGS[name.removesuffix(ERROR)] + ": standard error" * name.endswith(ERROR)
        return {"units": "MW" if "_mw" in name else "1", "long_name": meaning}

    return xr.Dataset(
        {x: each.drop_attrs(deep=False).assign_attrs(described(x)) for x, each in found.items()}
    )


def _with_factors(value: xr.Dataset, installed_mw: xr.DataArray) -> xr.Dataset:
    found = {str(name): each for name, each in value.items()}
    factors = {
        name.replace("efc_mw", "derating_factor"): each / installed_mw.where(installed_mw > 0)
        for name, each in found.items()
    }
    installed = installed_mw.assign_attrs(units="MW", long_name="capacity valued")
    return _as_values(found | factors).assign(installed_mw=installed)
