"""The past of the signals that delayed terms read."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.polynomial.legendre import leggauss

from .radau import Radau

# Offsets, as shares of a step, are rounded to so many digits, so that rounding makes no overlap.
_DIGITS = 10


class SignalHistory:
    """The past steps of the delayed signals, as far back as the longest delay.

    Within a step a signal is the polynomial through its stages, and a delayed step overlaps earlier ones.
    The overlaps are integrated exactly, not sampled. That keeps the order where a delay is no multiple of
    the step, and carries jumps and kinks across. No step may be longer than a delay. Times count from the
    start, and signals are (stages, delays, size).
    """

    def __init__(self, method: Radau, delays: Sequence[float], before: np.ndarray) -> None:
        """Signal k is delayed by delays[k], and has the value before[k] before the start."""
        self._method, self._delays, self._before = method, list(enumerate(delays)), before
        self._longest = max(delays)
        self._starts: list[float] = []
        self._steps: dict[int, tuple[float, np.ndarray]] = {}
        self._oldest = self._equal_from = 0

    def read(self, start: float, h: float, past: np.ndarray) -> None:
        """Fill `past` with the delayed signals at the stages of the step from `start`."""
        past[:] = self._before
        for k, tau in self._delays:
            begin = start - tau
            for step in range(self._step_at(begin, h), len(self._starts)):
                offset = round((self._starts[step] - begin) / h, _DIGITS)
                if offset >= 1:
                    break
                length, values = self._steps[step]
                past[:, k] += _overlap(self._method, offset, length / h) @ values[:, k]

    def read_steps(self, start: float, h: float, count: int) -> np.ndarray:
        """The delayed signals for `count` steps of equal length, all within the shortest delay."""
        past = np.empty((count, self._method.stages, *self._before.shape), dtype=self._before.dtype)
        first = self._step_at(start - self._longest, h)
        if start < self._longest or first < self._equal_from or self._steps[first][0] != h:
            for k in range(count):
                self.read(start + k * h, h, past[k])
            return past
        # The past has steps of this length too, so each new step overlaps two of them in the same way.
        past[:] = self._before
        for k, tau in self._delays:
            first = self._step_at(start - tau, h)
            offset = round((self._starts[first] - start + tau) / h, _DIGITS)
            steps = range(first, min(first + count + 1, len(self._starts)))
            values = np.array([self._steps[step][1][:, k] for step in steps])
            past[: len(values), :, k] += _overlap(self._method, offset, 1.0) @ values[:count]
            past[: len(values) - 1, :, k] += _overlap(self._method, offset + 1, 1.0) @ values[1:]
        return past

    def _step_at(self, time: float, h: float) -> int:
        return max(bisect_right(self._starts, time + h / 10**_DIGITS) - 1, 0)

    def write(self, start: float, h: float, values: np.ndarray) -> None:
        """Record steps of equal length, given as (steps, stages, delays, size)."""
        if self._starts and self._steps[len(self._starts) - 1][0] != h:
            self._equal_from = len(self._starts)
        for k, own in enumerate(values - self._before):
            self._steps[len(self._starts)] = h, own
            self._starts.append(start + k * h)
        while self._oldest + 1 < len(self._starts) and self._starts[self._oldest + 1] < start - self._longest:
            del self._steps[self._oldest]
            self._oldest += 1


@lru_cache(4096)
def _overlap(method: Radau, offset: float, length: float) -> np.ndarray:
    """Projects the polynomial of a step that starts at `offset` onto the stages of the step from 0 to 1."""
    low, high = max(offset, 0), min(offset + length, 1)
    points, weights = _gauss(method.stages)
    x = low + (high - low) * points
    tests = method.interpolation(x) * (max(high - low, 0) * weights)[:, None] / method.weights
    return tests.T @ method.interpolation((x - offset) / length)


@lru_cache
def _gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    points, weights = leggauss(count)
    return (points + 1) / 2, weights / 2


def delayed_values(
    method: Radau, starts: np.ndarray, h: np.ndarray, stages: np.ndarray, times: np.ndarray
) -> np.ndarray:
    """Interpolate a signal at the times, from its values (steps, stages, ...) at the stages."""
    step = (np.searchsorted(starts, times - 1e-12 * starts[-1]) - 1).clip(0)
    weights = method.interpolation(((times - starts[step]) / h[step]).clip(0, 1))
    return np.einsum("ks,ks...->k...", weights, stages[step])
