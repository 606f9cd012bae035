"""Every pair of features that may meet does so, in a study of which every stage is run."""

import pytest

from tests.laws.checks import CHECKS
from tests.laws.features import covering_sets, pairs_in, pairs_that_may_meet
from tests.laws.studies import generate
from tests.laws.trial import try_laws

SETS = covering_sets()


def test_the_sets_hold_every_pair():
    assert set().union(*map(pairs_in, SETS)) == pairs_that_may_meet()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(len(SETS)))
def test_the_laws_hold_where_features_meet(seed):
    always = [name for name, check in CHECKS.items() if check.weight == 0]
    verdict = try_laws(generate(seed, SETS[seed]), only=[*always, "its_questions_are_answered"])
    assert verdict.broken == {}
    assert "equals_the_reference" in verdict.held
