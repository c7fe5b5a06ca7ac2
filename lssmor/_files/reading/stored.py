"""A matrix as a file holds it, and the limits on what a file may promise."""

from __future__ import annotations

import os
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._base.checks import widen_sparse
from ..._base.errors import LssmorError

LARGEST_DIMENSION = 100_000_000
_LARGEST_EXPANSION = 200
#: The name of the matrix in a file that holds only one.
SOLE = ""


class FormatError(LssmorError):
    """An error in a file's content. It gives the place and the cause, and `blaming` adds the file's name."""


@dataclass(frozen=True)
class Stored:
    """A matrix or a string that was read from a file.

    `labels` are the (node, dof) of its rows, and of its columns too unless it is `tall`. With `open_ended`,
    empty last rows may be missing. With `blocks`, it may hold one triangle of blocks. `unreadable` says what
    it is, if lssmor cannot read it.
    """

    value: Any
    labels: np.ndarray | None = None
    open_ended: bool = False
    origin: str = ""
    tall: bool = False
    blocks: bool = False
    unreadable: str = ""

    @property
    def is_matrix(self) -> bool:
        return not isinstance(self.value, str)


def unreadable(what: str) -> Stored:
    return Stored("", unreadable=what)


def memory_limit() -> int:
    """Half of the memory that this process may have, in bytes."""
    limits = [2**36]
    with suppress(AttributeError, ValueError, OSError):
        limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    with suppress(ImportError):
        import resource

        limits += [x for x in resource.getrlimit(resource.RLIMIT_AS)[:1] if x > 0]
    return min(limits) // 2


def check_expansion(packed: int, unpacked: int, free: int = 2**28) -> None:
    """Raise FormatError if packed data expands too much, as a zip bomb does far more often than a matrix."""
    if unpacked > max(free, _LARGEST_EXPANSION * packed):
        raise FormatError(
            f"it unpacks to over {free >> 20} MiB and over {_LARGEST_EXPANSION} times its size, which is the "
            "limit; unpack it yourself if you trust it"
        )
    check_size("unpacking", (), unpacked)


def check_size(place: str, shape: Any, stored_bytes: int = 0) -> None:
    text = " x ".join(map(str, shape))
    if any(not 0 <= size <= LARGEST_DIMENSION for size in shape):
        raise FormatError(
            f"{place}: the size {text} is outside the limit of {LARGEST_DIMENSION:,} rows or columns"
        )
    if stored_bytes > memory_limit():
        raise FormatError(
            f"{place}: {text or 'the data'} would take {stored_bytes / 2**30:.3g} GiB, "
            "over half of the memory that there is"
        )


def widen(value: Any) -> Any:
    """A copy of a dense or sparse array in double precision and native byte order."""
    if sp.issparse(value):
        if hasattr(value, "check_format"):
            check_size("the sparse matrix", value.shape)
            value.check_format(full_check=True)
        return widen_sparse(value)
    return np.array(value, dtype=complex if value.dtype.kind == "c" else float, order="C")


def from_entries(rows: Any, columns: Any, values: Any, shape: tuple[int, int]) -> sp.csr_array:
    """The CSR array of these entries. Repeated ones are summed, as in assembly."""
    if len(rows) < 10**5 or np.any(rows[1:] < rows[:-1]):
        return sp.coo_array((values, (rows, columns)), shape=shape).tocsr()
    # In order of rows already, so the long arrays need no copy.
    starts = np.searchsorted(rows, np.arange(shape[0] + 1, dtype=rows.dtype))
    A = sp.csr_array(
        (
            np.ascontiguousarray(values),
            columns,
            starts.astype(columns.dtype) if len(rows) < 2**31 else starts,
        ),
        shape,
    )
    A.sum_duplicates()
    return A
