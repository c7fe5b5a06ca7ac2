"""When the default method stops: once the surrogate's output error meets its target on the whole domain."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..error.accuracy import LowRankFactors
from ..error.estimator import ErrorEstimator, Estimate, largest_true_error
from ..problem.plan import Needs
from ..space.findings import Stop
from ..space.search_space import SearchSpace
from .conclusion import Conclusion
from .evidence import Evidence
from .rounding import RoundingFloor
from .rules import Assessment, StoppingRule, assessment_of
from .survey import ErrorSurvey

#: A function that pins the modes that a finished surrogate reveals, and returns whether it found any.
Deflate = Callable[[SearchSpace, Sequence[Estimate]], bool]


class EstimatedError(StoppingRule):
    """Stops when an `ErrorSurvey` of the error meets `target`, and the `Evidence` says to trust it.

    It starts over if `deflate` then pins more. The basis may grow to `limit` vectors.
    """

    def __init__(self, estimator: ErrorEstimator, target: float, limit: int, deflate: Deflate) -> None:
        self.estimator, self._target, self._limit, self._deflate = estimator, target, limit, deflate
        self.needs = Needs.for_output_error(estimator.domain.band, estimator.measure, estimator.tol)
        self._start()

    def _start(self) -> None:
        self._survey, self._evidence, self._rounding = (
            ErrorSurvey(self.estimator),
            Evidence(),
            RoundingFloor(),
        )
        #: Set once the rule has stopped.
        self.conclusion: Conclusion | None = None

    def assess(self, space: SearchSpace) -> Assessment:
        """Assess the search `space` on the whole domain."""
        if not space.begun:
            return self._first_assessment(space)
        stop = self._test_last_step(space) if self._evidence.rounds else self._recall(space)
        stop, self.conclusion = stop or self._estimate_again(space), None
        if stop and not self._concludes(space, stop):
            return self.assess(space)
        goal, estimates = self._evidence.goal or self._target, self._survey.estimates
        # If H has stopped changing but some residuals are large, a direct solve there is the better test.
        doubted = any(x.untrusted for x in estimates) and max(x.change.max() for x in estimates) <= goal
        errors = [x.errors for x in estimates]
        return assessment_of(estimates, errors, goal, estimates[0].line, stop, doubted)

    def accepts(self, space: SearchSpace) -> bool:
        """Whether the samples that other rules took meet the target. If so, the conclusion is drawn.

        If an order is given in place of a tolerance, any samples are accepted.
        """
        self._survey.everywhere(space, self._target)
        if self.estimator.tol and self._survey.error > self._target and not space.saw_only_feedthrough:
            return False
        return self._concludes(space, Stop.SETTLED)

    def _concludes(self, space: SearchSpace, stop: Stop) -> bool:
        """Draw the conclusion, and return whether it stands. If it reveals more to deflate, start over."""
        self.conclusion = Conclusion.draw(space, self._survey, self._rounding, self._target, stop)
        if self._deflate(space, self._survey.estimates):
            self._start()
        return self.conclusion is not None

    def _first_assessment(self, space: SearchSpace) -> Assessment:
        """The assessment before any sample: an infinite error everywhere, in the middle of the ranges."""
        if space.singular:
            raise space.singular[-1][0]
        case = self.estimator.domain.middle
        line = self.estimator.line(space, case)
        omega = self.estimator.training(space, case, line)
        errors, lines = np.full(len(omega), np.inf), ((0, case.values),)
        return Assessment(line.s(omega), errors, self._target, line.position(omega), np.inf, lines=lines)

    def _recall(self, space: SearchSpace) -> Stop | None:
        """Return `Stop.SETTLED` if a stored confirmation still holds, and otherwise None.

        It may be of this surrogate, or of one that has only gained pinned modes since.
        """
        if not space.size:
            return Stop.SETTLED
        known, survey = space.confirmations.get(self.estimator.key(space)), self._survey
        if known is None:
            return None
        survey.watch(known.watched)
        if known.target > self._target or space.resumed > known.size:
            return None
        survey.everywhere(space, self._target)
        if known.size == space.size:
            survey.error, self._rounding.is_final = known.error, known.noise is not None
        elif survey.error > 2 * self._target:
            return None
        self._rounding.observe((known.noise or 0) / 2)
        return Stop.SETTLED

    def is_confirmed(self, space: SearchSpace) -> bool:
        """Whether two direct solves of this step bear out an estimate that passed."""
        count = len(space.direct_solves) - self._evidence.solves_seen
        if count < 2 or not self._evidence.passed:
            return False
        return self._evidence.confirms(largest_true_error(space, self._survey.estimates, count))

    def _test_last_step(self, space: SearchSpace) -> Stop | None:
        """Compare the last estimate with the direct solves made since. Return a `Stop` if they settle it."""
        estimates, count = self._survey.estimates, len(space.direct_solves) - self._evidence.solves_seen
        grown = space.surrogate.model.matrices is not estimates[0].sweep.surrogate.model.matrices
        true_error = largest_true_error(space, estimates, count)
        if self.is_confirmed(space):
            self._survey.error = max(*(x.extrapolated.max() for x in estimates), 2 * true_error)
            return Stop.SETTLED
        if count and not grown and estimates[0].refined:
            self._rounding.observe(true_error)
            self._survey.error = 0.0
            return Stop.SETTLED
        self._evidence.note_step(true_error, count, grown)
        return None

    def _estimate_again(self, space: SearchSpace) -> Stop | None:
        """Estimate the new surrogate's error. Return the reason to stop, or None to go on."""
        survey, evidence, goal = self._survey, self._evidence, self._rounding.goal(self._target)
        costly = space.plan.variation.sweeps_are_costly
        confirmed = survey.search(
            space,
            goal,
            seed=evidence.rounds + 1,
            # Values of the parameters are ranked by their peaks, so their grids must always resolve them.
            refine=evidence.may_settle or costly,
            # Direct solves cannot test every value with large residuals, so a few accurate ones suffice.
            trust_residuals=costly and evidence.solves_were_accurate,
        )
        change = max(x.change.max() for x in survey.estimates)
        evidence.note_estimate(survey.worst, change, goal, len(space.direct_solves))
        if evidence.stalled and not confirmed:
            self._rounding.examine_stall(space, survey.estimates[0], survey.worst, self._target)
            evidence.solves_seen = len(space.direct_solves)
        if confirmed or space.surrogate.is_full_model or (evidence.settled and survey.estimates[0].refined):
            return Stop.SETTLED
        return Stop.LIMIT if space.size >= self._limit else None

    def factors(self, space: SearchSpace) -> LowRankFactors:
        """The result so far, with its accuracy. If the rule has not stopped, it counts as interrupted."""
        found = self.conclusion or Conclusion.draw(
            space, self._survey, self._rounding, self._target, Stop.INTERRUPTED
        )
        return found.factors(space)
