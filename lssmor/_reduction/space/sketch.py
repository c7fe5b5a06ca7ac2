"""A random map to a few rows, under which a residual keeps about its norm."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._base import sparse
from ..._base.arrays import dense, multiply, row_noise
from ..._solvers.operator import Operator
from ..problem.plan import Plan

# The sketch has `_ROWS` rows, which give a norm to about a tenth, and two more for each port up to the limit.
_ROWS, _MOST_COUNTED_PORTS = 48, 64
# The number of nonzero entries in each column. With one, two large entries of a residual could cancel.
_HITS = 2


class Sketch:
    """A sparse sign matrix Theta for each side, the same however the rows are divided among ranks."""

    def __init__(self, operator: Operator, plan: Plan) -> None:
        self._layout, theta = operator.layout, _sign_matrix(operator, every_port=plan.probed)
        if plan.ignored_rows is not None:
            theta = sp.csc_array(theta @ sparse.diagonal(~plan.ignored_rows))
        scales = (plan.scales.rows, plan.scales.columns) if plan.scales else (None, None)
        self._thetas = [theta if x is None else sp.csc_array(theta @ sparse.diagonal(x)) for x in scales]
        self.rows: int = theta.shape[0]

    def of(self, blocks: Iterable[Any], side: int) -> np.ndarray:
        """Theta X for each tall block X, stacked."""
        theta = self._thetas[side]
        parts = [dense(theta @ X) if sp.issparse(X) else multiply(theta, X) for X in blocks]
        return self._layout.sum(np.stack(parts))


def _sign_matrix(operator: Operator, every_port: bool) -> sp.csc_array:
    layout, (few, more) = operator.layout, sorted(operator.system.D.shape)
    size = _ROWS + 2 * max(min(more, _MOST_COUNTED_PORTS), few if every_port else 0)
    if layout.n <= size:
        return sp.csc_array(np.eye(layout.n)[:, layout.local])
    noise, share = row_noise(layout.rows, _HITS, seed=4), size // _HITS
    targets = (abs(noise) * share).astype(np.int32) + share * np.arange(_HITS, dtype=np.int32)
    values, starts = np.sign(noise) / np.sqrt(_HITS), np.arange(0, noise.size + 1, _HITS)
    return sp.csc_array((values.ravel(), targets.ravel(), starts), shape=(size, len(layout.rows)))
