"""The result of a finished sampling: why it stopped, and the error of its surrogate."""

from __future__ import annotations

from dataclasses import dataclass

from ..error.accuracy import Accuracy, LowRankFactors
from ..problem.requirement import SURROGATE_SHARE
from ..space.findings import Confirmation, Stop
from ..space.search_space import SearchSpace, Target
from .directions import whole_block
from .rounding import RoundingFloor
from .survey import ErrorSurvey


@dataclass(frozen=True)
class Conclusion:
    """Why a sampling for `target` ended, with a complete survey of its last surrogate."""

    survey: ErrorSurvey
    rounding: RoundingFloor
    target: float
    stop: Stop

    @classmethod
    def draw(
        cls, space: SearchSpace, survey: ErrorSurvey, rounding: RoundingFloor, target: float, stop: Stop
    ) -> Conclusion:
        """Complete the survey, and predict the rounding floor."""
        if space.saw_only_feedthrough and stop is not Stop.INTERRUPTED:
            _shrink_to_one_state(space)
            survey.latest = {}
        if stop is Stop.INTERRUPTED or not survey.is_complete:
            survey.everywhere(space, target)
        rounding.predict(space, survey.estimates[0])
        conclusion = cls(survey, rounding, target, stop)
        conclusion.record(space)
        return conclusion

    @property
    def tol(self) -> float:
        """The tolerance. If an order was given instead, the tolerance that corresponds to `target`."""
        return self.survey.estimator.tol or self.target / SURROGATE_SHARE

    def record(self, space: SearchSpace) -> None:
        """Store a settled estimate in the search space, so that no later sampling has to repeat it."""
        if self.stop is Stop.SETTLED:
            survey, noise = self.survey, self.rounding.level if self.rounding.is_final else None
            confirmation = Confirmation(space.size, survey.error, self.target, noise, tuple(survey.watched))
            space.record_confirmation(survey.estimator.key(space), confirmation)

    def factors(self, space: SearchSpace) -> LowRankFactors:
        survey, estimator = self.survey, self.survey.estimator
        accuracy = Accuracy(
            estimator.domain,
            estimator.measure,
            estimator.tol,
            {point: survey.latest[point] for point in survey.worst_first(survey.watched)},
            survey.error,
            self.rounding.level,
            self.stop,
            space.deflation,
        )
        return LowRankFactors(survey.estimates[0].sweep.s, space.surrogate, space.origin, accuracy)


def _shrink_to_one_state(space: SearchSpace) -> None:
    """Keep only the first sample's solution as the basis. It is for H = D, since a model needs one state."""
    first = space.direct_solves[0]
    case = space.cases[first.values or ()]
    target = Target(case, case.tables.point(first.s))
    (sample,) = space.solve(lambda at: whole_block(space, at, (0,)), [target])
    space.shrink_to_one_state(sample.columns[0])
