"""The error estimator: a surrogate's output error, from how it differs from an earlier one.

For nested projections, H_k - H_j = dr_d^T K^-1 dr_p, where dr is the change of a residual, and
H - H_k = r_d^T K^-1 r_p. So the observed change, scaled by |r| / |dr| on each side, estimates the error
that is left. A stalled iteration changes H little, but its residuals as little, and is not mistaken for
a converged one.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._base.arrays import EPS, TINY, block_norms
from ..._solvers.small import SmallModel
from ..problem.band import Band
from ..problem.cases import Case
from ..problem.domain import Domain
from ..problem.requirement import DEFAULT_TOL, Measure
from ..problem.scale import ErrorScale, relative_errors
from ..space.findings import Deflation, Question
from ..space.search_space import DirectSolve, SearchSpace
from ..space.surrogate import Surrogate
from .resonances import FrequencyGrid, outside_gaps, resolve
from .scale import error_scale
from .sweep import Sweep, finite_points

# A stalled iteration's error counts as at most this multiple of its last change.
_LARGEST_EXTRAPOLATION = 30.0
# The last change of H far overstates the error, so it counts only up to this multiple of the extrapolation.
_CAUTION = 10
# The relative residual above which the surrogate is too poor for its error estimate to be trusted.
_TRUSTED_RESIDUAL = 0.03
# The number of singular points after which K(s) is taken to be singular everywhere.
_MOST_SINGULAR_POINTS = 30
#: The largest rounding error in the response of slow modes, as a share of tol, at which direct solves can
#: still test them.
TOLERATED_BLUR = 1e-3
# The size of the grid on the real axis. It can be coarse, since there are no resonances.
_REAL_AXIS_POINTS = 40


@dataclass(frozen=True, eq=False)
class Estimate:
    """A surrogate's error along one line, at one value of the parameters. Arrays have one entry a point."""

    case: Case
    line: Band
    omega: np.ndarray
    sweep: Sweep
    #: The surrogate that was compared with.
    before: SmallModel
    grid: FrequencyGrid
    #: Whether the grid resolves this surrogate's resonances, and not only an earlier one's.
    refined: bool
    scale: ErrorScale
    divisors: np.ndarray
    #: The difference from the earlier surrogate.
    change: np.ndarray
    #: The error that this difference and the residuals suggest.
    extrapolated: np.ndarray
    #: The same with margins for resonances between the points and for large residuals. It steers the loop.
    errors: np.ndarray
    #: Whether somewhere the residuals are too large for any estimate.
    untrusted: bool

    @property
    def largest(self) -> float:
        """A cautious estimate of the largest error on the line."""
        return float(
            np.maximum(self.extrapolated, np.minimum(self.change, _CAUTION * self.extrapolated)).max()
        )

    def shares_of_change(self, largest: float) -> np.ndarray:
        """The share of the change that is left as error at each point, if the largest error is known."""
        return (np.minimum(_CAUTION * self.extrapolated, largest) / (self.change + TINY**0.5)).clip(max=1)

    def error_at(self, solve: DirectSolve) -> float | None:
        """The surrogate's true error at a direct solve, if that was made at one of these points."""
        found = np.flatnonzero(self.sweep.s == solve.s)[:1]
        if solve.values != self.case.values or not len(found):
            return None
        surrogate = self.sweep.surrogate
        own = surrogate.model.response(self.sweep.s[found]) if surrogate.probes else self.sweep.H[found]
        return float(relative_errors(solve.H - surrogate.model.widened(own), self.divisors[found])[0])


def largest_true_error(space: SearchSpace, estimates: Sequence[Estimate], count: int) -> float:
    """The largest true error at the last `count` direct solves. Infinite if none was at a swept point."""
    solves = space.direct_solves[len(space.direct_solves) - count :]
    errors = [estimate.error_at(solve) for solve in solves for estimate in estimates]
    return space.operator.team.agree(max((x for x in errors if x is not None), default=np.inf))


def sampled_line(
    domain: Domain, deflation: Deflation, surrogate: Surrogate, case: Case, tol: float | None
) -> Band:
    """The line on which a case is sampled. It starts above any slow modes that make K nearly singular."""
    line = replace(domain.line(case, deflation.resonant), decades=deflation.decades)
    lowest, slow = deflation.lowest, surrogate.slow
    if not lowest or not line.low < lowest < line.high:
        return line
    row = case.tables.square.at(0)
    if slow and np.isfinite(row).all():
        stiffness = np.linalg.svd(
            np.tensordot(row, surrogate.model.matrices[:, :slow, :slow], 1), compute_uv=False
        )
        if EPS * abs(row) @ surrogate.rounded_sizes < TOLERATED_BLUR * (tol or DEFAULT_TOL) * stiffness[-1]:
            return line
    return replace(line, low=lowest)


