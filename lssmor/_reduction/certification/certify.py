"""Step 4: confirming the surrogate's estimate against rounding, and bounding its error on request."""

from __future__ import annotations

from dataclasses import replace

from ..error.accuracy import LowRankFactors
from ..problem.prepare import Problem
from ..sampling.conclusion import Conclusion
from ..sampling.sampler import SamplingLoop
from ..space.search_space import SearchSpace
from .stopping import ErrorBound


def certify(problem: Problem, loop: SamplingLoop, sampled: Conclusion) -> LowRankFactors:
    """The factors with their final accuracy. A bound may need more samples than the estimate did."""
    measure_rounding(loop.space, sampled)
    if problem.term_signs is None:
        return sampled.factors(loop.space)
    until = ErrorBound(sampled, loop.space, problem.term_signs, problem.basis_limit)
    loop.follow(replace(loop.rules, until=until))
    return loop.run()


def measure_rounding(space: SearchSpace, sampled: Conclusion) -> None:
    """Measure the rounding floor by direct solves, if it may matter and is not known."""
    survey, rounding = sampled.survey, sampled.rounding
    if not rounding.is_final:
        survey.error = max(survey.error, rounding.measure(space, survey.estimates[0], sampled.tol))
        rounding.is_final = True
        sampled.record(space)
