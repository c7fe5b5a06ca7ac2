"""The estimated errors of a surrogate over the whole domain."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from ..error.estimator import ErrorEstimator, Estimate, largest_true_error
from ..error.real_axis_guide import RealAxisGuide
from ..error.worst_values import Height, search, worst_first
from ..problem.variation import Coordinates
from ..space.search_space import SearchSpace, Target
from .directions import whole_block
from .evidence import AGREEMENT

# The number of failing values of the parameters at which a round's search ends.
_WORKED_VALUES = 6
# The number of fresh values that are checked by a direct solve, once the estimate meets the goal.
_TESTED_VALUES = 2


class ErrorSurvey:
    """Estimates the error at the watched values of the parameters, and looks for worse values to watch."""

    def __init__(self, estimator: ErrorEstimator) -> None:
        self.estimator, self._domain = estimator, estimator.domain
        #: The watched values, with their last known errors. They start as the training values.
        self._watched = dict.fromkeys(self._domain.parameters.training(), np.inf)
        #: The estimates of the last round, at each value that it visited.
        self.latest: dict[Coordinates, tuple[Estimate, ...]] = {}
        #: The surrogate's largest error, as those estimates and any direct solves show it.
        self.error = np.inf

    @property
    def estimates(self) -> list[Estimate]:
        """The estimates of the last round, the worst value first."""
        return [x for point in self.worst_first(self.latest) for x in self.latest[point]]

    @property
    def watched(self) -> list[Coordinates]:
        return list(self._watched)

    @property
    def worst(self) -> float:
        """The largest of the errors that steer the sampling. Unlike `error`, they include safety margins."""
        return max(map(self._worst_at, self.latest))

    @property
    def is_complete(self) -> bool:
        """Whether the last round visited every watched value, on grids that resolve the surrogate."""
        return self._watched.keys() <= self.latest.keys() and self.estimates[0].refined

    def worst_first(self, points: Iterable[Coordinates]) -> list[Coordinates]:
        return sorted(points, key=self._worst_at, reverse=True)

    def watch(self, points: Iterable[Coordinates]) -> None:
        """Watch these values too, and before the others."""
        self._watched = dict.fromkeys(points, np.inf) | self._watched

    def everywhere(self, space: SearchSpace, goal: float) -> None:
        """Estimate the error at every watched value, on resolving grids."""
        previous = self.latest
        self.latest = {
            point: self.estimator.estimate(space, self._domain.case(point), goal, previous.get(point, ()))
            for point in self._watched
        }
        self.error = self._largest

    def search(self, space: SearchSpace, goal: float, seed: int, refine: bool, trust_residuals: bool) -> bool:
        """Estimate the error where it was worst, and at fresh values if it meets `goal` there.

        Returns whether direct solves at fresh values have confirmed that it meets `goal` everywhere.
        """
        fresh = self._visit(space, goal, seed, refine, trust_residuals)
        if self.worst <= goal and not self.estimates[0].refined:
            fresh = self._visit(space, goal, seed, True, trust_residuals)
        confirmed = self.worst <= goal and self._holds_at(space, fresh[:_TESTED_VALUES], goal)
        self._watched |= {point: self._worst_at(point) for point in fresh[:_WORKED_VALUES]}
        return confirmed

    def _visit(
        self, space: SearchSpace, goal: float, seed: int, refine: bool, trust_residuals: bool
    ) -> list[Coordinates]:
        """One search over the values. Returns those that it visited and that are not watched, worst first."""
        domain, previous, self.latest = self._domain, self.latest, {}

        def error_at(point: Coordinates) -> float:
            case, known = domain.case(point), previous.get(point, ())
            self.latest[point] = self.estimator.estimate(space, case, goal, known, trust_residuals, refine)
            return self._worst_at(point)

        # The full model has no error to search for.
        enough, watched = -1 if space.surrogate.is_full_model else goal, worst_first(self._watched)
        guide = self._guide(space, previous)
        passed = [point for point in watched[1:] if self._watched[point] <= enough]
        doubtful = watched[: len(watched) - len(passed)]
        errors = search(
            domain.parameters, doubtful, error_at, enough, seed, _WORKED_VALUES, guide=guide, passed=passed
        )
        self._watched |= {point: errors[point] for point in watched if point in errors}
        self.error = self._largest
        return [point for point in worst_first(errors) if point not in self._watched]

    def _guide(
        self, space: SearchSpace, previous: dict[Coordinates, tuple[Estimate, ...]]
    ) -> Callable[[Coordinates], Height] | None:
        """A cheap stand-in for the error that leads the uphill search, or None if the model allows none.

        It is the difference between the surrogate and the earlier one on the real axis.
        """
        last = [lines[0].sweep.surrogate.model for lines in previous.values()]
        if not last or not space.operator.team.agree(RealAxisGuide.suits(self._domain, last[0])):
            return None
        guide = RealAxisGuide(self._domain, space.surrogate.model)

        def change_near(start: Coordinates) -> Height:
            estimate = self.latest[start][0]
            change = guide.errors_of(space.earlier.model, estimate.omega[estimate.errors.argmax()])
            return lambda point: space.operator.team.agree(change(point))

        return change_near

    def _holds_at(self, space: SearchSpace, fresh: list[Coordinates], goal: float) -> bool:
        """Whether direct solves at values that no sample has seen bear out the estimate."""
        for point in fresh:
            estimate, *others = self.latest[point]
            k = int(estimate.errors.argmax())
            target = Target(estimate.case, estimate.case.tables.point(estimate.sweep.s[k]))
            if space.solve(lambda at: whole_block(space, at, space.plan.sides[:1]), [target]):
                errors = estimate.errors.copy()
                errors[k] = max(errors[k], largest_true_error(space, [estimate], 1))
                self.latest[point] = replace(estimate, errors=errors), *others
        if not fresh or self.worst > goal:
            return False
        # The earlier surrogate is much smaller, so the change overstates what the direct solves found.
        self.error = max(min(self.error, AGREEMENT * self.worst), self.worst)
        return True

    def _worst_at(self, point: Coordinates) -> float:
        return float(max(x.errors.max() for x in self.latest[point]))

    @property
    def _largest(self) -> float:
        """The largest error at any one value, where the errors along its lines add up."""
        return max(sum(x.largest for x in lines) for lines in self.latest.values())
