"""Compare headers whatever their case and spacing, and find the units in them."""

import re

from climrisk.io.tables.cells import unaccented
from climrisk.units import is_convertible

HOURS_IN = {"h": 1, "hr": 1, "hrs": 1, "hour": 1, "hours": 1, "d": 24, "day": 24, "days": 24}

_TARGETS = ("degC", "degC d", "m s-1", "MW", "MWh", "Pa", "m", "mm", "W m-2", "1")
# Round, square, or round at full width.
_BRACKETED = re.compile(r"\([^()]*\)|\[[^\[\]]*\]|\uff08[^\uff08\uff09]*\uff09")
_LAST_WORD = re.compile(r"(?:[\s_,/.]+(?:in[\s_])?|(?=[%°])|(?<=[a-z])(?=[MG]W))([^\s_,.]+)[\s.]*$")
_TEMPERATURE = re.compile(r"(temp(erature)?(min|max)?|^t(e|o|2m|min|max|avg|mean)?|bulb|point)$")
_NOTE = re.compile(r"\[note[^\]]*\]", re.IGNORECASE)


def key(header: str) -> str:
    """Only the letters and digits, so that "Peak Load", "peak_load" and R's "Peak.Load" agree."""
    return re.sub(r"[\W_]", "", unaccented(_NOTE.sub("", header)))


def identifier(header: str) -> str:
    """A name that a formula can use: "Wind speed (m/s)" gives wind_speed."""
    bare = _NOTE.sub("", split_unit(header)[0])
    name = re.sub(r"[\W_]+", "_", unaccented(bare)).strip("_")
    return name if name[:1].isalpha() else f"x{name}"


def is_unit(text: str, of: str | None = None) -> bool:
    """Whether this spells a unit: of the same kind as `of`, or of any kind."""
    if of in ("h", None) and text.casefold() in HOURS_IN:
        return True
    kinds = _TARGETS if of is None else {"MW": ("MW", "MWh"), "%": ("1",), "h": ()}.get(of, (of,))
    return any(is_convertible(text, kind) for kind in kinds)


def split_unit(header: str, of: str | None = None) -> tuple[str, str | None]:
    """The header without its unit, and the unit.

    A unit in brackets always counts. A last word, as in load_gw, counts only if it is a unit
    of the kind `of`: the end of temp_m or flow_k may mean anything.
    """
    for match in _BRACKETED.finditer(header):
        inside = re.sub(r"^in |^[^\x00-\x7f]+(?=[CF]$)", "", match[0][1:-1].strip())
        if is_unit(inside) and not inside.isdigit():
            return header[: match.start()] + header[match.end() :], inside
    last = _LAST_WORD.search(header) if of else None
    if last and last.start():
        word = "%" if last[1].casefold() in ("pct", "perc") else last[1]
        stem = header[: last.start()]
        # "Zone F" and "Load W" name places.
        is_label = len(word) == 1 and of in ("degC", "MW") and not _TEMPERATURE.search(key(stem))
        if word != "1" and not is_label and is_unit(word, of):
            return stem, word
    return header, None


def power_units(text: str) -> set[str]:
    """Units of power or energy that stand in a title or header, but not amounts like 15 GW."""
    found = re.findall(r"(?<![^\W_])(?<!\d )[kmgt]wh?(?![^\W_])", text, re.IGNORECASE)
    return {unit[:2].upper().replace("K", "k") + unit[2:].lower() for unit in found}
