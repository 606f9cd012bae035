"""A system's risk through its engine: by season, by day, and between its areas."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from climrisk.errors import ClimriskError, listing, suggest
from climrisk.risk.blocks import take
from climrisk.risk.cube import (
    CASE_DIMS,
    ERROR,
    METRICS,
    SYSTEM,
    TOTALS,
    at_zero_shift,
    on_cube_dims,
)
from climrisk.risk.engines import engine_of
from climrisk.risk.system.parts import Area, System

NORMALISED = "eeu_ppm"

_BY_SEASON = (*CASE_DIMS, "season")


def assess(system: System, *, normalised: bool = False) -> xr.Dataset:
    """The risk in each season of each case, lazily: the cube.

    LOLE is the sum over periods of P(capacity < demand − renewables), and EEU the sum of the
    expected deficits (Bhattacharya 2026, equations 9 and 10).

    Parameters
    ----------
    system : System
    normalised : bool, default False
        Also give `eeu_ppm`: EEU in parts per million of the season's demand.

    Returns
    -------
    Dataset
        `lole_days`, and with hourly data `lole_hours` and `eeu_mwh`, on `scenario`, `climate`,
        `member`, `residual`, `season`, `weather_shift` and `weekday_shift`; and `level_mw`. With
        areas they are on `area` too, and `system_*` are of all together. From the simulation, each
        has a `*_standard_error`. A season that lacks demand, or weather under any shift, is NaN.
        So are the hours of a scenario with a daily series, and a level that no one number gives.

    Examples
    --------
    >>> from climrisk.risk import ieee_rts
    >>> round(assess(ieee_rts())["lole_days"].values.item(), 6)
    1.368863
    """
    names = metrics_of(system, normalised=normalised)
    found, cube = evaluate(system, names), {}
    for name in names:
        cube[name] = on_cube_dims(found[name], system.labels).assign_attrs(METRICS[name])
        if name + ERROR in found:
            attrs = METRICS[name] | {"long_name": f"{METRICS[name]['long_name']}: standard error"}
            cube[name + ERROR] = on_cube_dims(found[name + ERROR], system.labels).assign_attrs(
                attrs
            )
    level = system.by_area(lambda area: area.level_mw.where(area.has_one_level))
    cube["level_mw"] = on_cube_dims(level, system.labels, ["scenario", "residual"]).assign_attrs(
        units="MW", long_name="underlying demand above that of the latest complete season"
    )
    samples = getattr(engine_of(system), "samples", None)
    return xr.Dataset(cube, attrs={"samples": samples} if samples else {})


def metrics_of(system: System, *, normalised: bool = False) -> list[str]:
    if normalised and not system.is_hourly:
        check_metric(system, NORMALISED)
    names = [*system.metrics, *[NORMALISED] * normalised]
    return names + [SYSTEM + name for name in names if system.has_areas]


def check_metric(system: System, metric: str) -> None:
    known = [*TOTALS, NORMALISED]
    if metric not in known:
        raise ClimriskError(f"'{metric}' is not a metric. {suggest(metric, known)}")
    if metric == "lole_days" or system.has_all_hours:
        return
    whose = ""
    if (lacks_hours := system.lacks_hours) is not None:
        whose = f", which scenario {listing(lacks_hours['scenario'][lacks_hours].values)} lacks"
    raise ClimriskError(
        f"Risk cannot be measured as '{metric}' without hourly demand and hourly capacity "
        f"factors{whose}. Use 'lole_days' instead."
    )


def evaluate(system: System, names: Sequence[str], *, by_day: bool = False) -> xr.Dataset:
    """The engine's results on just the dimensions that they vary along, NaN where data lack."""
    in_mwh = {name: name.replace(NORMALISED, "eeu_mwh") for name in names}
    found = engine_of(system).risk(system, list(dict.fromkeys(in_mwh.values())), by_day=by_day)
    for name in (name for name in names if name.endswith(NORMALISED)):
        energy = system.by_area(_energy)
        energy = energy.sum("area") if name.startswith(SYSTEM) else energy
        for key in [str(key) for key in found if str(key).startswith(in_mwh[name])]:
            found[key.replace("eeu_mwh", NORMALISED)] = 1e6 * found[key] / energy.where(energy > 0)
    if (lacks_hours := system.lacks_hours) is not None:
        found = found.where(~lacks_hours)
        if of_days := [name for name in names if name.endswith("lole_days")]:
            at_peaks = evaluate(system.at_daily_peaks(), of_days, by_day=by_day)
            found.update(at_peaks.where(lacks_hours, found[of_days]))
    return found.where(system.covered)


