"""Runs with their warnings, and the built-in recipes beside data of a test's choosing."""

import contextlib
import warnings
from pathlib import Path

from ruamel.yaml import YAML

import climrisk

RECIPES = Path(__file__).parents[3] / "recipes"


def built_in(name):
    return YAML(typ="safe").load(RECIPES / f"{name}.yaml")


def run(recipe, folder):
    """The results, and the text of their warnings. Paths are relative to `folder`."""
    with contextlib.chdir(folder), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        # The S3 tests leave network sessions, which may be collected at any moment.
        warnings.simplefilter("ignore", ResourceWarning)
        results = climrisk.run(recipe, folder / f"out{len(list(folder.glob('out*')))}")
    assert all(each.category is climrisk.ClimriskWarning for each in caught), caught[-1]
    return results, "\n".join(str(each.message) for each in caught)


def years(first, last):
    return {"from": first, "to": last}
