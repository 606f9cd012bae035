"""A generated study as a notebook would build it, from the public functions."""

import xarray as xr

from climrisk import io, models, risk, weather
from climrisk.calendar import Calendar, HolidayPeriod, Season
from tests.laws.checks.common import as_areas

BEYOND_IT = [
    "years",
    "public holidays",
    "daily demand",
    "daily wind",
    "rescaling",
    "fixed peak",
    "fit years",
    "leave out",
    "weekday column",
    "te options",
    "independent wind",
    "conditional wind",
    "climates",
    "ensemble",
]
"""Features that are left to the tests of their own functions."""


def system_of(study, *, in_other_units):
    """With `in_other_units`, the series are in kelvin, GW and per cent, and labelled so."""
    has_areas = "areas" in study.recipe
    study = as_areas(study)
    recipe, options = study.recipe, study.recipe["risk"]
    engine = risk.Exact()
    if options["engine"] == "simulation":
        engine = risk.Simulation(**options["sequential"])
    areas = {name: area_of(study, name, engine, in_other_units) for name in recipe["areas"]}
    if not has_areas:
        return areas["A"]
    links = recipe["links"]
    changed = {
        label: {
            x: link_of(links.get(x, {}) | change) for x, change in each.get("links", {}).items()
        }
        for label, each in recipe["scenarios"].items()
    }
    return risk.join_areas(
        areas,
        {name: link_of(link) for name, link in links.items()},
        scenario_links=changed,
        sharing=options.get("sharing", "veto"),
    )


def link_of(link):
    ratings = {key: value for key, value in link.items() if key not in ("from", "to")}
    return risk.Link(from_area=link["from"], to_area=link["to"], **ratings)


def scenario_of(settings):
    def unit_of(forced_outage_rate=0, **unit):
        return risk.Unit(**{"availability": 1 - forced_outage_rate} | unit)

    kinds = {"storage": risk.Store, "demand_response": risk.DemandResponse, "add_units": unit_of}
    resources = {
        key: {name: kind(**each) for name, each in settings.get(key, {}).items()}
        for key, kind in kinds.items()
    }
    return risk.Scenario(**settings | resources)


def shifts_of(given):
    return range(given["from"], given["to"] + 1) if isinstance(given, dict) else given


def area_of(study, name, engine, in_other_units):
    recipe, options = study.recipe, study.recipe["risk"]
    section = recipe["areas"][name]
    keys = recipe["calendar"] | section.get("calendar", {})
    holidays = tuple(HolidayPeriod(**each) for each in keys.get("holidays", []))
    calendar = Calendar(**keys | {"season": Season(**keys["season"]), "holidays": holidays})
    first_demand = study.tables[recipe["areas"]["A"]["demand"]["table"]]
    seasons = sorted(set(calendar.season.label(first_demand.index.normalize().unique())))
    series = series_of(study, section)
    model = None
    if "model" in section.get("demand", {}):
        model = model_of(section["demand"]["model"], series, calendar, seasons)
    if in_other_units:
        series = {key: relabelled(key, values) for key, values in series.items()}
    scenarios = {x: scenario_of(each["areas"][name]) for x, each in recipe["scenarios"].items()}
    return risk.build_system(
        fleet_of(section["fleet"], series),
        series.get("demand"),
        calendar=calendar,
        seasons=seasons,
        scenarios=scenarios,
        capacity_factors=series,
        model=model,
        weather={key: series[key] for key in ("te", "temperature") if key in series},
        inflows=series,
        residuals=options.get("residuals", ["empirical"]),
        weekday_shifts=shifts_of(options.get("weekday_shifts", [0])),
        weather_shifts=shifts_of(options.get("weather_shift_days", [0])),
        profile=options.get("profile", "observed"),
        load_uncertainty=options.get("load_uncertainty", 0),
        daily_risk=options.get("daily_risk", "worst_hour"),
        engine=engine,
    )


def series_of(study, section):
    series = {}
    for source in section.get("weather") or study.recipe.get("weather", []):
        series |= io.read_series(source["table"]).data_vars
    if "demand" in section:
        options = {key: x for key, x in section["demand"].items() if key not in ("table", "model")}
        table = study.tables[section["demand"]["table"]]
        options["columns"] = {"time": "time"} | {name: name for name in table}
        series |= io.read_demand(section["demand"]["table"], **options).data_vars
    if "temperature" in series:
        series["te"] = weather.effective_temperature(series["temperature"])
    return series


def relabelled(name, values):
    if name in ("te", "temperature"):
        return (values + 273.15).assign_attrs(units="K")
    if name in ("demand", "river"):
        return (values / 1000).assign_attrs(units="GW")
    return (100 * values).assign_attrs(units="%")


def model_of(section, series, calendar, seasons):
    read = xr.Dataset({x: series[x] for x in ("demand", "te", "temperature") if x in series})
    days = calendar.days(seasons)
    if section.get("by_hour"):
        hours = days.merge(models.by_local_hour(read, calendar), join="left")
        return models.fit_by_hour(
            hours, section["formula"], response="demand", where=~days["holiday"]
        )
    peaks = {name: calendar.at_peak_hour(values) for name, values in read.items()}
    peaks["demand"] = calendar.daily(read["demand"], "max")
    days = days.merge(xr.Dataset(peaks), join="left")
    return models.fit_least_squares(
        days, section["formula"], response="demand", dim="date", where=~days["holiday"]
    )


def fleet_of(section, series):
    options = {key: section[key] for key in ("units", "summer_months") if key in section}
    parts = {"units": io.read_fleet(section["table"], **options)}
    for key in {"outage_rates", "derating"} & set(section):
        parts[key] = io.read_outage_rates(section[key]["table"])
        parts["index"] = series[section[key]["index"]]
    if "planned_outages" in section:
        parts["planned_outages"] = io.read_planned_outages(section["planned_outages"]["table"])
    return risk.Fleet(**parts, fixed_rates=section.get("outage_rates", {}).get("fixed", ()))
