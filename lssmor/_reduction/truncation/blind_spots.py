"""Where a model that meets the tolerance is still far off, relative to H itself."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._base.arrays import TINY, spectral_norms
from ..._solvers.small import SmallModel
from ..problem.cases import Case
from .case_reference import CaseReference
from .reference import ReferenceModel

#: An error above this share of H is one that a user would not expect of a converged model.
FAR_OFF = 0.1
# The least width of a blind spot, as a ratio of frequencies or a share of the band. The dip at a zero of H is
# narrower, and is not reported.
_LEAST_RATIO, _LEAST_SHARE = 1.25, 0.05
# The most ports at which single directions are checked. With more, some unused direction is always weak.
_MOST_PORTS = 16
# A direction below this share of the strongest is lost in the rounding of H.
_WEAKEST_DIRECTION = 1e-10


@dataclass(frozen=True)
class BlindSpot:
    """A stretch of frequencies on which the error is `FAR_OFF`, at one value of the parameters."""

    low: float
    high: float
    case: Case
    #: The typical error there, relative to H.
    error: float
    #: Whether that is so only in the ports' weakest direction, and not for the norm of H.
    directional: bool


def blind_spot(model: SmallModel, reference: ReferenceModel) -> BlindSpot | None:
    """The widest `BlindSpot`, or None. One in the norm of H is preferred to one in a single direction."""
    spots = [spot for case in reference.cases() for spot in _spots(model, case)]
    return max(spots, key=lambda spot: (not spot.directional, spot.high - spot.low), default=None)


def _spots(model: SmallModel, case: CaseReference) -> list[BlindSpot]:
    surrogate, model, s = case.sweep.surrogate, case.answering(model), case.line.s(case.omega)
    differences = surrogate.response_of(case.model, s, model)
    errors = [spectral_norms(differences) / (spectral_norms(case.H) + TINY)]
    if 1 < min(case.H.shape[1:]) <= _MOST_PORTS and np.isfinite(differences).all():
        # The largest |(H - Hr) u| / |H u| over the combinations u of the narrower side's ports.
        H, differences = (
            X if X.shape[1] >= X.shape[2] else X.transpose(0, 2, 1) for X in (case.H, differences)
        )
        errors.append(spectral_norms(differences @ np.linalg.pinv(H, _WEAKEST_DIRECTION)))
    found = []
    for directional, error in enumerate(errors):
        edges = np.flatnonzero(np.diff(np.concatenate([[0], error > FAR_OFF, [0]]))).reshape(-1, 2)
        for first, end in edges.tolist():
            low, high = case.omega[first], case.omega[end - 1]
            wide = (
                high - low >= _LEAST_SHARE * (case.line.high - case.line.low)
                or 0 <= _LEAST_RATIO * low < high
            )
            if wide:
                found.append(
                    BlindSpot(low, high, case.case, float(np.median(error[first:end])), bool(directional))
                )
    return found
