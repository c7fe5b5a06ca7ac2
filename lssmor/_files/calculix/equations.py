"""Linear equations between the values at nodes, and their solution for the values that an export lacks.

A *value* is one direction of one node, and has the number 7 * (row of the node) + direction.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, maximum_bipartite_matching

from ..._base.sparse import blocks, diagonal
from ..._model.meaning.labels import unit_columns

#: A temperature, three displacements and three rotations.
PER_NODE = 7
#: A coefficient or a sum below this share of its terms is rounding.
ROUNDING = 1e-9


class NodalEquations:
    """Equations whose right side is zero, each with the card or other source that it came from."""

    def __init__(self) -> None:
        self.sources: list[Any] = []
        self._entries = [(np.empty(0), np.empty(0, dtype=int), np.empty(0, dtype=int))]

    def add(self, source: Any, values: Any, coefficients: Any) -> None:
        """Add an equation for each row of the two arrays, which are broadcast."""
        values, coefficients = map(np.atleast_2d, np.broadcast_arrays(values, coefficients))
        rows, terms = np.nonzero(coefficients)
        self._entries.append((coefficients[rows, terms], len(self.sources) + rows, values[rows, terms]))
        self.sources += [source] * len(values)

    def matrix(self, count: int) -> sp.csr_array:
        """A row for each equation, and a column for each of `count` values."""
        data, rows, values = map(np.concatenate, zip(*self._entries, strict=True))
        return sp.csr_array((data, (rows, values)), shape=(len(self.sources), count))


def solve_for_values(
    C: sp.csr_array, known: sp.csr_array, is_known: np.ndarray
) -> tuple[sp.csr_array, np.ndarray]:
    """All values as a matrix times the unknowns, and a mask of those that the equations C leave open.

    `known` has the rows of the values that are unknowns themselves. `is_known` marks those and the held ones.
    """
    is_open = ~is_known
    wanted = np.flatnonzero(is_open & (abs(C).sum(axis=0).ravel() > 0))
    if not len(wanted):
        return known, is_open
    partner = maximum_bipartite_matching(_for_graphs(C[:, wanted]), perm_type="row")
    found, loose, rows = wanted[partner >= 0], wanted[partner < 0], C[partner[partner >= 0]]
    # The last columns show what depends on a value that has no equation.
    X = _solution(rows[:, found], -blocks([[rows @ known, rows[:, loose]]]))
    if X is None:
        return known, is_open
    n = known.shape[1]
    is_open[found] = np.diff(sp.csr_array(X[:, n:]).indptr) > 0
    values = sp.csr_array(known + unit_columns(found, len(is_open)) @ X[:, :n])
    # The program drops an equation that contradicts another, and which one it kept is not known.
    broken = abs(C @ values).sum(axis=1) > ROUNDING * (abs(C) @ abs(values)).sum(axis=1)
    is_open |= ~is_known & (abs(C).T @ np.ravel(broken) > 0)
    values = sp.csr_array(diagonal(~is_open) @ values)
    values.eliminate_zeros()
    return values, is_open


def _for_graphs(A: Any) -> sp.csr_array:
    """SciPy's graph routines need indices of 32 bits."""
    A = sp.csr_array(A)
    return sp.csr_array((A.data, A.indices.astype(np.int32), A.indptr.astype(np.int32)), shape=A.shape)


def _solution(A: sp.csr_array, B: sp.csr_array) -> sp.csr_array | None:
    """The sparse solution of A X = B, or None if A is singular. A is block triangular with small blocks."""
    count, group = connected_components(_for_graphs(A), connection="strong")
    entries = sp.coo_array(A)
    outer = group[entries.row] != group[entries.col]
    rest = sp.csr_array((entries.data[outer], (entries.row[outer], entries.col[outer])), shape=A.shape)
    order, sizes = np.argsort(group, kind="stable"), np.bincount(group)
    inverse = sp.csr_array(A.shape)
    for size in np.unique(sizes):
        members = order[sizes[group[order]] == size].reshape(-1, size)
        rows, columns = np.repeat(members, size, axis=1).ravel(), np.tile(members, size).ravel()
        try:
            inverted = np.linalg.inv(np.asarray(A[rows, columns]).reshape(-1, size, size))
        except np.linalg.LinAlgError:
            return None
        inverse = inverse + sp.csr_array((inverted.ravel(), (rows, columns)), shape=A.shape)
    X = step = inverse @ B
    for _ in range(count):
        if not (step := -inverse @ (rest @ step)).nnz:
            break
        X = X + step
    return sp.csr_array(X)
