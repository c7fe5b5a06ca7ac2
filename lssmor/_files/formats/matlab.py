"""MATLAB files of versions 4 to 7. The fields of structs get dotted names, as in Problem.aux.B."""

from __future__ import annotations

import math
import re
import struct
import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, BinaryIO

import scipy.sparse as sp

from ..._base.errors import warn
from ..reading.scipy_io import asking_for_arrays
from ..reading.source import Source
from ..reading.stored import FormatError, Stored, check_size, unreadable, widen

_ITEM_SIZES = (8, 4, 4, 2, 2, 1)


def recognises(source: Source) -> bool:
    return _is_version_5(source.head) or _version_4_size(source.head) is not None


def _is_version_5(head: bytes) -> bool:
    return head.startswith(b"MATLAB 5.0") or head[124:128] in (b"\x00\x01IM", b"\x01\x00MI")


def _version_4_size(head: bytes) -> int | None:
    """The size in bytes of the version 4 variable that begins with `head`, or None if there is none.

    Version 4 has no signature, so this also serves to recognise it.
    """
    for order, machine in (("<", 0), (">", 1)) if len(head) >= 22 else ():
        kind, rows, columns, imaginary, length = struct.unpack(order + "5i", head[:20])
        named = 1 < length <= 64 and re.fullmatch(rb"[A-Za-z]\w*\0+", head[20 : 20 + length])
        is_known_kind = kind // 100 == 10 * machine and kind % 100 < 60 and kind % 10 < 3
        if named and is_known_kind and min(rows, columns) >= 0:
            return 20 + length + rows * columns * _ITEM_SIZES[kind % 100 // 10] * (2 if imaginary else 1)
    return None


def read(source: Source) -> dict[str, Stored]:
    import scipy.io

    file = source.file
    (_check_elements if _is_version_5(source.head) else _check_version_4)(file)
    # The listing fails at an object, such as a string or a date.
    with suppress(TypeError):
        for name, shape, kind in scipy.io.whosmat(file):
            check_size(
                f"variable {name}", shape, 0 if kind in ("sparse", "logical") else 8 * math.prod(shape)
            )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Duplicate variable name")  # every object is called None
        # mat_dtype=True would drop imaginary parts, so the integers that MATLAB stores are widened here.
        variables = scipy.io.loadmat(file, **asking_for_arrays(scipy.io.loadmat))
    return dict(
        item for name, value in variables.items() if name[:2] != "__" for item in _flatten(name, value)
    )


def warn_of_time_unit(path: str, contents: dict[str, Stored]) -> None:
    """Warn if a MATLAB model counts time in another unit than the second."""
    for name, item in contents.items():
        unit = item.value
        if name.rpartition(".")[2] == "TimeUnit" and isinstance(unit, str) and unit != "seconds":
            warn(
                f"{path}: {name} is {unit[:20]!r}, and lssmor does not convert it: give times in that unit, "
                "and frequencies per that unit, wherever it says seconds or Hz"
            )


def _check_version_4(file: BinaryIO) -> None:
    size, position = file.seek(0, 2), 0
    while position != size:
        file.seek(position)
        if (length := _version_4_size(file.read(100))) is None or position + length > size:
            raise FormatError(
                f"byte {position}: a variable runs past the file's {size} bytes; it is cut short"
            )
        position += length
    file.seek(0)


def _check_elements(file: BinaryIO) -> None:
    size, position = file.seek(0, 2), 128
    file.seek(126)
    order = "<" if file.read(2) == b"IM" else ">"
    while position != size:
        file.seek(position)
        tag = file.read(8)
        if len(tag) < 8 or (end := position + 8 + struct.unpack(order + "2I", tag)[1]) > size:
            raise FormatError(
                f"byte {position}: a variable runs past the file's {size} bytes; it is cut short"
            )
        position = end
    file.seek(0)


def _flatten(name: str, value: Any) -> Iterator[tuple[str, Stored]]:
    if type(value).__name__ == "MatlabOpaque":
        own, *_, kind, _ = (x.decode(errors="replace") if isinstance(x, bytes) else x for x in value.flat[0])
        yield own or name if name == "None" else name, unreadable(f"a MATLAB {kind} object")
    elif sp.issparse(value) or value.dtype.kind in "biufc":
        yield name, Stored(widen(value))
    elif value.dtype.kind == "U" and value.size == 1:
        yield name, Stored(str(value.item()))
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            if hasattr(inner := value.flat[0][field], "dtype"):
                yield from _flatten(f"{name}.{field}", inner)
    elif value.size:
        yield name, unreadable("a cell array, an array of structs, or text")
