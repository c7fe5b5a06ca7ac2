"""Intel MKL PARDISO in real or complex arithmetic.

The call is ours, since pypardiso's takes no complex matrix and analyses anew for every factorisation. It goes
to `pardiso_64`, whose integers have 64 bits whatever MKL_INTERFACE_LAYER says.
"""

from __future__ import annotations

import ctypes
import weakref
from numbers import Integral
from typing import Any

import numpy as np

from lssmor import LssmorError, ShiftedSolver
from lssmor.backend import SystemData, install_hint, nonzeros

from . import _mkl

# MKL's matrix types, by (real, symmetric). LDL^T is as fast as Cholesky, and takes any shift.
_TYPES = {(True, True): -2, (True, False): 11, (False, True): 6, (False, False): 13}
_ANALYSE, _FACTORISE, _SOLVE, _FREE = 11, 22, 33, -1
# Places in iparm, counted from 0 as in MKL's C reference.
_OWN_SETTINGS, _ORDERING, _PERTURBATION, _SCALING, _TRANSPOSE, _MATCHING = 0, 1, 9, 10, 11, 12
_FACTOR_SIZE, _PIVOTING, _NEGATIVE, _TWO_LEVEL, _ZERO_BASED = 17, 20, 22, 23, 34
_MINIMUM_DEGREE, _NESTED_DISSECTION = 0, 3
_ERRORS = {-1: "inconsistent input", -2: "not enough memory", -3: "reordering failed"}
_SINGULAR = (-4, -7)
_WORTH_LOADING = 30_000
_CHEAP_FACTORISATION = 2e9


class _Handle:
    """One analysed pattern and its factors."""

    def __init__(self, real: bool, symmetric: bool, matching: bool, threads: int | None) -> None:
        self.real, self.symmetric, self.type = real, symmetric, _TYPES[real, symmetric]
        self.analysed = False
        self.matrix: Any = None
        self._pattern: tuple[np.ndarray, ...] = ()
        self.iparm = np.zeros(64, dtype=np.int64)
        self.iparm[[_OWN_SETTINGS, _ZERO_BASED, _FACTOR_SIZE]] = 1, 1, -1
        self.iparm[_PERTURBATION] = 13
        self.iparm[[_SCALING, _MATCHING]] = matching
        self.iparm[_PIVOTING] = symmetric
        self._pointers = np.zeros(64, dtype=np.int64)
        self._threads = threads or 0

    def analyse(self, blocks: bool) -> int:
        """Analyse the pattern, and return the size of the factors.

        `blocks` says that solves have many columns.
        """
        n, plain = self.matrix.shape[0], self.real and self.symmetric and not self.iparm[_MATCHING]
        # Nested dissection takes four times as long to find, and pays where the factors are large.
        if n <= (5000 if plain and blocks else 50_000):
            self.iparm[_ORDERING] = _MINIMUM_DEGREE
            self.run(_ANALYSE)
            if (size := abs(int(self.iparm[_FACTOR_SIZE]))) ** 2 < _CHEAP_FACTORISATION * n:
                return size
            self.free()
        # Two levels solve blocks three times as fast. They need nested dissection, and exclude matching.
        self.iparm[[_ORDERING, _TWO_LEVEL, _FACTOR_SIZE]] = _NESTED_DISSECTION, plain, -1
        self.run(_ANALYSE)
        return abs(int(self.iparm[_FACTOR_SIZE]))

    def run(self, phase: int, rhs: np.ndarray | None = None) -> np.ndarray:
        rhs = np.zeros((1, 1), dtype=complex) if rhs is None else rhs
        solution = np.empty_like(rhs, order="F")
        error = ctypes.c_int64(0)

        def integer(value: int) -> Any:
            return ctypes.byref(ctypes.c_int64(value))

        def address(array: np.ndarray) -> Any:
            return ctypes.c_void_p(array.ctypes.data)

        K, self.analysed = self.matrix, phase != _FREE
        self._pattern = self._pattern or (K.indptr.astype(np.int64), K.indices.astype(np.int64))
        with _mkl.threads_that_sleep(self._threads):
            _mkl.library().pardiso_64(
                address(self._pointers), integer(1), integer(1),
                integer(self.type), integer(phase),
                integer(K.shape[0]), address(K.data), *map(address, self._pattern),
                None, integer(rhs.shape[1]), address(self.iparm), integer(0),
                address(rhs), address(solution), ctypes.byref(error),
            )  # fmt: skip
        if error.value in _SINGULAR:
            raise np.linalg.LinAlgError
        if error.value and phase != _FREE:
            raise LssmorError(f"PARDISO failed in phase {phase}: {_ERRORS.get(error.value, error.value)}")
        return solution

    def free(self) -> None:
        if self.analysed:
            self.run(_FREE)


