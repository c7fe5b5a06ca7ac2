"""How slow the slowest motion is that a model's inputs excite, from one factorisation of K(0)."""

from __future__ import annotations

import numpy as np

from ..._base.arrays import TINY, multiply, row_noise
from ..._base.errors import SingularShiftError
from ..._linalg.rigid import FINE_ROUNDING
from ..._model.table import CoefficientTable
from ..._solvers.shifted import ShiftedSolver

# A solution is static while K(s) changes it by less than this share.
_STATIC_SHARE = 0.1
# The frequencies that are tried, as shares of the band's top: four in each of forty decades.
_SHARES = 10 ** -np.arange(0, 40.1, 0.25)
# Rounds of inverse iteration, which bring out a slow motion that the inputs excite only weakly.
_ROUNDS = 4


def static_below(solver: ShiftedSolver, table: CoefficientTable, top: float) -> float | None:
    """The frequency, up to `top`, below which the response is static: about a tenth of the slowest pole.

    It is None if K(0) has no value, or is singular but for rounding. `table` gives the coefficients.
    """
    with np.errstate(all="ignore"):
        rest, rows = table.at(0), table(1j * top * _SHARES)
    if not np.isfinite(rest).all():
        return None

    def search(_: None) -> float | None:
        try:
            solver.factorize_row(0, rest + 0j)
            return _search(solver, rest, np.nan_to_num(rows - rest), top * _SHARES)
        except SingularShiftError:
            return None

    return solver.map_jobs(search, [None])[0]


def _search(solver: ShiftedSolver, rest: np.ndarray, changes: np.ndarray, omega: np.ndarray) -> float | None:
    """`rest` holds the coefficients at 0, and `changes` what they gain at each of the falling frequencies."""
    operator, layout = solver.system_operator, solver.system_operator.layout
    b, c = (
        np.sum([multiply(X, row_noise(range(X.shape[1]), 1, seed=9)) for X in sources], axis=0)
        for sources in operator.sources
    )
    x, y = solver.solve(b), solver.solve(c, transpose=True)
    work, bulk = layout.sum([(abs(y) * abs(b)).sum(), (abs(y) * (operator.absolute(rest) @ abs(x))).sum()])
    if not layout.agree(bool(work > FINE_ROUNDING * bulk)):
        return None
    terms, first_static = np.flatnonzero(changes.any(axis=0)).tolist(), 0
    for _ in range(_ROUNDS if len(terms) else 0):
        x = x / (np.sqrt(layout.sum((abs(x) ** 2).sum())) + TINY)
        Z = solver.solve(np.hstack([operator.apply(k, x) for k in terms]))
        gram, weights = layout.sum(Z.conj().T @ Z), changes[:, terms]
        shares = np.sqrt(abs(np.einsum("ij,jk,ik->i", weights.conj(), gram, weights)))
        last_moving = layout.agree(int(np.flatnonzero(shares > _STATIC_SHARE).max(initial=-1)))
        first_static = min(last_moving + 1, len(omega) - 1)
        x = Z @ weights[max(last_moving, 0), :, None]
    return float(omega[first_static])
