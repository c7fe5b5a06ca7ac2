"""Harwell-Boeing and Rutherford-Boeing. SciPy's reader takes neither one triangle nor ANSYS's header."""

from __future__ import annotations

import io
import re
from typing import BinaryIO

import numpy as np
import scipy.sparse as sp

from ..reading import bulk
from ..reading.source import Source
from ..reading.stored import SOLE, FormatError, Stored, check_size, unreadable
from ..reading.text import looks_cut, with_plain_exponents
from ..reading.triangles import mirrored, occupied_triangles

_HEADER = re.compile(
    r"^[ \t]*([RCPI][SUHZR][AE])\s+(\d{1,30})\s+(\d{1,30})\s+(\d{1,30}).*\n\s*(\(.*)", re.I | re.M
)
_FORMAT = re.compile(r"\(\s*(?:[+-]?\d+P\s*,?\s*)?(\d{0,4})\s*[IEDFG]S?(\d{1,3})[^)]*\)", re.IGNORECASE)
_LOADS = re.compile(r"\s*\n *([FM])[ GXN]{0,2} *(\d{1,9})\b.*", re.IGNORECASE)
_CAREFUL_AT_ONCE = 100_000
_SYMMETRIES = {"S": "symmetric", "H": "hermitian", "Z": "skew-symmetric"}


def recognises(source: Source) -> bool:
    return bool(_HEADER.search(source.start, 0, 2000))


def read(source: Source) -> dict[str, Stored]:
    """Read the matrix, and under "rhs" any full right-hand sides after it, such as ANSYS's load vector."""
    text = source.start
    header = _HEADER.search(text, 0, 2000)
    assert header
    line = 1 + text.count("\n", 0, header.start())
    field, symmetry, assembly = tuple(header[1].upper())
    rows, columns, count = map(int, header.group(2, 3, 4))
    check_size(f"line {line}", (rows, columns))
    if assembly == "E":
        raise FormatError(f"line {line}: the matrix is stored by elements; export it assembled")
    if 2 * count + columns > source.size:
        raise FormatError(
            f"line {line}: {count} entries are promised, more than the file can hold; is it cut short?"
        )
    formats = [(int(repeat or 1), int(width)) for repeat, width in _FORMAT.findall(header[5])]
    if len(formats) < 3 - (field == "P") or not np.all(formats):
        raise FormatError(f"line {line + 1}: {header[5].strip()[:60]!r} does not give the Fortran formats")
    file = source.file if source.is_large_and_plain else io.BytesIO(source.text.encode())
    body = _Fields(file, 1 + text.count("\n", 0, header.end()))
    loads = _LOADS.match(text, header.end())
    body.skip(loads[0].count("\n") if loads else 0)
    pointers = body.take(columns + 1, formats[0], "column pointers") - 1
    span_the_entries = pointers[0] == 0 and pointers[-1] == count
    if not span_the_entries or np.any(np.diff(pointers) < 0) or np.any(pointers % 1):
        raise FormatError(f"line {body.line}: the column pointers do not rise from 1 to {count + 1}")
    places = body.take(count, formats[1], "row indices", largest=rows) - 1
    parts, kind = (2, complex) if field == "C" else (1, float)
    values = np.ones(count) if field == "P" else body.take(count * parts, formats[2], "values").view(kind)
    A = sp.csc_array(
        (values, places, pointers.astype(np.int32 if count < 2**31 else int)), (rows, columns)
    ).tocsr()
    del values, places
    A.sum_duplicates()
    if symmetry in _SYMMETRIES:
        if rows != columns or all(occupied_triangles(A)):
            raise FormatError(f"line {line}: type {header[1]} must be square and hold one triangle")
        A = mirrored(A, _SYMMETRIES[symmetry])
    if not loads:
        return {SOLE: Stored(A)}
    try:
        if loads[1].upper() != "F" or rows * int(loads[2]) > source.size:
            raise FormatError("only full ones are read")
        B = body.take(rows * int(loads[2]) * parts, formats[-1], "right-hand sides").view(kind)
        return {SOLE: Stored(A), "rhs": Stored(B.reshape(int(loads[2]), rows).T.copy(), tall=True)}
    except FormatError as error:
        return {SOLE: Stored(A), "rhs": unreadable(f"a right-hand side that was not read ({error})")}


def _are_indices(numbers: np.ndarray, largest: int) -> bool:
    """Whether all are whole numbers from 1 to `largest`."""
    return bool(
        numbers.min() >= 1 and numbers.max() <= largest and np.all(numbers == numbers.astype(np.int32))
    )


class _Fields:
    """Reads numbers from fields of fixed width, which may touch."""

    def __init__(self, file: BinaryIO, header_lines: int) -> None:
        self._file, self.line, self._before = file, 0, ""
        self.skip(header_lines)

    def skip(self, lines: int) -> None:
        for _ in range(lines):
            self._file.readline()
        self.line += lines

    def take(self, count: int, form: tuple[int, int], what: str, largest: int | None = None) -> np.ndarray:
        """Read `count` numbers, in the `form` (fields a line, width).

        With `largest` they are indices up to it.
        """
        numbers, done = np.empty(count, float if largest is None else np.int32), 0
        while done < count:
            part = self._regular_lines(count - done, *form, whole=largest is not None)
            part = (
                self._any_lines(count - done, form[1], f"{done} of {count} {what}") if part is None else part
            )
            if len(part) > count - done or not np.isfinite(part).all():
                raise FormatError(f"line {self.line}: the {what} are not {count} finite numbers")
            if largest is not None and not _are_indices(part, largest):
                raise FormatError(
                    f"before line {self.line + 1}: a row index is not a whole number from 1 to {largest}"
                )
            numbers[done : done + len(part)], done = part, done + len(part)
        return numbers

    def _regular_lines(self, count: int, per_line: int, width: int, whole: bool) -> np.ndarray | None:
        start = self._file.tell()
        length = len(self._file.readline())
        self._file.seek(start)
        lines = min(count // per_line, bulk.PIECE // max(length, 1))
        numbers = (
            bulk.fixed_fields(self._file.read(lines * length), per_line, width, whole)
            if lines > 100
            else None
        )
        if numbers is None:
            self._file.seek(start)
        else:
            self.line += len(numbers) // per_line
        return numbers

    def _any_lines(self, count: int, width: int, progress: str) -> np.ndarray:
        numbers: list[float] = []
        while len(numbers) < min(count, _CAREFUL_AT_ONCE):
            if not (line := self._file.readline().decode(errors="replace")):
                raise FormatError(f"line {self.line}: the file ends after some {progress}; it is cut short")
            self.line += 1
            numbers += self._numbers(line.rstrip(" \t\r\n\x1a"), width, line.endswith("\n"))
        return np.array(numbers)

    def _numbers(self, line: str, width: int, ended: bool) -> list[float]:
        words = [line[k : k + width].strip() for k in range(0, len(line), width)]
        if len(line) % width or any(" " in word or not word for word in words):
            # Spacing that does not follow the format is fine, but not a last number that is cut short.
            words = re.split(r"\s+|(?<=\d)(?=-\d*\.)", line.strip()) if line.strip() else []
            if words and not ended and looks_cut([self._before, *words[:-1]][-1:], words[-1], least_digits=0):
                raise FormatError(f"line {self.line}: the last number is incomplete; the file is cut short")
        self._before = words[-1] if words else self._before
        try:
            return [float(with_plain_exponents(word)) for word in words]
        except ValueError:
            raise FormatError(
                f"line {self.line}: {line.strip()[:60]!r} is not numbers of width {width}"
            ) from None
