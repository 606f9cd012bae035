"""The recipe's JSON Schema, for editors."""

import json

from climrisk.study.recipe.root import Recipe


def recipe_schema() -> str:
    schema = Recipe.model_json_schema(by_alias=True)
    return json.dumps(
        {"$schema": "https://json-schema.org/draft/2020-12/schema"} | schema, indent=1
    )
