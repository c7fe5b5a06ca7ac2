"""LAPACK, for small or dense models. Frequency sweeps run in batches."""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import zgetrf, zgetrs

from lssmor import LssmorError, ShiftedSolver, StructuredSystem
from lssmor._linalg import dense, nonzeros
from lssmor._small import SmallModel, powers

_LARGEST_BATCHED = 600
_LARGEST = 20_000
_SWEEP_ENTRIES = 2**16


class DenseSolver(ShiftedSolver):
    name = "dense"

    @classmethod
    def priority(cls, system: StructuredSystem) -> float:
        n = system.order
        if system._layout.comm is not None or n > _LARGEST:
            return 0
        return 40 if n <= 100 or max(nonzeros(A) for _, A in system.terms) > 0.15 * n**2 else 0

    def _holds_blas_threads(self) -> bool:
        return self.system.order <= _LARGEST_BATCHED

    def _prepare(self) -> None:
        if self.system.order > _LARGEST:
            raise LssmorError(
                f"solver 'dense' takes at most {_LARGEST} unknowns, but the system has {self.system.order}"
            )
        self._stack = np.stack([dense(A) for A in self._matrices])

    def _factorize(self, coefficients: np.ndarray) -> None:
        K = coefficients[0] * self._stack[0]
        for f, A in zip(coefficients[1:], self._stack[1:], strict=True):
            K += f * A
        # LAPACK reads the C-ordered K as K^T.
        self._lu, self._pivots, info = zgetrf(K.T, overwrite_a=True)
        if info:
            raise np.linalg.LinAlgError
        self.factor_size = K.size

    def _solve(self, rhs: np.ndarray, transpose: bool) -> np.ndarray:
        return zgetrs(self._lu, self._pivots, rhs, trans=0 if transpose else 1)[0]

    def _release(self) -> None:
        self._lu = None

    def response(self, s: np.ndarray) -> np.ndarray:
        if len(s) < 2 or self.system.order > _LARGEST_BATCHED:
            return super().response(s)
        centre = float(np.median(abs(s))) or 1.0
        model = SmallModel(self._table, self._stack, self._sources, self.system.D, centre, accuracy=1e-14)
        size = max(256, _SWEEP_ENTRIES // (model.order * (1 + min(model.D.shape))))
        return np.concatenate([self._batch(model, s[k : k + size]) for k in range(0, len(s), size)])

    def _batch(self, model: SmallModel, s: np.ndarray) -> np.ndarray:
        side = int(model.D.shape[0] < model.D.shape[1])
        sources = model.sources[side]
        count, n, columns = sources.shape
        # One more right-hand side, random and of the size of K's rows, shows where K is nearly singular.
        sums = (self._properties.column_sums if side else self._properties.row_sums)[:, self._kept]
        extended = np.zeros((count + sums.shape[1], n, columns + 1), dtype=sources.dtype)
        extended[:count, :, :columns] = sources
        extended[count:, :, columns] = (sums * self._probe.real).T
        weights = np.hstack([powers(s, count), abs(self._table(s))])
        with np.errstate(all="ignore"):
            Z = model.pencil.solve(s, extended, weights, transpose=bool(side))
            H = model.output(s, Z[:, :, :columns], side)
            doubtful = ~(abs(Z[:, :, columns]).max(axis=0) < 1e11)
        H[doubtful] = super().response(s[doubtful])
        self.factorizations += int((~doubtful).sum())
        self.solves += int((~doubtful).sum()) * columns
        return H
