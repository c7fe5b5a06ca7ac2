"""Extending a band from 0 downwards, where a pole that the ports see lies below its grid."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..._analysis.modes.slowest import static_below
from ..error.estimator import Estimate
from ..problem.scale import relative_errors
from ..space.search_space import SearchSpace

# The surrogate is looked at over so many decades below the grid.
_DECADES_BELOW = 24


def reach_slowest_pole(space: SearchSpace, estimates: Sequence[Estimate], tol: float) -> bool:
    """Extend the grid if the surrogate and the full model have a pole below it. Returns whether it grew."""
    agree = space.operator.team.agree
    for estimate in estimates:
        line = estimate.line
        if not (line.holds_zero and line.direction.imag and agree(_changes_below_grid(estimate, tol))):
            continue
        lowest = static_below(space.solver, estimate.case.tables.square, line.reach)
        # One more decade leaves room for other values of the parameters.
        decades = math.ceil(math.log10(line.reach / lowest)) + 1 if lowest else 0
        if decades > line.decades:
            space.record_deflation(decades=decades)
            return True
    return False


def _changes_below_grid(estimate: Estimate, tol: float) -> bool:
    """Whether the surrogate has a pole too near to 0 for the grid, which changes H by more than `tol`."""
    if not estimate.omega.all():
        # The grid still holds 0, which `resolve` would have cut out next to such a pole.
        return False
    surrogate, nearest = estimate.sweep.surrogate, abs(estimate.omega).argmin()
    omega = estimate.omega[nearest] * 10.0 ** -np.arange(_DECADES_BELOW)
    with np.errstate(all="ignore"):
        H = surrogate.response_of(surrogate.model, estimate.line.s(omega))
        return bool(relative_errors(H - H[0], estimate.divisors[[nearest] * len(H)]).max() > tol)
