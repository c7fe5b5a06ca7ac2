"""Whether the times of .tran resolve a waveform. SPICE adds times of its own where they do not."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .spice.waveforms import Shape

#: The fewest steps that resolve a swing there and back. A briefer one may be missed, or doubled in area.
_FEWEST_STEPS = 2
#: A swing of PWL below this share of its amplitude is ripple, as in measured data.
_RIPPLE = 0.05


def unresolved_swing(shape: Shape, step: float, end: float) -> float | None:
    """The duration of a waveform's briefest swing there and back, or None if the step resolves it."""
    kind, values = shape
    briefest = _SWINGS[kind](step, end, *values) if kind in _SWINGS else math.inf
    return briefest if briefest < _FEWEST_STEPS * step * (1 - 1e-9) else None


def _of_pulse(step: float, end: float, *values: float) -> float:
    delay, rise, fall, width, period, count = (*values, 0, 0, 0, 0, 0, 0)[:6]
    pulse = (rise or step) + (width or end) + (fall or step)
    repeats = period > 0 and count != 1 and delay + period < end
    gap = period - width if repeats and 0 < width < period else math.inf
    return min(pulse, gap) if delay < end and (width or repeats) else math.inf


def _of_sine(step: float, end: float, frequency: float = 0, *_: float) -> float:
    return 0.5 / abs(frequency) if frequency else math.inf


def _of_exponential(step: float, end: float, *values: float) -> float:
    on, _, off, fall = (*values, 0, 0, 0, 0)[:4]
    return off - on + (fall or step) if on < off < end else math.inf


def _of_lines(step: float, end: float, delay: float, repeat: float, *points: float) -> float:
    times, values = np.reshape(points, (2, -1))
    # Segments that go the same way make one slope.
    turns = np.flatnonzero(np.diff(np.sign(np.diff(values)), prepend=2, append=2))
    starts, ends, rises = times[turns[:-1]], times[turns[1:]], np.diff(values[turns])
    counted = (abs(rises) > _RIPPLE) & (starts + delay < end)
    starts, ends, rises = starts[counted], ends[counted], rises[counted]
    return float((ends[1:] - starts[:-1])[rises[1:] * rises[:-1] < 0].min(initial=math.inf))


_SWINGS: dict[str, Callable[..., float]] = {
    "pulse": _of_pulse,
    "sin": _of_sine,
    "exp": _of_exponential,
    "pwl": _of_lines,
}
