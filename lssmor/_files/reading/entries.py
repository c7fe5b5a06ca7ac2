"""Lists of entries, as Abaqus, CalculiX and people's scripts write them.

A line is "row column value", or "node dof node dof value", which may have an element's number in front.
"""

from __future__ import annotations

import re

import numpy as np

from . import bulk
from .source import Source
from .stored import LARGEST_DIMENSION, FormatError, Stored, from_entries
from .text import NumberTable, indices, read_table
from .triangles import mirrored, occupied_triangles

_DOFS = 1024


def is_named_as_load(source: Source) -> bool:
    return bool(re.search(r"LOAD\d+\.mtx", source.entry.name))


def kind_of_list(table: NumberTable) -> str | None:
    """The format of a table that is a list of entries, or None for a dense matrix.

    A table that could be either raises FormatError.
    """
    count, width = table.values.shape
    front = 2 if width == 4 else width - 1
    places, values = table.values[:, :front].real, table.values[:, front:].real
    if width not in (3, 4, 5, 6) or np.any(places != np.round(places)):
        return None
    places = places[:, 1:] if width == 6 else places
    dofs = places if width < 5 else places[:, [1, 3]]
    if dofs.min() < (width >= 5) or (width >= 5 and dofs.max() >= _DOFS):
        return None
    rows, columns = (half[:, 0] + 1j * half[:, -1] for half in np.hsplit(places, 2))
    diagonal, whole = rows[rows == columns], bool(np.all(values % 1 == 0))
    # A program that writes 2.0e+00 beside the indices 1 and 1 tells values from indices.
    whole = whole and (
        table.first_row[-1].lstrip("+-").isdigit() or not table.first_row[0].lstrip("-").isdigit()
    )
    repeats = width != 6 and len(np.unique(places, axis=0) if count < 10**5 else places) < count
    written_whole = all(re.fullmatch(r"[+-]?\d+", word) for word in table.first_row[:front])
    covered = 2 * len(np.unique(diagonal)) >= len(np.unique(columns))
    kind = "abaqus" if dofs.min() else "entries-from-0"
    if whole and (count == 1 or repeats):
        return None
    has_places_of_a_list = width != 4 and not repeats and len(diagonal) > 0
    if has_places_of_a_list and (written_whole or not whole):
        looks_exported = kind == "abaqus" and written_whole and covered
        could_be_integer_matrix = whole and (count < 6 or width == 6)
        if looks_exported and not could_be_integer_matrix:
            return kind
        is_long = count >= 20 or (covered and count > 5)
        if not whole and is_long and dofs.max() > 1:
            return kind
    # What is left is dense only if it is too short, or its numbers too few or too many, to be indices.
    spread = dofs.max() > 1 and (not whole or dofs.max() <= 2 * count)
    too_short = count <= (1 if len(diagonal) or not whole else 3)
    lacks_diagonal = width > 3 and not len(diagonal)
    if not spread or too_short or lacks_diagonal:
        return None
    raise FormatError(
        f"line {table.line(0)}: these {width} columns may be a dense matrix or a list of entries; "
        f"say which with format='dense' or format={kind!r} (--format)"
    )


def from_table(table: NumberTable, base: int) -> Stored:
    width = table.values.shape[1]
    if width not in (3, 4, 5, 6):
        raise FormatError(f"line {table.line(0)}: a list of entries has 3 to 6 columns, but this has {width}")
    if width > 4:
        rows, columns = (label_keys(table, width - k) for k in (5, 3))
        return by_label(rows, columns, table.values[:, -1], table.values[:, 0].real if width == 6 else None)
    table.values[:, :2] += 1 - base
    rows, columns = (indices(table, k, LARGEST_DIMENSION, "index") for k in (0, 1))
    return _by_index(
        rows, columns, table.values[:, 2] + 1j * table.values[:, 3] if width == 4 else table.values[:, 2]
    )