class PardisoSolver(ShiftedSolver):
    """Intel MKL's PARDISO. `threads` is the number of MKL threads, and by default MKL's own setting holds."""

    name = "pardiso"
    real_arithmetic = True

    def __init__(self, threads: int | None = None) -> None:
        is_count = isinstance(threads, Integral) and not isinstance(threads, bool) and int(threads) >= 1
        if threads is not None and not is_count:
            raise LssmorError(f"threads must be an integer of at least 1, got {threads!r}")
        self._threads = threads and int(threads)

    @classmethod
    def missing(cls) -> str | None:
        if _mkl.is_installed():
            return None
        hint = install_hint("pardiso", "pypardiso")
        return hint if _mkl.has_wheels() else f"{hint}; MKL needs an x86-64 processor"

    @classmethod
    def priority(cls, system: SystemData) -> float:
        if system.layout.split or not (_mkl.has_wheels() or _mkl.is_installed()):
            return 0
        return 20 if max(nonzeros(A) for _, A in system.terms) >= _WORTH_LOADING else 5

    def _prepare(self) -> None:
        self._open(False, self.symmetric, not (self.symmetric and self.system_operator.has_full_diagonal()))

    def _open(self, real: bool, symmetric: bool, matching: bool) -> None:
        self._handle = _Handle(real, symmetric, matching, self._threads)
        self._free = weakref.finalize(self, self._handle.free)

    def _factorize(self, coefficients: np.ndarray) -> None:
        handle, real = self._handle, self.system_operator.has_real_matrices and coefficients.dtype.kind == "f"
        if handle.real != real:
            self._release()
            self._open(real, handle.symmetric, bool(handle.iparm[_MATCHING]))
            handle = self._handle
        self._analysis_is_fresh = not handle.analysed
        # Pivots are perturbed below a fixed fraction of the norm, and MKL's scaling stops short of
        # extreme units, so K goes in with entries of about 1.
        operator = self.system_operator
        if not np.all((operator.row_sizes(coefficients) > 0) | operator.unused):
            self._analysis_is_fresh = True
            raise np.linalg.LinAlgError
        handle.matrix = K = self.assemble(coefficients, upper=handle.symmetric)
        parts = K.data.view(float)
        self._scale = 2.0 ** -np.round(np.log2(max(parts.max(), -parts.min(), 1e-300)))
        parts *= self._scale
        if not handle.analysed:
            self.factor_size = handle.analyse(min(self.system.D.shape) > 4) * (2 if handle.symmetric else 1)
        handle.run(_FACTORISE)

    def _solve(self, rhs: np.ndarray, transpose: bool) -> np.ndarray:
        self._handle.iparm[_TRANSPOSE] = 2 if transpose else 0
        try:
            return self._handle.run(_SOLVE, np.multiply(rhs, self._scale, order="F"))
        except np.linalg.LinAlgError:
            return np.full_like(rhs, np.nan)
        finally:
            self._handle.iparm[_TRANSPOSE] = 0

    def negative_eigenvalues(self) -> int | None:
        return int(self._handle.iparm[_NEGATIVE]) if self._handle.real and self._handle.symmetric else None

    def _retry(self) -> bool:
        # Scaling and matching use the values seen at analysis, and symmetric pivoting is the weaker kind.
        handle = self._handle
        if self._analysis_is_fresh and not handle.symmetric:
            return False
        self._release()
        self._open(handle.real, handle.symmetric and not handle.iparm[_MATCHING], matching=True)
        return True

    def _release(self) -> None:
        self._free()
