""".npy and .npz, never with pickle."""

from __future__ import annotations

import math
import zipfile
from typing import IO

import numpy as np
import scipy.sparse as sp

from ..reading.archives import zip_names
from ..reading.source import Source
from ..reading.stored import SOLE, FormatError, Stored, check_expansion, check_size, widen

#: The parts of a sparse matrix X in a saved model, which are the CSR arrays X.data, X.indices and so on.
CSR_PARTS = ("data", "indices", "indptr", "shape")


def recognises(source: Source) -> bool:
    names = zip_names(source)
    flat = names and all(name.endswith(".npy") and "/" not in name for name in names)
    return source.head.startswith(b"\x93NUMPY") or bool(
        flat and not source.entry.name.lower().endswith(".zip")
    )


def read(source: Source) -> dict[str, Stored]:
    if source.head.startswith(b"PK"):
        return _read_npz(source)
    values = _array(source.file, source.size, "the header")
    if values is None or values.dtype.kind not in "biufc":
        raise FormatError("the array does not hold plain numbers; pickled objects are never loaded")
    return {SOLE: Stored(widen(values))}


def _array(file: IO[bytes], size: int, place: str) -> np.ndarray | None:
    """Read one .npy array of at most `size` bytes. Returns None if it holds pickled objects."""
    formats = np.lib.format
    version = formats.read_magic(file)
    shape, _, dtype = (formats.read_array_header_1_0 if version[0] == 1 else formats.read_array_header_2_0)(
        file
    )
    if dtype.hasobject:
        return None
    promised = math.prod(shape) * dtype.itemsize
    if promised > size - file.tell():
        raise FormatError(
            f"{place} promises {promised} bytes, but {size - file.tell()} follow; the file is cut short"
        )
    check_size(place, (), promised)
    file.seek(0)
    return formats.read_array(file, allow_pickle=False)


def _read_npz(source: Source) -> dict[str, Stored]:
    arrays, file = {}, source.file
    with zipfile.ZipFile(file) as archive:
        # A saved model must open however well it packs.
        free = 2**62 if "lssmor.npy" in archive.namelist() else 2**31
        check_expansion(source.size, sum(member.file_size for member in archive.infolist()), free)
        for member in archive.infolist():
            if member.filename.endswith(".npy"):
                with archive.open(member) as stream:
                    values = _array(stream, member.file_size, f"array {member.filename}")
                if values is None:
                    raise FormatError(
                        f"array {member.filename} holds pickled objects, which are never loaded"
                    )
                arrays[member.filename[:-4]] = values
    if {"format", "shape", "data"} <= set(arrays):
        check_size("the sparse matrix", arrays["shape"].tolist())
        file.seek(0)
        return {SOLE: Stored(widen(sp.load_npz(file)))}
    stored = {}
    for name in [key[: -len(".indptr")] for key in arrays if key.endswith(".indptr")]:
        *parts, shape = (arrays.pop(f"{name}.{part}") for part in CSR_PARTS)
        stored[name] = Stored(widen(sp.csr_array(tuple(parts), tuple(shape.tolist()))))
    for name, values in arrays.items():
        if values.dtype.kind in "biufc":
            stored[name] = Stored(widen(values))
        elif values.dtype.kind == "U" and values.size == 1:
            stored[name] = Stored(str(values.item()))
    return stored
