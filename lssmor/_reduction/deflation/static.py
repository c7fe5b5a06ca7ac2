"""The static solutions K(0)^-1 B, with which a reduced model has the full one's response at 0."""

from __future__ import annotations

import numpy as np

from ..problem.cases import Case
from ..space.search_space import SearchSpace
from .low_spectrum import NearZero

# Steps from the shifted K to K(0) itself. Each gains the ratio of the shift to the lowest other pole.
_REFINEMENTS = 2


def has_static_response(space: SearchSpace, case: Case) -> bool:
    """Whether H(0) can be finite and other than D. A velocity, say, is zero there in every model."""
    point = case.tables.point(0j)
    if not np.isfinite(np.concatenate([point.row, *point.weights])).all() or not point.row.any():
        return False
    sizes = ([abs(X).sum() for X in terms] for terms in space.operator.sources)
    return all(abs(w) @ space.operator.layout.sum(x) > 0 for w, x in zip(point.weights, sizes, strict=True))


def static_solutions(space: SearchSpace, near_zero: NearZero, case: Case) -> dict[int, np.ndarray]:
    """The static solutions of the side with fewer ports. Inertia balances the load on any slow modes."""
    operator, surrogate, point = space.operator, space.surrogate, case.tables.point(0j)
    side = int(operator.ports(1) < operator.ports(0))
    loads = operator.source(point, side)
    own, other = (surrogate.bases[k][: surrogate.slow].T for k in (side, 1 - side))
    forces = operator.apply_sum(near_zero.inertia, own, bool(side)) if surrogate.slow else own

    def balanced(R: np.ndarray) -> np.ndarray:
        if not surrogate.slow:
            return R
        masses, pushes = (operator.layout.sum(other.T @ X) for X in (forces, R))
        return R - forces @ operator.team.agree(np.linalg.lstsq(masses, pushes, rcond=None)[0])

    X = near_zero.solve(balanced(loads), side)
    for _ in range(_REFINEMENTS):
        X = X + near_zero.solve(balanced(loads - operator.apply_sum(near_zero.static, X, bool(side))), side)
    return {side: X}
