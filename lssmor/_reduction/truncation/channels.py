"""The error of each entry of H, against its own peak."""

from __future__ import annotations

import numpy as np

from ..._base.arrays import TINY
from ..._solvers.small import SmallModel
from ..error.accuracy import Accuracy
from ..error.scale import channel_scale
from ..problem.variation import Coordinates
from .reference import ReferenceModel

# The most entries of H held at once, and the operations above which only some frequencies are evaluated.
_BATCH_ENTRIES, _MOST_OPERATIONS = 2**19, 3e9


def channel_errors(model: SmallModel, reference: ReferenceModel, accuracy: Accuracy) -> np.ndarray:
    """The error of each entry of a model's H: its distance from the surrogate, and the surrogate's error."""
    errors, peaks = map(
        np.array, zip(*(_at(model, reference, accuracy, x) for x in reference.training), strict=True)
    )
    if not accuracy.measure.per_channel:
        # A channel may vanish at some values of the parameters, as a rotor's cross channels do at rest.
        peaks = peaks.max(axis=0)
    return (errors / (peaks + TINY)).max(axis=0)


def _at(
    model: SmallModel, reference: ReferenceModel, accuracy: Accuracy, point: Coordinates
) -> tuple[np.ndarray, np.ndarray]:
    """The largest error and the peak of each entry, at one value of the parameters."""
    case, estimate = reference.at(point), accuracy.estimates.get(point, (None,))[0]
    shape, model = case.model.widened(case.model.D).shape, case.answering(model)
    omega = case.omega[case.omega >= case.sampled_line.low]
    omega = omega[:: int(np.ceil(np.prod(shape) * case.model.order * len(omega) / _MOST_OPERATIONS))]
    worst, peaks, size = np.zeros(shape), np.zeros(shape), max(1, _BATCH_ENTRIES // int(np.prod(shape)))
    for part in np.split(omega, range(size, len(omega), size)):
        H, reduced = (x.widened(x.response(case.line.s(part))) for x in (case.model, model))
        errors = abs(H - reduced)
        if estimate:
            now, before = (
                x.widened(x.response(case.line.s(part)))
                for x in (estimate.sweep.surrogate.model, estimate.before)
            )
            shares = np.interp(part, estimate.omega, estimate.shares_of_change(accuracy.error))
            errors += np.nan_to_num(abs(now - before)) * shares[:, None, None]
        worst, peaks = np.fmax(worst, errors.max(axis=0)), np.fmax(peaks, abs(H).max(axis=0))
    return worst, channel_scale(peaks, accuracy.measure, case.scale, reference.surrogate).least
