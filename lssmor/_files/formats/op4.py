"""Nastran OP4, through pyYeti."""

from __future__ import annotations

import re
import struct
import tempfile
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from ..._base.errors import optional_import
from ..reading.source import Source
from ..reading.stored import FormatError, Stored, check_size, widen

_TEXT = re.compile(r"\s*\d+\s*-?\d+\s+\d+\s+[1-4] *[A-Za-z]\w*\s*(1P,\d+[ED]\d+\.\d+.*)?\n")


def is_text(source: Source) -> bool:
    return bool(_TEXT.match(source.start, 0, 200))


def is_binary(source: Source) -> bool:
    """Whether the file begins with a Fortran record of 24 or 48 bytes, with its length at both ends."""
    head = source.head
    return any(
        head[:4] == head[4 + size : 8 + size] == struct.pack(order + "i", size)
        for order in "<>"
        for size in (24, 48)
    )


def read(source: Source) -> dict[str, Stored]:
    """Read all matrices. Several of one name are called 1.NAME, 2.NAME and so on."""
    with np.printoptions():  # importing pyYeti changes how all arrays print
        op4 = optional_import("pyyeti.nastran.op4", "nastran", "reading Nastran files")
    if is_binary(source):
        _check_records(data := source.file.read())
    else:
        data = "".join(line + "\n" for line in source.text.split("\n") if line.strip()).encode()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "matrices.op4")
        path.write_bytes(data)
        try:
            for name, shape in zip(*op4.dir(str(path), verbose=False)[:2], strict=True):
                check_size(f"matrix {name.upper()}", shape)
            names, matrices, *_ = op4.load(str(path), into="list", sparse=True)
        except (ValueError, IndexError, struct.error) as error:
            raise FormatError(
                f"a matrix does not follow the OP4 format; is the file cut short? ({error})"
            ) from None
    contents = {}
    for k, (name, A) in enumerate(zip(names, matrices, strict=True)):
        # Nastran writes a 1 x 1 zero for a matrix that the model lacks.
        if A.shape != (1, 1) or A.count_nonzero() or all(X.shape == (1, 1) for X in matrices):
            number = f"{names[: k + 1].count(name)}." if names.count(name) > 1 else ""
            contents[number + name.upper()] = Stored(widen(sp.coo_array(A)))
    return contents


def _check_records(data: bytes) -> None:
    order, position = "<i" if data[0] else ">i", 0
    while position < len(data):
        size = struct.unpack(order, data[position : position + 4].ljust(4, b"\0"))[0]
        end = position + 4 + size
        if size <= 0 or data[end : end + 4] != data[position : position + 4]:
            raise FormatError(f"byte {position}: a record is incomplete; the file is cut short or damaged")
        position = end + 4
