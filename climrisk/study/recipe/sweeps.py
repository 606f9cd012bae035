"""An entry with a `sweep` stands for one named entry for each combination of its values."""

import itertools
import math
import sys
from collections.abc import Iterator
from typing import Any

from climrisk.io.yaml_files import check_repeats
from climrisk.study.recipe.base import as_recipe_mistake
from climrisk.study.recipe.climates import as_months
from climrisk.study.recipe.scenarios import names_or_counts

_MOST_ENTRIES = 1000
_MOST_IN_ALL = 10_000
_MOST_REPEATED = 1_000_000

Keys = tuple[str, ...]

# Keys with a short form. A sweep sets one entry of the mapping it stands for, and keeps the rest.
_AS_MAPPING = {
    "retire": names_or_counts,
    "temperature_change": as_months,
    "wind_speed_scale": as_months,
}


def expand_sweeps(given: Any) -> Any:
    """{warm: {sweep: {temperature_change: [1, 2]}}} gives "warm temperature_change=1" and so on."""
    if not isinstance(given, dict):
        return given
    entries: dict[Any, Any] = {}
    for name, entry in given.items():
        is_sweep = isinstance(entry, dict) and "sweep" in entry
        for label, each in _swept(name, entry) if is_sweep else [(name, entry)]:
            if label in entries:
                raise ValueError(f"'{label}' occurs twice. Drop the repeat from its sweep.")
            entries[label] = each
        if len(entries) > _MOST_IN_ALL:
            raise ValueError(f"with its sweeps, it has over {_MOST_IN_ALL:,} entries. Use fewer.")
    with as_recipe_mistake():
        check_repeats(entries, most=_MOST_REPEATED)
    return entries


def _swept(name: str, entry: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    axes = dict(_lists(entry["sweep"], (), name))
    if (count := math.prod(map(len, axes.values()))) > _MOST_ENTRIES:
        raise ValueError(f"'{name}' sweeps {count:,} cases. Keep it to {_MOST_ENTRIES:,}.")
    for values in itertools.product(*axes.values()):
        case, words = {key: each for key, each in entry.items() if key != "sweep"}, [str(name)]
        for keys, value in zip(axes, values, strict=True):
            case = _with_value(case, keys, value)
            words.append(f"{keys[-1]}={value:.12g}")
        yield " ".join(words), case


def _lists(node: Any, keys: Keys, name: str) -> Iterator[tuple[Keys, list[float]]]:
    if isinstance(node, dict) and node:
        for key, child in node.items():
            yield from _lists(child, (*keys, key), name)
    elif keys and node and isinstance(node, list) and all(map(_is_number, node)):
        yield keys, node
    else:
        raise ValueError(
            f"'{'.'.join(map(str, (name, 'sweep', *keys)))}' needs keys that each end in a list of "
            "numbers, as in sweep: {renewables_mw: {offshore: [10000, 20000]}}."
        )


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) <= sys.float_info.max


def _with_value(entry: Any, keys: Keys, value: float) -> dict[str, Any]:
    entry, (key, *deeper) = entry if isinstance(entry, dict) else {}, keys
    if not deeper:
        return entry | {key: value}
    below = entry.get(key)
    if key in _AS_MAPPING and below is not None:
        below = _AS_MAPPING[key](below)
    return entry | {key: _with_value(below, tuple(deeper), value)}
