"""When the default method stops: once the surrogate's output error meets its target on the whole domain."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._model.parameters.design_space import Coordinates
from ..error.accuracy import Accuracy, LowRankFactors
from ..error.estimator import ErrorEstimator, Estimate, largest_true_error
from ..error.real_axis_guide import RealAxisGuide
from ..error.worst_values import Height, search, worst_first
from ..problem.plan import Needs
from ..problem.requirement import SURROGATE_SHARE
from ..space.findings import Confirmation, Stop
from ..space.search_space import SearchSpace, Target
from .directions import whole_block
from .evidence import AGREEMENT, Evidence
from .rounding import RoundingFloor
from .rules import Assessment, StoppingRule, assessment_of

# A round ends its search over the parameters at so many values that miss the goal.
_WORKED_VALUES = 6
# So many fresh values get a direct solve, once the estimate holds at all of them.
_TESTED_VALUES = 2
# An estimate up to this multiple of the rounding floor may be made of rounding.
_FLOOR_REACH = 16.0


class EstimatedError(StoppingRule):
    """Stops when the estimated error meets `target` on a grid that resolves it, and more solves agree.

    With parameters it must hold at the training values, at fresh ones, and where an uphill search leads.
    The basis may grow to `limit` vectors.
    """

    def __init__(self, estimator: ErrorEstimator, target: float, limit: int) -> None:
        self.estimator, self.target, self._limit = estimator, target, limit
        self.needs = Needs.for_output_error(estimator.domain.band, estimator.measure, estimator.tol)
        self.rounding, self._evidence, self._rounds_at_floor = RoundingFloor(), Evidence(), 0.0
        #: The training values of the parameters, with their last known errors. Bad fresh ones join them.
        self._training = dict.fromkeys(estimator.domain.parameters.training(), np.inf)
        #: The estimates of the last round, and the surrogate's error as they and direct solves show it.
        self._latest: dict[Coordinates, tuple[Estimate, ...]] = {}
        self.error, self.stop = np.inf, Stop.INTERRUPTED
        self._is_rounding_known = False

    @property
    def estimates(self) -> list[Estimate]:
        """Those of the last round, the worst value of the parameters first."""
        return [
            x for point in sorted(self._latest, key=self._worst_at, reverse=True) for x in self._latest[point]
        ]

    def assess(self, sampling: SearchSpace) -> Assessment:
        """Assess the search space `sampling` on the whole domain."""
        if not sampling.begun:
            return self._first_assessment(sampling)
        if self._evidence.rounds:
            stop = self._test_last_step(sampling) or self._estimate_again(sampling)
        else:
            stop = self._recall(sampling) or self._estimate_again(sampling)
        if stop:
            self.conclude(sampling, stop)
        goal, estimates = self._evidence.goal or self.target, self.estimates
        # Where only large residuals cast doubt on a settled H, a direct solve there is the better test.
        doubted = any(x.untrusted for x in estimates) and max(x.change.max() for x in estimates) <= goal
        errors = [x.errors for x in estimates]
        return assessment_of(estimates, errors, goal, estimates[0].line, stop, doubted)

    def _first_assessment(self, space: SearchSpace) -> Assessment:
        """Before any sample, every frequency in the middle of the ranges is as good as another."""
        if space.singular:
            raise space.singular[-1][0]
        domain = self.estimator.domain
        case = domain.case(domain.parameters.middle)
        line = self.estimator.line(space, case)
        omega = self.estimator.training(space, case, line)
        errors, lines = np.full(len(omega), np.inf), ((0, case.values),)
        return Assessment(line.s(omega), errors, self.target, line.position(omega), np.inf, lines=lines)

    def _recall(self, space: SearchSpace) -> Stop | None:
        """Take up an earlier confirmation, of this surrogate or of one that has only gained pinned modes."""
        if not space.size:
            return Stop.SETTLED
        known = space.confirmations.get(self.estimator.question(space))
        if known is None:
            return None
        self._training = dict.fromkeys(known.watched, np.inf) | self._training
        if known.target > self.target or space.resumed > known.size:
            return None
        self.estimate_everywhere(space)
        if known.size == space.size:
            self.error, self._is_rounding_known = known.error, known.noise is not None
        elif self.error > 2 * self.target:
            return None
        self.rounding.observe((known.noise or 0) / 2)
        return Stop.SETTLED

    def is_confirmed(self, sampling: SearchSpace) -> bool:
        """Whether two direct solves of this step bear out an estimate for `sampling` that passed."""
        count = len(sampling.direct_solves) - self._evidence.solves_seen
        if count < 2 or not self._evidence.passed:
            return False
        return self._evidence.confirms(largest_true_error(sampling, self.estimates, count))

    def _test_last_step(self, space: SearchSpace) -> Stop | None:
        """The direct solves since the last estimate are a test of it, and may settle the matter."""
        estimates, count = self.estimates, len(space.direct_solves) - self._evidence.solves_seen
        grown = space.surrogate.model.matrices is not estimates[0].sweep.surrogate.model.matrices
        true_error = largest_true_error(space, estimates, count)
        if self.is_confirmed(space):
            self.error = max(*(x.extrapolated.max() for x in estimates), 2 * true_error)
            return Stop.SETTLED
        if count and not grown and estimates[0].refined:
            self.rounding.observe(true_error)
            self.error = 0.0
            return Stop.SETTLED
        self._evidence.note_step(true_error, count, grown)
        return None

    def _estimate_again(self, space: SearchSpace) -> Stop | None:
        evidence = self._evidence
        # An estimate made of rounding does not fall, so each round spent at the floor concedes a little.
        goal = max(self.target, self.rounding.shown * min(2.0**self._rounds_at_floor, _FLOOR_REACH))
        # Values of the parameters are ranked by their peaks, so their grids must always resolve them.
        fresh = self._search(space, goal, refine=evidence.may_settle or len(self._training) > 1)
        if self._worst <= goal and not self.estimates[0].refined:
            fresh = self._search(space, goal, refine=True)
        confirmed = self._worst <= goal and self._holds_at(space, fresh[:_TESTED_VALUES], goal)
        self._training |= {point: self._worst_at(point) for point in fresh[:_WORKED_VALUES]}
        change = max(x.change.max() for x in self.estimates)
        evidence.note_estimate(self._worst, change, goal, len(space.direct_solves))
        if evidence.stalled and not confirmed:
            self._look_at_floor(space)
        if confirmed or space.surrogate.is_full_model or (evidence.settled and self.estimates[0].refined):
            return Stop.SETTLED
        return Stop.LIMIT if space.size >= self._limit else None

    def _search(self, space: SearchSpace, goal: float, refine: bool) -> list[Coordinates]:
        """Estimate the error where it was worst, and further if it passes. Returns the fresh values."""
        domain, previous, self._latest = self.estimator.domain, self._latest, {}
        # Direct solves cannot visit every value at which the residuals are large, so a few speak for all.
        trust = len(self._training) > 1 and self._evidence.solves_were_accurate

        def error_at(point: Coordinates) -> float:
            case, known = domain.case(point), previous.get(point, ())
            self._latest[point] = self.estimator.estimate(space, case, goal, known, trust, refine)
            return self._worst_at(point)

        # The full model has no error to search for.
        enough, training = -1 if space.surrogate.is_full_model else goal, worst_first(self._training)
        seed, guide = self._evidence.rounds + 1, self._guide(space, previous)
        passed = [point for point in training[1:] if self._training[point] <= enough]
        doubtful = training[: len(training) - len(passed)]
        errors = search(
            domain.parameters, doubtful, error_at, enough, seed, _WORKED_VALUES, guide=guide, passed=passed
        )
        self._training |= {point: errors[point] for point in training if point in errors}
        self.error = self._largest
        return [point for point in worst_first(errors) if point not in self._training]

    def _guide(
        self, space: SearchSpace, previous: dict[Coordinates, tuple[Estimate, ...]]
    ) -> Callable[[Coordinates], Height] | None:
        """The change from the earlier surrogate on the real axis, where that can lead the uphill search."""
        domain, model = self.estimator.domain, space.surrogate.model
        last = [lines[0].sweep.surrogate.model for lines in previous.values()]
        if not last or not space.operator.team.agree(RealAxisGuide.suits(domain, last[0])):
            return None
        guide = RealAxisGuide(domain, model)

        def change_near(start: Coordinates) -> Height:
            estimate = self._latest[start][0]
            change = guide.errors_of(space.earlier.model, estimate.omega[estimate.errors.argmax()])
            return lambda point: space.operator.team.agree(change(point))

        return change_near

    def _holds_at(self, space: SearchSpace, fresh: list[Coordinates], goal: float) -> bool:
        """Whether direct solves at values that no sample has seen bear out the estimate."""
        for point in fresh:
            estimate, *others = self._latest[point]
            k = int(estimate.errors.argmax())
            target = Target(estimate.case, estimate.case.tables.point(estimate.sweep.s[k]))
            if space.solve(lambda at: whole_block(space, at, space.plan.sides[:1]), [target]):
                errors = estimate.errors.copy()
                errors[k] = max(errors[k], largest_true_error(space, [estimate], 1))
                self._latest[point] = replace(estimate, errors=errors), *others
        if not fresh or self._worst > goal:
            return False
        # The earlier surrogate is much smaller, so the change overstates what the direct solves found.
        self.error = max(min(self.error, AGREEMENT * self._worst), self._worst)
        return True

    def _look_at_floor(self, space: SearchSpace) -> None:
        """Progress has stalled. Before a floor may lower the goal, direct solves must show it."""
        self.rounding.predict(space, self.estimates[0])
        if self.target < self.rounding.level and self._worst <= _FLOOR_REACH * self.rounding.level:
            self.rounding.measure(space, self.estimates[0], self.target)
            self._evidence.solves_seen = len(space.direct_solves)
            self._rounds_at_floor += 0.5 * (self.target < self.rounding.level)

    def _worst_at(self, point: Coordinates) -> float:
        return float(max(x.errors.max() for x in self._latest[point]))

    @property
    def _worst(self) -> float:
        return max(map(self._worst_at, self._latest))

    @property
    def _largest(self) -> float:
        """The errors along the lines of one value add up."""
        return max(sum(x.largest for x in lines) for lines in self._latest.values())

    def estimate_everywhere(self, space: SearchSpace) -> None:
        """Estimate the error of the surrogate as it stands at every training value, on resolving grids."""
        domain, previous = self.estimator.domain, self._latest
        self._latest = {
            point: self.estimator.estimate(space, domain.case(point), self.target, previous.get(point, ()))
            for point in self._training
        }
        self.error = self._largest

    def conclude(self, space: SearchSpace, stop: Stop) -> None:
        """End the sampling for this reason, with estimates of the last surrogate at every training value."""
        self.stop = stop
        if space.saw_only_feedthrough and stop is not Stop.INTERRUPTED:
            first = space.direct_solves[0]
            case = space.cases[first.values or ()]
            (sample,) = space.solve(
                lambda at: whole_block(space, at, (0,)), [Target(case, case.tables.point(first.s))]
            )
            space.shrink_to_one_state(sample.columns[0])
            self._latest = {}
        if (
            stop is Stop.INTERRUPTED
            or not self._training.keys() <= self._latest.keys()
            or not self.estimates[0].refined
        ):
            self.estimate_everywhere(space)
        self.rounding.predict(space, self.estimates[0])
        self._record(space)

    def measure_rounding(self, space: SearchSpace) -> None:
        """After `conclude`: measure the rounding floor by direct solves, if it may matter."""
        if not self._is_rounding_known:
            tol = self.estimator.tol or self.target / SURROGATE_SHARE
            self.error = max(self.error, self.rounding.measure(space, self.estimates[0], tol))
            self._is_rounding_known = True
            self._record(space)

    def _record(self, space: SearchSpace) -> None:
        if self.stop is Stop.SETTLED:
            noise = self.rounding.level if self._is_rounding_known else None
            confirmation = Confirmation(space.size, self.error, self.target, noise, tuple(self._training))
            space.record_confirmation(self.estimator.question(space), confirmation)

    @property
    def training(self) -> list[Coordinates]:
        """After `conclude`: the training values of the parameters, the worst first."""
        return sorted(self._training, key=self._worst_at, reverse=True)

    def factors_for(self, space: SearchSpace, training: list[Coordinates], stop: Stop) -> LowRankFactors:
        """The result after another rule has sampled on, and has found more values worth watching."""
        self._training = dict.fromkeys(training, np.inf) | self._training
        self.estimate_everywhere(space)
        self.stop = Stop.SETTLED
        factors = self.factors(space)
        assert factors.accuracy is not None
        return replace(factors, accuracy=replace(factors.accuracy, stop=stop))

    def factors(self, sampling: SearchSpace) -> LowRankFactors:
        """The result of `sampling` so far, with its accuracy."""
        if self.stop is Stop.INTERRUPTED:
            self.conclude(sampling, self.stop)
        estimator = self.estimator
        accuracy = Accuracy(
            estimator.domain,
            estimator.measure,
            estimator.tol,
            {point: self._latest[point] for point in self.training},
            self.error,
            self.rounding.level,
            self.stop,
            sampling.deflation,
        )
        return LowRankFactors(self.estimates[0].sweep.s, sampling.surrogate, sampling.origin, accuracy)
