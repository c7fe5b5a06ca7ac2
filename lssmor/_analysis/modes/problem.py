"""The eigenvalue problem (K + s E + s^2 M) x = 0 of a system, on a backend."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from ..._base.arrays import TINY, row_noise
from ..._base.errors import LssmorError, SingularShiftError
from ..._linalg.rigid import are_rigid, has_few_digits
from ..._model.rigid_motion import identity_rows
from ..._model.table import CoefficientTable
from ..._solvers.scaling import equilibrate
from ..._solvers.shifted import ShiftedSolver

# Where the rows of K(s) differ by less than this, random starts and plain norms see every unknown.
_LIKE_UNITS = 1e5


class Eigenproblem:
    """Products and solves with the matrices of a model, for the eigen-solvers.

    A matrix is named by a row of coefficients for the operator's matrices. `powers[k]` is the row that
    multiplies s^k, and `mass` that of the highest power. Tall arrays hold local rows. Where ranks share out
    the points, the first one solves and all get its results, so that they take the same steps.
    """

    def __init__(
        self,
        solver: ShiftedSolver,
        table: CoefficientTable | None = None,
        watch: Callable[[int, float], None] | None = None,
    ) -> None:
        """`table` has the coefficients at other values of the parameters. `watch` is that of `Iteration`."""
        self.solver, self.operator, self.watch = solver, solver.system_operator, watch
        self.layout = self.operator.layout
        powers = (table or self.operator.tables.square).quadratic
        if powers is None:
            raise LssmorError(
                "modes needs a model of the form K + s E + s^2 M, and this one has other terms, such as a "
                "delay or a modulus that depends on frequency. For a small model, poles() may tell"
            )
        if not powers[1:].any():
            raise LssmorError("the model has neither mass nor damping, and so no modes")
        self.degree = 2 if powers[2].any() else 1
        # Multiplying the equation by -1 changes no mode, and makes a negative mass positive.
        negative = self.layout.sum(self.diagonal(powers[self.degree]).real.sum()) < 0
        self.sign = -1 if negative else 1
        self.powers = self.sign * powers
        self.stiffness, self.mass = self.powers[0], self.powers[self.degree]
        self.is_real = self.operator.has_real_matrices and not powers.imag.any()
        #: Supports that were left as rows of the identity would each add a mode at 1 rad/s.
        self.supports = self._identity_rows()
        self.free = ~(self.operator.unused | self.supports)
        #: A warning, once a search has found another number of modes than the factorisations count.
        self.miscount: str | None = None
        self._seed = 100

    def _identity_rows(self) -> np.ndarray:
        ends = np.flatnonzero(abs(self.stiffness) + abs(self.mass))
        rows = identity_rows([self.operator.matrices[i] for i in ends], self.layout)
        return rows & ~(self.operator.touched(0) & self.operator.touched(1))

    @cached_property
    def _diagonals(self) -> np.ndarray:
        return np.column_stack([A.diagonal() for A in self.operator.matrices])

    def diagonal(self, row: np.ndarray) -> np.ndarray:
        return self._diagonals @ row

    def apply(self, row: np.ndarray, X: np.ndarray) -> np.ndarray:
        return self.operator.apply_sum(row, X)

    def energies(self, row: np.ndarray, X: np.ndarray) -> np.ndarray:
        """x^H A x for each column x."""
        return self.layout.sum(np.einsum("ij,ij->j", X.conj(), self.apply(row, X)))

    def diagonal_energies(self, row: np.ndarray, X: np.ndarray) -> np.ndarray:
        """x^H D x for each column x, where D is the diagonal of |A|."""
        return self.layout.sum(abs(self.diagonal(row)) @ abs(X) ** 2)

    def bulks(self, row: np.ndarray, X: np.ndarray) -> np.ndarray:
        """|x|^T |A| |x| for each column x: the size against which rounding in x^H A x counts."""
        X = abs(X)
        return self.layout.sum(np.einsum("ij,ij->j", X, self.operator.absolute(row) @ X))

    def are_rigid(self, softness: np.ndarray, sizes: np.ndarray, top: float) -> np.ndarray:
        """`are_rigid` for modes of this model."""
        few_digits = has_few_digits(self.operator.diagonals[:, self.stiffness != 0], self.layout)
        return are_rigid(softness, sizes, top, few_digits)

    def factorize(self, candidates: Iterable[tuple[complex, np.ndarray]]) -> int:
        """Factorise the first regular one of these points s with their rows, and return its index."""

        def checked(candidate: tuple[complex, np.ndarray]) -> None:
            self.solver.factorize_row(candidate[0], candidate[1] + 0j)
            self.solver.check_factors()

        for index, candidate in enumerate(candidates):
            try:
                self.solver.map_jobs(checked, [candidate])
                return index
            except SingularShiftError as error:
                failure = error
        raise failure

    def solve(self, loads: np.ndarray, checked: bool = True) -> np.ndarray:
        solve = self.solver.solve if checked else self.solver.solve_unchecked
        return self.solver.map_jobs(lambda X: solve(X, False), [loads])[0]

    def random(self, columns: int) -> np.ndarray:
        """New columns at each call, which do not depend on the number of ranks."""
        self._seed += 1
        return row_noise(self.layout.rows, columns, self._seed) * self.free[:, None] * self.units

    @cached_property
    def units(self) -> np.ndarray:
        """A column with the typical size of each unknown. It holds ones unless their units differ widely."""
        omega = self.capped(np.inf)
        row = (omega if omega < np.inf else 1.0) ** np.arange(3) @ abs(self.powers)
        scales = equilibrate(self.operator, row, _LIKE_UNITS)
        return np.ones((len(self.free), 1)) if scales is None else scales.columns[:, None]

    def capped(self, omega: float) -> float:
        """`omega`, or the frequency of a typical unknown on its own if that is lower.

        A shift far above the whole spectrum would round the stiffness away.
        """
        stiffness, mass = abs(self.diagonal(self.stiffness)), abs(self.diagonal(self.mass))
        both = (stiffness > TINY) & (mass > TINY) & self.free
        count, logs = self.layout.sum([both.sum(), (np.log(stiffness[both]) - np.log(mass[both])).sum()])
        return min(omega, float(np.exp(logs / count / self.degree))) if count else omega

    def is_small(self, limit: int, dense_limit: int) -> bool:
        """Whether dense methods suit it: up to `limit` unknowns, or `dense_limit` if it is dense already."""
        is_dense = all(isinstance(A, np.ndarray) for A in self.operator.matrices)
        return not self.layout.split and self.layout.n <= (dense_limit if is_dense else limit)
