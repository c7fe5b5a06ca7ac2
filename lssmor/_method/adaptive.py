"""The default method: grow a surrogate until its output error is below a target on the whole band."""

from __future__ import annotations

import logging
from dataclasses import dataclass
from enum import Enum

import numpy as np

from .._errors import LssmorError
from .._linalg import block_norms, local_maxima, spectral_norms
from .band import Band, interval_lengths
from .estimate import Estimate, Measure, Sweep
from .resonances import Grid, resolve
from .reuse import ReusePolicy
from .samples import ResidualSampler, Sample, SampleLog, gather, sample_block
from .subspaces import Subspaces, Surrogate

_log = logging.getLogger("lssmor")

# Where each relative residual is above this, the surrogate has not seen enough to estimate anything.
_TRUSTED_RESIDUAL = 0.03
# So many rounds of direct solves in a row, all at the worst points and all accurate, overrule the indicator.
_CONVINCING_ROUNDS = 4
_MOST_SINGULAR_POINTS = 30


class Stop(Enum):
    SETTLED = "settled"
    LIMIT = "the basis reached its size limit"
    STALLED = "the solves gave no new directions"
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

    @property
    def error(self) -> float:
        return float(np.maximum(self.estimate.error, np.minimum(self.estimate.change, self.indicator * 10)).max())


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
        self.noise = 0.0
        self.earlier: Surrogate = subspaces.surrogate
        self.last: Assessment | None = None
        self._limit = limit
        self._training = training[np.isfinite(self.solver._table(1j * training)).all(axis=1)]
        if not len(self._training):
            raise LssmorError("a coefficient is NaN or infinite at every frequency of the band")
        self._grid = Grid(self._training, np.empty(0))
        self._policy = ReusePolicy(self.solver, reuse)
        self._anchors: list[complex] = []

    def run(self, target: float) -> Stop:
        """Sample until two surrogates in a row meet the target and agree, on a grid that resolves them."""
        if not self.subspaces.size:
            self._first_sample()
        if not self.subspaces.size:
            return Stop.SETTLED
        passed_before, accurate_rounds, idle_rounds, best = False, 0, 0, np.inf
        while True:
            self._complete_if_cheap()
            goal = max(target, self.noise)
            state = self.assess(goal, refine=passed_before or accurate_rounds >= _CONVINCING_ROUNDS - 1)
            if state.indicator.max() <= goal and not state.refined:
                state = self.assess(goal, refine=True)
            worst, change = state.indicator.max(), state.estimate.change.max()
            self.log.record(self.subspaces.size, worst)
            _log.debug("dimension %d: indicator %.2e, change %.2e", self.subspaces.size, worst, change)
            if worst > best / 2:
                self.noise = self._rounding_noise(state)[0]
            best = min(best, worst)
            passed = worst <= goal
            confirmed = change <= goal and ((passed and passed_before) or accurate_rounds >= _CONVINCING_ROUNDS)
            exact = state.sweep.surrogate.is_full_model
            if self.solver._agree(exact or (confirmed and state.refined) or (passed and idle_rounds > 0)):
                return Stop.SETTLED
            if self.subspaces.size >= self._limit:
                return Stop.LIMIT
            if idle_rounds > _CONVINCING_ROUNDS:
                return Stop.STALLED
            passed_before, self.earlier = passed, self.subspaces.surrogate
            measured = self._enrich(state, goal)
            accurate_rounds = accurate_rounds + 1 if measured <= goal and change <= goal else 0
            idle_rounds = idle_rounds + 1 if self.subspaces.surrogate is self.earlier else 0

    def assess(self, goal: float, refine: bool) -> Assessment:
        surrogate = self.subspaces.surrogate
        refine = refine or surrogate.is_full_model
        if refine:
            self._grid = resolve(surrogate.model, self._training, self.band)
        omega = self._grid.omega
        if self.log.singular:
            omega = omega[~np.isin(omega, [error.s.imag for error in self.log.singular])]
        if not len(omega) or len(self.log.singular) > _MOST_SINGULAR_POINTS:
            raise self.log.singular[-1]
        sweep = self._sweep(surrogate, omega)
        estimate = Estimate.of(sweep, self._sweep(self.earlier, omega), self.measure)
        indicator = estimate.error
        if not surrogate.is_full_model:
            untrusted = np.prod(np.minimum(sweep.residual_norms, 1) / _TRUSTED_RESIDUAL, axis=0)
            indicator = np.maximum(indicator * self._hidden_gain(omega), goal * untrusted)
        self.last = Assessment(sweep, self.earlier, self._grid, estimate, indicator, refine)
        return self.last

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
        for index in np.roll(np.arange(count), -int(0.7 * (count - 1)))[:: max(1, count // 8)]:
            if self._measure_at([1j * self._training[index]]):
                return
        raise self.log.singular[-1]

    def _complete_if_cheap(self) -> None:
        """Past a share of a small model's size, the full model is the cheaper surrogate, and exact."""
        n, size = self.solver.system.order, self.subspaces.size
        share = 0 if n <= 32 else 0.25 if n <= 400 and len(self.solver._matrices) <= 2 else 0.7
        if share * n <= size < n <= max(self._limit, 400):
            self.subspaces.complete()

    def _enrich(self, state: Assessment, goal: float) -> float:
        """Grow the basis. Returns the largest error that direct solves measured, or infinity without any."""
        omega, indicator = state.sweep.omega, state.indicator
        excess = np.log10(np.maximum(indicator / goal, 1))
        weights = interval_lengths(self.band.position(omega))
        remaining = float(excess @ weights / weights.sum())
        growth = max(4, self.subspaces.size // 5)
        agree = self.solver._agree
        if self._anchors and agree(self._policy.keep_factors(remaining, excess.max())):
            self._correct(state, excess, growth)
            return np.inf
        peaks = local_maxima(indicator)
        if self._policy.is_worthwhile:
            count = self.solver._width
        else:
            columns = 2 * min(self.solver.system.D.shape)
            wanted = min(growth // min(columns, 8), int(np.sum(indicator[peaks] > goal)))
            count = max(2, wanted, self.solver._width)
        chosen = agree(peaks[:count])
        samples = self._measure_at(agree(list(1j * omega[chosen])))
        self._policy.note_factorisation(remaining)
        if not samples:
            return np.inf
        places = np.searchsorted(omega, [sample.s.imag for sample in samples]).clip(max=len(omega) - 1)
        misses = np.array([sample.H for sample in samples]) - state.sweep.H[places]
        return float(np.max(spectral_norms(misses) / state.estimate.scale[places]))

    def _measure_at(self, points: list[complex]) -> list[Sample]:
        surrogate = self.subspaces.surrogate
        samples = self.log.take(lambda s: ResidualSampler(self.solver, surrogate, s).measure(), points)
        # Each worker still holds the factorisation of its last point.
        self._anchors = points if len(samples) == len(points) <= self.solver._width else []
        self.subspaces.add(gather(samples))
        self.subspaces.project()
        return samples

    def _correct(self, state: Assessment, excess: np.ndarray, growth: int) -> None:
        """Apply each kept factorisation, again and again, to the residual at the worst points near it."""
        omega, position = state.sweep.omega, self.band.position
        need = excess if excess.any() else state.indicator
        targets = []
        for anchor in self._anchors:
            decades = (position(omega) - position(np.array(anchor.imag))) / np.log(10)
            targets.append(1j * omega[local_maxima(need / (1 + decades**2))[:2]])
        targets = self.solver._agree(targets)
        goal = self.subspaces.size + growth
        for step in range(growth):
            surrogate, size = self.subspaces.surrogate, self.subspaces.size
            jobs = [ResidualSampler(self.solver, surrogate, s[step % len(s)]) for s in targets]
            self.subspaces.add(gather(self.log.take(ResidualSampler.correct, jobs)))
            self.subspaces.project()
            self._policy.note_step()
            if self.subspaces.size == size:
                self._anchors = []
            if not size < self.subspaces.size < goal:
                break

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
        return float(likely), float(largest), s

    def settle_noise(self, tol: float | None) -> None:
        """Fix `noise` for the final surrogate; where it might matter beside `tol`, by a direct solve."""
        assert self.last is not None
        state = self.last
        self.noise, largest, s = self._rounding_noise(state)
        if self.solver._agree(tol is not None and largest > 0.05 * tol):
            index = int(np.searchsorted(state.sweep.omega, s.imag).clip(max=len(state.sweep.omega) - 1))
            side = self.subspaces.sides[:1]
            for sample in self.log.take(lambda point: sample_block(self.solver, point, side), [s]):
                miss = spectral_norms((sample.H - state.sweep.H[index])[None])[0] / state.estimate.scale[index]
                _log.debug("noise: likely %.2e, largest %.2e, measured %.2e", self.noise, largest, miss)
                self.noise = max(self.noise, min(2 * miss, largest))
