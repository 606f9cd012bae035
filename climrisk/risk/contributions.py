"""Which days and seasons carry the risk."""

import numpy as np
import xarray as xr

from climrisk.risk.assessment import CASE_DIMS, METRICS, evaluate, on_cube_dims, unshifted
from climrisk.risk.periods import demand_and_renewables, take


def risk_contributions(system: xr.Dataset) -> xr.Dataset:
    """Each metric by `date` at zero shift, lazily, with the share of each date and season.

    `*_share` is a date's part of the total over all seasons, and `*_season_share` a season's.
    `demand_mw` (less firm capacity), `renewables_mw` and `net_demand_mw` are those of the daily
    peak or, with hourly demand and no model, of the day's worst hour. Modelled wind counts at
    its mean.
    """
    system = unshifted(system)
    found = xr.Dataset()
    for name, risk in evaluate(system, by_day=True).items():
        total = risk.sum(["season", "day"])
        share = risk / total.where(total > 0)
        found[name] = risk.assign_attrs(
            units=METRICS[name]["units"],
            long_name=METRICS[name]["long_name"].replace("season", "day"),
        )
        found[f"{name}_share"] = share.assign_attrs(units="1", long_name=f"share of all {name}")
        found[f"{name}_season_share"] = share.sum("day", skipna=False).assign_attrs(
            units="1", long_name=f"season's share of all {name}"
        )
    demand, renewables = _at_worst_period(system)
    for name, values, meaning in (
        ("demand_mw", demand, "demand"),
        ("renewables_mw", renewables, "renewable output"),
        ("net_demand_mw", demand - renewables, "demand net of renewables"),
    ):
        found[name] = values.assign_attrs(units="MW", long_name=meaning)
    dated = {
        name: on_cube_dims(_along_dates(values, system), system, CASE_DIMS)
        for name, values in found.items()
    }
    return xr.Dataset(dated)


def _at_worst_period(system: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    hourly = "hour_edges" in system and not system.attrs["modelled"]
    demand, renewables = demand_and_renewables(system, hourly=hourly)
    if not hourly:
        return demand.rename(period="day"), renewables.rename(period="day")
    worst = xr.apply_ufunc(
        _worst_periods,
        demand - renewables,
        system["hour_edges"],
        input_core_dims=[["period"], ["edge"]],
        output_core_dims=[["day"]],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[int],
        dask_gufunc_kwargs={"output_sizes": {"day": system.sizes["day"]}},
    )
    return take(demand, "period", worst, onto="day"), take(renewables, "period", worst, onto="day")


def _worst_periods(net_demand: np.ndarray, edges: np.ndarray) -> np.ndarray:
    hours = np.minimum(edges[:-1, None] + np.arange(25), edges[1:, None] - 1)
    return hours[np.arange(len(hours)), net_demand[hours].argmax(axis=1)]


def _along_dates(values: xr.DataArray, system: xr.Dataset) -> xr.DataArray:
    if "day" not in values.dims:
        return values
    values = values.broadcast_like(system["in_season"]).drop_vars("season")
    in_season = system["in_season"].values.ravel()
    flat = values.stack(date=["season", "day"], create_index=False).isel(date=in_season)
    return flat.assign_coords(
        date=system["date"].transpose("season", "day").values.ravel()[in_season]
    )
