"""Signals over time, in a table as a spreadsheet or a data logger saves it."""

from __future__ import annotations

import csv
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..._base.errors import warn
from .source import Entry, blaming
from .stored import FormatError
from .text import check_last_number, read_table

_TIME = re.compile(r"(t|time)(_(s|sec|ms|us|ns|min|h))?")
_UNIT = re.compile(r"\s*(\[.*\]|\s\(.*\)|/.*| in .*)$")
_OTHER_TIME_UNIT = re.compile(r"[\[(/_ ](ms|us|\u00b5s|\u03bcs|ns|ps|min|minutes|h|hours|days)[\])]?$")
_ROW_NUMBERS = ("", "index", "unnamed: 0")


@dataclass(frozen=True)
class TimeSeries:
    """Signals over time. `names` holds each column's heading without its unit, or "" if it has none."""

    times: np.ndarray
    names: list[str]
    values: np.ndarray


def read_time_series(path: Path) -> TimeSeries:
    """Read a table of signals. The times are in the column headed t or time, or else in the first."""
    text = Entry.at(path).text()
    with blaming(path):
        table = read_table(text, header_allowed=True)
        if len(table.values) < 2:
            raise FormatError("expected a row of numbers for each of at least two times")
        check_last_number(table, text)
        count = table.values.shape[1]
        headings = _headings(text.split("\n")[: table.line(0) - 1], count)
        names = [_UNIT.sub("", heading) for heading in headings]
        counts_rows = (
            any(names) and names[0].lower() in _ROW_NUMBERS and np.all(np.diff(table.values[:, 0]) == 1)
        )
        columns = list(range(int(counts_rows and count > 1), count))
        clock = next((k for k in columns if _TIME.fullmatch(names[k].lower().partition("(")[0])), columns[0])
        if table.values[:, clock].imag.any():
            raise FormatError("the times must be real")
        times = table.values[:, clock].real
        if len(falls := np.flatnonzero(np.diff(times) <= 0)):
            row = falls[0] + 1
            raise FormatError(
                f"line {table.line(row)}: the times must rise, but {times[row]:g} follows "
                f"{times[row - 1]:g}. For a jump, give two times that are close together"
            )
    if _OTHER_TIME_UNIT.search(headings[clock].lower()):
        warn(f"{path}: the times under {headings[clock]!r} are not converted: they count in the model's unit")
    columns.remove(clock)
    return TimeSeries(times, [names[k] for k in columns], table.values[:, columns])


def _headings(lines: list[str], count: int) -> list[str]:
    """The column headings among the lines above the numbers, which may also hold a title or units."""
    found = []
    for line in lines:
        line = line.lstrip("#% ")
        separator = next((mark for mark in ";\t," if mark in line), None)
        cells = (
            next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            if separator
            else line.split()
        )
        cells = [cell.strip() for cell in cells]
        if len(cells) >= count and all(cells[1:count]) and not any(cells[count:]):
            found.append(cells[:count])
    timed = [cells for cells in found if any(_TIME.fullmatch(_UNIT.sub("", cell).lower()) for cell in cells)]
    return (timed or found or [[""] * count])[0]
