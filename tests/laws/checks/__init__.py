"""The ten laws, as checks of one generated study. docs/validation.md says what each is."""

from tests.laws.checks import answers, company, limits, order, promises, spellings, truth
from tests.laws.checks.common import CHECKS, Broken, DoesNotApply

__all__ = [
    "CHECKS",
    "Broken",
    "DoesNotApply",
    "answers",
    "company",
    "limits",
    "order",
    "promises",
    "spellings",
    "truth",
]
