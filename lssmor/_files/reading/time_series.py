"""Signals over time, in a table as a spreadsheet or a data logger saves it."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from ..._base.errors import warn
from .stored import FormatError
from .text import (
    LEADING_GROUP,
    NumberTable,
    check_last_number,
    is_header,
    number_at,
    only_in_thousands,
    read_table,
    separator_of,
)

_ROUND = r"\((?:[^()]|\([^()]*\))*\)"
_BRACKETED = rf"{_ROUND}|\[[^\[\]]*\]|\{{[^{{}}]*\}}|<[^<>]*>|\uff08[^\uff09]*\uff09"
#: Where a unit may begin: at a bracket, or as in "time / s", "time, s" and "time in s".
_UNIT_START = re.compile(r"[(\[{<\uff08/,]| in ")
_TIME = re.compile(r"(t|time)(_(s|sec|ms|us|ns|min|h))?", re.IGNORECASE)
_OTHER_TIME_UNIT = re.compile(r"[\W_](ms|us|\u00b5s|\u03bcs|ns|ps|min|minutes|h|hours|days)\W*$")
_TEMPERATURE_UNIT = re.compile(r"\W(K|(deg ?)?[CF])\W*$")
_NUMBER = re.compile(r"[+-]?[.,]?\d[\d.,]*([eEdD][+-]?\d+)?")
_ROW_NUMBERS = ("", "index", "unnamed: 0")
#: The number of lines at the start of a file that are searched for the headings.
_FIRST_LINES = 200


@dataclass(frozen=True)
class TimeSeries:
    """Signals over time. A time that occurs twice is a jump.

    `headings` holds each column's heading, or "" if it has none. `unmatched_line` is the last line above
    the numbers, if there is one but none has a heading for each column. `time_remark` is a sentence to end an
    error with, if the column that was taken as the time is headed otherwise.
    """

    times: np.ndarray
    headings: list[str]
    values: np.ndarray
    unmatched_line: str = ""
    time_remark: str = ""


def readings(heading: str) -> list[str]:
    """The names that a heading may stand for, longest first: itself, and what precedes a possible unit.

    A name may hold brackets of its own, so "total(DIE) [W]" gives "total(DIE)" and "total" too.
    """
    starts = [
        match.start()
        for match in _UNIT_START.finditer(heading)
        if match[0] in ("/", ",", " in ") or re.fullmatch(rf"(({_BRACKETED})\s*)+", heading[match.start() :])
    ]
    return [name for end in (None, *reversed(starts)) if (name := heading[:end].strip())]


def holds_numbers(text: str) -> bool:
    """Whether a table has a row of numbers near its start."""
    return any(map(_begins_with_number, text.split("\n", _FIRST_LINES)[:_FIRST_LINES]))


def parse_time_series(text: str, label: str, from_sheet: bool = False) -> TimeSeries:
    """The signals in a table. The times are in the column headed t or time, or else in the first.

    `label` names the file in warnings. If the text is `from_sheet`, its points are known to be decimal.
    """
    lines = text.split("\n")
    start = _end_of_headings(lines)
    lines = _without_remarks(lines, start)
    body = "\n".join(lines[start:])
    _refuse_spaced_thousands(body, start + 1)
    table = read_table(body, start + 1, header_allowed=True)
    if len(table.values) < 2:
        raise FormatError("expected a row of numbers for each of at least two times")
    check_last_number(table, body)
    above, count = lines[: table.line(0) - 1], table.values.shape[1]
    if not from_sheet:
        _warn_of_pointed_thousands(lines[len(above) :], len(above) + 1)
    headings = _headings(above, count)
    counts_rows = (
        any(headings) and headings[0].lower() in _ROW_NUMBERS and np.all(np.diff(table.values[:, 0]) == 1)
    )
    columns = list(range(1 if counts_rows and count > 1 else 0, count))
    clock = max(columns, key=lambda k: likeness_to_time(headings[k]))
    if clock != columns[0] and likeness_to_time(headings[clock]) == 1 and headings[clock].startswith("T"):
        warn(
            f"{label}: {headings[clock]!r} is taken as the time, and {headings[columns[0]]!r} as a signal. "
            "If it is a temperature, head the times with 'time'"
        )
    is_guessed = headings[clock] and not likeness_to_time(headings[clock])
    remark = (
        f". No column is headed 'time', so {headings[clock]!r} was taken as the time" if is_guessed else ""
    )
    times = _checked_times(table, clock, remark)
    if _OTHER_TIME_UNIT.search(headings[clock].lower()):
        warn(
            f"{label}: the times under {headings[clock]!r} are not converted: they count in the model's unit"
        )
    columns.remove(clock)
    unmatched = "" if any(headings) else next((line for line in reversed(above) if any(_cells(line))), "")
    return TimeSeries(times, [headings[k] for k in columns], table.values[:, columns], unmatched, remark)


def _cells(line: str) -> list[str]:
    """The cells of a line. A separator in quotes or brackets, as in v(a,b), belongs to its cell."""
    line = line.lstrip("#% ")
    enclosed = rf'"(?:[^"]|"")*"|{_BRACKETED}'
    if separator := separator_of(re.sub(enclosed, "", line)):
        cells = re.findall(rf"((?:{enclosed}|[^{separator}])*){separator}", line + separator)
    else:
        cells = re.findall(rf"(?:{enclosed}|\s+(?=[(\[{{<])|\S)+", line)
    return [cell.strip().removeprefix('"').removesuffix('"').replace('""', '"').strip() for cell in cells]


def _begins_with_number(line: str) -> bool:
    words = " ".join(_cells(line)).split()
    return bool(words and _NUMBER.fullmatch(words[0]))


def likeness_to_time(heading: str) -> int:
    """2 for a heading that says "time", 1 for one that says "t" and is no temperature, and otherwise 0."""
    found = next(filter(None, map(_TIME.fullmatch, readings(heading))), None)
    if found is None or _TEMPERATURE_UNIT.search(heading):
        return 0
    return 2 if found[1].lower() == "time" else 1


def _end_of_headings(lines: list[str]) -> int:
    """The number of lines up to the last that holds headings or units, which may begin with digits (17:3)."""
    end = 0
    for number, line in enumerate(lines[:_FIRST_LINES], start=1):
        cells = [cell for cell in _cells(line) if cell]
        is_comment = line.lstrip().startswith(("#", "%"))
        if is_comment or not cells:
            continue
        if _begins_with_number(line):
            return end
        is_worded = is_header(cells[0]) and not any(map(_NUMBER.fullmatch, cells))
        if is_worded or any(map(likeness_to_time, cells)):
            end = number
        elif end and not is_header(cells[0]):
            return end  # a row with a damaged number, which the reader of numbers names
    return end


def _without_remarks(lines: list[str], start: int) -> list[str]:
    """The lines without the columns that have a heading, and below it only words or nothing."""
    separator = separator_of(lines[start - 1]) if start else None
    if separator is None:
        return lines
    remarks, worded = {k for k, heading in enumerate(_cells(lines[start - 1])) if heading}, set()
    for line in filter(_begins_with_number, lines[start:]):
        if separator not in line:
            return lines
        filled = {k: cell for k, cell in enumerate(_cells(line)) if cell}
        remarks -= {k for k, cell in filled.items() if not is_header(cell)}
        worded |= set(filled)
        if not remarks:
            return lines
    if empty := sorted(remarks - worded):
        warn(f"the column {_cells(lines[start - 1])[empty[0]]!r} is empty, and is left out")

    def without(line: str) -> str:
        kept = (cell.replace('"', "") for k, cell in enumerate(_cells(line)) if k not in remarks)
        return separator.join(f'"{cell}"' if separator_of(cell) else cell for cell in kept)

    return [line if line.lstrip().startswith(("#", "%")) else without(line) for line in lines]


def _headings(lines: list[str], count: int) -> list[str]:
    """The column headings among the lines above the numbers, which may also hold a title or units."""
    found = [
        cells[:count]
        for cells in map(_cells, lines)
        if len(cells) >= count and any(cells[1:count] or cells) and not any(cells[count:])
    ]
    return max(
        found, key=lambda cells: (any(map(likeness_to_time, cells)), all(cells[1:])), default=[""] * count
    )


def _refuse_spaced_thousands(body: str, first_line: int) -> None:
    """Raise FormatError for a cell such as 1 500, which would be read as two columns."""
    spaced = rf"{LEADING_GROUP}(?:[ \u202f\u2009]\d{{3}})+(?:[.,]\d+)?"
    pattern = rf'(?:[;\t]|,")[ "]*({spaced})[ "]*(?:[;\t,]|$)|^[ "]*({spaced})[ "]*[;\t] *\S'
    if found := re.search(pattern, body, re.MULTILINE):
        line = first_line + body.count("\n", 0, found.start())
        raise FormatError(f"line {line}: {found[1] or found[2]!r} has a space; write no thousands separators")


def _warn_of_pointed_thousands(rows: list[str], first_line: int) -> None:
    """Warn if semicolons separate the cells, and each point may be a thousands separator.

    Spreadsheets write semicolons where the decimal mark is a comma, and there 1.500 means 1500.
    """
    if ";" in rows[0] and only_in_thousands(text := "\n".join(rows).replace('"', ""), "."):
        place = number_at(text, text.index("."), first_line)
        warn(f"{place} is read with a decimal point. If that separates thousands, leave it out")


def _checked_times(table: NumberTable, column: int, remark: str) -> np.ndarray:
    """A column of times, checked to rise. For a jump, any time but the last may occur twice."""
    if table.values[:, column].imag.any():
        raise FormatError("the times must be real")
    times = table.values[:, column].real
    steps = np.diff(times)
    # After a repeated time the next must be later. The last has no next.
    repeats_without_later_time = (steps == 0) & (np.append(steps[1:], 0) == 0)
    wrong = (steps < 0) | repeats_without_later_time
    if wrong.any():
        row = int(np.argmax(wrong)) + 1
        raise FormatError(
            f"line {table.line(row)}: the times must rise, but {times[row]:g} follows {times[row - 1]:g}. "
            f"For a jump, give its time twice and then a later time{remark}"
        )
    return times
