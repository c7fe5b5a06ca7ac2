"""Where a small model's slow modes lie, at values of its parameters other than those that pinned them.

A rigid rotation moves with the shape of a part, for one.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg as la

from ..._model.table import CoefficientTable

# The shift, as a share of the band's top, keeps a pole at 0 from making the iteration singular.
_SHIFT = 1e-4
# Beyond the gap above the slow modes, each round gains two digits.
_ROUNDS = 4


def inertia_row(table: CoefficientTable, s: complex) -> np.ndarray:
    """The part of K(s) - K(0) that holds a free body. Damping may not: that in proportion to K does not."""
    if (powers := table.quadratic) is not None and powers[2].any():
        return powers[2] * s**2
    static = table.at(0)
    return (table.at(s) - static) * (static == 0 if np.any(static == 0) else 1)


def slow_span(
    table: CoefficientTable, matrices: np.ndarray, count: int, top: float
) -> tuple[np.ndarray, np.ndarray]:
    """V and W, by inverse iteration from the first `count` unknowns. `top` is the band's."""
    V = W = first = np.eye(matrices.shape[1], count)
    with np.errstate(all="ignore"):
        rows = np.array([table.at(0), inertia_row(table, _SHIFT * top + 0j)])
        static, inertia = np.tensordot(rows if matrices.dtype.kind == "c" else rows.real, matrices, 1)
        try:
            inverse = np.linalg.inv(static + inertia)
            for _ in range(_ROUNDS):
                V = la.qr(inverse @ (inertia @ V), mode="economic")[0]
                W = la.qr(inverse.T @ (inertia.T @ W), mode="economic")[0]
        except (np.linalg.LinAlgError, ValueError):
            return first, first
    return (V, V) if np.array_equal(matrices, matrices.transpose(0, 2, 1)) else (V, W)
