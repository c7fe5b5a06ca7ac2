"""Orders of the reference model's inner directions, and the error that leaving out the last ones makes."""

from __future__ import annotations

import numpy as np
import scipy.linalg as la

from .energy import combined, energy_factor, largest_squared
from .motions import MotionSample
from .reference import ProjectedPart

#: Between the sampled values of the parameters, the error is taken to be up to so many times theirs.
_BETWEEN_VALUES = 2


class Ranking:
    """The inner directions `directions`, as columns, and how much of the sampled motions each one adds."""

    def __init__(self, reference: ProjectedPart, sample: MotionSample, directions: np.ndarray) -> None:
        self.directions, self._pinned = directions, reference.pinned
        ranked, inverse = directions.T @ reference.inner_matrices @ directions, la.inv(directions)
        margin = np.sqrt(_BETWEEN_VALUES) if sample.fresh else 1
        #: For each set of motions a Z, whose rows from k on hold what the first k directions miss.
        self._misses = [
            margin * energy_factor(combined(x.energy, ranked)) @ (inverse @ x.inner)
            for x in sample.training + sample.fresh
        ]

    def error(self, count: int) -> float:
        """The largest share of a motion's energy that the first `count` directions miss."""
        worst = 0.0
        for Z in self._misses:
            if _exceeds(Z[count:], worst):
                worst = largest_squared(Z[count:])
        return worst

    def count_for(self, error: float) -> int:
        """The fewest directions that leave no more than that error."""
        count = self._pinned
        for Z in self._misses:
            too_few, count = (count, len(Z)) if _exceeds(Z[count:], error) else (count, count)
            while count - too_few > 1:
                middle = (too_few + count) // 2
                too_few, count = (middle, count) if _exceeds(Z[middle:], error) else (too_few, middle)
        return count


def _exceeds(Z: np.ndarray, error: float) -> bool:
    """Whether the squared 2-norm exceeds `error`. The far cheaper Frobenius norm is tried first."""
    return bool(np.linalg.norm(Z) ** 2 > error) and largest_squared(Z) > error


def principal_directions(reference: ProjectedPart, sample: MotionSample, energy: np.ndarray) -> np.ndarray:
    """The pinned directions, and then the others by their share of the training motions in that energy."""
    R, pinned = energy_factor(combined(energy, reference.inner_matrices)), reference.pinned
    spread = R @ sum((x.inner @ x.inner.conj().T).real for x in sample.training) @ R.T
    rotation = np.eye(reference.size)
    if pinned < reference.size:
        rotation[pinned:, pinned:] = la.eigh(spread[pinned:, pinned:])[1][:, ::-1]
    return la.solve_triangular(R, rotation)
