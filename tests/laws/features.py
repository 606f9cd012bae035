"""What a generated study may have, and which features may meet."""

import itertools
import math
import random
from dataclasses import dataclass


@dataclass(frozen=True)
class Feature:
    chance: float
    """Of being drawn. Those that make a study slow are drawn less often."""
    needs: tuple[str, ...] = ()


def feature(chance, *needs):
    return Feature(chance, needs)


FEATURES = {
    # The calendar and the tables.
    "time zone": feature(0.4),
    "weeks": feature(0.1),
    "years": feature(0.1),
    "holidays": feature(0.1, "model"),
    "public holidays": feature(0.04, "model"),
    "gigawatts": feature(0.1),
    "daily demand": feature(0.05),
    "rescaling": feature(0.05),
    # Areas.
    "areas": feature(0.05),
    "third area": feature(0.06, "areas", "simulation"),
    "hub": feature(0.025, "areas"),
    "shared weather": feature(0.02, "areas"),
    "share": feature(0.06, "areas"),
    "poles": feature(0.03, "areas"),
    "table of links": feature(0.02, "areas"),
    "changed links": feature(0.03, "areas"),
    # Demand.
    "model": feature(0.2),
    "by hour": feature(0.1, "model"),
    "fixed peak": feature(0.04, "model"),
    "fit years": feature(0.04, "model"),
    "leave out": feature(0.05, "model"),
    "season effects": feature(0.06, "model"),
    "interaction": feature(0.05, "model"),
    "weekday column": feature(0.04, "model"),
    "temperature column": feature(0.1, "model"),
    "te options": feature(0.04, "model"),
    "stochastic": feature(0.12, "model"),
    "residual spread": feature(0.04, "stochastic"),
    "moving": feature(0.05, "weather shifts"),
    "pivot": feature(0.08, "model"),
    "new slope": feature(0.04, "model"),
    "level": feature(0.15),
    "weekday shifts": feature(0.08, "model"),
    "weather shifts": feature(0.1, "model"),
    "shifted profile": feature(0.05, "weekday shifts"),
    "load uncertainty": feature(0.12),
    "peak hour risk": feature(0.06),
    "normalised": feature(0.1),
    # Supply.
    "wind": feature(0.25),
    "solar": feature(0.2),
    "clear sky": feature(0.06, "solar"),
    "daily wind": feature(0.05),
    "short series": feature(0.06, "second scenario"),
    "independent wind": feature(0.03, "wind"),
    "conditional wind": feature(0.04, "wind"),
    "firm and reserve": feature(0.2),
    "retirements": feature(0.15),
    "added units": feature(0.15),
    "sure fleet": feature(0.15),
    "third state": feature(0.08),
    "outage rates": feature(0.1),
    "derating": feature(0.04),
    "ratings": feature(0.08),
    "planned outages": feature(0.1),
    "battery": feature(0.12),
    "fallible store": feature(0.05, "simulation"),
    "reservoir": feature(0.08, "simulation"),
    "run of river": feature(0.04, "simulation"),
    "demand response": feature(0.07, "simulation"),
    # Cases.
    "second scenario": feature(0.2),
    "sweep": feature(0.1),
    "climates": feature(0.1, "model"),
    "projection": feature(0.03, "climates"),
    "ensemble": feature(0.03, "model"),
    # Engines and questions.
    "simulation": feature(0.1),
    "simulation beside": feature(0.05),
    "calibration": feature(0.07),
    "capacity to secure": feature(0.08),
    "capacity value": feature(0.05, "wind"),
    "derating factors": feature(0.01, "simulation"),
    "seasons interval": feature(0.05),
    "demand interval": feature(0.02, "model"),
    "wind interval": feature(0.01, "conditional wind"),
    "percentiles": feature(0.02, "seasons interval"),
    "return periods": feature(0.02),
}

