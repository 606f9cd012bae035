"""All that a release promises: python -m tests.surface > tests/data/surface-VERSION.txt

Each line is a name, with its default or `required` where it takes a value. A part of a name (a
parameter, a flag or a key) follows it after a space.
"""

import dataclasses
import importlib
import inspect
import json
import re

import typer.main

from climrisk.cli.commands import app
from climrisk.study.recipe.schema import recipe_schema

PUBLIC_MODULES = ["", ".calendar", ".io", ".models", ".report", ".risk", ".weather"]
REQUIRED = "required"


def public_objects():
    modules = [importlib.import_module(f"climrisk{name}") for name in PUBLIC_MODULES]
    return {
        f"{each.__name__}.{name}": getattr(each, name) for each in modules for name in each.__all__
    }


def defaults(name, value):
    """A default that has parts is pinned part by part, so that it may gain more."""
    if dataclasses.is_dataclass(value):
        value = dataclasses.asdict(value)
    if isinstance(value, dict) and value:
        for key, each in value.items():
            yield from defaults(f"{name}[{key}]", each)
    else:
        yield f"{name} = {getattr(value, '__name__', None) or repr(value)}"


def call(name, function):
    yield name
    fields = dataclasses.fields(function) if dataclasses.is_dataclass(function) else ()
    factories = {each.name: each.default_factory for each in fields}
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            yield f"{name} {each.replace(annotation=each.empty)}"
        elif each.name != "self":
            if each.kind is not each.KEYWORD_ONLY:
                yield f"{name} {each.name}@{position}"
            if each.default is each.empty:
                yield f"{name} {each.name} = {REQUIRED}"
            else:
                factory = factories.get(each.name)
                default = factory() if callable(factory) else each.default
                yield from defaults(f"{name} {each.name}", default)


def python_names():
    for name, thing in public_objects().items():
        is_exception = isinstance(thing, type) and issubclass(thing, Exception)
        yield from [name] if is_exception else call(name, thing)
        for member, value in inspect.getmembers(thing) if isinstance(thing, type) else ():
            if member.startswith("_"):
                continue
            if inspect.isroutine(value) and "climrisk" in str(getattr(value, "__module__", "")):
                yield from call(f"{name}.{member}", value)
            elif isinstance(value, property):
                yield f"{name}.{member}"


def commands(command=None, words="climrisk"):
    command = command or typer.main.get_command(app)
    yield words
    for position, each in enumerate(command.params):
        for flag in [*each.opts, *each.secondary_opts]:
            if not flag.startswith("-"):
                yield f"{words} {flag}@{position}"
            yield f"{words} {flag} = {REQUIRED if each.required else repr(each.default)}"
    for name, child in getattr(command, "commands", {}).items():
        yield from commands(child, f"{words} {name}")


def recipe_lines(schema):
    """Every key by its path, and the words that it takes. A star is a name of the user's."""

    def below(node, path):
        if "$ref" in node and not node["$ref"].endswith("CatalogEntry"):
            yield from below(schema["$defs"][node["$ref"].split("/")[-1]], path)
        forms = [*node.get("anyOf", []), *node.get("oneOf", [])]
        for each in [*forms, *filter(None, [node.get("items")])]:
            yield from below(each, path)
        for word in node.get("enum", [node["const"]] if "const" in node else []):
            yield f"{path}:{word}"
        kind = node.get("properties", {}).get("kind", {})
        if path.endswith("*") and kind:
            # Indices of different kinds share keys, with different defaults.
            path += f"({kind.get('const') or kind['enum'][0]})"
        for key, each in node.get("properties", {}).items():
            yield f"{path} {key}"
            if key in node.get("required", ()):
                yield f"{path} {key} = {REQUIRED}"
            elif "default" in each:
                yield from defaults(f"{path} {key}", each["default"])
            yield from below(each, f"{path} {key}")
        if isinstance(node.get("additionalProperties"), dict):
            yield from below(node["additionalProperties"], f"{path} *")

    lines = {*below(schema, "recipe"), *below(schema["$defs"]["CatalogEntry"], "entry")}
    return sorted(lines - {line.partition(" = ")[0] for line in lines if " = " in line})


def recipe_keys(schema):
    """The keys alone, as calendar.season.start."""
    paths = (re.split(r"[:[]| = ", line)[0].split()[1:] for line in recipe_lines(schema))
    return sorted({re.sub(r"\(\w+\)", "", ".".join(path)) for path in paths})


def surface():
    return [*python_names(), *commands(), *recipe_lines(json.loads(recipe_schema()))]


def breaks(released, today):
    """What a program or a recipe that was written against `released` would trip over."""
    released, today = set(released), set(today)
    names = {line.partition(" = ")[0] for line in today}
    for line in sorted(released - today):
        name, _, value = line.partition(" = ")
        if name not in names:
            yield f"lost: {name}"
        elif value not in ("", REQUIRED):
            yield f"no longer so: {line}"
    for line in sorted(today - released):
        name, _, value = line.partition(" = ")
        owner = name.rpartition(" ")[0]
        if value == REQUIRED and any(
            each.startswith(f"{owner} ") or each == owner for each in released
        ):
            yield f"newly required: {name}"


if __name__ == "__main__":
    print("\n".join(surface()))
