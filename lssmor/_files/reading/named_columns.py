"""A list of entries whose header names its columns, as "row,col,value" does, in whatever order."""

from __future__ import annotations

import csv
import re

from .stored import FormatError
from .text import fields, separator_of

_ROLES = (
    r"i|rows?|row[_ ]?(index|idx|id)",
    r"j|col(umn)?s?|col(umn)?[_ ]?(index|idx|id)",
    r"v|vals?|values?|data",
)
_ROW_COUNTER = re.compile(r"(unnamed.*|index)?", re.IGNORECASE)
#: The number of lines at the start of a file that are searched for the header.
_FIRST_LINES = 40


def as_row_column_value(text: str) -> str | None:
    """The text with only the columns row, column and value, in that order, or None if no header names them.

    Columns of remarks are dropped, and lines keep their numbers. A table with further columns of numbers is
    not a list of entries, and gives None.
    """
    if (header := _header(text)) is None:
        return None
    number, line, places = header
    names = _names(line)
    if places == [0, 1, 2] and len(names) == 3:
        return text
    rows = _rows(text.split("\n")[number + 1 :], separator_of(line))
    others = [k for k, name in enumerate(names) if k not in places and not _ROW_COUNTER.fullmatch(name)]
    first = next((row for row in rows if any(row)), [])
    if any(
        re.fullmatch(r"[-+]?[\d.,]+([ed][-+]?\d+)?", word, re.I) for k in others for word in first[k : k + 1]
    ):
        return None
    lines = [""] * (number + 1)
    for row in rows:
        is_blank = not any(row) or row[0].startswith(("#", "%"))
        if not is_blank and (len(row) <= max(places) or any(row[len(names) :])):
            raise FormatError(f"line {len(lines) + 1}: {len(row)} fields, where the header has {len(names)}")
        lines.append("" if is_blank else ";".join(row[k] for k in places))
    return "\n".join(lines)


def _header(text: str) -> tuple[int, str, list[int]] | None:
    """The index of the header's line, that line, and the places of the three columns."""
    for number, line in enumerate(text[: 2**20].split("\n", _FIRST_LINES)[:_FIRST_LINES]):
        if places := _places(_names(line)):
            return number, line, places
        if re.match(r'[\s"]*[-+.]?\d', line):
            break
    return None


def _names(line: str) -> list[str]:
    return fields(line.rstrip(" \t,;"))


def _places(names: list[str]) -> list[int] | None:
    found = [
        [k for k, name in enumerate(names) if re.fullmatch(role, name, re.IGNORECASE)] for role in _ROLES
    ]
    return [places[0] for places in found] if all(len(places) == 1 for places in found) else None


def _rows(lines: list[str], separator: str | None) -> list[list[str]]:
    if separator is None:
        return [line.split() for line in lines]
    return [[word.strip() for word in row] for row in csv.reader(lines, delimiter=separator)]
