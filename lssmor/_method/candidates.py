"""Ways to rank the directions of a surrogate. Each gives a nested family of reduced models."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .._small import SmallModel
from .band import Band, interval_lengths
from .estimate import Measure, Sweep, peak_of
from .projector import NestedBases, compress
from .subspaces import Surrogate


class Family:
    def __init__(self, surrogate: Surrogate, bases: NestedBases) -> None:
        self.surrogate, self.bases = surrogate, bases

    @property
    def is_galerkin(self) -> bool:
        return self.bases.W is self.bases.V

    @cached_property
    def model(self) -> SmallModel:
        return self.surrogate.model.project(self.bases.V, self.bases.W)


def families(sweep: Sweep, band: Band, measure: Measure, galerkin: bool) -> Iterator[Family]:
    """The most promising first.

    Snapshots weighted by sqrt(d omega) give the band's Gramians, and the SVD of W^T E V is then balanced
    truncation. Weights in log(omega), the other matrices and the paper's stack do better on some models.
    """
    surrogate = sweep.surrogate
    real = surrogate.bases[0].dtype.kind != "c"
    matrices = list(surrogate.model.matrices)
    if real and surrogate.model.matrices.dtype.kind == "c":
        matrices = [A.real + A.imag for A in matrices]
    scale = measure.scale(sweep.norms, peak_of(sweep.norms))
    emphasis = np.sqrt(scale.min() / scale)[:, None]
    sides = list(surrogate.sketches)
    for x in (sweep.omega, band.position(sweep.omega)):
        lengths = interval_lengths(x)
        weights = np.sqrt(lengths / lengths.max())[:, None] * emphasis
        right, left = (compress(sweep.states(side) * weights, real) for side in (sides[0], 1 - sides[0]))
        if galerkin:
            # One side alone carries the whole error, so it takes the whole weight.
            own = compress(sweep.states(sides[0]) * weights * emphasis, real) if measure.relative else right
            for X in [own] if len(sides) == 1 else [own, compress(np.hstack([right, left]), real)]:
                yield Family(surrogate, NestedBases(X, None, np.linalg.norm(X, axis=0)))
            for A in matrices:
                yield Family(surrogate, NestedBases.dominant([A], own, own, galerkin))
        for chosen in [[A] for A in matrices] + [matrices] * (len(matrices) > 1):
            yield Family(surrogate, NestedBases.dominant(chosen, right, left, galerkin))


def untruncated(surrogate: Surrogate, galerkin: bool) -> Family:
    identity = np.eye(surrogate.model.order)
    return Family(surrogate, NestedBases(identity, None if galerkin else identity, np.ones(len(identity))))
