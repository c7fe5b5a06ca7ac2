"""Which projection to use, and which subspaces to sample for it."""

from __future__ import annotations

import numpy as np

from .._solver import ShiftedSolver
from .._structures.registry import prefers_galerkin
from .subspaces import Subspaces


def uses_galerkin(projection: str, solver: ShiftedSolver) -> bool:
    if projection != "auto":
        return projection == "galerkin"
    return solver.symmetric and (prefers_galerkin(solver.system) or _is_collocated(solver))


def plan_subspaces(
    solver: ShiftedSolver, galerkin: bool, adaptive: bool, centre: float, accuracy: float
) -> Subspaces:
    inputs, outputs = solver.system.n_inputs, solver.system.n_outputs
    # A real basis keeps definiteness; a complex one halves the order of a complex two-sided model.
    real = galerkin or solver.system._has_real_matrices
    sides: tuple[int, ...] = (0, 1)
    # The second side squares the error, which pays unless it is the same or has many more columns.
    lopsided = max(inputs, outputs) > 3 * min(inputs, outputs)
    if galerkin and (not adaptive or lopsided or (solver.symmetric and _is_collocated(solver))):
        sides = (int(outputs < inputs),)
    # Two bases that lie in different parts of a mesh give a nearly singular W^T K V. A symmetric model
    # avoids that with one basis for both; on a nonsymmetric one that may converge far more slowly.
    shared = galerkin or (solver.symmetric and real)
    return Subspaces(solver, sides, shared, real, centre, accuracy)


def _is_collocated(solver: ShiftedSolver) -> bool:
    """Whether C is a multiple of B^T. Both sides of a symmetric model then have the same solutions."""
    B, C = solver._sources
    if B.shape != C.shape or not solver.system._has_real_matrices:
        return False
    bb, bc = solver._layout.sum([np.vdot(B, B), np.vdot(B, C)])
    return bool(bb) and solver._layout.all(np.allclose(C, bc / bb * B, rtol=1e-12, atol=0))
