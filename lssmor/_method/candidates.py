"""Ways to rank the directions of a surrogate. Each gives a nested family of reduced models."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .._small import SmallModel
from .band import interval_lengths
from .estimate import Sweep
from .projector import NestedBases, compress
from .reference import Reference
from .subspaces import Surrogate


class Family:
    def __init__(self, surrogate: Surrogate, bases: NestedBases, label: str = "") -> None:
        self.surrogate, self.bases, self.label = surrogate, bases, label

    @property
    def is_galerkin(self) -> bool:
        return self.bases.W is self.bases.V

    @cached_property
    def model(self) -> SmallModel:
        return self.surrogate.model.project(self.bases.V, self.bases.W)


def families(sweep: Sweep, reference: Reference, galerkin: bool) -> Iterator[Family]:
    """The most promising first.

    Snapshots weighted by sqrt(d omega) give the band's Gramians, and the SVD of W^T E V is then balanced
    truncation. Weights in log(omega), the other matrices and the paper's stack do better on some models.
    """
    surrogate, omega = sweep.surrogate, sweep.omega
    real = surrogate.bases[0].dtype.kind != "c"
    matrices = list(surrogate.model.matrices)
    if galerkin and surrogate.model.matrices.dtype.kind == "c":
        matrices = [A.real + A.imag for A in matrices]
    scale = reference.measure.scale(sweep.norms, reference.peak)
    sampled = next(iter(surrogate.sketches))
    for name, x in (("lin", omega), ("log", reference.band.position(omega))):
        lengths = interval_lengths(x) * scale.min() / scale
        weights = np.sqrt(lengths / lengths.max())[:, None]
        if galerkin:
            right, left = (compress(sweep.states(side) * weights, real) for side in (sampled, 1 - sampled))
            squares = compress(sweep.states(sampled) * weights * np.sqrt(scale.min() / scale)[:, None], real)
            yield Family(surrogate, NestedBases(squares, None, np.linalg.norm(squares, axis=0)), name + "pod")
            for i, A in enumerate(matrices):
                yield Family(surrogate, NestedBases.dominant([A], squares, squares, True), f"{name}own{i}")
        else:
            right, left = (compress(sweep.states(side) * weights, real) for side in (0, 1))
        for i, chosen in enumerate([*([A] for A in matrices), matrices][: None if len(matrices) > 1 else 1]):
            yield Family(surrogate, NestedBases.dominant(chosen, right, left, galerkin), f"{name}{i}")


def untruncated(surrogate: Surrogate, galerkin: bool) -> Family:
    identity = np.eye(surrogate.model.order)
    return Family(surrogate, NestedBases(identity, None if galerkin else identity, np.ones(len(identity))), "all")
