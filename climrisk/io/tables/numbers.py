"""Turn a column's cells into numbers, whatever their decimal and thousands marks."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from climrisk.io.tables.cells import MISSING_MARKS, TRUTH_VALUES, Kind, StoredNumber
from climrisk.io.tables.headers import is_unit
from climrisk.io.tables.options import as_list
from climrisk.io.tables.table import Column, Table

_PLAIN = re.compile(r"[-+.\deE\n]*", re.ASCII)
_PARTS = re.compile(
    r"'?(?P<sign>[-+−–(]?)[£$€]?(?P<digits>[\d.,](?:[\d.,'\u2019\s]*[\d.,])?)"
    r"(?P<power>[eE][-+]?\d+)?(?P<close>\)?)\s*(?P<unit>[^*#\[]*?)\s*(?:[*#]+|\[\w+\])?"
)
_EITHER_MARK = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_WELL_FORMED = {
    decimal: re.compile(
        rf"(\d*|[1-9]\d{{0,2}}(?:[{other}'\u2019\s]\d{{2,3}})*[{other}'\u2019\s]\d{{3}})"
        rf"(?:[{decimal}](\d*))?"
    )
    for decimal, other in (".,", ",.")
}


def read_numbers(
    table: Table, column: Column, codes: Mapping[str, float] | None = None
) -> tuple[np.ndarray, str | None]:
    """The values, NaN where marked as missing, and the unit that the cells carry, if any."""
    marks = [mark.strip().casefold() for mark in as_list(table.options.missing)]
    words = dict.fromkeys([*MISSING_MARKS, *marks], np.nan) | TRUTH_VALUES
    words |= {str(word).casefold(): value for word, value in (codes or {}).items()}
    values, unit = None if codes else _plain_numbers(table, column), None
    if values is None:
        values, unit = _written_numbers(table, column, words)
    table.refuse(np.isinf(values), column, "is not a finite number. Correct it.")
    numeric_marks = pd.to_numeric(np.array(marks, dtype=object), errors="coerce")
    return np.where(np.isin(values, numeric_marks), np.nan, values), unit


def _plain_numbers(table: Table, column: Column) -> np.ndarray | None:
    """The quick way, for a column that Python reads as it stands."""
    if column.raw.dtype != object:
        return column.raw
    cells = column.raw.tolist()
    joined = "\n".join(cells).replace("NA", "")
    if not _PLAIN.fullmatch(joined) or ("." in joined and _decimal_mark(table, column) != "."):
        return None
    try:
        return np.array([np.nan if cell in ("", "NA") else float(cell) for cell in cells])
    except ValueError:
        return None


def _written_numbers(
    table: Table, column: Column, words: Mapping[str, float]
) -> tuple[np.ndarray, str | None]:
    decimal = _decimal_mark(table, column)
    stored = np.array([type(cell) is StoredNumber for cell in column.text])
    values, units = np.empty(len(stored)), np.full(len(stored), "", dtype=object)
    for rows, mark in ((stored, "."), (~stored, decimal)):
        index, distinct = pd.factorize(column.text[rows])
        parsed = [
            (words[cell.casefold()], "") if cell.casefold() in words else _parse(cell, mark)
            for cell in distinct
        ]
        values[rows] = np.array([value for value, _ in parsed])[index]
        units[rows] = np.array([unit for _, unit in parsed], dtype=object)[index]
    if column.kind is Kind.TEXT:
        cure = "For a column of words, give each a number in 'codes'."
    else:
        cure = "Correct it, or list it in 'missing' if it marks a missing value."
    table.refuse(
        pd.isna(units), column, f"is not a number with the decimal mark '{decimal}'. {cure}"
    )
    counted = ~np.isnan(values) & (values != 0)
    unit = Counter(units[counted]).most_common(1)[0][0] if counted.any() else ""
    table.refuse(
        counted & (units != unit),
        column,
        f"differs in its unit from the other cells ({unit or 'none'}). Write them all alike.",
    )
    return values, unit or None


def _parse(cell: str, decimal: str) -> tuple[float, str | None]:
    """A value and its unit. The unit is None if the cell is no number."""
    cell = re.sub(r"^([\d.,]+)-$", r"-\1", unicodedata.normalize("NFKC", cell))
    parts = _PARTS.fullmatch(cell)
    digits = parts and _WELL_FORMED[decimal].fullmatch(parts["digits"])
    if not parts or not digits or not (digits[1] or digits[2]):
        return np.nan, None
    unit = parts["unit"]
    if (parts["sign"] == "(") != bool(parts["close"]) or (unit and not is_unit(unit)):
        return np.nan, None
    whole = re.sub(r"\D", "", digits[1])
    value = float(f"{whole}.{digits[2] or 0}{parts['power'] or ''}")
    return value if parts["sign"] in "+" else -value, unit


def _decimal_mark(table: Table, column: Column) -> str:
    """As given; or as the column shows; or as the others show; or as the separator implies."""
    if table.options.decimal:
        return table.options.decimal
    own = _votes(column.text)
    if set(own) != {"either"}:
        return "," if own[","] > own["."] else "."
    others = sum(
        (_votes(each.raw[:2000]) for each in table.columns if _is_written_number(each)), Counter()
    )
    if bool(others[","]) != bool(others["."]):
        return "," if others[","] else "."
    if table.separator != ",":
        doubtful = "[.,]" if table.separator == ";" else ","
        table.refuse(
            column.test(lambda cell: re.search(doubtful, cell)),
            column,
            "may have a decimal mark or a thousands mark, and no other cell tells which. "
            'Set \'decimal\' to "." or ",".',
        )
    return "."


def _is_written_number(column: Column) -> bool:
    return column.raw.dtype == object and column.kind is Kind.NUMBER


def _votes(cells: Iterable[str]) -> Counter[str]:
    """How many cells speak for each decimal mark, until the answer is plain."""
    votes: Counter[str] = Counter()
    for cell in cells:
        has_mark = type(cell) is not StoredNumber and ("." in cell or "," in cell)
        parts = _PARTS.fullmatch(cell.strip().removesuffix("-")) if has_mark else None
        if not parts:
            continue
        if _EITHER_MARK.fullmatch(parts["digits"]) and not parts["power"]:
            votes["either"] += 1
        else:
            votes.update(mark for mark in ".," if _parse(cell.strip(), mark)[1] is not None)
        if votes["."] + votes[","] >= 25:
            break
    return votes
