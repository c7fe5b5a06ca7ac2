"""Telling an interpolation that converges from one that never will, and finding where the builds jump."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..._model.parameters.ranges import in_words
from .sparse_grid import SparseGrid

# A smooth dependence gains at least _GAIN over _DEGREES degrees, once _FIRST_DEGREE resolves it.
# A kink gains a factor of 2 there, and a jump or noise nothing.
_FIRST_DEGREE, _DEGREES, _GAIN = 16, 8, 4.0
# With many parameters the degree rises slowly. The error must halve while the builds grow by this factor.
_MORE_BUILDS = 4
# The third difference over this many points shows both a jump and a kink.
_WINDOW = 4


@dataclass
class RefinementHistory:
    """The highest degree, the size of the grid and the error estimate after each round."""

    rounds: list[tuple[int, int, float]] = field(default_factory=list)

    def has_stalled(self, grid: SparseGrid, estimate: float) -> bool:
        """Record a round, and tell whether more of them are of no use."""
        degree, size, d = max(map(sum, grid.degrees)), len(grid.degrees), len(grid.axes)
        self.rounds.append((degree, size, estimate))
        degrees, sizes, estimates = np.array(self.rounds).T

        def gain_since(earlier: np.ndarray) -> float:
            # The worst of two rounds, because a coefficient can be small by symmetry or by chance.
            return estimates[earlier][-2:].max() / estimates[-2:].max() if earlier.any() else np.inf

        if degree >= _FIRST_DEGREE and gain_since(degrees <= degree - _DEGREES) < _GAIN:
            return True
        past_the_start = sizes >= max((d + 1) * (d + 2) / 2, _DEGREES)
        return gain_since(past_the_start & (_MORE_BUILDS * sizes <= size)) < 2


def roughest_stretch(grid: SparseGrid, builds: np.ndarray) -> str | None:
    """The stretch of a grid line where the rows of `builds` bend most sharply, as text for a message."""
    roughest, words = 0.0, None
    for k, places in grid.lines():
        axis, name = grid.axes[k], grid.axes[k].parameter.name
        points = sorted(((grid.values_of(grid.degrees[j]), j) for j in places), key=lambda x: x[0][name])
        x = axis.position(np.array([values[name] for values, _ in points]))
        differences = builds[[j for _, j in points]]
        for order in range(1, _WINDOW):
            differences = np.diff(differences, axis=0) / (x[order:] - x[:-order])[:, None]
        for start, size in enumerate(np.linalg.norm(differences, axis=1)):
            if size > roughest:
                first, last = points[start][0], points[start + _WINDOW - 1][0]
                roughest, words = size, f"between {in_words(first)} and {in_words(last)}"
    return words
