"""Where a small model's slow modes lie, at values of its parameters other than those that pinned them.

A rigid rotation moves with the shape of a part, for one.
"""

from __future__ import annotations

import numpy as np

from ..._linalg.inverse_iteration import slowest_spans
from ..._model.table import CoefficientTable

# The shift, as a share of the band's top, keeps a pole at 0 from making the iteration singular.
_SHIFT = 1e-4
# Beyond the gap above the slow modes, each round gains two digits.
_ROUNDS = 4


def inertia_row(table: CoefficientTable, s: complex) -> np.ndarray:
    """The coefficients of the part of K(s) - K(0) that resists a rigid motion, such as s^2 M.

    Damping is left out, since damping in proportion to K does not resist one.
    """
    if (powers := table.quadratic) is not None and powers[2].any():
        return powers[2] * s**2
    static = table.at(0)
    change = table.at(s) - static
    return change if static.all() else np.where(static == 0, change, 0)


def slow_span(
    table: CoefficientTable, matrices: np.ndarray, count: int, top: float
) -> tuple[np.ndarray, np.ndarray]:
    """The right and the left slow modes, from the first `count` unknowns. `top` is the band's."""
    first = np.eye(matrices.shape[1], count)
    with np.errstate(all="ignore"):
        rows = np.array([table.at(0), inertia_row(table, _SHIFT * top + 0j)])
        static, inertia = np.tensordot(rows if matrices.dtype.kind == "c" else rows.real, matrices, 1)
        V, W = slowest_spans(static + inertia, inertia, first, _ROUNDS)
    if V.shape[1] < count:
        return first, first
    return (V, V) if np.array_equal(matrices, matrices.transpose(0, 2, 1)) else (V, W)