def _energy(area: Area) -> xr.DataArray:
    period = xr.DataArray(np.arange(area.periods.size), dims="period")
    in_season = period < area.periods.edges.max("edge")
    return area.demand(period).where(in_season, 0).sum("period", skipna=False)


def assess_network(system: System) -> xr.Dataset:
    """What the links do for each area at zero shift, lazily.

    Parameters
    ----------
    system : System
        From `join_areas`.

    Returns
    -------
    Dataset
        By case and `season`: each metric as `*_alone`, with no links; `short_together_hours`, on
        `area` and `other_area`; and `link_full_hours`, on `link`, in which some area is short and
        more capacity there would move the shortfall. With daily data, these hours are days.

    Examples
    --------
    >>> from climrisk.risk import Link, ieee_rts, join_areas
    >>> tie = {"tie": Link(from_area="A", to_area="B", capacity_mw=300)}
    >>> found = assess_network(join_areas({"A": ieee_rts(), "B": ieee_rts()}, tie))
    >>> found["lole_hours_alone"].values.ravel().round(3).tolist()
    [9.394, 9.394]
    """
    if not system.has_areas:
        raise ClimriskError("This system has no areas. Make one that has with 'join_areas'.")
    system = system.unshifted()
    alone = evaluate(replace(system, links=None, engine=engine_of(system)), system.metrics)
    meanings = {"short_together_hours": "expected hours in which both areas are short"}
    if system.links:
        meanings["link_full_hours"] = "expected hours of shortfall in which the link is full"
    between = evaluate(system, list(meanings))
    found = {x: between[x].assign_attrs(units="h", long_name=text) for x, text in meanings.items()}
    for name in system.metrics:
        long_name = f"{METRICS[name]['long_name']}: with no links"
        found[f"{name}_alone"] = alone[name].assign_attrs(METRICS[name], long_name=long_name)
    return xr.Dataset(
        {
            x: on_cube_dims(at_zero_shift(each), system.labels, _BY_SEASON)
            for x, each in found.items()
        }
    )


def risk_contributions(system: System) -> xr.Dataset:
    """Which days and seasons carry the risk at zero shift, lazily.

    Parameters
    ----------
    system : System

    Returns
    -------
    Dataset
        Each metric by case and `date`; `*_share`, a date's part of the total over all seasons; and
        `*_season_share`, a season's. `demand_mw` (less firm capacity), `renewables_mw` and
        `net_demand_mw` are those of the day's highest net demand, or of the peak if that is what
        `lole_days` counts. Modelled wind counts at its mean.

    Examples
    --------
    >>> from climrisk.risk import ieee_rts
    >>> days = risk_contributions(ieee_rts())["lole_days"].squeeze()
    >>> str(days.idxmax().dt.date.values)
    '2001-12-18'
    """
    system = system.unshifted()
    found = xr.Dataset()
    for name, risk in at_zero_shift(evaluate(system, system.metrics, by_day=True)).items():
        attrs, total = METRICS[str(name)], risk.sum(["season", "day"])
        share = (risk / total.where(total > 0)).drop_attrs(deep=False)
        found[name] = risk.assign_attrs(
            attrs, long_name=attrs["long_name"].replace("season", "day")
        )
        found[f"{name}_share"] = share.assign_attrs(units="1", long_name=f"share of all {name}")
        found[f"{name}_season_share"] = share.sum("day", skipna=False).assign_attrs(
            units="1", long_name=f"season's share of all {name}"
        )
    demand, renewables = _at_worst_periods(system)
    for name, values, meaning in (
        ("demand_mw", demand, "demand"),
        ("renewables_mw", renewables, "renewable output"),
        ("net_demand_mw", demand - renewables, "demand net of renewables"),
    ):
        found[name] = values.assign_attrs(units="MW", long_name=meaning)
    return xr.Dataset(
        {
            x: on_cube_dims(_along_dates(each, system), system.labels, CASE_DIMS)
            for x, each in found.items()
        }
    )


