"""Ways to rank the directions of a surrogate. Each gives a nested family of reduced models."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._base.arrays import EPS, TINY
from ..._solvers.small import SmallModel
from ..error.accuracy import LowRankFactors
from ..error.sweep import Sweep
from ..problem.band import Band, interval_lengths
from ..problem.scale import ErrorScale
from ..space.surrogate import Surrogate
from .leading import Leading

# The least `slack` of a surrogate at which its Gramian is formed explicitly, which loses half the digits.
_LEAST_SQUARED_SLACK = 1e-9
# The most cancellation between modes at which the Gramian is formed. A defective pencil has more.
_MOST_CANCELLATION = 1e3


@dataclass(frozen=True, eq=False)
class ModelFamily:
    """Reduced models of all orders: the first r columns of V and W give that of order r.

    V and W are coordinates in the surrogate's bases. For a Galerkin projection they are the same object.
    """

    surrogate: Surrogate
    V: np.ndarray
    W: np.ndarray
    #: The singular values that ranked the directions, relative to the largest.
    singular_values: np.ndarray
    #: The number of leading directions that every model must have.
    least_order: int = 0
    #: A model that was changed to be stable, and is no longer the projection.
    repaired: SmallModel | None = None

    @classmethod
    def of(cls, surrogate: Surrogate, ranking: Ranking, leading: Leading) -> ModelFamily:
        V, W, sizes = ranking
        rank = V.shape[1] if W is None else min(V.shape[1], W.shape[1])
        V = leading.before(np.linalg.qr(V[:, :rank])[0], 0)
        W = V if W is None else leading.before(np.linalg.qr(W[:, :rank])[0], 1)
        sizes = np.append(np.ones(leading.count), sizes[:rank] / (sizes[0] + TINY))
        return cls(surrogate, V, W, sizes, leading.count)

    @classmethod
    def untruncated(cls, surrogate: Surrogate, galerkin: bool) -> ModelFamily:
        V = np.eye(surrogate.model.order)
        return cls(surrogate, V, V if galerkin else V.copy(), np.ones(len(V)), surrogate.pinned)

    @property
    def rank(self) -> int:
        return self.V.shape[1]

    @property
    def is_galerkin(self) -> bool:
        return self.W is self.V

    @cached_property
    def model(self) -> SmallModel:
        """The largest model, whose leading parts are the others."""
        return self.repaired or self.surrogate.model.project(self.V, self.W)

    def with_repair(self, order: int, model: SmallModel) -> ModelFamily:
        """The family of the one `model`, which is that of this `order` after a repair."""
        if model.order == order:
            return replace(self, repaired=model)
        # In first-order form, x comes first and its equation last.
        V, W = self.V[:, :order], self.W[:, :order]
        return replace(self, V=np.hstack([V, 0 * V]), W=np.hstack([0 * W, W]), repaired=model)


#: Right directions, left ones or None for a Galerkin projection, and the singular values that order them.
Ranking = tuple[np.ndarray, np.ndarray | None, np.ndarray]


def compress(snapshots: np.ndarray, real: bool, unit: bool = True) -> np.ndarray:
    """U Sigma of the snapshots' SVD, to their numerical rank: the same Gramian with few columns."""
    columns = np.ascontiguousarray(snapshots).reshape(len(snapshots), -1)
    if real:
        columns = columns.view(float)
    if columns.shape[1] > len(columns):
        columns = np.transpose(np.linalg.qr(columns.T, mode="r"))
    U, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    rank = max(1, int(np.sum(sizes > EPS * sizes[0])))
    return U[:, :rank] * (sizes[:rank] / (sizes[0] + TINY if unit else 1) + TINY)


def dominant(matrices: Sequence[np.ndarray], right: np.ndarray, left: np.ndarray, galerkin: bool) -> Ranking:
    """The dominant subspaces [Benner 2024], from the SVDs of the W^T A_i V side by side and stacked.

    Each is scaled to norm 1 first, or the choice of units would decide which term counts.
    """
    cores = [left.T @ A @ right for A in matrices]
    cores = [core / (np.linalg.norm(core) + TINY) for core in cores]
    U, sizes, Vh = np.linalg.svd(np.vstack(cores), full_matrices=False)
    if galerkin:
        return right @ Vh.conj().T, None, sizes
    if len(cores) > 1:
        U = np.linalg.svd(np.hstack(cores), full_matrices=False)[0]
    return right @ Vh.conj().T, left @ U.conj(), sizes


