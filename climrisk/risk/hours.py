"""When the risk falls: by month and hour of the day, and hour by hour in the worst episode."""

import numpy as np
import xarray as xr

from climrisk.errors import ClimriskError
from climrisk.risk.blocks import take
from climrisk.risk.cube import CASE_DIMS, METRICS, at_zero_shift, labelled, on_cube_dims
from climrisk.risk.engines import engine_of
from climrisk.risk.system.frame import on_stamps
from climrisk.risk.system.network import shared_clock
from climrisk.risk.system.parts import Area, System

_HOURS_AROUND = 36

_EPISODE = {
    "demand_mw": "demand",
    "renewables_mw": "renewable output",
    "fleet_mw": "capacity available, with firm capacity and less reserve",
    "storage_mw": "output of stores and demand response",
    "imports_mw": "imports",
    "margin_mw": "supply less demand",
    "lolp": "probability of a shortfall",
}
_COORDINATES = {
    "month": ("1", "local month"),
    "hour": ("1", "local hour"),
    "episode_hour": ("h", "hours from the worst"),
    "length_h": ("h", "length of an event; the last holds all longer ones"),
    "size_mwh": ("MW h", "least energy unserved in an event; the first holds all smaller ones"),
}


def risk_by_hour(system: System) -> xr.Dataset:
    """When shortfalls come at zero shift, and what the worst looks like, lazily.

    Parameters
    ----------
    system : System
        With hourly data.

    Returns
    -------
    Dataset
        By case: `lole_hours` and `eeu_mwh` per season on the local `month` and `hour`, and the
        `episode_*` series in MW on the three days around the worst hour, with `episode_time` in
        UTC. From the exact engine that is the riskiest hour, with the fleet at its mean and no
        imports. From the simulation it is the deepest shortfall of the worst season drawn, and
        there are `events_by_length` and `events_by_size` per season too.

    Examples
    --------
    >>> from climrisk.risk import ieee_rts
    >>> by_month = risk_by_hour(ieee_rts())["lole_hours"].sum("hour").squeeze()
    >>> int(by_month.idxmax())
    12
    """
    if not system.is_hourly:
        raise ClimriskError("Risk by the hour needs hourly demand and hourly capacity factors.")
    system, engine = system.unshifted(), engine_of(system)
    has_hours = system.covered
    if (lacks_hours := system.lacks_hours) is not None:
        has_hours = has_hours & ~lacks_hours
    hours, clock = engine.hours(system).where(has_hours), shared_clock(system)
    seasons = has_hours.sum("season").where(has_hours.any("season"))
    start = system.by_area(lambda area: area.first_hour).min("area")
    areas = []
    for at, (name, area) in enumerate(system.areas.items()):
        own, period = hours.sel(area=name, drop=True), clock.own[name]
        count = xr.DataArray(np.arange(period.sizes["period"]), dims="period")
        edges = clock.edges.isel(subject=at)
        own = own.assign(
            own[["lolp", "unserved_mw"]].where(
                (edges.min("edge") <= count) & (count < edges.max("edge"))
            )
        )
        time = (start + count).transpose("season", "period").astype("M8[h]").astype("M8[ns]")
        local = on_stamps(area.calendar.local_hours, time)
        found = {
            metric: _by_month_and_hour(own[series], local) / seasons
            for metric, series in [("lole_hours", "lolp"), ("eeu_mwh", "unserved_mw")]
        }
        found |= {x: own[x].sum("season") / seasons for x in map(str, own) if "events" in x}
        areas.append(xr.Dataset(found | _episode(area, own, period, start + count)))
    joined = at_zero_shift(xr.concat(areas, labelled("area", system.areas), data_vars="all"))
    episode = "the riskiest hour, with the fleet at its mean"
    if engine.pilot:
        episode = "the deepest shortfall of the worst season simulated"
    result = xr.Dataset(
        {
            x: on_cube_dims(each, system.labels, CASE_DIMS)
            .drop_attrs(deep=False)
            .assign_attrs(_described(str(x)))
            for x, each in joined.items()
        },
        attrs={"episode": f"The three days around {episode}."},
    )
    for dim in result.indexes.keys() & _COORDINATES.keys():
        result[dim].attrs = dict(zip(("units", "long_name"), _COORDINATES[dim], strict=True))
    return result


def _by_month_and_hour(values: xr.DataArray, local: xr.DataArray) -> xr.DataArray:
    slot = (24 * (local.dt.month - 1) + local.dt.hour).values.ravel()
    sums = xr.apply_ufunc(
        lambda x: np.bincount(slot, np.nan_to_num(x).ravel(), 12 * 24).reshape(12, 24),
        values,
        input_core_dims=[["season", "period"]],
        output_core_dims=[["month", "hour"]],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"month": 12, "hour": 24}, "allow_rechunk": True},
    )
    return sums.assign_coords(month=np.arange(1, 13), hour=np.arange(24))


def _episode(
    area: Area, hours: xr.Dataset, period: xr.DataArray, hour: xr.DataArray
) -> dict[str, xr.DataArray]:
    """`hour` counts from 1970."""
    periods, is_sampled = area.periods, "worst_unserved_mw" in hours
    renewables = periods.renewables_mw.at(period)
    if area.wind and periods.wind_row:
        renewables = renewables + area.wind.mean_output(periods.wind_row.at(period))
    series = {
        "demand_mw": area.demand(period) + hours.get("residual_mw", 0),
        "renewables_mw": renewables,
        "fleet_mw": hours["fleet_mw"] + area.firm_mw,
        **{name: hours[name] for name in ("storage_mw", "imports_mw") if is_sampled},
    }
    supply = [each for name, each in series.items() if name != "demand_mw"]
    series |= {"margin_mw": sum(supply) - series["demand_mw"], "lolp": hours["lolp"], "time": hour}
    stress = hours["worst_unserved_mw" if is_sampled else "unserved_mw"].where(
        hours["lolp"].notnull(), 0
    )
    score = stress.sum("period") if is_sampled else stress.max("period")
    is_chosen = xr.DataArray(np.arange(score.sizes["season"]), dims="season") == score.argmax(
        "season"
    )
    offset = np.arange(-_HOURS_AROUND, _HOURS_AROUND)
    window = stress.argmax("period") + xr.DataArray(offset, dims="period")
    inside = window.clip(0, period.sizes["period"] - 1)
    is_shown = (window == inside) & (score > 0) & take(hours["lolp"], "period", inside).notnull()
    found = {}
    for name, values in series.items():
        own = take(values, "period", inside).where(is_shown & is_chosen).sum("season", min_count=1)
        found[f"episode_{name}"] = own.rename(period="episode_hour").assign_coords(
            episode_hour=offset
        )
    seconds = 3600 * found["episode_time"]
    return found | {"episode_time": seconds.astype("M8[s]").astype("M8[ns]")}


def _described(name: str) -> dict[str, str]:
    if name in METRICS:
        return METRICS[name]
    if name == "episode_time":
        return {"long_name": "start of the hour, in UTC"}
    if name.startswith("events"):
        return {"units": "1", "long_name": "expected events, per season"}
    return {
        "units": "MW" if name.endswith("_mw") else "1",
        "long_name": _EPISODE[name.removeprefix("episode_")],
    }
