"""A diagonalised small model, whose sweeps are sums over its poles."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.linalg import get_lapack_funcs

from .._base.arrays import TINY, block_norms, contract, multiply, squared, weighted_sum
from .._base.arrays import probes as random_probes
from .._model.table import Tables
from .pencil import ModalForm, Pencil, apply_terms, combine

_SPOTS, _SPOT_PORTS = 7, 3
_BATCH_ENTRIES = 2**21
_LEAST_SHARE = 1e-9


class ModalSums:
    """The model at the points s. `loads[side]` holds that side's sources in modal coordinates."""

    def __init__(
        self, modal: ModalForm, tables: Tables, sources: tuple[np.ndarray, np.ndarray], s: np.ndarray
    ) -> None:
        self.shapes, self._modal, self._sources, self._s = (modal.right, modal.left.T), modal, sources, s
        self.loads = [np.stack([multiply(self.shapes[1 - k].T, X) for X in sources[k]]) for k in (0, 1)]
        self.weights = [table(s) for table in tables.ports]

    @cached_property
    def gains(self) -> np.ndarray:
        """As (modes, points)."""
        factors = multiply(self._modal.diagonals.T, self._modal.rows(self._s).T)
        with np.errstate(all="ignore"):
            return np.reciprocal(factors, out=factors)

    def read(
        self, readers: np.ndarray, weights: np.ndarray, side: int, probes: np.ndarray | None
    ) -> np.ndarray:
        """sum_i weights[j, i] readers[i] Z_j probes, as (rows, points, columns), for the solutions Z."""
        loads = self.loads[side] if probes is None else self.loads[side] @ probes
        (_, rows, modes), columns = readers.shape, loads.shape[2]
        total = np.zeros((rows, columns, len(self._s)), dtype=complex)
        size = max(1, _BATCH_ENTRIES // (modes * columns))
        for reader, outer in zip(readers, weights.T, strict=True):
            for load, inner in zip(loads, self.weights[side].T, strict=True):
                for start in range(0, rows, size) if reader.any() and load.any() else ():
                    residues = reader[start : start + size, None] * load.T
                    sums = multiply(residues.reshape(-1, modes), self.gains)
                    sums *= outer * inner
                    total[start : start + size] += sums.reshape(-1, *total.shape[1:])
        return total.transpose(0, 2, 1)

    def response(self, side: int = 0, probes: np.ndarray | None = None) -> np.ndarray:
        """H less D, as (points, outputs, inputs), with the ports of one side combined by any `probes`."""
        H = self.read(self.loads[1 - side].transpose(0, 2, 1), self.weights[1 - side], side, probes)
        return H.transpose((1, 2, 0) if side else (1, 0, 2))

    def at(self, index: int) -> np.ndarray:
        """H less D at one of the points."""
        B, C = (weighted_sum(w[index], loads) for w, loads in zip(self.weights, self.loads, strict=True))
        return multiply(C.T if C.imag.any() else C.real.T, self.gains[:, index, None] * B)

    def apply(self, X: np.ndarray, side: int) -> np.ndarray:
        """Column j is (H_j - D) X[:, j], or for side 1 the same with the transpose."""
        Z = weighted_sum(self.weights[side].T, (multiply(load, X) for load in self.loads[side]))
        Z *= self.gains
        return weighted_sum(self.weights[1 - side].T, (multiply(load.T, Z) for load in self.loads[1 - side]))

    def sizes(self, side: int) -> np.ndarray:
        """About the norm of a side's solutions at each point, as if the modes were orthogonal."""
        # The scale of an eigenvector is arbitrary, and its square may overflow.
        lengths = abs(self.shapes[side]).max(axis=0) + TINY
        loads, shapes = self.loads[side] * lengths[:, None], self.shapes[side] / lengths
        strengths = squared(loads).sum(axis=2) * squared(shapes).sum(axis=0)
        return np.sqrt((strengths @ squared(self.gains) * squared(self.weights[side]).T).sum(axis=0))

    def gramian_factor(self, side: int, weights: np.ndarray, real: bool) -> np.ndarray:
        """L with L L^H = sum_j weights[j]^2 X_j X_j^H for a side's solutions X, or its real part."""
        shapes, terms = self.shapes[side], zip(self.loads[side], self.weights[side].T, strict=True)
        parts = [(load, self.gains * (weights * w)) for load, w in terms if load.any()]
        plain = real and shapes.dtype.kind != "c" and self.loads[side].dtype.kind != "c"
        if plain:
            parts = [(load, np.ascontiguousarray(g).view(float)) for load, g in parts]
        if not parts:
            return np.ones((len(shapes), 1))
        G = sum(multiply(a, b.conj().T) * multiply(g, h.conj().T) for a, g in parts for b, h in parts)
        # With a unit diagonal, weak modes keep their digits although the Gramian squares them.
        sizes = np.sqrt(abs(np.diagonal(G))) + TINY**0.5
        (cholesky,) = get_lapack_funcs(("pstrf",), (G,))
        factor, pivots, rank, _ = cholesky(G / sizes / sizes[:, None], tol=1e-15, lower=1)
        L = multiply((shapes * sizes)[:, pivots - 1], np.tril(factor)[:, : max(rank, 1)])
        return np.ascontiguousarray(L).view(float) if real else L

    def are_within(self, slack: float, pencil: Pencil) -> bool:
        """Whether H is right to `slack` of its own size, where that is least likely and at a few others."""
        both_probes = [random_probes(X.shape[2], _SPOT_PORTS) for X in self.loads]
        with np.errstate(all="ignore"):
            H = self.read(
                (self.loads[1] @ both_probes[1]).transpose(0, 2, 1), self.weights[1], 0, both_probes[0]
            )
            sizes = block_norms(H)
            if not np.isfinite(sizes).all():
                return False
            spots = np.append(
                np.linspace(0, len(sizes) - 1, _SPOTS).astype(int), [sizes.argmin(), sizes.argmax()]
            )
            X, Y = (
                contract(shapes, combine(loads @ probes, weights[spots]) * self.gains[:, spots, None])
                for shapes, loads, probes, weights in zip(
                    self.shapes, self.loads, both_probes, self.weights, strict=True
                )
            )
            residual = combine(self._sources[0] @ both_probes[0], self.weights[0][spots])
            residual -= apply_terms(pencil.matrices, pencil.table(self._s)[spots], X)
            misses = np.linalg.norm(np.einsum("kjp,kjm->jpm", Y, residual), axis=(1, 2))
        return bool(np.all(misses <= slack * np.maximum(sizes[spots], _LEAST_SHARE * sizes.max())))