@dataclass(frozen=True)
class ErrorEstimator:
    """Gives the estimated errors of a search space's surrogate over a domain. It makes no large solve."""

    domain: Domain
    measure: Measure
    tol: float | None

    def key(self, space: SearchSpace) -> Question:
        """The key under which the search space keeps a confirmed estimate."""
        domain = self.domain
        line = domain.line(domain.middle, space.deflation.resonant)
        training = domain.frequencies(replace(line, decades=space.deflation.decades))
        return Question(line, self.measure, len(training), float(f"{training.sum():.12g}"))

    def line(self, space: SearchSpace, case: Case) -> Band:
        """The line on which a case is sampled."""
        return space.operator.team.agree(
            sampled_line(self.domain, space.deflation, space.surrogate, case, self.tol)
        )

    def training(self, space: SearchSpace, case: Case, line: Band) -> np.ndarray:
        """The frequencies that a line's grid starts from."""
        s = line.s(self.domain.frequencies(line))
        return line.omega(finite_points(case.tables, s, space.operator.team.comm))

    def estimate(
        self,
        space: SearchSpace,
        case: Case,
        goal: float,
        previous: Sequence[Estimate] = (),
        trust_residuals: bool = False,
        refine: bool = True,
    ) -> tuple[Estimate, ...]:
        """The estimates along a case's lines: that of the band, and any further one that the damping names.

        Large residuals count as errors above `goal`, unless they are trusted to do no harm. Without `refine`,
        the grid of the `previous` estimates serves again.
        """
        line, surrogate = self.line(space, case), space.surrogate.at(case)
        training, refine = self.training(space, case, line), refine or surrogate.is_full_model
        if refine:
            grid = space.operator.team.agree(
                resolve(surrogate.model, training, line, surrogate.rounded_sizes)
            )
        else:
            grid = previous[0].grid if previous else FrequencyGrid(training, np.empty(0))
        sweeps = _Sweeps(space, case, surrogate, previous, 0.0 if trust_residuals else goal)
        now, before = sweeps.along(line, grid)
        model = self.domain.damping.applied_to(surrogate.model)
        H = now.H if model is surrogate.model else surrogate.response_of(model, now.s)
        scale = error_scale(self.measure, surrogate, model, now.s, H)
        gains = np.interp(line.omega(now.s), grid.omega, _resonance_margins(grid.omega, training, line))
        on_band = replace(sweeps.compare(line, grid, now, before, scale, H, gains), refined=refine)
        further = self.domain.damping.further_line(model, self.domain.band, on_band.divisors.min(0), goal)
        if further is None:
            return (on_band,)
        axis, scale = space.operator.team.agree(further)
        grid = FrequencyGrid(axis.grid(_REAL_AXIS_POINTS), np.empty(0))
        on_axis = sweeps.compare(axis, grid, *sweeps.along(axis, grid), scale, H, 1.0)
        return self._with_damped_change(space, on_band, model), on_axis

    def _with_damped_change(self, space: SearchSpace, estimate: Estimate, model: SmallModel) -> Estimate:
        """The estimate, raised to the change of the damped response if the damping ratio is a function.

        The errors along the two lines account for the damped response only if the ratio is constant.
        """
        surrogate, damping = estimate.sweep.surrogate, self.domain.damping
        before = damping.applied_to(estimate.before)
        can_compare = before.order and not surrogate.is_full_model and not surrogate.probes
        if not (damping.varies and can_compare):
            return estimate
        s = estimate.sweep.s
        differences = model.response(s) - model.in_port_bases(before.response(s), before)
        change = space.operator.team.agree(relative_errors(differences, estimate.divisors))
        worse = {
            name: np.maximum(getattr(estimate, name), change) for name in ("change", "extrapolated", "errors")
        }
        return replace(estimate, **worse)


