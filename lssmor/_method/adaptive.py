"""The default method: grow a surrogate until its output error is below a target on the whole band."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import Enum
from itertools import cycle

import numpy as np

from .._errors import LssmorError
from .._linalg import block_norms, local_maxima, spectral_norms
from .._ranks import fail_together
from .band import Band, interval_lengths
from .estimate import Estimate, Measure, Sweep
from .resonances import Grid, outside_gaps, resolve
from .reuse import ReusePolicy
from .samples import ResidualSampler, Sample, SampleLog, gather, sample_block
from .subspaces import Subspaces, Surrogate

# Where each relative residual is above this, the surrogate has not seen enough to estimate anything.
_TRUSTED_RESIDUAL = 0.03
# So many rounds of direct solves in a row, all at the worst points and all accurate, overrule the indicator.
_CONVINCING_ROUNDS = 3
_MOST_SINGULAR_POINTS = 30


class Stop(Enum):
    SETTLED = "settled"
    LIMIT = "the basis reached its size limit"
    INTERRUPTED = "it was interrupted"


@dataclass(frozen=True)
class Assessment:
    """A surrogate on a grid. `indicator` is its error estimate with the safety margins."""

    sweep: Sweep
    before: Surrogate
    grid: Grid
    estimate: Estimate
    indicator: np.ndarray
    refined: bool
    error: float


class AdaptiveSampler:
    def __init__(
        self,
        subspaces: Subspaces,
        log: SampleLog,
        band: Band,
        training: np.ndarray,
        measure: Measure,
        limit: int,
        reuse: bool = True,
    ) -> None:
        self.subspaces, self.log, self.band, self.measure = subspaces, log, band, measure
        self.solver = subspaces.solver
        self.noise = self._largest_noise = self._measured_noise = 0.0
        self._noisiest = 0j
        self.earlier: Surrogate = subspaces.surrogate
        self.last: Assessment | None = None
        self._limit = limit
        with fail_together(self.solver.comm):
            self._training = training[np.isfinite(self.solver._table(1j * training)).all(axis=1)]
        if not len(self._training):
            raise LssmorError("a coefficient is NaN or infinite at every frequency of the band")
        self._grid = Grid(self._training, np.empty(0))
        self._policy = ReusePolicy(subspaces, reuse)
        self._anchors: list[complex] = []

    def run(self, target: float) -> Stop:
        """Sample until the surrogate meets the target on a grid that resolves it, and more solves agree."""
        if not self.subspaces.size:
            self._first_sample()
        passed_before, accurate_rounds, best = False, 0, np.inf
        while self.subspaces.size:
            self._complete_if_cheap()
            goal = max(target, self.noise)
            state = self.assess(goal, refine=passed_before or accurate_rounds >= _CONVINCING_ROUNDS - 1)
            if state.indicator.max() <= goal and not state.refined:
                state = self.assess(goal, refine=True)
            worst, change = state.indicator.max(), state.estimate.change.max()
            self.log.record(self.subspaces.size, worst)
            if worst > best / 2 and len(self.log.history) > 3:
                self.estimate_noise()
            best, passed = min(best, worst), worst <= goal
            settled = (passed and passed_before) or accurate_rounds >= _CONVINCING_ROUNDS
            if state.sweep.surrogate.is_full_model or (settled and state.refined and change <= goal):
                break
            if self.subspaces.size >= self._limit:
                return Stop.LIMIT
            before, measured = self.subspaces.surrogate, np.inf
            if not (self._keeps_factors(state, goal) and self._correct(state, goal)):
                samples, measured = self._sample_worst_points(state, goal)
                if passed and len(samples) > 1 and measured <= min(goal, max(3 * worst, goal / 30)):
                    self.last = replace(state, error=max(state.estimate.error.max(), 2 * measured))
                    break
                if samples and not self._add(samples) and state.refined:
                    # The basis holds these solutions already, so what they disagree by is rounding.
                    self._measured_noise = max(self._measured_noise, 2 * measured)
                    self.last = replace(state, error=0.0)
                    break
            grown = self.subspaces.surrogate is not before
            passed_before, self.earlier = passed or not grown, before if grown else self.earlier
            accurate_rounds = accurate_rounds + 1 if measured <= goal and change <= goal else 0
        return Stop.SETTLED

    def assess(self, goal: float, refine: bool) -> Assessment:
        surrogate = self.subspaces.surrogate
        refine = refine or surrogate.is_full_model
        if refine:
            self._grid = self.solver._agree(resolve(surrogate.model, self._training, self.band))
        omega = self._with_fresh_points(self._grid.omega)
        if self.log.singular:
            omega = omega[~np.isin(omega, [error.s.imag for error in self.log.singular])]
        if not len(omega) or len(self.log.singular) > _MOST_SINGULAR_POINTS:
            raise self.log.singular[-1]
        sweep = self._sweep(surrogate, omega)
        estimate = Estimate.of(sweep, self._sweep(self.earlier, omega), self.measure)
        indicator = estimate.error
        if not surrogate.is_full_model:
            indicator = np.maximum(
                indicator * np.interp(omega, self._grid.omega, self._hidden_gain(self._grid.omega)),
                goal * _untrusted(sweep),
            )
        # Every decision follows from these, so that all ranks take the same ones.
        estimate, indicator = self.solver._agree((estimate, indicator))
        # The last change overstates the error by far, but guards against too hopeful an extrapolation.
        error = float(np.maximum(estimate.error, np.minimum(estimate.change, 10 * estimate.error)).max())
        self.last = Assessment(sweep, self.earlier, self._grid, estimate, indicator, refine, error)
        return self.last

    def _with_fresh_points(self, omega: np.ndarray) -> np.ndarray:
        """The surrogate is exact at its samples, so there must be a point between any two of them."""
        sampled = np.unique(np.imag(self.log.points))
        middles = (sampled[1:] + sampled[:-1]) / 2
        bare = np.searchsorted(omega, sampled[1:]) == np.searchsorted(omega, sampled[:-1], side="right")
        if not bare.any():
            return omega
        return np.union1d(omega, middles[bare & outside_gaps(middles, self._grid.poles, self.band)])

    def _sweep(self, surrogate: Surrogate, omega: np.ndarray) -> Sweep:
        known = self.last.sweep if self.last else None
        if known and known.surrogate is surrogate and np.array_equal(known.omega, omega):
            return known
        return Sweep(surrogate, omega)

    def _hidden_gain(self, omega: np.ndarray) -> np.ndarray:
        """How much higher than at the grid points the error is at an unknown resonance between them.

        It is taken to be as narrow as the narrowest known one nearby.
        """
        if len(omega) < 3 or len(omega) <= len(self._training):
            return np.ones(len(omega))
        spacing = np.gradient(self.band.position(omega))
        cell = np.clip(np.searchsorted(self._training, omega), 0, len(self._training) - 1)
        finest = np.full(len(self._training), np.inf)
        np.minimum.at(finest, cell, spacing)
        reach = len(finest) // 10 + 1
        windows = np.lib.stride_tricks.sliding_window_view(np.pad(finest, reach, mode="edge"), 2 * reach + 1)
        nearby = windows.min(axis=1)[cell]
        return np.clip(spacing / nearby / 4, 1, 1e4)

    def _first_sample(self) -> None:
        # Above the middle, because most poles of a band lie in its upper decades.
        count = len(self._training)
        for index in np.roll(np.arange(count), -int(0.7 * (count - 1)))[:: max(1, count // 5)]:
            samples = self._measure_at([(1j * self._training[index], np.inf)])
            if not self.log.saw_only_feedthrough:
                if self._policy.is_nearly_free():
                    samples += self._measure_at([(1j * self._training[k], np.inf) for k in (0, -1)])
                self._add(samples)
                return
        if not self.log.points:
            raise self.log.singular[-1]

    def _complete_if_cheap(self) -> None:
        """Past a share of a small model's size, the full model is the cheaper surrogate, and exact."""
        n, size = self.solver.system.order, self.subspaces.size
        share = 0 if n <= 32 else 0.25 if n <= 400 and len(self.solver._matrices) <= 2 else 0.7
        if share * n <= size < n <= max(self._limit, 400):
            self.subspaces.complete()

    @property
    def _growth(self) -> int:
        """New vectors in a round. Geometric growth keeps all sweeps together as cheap as the last few."""
        return max(4, self.subspaces.size // 5)

    def _remaining(self, state: Assessment, goal: float) -> float:
        weights = interval_lengths(self.band.position(state.sweep.omega))
        return float(np.log10(np.maximum(state.indicator / goal, 1)) @ weights / weights.sum())

    def _keeps_factors(self, state: Assessment, goal: float) -> bool:
        # Where only large residuals cast doubt on a settled H, a direct solve there is the better test.
        doubted = state.estimate.change.max() <= goal and _untrusted(state.sweep).max() > 1
        if not self._anchors or self.solver._agree(doubted):
            return False
        return self._policy.keep_factors(self._remaining(state, goal))

    def _sample_worst_points(self, state: Assessment, goal: float) -> tuple[list[Sample], float]:
        """Factorise at the peaks of the indicator. Also returns the largest error that this shows."""
        omega, indicator = state.sweep.omega, state.indicator
        peaks = local_maxima(indicator)
        count = self.solver._width
        if not self._policy.is_worthwhile():
            vectors = 2 * min(*self.solver.system.D.shape, 4)
            wanted = max(self._growth // vectors, 4 * self._policy.is_nearly_free())
            count = max(2, count, min(wanted, int(np.sum(indicator[peaks] > goal))))
        samples = self._measure_at([(1j * omega[k], indicator[k] / goal) for k in peaks[:count]])
        self._policy.note_factorisation(self._remaining(state, goal))
        if not samples:
            return samples, np.inf
        places = np.searchsorted(omega, [sample.s.imag for sample in samples])
        misses = np.array([sample.H for sample in samples]) - state.sweep.H[places]
        return samples, self.solver._agree(
            float(np.max(spectral_norms(misses) / state.estimate.scale[places]))
        )

    def _measure_at(self, jobs: list[tuple[complex, float]]) -> list[Sample]:
        surrogate = self.subspaces.surrogate
        samples = self.log.take(lambda job: ResidualSampler(self.solver, surrogate, *job).measure(), jobs)
        # Each worker still holds the factorisation of its last point.
        self._anchors = [s for s, _ in jobs] if len(samples) == len(jobs) <= self.solver._width else []
        return samples

    def _add(self, samples: list[Sample]) -> bool:
        """Returns whether the basis grew."""
        before = self.subspaces.surrogate
        self.subspaces.add(gather(samples))
        return self.subspaces.project() is not before

    def _correct(self, state: Assessment, goal: float) -> bool:
        """Apply each kept factorisation, again and again, to the residual at the worst points near it.

        Returns whether the basis grew.
        """
        omega, position, excess = state.sweep.omega, self.band.position, state.indicator / goal
        need = np.log(np.maximum(excess, 1)) if excess.max() > 1 else excess
        targets = []
        for anchor in self._anchors:
            decades = (position(omega) - position(np.array(anchor.imag))) / np.log(10)
            targets.append(cycle(local_maxima(need / (1 + decades**2))[:2]))
        wanted = self.subspaces.size + self._growth
        while self.subspaces.size < wanted and self._anchors:
            surrogate = self.subspaces.surrogate
            jobs = [
                ResidualSampler(self.solver, surrogate, 1j * omega[k], excess[k]) for k in map(next, targets)
            ]
            self._policy.note_step()
            if not self._add(self.log.take(ResidualSampler.correct, jobs)):
                self._anchors = []
        return self.subspaces.surrogate is not state.sweep.surrogate

    def _rounding_noise(self, state: Assessment) -> tuple[float, float, complex]:
        """The likely and the largest effect of rounding on H, at the point where they are greatest."""
        sweep, scale = state.sweep, state.estimate.scale
        sizes = block_norms(sweep.states(0)) * block_norms(sweep.states(1)) / scale
        weights = abs(self.solver._table(1j * sweep.omega)) @ self.solver._layout.max(
            self.solver._properties.row_sums[:, self.solver._kept].max(axis=0, initial=0)
        )
        index = self.solver._agree(int(np.argmax(sizes * weights)))
        s = 1j * sweep.omega[index]
        likely, largest = np.nan_to_num(self.subspaces.rounding_error(sweep.surrogate, s)) / scale[index]
        return self.solver._agree((float(likely), float(largest), s))

    def estimate_noise(self) -> None:
        assert self.last is not None
        likely, self._largest_noise, self._noisiest = self._rounding_noise(self.last)
        self.noise = max(likely, self._measured_noise)

    def measure_noise(self, error: float) -> bool:
        """If rounding might matter beside `error`, see by a direct solve. Returns whether it was more."""
        state, s, before = self.last, self._noisiest, self.noise
        if state is None or self._largest_noise <= 0.05 * error:
            return False
        index, side = np.searchsorted(state.sweep.omega, s.imag), self.subspaces.sides[:1]
        for sample in self.log.take(lambda point: sample_block(self.solver, point, side), [s]):
            miss = spectral_norms((sample.H - state.sweep.H[index])[None])[0] / state.estimate.scale[index]
            self._measured_noise = self.solver._agree(min(3 * miss, self._largest_noise))
        self.noise = max(before, self._measured_noise)
        return self.noise > before


def _untrusted(sweep: Sweep) -> np.ndarray:
    """Above 1 where the residuals are too large. It grows slowly, so that output errors come first."""
    excess = np.prod(sweep.residual_norms / _TRUSTED_RESIDUAL, axis=0)
    return np.minimum(excess, 1 + np.log(np.maximum(excess, 1)))
