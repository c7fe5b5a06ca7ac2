"""The interface between the method and a linear solver."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import cache, cached_property
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp
from threadpoolctl import ThreadpoolController

from ._assembly import UnionPattern
from ._distributed import DistributedMatrix
from ._errors import LssmorError, SingularShiftError
from ._linalg import EPS, TINY, multiply, nonzeros, row_noise
from ._operands import distribute
from ._ranks import RowLayout, fail_together
from ._system import StructuredSystem
from ._table import CoefficientTable
from ._terms import TermProperties

T = TypeVar("T")
Solver = TypeVar("Solver", bound="ShiftedSolver")

_BACKWARD_ERROR = 64 * EPS
_MAX_REFINEMENTS = 12


class ShiftedSolver(ABC):
    """Factorises K(s) and solves with it and its plain transpose. One factorisation is kept at a time.

    An instance holds options only; `bind(system)` gives the working copy, a context manager. Tall
    arrays hold this process's rows. A backend implements `_factorize` and `_solve`, and may override
    `_prepare`, `_retry`, `_release`, `missing` and `priority`.
    """

    name = "custom"
    #: Nonzeros in the factors, if `_factorize` sets it. Large factors are reused before new ones are made.
    factor_size: int | None = None
    #: The communicator of the processes that work together, if there are several.
    comm: Any = None
    #: How many jobs `_map` runs at once.
    _width = 1

    system: StructuredSystem

    @classmethod
    def missing(cls) -> str | None:
        """What to install if the backend cannot run here."""
        return None

    @classmethod
    def priority(cls, system: StructuredSystem) -> float:
        """solver="auto" takes the installed backend with the highest positive priority."""
        return 0

    def _prepare(self) -> None:  # noqa: B027
        """Called once by `bind`."""

    @abstractmethod
    def _factorize(self, coefficients: np.ndarray) -> None:
        """Factorise `self.assemble(coefficients)`. Raise numpy.linalg.LinAlgError if it is singular."""

    @abstractmethod
    def _solve(self, rhs: np.ndarray, transpose: bool) -> np.ndarray:
        """Solve for the complex columns `rhs` with the last factorisation, leaving `rhs` as it is."""

    def _retry(self) -> bool:
        """A solve was inaccurate: switch to more careful settings, or return False if there are none."""
        return False

    def _release(self) -> None:  # noqa: B027
        """Free what `_prepare` and `_factorize` hold."""

    def _row_layout(self, system: StructuredSystem) -> RowLayout:
        if system._layout.split:
            raise LssmorError(
                f"the matrices are spread over {system._layout.comm.size} ranks, which solver "
                f"{self.name!r} cannot use: take solver='petsc'"
            )
        return RowLayout.even(system.order)

    def bind(self: Solver, system: StructuredSystem) -> Solver:
        """A copy of this solver that works on `system`. Close it, or use it in a `with` block."""
        if not isinstance(system, StructuredSystem):
            raise LssmorError(f"system must be a StructuredSystem, got {type(system).__name__}")
        if hasattr(self, "system"):
            raise LssmorError("this solver is bound to a system already: pass the one that it came from")
        if missing := self.missing():
            raise LssmorError(f"solver {self.name!r} is not installed: {missing}")
        bound = copy.copy(self)
        bound._attach(system)
        return bound

    def _attach(self, system: StructuredSystem) -> None:
        self.system = system
        self._layout = layout = self._row_layout(system)
        every = [_stored_for(layout, name, system.matrices[name]) for name in system._names]
        self._properties = TermProperties(every, layout)
        self._kept, mixing = self._properties.independent
        self._matrices = [every[i] for i in self._kept]
        self._table = CoefficientTable([f for f, _ in system.terms], mixing)
        own = slice(None) if system._layout.split else layout.local
        outputs = [system.C] if system.Cv is None else [system.C, system.Cv]
        # The right-hand sides of the two sides, as coefficients of 1 and s.
        self._sources = (system.B[None, own], np.stack([C.T[own] for C in outputs]))
        self.factorizations = self.solves = 0
        self._coefficients: np.ndarray | None = None
        self._cleanup = ExitStack()
        self._prepare()
        self._cleanup.callback(self._release)

    def __enter__(self: Solver) -> Solver:
        if not hasattr(self, "system"):
            raise LssmorError("bind the solver to a system first: with solver.bind(system) as bound")
        if self._holds_blas_threads():
            self._cleanup.enter_context(one_blas_thread())
        return self

    def _holds_blas_threads(self) -> bool:
        return True

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Free the factors. Products and counters stay usable."""
        self._coefficients = None
        self._cleanup.close()
        vars(self).pop("_pattern", None)

    @property
    def symmetric(self) -> bool:
        """Whether K(s) = K(s)^T for every s."""
        return self._properties.symmetric

    def _has_full_diagonal(self) -> bool:
        """False for a saddle-point matrix. For serial backends."""
        return bool(np.all(sum(abs(A.diagonal()) for A in self._matrices) > 0))

    @cached_property
    def _pattern(self) -> UnionPattern:
        return UnionPattern(self._matrices, self._layout.rows.start)

    def assemble(self, coefficients: np.ndarray) -> sp.csr_array:
        """The local rows of K, on the same pattern at every call, with sorted indices and a full diagonal."""
        return self._pattern.matrix(coefficients)

    def factorize(self, s: complex) -> None:
        """Factorise K(s), unless that is the factorisation at hand."""
        with fail_together(self._layout.comm):
            coefficients = self._table(np.array([s], dtype=complex))[0]
            if not np.isfinite(coefficients).all():
                raise SingularShiftError(s, "has a coefficient that is not finite")
        self._factorize_row(s, coefficients)

    def _factorize_row(self, s: complex, coefficients: np.ndarray) -> None:
        if self._coefficients is not None and np.array_equal(coefficients, self._coefficients):
            return
        self._coefficients, self._shift, self._probed = None, s, False
        while True:
            self.factorizations += 1
            try:
                self._factorize(coefficients)
                break
            except np.linalg.LinAlgError:
                if not self._retry():
                    raise SingularShiftError(s) from None
        self._coefficients = coefficients

    def solve(self, rhs: np.ndarray, transpose: bool = False) -> np.ndarray:
        """K(s)^-1 rhs, or K(s)^-T rhs, checked by its residual and refined if need be."""
        if self._coefficients is None:
            raise LssmorError("there is no factorisation to solve with: call factorize(s) first")
        rhs = np.asarray(rhs)
        rows = len(self._layout.rows)
        if rhs.ndim not in (1, 2) or len(rhs) != rows:
            raise LssmorError(f"rhs has shape {rhs.shape}, but K(s) has {rows} rows here")
        columns = (rhs[:, None] if rhs.ndim == 1 else rhs).astype(complex)
        transpose, coefficients = transpose and not self.symmetric, self._coefficients
        while (X := self._checked_solve(columns, transpose)) is None:
            if not self._layout.all(np.isfinite(rhs).all()):
                raise LssmorError("rhs holds NaN or infinity")
            self._coefficients = None
            if not self._retry():
                raise self._inaccurate()
            self._factorize_row(self._shift, coefficients)
        return X.reshape(rhs.shape)

    def _inaccurate(self) -> LssmorError:
        """The error for solves that refinement cannot mend."""
        return SingularShiftError(self._shift)

    def _solve_unchecked(self, rhs: np.ndarray, transpose: bool) -> np.ndarray:
        """For a factorisation that `solve` has vouched for, or where any direction will do."""
        self.solves += rhs.shape[1]
        return self._solve(rhs, transpose and not self.symmetric)

    @cached_property
    def _probe(self) -> np.ndarray:
        noise = row_noise(self._layout.rows, 2, seed=3)
        return noise[:, :1] + 1j * noise[:, 1:]

    def _checked_solve(self, rhs: np.ndarray, transpose: bool) -> np.ndarray | None:
        assert self._coefficients is not None
        sums = self._properties.column_sums if transpose else self._properties.row_sums
        row_size = (sums[:, self._kept] @ abs(self._coefficients))[:, None] + TINY
        wanted = rhs.shape[1]
        if not self._probed:
            # A singular K solves the right-hand sides in its range. A random one is not among them.
            rhs = np.hstack([rhs, self._probe * row_size])

        def largest(X: np.ndarray) -> np.ndarray:
            return self._layout.max(np.asfortranarray(abs(X)).max(axis=0, initial=0))

        with np.errstate(all="ignore"):
            X = self._solve_unchecked(rhs, transpose)
            rhs_size, settled = largest(rhs / row_size), 0
            for _ in range(_MAX_REFINEMENTS):
                residual = rhs - self._apply_sum(self._coefficients, X, transpose)
                misfit, size = largest(residual / row_size), largest(X)
                if not np.isfinite(misfit + size).all():
                    return None
                stable = np.all(misfit <= _BACKWARD_ERROR * size)
                # A nearly singular K also gives a small backward error, but its corrections stay large.
                if stable and (settled >= 2 or np.all(misfit <= 1e-7 * rhs_size)):
                    self._probed = True
                    return X[:, :wanted]
                correction = self._solve_unchecked(residual, transpose)
                small = np.all(largest(correction) <= 0.03 * size)
                if stable and not small:
                    return None
                settled = settled + 1 if small else 0
                X = X + correction
        return None

    def _apply(self, term: int, X: np.ndarray, transpose: bool = False) -> np.ndarray:
        return multiply(self._transposed[term] if transpose else self._matrices[term], X)

    @cached_property
    def _transposed(self) -> list[Any]:
        return self._matrices if self.symmetric else [A.T for A in self._matrices]

    def _apply_sum(self, coefficients: np.ndarray, X: np.ndarray, transpose: bool = False) -> np.ndarray:
        X = np.ascontiguousarray(X)
        total = coefficients[0] * self._apply(0, X, transpose)
        for term in range(1, len(coefficients)):
            total += coefficients[term] * self._apply(term, X, transpose)
        return total

    def _source(self, side: int, s: complex) -> np.ndarray:
        """B for side 0, (C + s Cv)^T for side 1."""
        parts = self._sources[side]
        return parts[0] if len(parts) == 1 else parts[0] + s * parts[1]

    def _output(self, side: int, s: complex, X: np.ndarray) -> np.ndarray:
        """The part of H(s) that the solutions X of one side give."""
        H = self._layout.sum(multiply(self._source(1 - side, s).T, X))
        return H.T if side else H

    def response(self, s: np.ndarray) -> np.ndarray:
        """H at each point of s, by direct solves."""
        side = int(self.system.n_outputs < self.system.n_inputs)

        def at(point: complex) -> np.ndarray:
            self.factorize(point)
            return self._output(side, point, self.solve(self._source(side, point), bool(side)))

        return np.reshape(self._map(at, list(s)), (len(s), *self.system.D.shape)) + self.system.D

    def _map(self, work: Callable[[Any], T], jobs: Sequence[Any]) -> list[T]:
        """The result of every job, on every process. Job k always runs on worker k mod `_width`."""
        return [work(job) for job in jobs]

    def _agree(self, value: T) -> T:
        """The first rank's value, so that rounding cannot lead ranks down different paths."""
        return value if self.comm is None or self.comm.size == 1 else self.comm.bcast(value)


def _stored_for(layout: RowLayout, name: str, A: Any) -> Any:
    if layout.split:
        return distribute(name, A, layout)
    if isinstance(A, DistributedMatrix):
        return A.local
    if isinstance(A, np.ndarray) and len(A) > 200 and nonzeros(A) < 0.05 * A.size:
        return sp.csr_array(A)
    return A


def one_blas_thread() -> Any:
    """A context manager. Idle OpenBLAS threads spin, and take the cores from MKL's and from each other."""
    return _blas_pools().limit(limits=1)


@cache
def _blas_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)

    return ThreadpoolController().select(internal_api="openblas")
