"""The waveforms of sources in time, without their offsets and amplitudes."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

#: The name of a waveform, and its arguments after the two levels.
Shape = tuple[str, tuple[float, ...]]


def sampled(shape: Shape, t: np.ndarray, step: float) -> np.ndarray:
    """A waveform at the times of a .tran line. Times that are 0 or left out follow from its step and end."""
    kind, values = shape
    if kind not in WAVEFORMS:
        return np.full(len(t), float(kind == "dc"))
    return WAVEFORMS[kind](t, step, *values)


def _pulse(
    t: np.ndarray,
    step: float,
    delay: float = 0,
    rise: float = 0,
    fall: float = 0,
    width: float = 0,
    period: float = 0,
    count: float = 0,
) -> np.ndarray:
    corners = np.cumsum([0, rise or step, width or t[-1], fall or step])
    period, since = period or t[-1], t - delay
    # The end of a period belongs to that period, whichever way the times were rounded.
    periods = since.clip(0) / period * (1 - 1e-14)
    pulses = np.interp(since - np.floor(periods) * period, corners, [0, 1, 1, 0])
    return np.where(periods <= (count or np.inf), pulses, 0.0)


def _sine(
    t: np.ndarray,
    step: float,
    frequency: float = 0,
    delay: float = 0,
    decay: float = 0,
    phase: float = 0,
    cycles: float = 0,
) -> np.ndarray:
    since, frequency = (t - delay).clip(0), frequency or 1 / t[-1]
    if cycles:
        since[abs(frequency) * since > cycles] = 0
    return np.exp(-decay * since) * np.sin(2 * np.pi * frequency * since + np.radians(phase))


def jumps_after_cycles(decay: float, phase: float, cycles: float) -> bool:
    """Whether a sine that stops after some cycles may do so away from its first value."""
    return bool(cycles % 1 or (cycles and decay)) if phase % 180 else bool(cycles % 0.5)


def _exponential(
    t: np.ndarray, step: float, on: float = 0, rise: float = 0, off: float = 0, fall: float = 0
) -> np.ndarray:
    on = on or step
    rising = np.exp(-(t - on).clip(0) / (rise or step))
    falling = np.exp(-(t - (off or on + step)).clip(0) / (fall or step))
    return np.where(t > on, falling - rising, 0.0)


def _lines(t: np.ndarray, step: float, delay: float, repeat: float, *points: float) -> np.ndarray:
    (times, values), t = np.reshape(points, (2, -1)), t - delay
    if repeat < times[-1]:
        t = np.where(t > times[-1], repeat + (t - repeat) % (times[-1] - repeat), t)
    return np.interp(t, times, values)


WAVEFORMS: dict[str, Callable[..., np.ndarray]] = {
    "pulse": _pulse,
    "sin": _sine,
    "exp": _exponential,
    "pwl": _lines,
}
