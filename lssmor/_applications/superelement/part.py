"""The large matrices of a part: its static shapes, and the loads on its inside when the interface is held."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._base.arrays import dense, row_noise
from ..._base.distributed import DistributedMatrix
from ..._base.errors import LssmorError, SingularShiftError
from ..._base.ranks import RowLayout
from ..._base.sparse import diagonal
from ..._linalg.basis import orthonormal
from ..._linalg.inverse_iteration import inverse_iteration
from ..._model.coefficients import Power, times
from ..._model.meaning.record import Meaning
from ..._model.system import SystemData, Term
from ..._model.validity import Validity
from ..._reduction.problem.band import Band
from ..._reduction.problem.domain import Domain
from ..._solvers.operator import Operator
from ..._solvers.shifted import ShiftedSolver
from .energy import hermitian

#: A vector that keeps less than this share of its length outside a basis lies in it.
_DEPENDENT = 1e-6
#: Outputs up to this number are approximated as loads are, which squares their error. More are a field.
MOST_DUAL_OUTPUTS = 64
#: Enough to tell the lowest frequency of the inside to an octave.
_INVERSE_ITERATIONS = 3


def with_real_matrices(system: SystemData) -> tuple[SystemData, np.ndarray]:
    """The system with each complex matrix split into two terms, and the weights that rebuild its terms."""
    terms, owners, weights = [], [], []
    for k, term in enumerate(system.square_terms):
        for unit, take in ((1, np.real), (1j, np.imag))[: 2 if term.matrix.dtype.kind == "c" else 1]:
            if unit == 1j:
                term = Term(f"Im {term.name}", times(Power(0, scale=1j), term.coefficient), term.matrix)
            terms.append(replace(term, matrix=_entrywise(take, term.matrix)))
            owners.append(k)
            weights.append(unit)
    rebuild = np.eye(len(system.square_terms))[:, owners] * np.array(weights)
    if len(terms) == len(system.square_terms):
        return system, rebuild
    return system.with_terms(terms, *system.groups[1:]).without_structure(), rebuild


def _entrywise(take: Any, A: Any) -> Any:
    if isinstance(A, DistributedMatrix):
        return DistributedMatrix(_entrywise(take, A.local), A.layout)
    if A.dtype.kind != "c":
        return A
    return sp.csr_array((take(A.data).copy(), A.indices, A.indptr), A.shape) if sp.issparse(A) else take(A)


def held(system: SystemData, interface: np.ndarray) -> SystemData:
    """The system with its interface held, and without ports.

    The interface's rows and columns are emptied and not removed, so that every rank keeps its rows.
    """
    free = np.ones(system.order)
    free[interface] = 0

    def emptied(A: Any, rows: slice = slice(None)) -> Any:
        if isinstance(A, DistributedMatrix):
            return DistributedMatrix(emptied(A.local, A.layout.local), A.layout)
        if not sp.issparse(A):
            return free[:, None] * A * free
        result = sp.csr_array(diagonal(free[rows]) @ A @ diagonal(free))
        result.sum_duplicates()
        return result

    none = np.zeros((len(system.layout.rows), 0))
    square = [replace(term, matrix=emptied(term.matrix)) for term in system.square_terms]
    return with_ports(system.with_terms(square, *system.groups[1:]), none, none, np.zeros((0, 0)))


def with_ports(system: SystemData, B: np.ndarray, C_transposed: np.ndarray, D: np.ndarray) -> SystemData:
    """The system with other ports, given by the rows that it holds on this rank."""
    inputs, outputs = [Term("B", Power(0), B)], [Term("C", Power(0), C_transposed.T)]
    return system.with_terms(
        system.square_terms,
        inputs,
        outputs,
        D=D,
        feedthrough_terms=(),
        meaning=Meaning(),
        validity=Validity(),
    )


class Part:
    """Products with a part's matrices, and solves with its inside.

    Tall arrays hold the rows that the solver gives this rank. `system` has real matrices, and `solver` is
    bound to it with its interface held.
    """

    def __init__(self, system: SystemData, interface: np.ndarray, solver: ShiftedSolver, band: Band) -> None:
        self.solver, self.layout = solver, solver.system_operator.layout
        self.operator = Operator(system, self.layout, solver.system_operator.team)
        self.interface = interface
        self.inside = ~solver.system_operator.unused[:, None]
        diagonal = self.operator.diagonals @ abs(self.operator.tables.square.at(band.high))
        #: The size of each unknown at which it alone has a unit energy at the top of the band.
        self.units = np.where(diagonal > 0, diagonal, 1)[:, None] ** -0.5
        #: Which equations need shapes of their own: those of K, and those of K^T if it differs.
        self.sides = (0,) if self.operator.symmetric else (0, 1)
        self._space = Domain.of(self.operator, band).parameters
        #: Values that cover the ranges of the parameters. Without parameters it is one empty set of them.
        self.training_values = [self._space.values(point) for point in self._space.training()]

    def random_values(self, count: int, seed: int) -> list[dict[str, float]]:
        """So many sets of values of the parameters, or none if there are no parameters."""
        return [self._space.values(point) for point in self._space.draws(count, seed)]

    def inner_product(self, X: np.ndarray, Y: np.ndarray) -> np.ndarray:
        return self.layout.sum(X.T @ Y)

    def energy_times(self, row: np.ndarray, X: np.ndarray) -> np.ndarray:
        """N X, for the energy N with that row of coefficients."""
        NX = self.operator.apply_sum(row, X)
        return NX if self.operator.symmetric else (NX + self.operator.apply_sum(row, X, True)) / 2

    def solve(self, s: complex, loads: np.ndarray, side: int = 0, values: Any = None) -> np.ndarray:
        """The motion of the inside under `loads` with the interface held. A real s leaves out any loss."""
        if not loads.shape[1]:
            return 0 * loads
        operator = self.solver.system_operator
        row = (operator if values is None else operator.at(values)).tables.square.at(s)
        self.solver.factorize_row(s, row if np.imag(s) else row.real)
        return self.solver.solve(self.inside * loads, bool(side))

    def unit_motions(self) -> np.ndarray:
        """One column for each unknown of the interface, in which it alone moves."""
        return (np.array(self.layout.rows)[:, None] == self.interface).astype(float)

    def constraint_modes(self) -> np.ndarray:
        """The static shape of the part for a unit motion of each unknown of the interface."""
        rest = self.operator.tables.square.at(0).real
        if not np.isfinite(rest).all():
            raise LssmorError("interface needs a static stiffness, but a coefficient is infinite at s = 0")
        motions = self.unit_motions()
        try:
            return motions - self.solve(0, self.operator.apply_sum(rest, motions))
        except SingularShiftError:
            raise LssmorError(
                "the interface does not hold the part: with it fixed, the static stiffness is still "
                "singular. Add labels until nothing can move freely; they need not be joined to anything"
            ) from None

    def smooth_loads(self, top: float, count: int, steps: int = 1) -> np.ndarray:
        """The inertia of random motions, after some steps of inverse iteration with the interface held."""
        table = self.operator.tables.square
        row = (table.at(top) - table.at(0)).real

        def step(X: np.ndarray) -> np.ndarray:
            return self.solve(0, self.operator.apply_sum(row, X))

        start = self.units * row_noise(self.layout.rows, count, seed=24)
        X = inverse_iteration(step, start, self.layout, steps, self.units[:, 0])
        return self.inside * self.operator.apply_sum(row, X)

    def softest_motion(self, top: float) -> np.ndarray:
        """The energy in each matrix of about the lowest mode with the interface held."""
        return self.energies(self.solve(0, self.smooth_loads(top, 1, _INVERSE_ITERATIONS))).sum(axis=1)

    def energies(self, X: np.ndarray) -> np.ndarray:
        """x^T A x, with a row for each matrix A and a column for each column x of X."""
        products = (self.operator.apply(k, X) for k in range(len(self.operator.matrices)))
        return self.layout.sum([np.einsum("ij,ij->j", X, AX) for AX in products])

    def port_loads(self, side: int) -> np.ndarray:
        """The real loads on the inside that span those of the inputs (side 0) or the outputs (side 1)."""
        columns = [np.zeros((len(self.inside), 0))]
        if side == 0 or self.operator.ports(1) <= MOST_DUAL_OUTPUTS:
            columns += [take(dense(X)) for X in self.operator.sources[side] for take in (np.real, np.imag)]
        loads = self.inside * np.hstack(columns)
        return loads[:, self.layout.sum(abs(loads).sum(axis=0)) > 0]

    def orthonormal(self, X: np.ndarray, row: np.ndarray, basis: np.ndarray | None = None) -> np.ndarray:
        """Columns that are orthonormal in an energy, and span what X adds to a `basis` that is so too."""
        weigh = partial(self.energy_times, row)
        return orthonormal(self.inside * X, self.layout, weigh=weigh, beside=basis, negligible=_DEPENDENT)

    def independent(self, loads: np.ndarray, weighed: np.ndarray) -> np.ndarray:
        """Independent combinations of the loads, which are orthonormal in the work loads^T weighed."""
        work = self.layout.agree(hermitian(self.inner_product(loads, weighed)))
        weigh, layout = partial(np.matmul, work), RowLayout.even(len(work))
        return loads @ orthonormal(np.eye(len(work)), layout, weigh=weigh, negligible=_DEPENDENT)
