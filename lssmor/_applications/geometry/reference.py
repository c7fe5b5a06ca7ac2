"""The response of one build over the band, from an accurate reduced model of that build alone."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._analysis.frequency.response import frequency_response
from ..._base.arrays import TINY, local_maxima, spectral_norms
from ..._model.fixing import fixed
from ..._model.system import SystemData
from ..._reduction.problem.scale import ErrorScale, relative_errors
from ..._solvers.small import SmallModel
from ..base import Answer
from .builds import Values
from .sensitivity import Sensitivity, States

# Of the points at which the core measures an error, this many peaks of each kind stay, and as many others.
_POINTS = 60
# The core has skipped the start of the band if its first point lies higher by this factor.
_SKIPPED = 1.01
# Towards 0, the skipped part is followed down to this share of that first point.
_DEPTH = 1e-4


@dataclass(frozen=True)
class BuildResponse:
    """H of the build at `values` at the points s, the divisors of an error there, and H's own error."""

    values: Values
    s: np.ndarray
    H: np.ndarray
    scale: np.ndarray
    error: float

    @classmethod
    def of(cls, values: Values, answer: Answer) -> BuildResponse:
        s, scale = answer.error_scale()
        H = frequency_response(answer.rom, s, "auto")
        kept = _telling_points(H, scale)
        return cls(values, s[kept], H[kept], scale[kept], answer.estimate)

    def below(self, low: float, answer: Answer) -> BuildResponse | None:
        """The response from `low` up to its first point, if the core starts higher because of slow modes.

        Those modes are what an interpolation disturbs most. H counts against its own size there.
        """
        first = self.s[0].imag
        if not 0 <= low < first / _SKIPPED:
            return None
        s = self.s[0] * np.geomspace(low / first or _DEPTH, 1, _POINTS // 3)
        H = frequency_response(answer.rom, s, "auto")
        return replace(self, s=s, H=H, scale=ErrorScale(self.scale[0], pointwise=True).divisors(s, H))

    def joined(self, other: BuildResponse) -> BuildResponse:
        s, H, scale = (
            np.concatenate([getattr(x, name) for x in (self, other)]) for name in ("s", "H", "scale")
        )
        return replace(self, s=s, H=H, scale=scale)

    def error_of(self, miss: np.ndarray) -> float:
        """The size of a change of H, in the measure of `tol`."""
        return float(relative_errors(miss, self.scale).max())

    def least_errors_of(self, rom: SystemData) -> np.ndarray:
        """A lower bound on the error of a model with parameters, at these values and at each point."""
        miss = frequency_response(fixed(rom, self.values), self.s, "auto") - self.H
        return relative_errors(miss, self.scale) - self.error

    def sensitivity(self, answer: Answer) -> Sensitivity:
        """How this response changes with the matrices. `answer` is the one that it was made of."""
        model = SmallModel.of(answer.rom)
        K, B, C = model.assembled(*(table(self.s) for table in (model.tables.square, *model.tables.ports)))
        X, Y = np.linalg.solve(K, B), np.linalg.solve(K.swapaxes(1, 2), C)
        states = States(answer.basis(0), X), States(answer.basis(1), Y)
        return Sensitivity(self.s, *states, self.error_of)


def _telling_points(H: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """The places of the resonances, of the dips of a relative measure, and of others spread between them."""
    shares = abs(H) / (abs(H).max(axis=0) + TINY)
    curves = spectral_norms(H), shares.sum(axis=(1, 2)), -np.log(scale).reshape(len(H), -1).sum(axis=1)
    spread = np.linspace(0, len(H) - 1, _POINTS).astype(int)
    return np.unique(np.concatenate([spread, *(local_maxima(curve)[:_POINTS] for curve in curves)]))