@dataclass(frozen=True)
class _Sweeps:
    """Compares a surrogate with the earlier one at one value of the parameters."""

    space: SearchSpace
    case: Case
    surrogate: Surrogate
    previous: Sequence[Estimate]
    #: The error that is assigned to a point whose residuals equal `_TRUSTED_RESIDUAL`. 0 ignores them.
    doubt: float

    def along(self, line: Band, grid: FrequencyGrid) -> tuple[Sweep, Sweep]:
        """The sweeps of both surrogates."""
        space = self.space
        s = line.s(self._with_fresh_points(line, grid))
        s = s[~space.failed(s, self.case.values)]
        if not len(s) or len(space.singular) > _MOST_SINGULAR_POINTS:
            raise space.singular[-1][0]
        return self._sweep(self.surrogate, s), self._sweep(space.earlier.at(self.case), s)

    def _sweep(self, surrogate: Surrogate, s: np.ndarray) -> Sweep:
        """The sweep of a surrogate at s, taken from the previous estimates if they have it."""
        for estimate in self.previous:
            known = estimate.sweep
            if known.surrogate.model.matrices is surrogate.model.matrices and np.array_equal(known.s, s):
                return known
        return Sweep(surrogate, s)

    def _with_fresh_points(self, line: Band, grid: FrequencyGrid) -> np.ndarray:
        """The grid, with a midpoint added between any two samples that have no grid point between them.

        The surrogate is exact at its samples, so its error shows only between them.
        """
        own = [solve.s for solve in self.space.direct_solves if solve.values == self.case.values]
        s, omega = np.array(own, dtype=complex), grid.omega
        sampled = np.unique(line.omega(s[line.holds(s)]))
        middles = (sampled[1:] + sampled[:-1]) / 2
        bare = np.searchsorted(omega, sampled[1:]) == np.searchsorted(omega, sampled[:-1], side="right")
        return np.union1d(omega, middles[bare & outside_gaps(middles, grid.poles, line)])

    def compare(
        self,
        line: Band,
        grid: FrequencyGrid,
        now: Sweep,
        before: Sweep,
        scale: ErrorScale,
        H: np.ndarray,
        gains: np.ndarray | float,
    ) -> Estimate:
        """The estimate that follows from the sweeps of the current and the earlier surrogate."""
        divisors, zeros = scale.divisors(now.s, H), np.zeros(len(now.s))
        change, extrapolated, errors, doubts = zeros, zeros, zeros, zeros
        if not now.surrogate.is_full_model:
            earlier = now.surrogate.model.in_port_bases(before.probed_H, before.surrogate.model)
            change = relative_errors(now.probed_H - earlier, divisors, rough=True)
            moved = np.array([block_norms(R - before.residuals[side]) for side, R in now.residuals.items()])
            ratio = np.prod(now.residual_norms / (moved + 1e-50), axis=0)
            extrapolated, doubts = (
                change * np.minimum(ratio, _LARGEST_EXTRAPOLATION),
                _residual_penalties(now),
            )
            errors = np.maximum(extrapolated * gains, self.doubt * doubts)
        # Every decision follows from these, so all ranks must have the same.
        agreed = self.space.operator.team.agree(
            (scale, divisors, change, extrapolated, errors, bool(self.doubt and doubts.max() > 1))
        )
        return Estimate(self.case, line, line.omega(now.s), now, before.surrogate.model, grid, True, *agreed)


def _resonance_margins(omega: np.ndarray, training: np.ndarray, line: Band) -> np.ndarray:
    """The factor by which the error at an unknown resonance may exceed that at each nearby grid point.

    The resonance is taken to be as narrow as the narrowest known one within a tenth of the band.
    """
    if len(omega) < 3 or len(omega) <= len(training):
        return np.ones(len(omega))
    spacing = np.gradient(line.position(omega))
    cell = np.clip(np.searchsorted(training, omega), 0, len(training) - 1)
    finest = np.full(len(training), np.inf)
    np.minimum.at(finest, cell, spacing)
    reach = len(finest) // 10 + 1
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(finest, reach, mode="edge"), 2 * reach + 1)
    return np.clip(spacing / windows.min(axis=1)[cell] / 4, 1, 1e4)


def _residual_penalties(sweep: Sweep) -> np.ndarray:
    """A penalty for large residuals at each point, which is above 1 where they are too large to trust.

    It grows only logarithmically from there, so that real output errors are sampled first.
    """
    excess = np.prod(sweep.residual_norms / _TRUSTED_RESIDUAL, axis=0)
    return np.minimum(excess, 1 + np.log(np.maximum(excess, 1)))
