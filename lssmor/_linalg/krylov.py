"""The block Arnoldi method, which for a self-adjoint operator is the block Lanczos method.

SciPy's ARPACK takes one vector at a time, on one process. Blocks make better use of a factorisation and
find repeated eigenvalues, and here the rows may be divided among ranks.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._base.errors import LssmorError
from .._base.ranks import RowLayout

Map = Callable[[np.ndarray], np.ndarray]

#: A new direction that is this much shorter than its source is rounding.
_DEPENDENT = 1e-13
#: The space grows by this factor between two eigenvalue problems, whose cost is cubic in its size.
_GROWTH = 1.08
_LARGEST_SPACE = 4000
#: A mode that a random start barely touches needs a few steps to show.
_LEAST_STEPS = 5
#: Eigenvalues that agree this well may be copies of one.
_SAME = 1e-7


class IndefiniteError(Exception):
    """The inner product gave a vector a negative length."""


@dataclass(frozen=True)
class Iteration:
    """An operator, the matrix of an inner product, and a source of random columns.

    The inner product may be semidefinite, if the operator ignores what it does not measure.
    """

    operator: Map
    weigh: Map
    random: Callable[[int], np.ndarray]
    layout: RowLayout
    self_adjoint: bool
    tolerance: float


class KrylovSpace:
    """An orthonormal basis V and a matrix H with operator(V[:, :done]) = V H."""

    def __init__(self, iteration: Iteration, width: int) -> None:
        self._iteration, self._layout = iteration, iteration.layout
        start = self._start(width)
        # The vectors are stored as rows, so that the leading ones are contiguous.
        self._rows, self._H = np.empty((0, len(start)), start.dtype), np.zeros((0, 0), start.dtype)
        self.size = self.done = self.steps = 0
        self._append(start)
        #: The number of random columns so far. It bounds the copies of an eigenvalue that can be found.
        self.width = width

    def _start(self, width: int) -> np.ndarray:
        # Only vectors in the operator's range obey the constraints and the supports.
        return self._iteration.operator(self._iteration.random(width))

    def widen(self) -> bool:
        """Double the number of random columns. Returns False if they add nothing: the space is complete."""
        before = self.size
        self._append(self._start(self.width))
        self.width *= 2
        return self.size > before

    def grow(self, least: int) -> None:
        """Apply the operator to at least `least` vectors in all, and take one step in any case."""
        least = max(least, self.done + 1)
        while self.done < min(least, self.size):
            block = slice(self.done, self.size)
            coefficients = self._append(self._iteration.operator(self._rows[block].T))
            self._H[: self.size, block] = coefficients
            self.done, self.steps = block.stop, self.steps + 1

    def ritz(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The Ritz values, their vectors in this basis, and the norms of their residuals."""
        H = self._H[: self.done, : self.done]
        values, Y = np.linalg.eigh((H + H.T) / 2) if self._iteration.self_adjoint else np.linalg.eig(H)
        residuals = np.linalg.norm(self._H[self.done : self.size, : self.done] @ Y, axis=0)
        return self._layout.agree((values, Y, residuals))

    def vectors(self, values: np.ndarray, Y: np.ndarray) -> np.ndarray:
        """The Ritz vectors after one more step, which is free, and which clears what has no weight."""
        weights, V = self._H[: self.size, : self.done] @ Y / values, self._rows[: self.size].T
        return V @ weights if weights.dtype == V.dtype else V @ weights.real + 1j * (V @ weights.imag)

    def _append(self, W: np.ndarray) -> np.ndarray:
        """Extend the basis by what is new in W, and return the coefficients of W in it.

        This is block Gram-Schmidt, done twice.
        """
        W, first = self._projected(W)
        Q, R = self._orthonormal(W, np.linalg.norm(first, axis=0))
        Q, second = self._projected(Q)
        Q, S = self._orthonormal(Q, np.linalg.norm(second, axis=0), least=0.1)
        old, self.size = self.size, self.size + Q.shape[1]
        self._reserve()
        self._rows[old : self.size] = Q.T
        return np.vstack([first + second @ R, S @ R])

    def _projected(self, W: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """W less its part in the basis, and the coefficients of that part."""
        V = self._rows[: self.size]
        coefficients = self._layout.sum(V @ self._iteration.weigh(W).conj()).conj()
        return W - (coefficients.T @ V).T, coefficients

    def _orthonormal(
        self, W: np.ndarray, lost: np.ndarray, least: float = _DEPENDENT
    ) -> tuple[np.ndarray, ...]:
        """W = Q R. A column is dropped if under `least` of its length is left; `lost` is what went before."""
        total = self._layout.sum
        columns, weighed = np.array(W.T, order="C"), np.array(self._iteration.weigh(W).T, order="C")
        R = np.zeros((len(columns),) * 2, W.dtype)
        kept: list[int] = []
        for j, (w, Mw) in enumerate(zip(columns, weighed, strict=True)):
            for i in kept:
                R[i, j] = total(np.vdot(weighed[i], w))
                w -= R[i, j] * columns[i]
                Mw -= R[i, j] * weighed[i]
            square, before = total(np.vdot(w, Mw)).real, lost[j] ** 2 + np.linalg.norm(R[:, j]) ** 2
            if square < -1e-6 * before:
                raise IndefiniteError
            if square > least**2 * (before + square):
                R[j, j] = np.sqrt(square)
                w /= R[j, j]
                Mw /= R[j, j]
                kept.append(j)
        return columns[kept].T, R[kept]

    def _reserve(self) -> None:
        if self.size > _LARGEST_SPACE:
            raise LssmorError(
                f"the modes did not converge in a space of {_LARGEST_SPACE} vectors: the band may hold very "
                "many poles, as it does where stiffness-proportional damping is above critical. Narrow it"
            )
        if (held := len(self._rows)) < self.size:
            # Memory that is never written to is never taken.
            capacity = min(max(3 * self.size, 128), _LARGEST_SPACE)
            rows = np.empty((capacity, self._rows.shape[1]), self._rows.dtype)
            rows[:held] = self._rows
            self._rows, self._H = rows, np.pad(self._H, (0, capacity - held))


def eigenpairs(
    iteration: Iteration, width: int, wanted: Map, count: int | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues that `wanted` marks, which are among the largest in modulus, and their vectors.

    With their `count` it stops when that many have converged. Without, it stops when the next eigenvalue has
    settled too, and none is repeated as often as there were random starts.
    """
    space = KrylovSpace(iteration, width)
    found_before, patience = -1, _LEAST_STEPS
    while True:
        space.grow(max(int(_GROWTH * space.done), count or 0))
        values, Y, residuals = space.ritz()
        inside, exhausted = wanted(values), space.done == space.size
        found = int(inside.sum())
        if np.any(residuals[inside] > iteration.tolerance * abs(values[inside])):
            continue
        if count is not None and found >= count:
            break
        if not exhausted and (
            space.steps < patience or not _has_settled(values[~inside], residuals[~inside])
        ):
            continue
        if count is None and not exhausted and _most_copies(values[inside]) < space.width:
            break
        if (found == found_before and not exhausted) or not space.widen():
            break
        found_before, patience = found, space.steps + max(space.steps, 4 * _LEAST_STEPS)
    return values[inside], space.vectors(values[inside], Y[:, inside])


def _has_settled(values: np.ndarray, residuals: np.ndarray) -> bool:
    """Whether the largest of these Ritz values is known to a per cent."""
    return bool(len(values)) and residuals[np.argmax(abs(values))] <= 0.01 * abs(values).max()


def _most_copies(values: np.ndarray) -> int:
    return int((abs(values - values[:, None]) <= _SAME * abs(values)).sum(axis=0).max(initial=0))
