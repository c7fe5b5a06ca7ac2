"""Derivatives of natural frequencies by the parameters.

A pole p with the right and left vectors x and y moves by dp = -y^T dK(p) x / y^T K'(p) x, where K' is the
derivative by s. The copies of a repeated pole move by the eigenvalues of the same quotient of matrices.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._base.arrays import EPS
from ..._base.errors import LssmorError
from ..._base.units import unit_factor
from ..._linalg.inverse_iteration import inverse_iteration
from ..._model.fixing import warn_outside
from ..._model.parameters.ranges import checked_values, in_words
from ..._model.slopes import slope_rows
from ..._model.system import SystemData
from ..._solvers.operator import Operator
from ..._solvers.registry import choose_solver
from ..._solvers.shifted import ShiftedSolver
from .search import Modes

# Poles that lie closer than this share of their size are copies of one.
_REPEATED = 1e-8
# Inverse iteration factorises this share of a pole's size beside it, where K can still be solved with.
_OFFSET, _ITERATIONS = 1e-6, 3
# A pole that is off by more than this share, and by more than rounding explains, belongs to another model.
_FOREIGN = 1e-5


def frequency_gradient(
    system: SystemData, modes: Any, solver: Any, values: Mapping[str, Any]
) -> dict[str, np.ndarray]:
    """For each parameter, the derivatives of `modes.frequencies`. The modes are those at these values."""
    if not system.ranges:
        raise LssmorError(
            "a gradient needs parameters, and this model has none: see Parameter and parametrize"
        )
    if not isinstance(modes, Modes):
        raise LssmorError(
            f"modes must be what system.at(...).modes(band) returns, got {type(modes).__name__}"
        )
    arrays = checked_values(system.ranges, values)
    if several := [name for name, x in arrays.items() if x.size != 1]:
        raise LssmorError(f"frequency_gradient takes one value of {several[0]!r}: that of the modes")
    warn_outside(system, arrays)
    numbers = {name: float(x.item()) for name, x in arrays.items()}
    found = np.zeros((len(modes.frequencies), len(numbers)))
    with choose_solver(solver, system).bind(system) as bound:
        operator = bound.system_operator.at(numbers)
        powers = operator.tables.square.quadratic
        if powers is None or not operator.layout.all(len(modes.shapes) == len(operator.layout.rows)):
            raise _foreign(numbers)
        # With classical damping the frequencies are the undamped ones, also those of overdamped modes.
        is_classical = operator.symmetric and operator.has_real_matrices and powers[2].any()
        is_classical = is_classical and np.isrealobj(powers) and np.isrealobj(modes.shapes)
        per_unit = unit_factor(modes.unit)
        poles = 1j * per_unit * modes.frequencies if is_classical else modes.poles
        for group in _groups(poles):
            pole = poles[group].mean()
            slopes = _slopes(system, pole, numbers, undamped=is_classical) @ operator.mixing
            kept = powers * np.array([[1], [0], [1]]) if is_classical else powers
            moves = _moves(bound, operator, kept, slopes, pole, modes.shapes[:, group])
            if moves is None:
                raise _foreign(numbers)
            found[group] = np.sort((moves * pole.conjugate()).real, axis=1).T / (abs(pole) * per_unit)
    return dict(zip(numbers, found.T.copy(), strict=True))


def _foreign(values: Mapping[str, float]) -> LssmorError:
    return LssmorError(
        f"these are not the modes of this model at {in_words(values)}: take system.at(...).modes"
    )


def _groups(poles: np.ndarray) -> list[np.ndarray]:
    """The places of the copies of each pole. Those at 0 are rigid modes, which stay there."""
    groups, waiting = [], np.flatnonzero(poles)
    while len(waiting):
        same = abs(poles[waiting] - poles[waiting[0]]) <= _REPEATED * abs(poles[waiting[0]])
        groups.append(waiting[same])
        waiting = waiting[~same]
    return groups


def _slopes(system: SystemData, pole: complex, values: Mapping[str, float], undamped: bool) -> np.ndarray:
    """A row of the coefficients' derivatives for each parameter."""
    rows = np.vstack(list(slope_rows(system.square_terms, np.array([pole]), values).values()))
    # On the imaginary axis, viscous damping is the imaginary part.
    return rows.real if undamped else rows


def _moves(
    solver: ShiftedSolver,
    operator: Operator,
    powers: np.ndarray,
    slopes: np.ndarray,
    pole: complex,
    X: np.ndarray,
) -> np.ndarray | None:
    """The derivatives of a pole's copies, as (parameters, copies). None if it is no pole with the shapes X.

    `powers` holds the rows of coefficients that multiply 1, s and s^2.
    """
    row, by_s = np.array([[1, pole, pole**2], [0, 1, 2 * pole]]) @ powers
    Y = X
    if not operator.symmetric:
        shift = pole * (1 + _OFFSET * (1 + 1j))
        solver.factorize_row(shift, np.array([1, shift, shift**2]) @ powers)
        Y = inverse_iteration(
            lambda Z: solver.solve(operator.apply_sum(by_s, Z, transpose=True), transpose=True),
            X.conj(),
            operator.layout,
            _ITERATIONS,
        )
    total = operator.layout.sum
    projected = total(np.array([Y.T @ operator.apply(k, X) for k in range(len(row))]))
    try:
        # The first quotient is a Newton step on the pole, which is 0 if the pole is this model's.
        quotients = -np.linalg.solve(
            np.tensordot(by_s, projected, 1)[None], np.tensordot(np.vstack([row, slopes]), projected, 1)
        )
    except np.linalg.LinAlgError:
        return None
    entries = total(np.sum(abs(Y) * (operator.absolute(row) @ abs(X))))
    rounding = 100 * EPS * entries / np.linalg.norm(np.tensordot(by_s, projected, 1))
    if abs(quotients[0]).max() > _FOREIGN * abs(pole) + rounding:
        return None
    return np.linalg.eigvals(quotients[1:])
