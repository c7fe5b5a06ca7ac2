"""Symmetric matrices of which a file holds one triangle."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._base.distributed import DistributedMatrix
from .stored import Stored

_ROWS_AT_ONCE, _LARGEST_BLOCK = 20_000, 8


def mirrored(A: Any, symmetry: str = "symmetric") -> Any:
    """The whole matrix, from A, which holds one triangle of it."""
    if sp.issparse(A):
        other = sp.csr_array(sp.csr_array(A).T)
        rows = np.repeat(np.arange(A.shape[0], dtype=other.indices.dtype), np.diff(other.indptr))
        other.data[other.indices == rows] = 0
        del rows
    else:
        other = A.T - np.diag(A.diagonal())
    other = -other if symmetry == "skew-symmetric" else other.conj() if symmetry == "hermitian" else other
    return sp.csr_array(A + other) if sp.issparse(A) else A + other


def occupied_triangles(A: Any, first_row: int = 0, block: int = 1) -> tuple[bool, bool]:
    """Whether there are nonzeros below the diagonal blocks, and above them."""
    A, below, above = sp.csr_array(A) if sp.issparse(A) else A, False, False
    for start in range(0, A.shape[0], _ROWS_AT_ONCE):
        rows, columns = A[start : start + _ROWS_AT_ONCE].nonzero()
        rows, columns = (rows + first_row + start) // block, columns // block
        below, above = below or bool(np.any(rows > columns)), above or bool(np.any(rows < columns))
        if below and above:
            break
    return below, above


def holds_one_triangle(item: Stored) -> bool:
    A = item.value
    if len(A.shape) != 2 or A.shape[0] != A.shape[1]:
        return False
    for block in range(1, 1 + (_LARGEST_BLOCK if item.blocks else 1)):
        if isinstance(A, DistributedMatrix):
            lower, upper = A.layout.max(occupied_triangles(A.local, A.layout.rows.start, block))
        else:
            lower, upper = occupied_triangles(A, 0, block)
        if block == 1 and (lower != upper or not lower):
            return bool(lower != upper)
        if upper and not lower and not A.shape[0] % block:
            return isinstance(A, DistributedMatrix) or _is_symmetric_below(A)
    return False


def _is_symmetric_below(A: Any) -> bool:
    lower = sp.csr_array(sp.tril(sp.coo_array(A), -1))
    return abs(lower - sp.csr_array(A.T).multiply(lower != 0)).max() <= 1e-10 * abs(lower).max()


def completed(item: Stored) -> Any:
    """The whole symmetric matrix, from a stored one that holds one triangle of entries or of blocks."""
    A = item.value
    if item.blocks and all(occupied_triangles(A)):
        A = sp.csr_array(sp.triu(sp.coo_array(A)))
    return mirrored(A)
