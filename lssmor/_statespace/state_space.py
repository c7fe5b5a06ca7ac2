"""A dense linear model without E."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class StateSpace(NamedTuple):
    """x' = A x + B u, y = C x + D u. For `states` and `response`, a diagonal A may be held as a vector."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray

    def states(self, s: complex) -> np.ndarray:
        """(sI - A)^-1 B."""
        if self.A.ndim == 1:
            return self.B / (s - self.A)[:, None]
        shifted = s * np.eye(len(self.A)) - self.A
        rows = abs(shifted).max(axis=1, keepdims=True, initial=0)
        return np.linalg.solve(shifted / rows, self.B / rows)

    def response(self, points: np.ndarray) -> np.ndarray:
        """H at each point, as an array (points, outputs, inputs)."""
        return np.array([self.C @ self.states(s) + self.D for s in points])

    def in_units(self, sizes: np.ndarray) -> StateSpace:
        """The same model with each state divided by its size."""
        return StateSpace(self.A * sizes / sizes[:, None], self.B / sizes[:, None], self.C * sizes, self.D)
