"""The linear equations of a step's stages.

They are sum_i P_i X A_i^T = R. X and R have a row for each stage, A_i are the operator's matrices, and P_i
are small matrices: term i's coefficient as a function of the method's derivative, times its scale.
"""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy.linalg.lapack import get_lapack_funcs

from ..._base.arrays import TINY, contract, dense
from ..._base.errors import SingularShiftError
from ..._solvers.operator import Operator
from ..._solvers.shifted import ShiftedSolver
from .radau import Radau

# Factors are kept for earlier step sizes until they hold this many numbers, about 1.6 GB, or are this many.
_KEPT_ENTRIES, _KEPT_STEP_SIZES = 1e8, 80
# The factors' size over the matrix's, for a backend that does not report it.
_ASSUMED_FILL = 30
# With changing scales, old factors are kept while each iteration shrinks the correction by this factor.
_SLOWEST_RATE, _MOST_ITERATIONS = 0.2, 20


class StepFailed(Exception):
    """The step must be shorter. The argument says what to tell the user if it cannot be."""


def at_each_stage(product: Callable[[np.ndarray], np.ndarray], X: np.ndarray) -> np.ndarray:
    """One product with a matrix for all of X, which is (stages, rows, runs)."""
    stages, rows, runs = X.shape
    result = product(X.transpose(1, 0, 2).reshape(rows, stages * runs))
    return result.reshape(len(result), stages, runs).transpose(1, 0, 2)


def _are_equal(P: np.ndarray, Q: np.ndarray) -> bool:
    return P is Q or np.array_equal(P, Q)


class DenseStages:
    """All stages in one dense system, which for a small model is the quickest way."""

    def __init__(self, operator: Operator) -> None:
        self._matrices = np.array([dense(A) for A in operator.matrices])
        self._side_by_side = np.hstack(list(self._matrices))
        self._unused = np.flatnonzero(operator.unused)
        self._factors: OrderedDict[tuple[int, float], tuple[np.ndarray, ...]] = OrderedDict()

    def product(self, P: np.ndarray, X: np.ndarray) -> np.ndarray:
        """sum_i P_i X A_i^T, for X with any number of rows, as (rows, n, runs)."""
        parts = P.transpose(1, 0, 2) @ X.reshape(len(X), -1)
        return self._side_by_side @ parts.reshape(len(parts), -1, X.shape[2])

    def solve(self, method: Radau, h: float, P: np.ndarray, R: np.ndarray) -> np.ndarray:
        key = method.stages, h
        if key not in self._factors or not _are_equal(self._factors[key][0], P):
            self._factors[key] = (P, *self._factorize(method, h, P))
            if len(self._factors) > _KEPT_STEP_SIZES:
                self._factors.popitem(last=False)
        _, lu, pivots, sizes = self._factors[key]
        columns = R.reshape(len(lu), -1) / sizes
        # LAPACK read the C-ordered matrix as its transpose.
        return get_lapack_funcs("getrs", (lu, columns))(lu, pivots, columns, trans=1)[0].reshape(R.shape)

    def _factorize(self, method: Radau, h: float, P: np.ndarray) -> tuple[np.ndarray, ...]:
        s, n = method.stages, self._matrices.shape[1]
        blocks = contract(P.reshape(len(P), -1).T, self._matrices).reshape(s, s, n, n)
        if len(self._unused):
            blocks[:, :, self._unused, self._unused] += np.eye(s)[:, :, None]
        K = blocks.transpose(0, 2, 1, 3).reshape(s * n, s * n)
        sizes = abs(K).max(axis=1, keepdims=True) + TINY
        K /= sizes
        lu, pivots, singular = get_lapack_funcs("getrf", (K,))(K.T, overwrite_a=True)
        if singular:
            raise SingularShiftError(method.eigenvalues[0] / h)
        return lu, pivots, sizes


@dataclass
class _StageSolvers:
    """A solver for each eigenvalue of the method, factorised for the small matrices `P`."""

    solvers: list[ShiftedSolver]
    P: np.ndarray
    size: float = 0
    #: Whether the solves alone give the stages for `P`, with no iteration.
    are_exact: bool = False
    #: The places in `solvers` of those whose solves are no longer checked.
    trusted: set[int] = field(default_factory=set)


