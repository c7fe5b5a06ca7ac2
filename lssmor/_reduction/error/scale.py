"""The peak of a surrogate's response, against which errors are measured."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..._analysis.modes.slow_span import slow_span
from ..._base.arrays import TINY, spectral_norms
from ..._solvers.small import SmallModel
from ..problem.requirement import Measure
from ..problem.scale import ErrorScale
from ..space.surrogate import Surrogate


def error_scale(
    measure: Measure, surrogate: Surrogate, model: SmallModel, s: np.ndarray, H: np.ndarray
) -> ErrorScale:
    """The scale for a surrogate whose `model` has the response H on the band.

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
    return ErrorScale(
        peak * (measure.floor if measure.relative else 1), measure.relative or bool(surrogate.slow)
    )


def with_zero_channels_raised(peaks: np.ndarray, surrogate: Surrogate, share: float) -> np.ndarray:
    """A channel that is zero, by symmetry say, gets a share of what ports of its size give elsewhere."""
    natural = np.outer(*surrogate.port_sizes[::-1]) + TINY**0.25
    return np.maximum(peaks, share * natural * (peaks / natural).max())


def _peak(H: np.ndarray, per_channel: bool) -> Any:
    sizes = abs(H) if per_channel else spectral_norms(H)
    return np.maximum(np.where(np.isfinite(sizes), sizes, 0).max(axis=0, initial=0), TINY**0.25)
