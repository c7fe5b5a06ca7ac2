"""When a certified reduction stops: once a bound on the surrogate's error meets its goal."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._analysis.stability.sectors import best_weights, coercivity
from ..._base.arrays import TINY, local_maxima
from ..._base.errors import SingularShiftError
from ..error.accuracy import LowRankFactors
from ..error.estimator import Estimate
from ..error.resonances import outside_gaps
from ..error.worst_values import search, worst_first
from ..problem.variation import Coordinates
from ..sampling.conclusion import Conclusion
from ..sampling.rules import Assessment, StoppingRule, assessment_of
from ..space.findings import Stop
from ..space.search_space import SearchSpace
from .bound import Certificate

# The surrogate's bound gets this share of the tolerance, and truncation the rest.
_SHARE = 0.6
# A bound that no longer falls is accepted up to this multiple of its goal. A tenth of tol then remains for
# truncation.
_LARGEST_EXCESS = 1.5
# The bound is computed again once the residuals predict that it is below this share of the goal.
_AIM = 1 / 3
# The limits on norms and on attempts, each of which costs a factorisation and a solve for every basis vector.
_MOST_NORMS, _MOST_ATTEMPTS = 6, 8
# The attempt from which the residuals' norms are computed to all digits, and the factor by which the bound
# must fall in each later one.
_CAREFUL_ATTEMPT, _LEAST_FALL = 3, 1.2
# The factor by which the bound's true peak may exceed that on the grid. Parameters apply it a second time.
_PEAK_MARGIN = 1.02
# The number of the bound's highest peaks around which the grid is bisected twice more.
_POLISHED_PEAKS = 20
# The factor by which the basis may grow on the residuals' prediction alone, before the first bound.
_FIRST_GROWTH = 1.25
# The number of worst values of the parameters that steer the sampling between two bounds.
_WORKED_VALUES = 6
_SEED, _HUGE = 3000, 1e30


class ErrorBound(StoppingRule):
    """The stopping rule for `certify`, which samples on until a bound on the error meets its goal.

    A bound is costly, so between two of them its fall is predicted from the residuals.
    """

    def __init__(self, sampled: Conclusion, space: SearchSpace, signs: np.ndarray, limit: int) -> None:
        self._sampled, self._estimator, self.needs = sampled, sampled.survey.estimator, space.plan.needs
        self._signs, self._limit, self._start = signs, limit, space.size
        self._goal = _SHARE * sampled.tol
        #: The training values of the parameters, the worst first.
        self._training = sampled.survey.worst_first(sampled.survey.watched)
        #: The rows of coefficients whose norms are in use, each with its point.
        self._norms: list[tuple[complex, np.ndarray]] = []
        #: For each value, the logarithm of the last bound over the residuals, and the frequencies there.
        self._calibrations: dict[Coordinates, tuple[np.ndarray, np.ndarray]] = {}
        self._attempts, self._size, self._bound, self._stop = 0, 0, np.inf, Stop.INTERRUPTED

    def assess(self, space: SearchSpace) -> Assessment:
        goal = self._goal
        estimates = {point: self._estimate(space, point) for point in self._training[:_WORKED_VALUES]}
        errors = space.operator.team.agree([self._predicted(space, *item) for item in estimates.items()])
        stuck = space.size == self._size or space.size >= self._limit
        stop, self._size = None, space.size
        if stuck or max(x.max() for x in errors) <= _AIM * goal:
            before, self._attempts = self._bound, self._attempts + 1
            bounds = self._bound_everywhere(space, estimates)
            estimates = {
                point: estimates[point] for point in self._training[:_WORKED_VALUES] if point in bounds
            }
            errors = [bounds[point] for point in estimates]
            stop = self._verdict(
                space, stuck or (self._attempts > _CAREFUL_ATTEMPT and before < _LEAST_FALL * self._bound)
            )
        self._stop, lines = stop or Stop.INTERRUPTED, list(estimates.values())
        return assessment_of(lines, [x.clip(max=_HUGE) for x in errors], _AIM * goal, lines[0].line, stop)

    def _verdict(self, space: SearchSpace, stalled: bool) -> Stop | None:
        if self._bound > self._goal and not stalled and self._attempts < _MOST_ATTEMPTS:
            return None
        if self._bound <= _LARGEST_EXCESS * self._goal:
            return Stop.SETTLED
        return Stop.LIMIT if space.size >= self._limit else Stop.STALLED

    def _estimate(self, space: SearchSpace, point: Coordinates) -> Estimate:
        return self._estimator.estimate(space, self._estimator.domain.case(point), self._sampled.target)[0]

    def _predicted(self, space: SearchSpace, point: Coordinates, estimate: Estimate) -> np.ndarray:
        """What the bound is likely to be at each point."""
        residuals = _residual_product(estimate)
        if point in self._calibrations:
            return residuals * np.exp(
                np.interp(estimate.line.position(estimate.omega), *self._calibrations[point])
            )
        # Without a calibration the product itself predicts the bound. Once the basis has grown enough, a
        # prediction of 0 forces the first bound. Growing first pays, since an attempt costs more than a few
        # samples.
        return residuals if space.size < _FIRST_GROWTH * self._start else 0 * residuals

    def _bound_everywhere(
        self, space: SearchSpace, estimates: dict[Coordinates, Estimate]
    ) -> dict[Coordinates, np.ndarray]:
        """The bound on the grid of each value that the search visits. Norms are added while they may help."""
        agree, parameters = space.operator.team.agree, self._estimator.domain.parameters
        if space.surrogate.is_full_model:
            self._bound = 0.0
            return {point: 0 * x.omega for point, x in estimates.items()}
        self._norms = self._norms or [agree(self._first_norm(next(iter(estimates.values()))))]
        made = self._certificates(space, self._norms)
        bounds: dict[Coordinates, np.ndarray] = {}
        peaks: dict[Coordinates, float] = {}

        def bound_at(point: Coordinates) -> float:
            # Another norm can only lower a bound, so one far below the goal is not computed again.
            if peaks.get(point, np.inf) > self._goal / 2:
                estimates[point] = estimates.get(point) or self._estimate(space, point)
                bounds[point], peaks[point] = agree(_bounds(made, estimates[point], self._goal))
            return peaks[point]

        while True:
            found = search(parameters, self._training, bound_at, self._goal, _SEED, _WORKED_VALUES)
            worst = worst_first(found)[0]
            norm = self._another_norm(made, estimates[worst], bounds[worst])
            if found[worst] <= self._goal or norm is None or len(self._norms) == _MOST_NORMS:
                break
            self._norms.append(norm)
            made += self._certificates(space, [norm])
        for point in found:
            x, ratios = (
                estimates[point],
                bounds[point].clip(TINY, _HUGE) / _residual_product(estimates[point]),
            )
            self._calibrations[point] = x.line.position(x.omega), np.log(ratios)
        self._training = list(dict.fromkeys([*worst_first(found)[:_WORKED_VALUES], *self._training]))
        margin = _PEAK_MARGIN**2 if space.plan.variation.sweeps_are_costly else _PEAK_MARGIN
        self._bound = margin * found[worst] + 2 * space.surrogate.model.slack
        return bounds

    def _certificates(self, space: SearchSpace, norms: list[tuple[complex, np.ndarray]]) -> list[Certificate]:
        def certificate(norm: tuple[complex, np.ndarray]) -> Certificate | None:
            s, row = norm
            weights = best_weights(row)
            careful = self._attempts >= _CAREFUL_ATTEMPT or not weights[row != 0].all()
            try:
                return Certificate.of(space, self._signs, weights, s, careful)
            except (SingularShiftError, np.linalg.LinAlgError):
                return None

        return list(filter(None, space.solver.map_jobs(certificate, norms)))

    def _first_norm(self, estimate: Estimate) -> tuple[complex, np.ndarray]:
        """The point and the coefficients of the first norm.

        A higher frequency gives a sharper norm, but a smaller alpha at the frequencies below it. So it is the
        highest at which those frequencies do not spoil the bound.
        """
        s, residuals = estimate.sweep.s, _residual_product(estimate)
        rows = estimate.case.tables.square(s) * self._signs
        for k in np.argsort(-abs(s))[:: 1 + len(s) // 30]:
            below = abs(s) < abs(s[k]) / 10
            if np.all(
                5 * residuals[below] <= residuals.max() * coercivity(rows[below], best_weights(rows[k]))
            ):
                return s[k], rows[k]
        return s[np.argmin(abs(s))], rows[np.argmin(abs(s))]

    def _another_norm(
        self, made: list[Certificate], estimate: Estimate, bounds: np.ndarray
    ) -> tuple[complex, np.ndarray] | None:
        """The norm of the worst point, or None unless it promises a far lower bound than those `made`.

        It is also None if the bound is close enough to the goal for more samples to get there.
        """
        rows = estimate.case.tables.square(estimate.sweep.s) * self._signs
        used = np.any([np.all(rows == row, axis=1) for _, row in self._norms], axis=0)
        k = int(np.argmax(np.where(used, 0, bounds)))
        own, far_above_goal = best_weights(rows[k]), bounds.max() >= 1e3 * self._goal
        for certificate in made:
            alpha, held = coercivity(rows[[k]], certificate.weights)[0], certificate.weights > 0
            similar = np.all(own[held] <= 30 * alpha * certificate.weights[held]) and not own[~held].any()
            if alpha and (similar or not far_above_goal):
                return None
        return estimate.sweep.s[k], rows[k]

    def factors(self, space: SearchSpace) -> LowRankFactors:
        self._sampled.survey.watch(self._training)
        self._sampled.survey.everywhere(space, self._sampled.target)
        factors = replace(self._sampled, stop=self._stop).factors(space)
        assert factors.accuracy is not None
        return replace(factors, accuracy=replace(factors.accuracy, error=self._bound, certified=True))


def _bounds(certificates: list[Certificate], estimate: Estimate, goal: float) -> tuple[np.ndarray, float]:
    """The least of the certificates' bounds on an estimate's grid, and its peak between the points too."""
    model, line, scale = estimate.sweep.surrogate.model, estimate.line, estimate.scale

    def at(s: np.ndarray) -> np.ndarray:
        divisors = scale.divisors(s, model.response(s) if scale.pointwise else s)
        return np.min(
            [np.full(len(s), np.inf), *(x.errors(model, s, scale, divisors) for x in certificates)], axis=0
        )

    omega, fine = estimate.omega, (coarse := at(estimate.sweep.s))
    for round in range(3 if coarse.max() <= 2 * goal and len(omega) > 1 else 0):
        # First between all points, and then around the highest peaks.
        cells = local_maxima(fine)[:_POLISHED_PEAKS, None] - [0, 1] if round else np.arange(len(omega))
        cells = np.unique(cells.clip(0, len(omega) - 2))
        extra = (omega[cells] + omega[cells + 1]) / 2
        extra = extra[outside_gaps(extra, estimate.grid.poles, line)]
        omega, order = np.unique(np.append(omega, extra), return_index=True)
        fine = np.append(fine, at(line.s(extra)))[order]
    return coarse, float(fine.max())


def _residual_product(estimate: Estimate) -> np.ndarray:
    """The product of both sides' residuals. With one side sampled, the other's is taken to fall with it."""
    norms = estimate.sweep.residual_norms
    return norms[0] * norms[-1] + TINY**0.5
