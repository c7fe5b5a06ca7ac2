"""The directions with which every reduced model starts: the pinned ones, and the static solutions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from ..._analysis.modes.slow_span import inertia_row
from ..._base.arrays import TINY, contract, real_span
from ..._solvers.small import SmallModel
from ..space.surrogate import Surrogate

# A static solution that lies this close to the span of the others needs no state of its own.
_DEPENDENT = 1e-10


@dataclass(frozen=True)
class Leading:
    """The `count` directions that every reduced model starts with.

    They are the first columns of the unitary `rotations` of V and W, for which None is the identity.
    """

    count: int
    rotations: tuple[np.ndarray, np.ndarray] | None = None

    @classmethod
    def of(cls, surrogate: Surrogate, galerkin: bool, static: bool) -> Leading:
        """With `static`, the narrower side's static solutions lead too, so that H(0) is the surrogate's."""
        pinned, model = surrogate.pinned, surrogate.model
        if not static or pinned == model.order:
            return cls(pinned)
        outputs, inputs = model.widened(model.D).shape
        side = 1 if outputs < inputs else 0
        own, other = (_static_states(model, surrogate.slow, k)[pinned:] for k in (side, 1 - side))
        if surrogate.bases[0].dtype.kind != "c" and own.dtype.kind == "c":
            own, other = (np.hstack([X.real, X.imag]) for X in (own, other))
        Q, sizes, _ = np.linalg.svd(own / (np.linalg.norm(own, axis=0) + TINY))
        count = int(np.sum(sizes > _DEPENDENT * sizes[0]))
        rotations = [la.block_diag(np.eye(pinned), Q)] * 2
        if not galerkin:
            rotations[1 - side] = la.block_diag(
                np.eye(pinned), _duals(model, side, pinned, Q[:, :count], other)
            )
        return cls(pinned + count, (rotations[0], rotations[1]))

    def rest(self, states: np.ndarray, side: int) -> np.ndarray:
        """The coordinates of solutions in the directions that do not lead."""
        return (
            contract(self.rotations[side].conj().T[self.count :], states)
            if self.rotations
            else states[self.count :]
        )

    def rest_matrices(self, model: SmallModel) -> np.ndarray:
        """The matrices on the directions that do not lead, decoupled from those at a typical frequency."""
        count, model = self.count, model.project(*self.rotations) if self.rotations else model
        if not count:
            return model.matrices
        row = model.tables.square.at(model.centre * (1 + 0.1j))
        K = model.pencil.at((row if model.matrices.dtype.kind == "c" else row.real)[None])[0]
        V, W = (_decoupled(X, count) for X in (K, K.T))
        return W.T @ model.matrices @ V

    def before(self, Z: np.ndarray, side: int) -> np.ndarray:
        """The leading directions followed by Z, in the surrogate's coordinates. Z is in those of `rest`."""
        whole = la.block_diag(np.eye(self.count), Z) if self.count else Z
        return self.rotations[side] @ whole if self.rotations else whole


def _decoupled(A: np.ndarray, count: int) -> np.ndarray:
    """The unit vectors after the first `count`, changed so that A's first `count` rows map them to 0."""
    coupling = np.linalg.lstsq(A[:count, :count], A[:count, count:], rcond=None)[0]
    return np.vstack([-coupling, np.eye(len(A) - count)])


def _static_states(model: SmallModel, slow: int, side: int) -> np.ndarray:
    """K(0)^-1 B or K(0)^-T C^T, less the motion of any slow modes, whose inertia balances their load."""
    table, point = model.tables.square, model.tables.point(0j)
    rows, weights = np.array([point.row, inertia_row(table, model.centre + 0j)]), point.weights[side]
    K, M = (A.T if side else A for A in model.pencil.at(rows if rows.imag.any() else rows.real))
    loads = np.tensordot(weights if weights.imag.any() else weights.real, model.sources[side], 1)
    V, W = _decoupled(M, slow), _decoupled(M.T, slow)
    try:
        return V @ np.linalg.solve(W.T @ K @ V, W.T @ loads)
    except np.linalg.LinAlgError:
        return V @ np.linalg.lstsq(W.T @ K @ V, W.T @ loads, rcond=None)[0]


def _duals(model: SmallModel, side: int, pinned: int, own: np.ndarray, other: np.ndarray) -> np.ndarray:
    """A unitary matrix that starts with the mixes of `other` that couple best to `own` through K(0).

    `own` and `other` are the static solutions of the two sides.
    """
    K = np.tensordot(model.tables.square.at(0), model.matrices, 1)[pinned:, pinned:]
    forces = (K.T if side else K) @ own
    duals = other @ (other.T @ forces).conj()
    if other.dtype.kind != "c":
        duals = duals.real if not duals.imag.any() else real_span(duals)[:, : own.shape[1]]
    return np.linalg.qr(duals, mode="complete")[0]
