"""What the checks share: how to vary a study, and how near two figures must be."""

import copy
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from tests.laws.reference import written_out
from tests.laws.running import Run
from tests.laws.studies import SAMPLES

ERROR = "_standard_error"
METRICS = ["lole_days", "lole_hours", "eeu_mwh", "eeu_ppm"]
QUESTIONS = [
    "calibrate",
    "capacity_to_secure",
    "capacity_value",
    "derating_factors",
    "bootstrap",
    "return_periods",
]

# The same sum in another order.
LAST_DIGIT = 1e-9
# Tens of thousands of figures are compared, and five errors are passed by chance once in a million.
ERRORS = 5
# A standard error says nothing of events too rare to be drawn. Allow for a few bad seasons more.
BAD_SEASONS = {"lole_days": 15, "lole_hours": 100, "eeu_mwh": 20_000, "eeu_ppm": 150_000}


class Broken(AssertionError):
    """A law does not hold."""


class DoesNotApply(Exception):
    """A study lacks what a check needs."""


@dataclass(frozen=True)
class Check:
    law: int
    test: Callable
    weight: float
    """How often it is chosen where it applies. Those that seldom apply weigh more."""


CHECKS = {}


def law(number, *, weight=1):
    def register(test):
        CHECKS[test.__name__] = Check(number, test, weight)
        return test

    return register


def require(condition):
    if not condition:
        raise DoesNotApply


def hold(condition, what):
    if not condition:
        raise Broken(what)


def has(run, *features):
    return not run.study.features.isdisjoint(features)


def is_simulated(run):
    return has(run, "simulation")


# Varying a study.


def plain(run):
    """The study with no questions, with its sweeps written out, and held to its engine."""
    study = run.study.copy()
    risk = study.recipe["risk"]
    for key in QUESTIONS:
        risk.pop(key, None)
    risk["engine"] = "simulation" if is_simulated(run) else "exact"
    risk["normalised_eeu"] = "eeu_ppm" in run.uncalibrated_cube
    study.recipe["scenarios"] = written_out(study.recipe["scenarios"])
    return study


def may_be_simulated(run):
    return not has(run, "daily demand", "daily wind", "independent wind", "conditional wind")


def may_have_areas(run):
    return not has(run, "independent wind", "conditional wind", "peak hour risk", "daily wind")


def simulated(study):
    study = study.copy()
    risk = study.recipe["risk"]
    risk["engine"] = "simulation"
    risk.setdefault("sequential", {"samples": SAMPLES, "seed": study.seed, "mttr_h": 4})
    return study


def as_areas(study):
    """A lone system as the area "A"."""
    study = study.copy()
    recipe = study.recipe
    if "areas" not in recipe:
        own = {key: recipe.pop(key) for key in ("demand", "fleet", "weather") if key in recipe}
        recipe["areas"] = {"A": own}
        scenarios = recipe["scenarios"]
        recipe["scenarios"] = {label: {"areas": {"A": each}} for label, each in scenarios.items()}
    links = recipe.get("links", {})
    if "table" in links:
        links = study.tables[links["table"]].set_index("name").to_dict("index")
    recipe["links"] = links
    return study


def area_sections(recipe):
    return list(recipe["areas"].values()) if "areas" in recipe else [recipe]


def settings_of(scenario, area="A"):
    """What a scenario sets in an area, or in a lone system."""
    return scenario["areas"][area] if "areas" in scenario else scenario


def first_scenario(study):
    return copy.deepcopy(next(iter(study.recipe["scenarios"].values())))


def with_scenarios(study, scenarios):
    study = study.copy()
    study.recipe["scenarios"] = scenarios
    return study


def with_firm(scenario, firm_mw, area="A"):
    scenario = copy.deepcopy(scenario)
    settings = settings_of(scenario, area)
    settings["firm_mw"] = settings.get("firm_mw", 0) + firm_mw
    return scenario


def with_resource(scenario, key, name, resource):
    scenario = copy.deepcopy(scenario)
    settings_of(scenario).setdefault(key, {})[name] = resource
    return scenario


def cube_of(study):
    with Run(study) as run:
        return run.cube


def in_area(values, area="A"):
    return values.sel(area=area, drop=True) if "area" in values.dims else values


def unshifted(values):
    return values.sel(weather_shift=0, weekday_shift=0, drop=True)


# Comparing.


def table_error(run):
    """How far two of the exact engine's tables may differ on other grids, as the manual says."""
    if is_simulated(run):
        return LAST_DIGIT
    if has(run, "outage rates", "derating", "independent wind", "conditional wind"):
        return 0.005
    return 1e-4 if has(run, "stochastic") else LAST_DIGIT


def sampling_allowance(name, error):
    return ERRORS * error + BAD_SEASONS[name.removeprefix("system_")] / SAMPLES


def metrics_in(cube):
    return [name for name in cube if name.removeprefix("system_") in METRICS]


def assert_same(expected, found, *, within=LAST_DIGIT, sampled=False, metrics=None):
    """Each of a cube's figures is in another. `sampled` ones come from other draws."""
    expected, found = _with_members_as_text(expected), _with_members_as_text(found)
    found = found.sel({dim: expected[dim] for dim in expected.dims if dim != "season"})
    expected, found = xr.align(expected, found, join="outer")
    for name in metrics or metrics_in(expected):
        allowed = within * (abs(expected[name]) + 1e-3)
        if sampled:
            variance = expected.get(name + ERROR, 0) ** 2 + found.get(name + ERROR, 0) ** 2
            allowed = allowed + sampling_allowance(name, variance**0.5)
        assert_near(name, expected[name], found.get(name, np.nan * expected[name]), allowed)


def _with_members_as_text(cube):
    """Numbered members are labelled so once a study has climates."""
    return cube.assign_coords(member=cube["member"].astype(str)) if "member" in cube.dims else cube


def assert_near(name, expected, found, allowed):
    is_near = abs(expected - found) <= allowed
    assert_everywhere(is_near | (expected.isnull() & found.isnull()), name, expected, found)


def assert_at_most(name, lower, upper, allowed=0):
    is_over = lower > upper * (1 + LAST_DIGIT) + allowed + LAST_DIGIT
    assert_everywhere(~is_over, f"{name} is too high", lower, upper)


def assert_everywhere(is_so, what, one, other):
    if is_so.all():
        return
    is_so, one, other = xr.broadcast(is_so, xr.DataArray(one), xr.DataArray(other))
    place = dict(zip(is_so.dims, np.argwhere(~is_so.values)[0], strict=True))
    labels = ", ".join(f"{dim} {is_so[dim].values[at]}" for dim, at in place.items())
    raise Broken(f"{what}: {one[place].item():.10g} against {other[place].item():.10g} ({labels})")
