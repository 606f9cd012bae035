"""The section that says how the results were made."""

import io
import json

from ruamel.yaml import YAML

from climrisk.report.parts import Section
from climrisk.report.reading import Reading
from climrisk.report.wording import counted


def section(reading: Reading) -> Section:
    attrs, inputs = reading.attrs, json.loads(reading.attrs["inputs"])
    yaml, recipe = YAML(typ="safe", pure=True), io.StringIO()
    yaml.sort_base_mapping_type_on_output = False  # type: ignore[assignment]
    yaml.dump(reading.recipe, recipe)
    text = (
        f"Made by climrisk {attrs['climrisk_version']} from {counted(len(inputs), 'input')}, with "
        f"seed {attrs['seed']}. The figures are stored in "
        f"{', '.join(name for name in reading.results.files if name.endswith(('.zarr', '.csv')))}."
    )
    folded = {
        "The recipe, with its defaults": recipe.getvalue(),
        "Inputs and their fingerprints": "\n".join(f"{k}\n  {v}" for k, v in inputs.items()),
    }
    return Section("Provenance", [text], folded=folded)
