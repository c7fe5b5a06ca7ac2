"""Constructors of sparse arrays in CSR format.

SciPy's `diags`, `eye` and `bmat` return the deprecated matrix classes, and their replacements are
missing from SciPy 1.10. These work on both.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp


def diagonal(values: Any, offset: int = 0, shape: tuple[int, int] | None = None) -> sp.csr_array:
    """An array with `values` on one diagonal, which lies above the main one if `offset` is positive.

    Without a shape it is the smallest square that holds them. Zeros are not stored, and integers
    become floats.
    """
    values = np.asarray(values)
    if values.ndim != 1:
        raise ValueError(f"a diagonal has one dimension, but the values have shape {values.shape}")
    if shape is None:
        shape = (len(values) + abs(offset),) * 2
    # SciPy keeps the type of the indices that it is given, and SuperLU needs 32 bits.
    used = np.flatnonzero(values).astype(np.int32 if max(shape) < 2**31 else np.int64)
    entries = values[used].astype(np.result_type(values.dtype, float))
    return sp.csr_array((entries, (used + max(-offset, 0), used + max(offset, 0))), shape=shape)


def identity(rows: int, columns: int | None = None, offset: int = 0) -> sp.csr_array:
    """Ones on one diagonal, as `numpy.eye(rows, columns, offset)`."""
    rows, columns, offset = int(rows), int(rows if columns is None else columns), int(offset)
    length = max(min(rows + min(offset, 0), columns - max(offset, 0)), 0)
    return diagonal(np.ones(length), offset, (rows, columns))


def picking(rows: np.ndarray, order: int) -> sp.csr_array:
    """These rows of the identity of that order, with a row of zeros for each -1."""
    used = np.flatnonzero(rows >= 0)
    return sp.csr_array((np.ones(len(used)), (used, rows[used])), shape=(len(rows), order))


def blocks(rows: Iterable[Sequence[Any]]) -> sp.csr_array:
    """An array from a table of dense or sparse blocks, in which None stands for zeros."""
    rows = list(rows)
    table = np.empty((len(rows), len(rows[0])), dtype=object)
    for i, row in enumerate(rows):
        if len(row) != table.shape[1]:
            raise ValueError(f"row {i} has {len(row)} blocks, but row 0 has {table.shape[1]}")
        for j, block in enumerate(row):
            table[i, j] = None if block is None else _as_sparse(block)
    return sp.csr_array(sp.bmat(table, format="csr"))


def block_diagonal(parts: Iterable[Any]) -> sp.csr_array:
    """An array with the given dense or sparse blocks along its diagonal."""
    return sp.csr_array(sp.block_diag([_as_sparse(part) for part in parts], format="csr"))


def kron(A: Any, B: Any) -> sp.csr_array:
    """The Kronecker product of two dense or sparse arrays."""
    A, B = _as_sparse(A), _as_sparse(B)
    # A product with no entries would else be real, whatever its factors are.
    return sp.csr_array(sp.kron(A, B, format="csr"), dtype=np.result_type(A.dtype, B.dtype))


def _as_sparse(A: Any) -> sp.csr_array:
    return sp.csr_array(A if sp.issparse(A) else np.atleast_2d(A))