# Roughly how much a feature multiplies the work of an assessment, and how many a question asks for.
_WORK = dict.fromkeys(
    ["third area", "simulation", "share", "by hour", "outage rates", "sweep"], 1.5
)
_WORK |= dict.fromkeys(["areas", "stochastic", "weather shifts", "weekday shifts"], 2)
_WORK |= dict.fromkeys(["second scenario", "climates", "projection", "ensemble"], 2)
_WORK |= {"load uncertainty": 3, "derating": 4}
_ASSESSMENTS = {"calibration": 10, "capacity to secure": 10, "seasons interval": 15}
_ASSESSMENTS |= {"capacity value": 20, "derating factors": 20, "return periods": 2}
_ASSESSMENTS |= {"demand interval": 5, "wind interval": 5}
_MOST_WORK = 150

_WIND_MODELS = ["independent wind", "conditional wind"]
_SIMULATIONS = ["simulation", "simulation beside"]
_VARYING_FLEETS = ["outage rates", "derating", "ratings", "planned outages"]

# One from each list may not meet. The manual refuses them, or they say two things of one key.
_CLASHES = [
    (_WIND_MODELS, ["areas", *_SIMULATIONS, *_VARYING_FLEETS]),
    (_WIND_MODELS, ["by hour"], ["stochastic"]),
    (["independent wind"], ["conditional wind"]),
    (["conditional wind"], ["temperature column"]),
    (["daily demand", "daily wind"], [*_SIMULATIONS, "normalised"]),
    (["daily demand"], ["by hour", "shifted profile"]),
    (["areas"], ["peak hour risk", "daily wind"]),
    (["simulation"], ["simulation beside"]),
    (["rescaling"], ["model"]),
    (["ensemble"], ["projection", "temperature column"]),
    (["te options"], ["temperature column"]),
    (["pivot"], ["new slope", "level"]),
    (["sure fleet"], ["third state", "outage rates"]),
]
CLASHES = [set(clash) for lists in _CLASHES for clash in itertools.product(*lists)]


def with_needs(names):
    """These features, and all that they need."""
    names = set(names)
    while True:
        needed = {need for name in names for need in FEATURES[name].needs}
        if {"areas", "stochastic"} <= names:
            needed.add("simulation")
        if "battery" in names and ("areas" in names or "simulation beside" not in names):
            needed.add("simulation")
        if needed <= names:
            return frozenset(names)
        names |= needed


def may_meet(names):
    names = with_needs(names)
    return not any(clash <= names for clash in CLASHES)


def _is_affordable(names):
    """Whether a study of these would take a few seconds at most."""
    names = with_needs(names)
    assessments = 1 + sum(_ASSESSMENTS.get(name, 0) for name in names)
    return assessments * math.prod(_WORK.get(name, 1) for name in names) <= _MOST_WORK


def draw_features(seed, *, clashing=False):
    """With `clashing`, they need not be able to meet."""
    chooser = random.Random(f"features {seed}")
    drawn = set()
    for name in chooser.sample(list(FEATURES), len(FEATURES)):
        is_drawn = chooser.random() < FEATURES[name].chance
        if is_drawn and _is_affordable({*drawn, name}) and (clashing or may_meet({*drawn, name})):
            drawn.add(name)
    return with_needs(drawn)


def pairs_in(names):
    return set(itertools.combinations(sorted(names), 2))


def pairs_that_may_meet():
    return {pair for pair in pairs_in(FEATURES) if may_meet(pair)}


def covering_sets(*, most_features=30):
    """Sets of features among which every pair that may meet does so. The choice is greedy."""
    chooser, unmet, sets = random.Random(0), pairs_that_may_meet(), []
    while unmet:
        names = with_needs(chooser.choice(sorted(unmet)))
        while len(names) < most_features:
            others = [name for name in FEATURES if name not in names and may_meet({*names, name})]
            larger = [with_needs({*names, x}) for x in others if _is_affordable({*names, x})]
            best = max(larger, key=lambda each: len(pairs_in(each) & unmet), default=names)
            if pairs_in(best) & unmet == pairs_in(names) & unmet:
                break
            names = best
        unmet -= pairs_in(names)
        sets.append(names)
    return sets
