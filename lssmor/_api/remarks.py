"""The findings of a reduction, in words."""

from __future__ import annotations

import numpy as np

from .._base.units import unit_factor
from .._reduction.problem.requirement import Measure
from .._reduction.truncation.blind_spots import FAR_OFF, BlindSpot

# The summary names channels whose own error is above this multiple of tol, and at most this many of them.
_FAR_WORSE, _NAMED_CHANNELS = 10, 3


def band_in_words(low: float, high: float, unit: str, digits: int = 6) -> str:
    factor = unit_factor(unit)
    return f"{low / factor:.{digits}g} to {high / factor:.{digits}g} {'Hz' if unit == 'hz' else 'rad/s'}"


def blind_spot_in_words(spot: BlindSpot, measure: Measure, tol: float, unit: str) -> str:
    """Where the model is far off, and which option would hold it."""
    where = f"from {band_in_words(spot.low, spot.high, unit, 3)}"
    if spot.case.values:
        where += f" at {spot.case}"
    # The error falls about as tol does, until it is well below the limit.
    smaller = f"tol={10 ** np.floor(np.log10(tol * FAR_OFF / spot.error / 3)):.0e}"
    if spot.directional:
        what, cure = "some combination of the ports has a response so small that it", smaller
        cure = cure if measure.relative else f"error='relative' with {smaller}"
    else:
        what, cure = "H is so small that it", smaller if measure.relative else "error='relative'"
    return f"{where}, {what} is more than {FAR_OFF:.0%} off; {cure} would hold it"


def weak_channels_in_words(errors: np.ndarray, tol: float) -> str | None:
    """The entries of H that are far worse than `tol`, against their own peaks."""
    worst = np.argsort(-errors, axis=None)[: int(np.sum(errors > _FAR_WORSE * tol))]
    entries = zip(*np.unravel_index(worst[:_NAMED_CHANNELS], errors.shape), strict=True)
    names = [
        f"H[{i}, {j}] (output {i}, input {j}) is off by {errors[i, j]:.1e} of its own peak"
        for i, j in entries
    ]
    more = [f"{len(worst) - _NAMED_CHANNELS} more"] if len(worst) > _NAMED_CHANNELS else []
    return "; ".join(names + more) + ". per_channel=True holds each to tol" if names else None
