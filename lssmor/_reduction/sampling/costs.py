"""The cost model, which decides when to make a new factorisation. It counts operations, never time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..problem.band import interval_lengths
from ..space.search_space import SearchSpace
from .rules import Assessment

# The assumed ratio of entries in the factors to entries in K, if a backend does not report it.
_ASSUMED_FILL = 10
# The cost of a sweep per entry of the surrogate's matrix, with and without diagonalisation.
_DIAGONAL_SWEEP, _DENSE_SWEEP = 90, 700


@dataclass(frozen=True)
class Arithmetic:
    """The relative cost of each kind of operation. The weights come from profiles of large runs."""

    #: A factorisation costs `factor_entry` f + `factor_fill` f^2 / n + `assembly` k, where its factors have f
    #: entries and K has k.
    factor_entry: float
    factor_fill: float
    assembly: float
    #: A new vector's cost for each entry of the factors, of K, and of the basis.
    solve: float
    product: float
    orthogonalisation: float
    #: The fixed cost of orthogonalising a vector, as a number of extra basis vectors.
    basis_overhead: float
    #: What every step costs in the interpreter, and whether it is followed by a sweep.
    step_overhead: float
    sweeps: bool


#: Steps of a few complex directions each.
COMPLEX = Arithmetic(60, 0.15, 0, 3.5, 4, 4, 0, 1e6, sweeps=True)
#: Real Krylov vectors, of which many are made between two sweeps. Each counts as a step.
REAL = Arithmetic(30, 0.04, 20, 1, 8, 3, 20, 0, sweeps=False)


def factorisation_cost(space: SearchSpace, weights: Arithmetic) -> float:
    """The cost of a new factorisation, as a multiple of the cost of one step that reuses the current one."""
    operator, r, entries = space.operator, space.size, space.operator.entries
    n, size = operator.system.order, space.solver.factor_size
    size = _ASSUMED_FILL * entries if size is None else size
    factorisation = (
        weights.factor_entry * size + weights.factor_fill * size**2 / n + weights.assembly * entries
    )
    step = weights.solve * size + weights.product * entries
    step += weights.orthogonalisation * n * (r + weights.basis_overhead)
    if weights.sweeps:
        step += (_DIAGONAL_SWEEP if len(operator.matrices) <= 2 else _DENSE_SWEEP) * r**2
        step *= len(space.plan.sides) * min(operator.system.D.shape)
    return factorisation / (weights.step_overhead + step)


class Returns:
    """Tracks the progress per step with one factorisation, to decide when to make a new one.

    Progress is the fall of `remaining`, and cost is counted in `steps`. The average progress includes the
    cost of the factorisation itself.
    """

    def __init__(self, cost: float = 0.0, remaining: float = 0.0) -> None:
        self.steps = 0
        self._trail = [(-cost, remaining)] if cost else []

    def still_pay(self, cost: float, remaining: float) -> bool:
        """Record the progress, and return whether to keep the factorisation, which cost `cost` steps.

        It is kept for at least `cost / 2` steps. After that the recent steps must gain more than the average,
        or be on course to finish for less than a new factorisation costs.
        """
        self._trail.append((self.steps, remaining))
        if self.steps < cost / 2 or remaining == 0:
            return True
        recent_steps, recent = self._trail[max(0, len(self._trail) - 3)]
        average = (self._trail[0][1] - remaining) / (self.steps + cost)
        marginal = (recent - remaining) / max(self.steps - recent_steps, 1)
        return marginal > max(average, 0) or remaining < marginal * cost


def growth(space: SearchSpace) -> int:
    """The number of vectors to add in a round.

    The basis grows geometrically, so that all sweeps together cost about as much as the last few.
    """
    return max(4, space.size // 5)


def remaining(assessment: Assessment) -> float:
    """The decades by which the error exceeds the goal, averaged over the points."""
    weights = np.concatenate([interval_lengths(assessment.positions[span]) for span in assessment.spans])
    return float(np.log10(np.maximum(assessment.errors / assessment.goal, 1)) @ weights / weights.sum())


def worth_near(assessment: Assessment, position: float) -> np.ndarray:
    """A score for reusing the factorisation at `position` at each point.

    It rises with the point's error, and falls with its distance in decades.
    """
    excess, decades = assessment.errors / assessment.goal, (assessment.positions - position) / np.log(10)
    return (np.log(np.maximum(excess, 1)) if excess.max() > 1 else excess) / (1 + decades**2)
