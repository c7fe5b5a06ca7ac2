"""Excel's .xlsx, through openpyxl. Each sheet is a matrix of its name."""

from __future__ import annotations

import warnings
from typing import Any

from ..reading.archives import checked_zip, zip_names
from ..reading.source import Source
from ..reading.stored import FormatError, Stored, unreadable
from ..reading.tables import read_text


def recognises(source: Source) -> bool:
    return "xl/workbook.xml" in (zip_names(source) or ())


def read(source: Source) -> dict[str, Stored]:
    import openpyxl

    checked_zip(source)
    contents = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no numbers
        for sheet in openpyxl.load_workbook(source.file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()
            if text := _as_text(list(sheet.iter_rows(values_only=True))):
                try:
                    contents[sheet.title] = read_text(text, source.format)
                except FormatError as error:
                    contents[sheet.title] = unreadable(f"a sheet that is not a table of numbers ({error})")
    return contents


def _as_text(rows: list[tuple[Any, ...]]) -> str:
    """A sheet as text, with a line for each row and without the empty columns on the left."""
    starts = [next(k for k, x in enumerate(row) if x is not None) for row in rows if set(row) - {None}]
    first = min(starts, default=0)
    lines = (
        ";".join(_as_field(cell) for cell in row[first:]) + (";" if len(row) == first + 1 else "")
        for row in rows
    )
    return "\n".join(lines) + "\n" if starts else ""


def _as_field(cell: Any) -> str:
    return (
        ""
        if cell is None
        else str(int(cell) if isinstance(cell, bool) else cell).replace("\n", " ").replace(";", " ")
    )
