"""Sparse matrices whose rows are spread over MPI ranks, and petsc4py objects as input."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from . import checks
from .errors import LssmorError
from .ranks import RowLayout, as_communicator, fail_together, for_mpi


class DistributedMatrix:
    """A matrix of which this rank holds the rows `local`, with global column numbers.

    For a square one, `A @ X` and `A.T @ X` take and return local rows, and are collective.
    """

    #: This rank's rows of the vectors that the user's PETSc matrix nearly annihilates, for multigrid.
    near_null_space: np.ndarray | None = None
    #: The block size of the user's PETSc matrix: the unknowns of one node.
    node_size = 1

    def __init__(self, local: sp.csr_array, layout: RowLayout) -> None:
        self.local = local
        self.layout = layout
        self.shape = (layout.n, local.shape[1])
        self.dtype = local.dtype

    @classmethod
    def from_rows(cls, name: str, local: Any, layout: RowLayout) -> DistributedMatrix:
        with fail_together(layout.comm):
            local = checks.matrix(name, sp.csr_array(local), layout.rows.start)
        if not layout.all(local.dtype.kind != "c"):
            local = local.astype(complex)
        return cls(local, layout)

    @property
    def nnz(self) -> int:
        return int(self.layout.sum(self.local.nnz))

    @property
    def T(self) -> _Transposed:
        return _Transposed(self.dtype, self._apply_transpose)

    def _apply_transpose(self, X: np.ndarray) -> np.ndarray:
        compact, halo = self._compact
        return halo.add_back(compact.T @ X)

    def diagonal(self) -> np.ndarray:
        return self.local.diagonal(self.layout.rows.start)

    def __abs__(self) -> DistributedMatrix:
        result = DistributedMatrix(_with_data(self.local, np.abs(self.local.data)), self.layout)
        compact, halo = self._compact
        result.__dict__["_compact"] = (_with_data(compact, result.local.data), halo)
        return result

    def __rmul__(self, factor: float) -> DistributedMatrix:
        result = DistributedMatrix(_with_data(self.local, factor * self.local.data), self.layout)
        result.near_null_space, result.node_size = self.near_null_space, self.node_size
        return result

    def __add__(self, other: DistributedMatrix) -> DistributedMatrix:
        return DistributedMatrix(self.local + other.local, self.layout)

    def __matmul__(self, X: np.ndarray) -> np.ndarray:
        compact, halo = self._compact
        return compact @ halo.fetch(X)

    @cached_property
    def _compact(self) -> tuple[sp.csr_array, _Halo]:
        """The local rows with only the columns that this rank owns or uses, and the `_Halo` for those
        columns.
        """
        A, own = self.local, self.layout.rows
        foreign = np.flatnonzero((A.indices < own.start) | (A.indices >= own.stop))
        used = np.union1d(A.indices[foreign], np.arange(own.start, own.stop))
        columns = A.indices - A.indices.dtype.type(own.start - np.searchsorted(used, own.start))
        columns[foreign] = np.searchsorted(used, A.indices[foreign])
        return sp.csr_array((A.data, columns, A.indptr), (A.shape[0], len(used))), _Halo(used, self.layout)

    def moved_to(self, layout: RowLayout) -> DistributedMatrix:
        if layout.offsets == self.layout.offsets:
            return self
        cuts = np.clip(np.array(layout.offsets) - self.layout.rows.start, 0, self.local.shape[0])

        def moved(X: Any) -> list[Any]:
            return layout.comm.alltoall([X[a:b] for a, b in pairwise(cuts)])

        result = DistributedMatrix(sp.csr_array(sp.vstack(moved(self.local))), layout)
        if self.near_null_space is not None:
            result.near_null_space, result.node_size = np.vstack(moved(self.near_null_space)), self.node_size
        return result

    def columns(self, layout: RowLayout) -> sp.csr_array:
        """All rows of the columns that `layout` gives this rank: the form in which C is held."""
        cuts = layout.offsets
        pieces = [self.local[:, a:b] for a, b in pairwise(cuts)]
        return sp.csr_array(sp.vstack(layout.comm.alltoall(pieces)))


@dataclass(frozen=True)
class _Transposed:
    dtype: np.dtype
    apply: Callable[[np.ndarray], np.ndarray]

    def __matmul__(self, X: np.ndarray) -> np.ndarray:
        return self.apply(X)


class _Halo:
    """Moves the rows `wanted` of a tall array from their owners to this rank, and back."""

    def __init__(self, wanted: np.ndarray, layout: RowLayout) -> None:
        self._layout = layout
        requests = np.split(wanted, np.searchsorted(wanted, layout.offsets[1:-1]))
        self._served = [rows - layout.rows.start for rows in layout.comm.alltoall(requests)]
        self._wanted_counts = np.array([len(rows) for rows in requests])
        self._served_counts = np.array([len(rows) for rows in self._served])

    def fetch(self, X: np.ndarray) -> np.ndarray:
        return self._exchange(X[np.concatenate(self._served)], self._served_counts, self._wanted_counts)

    def add_back(self, Y: np.ndarray) -> np.ndarray:
        received = self._exchange(Y, self._wanted_counts, self._served_counts)
        total = np.zeros((len(self._layout.rows), Y.shape[1]), dtype=Y.dtype)
        for rows, part in zip(self._served, np.split(received, np.cumsum(self._served_counts)), strict=False):
            total[rows] += part
        return total

    def _exchange(self, X: np.ndarray, sent: np.ndarray, received: np.ndarray) -> np.ndarray:
        X, width = for_mpi(X), X.shape[1]
        result = np.empty((received.sum(), width), dtype=X.dtype)
        self._layout.comm.Alltoallv([X, sent * width], [result, received * width])
        return result


def _with_data(A: sp.csr_array, data: np.ndarray) -> sp.csr_array:
    return sp.csr_array((data, A.indices, A.indptr), A.shape)


def is_distributed(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return bool(value) and is_distributed(value[0])
    return isinstance(value, DistributedMatrix) or hasattr(value, "getOwnershipRanges")


def as_distributed(name: str, value: Any) -> DistributedMatrix:
    """The local rows of a petsc4py Mat, a Vec (one column) or a list of Vecs (one column each)."""
    if isinstance(value, DistributedMatrix):
        return value
    parts = list(value) if isinstance(value, list | tuple) else [value]
    layout = RowLayout(
        tuple(int(k) for k in parts[0].getOwnershipRanges()), as_communicator(parts[0].getComm())
    )
    with fail_together(layout.comm):
        local = _local_rows(name, parts)
    matrix = DistributedMatrix.from_rows(name, local, layout)
    if hasattr(value, "getNearNullSpace"):
        matrix.near_null_space, matrix.node_size = _near_null_vectors(value), value.getBlockSize()
    return matrix


def _near_null_vectors(A: Any) -> np.ndarray | None:
    """This rank's rows of the vectors that `A.setNearNullSpace` was given, or None."""
    space = A.getNearNullSpace()
    if not space.handle:
        return None
    constant = [np.ones(A.getLocalSize()[0])] if space.hasConstant() else []
    columns = constant + [vector.getArray(readonly=True) for vector in space.getVecs()]
    return np.column_stack(columns) if columns else None


def _local_rows(name: str, parts: list[Any]) -> Any:
    if not any(hasattr(part, "getValuesCSR") for part in parts):
        return np.column_stack([part.getArray(readonly=True) for part in parts])
    if len(parts) > 1:
        raise LssmorError(f"{name} must be one Mat, one Vec or a list of Vecs")
    A = parts[0]
    if not A.isAssembled():
        raise LssmorError(f"{name} is a PETSc Mat that is not assembled: call {name}.assemble() first")
    kind = A.getType()
    if "dense" in kind:
        return np.array(A.getDenseArray())
    if "aij" not in kind or "sbaij" in kind:
        raise LssmorError(f"{name} is a PETSc Mat of type {kind}: convert it with {name}.convert('aij')")
    indptr, indices, data = A.getValuesCSR()
    return sp.csr_array((data, indices, indptr), (len(indptr) - 1, A.getSize()[1]))


def build_rows(name: str, rows: Callable[[range], Any], layout: RowLayout) -> Any:
    """The matrix whose rows `rows` computes: whole without a communicator, distributed with one."""
    local = rows(layout.rows)
    return local if layout.comm is None else DistributedMatrix.from_rows(name, local, layout)
