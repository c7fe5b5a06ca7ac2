"""Step 3: the three methods, each a choice of rules for the one sampling loop."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..error.accuracy import LowRankFactors
from ..error.estimator import ErrorEstimator
from ..problem.prepare import Problem
from ..problem.requirement import first_target
from ..space.findings import Stop
from .conclusion import Conclusion
from .paper import AllSampled, EveryPoint, MeanResidual, SpreadResiduals, WholeBlocks
from .peaks import WorstPeaks
from .real_shifts import RealShifts
from .reuse import ReusedFactors
from .rounding import RoundingFloor
from .rules import DirectionRule, Rules
from .sampler import SamplingLoop
from .stopping import Deflate, EstimatedError
from .survey import ErrorSurvey


@dataclass(frozen=True)
class Sampled:
    """The result of step 3."""

    conclusion: Conclusion
    #: The paper's training set, for its ranking of the directions. None if its rules did not suffice.
    paper_points: np.ndarray | None = None


def estimator_of(problem: Problem) -> ErrorEstimator:
    return ErrorEstimator(problem.domain, problem.requirement.measure, problem.requirement.tol)


def sample(problem: Problem, loop: SamplingLoop, target: float, deflate: Deflate) -> Sampled:
    """Extend the search space until its estimated error meets `target` and `deflate` finds no more to pin."""
    until = EstimatedError(estimator_of(problem), target, problem.basis_limit, deflate)
    by_paper = problem.requirement.method != "adaptive" and _paper_suffices(problem, loop, until)
    if not by_paper:
        loop.follow(Rules(WorstPeaks(), _directions(problem, loop), until))
        loop.run()
    assert until.conclusion is not None
    return Sampled(until.conclusion, loop.factors.points if by_paper else None)


def _directions(problem: Problem, loop: SamplingLoop) -> DirectionRule:
    """The direction rule to use. The last sampling's is kept, since it knows the current factorisations."""
    last = getattr(loop, "rules", None)
    if last and isinstance(last.how, RealShifts | ReusedFactors):
        return last.how
    if problem.requirement.method == "adaptive":
        return RealShifts(ReusedFactors(limit=problem.basis_limit))
    return ReusedFactors(reuse=False, limit=problem.basis_limit)


def _paper_suffices(problem: Problem, loop: SamplingLoop, until: EstimatedError) -> bool:
    """Sample by the paper's rules, and return whether their surrogate can be used as it is.

    A small residual says little about the output error, so that error is estimated too.
    """
    requirement, space, omega = problem.requirement, loop.space, problem.paper_points
    if space.confirmations and space.surrogate.pinned:
        return False
    # Below the slow modes K is nearly singular, so those frequencies are left out.
    lowest = until.estimator.line(space, space.cases[()]).low
    s = 1j * (omega[omega >= lowest] if omega[-1] >= lowest else omega)
    if requirement.method == "drop":
        loop.follow(Rules(EveryPoint(), WholeBlocks(), AllSampled(s)))
    else:
        residual = MeanResidual(s, order=requirement.order or 0, limit=problem.basis_limit, quiet=True)
        loop.follow(Rules(SpreadResiduals(), WholeBlocks(), residual))
    loop.run()
    # The paper's ranking cannot handle pinned directions, undamped models, `keep` or `certify`.
    pins_directions = space.surrogate.pinned or space.deflation.static
    needs_guarantee = requirement.keep or requirement.certify
    if pins_directions or needs_guarantee or problem.domain.is_undamped(space.cases[()]):
        return False
    return until.accepts(space)


def interrupted_factors(problem: Problem, loop: SamplingLoop) -> LowRankFactors:
    """The factors of a sampling that was cut short, with their estimated error and no further solve."""
    survey, target = ErrorSurvey(estimator_of(problem)), first_target(problem.requirement.tol)
    return Conclusion.draw(loop.space, survey, RoundingFloor(), target, Stop.INTERRUPTED).factors(loop.space)
