"""What the error at each point is divided by."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._analysis.modes.slow_span import slow_span
from ..._base.arrays import TINY, spectral_norms, squared
from ..._solvers.small import SmallModel
from ..problem.requirement import Measure
from ..space.surrogate import Surrogate


@dataclass(frozen=True)
class ErrorScale:
    """The divisor of an error is `least`, or if `pointwise` the size of H at that point if that is more.

    `least` is a number for the 2-norm of H, or a matrix for each of its entries.
    """

    least: Any
    pointwise: bool

    @classmethod
    def of(
        cls, measure: Measure, surrogate: Surrogate, model: SmallModel, s: np.ndarray, H: np.ndarray
    ) -> ErrorScale:
        """For a surrogate whose `model` has the response H on the band.

        Slow modes are left out of the peak, which they would swallow. Where they make H larger than that
        peak, the error counts against H itself.
        """
        peak = _peak(H, measure.per_channel)
        if surrogate.slow:
            slow = model.leading(surrogate.slow)
            if surrogate.is_case:
                span = slow_span(model.tables.square, model.matrices, surrogate.slow, abs(s).max())
                slow = model.project(*span)
            slow = replace(slow, D=0 * model.D)
            rest = surrogate.response_of(model, s, slow) if surrogate.probes else H - slow.response(s)
            peak = np.minimum(peak, _peak(rest, measure.per_channel))
        if measure.per_channel:
            peak = with_zero_channels_raised(peak, surrogate, measure.floor)
        return cls(
            peak * (measure.floor if measure.relative else 1), measure.relative or bool(surrogate.slow)
        )

    @property
    def per_channel(self) -> bool:
        return np.ndim(self.least) == 2

    def _sizes(self, H: np.ndarray) -> np.ndarray:
        return np.where(np.isfinite(H), abs(H), np.inf) if self.per_channel else spectral_norms(H)

    def divisors(self, s: np.ndarray, H: np.ndarray) -> np.ndarray:
        """One for each point, at which the response is H."""
        if self.pointwise:
            return np.maximum(np.nan_to_num(self._sizes(H), posinf=0), self.least)
        return np.broadcast_to(self.least, (len(s), *np.shape(self.least)))

    def errors(self, differences: np.ndarray, divisors: np.ndarray, rough: bool = False) -> np.ndarray:
        """The error at each point. With `rough`, a norm that is cheaper and no smaller will do."""
        if self.per_channel:
            return (self._sizes(differences) / divisors).max(axis=(1, 2))
        norms = np.sqrt(squared(differences).sum(axis=(1, 2))) if rough else spectral_norms(differences)
        return norms / divisors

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


def with_zero_channels_raised(peaks: np.ndarray, surrogate: Surrogate, share: float) -> np.ndarray:
    """A channel that is zero, by symmetry say, gets a share of what ports of its size give elsewhere."""
    natural = np.outer(*surrogate.port_sizes[::-1]) + TINY**0.25
    return np.maximum(peaks, share * natural * (peaks / natural).max())


def _peak(H: np.ndarray, per_channel: bool) -> Any:
    sizes = abs(H) if per_channel else spectral_norms(H)
    return np.maximum(np.where(np.isfinite(sizes), sizes, 0).max(axis=0, initial=0), TINY**0.25)
