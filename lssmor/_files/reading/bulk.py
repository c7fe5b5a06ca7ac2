"""Reading large text files a piece at a time, through SciPy's compiled Matrix Market parser.

That parser ignores whatever follows the last number of a line: it reads 1.5D+03 as 1.5. So every line gets a
known number appended, as an imaginary part. If those all come back, nothing was ignored. A piece for which
they do not goes to the careful reader, which mends it or names the line at fault.
"""

from __future__ import annotations

import io
from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any, BinaryIO

import numpy as np

from .scipy_io import asking_for_arrays
from .stored import LARGEST_DIMENSION, FormatError
from .text import NumberTable, check_last_number, decode, indices, read_table

PIECE = 2**23
MARK = 913
_END = b" %d\n" % MARK
_PLAIN = bytes.maketrans(b"dD,\r", b"ee  ")


def parsed(header: str, body: Any) -> Any:
    """The matrix that SciPy's compiled parser reads, or None if it fails or SciPy is too old to have it."""
    import scipy.io

    if find_spec("scipy.io._fast_matrix_market") is None:
        return None
    try:
        file = io.BytesIO(b"".join([f"%%MatrixMarket matrix {header}\n".encode(), body]))
        return scipy.io.mmread(file, **asking_for_arrays(scipy.io.mmread))
    except (ValueError, OverflowError):
        return None


def plain(data: bytes) -> bytes:
    return data.translate(_PLAIN) if any(mark in data for mark in (b"d", b"D", b",", b"\r")) else data


def pieces(file: BinaryIO) -> Iterator[bytes]:
    """The rest of the file, in pieces of about `PIECE` bytes that end with a whole line."""
    start, size = file.tell(), file.seek(0, 2)
    while start < size:
        file.seek(min(start + PIECE, size))
        end = file.tell() + len(file.readline())
        file.seek(start)
        yield file.read(end - start)
        start = end


def careful(data: bytes, line: int, width: int) -> NumberTable:
    text = decode(data)
    table = read_table(text, line)
    if table.values.size and table.values.shape[1] != width:
        raise FormatError(
            f"line {table.line(0)}: {table.values.shape[1]} numbers, where an entry has {width}"
        )
    if table.values.size:
        check_last_number(table, text)
    return table


def triplets(
    file: BinaryIO, line: int, shape: tuple[int, int] | None = None, commas: bool = False
) -> list[np.ndarray]:
    """Read lines "i j value" into arrays of rows and columns, counted from 0, and values.

    `line` is the number of the first line. With `commas`, a comma separates fields.
    """
    limits = shape or (LARGEST_DIMENSION, LARGEST_DIMENSION)
    parts = Columns(file)
    for data in pieces(file):
        marked = plain(data).replace(b"\n", _END) if commas or b"," not in data else b""
        count, found = (len(marked) - len(data)) // (len(_END) - 1), None
        if marked and data.endswith(b"\n"):
            found = parsed(f"coordinate complex general\n{limits[0]} {limits[1]} {count}", marked)
        if found is not None and np.all(found.data.imag == MARK) and np.isfinite(found.data.real).all():
            columns = [found.row, found.col, found.data.real]
        elif (table := careful(data, line, 3)).values.size:
            count = data.count(b"\n")
            places = (indices(table, k, limits[k], ("row", "column")[k]) for k in (0, 1))
            columns = [*places, table.values[:, 2]]
        else:
            count, columns = data.count(b"\n"), [np.empty(0, kind) for kind in (np.int32, np.int32, float)]
        parts.extend(*columns)
        line += count
    return parts.whole()


class Columns:
    """Arrays that grow as a file is read. Their final size is guessed from the share read so far."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._start, self._size = file, file.tell(), file.seek(0, 2)
        file.seek(self._start)
        self._arrays: list[np.ndarray] = []
        self._count = 0

    def extend(self, *columns: np.ndarray) -> None:
        old, count = self._arrays or [x[:0] for x in columns], self._count + len(columns[0])
        if (
            count > len(old[0])
            or not self._arrays
            or any(x.dtype > a.dtype for a, x in zip(old, columns, strict=True))
        ):
            room = count + int(
                1.1 * count * (self._size - self._file.tell()) / (self._file.tell() - self._start)
            )
            self._arrays = [np.empty(room, np.result_type(a, x)) for a, x in zip(old, columns, strict=True)]
            for new, a in zip(self._arrays, old, strict=True):
                new[: self._count] = a[: self._count]
        for a, x in zip(self._arrays, columns, strict=True):
            a[self._count : count] = x
        self._count = count

    def whole(self) -> list[np.ndarray]:
        return [a[: self._count] for a in self._arrays]


def fixed_fields(data: bytes, per_line: int, width: int, whole: bool) -> np.ndarray | None:
    """The numbers in lines of equal length with fields of fixed width, or None if the data has another form.

    The fields may touch. `whole` says that integers are expected.
    """
    length = data.find(b"\n") + 1
    fits_whole_lines = length > per_line * width and len(data) % length == 0
    if not fits_whole_lines or b"," in data or b"\0" in data:
        return None
    lines = np.frombuffer(plain(data), np.uint8).reshape(-1, length)
    if np.any(lines[:, -1] != ord("\n")) or np.any(lines[:, per_line * width : -1] != ord(" ")):
        return None
    if whole and (numbers := _whole_numbers(lines[:, : per_line * width].reshape(-1, width))) is not None:
        return numbers
    marked = np.empty((len(lines), per_line), [("field", f"V{width}"), ("end", f"V{len(_END)}")])
    marked["field"], marked["end"] = lines[:, : per_line * width].view(f"V{width}"), np.void(_END)
    found = parsed(f"array complex general\n{marked.size} 1", marked.view(np.uint8).data)
    return found.real.ravel() if found is not None and np.all(found.imag == MARK) else None


def _whole_numbers(fields: np.ndarray) -> np.ndarray | None:
    """The integers in rows of characters, or None unless each row is blanks and then one to nine digits."""
    numbers, begun = np.zeros(len(fields), np.int32), np.zeros(len(fields), bool)
    for place, column in enumerate(np.ascontiguousarray(fields.T), start=-fields.shape[1]):
        is_digit = column - np.uint8(ord("0")) < 10
        if not np.all(is_digit | ((column == ord(" ")) & ~begun)) or (place < -9 and is_digit.any()):
            return None
        if (begun := is_digit).any():
            numbers *= 10
            numbers += column & 15
    return numbers if begun.all() else None
