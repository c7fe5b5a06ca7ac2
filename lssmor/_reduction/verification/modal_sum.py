"""The full model's response with modal damping, which no sparse solve gives.

It is the modal sum of a rational Krylov space [Grimme 1997] that is built for this alone: from solves next
to each frequency, and at real shifts that span every scale of the model. Its poles are where the damped
mode's response has its singularities, as a function of the squared natural frequency, so it converges fast.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg as la

from ..._base.arrays import EPS
from ..._base.errors import SingularShiftError
from ..._model.table import Point
from ..._solvers.operator import Operator
from ..._solvers.shifted import ShiftedSolver
from ..problem.band import Band
from ..problem.damping import Damping

# The decades by which the real shifts, two a decade, reach below the lowest frequency and above the highest.
_DECADES_BELOW, _DECADES_ABOVE = 3, 5
# The number of solves with each factorisation. A varying ratio takes more, as it needs the single modes.
_STEPS, _STEPS_IF_VARYING = 2, 12
# A new direction below this share of its vector's length is rounding, and is dropped.
_NEGLIGIBLE = 1e-12


def modal_response(solver: ShiftedSolver, damping: Damping, line: Band, omega: np.ndarray) -> np.ndarray:
    """H at the frequencies omega, for the undamped second-order system to which the solver is bound."""
    operator = solver.system_operator
    powers, positive = operator.tables.square.quadratic, omega.clip(1e-3 * line.high)
    assert powers is not None
    low, high = np.log10([positive.min(), positive.max()])
    ratios = damping.ratios(positive).clip(1e-4, 0.7)
    near = positive * (ratios + 1j * np.sqrt(1 - ratios**2))
    shifts = 10 ** np.arange(low - _DECADES_BELOW, high + _DECADES_ABOVE, 0.5)
    # Sampling both sides squares the error, but a side with far more ports is too costly.
    sides = [side for side in (0, 1) if operator.ports(side) <= 4 * min(operator.system.D.shape)]
    steps = _STEPS if not damping.varies else _STEPS_IF_VARYING

    def block(point: Point) -> list[np.ndarray]:
        try:
            found = [np.hstack([solver.solve_sources(point, side) for side in sides])]
        except SingularShiftError:  # a free body, at the lowest shifts
            return []
        for _ in range(steps - 1):
            found.append(solver.solve(operator.apply_sum(powers[2], found[-1] / _norms(operator, found[-1]))))
        return found

    V = np.empty((len(operator.layout.rows), 0))
    for blocks in solver.map_jobs(block, [operator.tables.point(s + 0j) for s in (*near, *shifts)]):
        for X in blocks:
            V = _extended(operator, V, np.hstack([X.real, X.imag]) if X.imag.any() else X.real, line.high)
    # Modes far from the shift lose digits, so it lies in the middle of the frequencies.
    return _modal_sum(operator, V, damping, omega, 10 ** ((low + high) / 2))


def _norms(operator: Operator, X: np.ndarray) -> np.ndarray:
    return np.sqrt(operator.layout.sum((abs(X) ** 2).sum(axis=0))) + 1e-300


def _extended(operator: Operator, V: np.ndarray, X: np.ndarray, frequency: float) -> np.ndarray:
    """V extended by the new directions in X, orthonormal with K's diagonal as weights to cancel units."""
    weights = operator.diagonals @ abs(operator.tables.square.at(frequency))
    for x in X.T:
        length = np.sqrt(operator.layout.sum(weights @ x**2))
        for _ in range(2):
            x = x - V @ operator.layout.sum(V.T @ (weights * x))
        if (left := np.sqrt(operator.layout.sum(weights @ x**2))) > _NEGLIGIBLE * length:
            V = np.column_stack([V, x / left])
    return V


def _modal_sum(
    operator: Operator, V: np.ndarray, damping: Damping, omega: np.ndarray, shift: float
) -> np.ndarray:
    """The sum over the modes of the projection onto V, and the flexibility of what has no mass."""
    powers, total = operator.tables.square.quadratic, operator.layout.sum
    assert powers is not None
    K, M = (total(V.T @ operator.apply_sum(row, V)) for row in powers[::2])
    masses, U = la.eigh((M + M.T) / 2)
    L = (U * np.sqrt(masses.clip(0)))[:, masses > EPS * masses.max()]
    # Elimination keeps the digits of the smooth first vectors, which an eigenvalue problem of K would lose.
    flexibility = np.linalg.inv((K + K.T) / 2 + shift**2 * M)
    values, Z = la.eigh(L.T @ flexibility @ L)
    values, Z = values[values > EPS * values.max()], Z[:, values > EPS * values.max()]
    shapes, squares = flexibility @ L @ Z / values, (1 / values - shift**2).clip(0)
    natural, H = np.sqrt(np.where(squares > 1e3 * EPS * shift**2, squares, 0)), []
    dampings = 2 * damping.ratios(natural) * natural
    for s in 1j * omega:
        # Replace each mode's share of the flexibility by its damped response at s.
        inverse = flexibility + shapes * (1 / (s * s + dampings * s + natural**2) - values) @ shapes.T
        point = operator.tables.point(s)
        B, C = operator.read(point, 1, V).T, operator.read(point, 0, V)
        H.append(C @ inverse @ B + operator.system.D)
    return np.array(H)
