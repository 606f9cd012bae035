"""What every store records of the run that made it."""

import json
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel

import climrisk
from climrisk.io.fingerprints import fingerprint
from climrisk.io.paths import expand
from climrisk.study.recipe.base import FilePattern
from climrisk.study.state import Study


def provenance(study: Study) -> dict[str, Any]:
    recipe = study.recipe
    resolved = recipe.model_dump(mode="json", by_alias=True, exclude_none=True)
    resolved["calendar"]["peak_hour"] = study.calendar.peak_hour
    inputs = {path: fingerprint(path) for each in input_patterns(recipe) for path in expand(each)}
    return {
        "Conventions": "CF-1.11",
        "title": recipe.name,
        "climrisk_version": climrisk.__version__,
        "recipe": json.dumps(resolved),
        "seed": recipe.risk.bootstrap.seed if recipe.risk.bootstrap else 0,
        "inputs": json.dumps(inputs),
        "synthetic": int(is_synthetic(study)),
    }


def is_synthetic(study: Study) -> bool:
    return study.recipe.synthetic or bool(study.reduced.attrs.get("synthetic"))


def input_patterns(node: object) -> Iterator[str]:
    """Every path, glob and URL in a recipe."""
    if isinstance(node, FilePattern):
        yield node
    elif isinstance(node, BaseModel | dict):
        for child in dict(node).values():
            yield from input_patterns(child)
    elif isinstance(node, list | tuple):
        for child in node:
            yield from input_patterns(child)
