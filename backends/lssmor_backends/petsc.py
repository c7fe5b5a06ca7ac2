"""PETSc's KSP, with the rows of every matrix and basis spread over MPI ranks."""

from __future__ import annotations

import itertools
import re
from collections.abc import Mapping
from importlib.util import find_spec
from typing import Any

import numpy as np

from lssmor import LssmorError, ShiftedSolver
from lssmor.backend import RowLayout, SystemData, as_communicator, fail_together

from ._near_null import checked_coordinates, near_null_space, orthonormal, unknowns_per_node
from ._petsc_matrices import GatheredFactors, check_indices, check_precision, node_size, real_equivalent
from ._petsc_options import Method, parse_options
from ._petsc_shifted import ShiftedGradients

_PREFIXES = (f"lssmor{k}_" for k in itertools.count())
_WORTH_GROUPING, _MOST_GATHERED = 1000, 300_000
_MUMPS_OUT_OF_WORKSPACE, _MUMPS_SINGULAR = (-8, -9, -14, -15, -17, -20), (-6, -10)


class PetscSolver(ShiftedSolver):
    """PETSc's solvers, direct by default. `options`, a dict or a string, override PETSC_OPTIONS.

    "-ksp_type cg" alone asks for conjugate gradients and algebraic multigrid, with real shifts.
    For a solid, multigrid needs the rigid motions: from the `coordinates` of its nodes, from the
    near-null space of a PETSc matrix, or else from the system's mesh.
    `comm` defaults to that of distributed matrices, or else to PETSc's world. With real scalars, a
    complex K = P + iQ is solved as the real system of 2 x 2 blocks [[P, -Q], [Q, P]].
    """

    name = "petsc"

    def __init__(
        self, options: Mapping[str, Any] | str | None = None, comm: Any = None, coordinates: Any = None
    ) -> None:
        self._options = parse_options(options)
        self._chosen_comm = as_communicator(comm)
        self.comm = _petsc().COMM_WORLD.tompi4py() if comm is None else self._chosen_comm
        with fail_together(self.comm):
            self._coordinates = None if coordinates is None else checked_coordinates(coordinates)

    @classmethod
    def missing(cls) -> str | None:
        if find_spec("petsc4py") and find_spec("mpi4py"):
            return None
        return (
            "pip install petsc petsc4py mpi4py, or take your system's packages (see docs/guides/parallel.md)"
        )

    @classmethod
    def priority(cls, system: SystemData) -> float:
        return 0 if system.layout.comm is None else 50

    def _row_layout(self, system: SystemData) -> RowLayout:
        given = system.layout
        if given.comm is None:
            # The unknowns of a node stay on one rank.
            size = unknowns_per_node(system) if self._coordinates is None else self._coordinates.shape[1]
            starts = RowLayout.even(system.order // size, self.comm).offsets[:-1]
            return RowLayout((*(size * start for start in starts), system.order), self.comm)
        if self._chosen_comm is not None and self._chosen_comm.size != given.comm.size:
            raise LssmorError(
                f"comm has {self._chosen_comm.size} ranks, but the matrices are spread over {given.comm.size}"
            )
        self.comm = given.comm
        return given

    def _prepare(self) -> None:
        PETSc = _petsc()
        check_precision(PETSc.ScalarType)
        self.real_arithmetic = np.dtype(PETSc.ScalarType).kind != "c"
        given = {**PETSc.Options().getAll(), **self._options}
        self._method = Method(given, self.symmetric, self.comm.size, PETSc.Sys.hasExternalPackage)
        self.wants_definite = self._method.conjugate_gradients and self.symmetric
        self._ksp: Any = None
        self._matrix: Any = None
        self._gathered: GatheredFactors | None = None
        self._shifted: ShiftedGradients | None = None
        self._doubled = self._definite = self._needs_pivoting = False
        self._node_size = 1
        self._near_null, self._block_size = near_null_space(
            self.system, self.system_operator.layout, self._coordinates
        )

    def _factorize(self, coefficients: np.ndarray) -> None:
        self._row = coefficients
        if self._needs_pivoting:
            self._gathered = None
            self._gathered = GatheredFactors(self.assemble(coefficients), self.system_operator.layout)
        elif self.wants_definite and self.system_operator.has_real_matrices:
            self._set_up_multigrid(coefficients)
        else:
            real = self.system_operator.has_real_matrices and not coefficients.imag.any()
            self._set_up(self.real_arithmetic and not real, definite=False)

    def _set_up_multigrid(self, coefficients: np.ndarray) -> None:
        operator = self.system_operator
        signs = np.sign(operator.layout.sum([A.diagonal().sum() for A in operator.matrices]))
        self._row = (abs(coefficients) * signs).astype(float if self.real_arithmetic else complex)
        self._set_up(doubled=False, definite=True)
        if not np.array_equal(self._row, coefficients):
            K = self.assemble(coefficients)
            values = (K.data.real, K.data.imag) if K.dtype.kind == "c" else (K.data,)
            parts = [self._as_mat(_csr(K, part), K.shape) for part in values]
            self._shifted = ShiftedGradients(parts, self._ksp, operator.layout)

    def _set_up(self, doubled: bool, definite: bool) -> None:
        PETSc, method, layout = _petsc(), self._method, self.system_operator.layout
        # A hierarchy that is used again keeps the spectral bounds of its smoothers, and turns indefinite.
        if doubled != self._doubled or not method.direct:
            self._release()
            self._doubled, self._definite, self.factor_size = doubled, definite, None
        K = self.assemble(self._row, upper=method.half)
        width = 2 if doubled else 1
        check_indices(layout.n * width, int(layout.max(K.nnz)) * width**2, PETSc.IntType)
        if self._matrix is None and method.half and layout.n >= _WORTH_GROUPING:
            # MUMPS analyses on one rank while the others wait. On the graph of nodes that is much faster.
            self._node_size = node_size(K, layout) * width
        if doubled:
            K = real_equivalent(K, symmetric=method.mirrors)
        csr = _csr(K, K.data)
        try:
            if self._matrix is None:
                self._create(csr, K.shape)
            else:
                self._matrix.setValuesCSR(*csr)
                self._matrix.assemble()
            del K, csr
            # Some versions refactorise changed values only in a solve, not in setUp.
            self._rhs.set(0)
            self._ksp.solve(self._rhs, self._solution)
        except PETSc.Error as error:
            raise _as_input_error(error) from None
        if self._ksp.getConvergedReason() < 0:
            self._set_up_failed()
        elif not method.direct:
            self.factor_size = 0  # an iterative solve costs the same at a new point as at an old one
        elif self.factor_size is None and (mumps := self._mumps_factor()):
            entries = mumps.getMumpsInfog(29)  # negative values count millions
            self.factor_size = (entries if entries > 0 else -entries * 10**6) * (2 if method.mirrors else 1)

    def _as_mat(self, csr: tuple[np.ndarray, ...], shape: tuple[int, int]) -> Any:
        matrix = _petsc().Mat().create(self.comm)
        block_size = 1 if self._method.direct else 2 if self._doubled else self._block_size
        matrix.setSizes((shape, shape), bsize=block_size)
        matrix.setType("aij")
        matrix.setPreallocationCSR(csr)
        return matrix

    def _create(self, csr: tuple[np.ndarray, ...], shape: tuple[int, int]) -> None:
        PETSc = _petsc()
        self._matrix = matrix = self._as_mat(csr, shape)
        if self._method.mirrors or self._definite:
            matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
            matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        self._solution, self._rhs = matrix.createVecs()
        if self._near_null is not None and not (self._method.direct or self._doubled):
            self._set_near_null_space(self.as_assembled(self._near_null))
        # A prefix of its own keeps these options from the user's other solvers.
        self._database = PETSc.Options(next(_PREFIXES))
        self._entered = self._method.options(self._doubled, self._definite, self._node_size)
        for key, value in self._entered.items():
            self._database[key] = value
        self._ksp = PETSc.KSP().create(self.comm)
        self._ksp.setOptionsPrefix(self._database.prefix)
        self._ksp.setOperators(matrix)
        self._ksp.setFromOptions()

    def _set_near_null_space(self, columns: np.ndarray) -> None:
        vectors = []
        for column in orthonormal(columns, self.system_operator.layout).T:
            vectors.append(self._rhs.duplicate())
            vectors[-1].setArray(column)
        space = _petsc().NullSpace().create(vectors=vectors, comm=self.comm)
        self._matrix.setNearNullSpace(space)
        for item in (space, *vectors):
            item.destroy()

    def _mumps_factor(self) -> Any:
        pc = self._ksp.getPC()
        uses_mumps = pc.getType() in ("lu", "cholesky") and pc.getFactorSolverType() == "mumps"
        return pc.getFactorMatrix() if uses_mumps else None

    def _set_up_failed(self) -> None:
        mumps = self._mumps_factor()
        status = mumps.getMumpsInfog(1) if mumps else 0
        del mumps
        # A failure sticks to the KSP, so the next point starts with a new one.
        self._release()
        if status in _MUMPS_OUT_OF_WORKSPACE and self._method.enlarge_workspace():
            self._set_up(self._doubled, self._definite)
        elif not self._method.direct:
            raise LssmorError(
                f"the preconditioner broke down at s = {self.last_shift:.6g}, as an incomplete factorisation "
                "does at a zero on the diagonal. Try another, or a direct solve"
            )
        elif status >= 0 or status in _MUMPS_SINGULAR:
            raise np.linalg.LinAlgError
        else:
            raise LssmorError(f"MUMPS failed with INFOG(1) = {status} (-13 means too little memory)")

    def _retry(self) -> bool:
        """Switch to a more robust method after a failure, and return whether there is one.

        Only factors that were found with pivoting, and applied with no Krylov method, show K to be singular.
        """
        method = self._method
        if not method.direct or self._needs_pivoting:
            return False
        if not method.stop_iterating():
            if method.pivots:
                return False
            if self.system.order > _MOST_GATHERED and not method.gathers:
                raise LssmorError(
                    f"at s = {self.last_shift:.6g}, K(s) is singular or needs pivoting, and these factors "
                    "cannot tell which: use MUMPS"
                )
            self._needs_pivoting = True
        self._release()
        return True

    def _solve(self, rhs: np.ndarray, transpose: bool) -> np.ndarray:
        if self._gathered:
            return self._gathered.solve(rhs, transpose)
        if self._shifted:
            return np.column_stack([self._solve_shifted(self._shifted, column) for column in rhs.T])
        # In real form the transpose is that of conj(K), and the symmetric form has its second rows negated.
        conjugate_result = self._doubled and transpose
        conjugate_rhs = conjugate_result or (self._doubled and self._method.mirrors)
        columns = np.array(rhs.conj() if conjugate_rhs else rhs, order="F").T
        X = np.empty_like(columns)
        given, found = (Z.view(float) if self._doubled else Z for Z in (columns, X))
        try:
            if self._solves_blocks and len(given) > 1 and not transpose:
                self._solve_block(given, found)
            else:
                self._solve_each(given, found, transpose)
        except _petsc().Error as error:
            raise _as_input_error(error) from None
        return X.T.conj() if conjugate_result else X.T

    def _solve_shifted(self, gradients: ShiftedGradients, column: np.ndarray) -> np.ndarray:
        if (x := gradients.solve(column)) is None:
            raise LssmorError(
                f"the KSP did not converge at s = {self.last_shift:.6g} in {self._ksp.max_it} iterations. "
                "Among resonances, and near a singular K(s), use a direct solve"
            )
        return x

    @property
    def _solves_blocks(self) -> bool:
        return self._ksp.getType() == "preonly" and self._mumps_factor() is not None

    def _solve_each(self, given: np.ndarray, found: np.ndarray, transpose: bool) -> None:
        for column, solution in zip(given, found, strict=True):
            self._solve_column(column, transpose)
            if self._definite and self._ksp.getConvergedReason() < 0:
                # Only conjugate gradients themselves find out that the matrices are not semidefinite.
                self._set_up(doubled=False, definite=False)
                self._solve_column(column, transpose)
            self._check_convergence()
            solution[:] = self._solution.getArray(readonly=True)

    def _solve_column(self, column: np.ndarray, transpose: bool) -> None:
        self._rhs.setArray(column)
        (self._ksp.solveTranspose if transpose else self._ksp.solve)(self._rhs, self._solution)

    def _solve_block(self, given: np.ndarray, found: np.ndarray) -> None:
        """Solve for all columns in one pass through MUMPS's factors."""
        sizes = self._rhs.getSizes(), (None, len(given))
        B, X = (_petsc().Mat().createDense(sizes, comm=self.comm) for _ in range(2))
        try:
            for matrix in (B, X):
                matrix.setUp()
            B.getDenseArray()[:] = given.T
            for matrix in (B, X):
                matrix.assemble()
            self._mumps_factor().matSolve(B, X)
            found[:] = X.getDenseArray().T
        finally:
            B.destroy()
            X.destroy()

    def negative_eigenvalues(self) -> int | None:
        # MUMPS counts them only in real arithmetic.
        is_real = self.real_arithmetic and not self._doubled
        if not (self._method.mirrors and self._method.uses_mumps and is_real):
            return None
        if self.comm.size > 1 and self._method.keep_root_on_one_rank():
            self._release()
            self.factorizations += 1
            self._set_up(doubled=False, definite=False)
        return self._mumps_factor().getMumpsInfog(12)

    def _inaccurate(self, s: complex) -> LssmorError:
        if self._method.direct:
            return super()._inaccurate(s)
        return LssmorError(
            f"the iterative solves stay inaccurate at s = {s:.6g}: lower -ksp_rtol, try another "
            "preconditioner, or use a direct solve, which also shows whether K(s) is singular"
        )

    def _check_convergence(self) -> None:
        reason = self._ksp.getConvergedReason()
        if reason < 0 and not self._method.direct:
            names = vars(_petsc().KSP.ConvergedReason)
            name = next((key for key, value in names.items() if value == reason), reason)
            raise LssmorError(
                f"the KSP did not converge at s = {self.last_shift:.6g}: {name} after "
                f"{self._ksp.getIterationNumber()} iterations. Try another preconditioner or a direct solve"
            )

    def _release(self) -> None:
        # destroy() is collective, so it cannot be left to the garbage collector.
        if self._shifted:
            self._shifted.destroy()
        if self._ksp is not None:
            for item in (self._ksp, self._matrix, self._rhs, self._solution):
                item.destroy()
            for key in self._entered:
                del self._database[key]
        self._ksp = self._matrix = self._gathered = self._shifted = None


def _csr(K: Any, values: np.ndarray) -> tuple[np.ndarray, ...]:
    integer = _petsc().IntType
    return K.indptr.astype(integer, copy=False), K.indices.astype(integer, copy=False), values


def _petsc() -> Any:
    try:
        from petsc4py import PETSc
    except ImportError as error:
        raise LssmorError(f"solver 'petsc' could not load petsc4py: {error}") from None
    return PETSc


def _as_input_error(error: Exception) -> LssmorError:
    """PETSc's message without its stack and rank numbers, so that it is the same on every rank."""
    lines = [re.sub(r"^\[\d+\] ", "", line) for line in str(error).splitlines()]
    causes = "; ".join(line for line in lines if line.strip() and not re.match(r"\w+\(\) ", line))
    return LssmorError(f"PETSc failed; check its options ({causes})")
