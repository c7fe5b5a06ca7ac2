"""The peak of a surrogate's response, against which errors are measured."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._analysis.modes.slow_span import slow_span
from ..._solvers.small import SmallModel
from ..problem.requirement import Measure
from ..problem.scale import ErrorScale, peak_of, with_zero_channels_raised
from ..space.surrogate import Surrogate

# A channel below this share of the peak expected for ports of its size is zero apart from rounding.
_ZERO_CHANNEL = 1e-11
# Where less than this share of H is left without the slow modes, as on a resonance of theirs, that rest is
# mostly the error of the subtraction.
_CANCELLED = 1e-6


def error_scale(
    measure: Measure, surrogate: Surrogate, model: SmallModel, s: np.ndarray, H: np.ndarray
) -> ErrorScale:
    """The `ErrorScale` of a surrogate whose `model` has the response H on the band.

    Slow modes are left out of the peak, which they would dominate. Where they make H larger than that peak,
    the error is taken relative to H itself.
    """
    peak = peak_of(H, measure.per_channel)
    if surrogate.slow:
        slow = model.leading(surrogate.slow)
        if surrogate.is_case:
            span = slow_span(model.tables.square, model.matrices, surrogate.slow, abs(s).max())
            slow = model.project(*span)
        slow = replace(slow, D=0 * model.D)
        rest = surrogate.response_of(model, s, slow) if surrogate.probes else H - slow.response(s)
        reliable = abs(rest).max(axis=(1, 2)) >= _CANCELLED * abs(H).max(axis=(1, 2))
        peak = np.minimum(peak, peak_of(rest[reliable] if reliable.any() else rest, measure.per_channel))
    if measure.per_channel:
        peak = with_zero_channels_raised(peak, surrogate.port_sizes, measure.floor)
    return ErrorScale(
        peak * (measure.floor if measure.relative else 1), measure.relative or bool(surrogate.slow)
    )


def channel_scale(peaks: np.ndarray, measure: Measure, own: ErrorScale, surrogate: Surrogate) -> ErrorScale:
    """The scale that holds each entry of H to its peak, after a reduction with this measure and scale."""
    if measure.per_channel and not measure.relative:
        return ErrorScale(np.maximum(peaks, own.least), pointwise=False)
    return ErrorScale(with_zero_channels_raised(peaks, surrogate.port_sizes, _ZERO_CHANNEL), pointwise=False)
