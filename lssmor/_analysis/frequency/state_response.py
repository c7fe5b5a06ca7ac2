"""The harmonic response of all unknowns."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._base import checks
from ..._base.errors import LssmorError
from ..._model.system import SystemData, check_fixed
from ..._solvers.registry import choose_solver


def state_response(system: SystemData, s: Any, solver: Any) -> np.ndarray:
    """K(s)^-1 B(s) at each point, as (points, unknowns, inputs)."""
    points = np.atleast_1d(checks.array("s", s)).astype(complex)
    if points.ndim != 1:
        raise LssmorError(f"s must be a number or a vector, but has shape {points.shape}")
    if not check_fixed(system).n_inputs:
        raise LssmorError("the model has no inputs: give it some, with inputs= or base_acceleration=")
    with choose_solver(solver, system).bind(system) as bound:
        operator = bound.system_operator
        states = np.empty((len(points), len(operator.layout.rows), system.n_inputs), dtype=complex)
        for k, point in enumerate(points):
            states[k] = bound.solve_sources(operator.tables.point(point), 0)
    return states
