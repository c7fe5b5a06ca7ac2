"""The table of `--signals`: reading its file, and matching its columns with inputs and parameters."""

from __future__ import annotations

import io
import re
from collections.abc import Sequence
from pathlib import Path

from .._base.errors import LssmorError, warn
from .._files.formats import spreadsheet
from .._files.reading.signal_sheets import check_dates, check_formulas, with_times_in_seconds
from .._files.reading.source import Entry, Source, blaming
from .._files.reading.time_series import TimeSeries, holds_numbers, parse_time_series, readings
from .._systems.system import StructuredSystem


def read_signals(path: Path, sheet: str | None) -> TimeSeries:
    """The signals in a text file, or in a workbook's sheet: by default the only one that holds numbers."""
    with blaming(path):
        # The file may be a pipe, in which a reader cannot seek.
        source = Source(io.BytesIO(path.read_bytes()), Entry.at(path))
        if not spreadsheet.recognises(source):
            if sheet is not None:
                raise LssmorError(f"it is no .xlsx file, so it has no sheet {sheet!r}")
            return parse_time_series(source.text, str(path))
        sheets = spreadsheet.sheets(source)
        texts = {title: spreadsheet.as_text(with_times_in_seconds(rows)) for title, rows in sheets.items()}
        if sheet is None:
            titles = [title for title, text in texts.items() if len(texts) == 1 or holds_numbers(text)]
        else:
            titles = [title for title in texts if title.casefold() == sheet.casefold()]
        if len(titles) != 1:
            raise LssmorError(
                f"name the sheet with the signals, as in '{path.name}:NAME'; it holds "
                f"{', '.join(texts) or 'only empty sheets'}"
            )
        spreadsheet.check_text_cells(sheets[titles[0]])
        check_dates(sheets[titles[0]])
        if any(None in row for row in sheets[titles[0]]):
            check_formulas(source, titles[0])
        return parse_time_series(texts[titles[0]], str(path), from_sheet=True)


def sorted_columns(
    series: TimeSeries, system: StructuredSystem, path: str
) -> tuple[list[int], dict[str, int]]:
    """The column of each input, in the model's order, and the column of each parameter that has one."""
    parameters, inputs = list(system.ranges), list(system.input_names or [""] * system.n_inputs)
    numbered = [name or f"u_{k + 1}" for k, name in enumerate(inputs)]
    changing: dict[str, int] = {}
    #: For each other column, the inputs that its heading names.
    named: dict[int, list[int]] = {}
    for column, heading in enumerate(series.headings):
        places = _places(heading, [*parameters, *inputs])
        places = places or _places(re.sub(r"^[uU](?=\d)", "u_", heading), [*parameters, *numbered])
        own = [parameters[k] for k in places if k < len(parameters)]
        if len(own) != 1:
            named[column] = [k - len(parameters) for k in places if k >= len(parameters)]
        elif changing.setdefault(own[0], column) != column:
            raise LssmorError(f"{path} has two columns for the parameter {own[0]!r}")
    if len(named) != len(inputs):
        others = f". A column for a parameter is headed by its name: {', '.join(parameters)}"
        raise LssmorError(
            f"{path} has {len(named)} column(s) beside the time, but the model has {len(inputs)} "
            f"input(s){series.time_remark}{others if parameters else ''}"
        )
    if sorted(named.values()) == [[k] for k in range(len(inputs))]:
        return sorted(named, key=named.__getitem__), changing
    _check_order(series, named, inputs, path)
    return list(named), changing


def _places(heading: str, names: Sequence[str]) -> list[int]:
    """The places of the names that a heading stands for. Case matters only where it tells names apart."""
    for reading in readings(heading):
        alike = [k for k, name in enumerate(names) if name.casefold() == reading.casefold()]
        if alike:
            return [k for k in alike if names[k] == reading] or alike
    return []


def _check_order(series: TimeSeries, named: dict[int, list[int]], inputs: list[str], path: str) -> None:
    """Refuse headings that contradict the order of the columns, and warn of those that do not confirm it."""
    order = ", ".join(name or f"u_{k + 1}" for k, name in enumerate(inputs))
    unknown, misplaced = [], []
    for k, (column, places) in enumerate(named.items()):
        heading = series.headings[column]
        if places and k not in places:
            misplaced.append(heading)
        is_numbered = any(re.fullmatch(f"[uU]_?{k + 1}", name) for name in readings(heading))
        if heading and not places and not is_numbered:
            unknown.append(repr(heading))
    no_match = f"no input is named {' or '.join(unknown)}"
    if misplaced:
        cause = f"{path}: {no_match}" if unknown else f"{path} names only some of the inputs"
        raise LssmorError(f"{cause}, and {misplaced[0]!r} is out of their order: {order}")
    if inputs == [""] or not (unknown or series.unmatched_line):
        return
    no_headings = f"the line {series.unmatched_line!r} does not have one heading for each column"
    cause = no_match if unknown else no_headings
    warn(f"{path}: {cause}, so the columns are taken in the order {order}. Head them with these names")
