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
from .basis import Basis, Map

#: The space grows by this factor between two eigenvalue problems, whose cost is cubic in its size.
_GROWTH = 1.08
#: A search that has no limit on its eigenvalues gives up at so many vectors.
_LARGEST_SPACE = 4000
#: A mode that a random start barely touches needs a few steps to show.
_LEAST_STEPS = 5
#: Eigenvalues that agree this well may be copies of one.
_SAME = 1e-7
#: The first eigenvalue that is not wanted has settled once its residual is below this share of it.
_SETTLED = 0.01
#: On the other side of the shift, a value that has this share of its size must settle too.
_RIVAL = 0.5


class IndefiniteError(Exception):
    """The inner product gave a vector a negative length."""


@dataclass(frozen=True)
class Iteration:
    """An operator, the matrix of an inner product, and a source of random columns.

    The inner product may be semidefinite, if the operator ignores what it does not measure. `watch` is
    told the size of the space and the largest relative residual, whenever those have been computed.
    """

    operator: Map
    weigh: Map
    random: Callable[[int], np.ndarray]
    layout: RowLayout
    self_adjoint: bool
    tolerance: float
    watch: Callable[[int, float], None] | None = None


class KrylovSpace:
    """An orthonormal basis V and a matrix H with operator(V[:, :done]) = V H."""

    def __init__(self, iteration: Iteration, width: int, capacity: int) -> None:
        self._iteration, self._layout = iteration, iteration.layout
        start = self._start(width)
        # A linearised problem has several entries for each row of the layout.
        copies = round(int(self._layout.sum(len(start))) / self._layout.n)
        layout = RowLayout(tuple(copies * k for k in self._layout.offsets), self._layout.comm)
        self._basis = Basis(layout, start.dtype.type, capacity, weigh=iteration.weigh)
        self._H = np.zeros((0, 0), start.dtype)
        self.done = self.steps = 0
        self._append(start)
        #: The number of random columns so far. It bounds the copies of an eigenvalue that can be found.
        self.width = width

    @property
    def size(self) -> int:
        return self._basis.size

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
            coefficients = self._append(self._iteration.operator(self._basis.vectors[block].T))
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
        weights, V = self._H[: self.size, : self.done] @ Y / values, self._basis.vectors.T
        return V @ weights if weights.dtype == V.dtype else V @ weights.real + 1j * (V @ weights.imag)

    def _append(self, W: np.ndarray) -> np.ndarray:
        """Extend the basis by what is new in W, and return the coordinates of W in it."""
        basis = self._basis
        basis.add(basis.as_rows(W))
        if basis.is_indefinite:
            raise IndefiniteError
        if self.size > len(self._H):
            self._H = np.pad(self._H, (0, 2 * self.size - len(self._H)))
        return basis.inner(W.T, basis.vectors).T


def eigenpairs(
    iteration: Iteration, width: int, wanted: Map, count: int | None = None, most: int | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues that `wanted` marks, which are among the largest in modulus, and their vectors.

    With their `count` it stops when that many have converged. Without, it stops when the next eigenvalue has
    settled too, and none is repeated as often as there were random starts. If more than `most` show, it
    returns them at once, before they have converged.
    """
    # Room that stays untouched costs no memory, and growing means a copy.
    space = KrylovSpace(iteration, width, capacity=max(4 * (count or 0), 128))
    found_before, patience = -1, _LEAST_STEPS
    while True:
        space.grow(max(int(_GROWTH * space.done), count or 0))
        values, Y, residuals = space.ritz()
        inside, exhausted = wanted(values), space.done == space.size
        found, error = int(inside.sum()), float((residuals[inside] / abs(values[inside])).max(initial=0))
        if iteration.watch:
            iteration.watch(space.size, error)
        if most is not None and found > most:
            break
        if most is None and space.size > _LARGEST_SPACE:
            raise LssmorError(
                f"the modes did not converge in a space of {_LARGEST_SPACE} vectors: the band may hold very "
                "many poles, as it does where stiffness-proportional damping is above critical. Narrow it"
            )
        if error > iteration.tolerance:
            continue
        if count is not None and found >= count:
            break
        may_stop = space.steps >= patience and _have_settled(values[~inside], residuals[~inside])
        if not (exhausted or may_stop):
            continue
        if count is None and not exhausted and _most_copies(values[inside]) < space.width:
            break
        if (found == found_before and not exhausted) or not space.widen():
            break
        found_before, patience = found, space.steps + max(space.steps, 4 * _LEAST_STEPS)
    return values[inside], space.vectors(values[inside], Y[:, inside])


def _have_settled(values: np.ndarray, residuals: np.ndarray) -> bool:
    """Whether the largest of these Ritz values has settled, and any rival on the other side of the shift."""
    sizes = abs(values)
    rivals = sizes >= _RIVAL * sizes.max(initial=0)
    sides = (rivals & (values.real >= 0), rivals & (values.real < 0))
    largest = [np.argmax(np.where(side, sizes, 0)) for side in sides if side.any()]
    return bool(largest) and all(residuals[k] <= _SETTLED * sizes[k] for k in largest)


def _most_copies(values: np.ndarray) -> int:
    """How often the most repeated of these eigenvalues occurs."""
    return int((abs(values - values[:, None]) <= _SAME * abs(values)).sum(axis=0).max(initial=0))