def read_large(source: Source) -> Stored | None:
    """Read a large list of entries in pieces. None unless its first lines show one that counts from 1."""
    try:
        start = read_table(source.start)
        if (
            not start.values.size
            or (source.format or kind_of_list(start)) != "abaqus"
            or is_named_as_load(source)
        ):
            return None
    except FormatError:
        return None
    if start.values.shape[1] == 3:
        separated = bool(re.search(r"^\s*\d+\s*,\s*\d+\s*,", source.start, re.MULTILINE))
        return _by_index(*bulk.triplets(source.file, 1, commas=separated))
    if start.values.shape[1] != 5:
        return None
    parts, line = bulk.Columns(source.file), 1
    for data in bulk.pieces(source.file):
        table = bulk.careful(
            data.replace(b",", b" ") if b";" not in data and b", " in data else data, line, 5
        )
        if table.values.size:
            parts.extend(label_keys(table, 0), label_keys(table, 2), table.values[:, 4])
        line += data.count(b"\n")
    rows, columns, values = parts.whole()
    return by_label(rows, columns, values)


def _by_index(rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> Stored:
    """The matrix of these entries. It is taken as square, unless one side is far shorter."""
    shape = 1 + int(rows.max()), 1 + int(columns.max())
    shape = shape if max(shape) > 4 * min(shape) else (max(shape), max(shape))
    return Stored(from_entries(rows, columns, values, shape), open_ended=True)


def label_keys(table: NumberTable, column: int) -> np.ndarray:
    """One number for each pair of a node and a degree of freedom, which sorts as the pairs do."""
    dofs, nodes = indices(table, column + 1, _DOFS - 1, "degree of freedom") + 1, table.values[:, column].real
    if np.any(wrong := (abs(nodes) > 2**31) | (nodes % 1 != 0)):
        raise FormatError(f"line {table.line(int(np.argmax(wrong)))}: a node number is not a whole number")
    return keys_of(nodes, dofs)


def keys_of(nodes: np.ndarray, dofs: np.ndarray) -> np.ndarray:
    return nodes.astype(np.int64) * _DOFS + dofs


def numbered(*keys: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """The sorted labels, and the place of each key among them."""
    known = np.unique(np.concatenate([np.unique(x) for x in keys]))
    return np.column_stack(np.divmod(known, _DOFS)), [
        np.searchsorted(known, x).astype(np.int32) for x in keys
    ]


def by_label(
    rows: np.ndarray, columns: np.ndarray, values: np.ndarray, elements: np.ndarray | None = None
) -> Stored:
    """The labelled matrix of entries whose rows and columns are keys from `label_keys`.

    Abaqus writes one triangle of a symmetric matrix, or of each symmetric element's, and that is mirrored.
    """
    labels, (rows, columns) = numbered(rows, columns)
    n = len(labels)
    if elements is not None:
        apart = rows != columns
        pairs = np.column_stack([elements, np.minimum(rows, columns), np.maximum(rows, columns)])[apart]
        distinct, counts = np.unique(pairs, axis=0, return_counts=True)
        alone = apart & ~np.isin(elements, distinct[counts > 1, 0])
        whole = (np.append(a, b[alone]) for a, b in ((rows, columns), (columns, rows), (values, values)))
        return Stored(from_entries(next(whole), next(whole), next(whole), (n, n)), labels)
    A = from_entries(rows, columns, values, (n, n))
    # Internal nodes have negative numbers but come last, so the triangle need not be one in our order.
    marks = A.astype(bool)
    return Stored(A if any(occupied_triangles(marks.multiply(marks.T))) else mirrored(A), labels)


def load_vector(table: NumberTable) -> Stored | None:
    """The load vector in a table of lines "node dof value" or "row value", or None for another table."""
    values, zeros = table.values[:, -1], np.zeros(len(table.values), int)
    if table.values.shape[1] == 3:
        labels, (rows,) = numbered(label_keys(table, 0))
        return Stored(from_entries(rows, zeros, values, (len(labels), 1)), labels, tall=True)
    if table.values.shape[1] != 2:
        return None
    rows = indices(table, 0, LARGEST_DIMENSION, "index")
    return Stored(from_entries(rows, zeros, values, (1 + int(rows.max()), 1)), open_ended=True, tall=True)
