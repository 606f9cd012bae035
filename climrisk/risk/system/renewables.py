"""Each scenario's renewable output, from capacity factors that move with the weather."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from climrisk.errors import ClimriskError, suggest
from climrisk.risk.blocks import apply_kernel
from climrisk.risk.series import stacked
from climrisk.risk.system.frame import SeasonFrame
from climrisk.risk.system.parts import Moving
from climrisk.risk.system.scenarios import Scenarios, setting

CLEAR_SKY = "_clear_sky"
"""Ends the name of a solar series' output under a clear sky."""

# Below this clear-sky factor, an hour says little of how clear its day was.
_TWILIGHT = 0.02


def named_factors(
    scenarios: Scenarios, known: Mapping[str, xr.DataArray]
) -> dict[str, xr.DataArray]:
    """The series that have capacity in any scenario."""
    factors = {}
    for label, scenario in scenarios.items():
        for name, capacity_mw in scenario.renewables_mw.items():
            if name not in known:
                raise ClimriskError(
                    f"Scenario '{label}' has capacity for '{name}', but there is no such "
                    f"capacity-factor series. {suggest(name, known) or 'Add it to the weather.'}"
                )
            if capacity_mw:
                factors[name] = known[name]
    return factors


def capacities(scenarios: Scenarios, names: Collection[str]) -> xr.DataArray:
    """The MW on (scenario, series)."""
    names = list(names)
    mw = [[float(each.renewables_mw.get(x, 0)) for x in names] for each in scenarios.values()]
    return xr.DataArray(mw, {"scenario": list(scenarios), "series": names})


def renewable_output(
    scenarios: Scenarios,
    factors: Mapping[str, xr.DataArray],
    known: Mapping[str, xr.DataArray],
    frame: SeasonFrame,
    *,
    hourly: bool,
) -> tuple[Moving, list[Moving]]:
    """Each scenario's MW from `factors`, and the series read. `known` may hold clear skies."""
    is_shifted = len(frame.weather_shift) > 1
    skies = {
        name: frame.moving(known[name + CLEAR_SKY], hourly=hourly)
        for name in factors
        if is_shifted and name + CLEAR_SKY in known
    }
    series = {name: frame.moving(factors[name], hourly=hourly) for name in skies}
    output = frame.moving(None, hourly=hourly)
    read = [
        read_where(each, setting(scenarios, "renewables_mw", name) > 0)
        for name in skies
        for each in (series[name], skies[name])
    ]
    for number, group in enumerate(stacked({x: factors[x] for x in factors if x not in skies})):
        values = frame.moving(group, hourly=hourly).values
        mw = capacities(scenarios, group.indexes["series"])
        inputs = [(values, ["series", "padded"]), (mw, ["series"])]
        part = apply_kernel(_weighted_sum, inputs, {"padded": values.sizes["padded"]})
        output = replace(output, values=output.values + part if number else part)
        is_read_by_all = (mw > 0).all()
        read.append(
            replace(output, values=part.isel(scenario=0, drop=True) if is_read_by_all else part)
        )
    if skies:
        period = xr.DataArray(np.arange(frame.stamps(hourly=hourly).sizes["period"]), dims="period")
        total = output.at(period)
        for name, sky in skies.items():
            mw = setting(scenarios, "renewables_mw", name)
            moved = _under_own_sun(series[name], sky, period)
            total = total + (mw * moved).where(mw > 0, 0)
        output = Moving(total.rename(period="padded"), xr.DataArray(0))
    return output, read


def read_where(series: Moving, is_read: xr.DataArray) -> Moving:
    """A series whose gaps are gaps only to the scenarios that read it."""
    return series if is_read.all() else replace(series, values=series.values.where(is_read, 0))


def _weighted_sum(factors: np.ndarray, mw: np.ndarray) -> np.ndarray:
    """Not `xarray.dot`, which Dask would cut into a task for every few scenarios."""
    cells = np.broadcast_shapes(factors.shape[:-2], mw.shape[:-1])
    total = np.zeros((*cells, factors.shape[-1]))
    for at in range(mw.shape[-1]):
        installed = mw[..., at, np.newaxis]
        # A gap in a series is nothing to a scenario that has none of it.
        np.add(total, factors[..., at, :] * installed, out=total, where=installed != 0)
    return total


def _under_own_sun(solar: Moving, sky: Moving, period: xr.DataArray) -> xr.DataArray:
    """The clearness of the shifted hour, under the sun of the date itself."""
    there, sun_there = solar.at(period), sky.at(period)
    sun = replace(sky, start=sky.start.sel(weather_shift=0, drop=True)).at(period)
    # Over each shift's own hours, so that the other shifts play no part.
    usual = there.sum("period") / sun_there.sum("period").clip(min=_TWILIGHT)
    clearness = (there + (_TWILIGHT - sun_there).clip(min=0) * usual) / sun_there.clip(
        min=_TWILIGHT
    )
    moved = (there + clearness * (sun - sun_there)).clip(min=0)
    # Inverters clip at the most that the series or its clear sky ever gives.
    most = xr.ufuncs.fmax(there, xr.ufuncs.fmax(sun, sun_there)).fillna(0).max("period")
    return there.where(sun == sun_there, xr.ufuncs.minimum(moved, most) * (sun > 0))
