"""Excel's .xlsx, through openpyxl. Each sheet is a matrix of its name."""

from __future__ import annotations

import re
import warnings
from typing import Any

from ..reading.archives import checked_zip, zip_names
from ..reading.source import Source
from ..reading.stored import FormatError, Stored, unreadable
from ..reading.tables import read_text
from ..reading.text import check_decimal_commas

Rows = list[tuple[Any, ...]]


def recognises(source: Source) -> bool:
    return "xl/workbook.xml" in (zip_names(source) or ())


def read(source: Source) -> dict[str, Stored]:
    contents = {}
    for title, rows in sheets(source).items():
        try:
            check_text_cells(rows)
            contents[title] = read_text(as_text(rows), source.format)
        except FormatError as error:
            contents[title] = unreadable(f"a sheet that is not a table of numbers ({error})")
    return contents


def sheets(source: Source) -> dict[str, Rows]:
    """The rows of each sheet that is not empty, by its title."""
    import openpyxl

    checked_zip(source)
    found = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no numbers
        for sheet in openpyxl.load_workbook(source.file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()
            found[sheet.title] = list(sheet.iter_rows(values_only=True))
    return {title: rows for title, rows in found.items() if any(set(row) - {None} for row in rows)}


def check_text_cells(rows: Rows) -> None:
    """Raise FormatError if a number that is stored as text may have a thousands separator."""
    numbers = ([x for x in row if isinstance(x, str) and re.fullmatch(r"[\d\s,.eE+-]+", x)] for row in rows)
    check_decimal_commas("\n".join(" ".join(map(_as_field, row)) for row in numbers), 1)


def as_text(rows: Rows) -> str:
    """A sheet as text, with a line for each row and without the empty columns on the left."""
    starts = [next(k for k, x in enumerate(row) if x is not None) for row in rows if set(row) - {None}]
    first = min(starts, default=0)
    lines = (
        ";".join(_as_field(cell) for cell in row[first:]) + (";" if len(row) == first + 1 else "")
        for row in rows
    )
    return "\n".join(lines) + "\n"


def _as_field(cell: Any) -> str:
    return (
        ""
        if cell is None
        else str(int(cell) if isinstance(cell, bool) else cell).replace("\n", " ").replace(";", " ")
    )
