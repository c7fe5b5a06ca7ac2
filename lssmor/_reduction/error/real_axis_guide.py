"""A cheap guide to the values of the parameters at which a smaller model is worst.

A sweep at a new value diagonalises the surrogate. Where all poles are real, the error near one frequency
rises and falls with that at the real point s of the same size, which one real solve gives at a tenth of the
cost. The guide only says where to look: every error that counts comes from a sweep.
"""

from __future__ import annotations

import math

import numpy as np

from ..._base.arrays import TINY
from ..._solvers.small import SmallModel
from ..problem.domain import Domain
from ..problem.variation import Coordinates
from .worst_values import Height

# The least order at which the guide pays. Below it a sweep costs little more than setting up a value does.
_LEAST_ORDER = 100
# A pole counts as real if its imaginary part is below this share of its size, which allows for rounding.
_REAL = 1e-6


class RealAxisGuide:
    """Compares models with a `surrogate` on the real axis. It keeps the surrogate's own responses."""

    def __init__(self, domain: Domain, surrogate: SmallModel) -> None:
        self._domain, self._surrogate = domain, surrogate
        self._known: dict[tuple[Coordinates, float], np.ndarray] = {}

    @staticmethod
    def suits(domain: Domain, surrogate: SmallModel) -> bool:
        """Whether the guide can be used: there are parameters, and the surrogate is large with real poles."""
        if not domain.variation.sweeps_are_costly or surrogate.order < _LEAST_ORDER:
            return False
        powers = surrogate.tables.square.quadratic
        poles = None if powers is None or powers[2].any() else surrogate.quick_poles()
        return poles is not None and bool(np.all(abs(poles.imag) <= _REAL * abs(poles)))

    def errors_of(self, model: SmallModel, omega: float) -> Height:
        """The function that gives the relative error of `model` at any value, near the frequency omega."""
        # Whole decades, so that the surrogate's responses serve the next model too.
        s = 10.0 ** round(math.log10(max(abs(omega), self._domain.band.smallest)))
        errors: dict[Coordinates, float] = {}

        def error_at(point: Coordinates) -> float:
            if point not in errors:
                if (point, s) not in self._known:
                    self._known[point, s] = self._response(self._surrogate, point, s)
                H = self._known[point, s]
                miss = self._surrogate.in_port_bases(self._response(model, point, s), model) - H
                errors[point] = float(np.nan_to_num(np.linalg.norm(miss) / (np.linalg.norm(H) + TINY)))
            return errors[point]

        return error_at

    def _response(self, model: SmallModel, point: Coordinates, s: float) -> np.ndarray:
        case = self._domain.case(point)
        return case.model(model).leading_response(model.order, case.tables.point(s + 0j))
