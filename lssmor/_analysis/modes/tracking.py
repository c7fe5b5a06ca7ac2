"""Following modes along a parameter by their shapes, so that curves keep their identity where they cross."""

from __future__ import annotations

import numpy as np

from ..._base.arrays import TINY
from ..._base.ranks import RowLayout
from .problem import Eigenproblem

#: The least modal assurance criterion of one mode at two neighbouring values. A rotor's shapes at rest have
#: 0.5 with those that whirl.
_SAME_MODE = 0.25
#: Poles that agree this well have shapes that may be any mixture of each other.
_REPEATED = 1e-6
#: A left vector is solved for this far from its pole, as a share of the pole. At a rigid motion's pole K(s)
#: changes only with s^2, so there it is a larger share of the other poles.
_OFFSET, _RIGID_OFFSET = 1e-7, 1e-4


def has_symmetric_mass(problem: Eigenproblem) -> bool:
    """Whether the mass is an inner product. After a projection with two bases it is none."""
    return all(problem.operator.each_symmetric[i] for i in np.flatnonzero(problem.mass))


def left_shapes(problem: Eigenproblem, poles: np.ndarray, shapes: np.ndarray, top: float) -> np.ndarray:
    """For each pole s a vector y with y^T K(s) = 0 and y^T M x = 1. Each pole takes a factorisation.

    The vectors of a repeated pole are combined so that each belongs to one of its shapes x.
    """
    left, solver = np.zeros(shapes.shape, dtype=complex), problem.solver
    for group in problem.layout.agree(np.unique(_are_repeated(poles), axis=0)):
        pole, X = poles[group][0], shapes[:, group]
        offset = _OFFSET * abs(pole) or _RIGID_OFFSET * problem.capped(top)
        points = pole + offset * 10.0 ** np.arange(4)
        problem.factorize((s, s ** np.arange(3) @ problem.powers) for s in points)
        # This load cannot miss the left vectors, since x^T times it is not zero.
        (Y,) = solver.map_jobs(lambda loads: solver.solve_unchecked(loads, True), [X.conj() + 0j])
        masses = problem.layout.sum(problem.apply(problem.mass, X).T @ Y)
        left[:, group] = Y @ np.linalg.pinv(masses)
    return left


class Tracker:
    """Gives each mode the number of its curve.

    Modes are compared through their `weights` M^T y, where y is a left vector, or the conjugate shape if M is
    symmetric. Unlike a plain angle between shapes, that does not depend on the units or the coordinates.
    """

    def __init__(self) -> None:
        #: The last shape of each curve, and its weights.
        self._curves: list[tuple[np.ndarray, np.ndarray]] = []

    def follow(
        self, poles: np.ndarray, shapes: np.ndarray, weights: np.ndarray, layout: RowLayout
    ) -> np.ndarray:
        """The curves of the modes at the next value. A mode like no earlier one begins a new curve."""
        from scipy.optimize import linear_sum_assignment

        curves = np.full(len(poles), -1)
        weights = weights / abs(layout.sum((weights * shapes).sum(axis=0))).clip(min=TINY**0.5)
        if self._curves and len(poles):
            old_shapes, old_weights = map(np.column_stack, zip(*self._curves, strict=True))
            likeness = abs(layout.sum(old_weights.T @ shapes) * layout.sum(old_shapes.T @ weights))
            earlier, present = linear_sum_assignment(likeness, maximize=True)
            alike = likeness[earlier, present] >= _SAME_MODE
            curves[present[alike]] = earlier[alike]
        curves, repeated = layout.agree((curves, _are_repeated(poles).sum(axis=0) > 1))
        for k in range(len(poles)):
            mode = shapes[:, k].copy(), weights[:, k].copy()
            if curves[k] < 0:
                curves[k] = len(self._curves)
                self._curves.append(mode)
            elif not repeated[k]:
                self._curves[curves[k]] = mode
        return curves


def _are_repeated(poles: np.ndarray) -> np.ndarray:
    """For each pair of poles, whether they count as one."""
    return abs(poles - poles[:, None]) <= _REPEATED * abs(poles)
