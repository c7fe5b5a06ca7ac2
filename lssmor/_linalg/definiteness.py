"""Whether a symmetric matrix is positive definite, or semidefinite but for rounding."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dpotrf

from .._base.arrays import EPS, TINY, row_noise
from .._base.ranks import RowLayout
from .units import inverse_roots, natural_units

# Enough to find a clearly negative eigenvalue, at the price of as many products.
_LANCZOS_STEPS = 30
# A Ritz value this far below 0, beside a diagonal of 1, is rounding.
_RITZ_ROUNDING = 1e-9
# The rounding of a skew part is allowed for up to this multiple of the diagonal. More could hide a gain.
_LARGEST_SKEW_PART = 1e6


def with_unit_diagonal(A: np.ndarray) -> np.ndarray:
    """A dense matrix with its rows and columns scaled alike, so that the units of the unknowns drop out."""
    sizes = np.sqrt(abs(A.diagonal())) + TINY**0.25
    return A / sizes / sizes[:, None]


def is_definite(A: np.ndarray, margin: float) -> bool:
    """Whether a real, dense matrix's symmetric part exceeds `margin` times the sizes on its diagonal.

    A positive margin rules out a matrix that only rounding makes definite, and a negative one allows for it.
    """
    with np.errstate(over="ignore"):
        A = with_unit_diagonal(A) if np.isfinite(A).all() else A
    return bool(np.isfinite(A).all()) and not dpotrf((A + A.T) / 2 - margin * np.eye(len(A)))[1]


def lowest_eigenvalue(A: np.ndarray) -> float:
    """The lowest eigenvalue of a dense matrix's symmetric part, with rows and columns scaled to size 1.

    The scale comes from the diagonal, so that the units of the unknowns drop out, and then from whole rows,
    since a skew part leaves rounding on a diagonal that should be 0.
    """
    sizes = abs(A) + abs(A).T
    units = natural_units(sizes, 2 * A.diagonal().real)
    units = units / np.sqrt((units * (sizes @ units)).clip(1, _LARGEST_SKEW_PART))
    return float(np.linalg.eigvalsh(units * (A + A.T) * units.T)[0])


def is_semidefinite(
    apply: Callable[[np.ndarray], np.ndarray],
    diagonal: np.ndarray,
    row_sums: np.ndarray,
    layout: RowLayout,
    negative_pivots: Callable[[], int | None] = lambda: None,
) -> bool:
    """Whether a large matrix is semidefinite. It is given by its product, its diagonal and its row sums.

    Diagonal dominance or a count of negative pivots proves it. Without either, Lanczos steps test it.
    """
    if not layout.all(np.all((diagonal > 0) | (row_sums == 0))):
        return False
    if layout.all(np.all(row_sums <= (2 + 100 * EPS) * diagonal)):
        return True
    if (count := negative_pivots()) is not None:
        return not count
    units = inverse_roots(diagonal)[:, None]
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
