"""A model in steps of fixed length, and what it costs to take them in single precision."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...._statespace.exponential import exponential
from .realisation import BlockModel

#: The error of single precision is followed for this many time constants of the slowest mode.
_SETTLED = 10
#: It is followed for up to 2^40 steps, twelve days at 1 MHz, or for 2^24 if the model would not settle then.
_DOUBLINGS_TO_SETTLE, _DOUBLINGS_UNSETTLED = 40, 24
#: A state is rounded to 2^-24 of itself, and the carry, which is that remainder, to 2^-25 of its own limit.
_CARRY_ROUNDING = 2.0**-49
_STEPS_IN_A_WINDOW = 100


class Discrete(NamedTuple):
    """y = C x + D u, and then x += F x + G u."""

    F: np.ndarray
    G: np.ndarray
    C: np.ndarray
    D: np.ndarray


def discretised(model: BlockModel, dt: float) -> Discrete:
    """The step that is exact for held inputs. F = exp(A dt) - I keeps the digits of a slow mode."""
    A, B, C, D = model.matrices
    F, G = np.zeros_like(A), np.zeros_like(B)
    with np.errstate(all="ignore"):
        for block in model.blocks:
            F[block, block], (G[block],) = exponential(dt * A[block, block], dt * B[block], 1)
    return Discrete(F, G, C, D)


def in_single_precision(exact: Discrete) -> Discrete:
    """The matrices rounded to single precision, without the subnormal numbers that compilers warn of."""
    with np.errstate(over="ignore"):
        rounded = [X.astype(np.float32) for X in exact]
    return Discrete(*(np.where(abs(X) < np.finfo(np.float32).tiny, np.float32(0), X) for X in rounded))


def single_precision_error(exact: Discrete, rounded: Discrete, poles: np.ndarray) -> tuple[float, int | None]:
    """The largest error of the step responses, each output against its own peak.

    The steps of the C code are repeated in single precision, in windows that start from rest and after 1, 2,
    4, ... steps. Each window starts where the rounded matrices lead, so their drift counts too. `poles` has
    one for each state, times dt. Where the responses do not settle, the number of steps is returned as well.
    """
    decays = -poles.real
    settles = decays.min() * 2.0**_DOUBLINGS_TO_SETTLE > 2 * _SETTLED
    needed = np.log2(_SETTLED / max(abs(decays.min()), 1e-300)) + 1
    doublings = int(np.clip(needed, 1, _DOUBLINGS_TO_SETTLE if settles else _DOUBLINGS_UNSETTLED))
    starts = _starts(exact, doublings)
    truth, result = _windows(exact, starts), _windows(rounded, _starts(rounded, doublings))
    # The carry is rounded too. No window is long enough to show that, so its worst case is added.
    memory = 1 / decays.clip(2.0**-doublings, 1)
    lost = abs(exact.C) @ (_CARRY_ROUNDING * memory * abs(starts).max(axis=1))
    errors, peaks = abs(result - truth).max(axis=(0, 2)) + lost, abs(truth).max(axis=(0, 2))
    return float((errors / np.where(peaks > 0, peaks, 1)).max()), None if settles else 2 ** (doublings - 1)


def _starts(model: Discrete, doublings: int) -> np.ndarray:
    """The states (states, windows times inputs) at rest and after 1, 2, 4, ... steps, in double precision."""
    F, G = sp.csr_array(model.F.astype(float)), model.G.astype(float)
    starts = [np.zeros_like(G)]
    for _ in range(doublings):
        starts.append(G)
        F, G = 2 * F + F @ F, 2 * G + F @ G
    return np.hstack(starts)


def _windows(model: Discrete, start: np.ndarray) -> np.ndarray:
    """The outputs (steps, outputs, windows times inputs), computed in the model's own precision."""
    step, count = sp.csr_array(model.F), start.shape[1] // model.G.shape[1]
    x = start.astype(model.F.dtype)
    carry = (start - x).astype(x.dtype)
    driven, through = np.tile(model.G, count), np.tile(model.D, count)
    outputs = []
    for _ in range(_STEPS_IN_A_WINDOW):
        outputs.append(model.C @ x + through)
        wanted = step @ x + driven + carry
        before, x = x, x + wanted
        carry = wanted - (x - before)
    return np.array(outputs, dtype=float)
