"""Whether a symmetric matrix is positive semidefinite, but for rounding."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._base.arrays import EPS, TINY, row_noise
from .._base.ranks import RowLayout

# Enough to find a clearly negative eigenvalue, at the price of as many products.
_LANCZOS_STEPS = 30
# A Ritz value this far below 0, beside a diagonal of 1, is rounding.
_RITZ_ROUNDING = 1e-9


def lowest_eigenvalue(A: np.ndarray) -> float:
    """The lowest eigenvalue of a dense matrix's symmetric part, with rows and columns scaled to size 1."""
    sizes = np.sqrt(abs(A).sum(axis=0) + abs(A).sum(axis=1)) + TINY**0.25
    return float(np.linalg.eigvalsh((A + A.T) / sizes / sizes[:, None])[0])


def is_semidefinite(
    apply: Callable[[np.ndarray], np.ndarray],
    diagonal: np.ndarray,
    row_sums: np.ndarray,
    layout: RowLayout,
    negative_pivots: Callable[[], int | None] = lambda: None,
) -> bool:
    """For a large matrix, given by its product with a column, its diagonal and the sums of its rows' sizes.

    Diagonal dominance or a count of negative pivots proves it. Without either, Lanczos steps test it.
    """
    if not layout.all(np.all((diagonal > 0) | (row_sums == 0))):
        return False
    if layout.all(np.all(row_sums <= (2 + 100 * EPS) * diagonal)):
        return True
    if (count := negative_pivots()) is not None:
        return not count
    units = np.where(diagonal > 0, diagonal, np.inf)[:, None] ** -0.5
    return _lowest_ritz_value(lambda x: units * apply(units * x), layout) >= -_RITZ_ROUNDING


def _lowest_ritz_value(apply: Callable[[np.ndarray], np.ndarray], layout: RowLayout) -> float:
    """An upper limit of the lowest eigenvalue of a symmetric matrix whose diagonal is about 1."""
    x, before, length = row_noise(layout.rows, 1, seed=12), 0.0, 0.0
    x /= np.sqrt(layout.sum(np.vdot(x, x)))
    diagonal, beside = [], []
    for _ in range(min(_LANCZOS_STEPS, layout.n)):
        y = apply(x) - length * before
        diagonal.append(float(layout.sum(np.vdot(x, y))))
        y -= diagonal[-1] * x
        if (length := float(np.sqrt(layout.sum(np.vdot(y, y))))) < 1e-6:
            break
        beside.append(length)
        x, before = y / length, x
    T = np.diag(diagonal) + np.diag(beside[: len(diagonal) - 1], -1)
    return layout.agree(float(np.linalg.eigvalsh(T)[0]))
