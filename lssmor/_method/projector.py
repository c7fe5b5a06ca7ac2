"""Algorithm 1 of the paper, on low-rank factors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import _checks
from .._errors import LssmorError, warn
from .._linalg import EPS, TINY
from .._system import StructuredSystem
from .subspaces import Surrogate


@dataclass(frozen=True, eq=False)
class LowRankFactors:
    """The solutions of the two Sylvester equations as Sv Z and Sw Y.

    Column j * m + k of Z belongs to point j and input k, and likewise Y with the outputs. A Galerkin
    sampling has one basis, and None for the side that it did not sample.
    """

    points: np.ndarray
    Z: np.ndarray | None
    Y: np.ndarray | None
    _surrogate: Surrogate
    _system: StructuredSystem

    @property
    def Sv(self) -> np.ndarray:
        return self._surrogate.bases[0].T

    @property
    def Sw(self) -> np.ndarray:
        return self._surrogate.bases[1].T


def compress(snapshots: np.ndarray, real: bool) -> np.ndarray:
    """U Sigma of the snapshots' SVD, to their numerical rank: the same Gramian with few columns."""
    columns = np.ascontiguousarray(snapshots).reshape(len(snapshots), -1)
    if real:
        columns = columns.view(float)
    if columns.shape[1] > len(columns):
        columns = np.transpose(np.linalg.qr(columns.T, mode="r"))
    U, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    rank = max(1, int(np.sum(sizes > EPS * sizes[0])))
    return U[:, :rank] * (sizes[:rank] / (sizes[0] + TINY) + TINY)


class NestedBases:
    """Coordinates of V and W in the sampled bases; the first r columns give the model of order r."""

    def __init__(self, V: np.ndarray, W: np.ndarray | None, singular_values: np.ndarray) -> None:
        self.rank = V.shape[1] if W is None else min(V.shape[1], W.shape[1])
        self.V = np.linalg.qr(V[:, : self.rank])[0]
        self.W = self.V if W is None else np.linalg.qr(W[:, : self.rank])[0]
        self.singular_values = singular_values[: self.rank] / (singular_values[0] + TINY)

    @classmethod
    def dominant(
        cls, matrices: Sequence[np.ndarray], right: np.ndarray, left: np.ndarray, galerkin: bool
    ) -> NestedBases:
        """From the SVDs of the W^T A_i V, side by side and stacked.

        Each is scaled to norm 1 first, or the choice of units would decide which term counts.
        """
        cores = [left.T @ A @ right for A in matrices]
        cores = [core / (np.linalg.norm(core) + TINY) for core in cores]
        U, sizes, Vh = np.linalg.svd(np.vstack(cores), full_matrices=False)
        if galerkin:
            return cls(right @ Vh.conj().T, None, sizes)
        if len(cores) > 1:
            U = np.linalg.svd(np.hstack(cores), full_matrices=False)[0]
        return cls(right @ Vh.conj().T, left @ U.conj(), sizes)


class DominantSubspaceProjector:
    """Gives the reduced model of any order from low-rank factors, with no large solve.

    The default order is the smallest at which the discarded singular values, over the sum of all, are
    below `tol`.
    """

    def __init__(self, factors: LowRankFactors, tol: float = 1e-8) -> None:
        if not isinstance(factors, LowRankFactors):
            raise LssmorError(
                f"factors must be what ActiveSampler.run() returns, got {type(factors).__name__}"
            )
        self._factors = factors
        self._tol = _checks.real_number("tol", tol, minimum=0, strict=True)
        if not factors._surrogate.model.order:
            raise LssmorError("the sampled subspaces are empty: B and C are zero")

    @cached_property
    def _bases(self) -> NestedBases:
        factors = self._factors
        matrices = factors._surrogate.model.matrices
        real = factors.Sv.dtype.kind != "c"
        sides = [compress(X, real) for X in (factors.Z, factors.Y) if X is not None]
        galerkin = len(sides) == 1
        if galerkin and matrices.dtype.kind == "c":
            matrices = np.concatenate([matrices.real, matrices.imag])
        return NestedBases.dominant(list(matrices), sides[0], sides[-1], galerkin)

    @property
    def singular_values(self) -> np.ndarray:
        """Relative to the largest."""
        return self._bases.singular_values

    @property
    def order(self) -> int:
        discarded = np.cumsum(self.singular_values[::-1])
        return max(1, int(np.sum(discarded >= self._tol * discarded[-1])))

    def _coordinates(self, order: int | None) -> tuple[np.ndarray, np.ndarray]:
        order = self.order if order is None else _checks.count("order", order)
        bases = self._bases
        if order > bases.rank:
            warn(f"order {order} is above the numerical rank: the model has order {bases.rank}")
        V = bases.V[:, :order]
        return V, V if bases.W is bases.V else bases.W[:, :order]

    def bases(self, order: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The projection matrices V and W."""
        V, W = self._coordinates(order)
        return self._factors.Sv @ V, self._factors.Sw @ W

    def project(self, order: int | None = None) -> StructuredSystem:
        """The model W^T K(s) V, W^T B, C V."""
        factors = self._factors
        return factors._surrogate.model.project(*self._coordinates(order)).as_system(factors._system)
