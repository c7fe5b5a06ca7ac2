"""Text with no header that names its format: a dense table, perhaps with labels, or a list of entries."""

from __future__ import annotations

import re
from itertools import pairwise

import numpy as np

from . import entries
from .named_columns import as_row_column_value
from .source import Source
from .stored import SOLE, FormatError, Stored
from .text import NumberTable, check_last_number, fields, read_table, separator_of

#: The values of the option `format`, by which the user says what a plain table is.
TEXT_FORMATS = ("dense", "header", "header-and-index", "abaqus", "entries-from-0")
_INDEX_NAME = re.compile(r"(unnamed.*|index|idx|id|row|node|dof|nr?|no\.?|i|#)?", re.IGNORECASE)


def read(source: Source) -> dict[str, Stored]:
    if source.is_large_and_plain and (found := entries.read_large(source)):
        return {SOLE: found}
    return {SOLE: read_text(source.text, source.format, is_load=entries.is_named_as_load(source))}


def read_text(text: str, kind: str | None, is_load: bool = False) -> Stored:
    """The matrix in a text table. `kind` is one of TEXT_FORMATS, or None to tell it from the numbers."""
    named = as_row_column_value(text) if kind in (None, "abaqus", "entries-from-0") else None
    bare = named or _without_labels(text, kind)
    table = read_table(bare, header_allowed=True)
    if not table.values.size:
        raise FormatError("no numbers found: the file is empty, or is not in a format that lssmor reads")
    check_last_number(table, bare)
    if named:
        if table.values.shape[1] != 3:
            raise FormatError(
                f"line {table.line(0)}: expected a row, a column and a value, as the header says"
            )
        kind = kind or ("abaqus" if table.values[:, :2].real.min() else "entries-from-0")
    if kind in ("dense", "header", "header-and-index"):
        return Stored(table.values[1:] if kind == "header" and not table.header else table.values)
    if kind is None and is_load and (vector := entries.load_vector(table)):
        return vector
    if kind or (kind := entries.kind_of_list(table)):
        return entries.from_table(table, base=int(kind == "abaqus"))
    return Stored(table.values if bare is not text else _without_numbering(table))


def _without_labels(text: str, kind: str | None) -> str:
    """The text without its row labels and the header above them. Lines keep their numbers.

    pandas and R leave the header's first field, the corner above the row labels, empty.
    """
    lines = text[: 2**20].split("\n", 40)[:40]
    filled = [k for k, line in enumerate(lines) if line.strip(' \t,;"') and line.lstrip()[0] not in "#%"]
    for k, below in pairwise(filled):
        names, first = (fields(lines[j].rstrip(" \t,;")) for j in (k, below))
        numeric = [_is_number(word) for word in names if word]
        above_numbers = any(map(_is_number, first[1:]))
        cornered = len(names) >= max(len(first), 2) and not names[0] and first[0] and "" not in names[1:]
        one_short = not any(numeric) and len(names) + 1 == len(first) > 2 and first[0] in ("0", "1")
        worded = (
            len(names) == len(first)
            and not any(numeric)
            and first[0][:1].isalpha()
            and not _is_number(first[0])
        )
        counted = not any(numeric) or names[1:] in (
            [str(j + base) for j in range(len(names) - 1)] for base in (0, 1)
        )
        declared = kind == "header-and-index"
        may_be_a_gap = cornered and not counted and not declared
        if above_numbers and may_be_a_gap:
            raise FormatError(
                f"line {k + 1}: a field is empty. If this row and the first column are labels, say "
                "format='header-and-index' (--format)"
            )
        has_labels = declared or cornered or one_short or worded
        if above_numbers and has_labels:
            separator = separator_of(lines[below]) or " "
            label = re.compile(rf'^ *("[^"\n]*"|[^{separator}\n]*){separator}', re.MULTILINE)
            return "\n" * (k + 1) + label.sub("", text.split("\n", k + 1)[-1])
        if any(numeric):
            break
    return text


def _is_number(word: str) -> bool:
    return bool(re.match(r"[(+-]?([.,]?\d|nan$|inf$)", word, re.IGNORECASE))


def _without_numbering(table: NumberTable) -> np.ndarray:
    """The table's values, without a first row or column that only counts, as pandas's header and index do."""
    values, later = table.values, table.later_words()
    rows, width = values.shape
    if not table.header and rows > 1 and table.first_row == [str(k) for k in range(width)]:
        pointed = all(re.search(r"[.eE]", word) for word in later)
        if pointed and any(word.endswith(".0") for word in later):
            return values[1:]
        if pointed or width > 2:
            raise FormatError(
                f"line {table.line(0)}: {' '.join(table.first_row[:4])} may be numbers or the names of the "
                "columns; say which with format='dense' or format='header' (--format)"
            )
    counted = rows > 2 and values[0, 0] in (0, 1) and np.all(np.diff(values[:, 0]) == 1)
    if counted and len(table.header) == width > 1 and table.first_row[0].isdigit():
        if _INDEX_NAME.fullmatch(table.header[0]):
            return values[:, 1:].copy()
        raise FormatError(
            f"the column {table.header[0]!r} counts the rows, and may be numbers or an index; say which with "
            "format='dense' or format='header-and-index' (--format)"
        )
    return values
