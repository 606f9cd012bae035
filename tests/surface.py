"""All that a release promises to keep: python -m tests.surface > tests/data/surface.txt"""

import importlib
import inspect
import json

import typer.main

from climrisk.cli.commands import app
from climrisk.study.recipe.schema import recipe_schema

PUBLIC_MODULES = ["", ".calendar", ".io", ".models", ".report", ".risk", ".weather"]


def public_objects():
    modules = [importlib.import_module(f"climrisk{name}") for name in PUBLIC_MODULES]
    return {
        f"{each.__name__}.{name}": getattr(each, name) for each in modules for name in each.__all__
    }


def call(name, function):
    """The name with its parameters, in their order and kinds, and which are optional."""
    signature = inspect.signature(function)
    parameters = [
        each.replace(
            annotation=each.empty, default=each.empty if each.default is each.empty else ...
        )
        for each in signature.parameters.values()
    ]
    return name + str(inspect.Signature(parameters)).replace("=Ellipsis", "=")


def python_names():
    for name, thing in public_objects().items():
        is_exception = isinstance(thing, type) and issubclass(thing, Exception)
        yield name if is_exception else call(name, thing)
        for member, value in vars(thing).items() if isinstance(thing, type) else ():
            if not member.startswith("_") and inspect.isfunction(value):
                yield call(f"{name}.{member}", value)
            elif not member.startswith("_") and isinstance(value, property):
                yield f"{name}.{member}"


def commands(command=None, words="climrisk"):
    command = command or typer.main.get_command(app)
    yield " ".join([words, *(option for each in command.params for option in each.opts)])
    for name, child in getattr(command, "commands", {}).items():
        yield from commands(child, f"{words} {name}")


def recipe_keys(schema):
    """Every key, by its path. A star stands for a name of the user's."""

    def below(node, path):
        if "$ref" in node and not node["$ref"].endswith("CatalogEntry"):
            yield from below(schema["$defs"][node["$ref"].split("/")[-1]], path)
        for each in [*node.get("anyOf", []), *filter(None, [node.get("items")])]:
            yield from below(each, path)
        for key, each in node.get("properties", {}).items():
            yield ".".join([*path, key])
            yield from below(each, [*path, key])
        if isinstance(node.get("additionalProperties"), dict):
            yield from below(node["additionalProperties"], [*path, "*"])

    return sorted({*below(schema, []), *below(schema["$defs"]["CatalogEntry"], ["*"])})


def surface():
    return [*python_names(), *commands(), *recipe_keys(json.loads(recipe_schema()))]


if __name__ == "__main__":
    print("\n".join(surface()))
