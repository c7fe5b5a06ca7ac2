"""CHOLMOD's supernodal Cholesky factorisation, through cvxopt, whose wheels serve ARM and macOS too."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

import numpy as np
import scipy.sparse as sp

from lssmor import LssmorError
from lssmor.backend import SystemData, install_hint, nonzeros

from .superlu import ScipySolver

# Below so many nonzeros in a matrix, SuperLU is done before cvxopt is loaded.
_WORTH_LOADING = 30_000
# cvxopt reads the factors once for each dense column, but once for every four sparse ones.
_LEAST_BLOCK = 3
# CHOLMOD's options. Supernodal factors are L L^T, so they fail unless K is definite. All orderings that were
# built in compete.
_OPTIONS = {"supernodal": 2, "nmethods": 0}
# cvxopt's numbers for a solve with L^T alone, and for undoing the ordering.
_BACKWARD, _TO_GIVEN_ORDER = 5, 8
# The columns of L from which its size is estimated: to a factor of two, which is enough to weigh costs.
_SAMPLED_COLUMNS = 12


class CholmodSolver(ScipySolver):
    """Cholesky factors where K(s) is real, symmetric and definite, and SuperLU's everywhere else."""

    name = "cholmod"
    real_arithmetic = True

    @classmethod
    def missing(cls) -> str | None:
        return None if find_spec("cvxopt") else install_hint("cholmod", "cvxopt")

    @classmethod
    def priority(cls, system: SystemData) -> float:
        matrices = [A for _, A in system.terms]
        if system.layout.comm is not None or max(map(nonzeros, matrices)) < _WORTH_LOADING:
            return 0
        return 15 if all(map(_looks_semidefinite, matrices)) else 0

    def _prepare(self) -> None:
        super()._prepare()
        operator = self.system_operator
        self._tries_cholesky = self.symmetric and operator.has_real_matrices and operator.has_full_diagonal()
        self.prefers_definite = self._tries_cholesky and all(map(_looks_semidefinite, operator.matrices))
        self._cholesky: _Cholesky | None = None

    def _factorize(self, coefficients: np.ndarray) -> None:
        self._lu = None
        if self._tries_cholesky and coefficients.dtype.kind == "f":
            self._cholesky = self._cholesky or _Cholesky()
            if self._cholesky.factorize(self.assemble(coefficients, upper=True)):
                self.factor_size = self._cholesky.size
                return
        # Only one factorisation is kept at a time.
        self._cholesky = None
        super()._factorize(coefficients)

    def _solve(self, rhs: np.ndarray, transpose: bool) -> np.ndarray:
        return self._cholesky.solve(rhs) if self._cholesky else super()._solve(rhs, transpose)

    def negative_eigenvalues(self) -> int | None:
        if self._cholesky:
            return self.system.order if self._cholesky.sign < 0 else 0
        return super().negative_eigenvalues()

    def _release(self) -> None:
        self._cholesky = None
        super()._release()


class _Cholesky:
    """One analysed pattern, and the factors of the last K on it, or of -K if `sign` is negative."""

    def __init__(self) -> None:
        self.sign = 1.0
        #: About the number of nonzeros in L and L^T together.
        self.size = 0
        self._matrix: Any = None
        self._factors: Any = None

    def factorize(self, upper: sp.csr_array) -> bool:
        """Factorise the symmetric matrix with this upper triangle. Returns False if it is not definite."""
        diagonal = upper.diagonal()
        self.sign = float(np.sign(diagonal[0]))
        if not np.all(self.sign * diagonal > 0):
            return False
        with _cvxopt() as cvxopt:
            # The rows of the upper triangle are the columns of the lower one, which CHOLMOD reads.
            values = cvxopt.matrix(self.sign * upper.data)
            if self._matrix is None:
                columns = np.repeat(np.arange(upper.shape[0]), np.diff(upper.indptr))
                places = (cvxopt.matrix(x.astype(np.int64)) for x in (upper.indices, columns))
                self._matrix = cvxopt.spmatrix(values, *places, upper.shape)
                self._factors = cvxopt.cholmod.symbolic(self._matrix)
            self._matrix.V = values
            try:
                cvxopt.cholmod.numeric(self._matrix, self._factors)
            except ArithmeticError:
                return False
            self.size = self.size or self._estimate_size(cvxopt, upper)
        return True

    def _estimate_size(self, cvxopt: Any, upper: sp.csr_array) -> int:
        """Estimate the nonzeros of the factors from a few columns of L, since cvxopt hides CHOLMOD's count.

        Column j of L is K x for x = L^-T e_j. Below its diagonal, it is nonzero just where x is zero.
        """
        n = upper.shape[0]
        rows = ((np.arange(_SAMPLED_COLUMNS) + 0.5) / _SAMPLED_COLUMNS * n).astype(int).tolist()
        X = cvxopt.spmatrix(1.0, rows, range(len(rows)), (n, len(rows)))
        for system in (_BACKWARD, _TO_GIVEN_ORDER):
            X = cvxopt.cholmod.spsolve(self._factors, X, sys=system)
        X = np.array(cvxopt.matrix(X))
        below = np.count_nonzero((X == 0) & (upper @ X + upper.T @ X != 0))
        return int(2 * n * (1 + below / len(rows)))

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        with _cvxopt() as cvxopt:
            X = cvxopt.matrix(np.multiply(rhs, self.sign, order="F"))
            if rhs.shape[1] >= _LEAST_BLOCK:
                X = cvxopt.matrix(cvxopt.cholmod.spsolve(self._factors, cvxopt.sparse(X)))
            else:
                cvxopt.cholmod.solve(self._factors, X)
        return np.array(X)


@contextmanager
def _cvxopt() -> Iterator[Any]:
    """cvxopt with our options for CHOLMOD. They are global, so the user's are put back."""
    try:
        import cvxopt.cholmod
    except ImportError as error:
        raise LssmorError(f"solver 'cholmod' could not load cvxopt: {error}") from None
    before, cvxopt.cholmod.options = cvxopt.cholmod.options, _OPTIONS
    try:
        yield cvxopt
    except MemoryError:
        raise LssmorError(
            "CHOLMOD's factors are too large for the memory. Solver 'petsc' spreads them over several "
            "machines, or does without them"
        ) from None
    finally:
        cvxopt.cholmod.options = before


def _looks_semidefinite(A: Any) -> bool:
    """Whether A is real and symmetric, with a diagonal of one sign. Only factors tell for certain."""
    if A.dtype.kind == "c":
        return False
    diagonal = A.diagonal()
    if diagonal.min() < 0 < diagonal.max():
        return False
    x = np.random.default_rng(0).random(len(diagonal))
    return bool(np.all(abs(A @ x - A.T @ x) <= 1e-10 * abs(diagonal)))
