"""Laws 1, 8 and 9: the product equals the reference, its totals add up, and its engines agree."""

import dask
import numpy as np

from climrisk import risk
from tests.laws import reference
from tests.laws.checks.common import (
    ERROR,
    LAST_DIGIT,
    assert_at_most,
    assert_near,
    assert_same,
    cube_of,
    has,
    hold,
    is_simulated,
    law,
    may_be_simulated,
    metrics_in,
    plain,
    require,
    sampling_allowance,
    simulated,
)

STORES = ["battery", "fallible store", "reservoir", "run of river", "demand response"]
_CELLS_TRIED = 2


def some_cases(cube, chooser):
    """Cells at random, among the pairs of climate and member that exist."""
    is_there = cube["lole_days"].notnull().stack(pair=["climate", "member"])
    is_there = is_there.any([dim for dim in is_there.dims if dim != "pair"])
    pairs = list(is_there["pair"].values[is_there.values])
    for _ in range(_CELLS_TRIED):
        labels = dict(zip(["climate", "member"], chooser.choice(pairs), strict=True))
        for dim in ("scenario", "residual", "season", "weather_shift", "weekday_shift"):
            labels[dim] = chooser.choice(cube[dim].values.tolist())
        yield reference.Case(**labels)


def figure(cell, metric, area):
    """A cell's value and its standard error."""
    name = f"system_{metric}" if area == "system" else metric
    own = cell.sel(area=area) if area not in ("", "system") else cell
    return float(own[name]), float(own.get(name + ERROR, 0))


def resolution_of(run):
    """The MW within which the exact engine's table places a step, and its error between steps."""
    if is_simulated(run):
        return 0, 0
    if has(run, "independent wind", "conditional wind"):
        return 0.5, 0.02
    if has(run, "derating"):
        return 3, 0.005
    if has(run, "outage rates"):
        return 0, 0.005
    return 0, 1e-4 if has(run, "stochastic") else 1e-7


@law(1, weight=0)
def equals_the_reference(run, chooser):
    cube, recipe, tables = run.uncalibrated_cube, run.study.recipe, run.study.tables
    step_mw, share = resolution_of(run)
    has_stores = is_simulated(run) and has(run, *STORES)
    # The reference draws these too, which the simulation's errors have to stand for.
    is_drawn = has(run, "areas") and has(run, "stochastic")
    for case in some_cases(cube, chooser):
        cell = cube.sel(vars(case))
        least = most = reference.season_risk(recipe, tables, case, extra_load_mw=-step_mw)
        if least is None:
            hold(cell["lole_days"].isnull().all(), f"{case} lacks data, and has a figure")
            continue
        if step_mw:
            most = reference.season_risk(recipe, tables, case, extra_load_mw=step_mw)
        if not any(metric == "lole_hours" for metric, _ in least):
            hold(np.isnan(cell.get("lole_hours", np.nan)).all(), f"{case} has no hours to count")
        for metric, area in least:
            if metric == "eeu_ppm" and (metric not in cube or np.isnan(least[metric, area])):
                continue
            hold(metric in cube, f"{case} has hours, and the cube has no {metric}")
            value, error = figure(cell, metric, area)
            allowed = share * most[metric, area] + 1e-6
            if is_simulated(run):
                allowed += sampling_allowance(metric, error * (1.5 if is_drawn else 1))
            what = f"{metric} of '{area}' is {value:.8g}, not {most[metric, area]:.8g}, in {case}"
            # With stores, only the total is sure to be no more than it is without them.
            if not has_stores or (metric == "eeu_mwh" and area in ("", "system")):
                hold(value <= most[metric, area] + allowed, what)
            if not has_stores:
                hold(value >= least[metric, area] - allowed, what)


@law(1, weight=0)
def stores_do_no_better_than_foresight(run, chooser):
    require(has(run, *STORES))
    cube, recipe, tables = run.uncalibrated_cube, run.study.recipe, run.study.tables
    if not is_simulated(run):
        require("calibrate" not in recipe["risk"])
        cube = run.result("sequential.zarr")
    case = next(some_cases(cube, chooser))
    value, error = figure(cube.sel(vars(case)), "eeu_mwh", "system" if has(run, "areas") else "")
    require(not np.isnan(value))
    least = reference.least_unserved(recipe, tables, case)
    is_random = has(run, "stochastic", "load uncertainty", "poles", "changed links", "added units")
    is_random = is_random or has(run, "fallible store") or not has(run, "sure fleet")
    allowed = sampling_allowance("eeu_mwh", error) if is_random else 1e-4
    what = f"eeu_mwh is {value:.8g}, and the least possible is {least:.8g}, in {case}"
    hold(value >= least - allowed, what)
    is_one_store = len(run.study.features & set(STORES)) == 1 and not has(run, "areas")
    if is_one_store and not is_random:
        hold(value <= least + allowed, what)


@law(8, weight=0)
def totals_add_up(run, chooser):
    cube = run.cube
    require("lole_hours" in cube)
    if has(run, "areas"):
        total = cube["eeu_mwh"].sum("area", skipna=False)
        assert_near("system_eeu_mwh", total, cube["system_eeu_mwh"], LAST_DIGIT * (1 + total))
        assert_at_most("an area's lole_hours", cube["lole_hours"], cube["system_lole_hours"], 1e-6)
    if has(run, "peak hour risk") or (is_simulated(run) and has(run, *STORES)):
        return
    for name in (name for name in metrics_in(cube) if name.endswith("lole_days")):
        days, hours = cube[name], cube[name.replace("days", "hours")]
        assert_at_most(name, days, hours)
        # The system's first and last days stretch over the areas' differences of zone.
        longest_day = 48 if name.startswith("system") and has(run, "time zone") else 25
        allowed = sampling_allowance(name, cube[name + ERROR]) if is_simulated(run) else 0
        assert_at_most("lole_hours", hours, longest_day * (days + allowed))


@law(9)
def engines_agree(run, chooser):
    require(not is_simulated(run) and may_be_simulated(run) and not has(run, *STORES))
    # A step of the exact engine's table can hold a whole state of so small a fleet.
    require(not has(run, "derating"))
    assert_same(run.uncalibrated_cube, cube_of(simulated(plain(run))), within=0.005, sampled=True)


@law(9, weight=0.5)
def blocks_and_threads_agree(run, chooser):
    cube = run.uncalibrated_cube
    blocks = {chooser.choice(["scenario", "season", "climate", "weather_shift"]): 1, "season": 1}
    with run.at_work(), dask.config.set(scheduler="threads"):
        system = run.flow["uncalibrated"].chunk(blocks)
        assert_same(cube, risk.assess(system, normalised="eeu_ppm" in cube).compute())
