"""Properties of the matrices A_i, found from products with random vectors.

Products are cheap, and work alike for dense, sparse and distributed matrices. Each comparison is made
row by row, so that a badly scaled model cannot hide a difference in its small rows.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._base.arrays import EPS, TINY, multiply, row_noise, weighted_sum
from .._base.ranks import RowLayout
from .._linalg.units import is_symmetric

# Random columns from which one matrix is fitted by the others. Each costs n numbers for every term.
_LEAST_FITTED_COLUMNS = 4


class TermProperties:
    """The row sums and the symmetry of each matrix, and which of them are combinations of the others."""

    def __init__(self, matrices: Sequence[Any], layout: RowLayout) -> None:
        self._matrices = matrices
        self._layout = layout

    def _absolute_sums(self, transpose: bool) -> np.ndarray:
        ones = np.ones((len(self._layout.rows), 1))
        return np.hstack([(abs(A).T if transpose else abs(A)) @ ones for A in self._matrices])

    @cached_property
    def row_sums(self) -> np.ndarray:
        """Column i holds the row sums of |A_i|."""
        return self._absolute_sums(transpose=False)

    @cached_property
    def column_sums(self) -> np.ndarray:
        return self.row_sums if self.symmetric else self._absolute_sums(transpose=True)

    @cached_property
    def each_symmetric(self) -> list[bool]:
        """Whether A_i = A_i^T, but for the rounding that assembly leaves."""
        return [is_symmetric(A, self._layout) for A in self._matrices]

    @property
    def symmetric(self) -> bool:
        return all(self.each_symmetric)

    @cached_property
    def independent(self) -> tuple[list[int], np.ndarray]:
        """Indices of matrices that span all the others, and the weights that rebuild each from them.

        Rayleigh damping and a memory term in A leave two, which can be diagonalised together.
        """
        count = len(self._matrices)
        present = np.flatnonzero(self._layout.sum(self.row_sums.sum(axis=0)) > 0).tolist() or [0]
        if len(present) <= 2:
            return present, np.eye(count)[:, present]
        # A fit needs more equations than weights. One more column, which it never sees, then tests it.
        fewest_rows = self._layout.sum((self.row_sums[:, present] > 0).sum(axis=0)).min()
        fitted = min(len(present), max(_LEAST_FITTED_COLUMNS, math.ceil(2 * len(present) / fewest_rows)))
        X = row_noise(self._layout.rows, fitted + 1, seed=2)
        products = {i: multiply(self._matrices[i], X) for i in present}
        kept: list[int] = []
        mixing = np.zeros((count, count))
        # Damping sits between mass and stiffness, and is the one to express by the others.
        for i in [present[0], present[-1], *present[1:-1]]:
            weights = self._fit(products[i], [products[k] for k in kept], self.row_sums[:, i])
            if weights is None:
                kept.append(i)
                mixing[i, i] = 1
            else:
                mixing[i, kept] = weights
        kept.sort()
        return kept, mixing[:, kept]

    def _fit(self, target: np.ndarray, others: list[np.ndarray], sums: np.ndarray) -> np.ndarray | None:
        """Real weights that make `target` from `others` to rounding, if there are any."""
        if not others:
            return None
        total = self._layout.sum
        largest = self._layout.max(sums.max(initial=0))
        row_scale = 1 / np.where(sums > 0, sums, largest)[:, None]
        columns = np.stack([(other[:, :-1] * row_scale).ravel() for other in others])
        wanted = (target[:, :-1] * row_scale).ravel()
        gram = total((columns.conj() @ columns.T).real)
        size = np.sqrt(np.diag(gram)) + TINY
        inverse = np.linalg.pinv(gram / size / size[:, None]) / size / size[:, None]
        weights = np.zeros(len(others))
        for _ in range(3):
            weights += inverse @ total((columns.conj() @ (wanted - weights @ columns)).real)
        weights[abs(weights) * size <= EPS * (abs(weights) * size).max()] = 0
        misfit = abs(target - weighted_sum(weights, others)) * row_scale
        return weights if self._layout.all(np.all(misfit <= 16 * EPS * (sums > 0)[:, None])) else None
