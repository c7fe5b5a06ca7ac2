"""HDF5, plain or as MATLAB 7.3, Octave and JLD2 write it. Groups give dotted names."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..reading.source import Source
from ..reading.stored import FormatError, Stored, check_size, unreadable, widen

_MARK = b"\x89HDF\r\n\x1a\n"
_DEEPEST_GROUP = 4
_NUMERIC_CLASSES = ("", "double", "single", "logical", "int", "uint")


def recognises(source: Source) -> bool:
    head = source.head
    return any(head.startswith(_MARK, start) for start in (0, 512, 1024, 2048)) or head.startswith(
        b"MATLAB 7.3"
    )


def read(source: Source) -> dict[str, Stored]:
    import h5py

    def visit(prefix: str, group: Any, depth: int, by_columns: bool) -> Iterator[tuple[str, Stored]]:
        for key in {"Ts", "dt"} & set(group.attrs):
            if np.asarray(group.attrs[key]).dtype.kind in "biuf":
                yield prefix + key, Stored(widen(np.asarray(group.attrs[key])))
        for key in group:
            # Links would reach into other files.
            if key.startswith("#") or not isinstance(group.get(key, getlink=True), h5py.HardLink):
                continue
            item, name = group[key], prefix + key
            if "OCTAVE_NEW_FORMAT" in item.attrs:
                own = item["value"] if isinstance(item.get("value", getlink=True), h5py.HardLink) else None
                plain = isinstance(own, h5py.Dataset) and item["type"][()].rstrip(b"\0").endswith(
                    (b"matrix", b"scalar")
                )
                yield (
                    name,
                    _dataset(name, own, True)
                    if plain
                    else unreadable("an Octave variable that is no full matrix"),
                )
            elif isinstance(item, h5py.Dataset):
                yield name, _dataset(name, item, by_columns)
            elif not isinstance(item, h5py.Group):
                continue
            elif "MATLAB_sparse" in item.attrs:
                yield name, Stored(_matlab_sparse(name, item))
            elif {"data", "indices", "indptr"} <= set(item):
                yield name, _scipy_sparse(name, item)
            elif depth < _DEEPEST_GROUP:
                yield from visit(name + ".", item, depth + 1, by_columns)

    with h5py.File(source.file, "r") as root:
        return dict(
            visit("", root, 0, source.head.startswith((b"MATLAB", b"HDF5-based Julia", b"Julia data")))
        )


def _attribute(item: Any, *keys: str) -> str:
    value = next((item.attrs[key] for key in keys if key in item.attrs), "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _dataset(name: str, item: Any, by_columns: bool) -> Stored:
    """The content of a dataset. With `by_columns`, the writing program listed its dimensions backwards."""
    kind = _attribute(item, "MATLAB_class")
    if item.attrs.get("MATLAB_empty"):
        return Stored(np.empty((0, 0)))
    if kind == "char":
        return Stored(_values(name, item).astype("<u2").tobytes().decode("utf-16-le", "replace"))
    if kind.rstrip("0123456789") not in _NUMERIC_CLASSES:
        return unreadable(f"a MATLAB {kind} object")
    if item.shape is None or (
        item.dtype.kind not in "biufc" and item.dtype.names not in (("real", "imag"), ("re", "im"))
    ):
        return Stored("")
    values = _values(name, item)
    return Stored(widen(values.T if by_columns or kind else values))


def _values(name: str, dataset: Any) -> np.ndarray:
    check_size(f"variable {name}", (), 8 * math.prod(dataset.shape))
    if dataset.external or dataset.is_virtual:
        raise FormatError(f"variable {name} keeps its data in another file")
    values = np.asarray(dataset[()])
    return values[names[0]] + 1j * values[names[1]] if (names := values.dtype.names) else values


def _member(name: str, group: Any, key: str) -> np.ndarray:
    if type(group.get(key, getlink=True)).__name__ != "HardLink":
        raise FormatError(f"variable {name} lacks its part {key}")
    return _values(name, group[key]).ravel()


def _matlab_sparse(name: str, group: Any) -> sp.csr_array:
    starts = _member(name, group, "jc").astype(np.int64)
    shape = (int(group.attrs["MATLAB_sparse"]), len(starts) - 1)
    check_size(f"variable {name}", shape)
    if "data" not in group:
        return sp.csr_array(shape)
    values, rows = (_member(name, group, key) for key in ("data", "ir"))
    return widen(sp.csc_array((widen(values), rows.astype(np.int64), starts), shape))


def _scipy_sparse(name: str, group: Any) -> Stored:
    layout = _attribute(group, "format", "encoding-type", "h5sparse_format")[:3]
    sizes = next((group.attrs[key] for key in ("shape", "h5sparse_shape") if key in group.attrs), None)
    sizes = _member(name, group, "shape") if sizes is None and "shape" in group else sizes
    if layout not in ("csr", "csc") or sizes is None:
        return unreadable("a sparse matrix without the attributes format (csr or csc) and shape")
    check_size(f"variable {name}", shape := tuple(int(size) for size in sizes))
    parts = tuple(_member(name, group, key) for key in ("data", "indices", "indptr"))
    return Stored(widen((sp.csr_array if layout == "csr" else sp.csc_array)(parts, shape)))
