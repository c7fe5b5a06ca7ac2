"""Matrix Market. The header is checked here: SciPy allocates what it promises before it reads on."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from ..reading import bulk
from ..reading.source import Source
from ..reading.stored import SOLE, FormatError, Stored, check_size, from_entries
from ..reading.text import check_last_number, indices, read_table
from ..reading.triangles import mirrored, occupied_triangles

_LIST = re.compile(r"\s*%%?MatrixMarket\s+matrix\s+coordinate\s+(real|double|integer)", re.IGNORECASE)
_BANNER = re.compile(r'\s*"?%%?MatrixMarket', re.IGNORECASE)
_COLUMNS = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2, "pattern": 0}
_SYMMETRIES = ("general", "symmetric", "skew-symmetric", "hermitian")
_SIZE_LINE = re.compile(r"^[ \t]*[^%\s].*$", re.MULTILINE)


def recognises(source: Source) -> bool:
    return bool(_BANNER.match(source.start)) or "%MatrixMarket" in source.start[:2000]


def read(source: Source) -> dict[str, Stored]:
    # A large list of real entries is read in pieces, so only its start is decoded.
    in_pieces = source.is_large_and_plain and bool(
        _LIST.match(source.start) and _SIZE_LINE.search(source.start)
    )
    text = source.start if in_pieces else source.text
    if not _BANNER.match(text):
        raise FormatError("line 1: the Matrix Market banner must begin the file")
    banner = text.lstrip().partition("\n")[0]
    words = banner.lower().split()[1:]
    if len(words) != 4 or words[0] != "matrix" or words[1] not in ("coordinate", "array"):
        raise FormatError(
            f"line 1: {banner[:80]!r} is not '%%MatrixMarket matrix coordinate|array FIELD SYMMETRY'"
        )
    _, layout, field, symmetry = words
    if field not in _COLUMNS or symmetry not in _SYMMETRIES or (layout, field) == ("array", "pattern"):
        raise FormatError(f"line 1: unknown kind of matrix '{layout} {field} {symmetry}'")
    found = _SIZE_LINE.search(text)
    if not found:
        raise FormatError("the file ends before its size line")
    line, sizes = 1 + text.count("\n", 0, found.start()), re.split(r"[\s,;]+", found[0].strip(" \t,;"))
    sparse = layout == "coordinate"
    expected = "rows columns entries" if sparse else "rows columns"
    if len(sizes) != len(expected.split()) or not all(re.fullmatch(r"[0-9]{1,30}", size) for size in sizes):
        raise FormatError(f"line {line}: {found[0][:60]!r} is not '{expected}'")
    rows, columns = shape = int(sizes[0]), int(sizes[1])
    check_size(f"line {line}", shape)
    if symmetry != "general" and rows != columns:
        raise FormatError(f"line {line}: a {symmetry} matrix must be square, but is {rows} x {columns}")
    if sparse:
        promised = int(sizes[2])
    elif symmetry == "general":
        promised = rows * columns
    else:
        promised = rows * (rows - 1 if symmetry == "skew-symmetric" else rows + 1) // 2
    body = text[found.end() :]
    if 2 * promised > (source.size if in_pieces else len(body)):
        raise FormatError(
            f"line {line}: {promised} entries are promised, more than the file can hold; is it cut short?"
        )
    if in_pieces:
        for _ in range(line):
            source.file.readline()
        i, j, values = bulk.triplets(source.file, line + 1, shape)
        _check_count(line, promised, len(values))
        A = from_entries(i, j, values, shape)
        del i, j, values
    else:
        A = _read_body(body, line, promised, shape, sparse, field, symmetry)
    if symmetry != "general":
        if all(occupied_triangles(A)):
            raise FormatError(
                f"line 1: the header says {symmetry}, but both triangles have entries; make it general"
            )
        A = mirrored(A, symmetry)
    return {SOLE: Stored(A)}


def _check_count(line: int, promised: int, count: int) -> None:
    if count != promised:
        hint = "; the file is cut short" if count < promised else ""
        raise FormatError(f"line {line}: {promised} entries are promised, but {count} follow{hint}")


def _read_body(
    body: str, line: int, promised: int, shape: tuple[int, int], sparse: bool, field: str, symmetry: str
) -> Any:
    table = read_table(body, line)
    width = _COLUMNS[field] + (2 if sparse else 0)
    entries = table.values if promised else table.values.reshape(-1, width)
    _check_count(line, promised, len(entries))
    if entries.shape[1] != width:
        raise FormatError(
            f"line {table.line(0)}: a {field} entry has {width} numbers, but this has {entries.shape[1]}"
        )
    if promised:
        check_last_number(table, body)
    values = entries[:, -1] if _COLUMNS[field] else np.ones(promised)
    values = entries[:, -2] + 1j * values if field == "complex" else values
    if sparse:
        i, j = (
            indices(table, k, shape[k], ("row", "column")[k]) if promised else np.zeros(0, int)
            for k in (0, 1)
        )
        A = from_entries(i, j, values, shape)
    elif symmetry == "general":
        A = values.reshape(shape[::-1]).T.copy()
    else:
        A = np.zeros(shape, dtype=values.dtype)
        A.T[np.triu_indices(shape[0], int(symmetry == "skew-symmetric"))] = values
    return A
