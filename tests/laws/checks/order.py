"""Law 3: order and names mean nothing."""

import copy

from tests.laws.checks.common import (
    METRICS,
    as_areas,
    assert_same,
    cube_of,
    has,
    in_area,
    is_simulated,
    law,
    may_be_simulated,
    may_have_areas,
    metrics_in,
    plain,
    require,
    simulated,
    table_error,
)


def backwards(mapping):
    return dict(reversed(mapping.items()))


def every_area_settings(recipe):
    for scenario in recipe["scenarios"].values():
        yield from scenario["areas"].values() if "areas" in scenario else [scenario]


@law(3, weight=2)
def order_means_nothing(run, chooser):
    study, cube = plain(run), run.uncalibrated_cube
    metrics = metrics_in(cube)
    if has(run, "areas"):
        study = as_areas(study)
        study.recipe["areas"] = backwards(study.recipe["areas"])
        study.recipe["links"] = backwards(study.recipe["links"])
        if has(run, "time zone"):
            # It is counted on the first area's days.
            metrics.remove("system_lole_days")
    recipe = study.recipe
    recipe["scenarios"] = backwards(recipe["scenarios"])
    if "climates" in recipe:
        recipe["climates"] = backwards(recipe["climates"])
    for settings in every_area_settings(recipe):
        for key in {"storage", "renewables_mw"} & set(settings):
            settings[key] = backwards(settings[key])
    for name, table in study.tables.items():
        # A count retires the first units of the table.
        if name.startswith("fleet") and not has(run, "retirements", "sweep"):
            study.tables[name] = table.iloc[::-1]
        if name.endswith(".nc"):
            study.tables[name] = table.isel(realization=[1, 0])
    found = cube_of(study)
    assert_same(cube, found, within=table_error(run), sampled=is_simulated(run), metrics=metrics)


def described_otherwise(study, area):
    """The same demand table, with its columns named if they were not, and the reverse."""
    area = copy.deepcopy(area)
    demand = area["demand"]
    table = study.tables[demand["table"]]
    is_found = "weather" not in area and "weather" not in study.recipe and "strike" not in table
    if "columns" not in demand:
        demand["columns"] = {"time": table.index.name} | {name: name for name in table}
    elif is_found:
        del demand["columns"]
    return area


@law(3, weight=2)
def twins_have_equal_risk(run, chooser):
    require(may_have_areas(run))
    study = as_areas(plain(run))
    recipe, first = study.recipe, study.recipe["areas"]["A"]
    recipe["areas"] = {"A": first, "B": described_otherwise(study, first)}
    recipe["links"] = {"ab": {"from": "A", "to": "B", "capacity_mw": 50}}
    label, scenario = next(iter(recipe["scenarios"].items()))
    settings = {"A": scenario["areas"]["A"], "B": copy.deepcopy(scenario["areas"]["A"])}
    recipe["scenarios"] = {label: {"areas": settings}}
    is_sampled = is_simulated(run) or has(run, "stochastic", "battery")
    if is_sampled:
        require(may_be_simulated(run))
        # The twins compete for what a third area can spare, which is too little for both.
        recipe["areas"]["C"], settings["C"] = {}, {"firm_mw": 60}
        recipe["links"] = {x: {"from": "C", "to": x, "capacity_mw": 100} for x in ("A", "B")}
        study = simulated(study)
    cube = cube_of(study)
    own = [name for name in METRICS if name in cube]
    one, other = in_area(cube, "A"), in_area(cube, "B")
    assert_same(one, other, within=1e-6, sampled=is_sampled, metrics=own)


@law(3, weight=15)
def names_mean_nothing(run, chooser):
    """A solar series whose name has "shore" in it is not wind, and so is not modelled."""
    require(has(run, "solar") and has(run, "independent wind", "conditional wind"))
    require(not has(run, "daily wind", "short series"))
    study = plain(run)
    names = {"solar": "offshore_solar", "solar_clear_sky": "offshore_solar_clear_sky"}
    for name in (name for name in study.tables if name.startswith("weather")):
        study.tables[name] = study.tables[name].rename(columns=names)
    for settings in every_area_settings(study.recipe):
        renewables = settings.get("renewables_mw", {})
        settings["renewables_mw"] = {names.get(x, x): mw for x, mw in renewables.items()}
    del study.recipe["risk"]["wind_model"]["series"]
    assert_same(run.uncalibrated_cube, cube_of(study))
