"""What the error at each point is divided by."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.arrays import TINY, spectral_norms, squared


@dataclass(frozen=True)
class ErrorScale:
    """The divisor of an error is `least`, or if `pointwise` the size of H at that point if that is more.

    `least` is a number for the 2-norm of H, or a matrix for each of its entries.
    """

    least: Any
    pointwise: bool

    @property
    def per_channel(self) -> bool:
        return np.ndim(self.least) == 2

    def divisors(self, s: np.ndarray, H: np.ndarray) -> np.ndarray:
        """The divisor of the error at each point s, where the response is H."""
        if self.pointwise:
            return np.maximum(np.nan_to_num(_sizes(H, self.per_channel), posinf=0), self.least)
        return np.broadcast_to(self.least, (len(s), *np.shape(self.least)))

    def port_weights(self) -> tuple[Any, Any]:
        """Factors for the inputs and for the outputs that bring the channels to about one size."""
        if not self.per_channel:
            return 1.0, 1.0
        logs = -np.log(self.least)
        return np.exp(logs.mean(axis=0) - logs.mean()), np.exp(logs.mean(axis=1) - logs.mean())

    def levels(self, divisors: np.ndarray) -> np.ndarray:
        """One number for each point: the least divisor of the weighted channels."""
        inputs, outputs = self.port_weights()
        return (divisors * np.outer(outputs, inputs)).min(axis=(1, 2)) if self.per_channel else divisors


def relative_errors(differences: np.ndarray, divisors: np.ndarray, rough: bool = False) -> np.ndarray:
    """The error at each point, for divisors of the norm of H or of each of its entries.

    With `rough`, a norm that is cheaper and no smaller will do.
    """
    if divisors.ndim == 3:
        return (_sizes(differences, per_channel=True) / divisors).max(axis=(1, 2))
    norms = np.sqrt(squared(differences).sum(axis=(1, 2))) if rough else spectral_norms(differences)
    return norms / divisors


def peak_of(H: np.ndarray, per_channel: bool) -> Any:
    """The largest finite size of H over the points, or that of each entry. It is never zero."""
    sizes = _sizes(H, per_channel)
    return np.maximum(np.where(np.isfinite(sizes), sizes, 0).max(axis=0, initial=0), TINY**0.25)


def with_zero_channels_raised(peaks: np.ndarray, port_sizes: Sequence[Any], share: float) -> np.ndarray:
    """The peaks, each raised to `share` of the peak that is expected for ports of its size.

    This gives a usable divisor to a channel that is zero, for example by symmetry. `port_sizes` are those of
    the inputs and of the outputs. No peak is expected to exceed the largest that there is.
    """
    natural = np.outer(*port_sizes[::-1]) + TINY**0.25
    return np.maximum(peaks, share * np.minimum(natural * (peaks / natural).max(), peaks.max()))


def _sizes(H: np.ndarray, per_channel: bool) -> np.ndarray:
    return np.where(np.isfinite(H), abs(H), np.inf) if per_channel else spectral_norms(H)
