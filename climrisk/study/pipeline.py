"""Run a recipe from its inputs to a folder of results."""

import json
from collections.abc import Callable

from climrisk.errors import warn
from climrisk.io.output import staged_output
from climrisk.io.paths import Path
from climrisk.io.results import Results
from climrisk.io.stores import add_attributes
from climrisk.study.inputs import open_study
from climrisk.study.notices import collected_warnings
from climrisk.study.provenance import provenance
from climrisk.study.recipe.loading import RecipeLike, load_recipe
from climrisk.study.stages import stages_of


def run(recipe: RecipeLike, out: Path, *, progress: Callable[[str], None] | None = None) -> Results:
    """Run every stage that a recipe has, and write the results into the folder `out`.

    `recipe` is a YAML file, or a mapping with the same keys. `progress` is called with the title
    of each stage as it starts. Earlier results in `out` are replaced only if the whole run
    succeeds. A mistake in the input raises `ClimriskError`; what a reader of the results should
    know is given as `ClimriskWarning`s and stored with them.
    """
    announce = progress or (lambda title: None)
    with collected_warnings() as notices:
        announce("Reading the inputs")
        loaded = load_recipe(recipe)
        stages = stages_of(loaded)
        with staged_output(out, expected=[name for s in stages for name in s.writes]) as folder:
            study = open_study(loaded)
            study.folder = folder
            record = provenance(study)
            for stage in stages:
                announce(stage.title)
                stage.perform(study)
            for name in study.stored:
                add_attributes(f"{folder}/{name}.zarr", record | {"warnings": json.dumps(notices)})
    for notice in notices:
        warn(notice)
    return Results(out)