class BackendStages:
    """The stages of a large model, solved by a backend.

    In the method's eigenvectors they decouple into solves with K(s), of which a real model needs half.
    Each step size is factorised once, as far as memory allows. Scales that change in time couple the stages
    again, which an iteration corrects.

    The method `check` is only used to estimate the error, where a poor solve would show. So its residuals
    are checked only until a solve needs no refinement. Those of any other method are always checked.
    """

    def __init__(
        self,
        backend: ShiftedSolver,
        bound: ShiftedSolver,
        stack: ExitStack,
        real: bool,
        tol: float,
        check: Radau,
    ) -> None:
        self._check = check
        self._backend, self._system, self._operator = backend, bound.system, bound.system_operator
        self._idle, self._stack, self._real, self._tol = [bound], stack, real, tol
        self._factors: OrderedDict[tuple[int, float], _StageSolvers] = OrderedDict()

    def product(self, P: np.ndarray, X: np.ndarray) -> np.ndarray:
        """sum_i P_i X A_i^T, for X with any number of rows, as (rows, n, runs)."""
        total = np.zeros((P.shape[1], *X.shape[1:]), dtype=float if self._real else complex)
        for i, weights in enumerate(P):
            used, times_A = np.flatnonzero(weights.any(axis=0)), partial(self._operator.apply, i)
            if len(used) >= len(weights):
                total += at_each_stage(times_A, contract(weights, X))
            elif len(used):
                total += contract(weights[:, used], at_each_stage(times_A, X[used]))
        return total

    def solve(self, method: Radau, h: float, P: np.ndarray, R: np.ndarray) -> np.ndarray:
        key = method.stages, h
        if key not in self._factors:
            self._make_room()
            self._factors[key] = _StageSolvers([self._solver() for _ in self._modes(method)], P)
            self._factorize(method, h, self._factors[key], P)
        self._factors.move_to_end(key)
        factors = self._factors[key]
        X = self._iterate(method, factors, P, R)
        if X is None:
            self._factorize(method, h, factors, P)
            X = self._iterate(method, factors, P, R)
        if X is None:
            raise StepFailed("the parameters change too quickly to follow")
        return X

    def _modes(self, method: Radau) -> list[int]:
        return np.flatnonzero((method.eigenvalues.imag >= 0) | (not self._real)).tolist()

    def _make_room(self) -> None:
        sizes = [factors.size for factors in self._factors.values()]
        while sizes and (sum(sizes) + max(sizes) > _KEPT_ENTRIES or len(sizes) >= _KEPT_STEP_SIZES):
            self._idle += self._factors.popitem(last=False)[1].solvers
            sizes.pop(0)

    def _solver(self) -> ShiftedSolver:
        if self._idle:
            return self._idle.pop()
        solver = self._backend.bind(self._system)
        self._stack.callback(solver.close)
        return solver

    def _factorize(self, method: Radau, h: float, factors: _StageSolvers, P: np.ndarray) -> None:
        for mode, solver in zip(self._modes(method), factors.solvers, strict=True):
            row, s = method.from_stages[mode] @ P @ method.to_stages[:, mode], method.eigenvalues[mode] / h
            solver.factorize_row(s, row.real + 0j if self._real and not s.imag else row)
        sizes = [solver.factor_size or _ASSUMED_FILL * self._operator.entries for solver in factors.solvers]
        factors.P, factors.size = P, self._operator.team.agree(sum(sizes))
        modal = method.from_stages @ P @ method.to_stages
        coupling = abs(modal - modal * np.eye(method.stages)).max(axis=(1, 2))
        factors.are_exact = bool(np.all(coupling <= 1e-11 * abs(modal).max(axis=(1, 2))))
        factors.trusted.clear()

    def _iterate(
        self, method: Radau, factors: _StageSolvers, P: np.ndarray, R: np.ndarray
    ) -> np.ndarray | None:
        X = self._decoupled(method, factors, R)
        if factors.are_exact and _are_equal(P, factors.P):
            return X
        layout = self._operator.layout
        size = previous = layout.max(abs(X).max(initial=0))
        for iteration in range(_MOST_ITERATIONS):
            correction = self._decoupled(method, factors, R - self.product(P, X))
            X, change = X + correction, layout.max(abs(correction).max(initial=0))
            if change <= self._tol * size:
                return X
            if iteration and change > _SLOWEST_RATE * previous:
                break
            previous = change
        return None

    def _decoupled(self, method: Radau, factors: _StageSolvers, R: np.ndarray) -> np.ndarray:
        modes = self._modes(method)
        parts, solutions = contract(method.from_stages[modes], R), []
        for k, (mode, solver, part) in enumerate(zip(modes, factors.solvers, parts, strict=True)):
            is_pair = self._real and method.eigenvalues[mode].imag != 0
            rhs, before = part.real if self._real and not is_pair else part, solver.solves
            solution = solver.solve_unchecked(rhs, False) if k in factors.trusted else solver.solve(rhs)
            if method is self._check and solver.solves - before == rhs.shape[1]:
                factors.trusted.add(k)
            solutions.append(2 * solution if is_pair else solution)
        X = contract(method.to_stages[:, modes], np.array(solutions))
        return X.real if self._real else X
