"""The cells of a sheet of signals that are no plain numbers: times on a clock, and formulas."""

from __future__ import annotations

import datetime
import warnings
from typing import Any

from .source import Source
from .stored import FormatError
from .time_series import likeness_to_time


def with_times_in_seconds(rows: list[tuple[Any, ...]]) -> list[tuple[Any, ...]]:
    """The rows with seconds in place of each hh:mm:ss in the column of the time."""
    clocks = _time_columns(rows)
    return [tuple(_in_seconds(x) if k in clocks else x for k, x in enumerate(row)) for row in rows]


def check_dates(rows: list[tuple[Any, ...]]) -> None:
    """Raise FormatError if a row of numbers has a date as its time."""
    clocks = _time_columns(rows)
    for row in rows:
        dates = [x for k, x in enumerate(row) if k in clocks and isinstance(x, datetime.date)]
        if dates and any(isinstance(x, int | float) for x in row):
            raise FormatError(
                f"the time {dates[0]} holds a date: give the times as numbers, or as durations [h]:mm:ss"
            )


def _time_columns(rows: list[tuple[Any, ...]]) -> set[int]:
    """The columns that are headed as the time, or else the first."""
    filled = [(k, x) for row in rows for k, x in enumerate(row) if x is not None]
    headed = {k for k, x in filled if isinstance(x, str) and likeness_to_time(x)}
    return headed or {min(k for k, _ in filled)}


def _in_seconds(cell: Any) -> Any:
    if isinstance(cell, datetime.time):
        cell = datetime.datetime.combine(datetime.date.min, cell) - datetime.datetime.min
    return cell.total_seconds() if isinstance(cell, datetime.timedelta) else cell


def check_formulas(source: Source, title: str) -> None:
    """Raise FormatError for a formula whose value the file does not hold, since it would read as empty."""
    formulas = {x.coordinate: x.value for x in _cells(source, title, data_only=False) if x.data_type == "f"}
    for cell in _cells(source, title, data_only=True) if formulas else ():
        # A formula that gave an empty text has another type.
        if cell.value is None and cell.data_type == "n" and cell.coordinate in formulas:
            raise FormatError(
                f"the cell {cell.coordinate} holds a formula whose value was never computed: open the file "
                "in a spreadsheet program and save it, or write the number itself"
            )


def _cells(source: Source, title: str, data_only: bool) -> list[Any]:
    """The cells that the file lists for a sheet, with their formulas or else with their stored values."""
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no numbers
        sheet = openpyxl.load_workbook(source.file, read_only=True, data_only=data_only)[title]
        sheet.reset_dimensions()
        return [cell for row in sheet.iter_rows() for cell in row if hasattr(cell, "coordinate")]
