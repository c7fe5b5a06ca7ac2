"""How far a sum of semidefinite matrices with complex coefficients is from being singular.

If Re(t f_i) >= alpha c_i for all i and some |t| = 1, then |x^H K x| >= alpha x^H X x with X = sum c_i A_i.
"""

from __future__ import annotations

import numpy as np

from ..._base.arrays import dense
from ..._base.ranks import RowLayout
from ..._linalg.definiteness import lowest_eigenvalue
from ..._linalg.units import is_symmetric
from ..._model.system import SystemData
from ..._model.table import CoefficientTable

_ROUNDING = 1e-14


def coercivity(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The best alpha for each row f, or 0. For c > 0 it is the distance from 0 to the hull of f / c."""
    first, second = np.triu_indices(len(weights), 1)
    # The best t faces one of the points, or an edge between two.
    edges = 1j * (rows[:, first] * weights[second] - rows[:, second] * weights[first])
    turns = np.exp(-1j * np.angle(np.hstack([rows, edges, -edges])))
    parts, counted = (turns[:, :, None] * rows[:, None]).real, weights > 0
    allowed = np.all(counted | (parts >= -_ROUNDING * abs(rows[:, None])), axis=2)
    return ((parts[:, :, counted] / weights[counted]).min(axis=2) * allowed).max(axis=1).clip(0)


def best_weights(row: np.ndarray) -> np.ndarray:
    """Re(t f) for the t in the middle of the sector that holds the f_i. Zero if no half-plane holds them."""
    angles = np.sort(np.angle(row[row != 0]))
    if not len(angles):
        return np.zeros(len(row))
    gaps = np.diff(angles, append=angles[0] + 2 * np.pi)
    candidates = [-(row * np.exp(-1j * middle)).real for middle in angles + gaps / 2]
    candidates = [np.where(abs(c) <= _ROUNDING * abs(row), 0, c) for c in candidates]
    return max((c for c in [*candidates, 0 * row.real] if np.all(c >= 0)), key=np.count_nonzero)


def has_no_growing_motion(system: SystemData, centre: float) -> bool:
    """Whether the matrices are semidefinite, and K(s) is definite in some direction t right of the axis.

    That is tested on a grid over the right half-plane, of 24 decades around the frequency `centre`.
    """
    matrices = [dense(term.matrix) for term in system.square_terms]
    if not system.is_real or not all(is_symmetric(A, RowLayout.even(len(A))) for A in matrices):
        return False
    signs = np.array([np.sign(A.trace()) for A in matrices])
    matrices = [sign * A for sign, A in zip(signs, matrices, strict=True)]
    if any(lowest_eigenvalue(A) < -1e-12 for A in matrices):
        return False
    s = np.outer(centre * np.geomspace(1e-12, 1e12, 97), np.exp(0.5j * np.pi * np.linspace(0, 1 - 1e-6, 9)))
    table = CoefficientTable([f for f, _ in system.terms])
    rows = (table(s.ravel()) * signs)[:, signs != 0]
    # A function of the user's may be complex on the real axis, and the lower quadrant is then another.
    mirrored = (table(s.conj().ravel()) * signs)[:, signs != 0]
    if not np.isfinite(rows).all() or not np.allclose(mirrored, rows.conj(), rtol=1e-9, atol=0):
        return False
    # Each term then has a positive weight in X, which is definite unless K(s) is singular for every s. The
    # phases are followed along each arc, so that two terms cannot pass through opposition unseen.
    phases = np.unwrap(np.angle(rows / rows[:, :1]).reshape(*s.shape, -1), axis=1) if rows.all() else None
    return phases is not None and bool(np.ptp(phases, axis=2).max() < np.pi)
