"""The real modes K x = lambda M x of symmetric matrices, of which M is semidefinite.

Large ones take the shift-and-invert block Lanczos method. By Sylvester's law of inertia, K - sigma M has a
negative pivot for each eigenvalue below sigma, and that count shows that none is missed [Grimes 1994].
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from ..._base.arrays import EPS
from ..._base.errors import LssmorError
from ..._linalg.krylov import Iteration, eigenpairs
from .problem import Eigenproblem

#: The residual of a Ritz pair, relative to its value. The eigenvalue's error is about its square.
_TOLERANCE = 1e-8
#: The factorisation that counted a few modes serves to find them. For more, a second one in their midst
#: saves more solves than it costs: from one mode for each 30 entries in a row of the factors, and 8 at least.
_FEW, _ENTRIES_FOR_A_MODE = 8, 30
#: More modes than this are found in slices, since orthogonalising costs the square of their number.
_SLICE = 160
#: A band with more modes is refused, since their shapes alone would fill the memory.
_MOST_MODES = 5000
#: Relative steps by which a shift moves off an eigenvalue, such as a band's edge that was copied from one.
_NUDGES = (1.37e-4, 2.9e-3, 4.3e-2)


@dataclass(frozen=True)
class RealModes:
    """Ascending eigenvalues, M-orthonormal shapes, and whether it is proven that there are no others."""

    values: np.ndarray
    shapes: np.ndarray
    complete: bool


def all_modes(problem: Eigenproblem, stiffness: np.ndarray, top: float) -> RealModes | None:
    """Every finite mode of a small model, or None if its matrices are not semidefinite.

    Those up to the eigenvalue `top` are the most accurate.
    """
    unit = np.eye(problem.layout.n)[:, problem.free]
    K, M = (problem.apply(row, unit)[problem.free] for row in (stiffness, problem.mass.real))
    # Inverted, the problem takes singular masses, and gives the lowest modes the smallest errors.
    shift = 0.01 * problem.capped(top ** (1 / problem.degree)) ** problem.degree
    try:
        inverses, X = la.eigh(M, K + shift * M)
    except la.LinAlgError:
        return None
    rounding = len(M) * EPS * abs(inverses).max()
    if inverses[0] < -100 * rounding:
        return None
    finite = np.flatnonzero(inverses > rounding)[::-1]
    values, X = 1 / inverses[finite] - shift, unit @ (X[:, finite] / np.sqrt(inverses[finite]))
    return RealModes(_rigid_at_zero(problem, stiffness, values, X, 100 * shift), X, True)


def _rigid_at_zero(
    problem: Eigenproblem, stiffness: np.ndarray, values: np.ndarray, X: np.ndarray, top: float
) -> np.ndarray:
    """The eigenvalues, with 0 for those that only rounding has moved off it."""
    # The solver's own rounding counts against `top`. In a reduced model a rigid mode has no other bulk.
    softness = values / (problem.bulks(stiffness, X) + top)
    return np.where(problem.are_rigid(softness, abs(values), top), 0.0, values)


class Lanczos:
    """Finds the modes whose eigenvalues lie between two bounds, with a backend's factorisations."""

    def __init__(self, problem: Eigenproblem, stiffness: np.ndarray) -> None:
        self._problem, self._solver = problem, problem.solver
        self._stiffness, self._mass = stiffness, problem.mass.real
        self._shift = 0.0

    def between(self, low: float, high: float) -> RealModes:
        """The modes from `low` to `high` and a little beyond. From 0, those below 0 are included."""
        problem = self._problem
        bottom = -np.inf
        below: int | None = 0
        # A count needs an indefinite matrix. A Cholesky backend takes one slowly, which pays in a high band.
        if self._solver.wants_definite or (self._solver.prefers_definite and low < high / 4):
            self._factorize(-0.01 * problem.capped(high ** (1 / problem.degree)) ** problem.degree, -1)
            return self._finished([self._search(bottom, high * (1 + _NUDGES[0]), None)], None, high)
        # Lagrange multipliers have negative pivots of their own, at every shift.
        has_multipliers = not problem.layout.all(np.all(problem.diagonal(self._stiffness)[problem.free] > 0))
        if low > 0 or has_multipliers:
            below = self._count(low or -high, -1)
            bottom = self._shift
        above = self._count(high, 1)
        if above is None or below is None:
            return self.around(bottom, self._shift)
        if above - below > _MOST_MODES:
            raise LssmorError(
                f"the band holds {above - below} modes, and the limit is {_MOST_MODES}: narrow it"
            )
        return self._finished(self._slices(bottom, self._shift, below, above), above - below, high)

    def around(self, bottom: float, top: float, most: int | None = None) -> RealModes:
        """The modes from `bottom` to `top` and a little beyond, by one factorisation and with no count.

        If there are more than `most`, it returns more than `most` rough ones.
        """
        self._factorize(_middle(bottom, top), 1)
        return self._finished([self._search(bottom, top, None, most)], None, top)

    def _factorize(self, shift: float, away: int) -> None:
        """Factorise K - shift M, with the shift moved a little in the direction `away`."""
        shifts = shift + away * np.array(_NUDGES) * abs(shift)
        points = 1j * np.sqrt(shifts + 0j) if self._problem.degree == 2 else -shifts
        rows = self._stiffness - shifts[:, None] * self._mass
        self._shift = float(shifts[self._problem.factorize(zip(points, rows, strict=True))])

    def _count(self, shift: float, away: int) -> int | None:
        """Factorise there, and return the number of eigenvalues below, if the backend tells."""
        self._factorize(shift, away)
        (count,) = self._solver.map_jobs(lambda _: self._solver.negative_eigenvalues(), [None])
        if count is None:
            return None
        problem = self._problem
        supports = problem.diagonal(self._stiffness - self._shift * self._mass)[problem.supports]
        return count - int(problem.layout.sum(np.sum(supports < 0)))

    def _slices(
        self, bottom: float, top: float, below: int, above: int
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """The modes between two shifts, with `below` and `above` eigenvalues under them."""
        count, middle = above - below, _middle(bottom, top)
        if count <= 0:
            return []
        # Copies of one eigenvalue cannot be told apart by any shift.
        divisible = top - max(bottom, 0) > 0.2 * top > 0 or top - bottom > 0.05 * top > 0 < bottom
        inside = self._count(middle, 1) if count > _SLICE and divisible else None
        if inside is not None and inside != above:
            middle = self._shift
            return self._slices(bottom, middle, below, inside) + self._slices(middle, top, inside, above)
        row_length = (self._solver.factor_size or 0) / self._problem.layout.n
        if count > max(_FEW, row_length / _ENTRIES_FOR_A_MODE) or self._shift != top:
            self._factorize(middle, 1)
        return [self._search(bottom, top, count)]

    def _search(
        self, bottom: float, top: float, count: int | None, most: int | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The modes between two bounds, with the factorisation at hand."""
        problem, shift = self._problem, self._shift
        if count is None:
            # Without a count, only the nearest eigenvalues on both sides are known to be complete.
            reach = max(top - shift, shift - max(bottom, 0)) * 1.01
            bottom, top = max(bottom, shift - reach), shift + reach

        def wanted(inverses: np.ndarray) -> np.ndarray:
            with np.errstate(divide="ignore"):
                return (
                    (abs(inverses) > EPS / abs(shift))
                    & (bottom < shift + 1 / inverses)
                    & (shift + 1 / inverses < top)
                )

        # A direct solver's plain solves usually do, and the Rayleigh quotients show where they did not.
        for checked in (False, True) if self._solver.factor_size else (True,):
            iteration = self._iteration(checked)
            inverses, X = eigenpairs(iteration, _block_width(count), wanted, count, most)
            if not len(inverses):
                return inverses, X
            if checked or not problem.layout.all(problem.diagonal(self._mass)[problem.free].all()):
                # The iteration does not see errors that have no mass, and one more solve clears them.
                X = iteration.operator(X) / inverses
            K, M = (problem.layout.sum(X.T @ problem.apply(row, X)) for row in (self._stiffness, self._mass))
            slack = 1e-6 * abs(1 / inverses) + 1e3 * EPS * problem.diagonal_energies(self._stiffness, X)
            is_rough = most is not None and len(inverses) > most
            if is_rough or problem.layout.all(np.all(abs(K.diagonal() - shift - 1 / inverses) <= slack)):
                values, Y = problem.layout.agree(la.eigh((K + K.T) / 2, (M + M.T) / 2))
                return values, X @ Y
        raise LssmorError("the modes are not accurate, since the solves are not: try another solver")

    def _iteration(self, checked: bool) -> Iteration:
        problem = self._problem

        def weigh(X: np.ndarray) -> np.ndarray:
            return problem.apply(self._mass, X)

        def operator(X: np.ndarray) -> np.ndarray:
            return problem.solve(weigh(X), checked)

        return Iteration(operator, weigh, problem.random, problem.layout, True, _TOLERANCE, problem.watch)

    def _finished(
        self, slices: list[tuple[np.ndarray, np.ndarray]], count: int | None, top: float
    ) -> RealModes:
        """The modes of all slices. The problem records if they are not as many as `count`."""
        problem = self._problem
        values = np.concatenate([np.empty(0), *(values for values, _ in slices)])
        X = np.hstack([np.empty((len(problem.free), 0)), *(X for _, X in slices)])
        if count is not None and count != len(values):
            problem.miscount = (
                f"the factorisations count {count} modes in the band, but {len(values)} were found"
            )
        top = problem.capped(top ** (1 / problem.degree)) ** problem.degree
        return RealModes(_rigid_at_zero(problem, self._stiffness, values, X, top), X, count == len(values))


def _middle(bottom: float, top: float) -> float:
    return (max(bottom, 0) + top) / 2


def _block_width(count: int | None) -> int:
    """The number of random starts. Wider blocks solve faster for each column, but need more columns."""
    return 4 if count is None else int(np.clip(count // 5, 2, 8))
