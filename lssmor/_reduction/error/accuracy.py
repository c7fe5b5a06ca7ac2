"""What a sampling hands to the projector. It is plain data, and holds no solver."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._model.system import SystemData
from ..problem.domain import Domain
from ..problem.requirement import Measure
from ..problem.variation import Coordinates
from ..space.findings import Deflation, Stop
from ..space.origin import Origin
from ..space.surrogate import Surrogate
from .estimator import Estimate
from .sweep import Sweep


@dataclass(frozen=True)
class Accuracy:
    """The estimated error of a surrogate, with the domain and the measure that it refers to."""

    domain: Domain
    measure: Measure
    tol: float | None
    #: The estimates at the training values of the parameters, the worst value first.
    estimates: Mapping[Coordinates, tuple[Estimate, ...]]
    #: The surrogate's largest error, and the floor that rounding sets under every error.
    error: float
    noise: float
    stop: Stop
    deflation: Deflation
    #: Whether `error` is a bound.
    certified: bool = False
    #: What the user asked to keep, and whether the full model has the form of a passive one.
    keep: str | None = None
    passive: bool = False


@dataclass(frozen=True, eq=False)
class LowRankFactors:
    """The solutions of the two Sylvester equations as Sv Z and Sw Y [Reddig 2024].

    Column j * m + k of Z belongs to point j and input k, and likewise Y with the outputs. A Galerkin
    sampling has one basis, and None for the side that it did not sample. `accuracy` is there if the
    stopping rule estimated the output error.
    """

    points: np.ndarray
    surrogate: Surrogate
    origin: Origin
    accuracy: Accuracy | None = None

    @property
    def system(self) -> SystemData:
        return self.origin.system

    @property
    def Sv(self) -> np.ndarray:
        return self.surrogate.bases[0].T

    @property
    def Sw(self) -> np.ndarray:
        return self.surrogate.bases[1].T

    @cached_property
    def Z(self) -> np.ndarray | None:
        return self._solutions(0)

    @cached_property
    def Y(self) -> np.ndarray | None:
        return self._solutions(1)

    def _solutions(self, side: int) -> np.ndarray | None:
        if side not in self.surrogate.sketches:
            return None
        states = Sweep(self.surrogate, self.points).states(side)
        return states.reshape(len(states), states.shape[1] * states.shape[2])
