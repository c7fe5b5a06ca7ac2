"""Solves with a small dense model that has parameters, at a few points.

An optimiser asks for those thousands of times. Binding a solver would cost more than the solves,
because it studies every term first.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.linalg.lapack import zgecon, zgetrf, zgetrs

from ..._base.arrays import TINY, contract, dense
from ..._model.fixing import feedthrough_at, with_values
from ..._model.system import SystemData
from ..._model.table import Point
from ..._solvers.operator import tables_of

_LARGEST_ORDER = 400
# Below this reciprocal condition number, a solver that checks its residuals takes over.
_WELL_CONDITIONED = 1e-11


class DenseTerms:
    """The matrices of K, of B and of C^T, each stacked along a first axis."""

    @staticmethod
    def suits(system: SystemData) -> bool:
        is_dense = all(isinstance(term.matrix, np.ndarray) for term in system.square_terms)
        return is_dense and system.order <= _LARGEST_ORDER

    def __init__(self, system: SystemData) -> None:
        self._system = system
        square, inputs, outputs = (
            np.stack([dense(term.matrix) for term in terms]) for terms in system.groups
        )
        self._stacks = square, inputs, outputs.transpose(0, 2, 1).copy()

    def points(self, s: np.ndarray, values: Mapping[str, float]) -> list[Point]:
        tables = tables_of(with_values(self._system, values), None)
        rows = zip(s, tables.square(s), *(table(s) for table in tables.ports), strict=True)
        return [Point(z, row, (inputs, outputs)) for z, row, inputs, outputs in rows]

    def sums(self, *rows: np.ndarray) -> list[np.ndarray]:
        """K, B and C^T for rows of coefficients, with a first axis that counts the rows."""
        return [_summed(x, stack) for x, stack in zip(rows, self._stacks, strict=True)]

    def at(self, point: Point) -> list[np.ndarray]:
        """K, B and C^T at one point."""
        return [X[0] for X in self.sums(point.row[None], *(x[None] for x in point.weights))]

    def states(self, point: Point, sides: Sequence[int]) -> list[np.ndarray] | None:
        """K^-1 B for side 0, and K^-T C^T for side 1. None if K is nearly singular or not finite."""
        K, *sources = self.at(point)
        if not all(np.isfinite(X).all() for X in (K, *sources)):
            return None
        rows = 1 / (abs(K).max(axis=1, keepdims=True) + np.sqrt(TINY))
        columns = 1 / (abs(rows * K).max(axis=0)[:, None] + np.sqrt(TINY))
        K = rows * K * columns.T
        lu, pivots, singular = zgetrf(K)
        if singular or zgecon(lu, abs(K).sum(axis=0).max())[0] < _WELL_CONDITIONED:
            return None
        scales = rows, columns
        return [scales[1 - k] * zgetrs(lu, pivots, scales[k] * sources[k], trans=k)[0] for k in sides]

    def response(self, s: np.ndarray, values: Mapping[str, float]) -> np.ndarray | None:
        """H, or None if K is nearly singular at one of the points."""
        H = np.empty((len(s), *self._system.D.shape), dtype=complex)
        for k, point in enumerate(self.points(s, values)):
            states = self.states(point, sides=(0,))
            if states is None:
                return None
            H[k] = _summed(point.weights[1][None], self._stacks[2])[0].T @ states[0]
        return H + feedthrough_at(self._system, values)


def _summed(rows: np.ndarray, stack: np.ndarray) -> np.ndarray:
    """Without a complex copy of real matrices."""
    with np.errstate(all="ignore"):
        return contract(rows.real, stack) + 1j * contract(rows.imag, stack)
