"""Derivatives of the frequency response by the parameters.

With X = K^-1 B and Y = K^-T C^T, which share one factorisation, each parameter costs only products:

    dH = dC X + Y^T dB - Y^T dK X + dD.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from ..._base.arrays import multiply
from ..._base.errors import LssmorError, SingularShiftError
from ..._model.slopes import slope_rows
from ..._model.system import SystemData, check_ports
from ..._model.table import Point
from ..._solvers.registry import choose_solver
from ..._solvers.shifted import ShiftedSolver
from ..._solvers.small import SmallModel
from .response import checked_points_and_values, needs_no_backend


def response_gradient(
    system: SystemData, s: Any, solver: Any, values: Mapping[str, Any]
) -> dict[str, np.ndarray]:
    """For each parameter, the derivative of H, in the shape that the frequency response has."""
    if not check_ports(system).ranges:
        raise LssmorError(
            "a gradient needs parameters, and this model has none: see Parameter and parametrize"
        )
    points, arrays = checked_points_and_values(system, s, values)
    shape = next(iter(arrays.values())).shape
    cases = [{name: float(x[place]) for name, x in arrays.items()} for place in np.ndindex(shape)]
    found: list[np.ndarray | None] = [None] * len(cases)
    if needs_no_backend(system, solver):
        found = [_by_dense_solves(system, points, case) for case in cases]
    if any(x is None for x in found):
        with choose_solver(solver, system).bind(system) as bound:
            found = [
                _by_solver(bound, points, case) if x is None else x
                for x, case in zip(found, cases, strict=True)
            ]
    stacked = np.array(found, dtype=complex).reshape(*shape, len(points), len(arrays), *system.D.shape)
    return {name: stacked[..., k, :, :].copy() for k, name in enumerate(arrays)}


def _slopes(system: SystemData, s: np.ndarray, values: Mapping[str, float]) -> list[np.ndarray]:
    """The derivatives of the coefficients of K, B, C and D, each as (points, parameters, terms)."""
    groups = (*system.groups, system.feedthrough_terms)
    return [np.stack(list(slope_rows(terms, s, values).values()), axis=1) for terms in groups]


def _with_feedthrough(system: SystemData, dH: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    for k, term in enumerate(system.feedthrough_terms):
        dH = dH + slopes[:, :, k, None, None] * term.matrix
    return dH


def _by_dense_solves(system: SystemData, s: np.ndarray, values: Mapping[str, float]) -> np.ndarray | None:
    """dH as (points, parameters, outputs, inputs), or None if K is nearly singular at a point."""
    square, inputs, outputs, feedthrough = _slopes(system, s, values)
    dH = np.empty((len(s), len(values), *system.D.shape), dtype=complex)
    model = SmallModel.of(system, values)
    for k, point in enumerate(model.tables.points(s)):
        states = model.reliable_states_at(point, sides=(0, 1))
        if states is None:
            return None
        X, Y = states
        dK, dB, dC = model.assembled(square[k], inputs[k], outputs[k])
        dH[k] = dC.transpose(0, 2, 1) @ X + Y.T @ (dB - dK @ X)
    return _checked(_with_feedthrough(system, dH, feedthrough), s)


def _by_solver(solver: ShiftedSolver, s: np.ndarray, values: Mapping[str, float]) -> np.ndarray:
    """dH as (points, parameters, outputs, inputs) by a backend's checked solves, for any size."""
    operator, system = solver.system_operator.at(values), solver.system
    square, inputs, outputs, feedthrough = _slopes(system, s, values)

    def at_point(k: int) -> np.ndarray:
        point = operator.tables.point(s[k])
        X, Y = map(partial(solver.solve_sources, point), (0, 1))
        found = []
        for row, *weights in zip(square[k] @ operator.mixing, inputs[k], outputs[k], strict=True):
            change = Point(s[k], row, (weights[0], weights[1]))
            load = operator.source(change, 0) - operator.apply_sum(row, X)
            found.append(operator.read(change, 0, X) + operator.layout.sum(multiply(Y.T, load)))
        return np.array(found)

    dH = np.reshape(solver.map_jobs(at_point, range(len(s))), (len(s), len(values), *system.D.shape))
    return _checked(_with_feedthrough(system, dH, feedthrough), s)


def _checked(dH: np.ndarray, s: np.ndarray) -> np.ndarray:
    if len(failed := s[~np.isfinite(dH).all(axis=(1, 2, 3))]):
        raise SingularShiftError(failed[0], "has a coefficient whose derivative is not finite")
    return dH
