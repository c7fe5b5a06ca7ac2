"""Step 5: the smallest model that meets the requirement."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..error.accuracy import LowRankFactors
from ..problem.prepare import Problem
from ..problem.requirement import SURROGATE_SHARE
from ..space.findings import Stop
from .projector import DominantSubspaceProjector
from .selector import Selection

# For a given order: the mildest and the steepest factor by which the target falls in one pass, and the lowest
# target, which rounding sets.
_LEAST_FALL, _LARGEST_FALL, _LAST_TARGET = 1e-1, 1e-4, 1e-14


def truncate(
    problem: Problem, factors: LowRankFactors, paper_points: np.ndarray | None = None
) -> tuple[DominantSubspaceProjector, Selection]:
    """The projector, from which other models can be cut later, and the model that was asked for."""
    requirement = problem.requirement
    assert factors.accuracy is not None
    accuracy = replace(factors.accuracy, keep=requirement.keep, passive=problem.form.passive)
    factors = replace(
        factors, accuracy=accuracy, points=factors.points if paper_points is None else paper_points
    )
    projector = DominantSubspaceProjector(factors, ranking="search" if paper_points is None else "paper")
    return projector, projector.fit(tol=requirement.tol, order=requirement.order, max_order=problem.max_order)


def lower_target(projector: DominantSubspaceProjector, selection: Selection, target: float) -> float | None:
    """The next, lower target of the sampling for a given order, or None if the samples suffice.

    The surrogate must be much more accurate than the model that is cut from it.
    """
    accuracy = projector.accuracy
    wanted = max(SURROGATE_SHARE * selection.choice.deviation, accuracy.noise, _LAST_TARGET)
    if accuracy.tol or projector.ranking == "paper" or accuracy.stop is not Stop.SETTLED:
        return None
    if min(accuracy.error, target) <= wanted:
        return None
    return max(min(wanted, _LEAST_FALL * target), _LARGEST_FALL * target, _LAST_TARGET)
