"""The space that the builds of one matrix span."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._base.arrays import EPS
from ..._base.ranks import RowLayout
from ..._linalg.basis import Basis

# What is left of a matrix beside the span is rounding, if it is below this share of the matrix.
_ROUNDING = 8 * EPS
# Assembly leaves a symmetric matrix unsymmetric by at most this share of its entries.
_ASYMMETRY = 100 * EPS


class MatrixSpan:
    """An orthonormal basis of matrices, in which each build has real coordinates.

    Entries are measured against the diagonal of the first build, so that units and penalty springs do not
    matter. The pattern is the union of those of all builds, because an entry can be 0 by chance.
    """

    def __init__(self, first: Any, is_square: bool) -> None:
        self._shape, self._is_sparse = first.shape, sp.issparse(first)
        self._is_symmetric = is_square
        self._row_sizes, self._column_sizes = _sizes(first, is_square)
        #: Sorted. The real part of entry (i, j) has the key 2 (i columns + j), its imaginary part the next.
        self._keys = np.empty(0, dtype=np.int64)
        self._basis = Basis(RowLayout.even(0), float, 0)
        self._coordinates: list[np.ndarray] = []

    @property
    def rank(self) -> int:
        return self._basis.size

    @property
    def coordinates(self) -> np.ndarray:
        """A row for each build, in the order in which they were added."""
        rows = np.zeros((len(self._coordinates), self.rank))
        for row, known in zip(rows, self._coordinates, strict=True):
            row[: len(known)] = known
        return rows

    def add(self, A: Any) -> None:
        rest = self._as_vector(A)[None]
        size, basis = np.linalg.norm(rest), self._basis
        # The second pass removes the rounding of the first, which is larger than what counts as new here.
        found = (basis.take_out(rest) + basis.take_out(rest))[0]
        if np.linalg.norm(rest) > _ROUNDING * size:
            basis.add(rest.copy())
            found = np.append(found, basis.inner(rest, basis.vectors[len(found) :]))
        self._coordinates.append(found)

    def matrix(self, coordinates: np.ndarray) -> Any:
        """The matrix with these coordinates, stored as the first build was."""
        A = self._as_matrix(coordinates @ self._basis.vectors)
        A.sum_duplicates()
        A = sp.csr_array(A + A.T) / 2 if self._is_symmetric else A
        return A if self._is_sparse else A.toarray()

    def projected(self, k: int, W: np.ndarray, V: np.ndarray) -> np.ndarray:
        """W^T A V for matrix k of the basis."""
        return W.T @ (self._as_matrix(self._basis.vectors[k]) @ V)

    def _as_matrix(self, vector: np.ndarray) -> sp.csr_array:
        """The matrix of a vector, with the two parts of a complex entry still stored apart."""
        return sp.csr_array(
            (vector * self._pattern.data, self._pattern.indices, self._pattern.indptr), self._shape, copy=True
        )

    @cached_property
    def _pattern(self) -> sp.csr_array:
        """A matrix with an entry for each key, which holds the unit of that entry."""
        rows, columns = np.divmod(self._keys // 2, max(self._shape[1], 1))
        units = self._row_sizes[rows] * self._column_sizes[columns]
        if (imaginary := self._keys % 2 == 1).any():
            units = np.where(imaginary, 1j * units, units)
        index = np.int32 if max(*self._shape, len(units)) < 2**31 else np.int64
        starts = np.searchsorted(rows, np.arange(self._shape[0] + 1))
        return sp.csr_array((units, columns.astype(index), starts.astype(index)), self._shape)

    def _as_vector(self, A: Any) -> np.ndarray:
        A = sp.coo_array(A)
        entries = A.data / (self._row_sizes[A.row] * self._column_sizes[A.col])
        if self._is_symmetric:
            scaled = sp.csr_array((entries, (A.row, A.col)), shape=A.shape)
            asymmetry = abs((scaled - scaled.T).data).max(initial=0)
            self._is_symmetric = bool(asymmetry <= _ASYMMETRY * abs(entries).max(initial=0))
        keys = 2 * (A.row.astype(np.int64) * A.shape[1] + A.col)
        if entries.dtype.kind == "c":
            keys, entries = np.append(keys, keys + 1), np.append(entries.real, entries.imag)
        keys, entries = keys[entries != 0], entries[entries != 0]
        places = np.searchsorted(self._keys, keys)
        if (is_new := np.append(self._keys, -1)[places] != keys).any():
            self._widen(np.sort(keys[is_new]))
            places = np.searchsorted(self._keys, keys)
        return np.bincount(places, entries, len(self._keys)).astype(float)

    def _widen(self, new_keys: np.ndarray) -> None:
        places = np.searchsorted(self._keys, new_keys)
        self._keys = np.insert(self._keys, places, new_keys)
        rows = np.insert(self._basis.vectors, places, 0.0, axis=1)
        self._basis = Basis(RowLayout.even(len(self._keys)), float, 0)
        self._basis.replace_by(rows)
        vars(self).pop("_pattern", None)


def _sizes(A: Any, is_square: bool) -> tuple[np.ndarray, np.ndarray]:
    """A factor for each row and each column. Their products are the sizes to expect of the entries."""
    A = abs(sp.csr_array(A))
    rows, columns = (np.ravel(A.sum(axis=axis)) for axis in (1, 0))
    if not is_square:
        # Each port has its own unit. The long side of B or C is that of the unknowns.
        rows, columns = (0 * rows, columns) if len(rows) > len(columns) else (rows, 0 * columns)
        return _without_zeros(rows), _without_zeros(columns)
    diagonal, sums = A.diagonal(), (rows + columns) / 2
    # A diagonal entry far below its row is a zero with rounding, as in a constraint or a gyroscopic matrix.
    sizes = np.sqrt(_without_zeros(np.where(diagonal > np.sqrt(EPS) * sums, diagonal, sums)))
    return sizes, sizes


def _without_zeros(sizes: np.ndarray) -> np.ndarray:
    """The sizes, with the typical one for a row that is empty now. It may fill in another build."""
    typical = np.median(sizes[sizes > 0]) if sizes.any() else 1.0
    return np.where(sizes > 100 * EPS * typical, sizes, typical)
