"""The choice of step lengths within one pass."""

from __future__ import annotations

import math

import numpy as np

from ..._base.arrays import TINY, squared
from ..._base.ranks import RowLayout
from .job import overflow
from .step import LinearStep

# A fast mode of small amplitude can hide beneath a slow one, so no decay is trusted beyond this factor.
_FASTEST_DECAY = 0.03
# When the steps run out, the threshold is loosened by this factor, and a quarter as many are granted again.
_LOOSENING = 100.0
_LARGEST_SQUARE = 1e300
# Fewer steps than this are judged more quickly one by one.
_FEWEST_AT_ONCE = 12
_STATE, _OUTPUTS, _SPEEDS = range(3)


class Refinement:
    """Judges a step by how quickly the Legendre coefficients of its signals decay.

    It watches x, the outputs once an earlier pass has told their size, and in a mechanical model the speeds
    at the forces, which are the first to show an impact. This estimate only shares out the steps, and
    `control` judges the result. With an infinite `threshold` every step passes.

    A step damps out a vibration that is far too fast for it, and its stages then look smooth. What shows is a
    jump from the old x to the start of the new polynomial. That counts too, if the model `may_ring`.
    """

    def __init__(
        self,
        step: LinearStep,
        layout: RowLayout,
        span: float,
        spare: int,
        threshold: float,
        output_size: float,
        may_ring: bool,
    ) -> None:
        method, self._layout, self._span, self._threshold = step.method, layout, span, threshold
        self._budget = self._spare = self._retries = spare
        self._rows = method.to_legendre[[0, 1, max(method.stages - 3, 0), -1]]
        self._groups = np.zeros((step.signals.size, 3))
        self._groups[step.signals.rows["x"], _STATE] = 1
        # Every rank holds all of the outputs and speeds.
        is_first = not layout.split or layout.comm.rank == 0
        self._groups[step.signals.rows["y"], _OUTPUTS] = is_first and output_size < math.inf
        self._groups[step.signals.rows["speeds"], _SPEEDS] = is_first and step.memory.derivatives > 1
        self._peaks = [TINY, output_size**2 + TINY, TINY]
        self._power = (method.stages - 2) / 2
        # The estimate of a smooth step grows by about the inverse of this when its length doubles.
        self._room_to_double = 0.8 / 2 ** (method.stages - 1)
        self._sum = self._sum_of_squares = 0.0
        self._to_start, self._continuous = method.to_start, step.continuous_squares if may_ring else None
        self._state_rows = step.signals.rows["x"]
        #: The largest size so far of each of this rank's unknowns.
        self.unknown_peaks = np.zeros(len(layout.rows))
        #: The longest step that is worth trying next.
        self.next_length = math.inf
        #: The time since the start at which the steps first ran out.
        self.exhausted_after: float | None = None

    @property
    def state_size(self) -> float:
        """The largest norm of x so far."""
        return math.sqrt(self._peaks[_STATE])

    def expect_state(self, size: float) -> None:
        """Measure errors against this norm of x, and not against the small one of a start from rest."""
        self._peaks[_STATE] = max(self._peaks[_STATE], size**2)

    @property
    def typical_error(self) -> float:
        """The estimate of those steps that add most to the error. A threshold below it changes the mesh."""
        return self._sum_of_squares / self._sum if self._sum else 0.0

    def allows_retry(self) -> bool:
        """Count a step that failed, and tell whether another may be tried."""
        self._retries -= 1
        return self._retries > 0

    def smooth_steps(self, signals: np.ndarray, before: np.ndarray | None, start: float, h: float) -> int:
        """How many of these consecutive steps pass. Their signals are (steps, stages, size, runs).

        `before` is x before the first of them, or None where it may truly jump.
        """
        if self._threshold == math.inf:
            if not self._layout.all(abs(signals[-1, -1]).max(initial=0) < _LARGEST_SQUARE**0.5):
                raise overflow()
            return len(signals)
        squares, jumps = self._squares(signals), self._jumps(signals, before)
        ends = abs(signals[:, -1, self._state_rows]).max(axis=(0, 2), initial=0)
        np.maximum(self.unknown_peaks, ends, out=self.unknown_peaks)
        if (
            start
            and _FEWEST_AT_ONCE <= len(signals) <= self._spare
            and self._pass_together(squares, jumps, h)
        ):
            return len(signals)
        for k, (groups, jump) in enumerate(zip(squares.tolist(), jumps.tolist(), strict=True)):
            self._spend(start + k * h)
            error = self._local_error(groups, jump, is_first=not (start or k))
            if error > self._threshold:
                self.next_length = 0.75 * h
                return k
            self._sum, self._sum_of_squares = self._sum + error, self._sum_of_squares + error**2
            self._allow_doubling(error, h)
        return len(signals)

    def _pass_together(self, squares: np.ndarray, jumps: np.ndarray, h: float) -> bool:
        """Whether many steps of a model without forces all pass `_local_error`. If so, they are recorded."""
        mean, slope, lower, top = squares.transpose(2, 0, 1)
        peaks = np.tile(self._peaks, (len(squares), 1))
        peaks[:, _STATE] = np.maximum.accumulate((mean + slope)[:, _STATE].clip(self._peaks[_STATE]))
        decay = np.maximum((top / (lower + top + TINY)) ** self._power, _FASTEST_DECAY**2)
        errors = np.sqrt(np.maximum((top / peaks * decay).max(axis=1), jumps / peaks[:, _STATE]))
        if not (errors.max() <= self._threshold and squares.max() < _LARGEST_SQUARE / 3):
            return False
        self._peaks[_STATE], self._spare = float(peaks[-1, _STATE]), self._spare - len(errors)
        self._sum += float(errors.sum())
        self._sum_of_squares += float(errors @ errors)
        self._allow_doubling(errors.min(), h)
        return True

    def _allow_doubling(self, error: float, h: float) -> None:
        if error < self._room_to_double * self._threshold and self.next_length < 2 * h:
            self.next_length = 2.1 * h

    def _squares(self, signals: np.ndarray) -> np.ndarray:
        """The squared norms of two low and two high Legendre coefficients, as (steps, groups, 4)."""
        coefficients = squared(self._rows @ signals.reshape(*signals.shape[:2], -1))
        squares = coefficients.reshape(len(signals), 4, *signals.shape[2:]).sum(axis=3) @ self._groups
        return self._layout.sum(squares).transpose(0, 2, 1)

    def _jumps(self, signals: np.ndarray, before: np.ndarray | None) -> np.ndarray:
        """The squared norm of the jump in x at the start of each step."""
        if self._continuous is None or before is None:
            return np.zeros(len(signals))
        x = signals[:, :, : len(before)].reshape(*signals.shape[:2], before.size)
        jumps = self._to_start @ x
        jumps[0] -= before.ravel()
        jumps[1:] -= x[:-1, -1]
        columns = jumps.reshape(len(x), *before.shape).transpose(1, 0, 2)
        squares = self._continuous(columns.reshape(len(before), len(x) * before.shape[1]))
        return squares.reshape(len(x), -1).sum(axis=1)

    def _spend(self, time: float) -> None:
        self._spare -= 1
        if self._spare < 0:
            self._threshold, self._spare = _LOOSENING * self._threshold, self._budget // 4
            self.exhausted_after = time if self.exhausted_after is None else self.exhausted_after

    def _local_error(self, groups: list[list[float]], jump: float, is_first: bool) -> float:
        worst, peaks = 0.0, self._peaks
        for group, (mean, slope, lower, top) in enumerate(groups):
            # The first step's outputs may hold an impulse.
            if not top or (group == _OUTPUTS and is_first):
                continue
            if not mean + slope + top < _LARGEST_SQUARE:
                raise overflow()
            if group != _OUTPUTS:
                # At rest the speeds are rounding, and must not be measured against themselves.
                least = peaks[_STATE] / self._span**2 if group == _SPEEDS else 0
                peaks[group] = max(peaks[group], mean + slope, least)
            decay = max((top / (lower + top)) ** self._power, _FASTEST_DECAY**2)
            worst = max(worst, top / peaks[group] * decay)
        return math.sqrt(max(worst, jump / peaks[_STATE]))


class Survey(Refinement):
    """Lets every step pass, and finds the peak of x."""

    def smooth_steps(self, signals: np.ndarray, before: np.ndarray | None, start: float, h: float) -> int:
        mean, slope, _, top = self._squares(signals)[:, _STATE].T
        if not (mean + slope + top).max() < _LARGEST_SQUARE:
            raise overflow()
        self.expect_state(math.sqrt((mean + slope).max()))
        return len(signals)
