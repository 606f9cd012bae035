"""Decode a text file and split it into rows of cells."""

import codecs
import csv
import io
import re
from dataclasses import dataclass

import pandas as pd

from climrisk.errors import ClimriskError
from climrisk.io.tables.cells import holds_value
from climrisk.io.tables.options import Options, check_cells

SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SAMPLE_LINES = 100


@dataclass(frozen=True)
class Rows:
    """Every row of a file or sheet, with the line on which each starts."""

    cells: list[list[str]]
    lines: list[int]
    form: str
    separator: str | None = None


def split_text(content: bytes, path: str, options: Options) -> Rows:
    encoding = options.encoding or _detect_encoding(content)
    lines = _decode(content, encoding, path).split("\n")
    declared = re.fullmatch(r'"?sep=(.)"?[,;]*', lines[0], re.IGNORECASE)
    if declared:
        lines[0] = ""
    given = options.separator or (declared and declared[1]) or _detect_separator(lines)
    separator = SEPARATORS.get(given, given).replace("\\t", "\t")
    if len(separator) != 1 or separator in '"\r\n':
        raise ClimriskError(f"{path}: 'separator' is one character, tab or space, not '{given}'.")
    typical = lines[len(lines) // 2].split(None if separator == " " else separator)
    check_cells(len(lines) * max(len(typical), 1), path)
    name = next((key for key, each in SEPARATORS.items() if each == separator), f"'{separator}'")
    cells, starts = _split_plain(lines, separator) or _split(
        _prepared(lines, separator), separator, path
    )
    return Rows(cells, starts, f"text, {encoding}, {name}-separated", separator)


def _detect_encoding(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    head = content[:400]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes):
            return encoding
    for encoding in ("utf-8", "cp1252"):
        try:
            content.decode(encoding)
        except UnicodeDecodeError:
            continue
        return encoding
    return "latin-1"


def _decode(content: bytes, encoding: str, path: str) -> str:
    try:
        text = content.decode(encoding)
    except (UnicodeError, LookupError) as error:
        raise ClimriskError(
            f"{path}: cannot be read as {encoding} text ({error}). Set 'encoding' to the one "
            "that it was saved in, or save it as UTF-8."
        ) from error
    text = text.replace("\ufeff", "").replace("\u200b", "").rstrip("\x1a\0")
    if "\0" in text or re.match(r'\s*(<[!?a-zA-Z]|\[?\s*\{\s*")', text):
        raise ClimriskError(
            f"{path}: this is not a table. Give delimited text (CSV), a workbook or Parquet."
        )
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text


def _prepared(lines: list[str], separator: str) -> list[str]:
    if separator == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    # A quote in a comment must not open a field.
    return [(line.replace('"', "") if line[:1] == "#" else line) + "\n" for line in lines]


def _detect_separator(lines: list[str]) -> str:
    """The first separator that splits both the data and a header; else the data alone."""
    middle = max(_SAMPLE_LINES, len(lines) // 2)
    sample = lines[:_SAMPLE_LINES] + lines[middle : middle + _SAMPLE_LINES]
    sample = [line[:5000].lstrip("#") for line in sample]
    with_digits = sum(re.search(r"\d", line) is not None for line in sample)

    def merit(separator: str) -> int:
        rows = [
            next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            for line in _prepared(sample, separator)
        ]
        split = [(len(row), holds_value(row)) for row in rows if len(row) > 1]
        widths = sorted(width for width, is_data in split if is_data)
        if len(widths) <= 0.3 * with_digits:
            return 0
        usual = widths[len(widths) // 2]
        slack = 1 if separator == " " else usual
        return 1 + any(-1 <= width - usual <= slack for width, is_data in split if not is_data)

    return max(SEPARATORS.values(), key=merit)


def _split_plain(lines: list[str], separator: str) -> tuple[list[list[str]], list[int]] | None:
    """The quick way, for a long rectangle without quotes. Equal cells share their memory."""
    lines = lines if lines[-1] else lines[:-1]
    widths = {line.count(separator) for line in lines}
    text = "\n".join(lines)
    if (
        len(lines) < 1000
        or len(widths) > 1
        or 0 in widths
        or separator not in ",;\t|"
        or '"' in text
    ):
        return None
    frame = pd.read_csv(
        io.StringIO(text),
        sep=separator,
        header=None,
        dtype=object,
        na_filter=False,
        skip_blank_lines=False,
        skipinitialspace=True,
    )
    return frame.to_numpy().tolist(), list(range(1, len(lines) + 1))


def _split(lines: list[str], separator: str, path: str) -> tuple[list[list[str]], list[int]]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows, starts, done = [], [], 0
    try:
        for row in reader:
            if reader.line_num > done + 1:
                # A stray quote swallows the rows after it; only a strict reading tells.
                spanned = lines[done : reader.line_num]
                next(csv.reader(spanned, delimiter=separator, skipinitialspace=True, strict=True))
            rows.append(row)
            starts.append(done + 1)
            done = reader.line_num
    except csv.Error as error:
        raise ClimriskError(
            f'{path}, line {done + 1}: a field does not end ({error}). Look for a quote (") '
            "that is not closed."
        ) from error
    return rows, starts
