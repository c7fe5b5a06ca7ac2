"""The times at which the output is wanted."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base import checks
from ..._base.errors import LssmorError

# A few stamps may lie near a uniform grid by chance. The share of a step by which they may be moved onto it
# grows with their count, up to a limit.
_SHARE_PER_STAMP, _LARGEST_SHARE = 1e-3, 0.25


@dataclass(frozen=True, eq=False)
class TimeGrid:
    """The times, and the lengths between them. Lengths that differ only by rounding are equal."""

    t: np.ndarray
    lengths: np.ndarray

    @classmethod
    def of(cls, times: Any) -> TimeGrid:
        t = checks.array("t", times)
        if t.ndim != 1 or len(t) < 2 or t.dtype.kind == "c":
            raise LssmorError(f"t must be a vector of at least two real times, but has shape {t.shape}")
        if np.any(np.diff(t) <= 0):
            k = int(np.argmax(np.diff(t) <= 0))
            raise LssmorError(f"t must increase, but t[{k + 1}] = {t[k + 1]:g} follows t[{k}] = {t[k]:g}")
        counts, rounding = np.arange(len(t), dtype=float), 4 * np.spacing(abs(t).max())
        step = (t[-1] - t[0]) / counts[-1]
        if abs(t - t[0] - step * counts).max() <= rounding + 1e-10 * step:
            return cls(t, np.full(len(t) - 1, step))
        step = counts @ (t - t[0]) / (counts @ counts)
        moves = abs(t - t[0] - step * counts)
        if moves.max() <= step * min(_SHARE_PER_STAMP * len(t), _LARGEST_SHARE):
            units = _last_digits(t)
            # A stamp may be off by half its own unit, and by the errors of the start and the fitted step.
            inherited = (units[0] / 2 if t[0] else 0) + units[-1] / 5 * counts / counts[-1]
            if np.all(moves <= units / 2 + inherited):
                return cls(t[0] + step * counts, np.full(len(t) - 1, step))
        return cls(t, _merged(np.diff(t), rounding))

    @property
    def span(self) -> float:
        return float(self.t[-1] - self.t[0])


def _merged(lengths: np.ndarray, rounding: float) -> np.ndarray:
    """Replace lengths that differ only by rounding by their mean, so that they share a factorisation."""
    distinct, places = np.unique(lengths, return_inverse=True)
    apart = np.diff(distinct) > np.minimum(rounding, 1e-9 * distinct[1:])
    groups = np.append(0, np.cumsum(apart))[places]
    return (np.bincount(groups, lengths) / np.bincount(groups))[groups]


def _last_digits(t: np.ndarray) -> np.ndarray:
    """The unit to which each stamp may have been rounded: by decimals, by digits, or to single precision."""

    def are_multiples(units: Any) -> bool:
        return bool(np.all(abs(t - np.round(t / units) * units) <= 4 * np.spacing(abs(t))))

    leading = 10.0 ** np.floor(np.log10(abs(t).clip(abs(t[t != 0]).min())))
    found = [np.zeros(len(t))]
    for first in (leading, np.full(len(t), leading.max())):
        found += [units for k in range(15) if are_multiples(units := first / 10.0**k)][:1]
    if abs(t).max() < 1e38 and np.array_equal(single := t.astype(np.float32), t):
        found.append(np.spacing(abs(single)))
    return np.max(found, axis=0)
