"""A state-space model in block-diagonal form, by transformations that are well conditioned [Bavely 1979]."""

from __future__ import annotations

import numpy as np
import scipy.linalg as la
from scipy.linalg.lapack import dtrsen, dtrsyl

from .state_space import StateSpace

#: The largest entry of a transformation that separates two blocks. It trades digits against block size.
_LARGEST_ENTRY = 1e3


def block_diagonal_form(model: StateSpace, shift: float | None = None) -> tuple[StateSpace, list[int]]:
    """The same H with a block-diagonal A, and the sizes of the blocks.

    A real pole is a block of size 1 and a complex pair one of size 2. Poles that cannot be separated
    safely, such as the double pole of a free body, share a larger block.

    Rounding moves each pole by a share of the fastest one. With a real `shift` that is no pole, the work is
    done on (A - shift I)^-1, which keeps the poles up to that size accurate in a very stiff model.
    """
    if shift is None:
        blocks, B, C = _decoupled(model)
    else:
        inverse = np.linalg.inv(model.A - shift * np.eye(len(model.A)))
        inverses, B, C = _decoupled(model._replace(A=inverse))
        blocks = [np.linalg.inv(block) + shift * np.eye(len(block)) for block in inverses]
    return StateSpace(la.block_diag(*blocks), B, C, model.D), [len(block) for block in blocks]


def diagonal_form(model: StateSpace) -> StateSpace:
    """The same H in the eigenvectors of A, with the poles as a vector. Close poles can cost it its digits."""
    poles, V = np.linalg.eig(model.A)
    return StateSpace(poles, np.linalg.solve(V, model.B), model.C @ V, model.D)


def balanced(model: StateSpace) -> StateSpace:
    """The same H with the states scaled so that A has about the norm of its largest pole."""
    return model.in_units(la.matrix_balance(model.A, permute=False, separate=True)[1][0])


def _decoupled(model: StateSpace) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
    """The blocks of A, and B and C in their coordinates."""
    A, B, C, _ = balanced(model)
    # The QR algorithm keeps the slow poles of a graded matrix accurate if its large rows come first.
    order = np.argsort(-abs(A).sum(axis=1), kind="stable")
    T, Q = la.schur(A[np.ix_(order, order)])
    B, C = Q.T @ B[order], C[:, order] @ Q
    blocks: list[np.ndarray] = []
    start = 0
    while len(T):
        size = 2 if len(T) > 1 and T[1, 0] else 1
        while (X := _separation(T, size)) is None:
            T, Q, size = _with_nearest_poles(T, size)
            B[start:], C[:, start:] = Q.T @ B[start:], C[:, start:] @ Q
        end = start + size
        B[start:end] -= X @ B[end:]
        C[:, end:] += C[:, start:end] @ X
        blocks.append(T[:size, :size].copy())
        T, start = T[size:, size:], end
    return blocks, B, C


def _separation(T: np.ndarray, size: int) -> np.ndarray | None:
    """X with T11 X - X T22 = -T12, which separates the leading block from the rest; None if it is large."""
    if size == len(T):
        return np.zeros((size, 0))
    X, scale, _ = dtrsyl(T[:size, :size], T[size:, size:], -T[:size, size:], isgn=-1)
    return X if scale == 1 and abs(X).max() <= _LARGEST_ENTRY else None


def _with_nearest_poles(T: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray, int]:
    """Reorder the Schur form T so that the poles nearest to its leading block join it.

    Returns the new form, the rotation that gives it, and the new size of the block.
    """
    pairs = np.sqrt(abs(T.diagonal(1) * T.diagonal(-1)))
    poles = T.diagonal() + 1j * (np.append(pairs, 0) + np.append(0, pairs))
    distances = abs(poles[size:, None] - poles[:size]).min(axis=1)
    selected = (np.arange(len(T)) < size).astype(np.int32)
    # A large block grows by a quarter at a time, which bounds the work where nothing separates.
    selected[size + np.argsort(distances)[: max(1, size // 4)]] = 1
    T, Q, _, _, size, _, _, failed = dtrsen(selected, T, np.eye(len(T)), job="N")
    return T, Q, len(T) if failed else size