def daily_net_demand(system: System) -> xr.DataArray:
    """Each day's highest demand net of renewables at zero shift, lazily.

    Firm capacity and reserve are left out. A stochastic residual and modelled wind count at their
    means. With `daily_risk="peak_hour"`, it is that of the peak.

    Parameters
    ----------
    system : System

    Returns
    -------
    DataArray
        MW by case and `date`, with each date's `season`. An incomplete season is NaN.

    Examples
    --------
    >>> from climrisk.risk import ieee_rts
    >>> float(daily_net_demand(ieee_rts()).max().compute())
    2850.0
    """
    system = system.unshifted().change(lambda _, area: replace(area, firm_mw=xr.DataArray(0.0)))
    demand, renewables = _at_worst_periods(system)
    net = _along_dates((demand - renewables).where(system.covered), system)
    season = _along_dates(system.axes["season"].broadcast_like(system.axes["date"]), system)
    net = on_cube_dims(net, system.labels, CASE_DIMS).assign_coords(season=season.variable)
    return net.rename("net_demand_mw").assign_attrs(
        units="MW", long_name="demand net of renewables"
    )


def _at_worst_periods(system: System) -> xr.DataArray:
    """On (part, area, day) at zero shift: demand less firm capacity, and renewable output."""
    parts = system.by_area(_at_worst_period)
    if (lacks_hours := system.lacks_hours) is not None:
        parts = parts.where(~lacks_hours, system.at_daily_peaks().by_area(_at_worst_period))
    return at_zero_shift(parts).transpose("part", ...)


def _at_worst_period(area: Area) -> xr.DataArray:
    periods = area.peaks or area.periods
    period = xr.DataArray(np.arange(periods.size), dims="period")
    renewables = periods.renewables_mw.at(period)
    demand = area.net_demand(periods, period) + renewables
    if area.wind and periods.wind_row:
        renewables = renewables + area.wind.mean_output(periods.wind_row.at(period))
    worst = xr.apply_ufunc(
        _worst_periods,
        demand - renewables,
        periods.edges,
        input_core_dims=[["period"], ["edge"]],
        output_core_dims=[["day"]],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[int],
        dask_gufunc_kwargs={"output_sizes": {"day": periods.edges.sizes["edge"] - 1}},
    )
    return xr.concat(
        xr.broadcast(*(take(x, "period", worst) for x in (demand, renewables))), "part"
    )


def _worst_periods(net_demand: np.ndarray, edges: np.ndarray) -> np.ndarray:
    hours = np.minimum(edges[:-1, None] + np.arange(25), edges[1:, None] - 1)
    return hours[np.arange(len(hours)), net_demand[hours].argmax(axis=1)]


def _along_dates(values: xr.DataArray, system: System) -> xr.DataArray:
    if "day" not in values.dims:
        return values
    in_season = system.axes["in_season"]
    values = values.broadcast_like(in_season).drop_vars("season")
    flat = values.stack(date=["season", "day"], create_index=False).isel(
        date=in_season.values.ravel()
    )
    return flat.assign_coords(date=system.axes["date"].values.ravel()[in_season.values.ravel()])
