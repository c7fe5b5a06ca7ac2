"""A small dense model in the form that the numerical code sweeps and projects."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import zgetrf, zgetrs

from ._linalg import contract
from ._pencil import Pencil
from ._system import StructuredSystem
from ._table import CoefficientTable

_SWEEP_ENTRIES = 2**17


def powers(s: np.ndarray, count: int) -> np.ndarray:
    """The weights 1 and s of C and Cv."""
    return np.ones((len(s), 1), dtype=complex) if count == 1 else np.column_stack([np.ones(len(s)), s])


@dataclass(frozen=True, eq=False)
class SmallModel:
    """Side 0 solves K z = B, side 1 solves K^T y = (C + s Cv)^T; `sources` holds those right-hand sides."""

    table: CoefficientTable
    matrices: np.ndarray
    sources: tuple[np.ndarray, np.ndarray]
    D: np.ndarray
    centre: float
    accuracy: float

    @property
    def order(self) -> int:
        return self.matrices.shape[1]

    @cached_property
    def pencil(self) -> Pencil:
        return Pencil(self.table, self.matrices, self.centre, self.accuracy)

    def states(self, s: np.ndarray, side: int) -> np.ndarray:
        """The solutions of one side, as (order, points, columns)."""
        sources = self.sources[side]
        return self.pencil.solve(s, sources, powers(s, len(sources)), transpose=bool(side))

    def states_at(self, s: complex, row: np.ndarray) -> dict[int, np.ndarray]:
        """Both sides' solutions at one point, whose coefficients are `row`; zero if K is singular there."""
        rhs = [parts[0] if len(parts) == 1 else parts[0] + s * parts[1] for parts in self.sources]
        if self.order:
            lu, pivots, singular = zgetrf(self.pencil.at(row[None])[0])
            states = {side: zgetrs(lu, pivots, b, trans=side)[0] for side, b in enumerate(rhs)}
            if not singular and all(abs(Z).max() < 1e150 for Z in states.values()):
                return states
        return {side: np.zeros(b.shape, dtype=complex) for side, b in enumerate(rhs)}

    def output(self, s: np.ndarray, states: np.ndarray, side: int) -> np.ndarray:
        """H, as (points, outputs, inputs), from the solutions of one side."""
        readers = self.sources[1 - side]
        H = contract(readers[0].T, states)
        if len(readers) > 1:
            H += contract(readers[1].T, states) * s[:, None]
        return H.transpose((1, 2, 0) if side else (1, 0, 2)) + self.D

    def response(self, s: np.ndarray) -> np.ndarray:
        side = int(self.D.shape[0] < self.D.shape[1])
        size = max(256, _SWEEP_ENTRIES // (max(self.order, 1) * min(self.D.shape)))
        parts = [s[start : start + size] for start in range(0, len(s), size)]
        empty = np.empty((0, *self.D.shape), dtype=complex)
        return np.concatenate([empty, *(self.output(part, self.states(part, side), side) for part in parts)])

    def project(self, V: np.ndarray, W: np.ndarray) -> SmallModel:
        matrices = W.T @ self.matrices @ V
        if V is W:
            for given, projected in zip(self.matrices, matrices, strict=True):
                if np.array_equal(given, given.T):
                    projected[:] = (projected + projected.T) / 2
        return replace(self, matrices=matrices, sources=(W.T @ self.sources[0], V.T @ self.sources[1]))

    def leading(self, order: int) -> SmallModel:
        """The projection onto the first `order` basis vectors."""
        B, C = self.sources
        return replace(self, matrices=self.matrices[:, :order, :order], sources=(B[:, :order], C[:, :order]))

    def as_system(self, like: StructuredSystem) -> StructuredSystem:
        """This model with the structure of the system that it was projected from."""
        assert self.table.mixing is not None
        terms = [sum(w * A for w, A in zip(row, self.matrices, strict=True)) for row in self.table.mixing]
        (B,), outputs = self.sources
        return like._with_matrices(terms, B, outputs[0].T, outputs[1].T if len(outputs) > 1 else None)
