"""The records of ANSYS's binary files.

A record is its length in words of 4 bytes, a word of flags, the data, and the length again. Pointers count
words from the start of the file.
"""

from __future__ import annotations

import numpy as np

from ..reading.stored import FormatError, check_size

_INTEGERS, _SHORT, _ZLIB, _WINDOWS, _BIT_MASK = (1 << bit for bit in (31, 30, 29, 28, 27))


class Records:
    """Reads records one after the other, from `position` on."""

    def __init__(self, data: bytes) -> None:
        self._words = np.frombuffer(data, "<i4", len(data) // 4)
        self.position = 0

    def at(self, position: int) -> Records:
        """Go to the record at a pointer."""
        self.position = position
        return self

    def error(self, cause: str) -> FormatError:
        """An error that names the current byte of the file."""
        return FormatError(f"byte {4 * self.position}: {cause}")

    def read(self) -> np.ndarray:
        """The next record: 32-bit integers, or doubles."""
        words, start = self._words, self.position + 2
        length = words.item(self.position) if 2 <= start <= len(words) else len(words)
        if length < 0 or start + length >= len(words):
            raise self.error("a record runs past the end of the file; it is cut short")
        if words.item(start + length) != length:
            raise self.error("the two lengths of a record differ; the file is damaged")
        flags, data = words.item(start - 1), words[start : start + length]
        if flags & (_SHORT | _ZLIB):
            raise self.error("this record is packed by zlib or has single precision: turn /FCOMP off")
        kind = np.dtype("<i4" if flags & _INTEGERS else "<f8")
        try:
            if flags & (_BIT_MASK | _WINDOWS):
                check_size("a packed record", [data.item(0)], 8 * data.item(0))
                values = _from_bit_mask(data, kind) if flags & _BIT_MASK else _from_windows(data, kind)
            else:
                values = data.view(kind)
        except (ValueError, IndexError):
            raise self.error("a record is damaged") from None
        self.position = start + length + 1
        return values

    def expect(self, what: str, kind: str, count: int) -> np.ndarray:
        """The next record, which must hold `count` integers (kind "i") or doubles ("f")."""
        start, values = self.position, self.read()
        if values.dtype.kind != kind or len(values) != count:
            raise self.at(start).error(f"expected {what}, a record of {count} numbers, but got {len(values)}")
        return values


def _from_bit_mask(data: np.ndarray, kind: np.dtype) -> np.ndarray:
    """Unpack a record that holds its size, a word with a bit set for each nonzero entry, and those
    entries.
    """
    values = np.zeros(data.item(0), kind)
    places = [k for k in range(32) if data.item(1) >> k & 1]
    values[places] = data[2:].view(kind)[: len(places)]
    return values


def _from_windows(data: np.ndarray, kind: np.dtype) -> np.ndarray:
    """Unpack a record that holds its size, the number of windows and the windows. All else is zero.

    A window is an index above 0 and one value, or else minus its start and its length. Then come its
    values, or with a negative length one value for all of it.
    """
    values, width, cursor = np.zeros(data.item(0), kind), kind.itemsize // 4, 2
    for _ in range(data.item(1)):
        start, length = data.item(cursor), 1
        if start <= 0:
            cursor += 1
            start, length = -start, data.item(cursor)
        end = cursor + 1 + width * max(length, 1)
        if start + abs(length) > len(values) or end > len(data):
            raise IndexError
        values[start : start + abs(length)] = data[cursor + 1 : end].view(kind)
        cursor = end
    return values
