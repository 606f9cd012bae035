"""Put the laws to a study, and shrink one that breaks a law."""

import random
import traceback
from dataclasses import dataclass, field

from climrisk import ClimriskError
from tests.laws.checks import CHECKS, Broken, DoesNotApply
from tests.laws.checks.promises import assert_check_agrees
from tests.laws.features import with_needs
from tests.laws.running import Run, takes_solving
from tests.laws.studies import generate

_RUNS = "it runs"
_AGREES = "check agrees on features that clash"


@dataclass
class Verdict:
    held: list = field(default_factory=list)
    """The names of the checks that applied, and held."""
    broken: dict = field(default_factory=dict)
    """What went wrong, by the name of the check."""

    def note(self, name, test):
        """Run a test, and say whether it applied."""
        try:
            test()
        except DoesNotApply:
            return False
        except Broken as error:
            self.broken[name] = f"Broken: {error}"
        except ClimriskError as error:
            if takes_solving(str(error)):
                return False
            self.broken[name] = f"Refused: {error}"
        except Exception:
            self.broken[name] = f"Crashed: {traceback.format_exc(limit=-4)}"
        else:
            self.held.append(name)
        return True


def law_of(name):
    return CHECKS[name].law if name in CHECKS else 10


def try_laws(study, *, further=1, only=None):
    """The checks of no weight, which need no second run, and so many `further` ones by lot.

    With `only`, just those that it names.
    """
    verdict = Verdict()
    with Run(study) as run:
        if not study.is_sound:
            verdict.note(_AGREES, lambda: assert_check_agrees(run))
            return verdict
        verdict.note(_RUNS, lambda: run.uncalibrated_cube)
        if verdict.broken:
            return verdict

        def applies(name):
            chooser = random.Random(f"{name} {study.seed}")
            return verdict.note(name, lambda: CHECKS[name].test(run, chooser))

        for name, check in CHECKS.items():
            if name in only if only is not None else check.weight == 0:
                applies(name)
        for name in _by_lot(study.seed) if only is None else []:
            if further and applies(name):
                further -= 1
    return verdict


def _by_lot(seed):
    lots = random.Random(f"checks {seed}")
    weights = {name: check.weight for name, check in CHECKS.items() if check.weight}
    return sorted(weights, key=lambda name: lots.expovariate(weights[name]))


def shrink(study, breaks):
    """A smaller study of which `breaks` still holds: first with fewer features, then fewer keys."""
    for name in sorted(study.features, key=lambda name: -len(with_needs([name]))):
        rest = study.features - {name}
        if with_needs(rest) == rest and breaks(smaller := generate(study.seed, rest)):
            study = smaller
    for path in list(_optional_keys(study.recipe)):
        smaller = study.copy()
        if _drop(smaller.recipe, path) and breaks(smaller):
            study = smaller
    return study


def breaks_alike(name, message):
    """Whether a study fails one check in the way that it was failed: broken, refused or crashed."""
    kind = message.partition(":")[0]
    return lambda study: try_laws(study, only=[name]).broken.get(name, "").startswith(kind)


def _optional_keys(recipe):
    for label, scenario in recipe["scenarios"].items():
        for area, settings in scenario.get("areas", {}).items():
            yield from (("scenarios", label, "areas", area, key) for key in settings)
        yield from (("scenarios", label, key) for key in scenario if key != "areas")


def _drop(recipe, path):
    *parents, last = path
    for key in parents:
        recipe = recipe[key]
    return recipe.pop(last, None) is not None
