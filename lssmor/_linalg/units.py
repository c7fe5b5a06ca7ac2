"""Units of the unknowns that a matrix itself gives, so that no test of it depends on the user's."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base.arrays import EPS, row_noise
from .._base.ranks import RowLayout

# Entries that should be equal may differ by this share after assembly.
_ASSEMBLY_ROUNDING = 100 * EPS


def inverse_roots(sizes: np.ndarray) -> np.ndarray:
    """1 / sqrt(size), and 0 where the size is not positive."""
    return np.where(sizes > 0, sizes, np.inf) ** -0.5


def natural_units(sizes: Any, diagonal: np.ndarray) -> np.ndarray:
    """A column u that gives diag(u) A diag(u) a diagonal of 1. `sizes` is |A|, and may be distributed.

    A row without a positive diagonal entry gets a sum of 1 instead, and an empty row a unit of 1.
    """
    units = inverse_roots(diagonal)[:, None]
    coupled, whole = np.hsplit(sizes @ np.hstack([units, np.ones(units.shape)]), 2)
    divisors = np.where(coupled > 0, coupled, np.sqrt(whole))
    return np.where(units > 0, units, 1 / np.where(divisors > 0, divisors, 1))


def is_symmetric(A: Any, layout: RowLayout) -> bool:
    """Whether A = A^T but for rounding. A random product is compared row by row, in natural units."""
    sizes = abs(A)
    units = natural_units(sizes, sizes.diagonal())
    x = units * row_noise(layout.rows, 1, seed=1)
    return layout.all(np.all(abs(A @ x - A.T @ x) <= _ASSEMBLY_ROUNDING * (sizes @ units)))
