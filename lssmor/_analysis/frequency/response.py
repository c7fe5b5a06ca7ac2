"""The frequency response, at one value of any parameters or at many."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._base import checks
from ..._base.errors import LssmorError
from ..._model.fixing import warn_outside
from ..._model.parameters.expressions import checked_values
from ..._model.system import SystemData
from ..._solvers.batched import swept_over_values
from ..._solvers.registry import choose_solver
from ..._solvers.small import SmallModel

# The largest order that is swept over values in dense batches, and the largest solved without a backend.
_LARGEST_BATCHED, _LARGEST_UNBOUND = 600, 400
# Preparing a sweep costs as much as this many direct solves, and this many more for each term.
_FEW_POINTS, _POINTS_PER_TERM = 20, 4


def checked_points_and_values(
    system: SystemData, s: Any, values: Mapping[str, Any] | None
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The points s as a complex vector, and the parameters' values as arrays of one shape."""
    points = np.atleast_1d(checks.array("s", s)).astype(complex)
    if points.ndim != 1:
        raise LssmorError(f"s must be a number or a vector, but has shape {points.shape}")
    arrays = checked_values(system.ranges, values or {})
    try:
        arrays = dict(zip(arrays, np.broadcast_arrays(*arrays.values()), strict=True))
    except ValueError:
        shapes = ", ".join(f"{name} {x.shape}" for name, x in arrays.items())
        raise LssmorError(f"the values of the parameters do not broadcast together: {shapes}") from None
    warn_outside(system, arrays)
    return points, arrays


def needs_no_backend(system: SystemData, solver: Any) -> bool:
    """Whether the model is small and dense, so that a few solves cost less than binding a solver."""
    is_dense = all(isinstance(term.matrix, np.ndarray) for term in system.square_terms)
    return solver == "auto" and is_dense and system.order <= _LARGEST_UNBOUND


def _at_few_points(model: SmallModel, s: np.ndarray) -> np.ndarray | None:
    """H, or None if K is nearly singular at one of the points."""
    states = np.empty((model.order, len(s), model.D.shape[1]), dtype=complex)
    for k, point in enumerate(model.tables.points(s)):
        if (found := model.reliable_states_at(point, sides=(0,))) is None:
            return None
        states[:, k] = found[0]
    return model.output(s, states, 0)


def frequency_response(
    system: SystemData, s: Any, solver: Any, values: Mapping[str, Any] | None = None
) -> np.ndarray:
    """H as (points, outputs, inputs), after the shape of any arrays of values."""
    points, arrays = checked_points_and_values(system, s, values)
    is_one_value = bool(arrays) and all(x.size == 1 for x in arrays.values())
    are_few = len(points) <= _FEW_POINTS + _POINTS_PER_TERM * len(system.square_terms)
    if is_one_value and are_few and needs_no_backend(system, solver):
        direct = _at_few_points(SmallModel.of(system, {name: x.item() for name, x in arrays.items()}), points)
        if direct is not None:
            return direct.reshape(next(iter(arrays.values())).shape + direct.shape)
    with choose_solver(solver, system).bind(system) as bound:
        if not arrays:
            return bound.response(points)
        operator, columns = bound.system_operator, {name: x.ravel() for name, x in arrays.items()}
        shape = next(iter(arrays.values())).shape
        H = np.empty((int(np.prod(shape)), len(points), *system.D.shape), dtype=complex)
        doubtful = np.ones(H.shape[:2], dtype=bool)
        can_batch = solver == "auto" and system.order <= _LARGEST_BATCHED and system.layout.comm is None
        if can_batch and H.size:
            H, doubtful = swept_over_values(operator, points, columns)
        for k in np.flatnonzero(doubtful.any(axis=1)):
            there = operator.at({name: float(x[k]) for name, x in columns.items()})
            H[k, doubtful[k]] = bound.response_of(there, points[doubtful[k]])
    return H.reshape(shape + H.shape[1:])