def paper_family(factors: LowRankFactors) -> ModelFamily:
    """The ranking of Algorithm 1 in [Reddig 2024]."""
    matrices, real = factors.surrogate.model.matrices, factors.Sv.dtype.kind != "c"
    sides = [compress(X, real) for X in (factors.Z, factors.Y) if X is not None]
    galerkin = len(sides) == 1
    if galerkin and matrices.dtype.kind == "c":
        matrices = np.concatenate([matrices.real, matrices.imag])
    return ModelFamily.of(
        factors.surrogate, dominant(list(matrices), sides[0], sides[-1], galerkin), Leading(0)
    )


@dataclass(frozen=True)
class Snapshots:
    """The solutions of a sweep along a line, with the divisor of the error at each point."""

    sweep: Sweep
    line: Band
    scale: ErrorScale
    divisors: np.ndarray

    @property
    def least_level(self) -> float:
        """The least divisor on the band. The real axis passes its errors on to that."""
        on_axis = self.line.direction == 1
        return float(self.scale.levels(np.array([self.scale.least]) if on_axis else self.divisors).min())

    def gramian_factor(self, side: int, logarithmic: bool, alone: bool, real: bool) -> np.ndarray:
        """A factor of a side's Gramian: its solutions, weighted by the grid and by the error's divisor.

        Each side is divided by the square root of the divisor, or by all of it if it is used `alone`.
        """
        sweep, omega, levels = self.sweep, self.line.omega(self.sweep.s), self.scale.levels(self.divisors)
        # The real axis spans many decades that matter equally, so it is always weighted logarithmically.
        lengths = interval_lengths(
            self.line.position(omega) if logarithmic or self.line.direction == 1 else omega
        )
        weights = np.sqrt(lengths / lengths.sum() / levels)
        weights = weights * np.sqrt(self.least_level / levels) if alone else weights
        if sweep.sums and sweep.surrogate.model.slack >= _LEAST_SQUARED_SLACK:
            with np.errstate(all="ignore"):
                factor = sweep.sums.gramian_factor(side, weights, real)
                bulk = np.linalg.norm(weights * sweep.sums.sizes(side))
                if bulk < _MOST_CANCELLATION * np.linalg.norm(factor) < np.inf:
                    return factor
        return sweep.states(side) * weights[:, None] * self.scale.port_weights()[side]


def families(snapshots: Sequence[Snapshots], galerkin: bool, static: bool) -> Iterator[ModelFamily]:
    """The families of a surrogate, the most promising first. With `static` they keep its static response.

    Snapshots weighted by sqrt(d omega) give the band's Gramians [Gawronski 1990], and the SVD of W^T E V is
    then balanced truncation [Moore 1981]. Weights in log(omega), the other matrices and the paper's stack do
    better on some models.
    """
    surrogate = snapshots[0].sweep.surrogate
    leading = Leading.of(surrogate, galerkin, static)
    if leading.count == surrogate.model.order:
        yield replace(ModelFamily.untruncated(surrogate, galerkin), least_order=leading.count)
        return
    real, sides = surrogate.bases[0].dtype.kind != "c", list(surrogate.sketches)
    many_values = len({id(each.sweep.surrogate.model.tables) for each in snapshots}) > 1
    matrices = leading.rest_matrices(surrogate.model)
    if many_values and (condensed := surrogate.model.tables.square.condensed):
        matrices = np.tensordot(condensed[1], matrices, 1)
    matrices = matrices.real + matrices.imag if real and matrices.dtype.kind == "c" else matrices

    def gramian(side: int, logarithmic: bool, alone: bool = False) -> np.ndarray:
        factors = [
            leading.rest(each.gramian_factor(side, logarithmic, alone, real), side) for each in snapshots
        ]
        return compress(
            np.hstack([compress(X, real, unit=False) for X in factors]) if factors[1:] else factors[0], real
        )

    def rankings(logarithmic: bool) -> Iterator[Ranking]:
        right, left = (gramian(side, logarithmic) for side in (sides[0], 1 - sides[0]))
        if galerkin:
            # One side alone carries the whole error, so it takes the whole weight.
            own = gramian(sides[0], logarithmic, alone=True) if snapshots[0].scale.pointwise else right
            for X in [own] if len(sides) == 1 else [own, compress(np.hstack([right, left]), real)]:
                yield X, None, np.linalg.norm(X, axis=0)
            for A in matrices:
                yield dominant([A], own, own, galerkin)
        elif sides[0]:
            right, left = left, right
        groups = [[A] for A in matrices]
        if len(matrices) > 1:
            groups.append(list(matrices))
        for chosen in groups:
            yield dominant(chosen, right, left, galerkin)

    # Parameters move the poles across decades, so that no part of the band may be neglected.
    for logarithmic in (True, False) if many_values else (False, True):
        for ranking in rankings(logarithmic):
            yield ModelFamily.of(surrogate, ranking, leading)
