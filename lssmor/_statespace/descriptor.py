"""Dense pencils sE - A whose E may be singular."""

from __future__ import annotations

import numpy as np
import scipy.linalg as la

from .._base.arrays import EPS
from .._base.errors import LssmorError


def equilibrate(E: np.ndarray, A: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Powers of two for the rows and columns, after which a small singular value of E means a zero one."""
    # Where E has entries it alone sets the scale; A sets that of the algebraic rows and columns.
    rows, columns = np.ones((len(E), 1)), np.ones(len(E))
    for _ in range(6):
        before = rows[:, 0] * columns
        for axis, scale in ((1, rows[:, 0]), (0, columns)):
            size = abs(rows * E * columns).max(axis=axis)
            scale /= np.sqrt(np.where(size > 0, size, 1))
        if abs(np.log2(rows[:, 0] * columns / before)).max() < 1:
            break
    dynamic_rows, dynamic_columns = E.any(axis=1), E.any(axis=0)
    typical = np.median(abs(rows * A * columns)[dynamic_rows].max(axis=1)) if dynamic_rows.any() else 1.0
    for axis, scale, dynamic in ((1, rows[:, 0], dynamic_rows), (0, columns, dynamic_columns)):
        size = abs(rows * A * columns).max(axis=axis)
        scale *= np.where(dynamic | (size == 0), 1, (typical or 1.0) / np.where(size > 0, size, 1))
    return 2 ** np.round(np.log2(rows)), 2 ** np.round(np.log2(columns))


def split_rank(E: np.ndarray, size: float | np.floating) -> tuple[np.ndarray, int, np.ndarray]:
    """U, rank and V of the SVD, where singular values far below `size` count as zero."""
    U, sizes, Vh = np.linalg.svd(E)
    return U, int(np.sum(sizes > 4 * len(E) * EPS * size)), Vh.conj().T


def finite_eigenvalues(E: np.ndarray, A: np.ndarray) -> np.ndarray:
    """Infinite ones are deflated by rank first: at a high index, rounding would make them finite."""
    rows, columns = equilibrate(E, A)
    E, A = rows * E * columns, rows * A * columns
    size_E, size_A = np.linalg.norm(E, 1), np.linalg.norm(A, 1)
    while len(E):
        sizes = np.linalg.svd(E, compute_uv=False)
        if sizes[-1] > 1e-4 * sizes[0] > 4 * len(E) * EPS * size_E:
            return np.linalg.eigvals(np.linalg.solve(E, A)).astype(complex)
        U, rank, _ = split_rank(E, size_E)
        if rank == len(E):
            return _by_qz(E, A)
        _, constraints, V = split_rank(U[:, rank:].conj().T @ A, EPS * size_A)
        if constraints < len(E) - rank:
            raise LssmorError("K(s) is singular for every s, so the system has no poles to speak of")
        left, right = U[:, :rank].conj().T, V[:, constraints:]
        E, A = left @ E @ right, left @ A @ right
    return np.empty(0, dtype=complex)


def _by_qz(E: np.ndarray, A: np.ndarray) -> np.ndarray:
    # LAPACK does not balance a pencil, and companion forms need it.
    _, (scale, _) = la.matrix_balance(np.linalg.solve(E, A), permute=False, separate=True)
    rows = 1 / abs(E * scale).max(axis=1, keepdims=True)
    values = la.eigvals(rows * A * scale, rows * E * scale)
    return values[np.isfinite(values)]


def standard_form(
    E: np.ndarray, A: np.ndarray, B: np.ndarray, C: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray] | None:
    """A, B, C, D with E = I and the algebraic states eliminated; None if the index is above 1."""
    rows, columns = equilibrate(E, A)
    E, A, B, C = rows * E * columns, rows * A * columns, rows * B, C * columns
    U, k, V = split_rank(E, np.linalg.norm(E, 1))
    whole = np.block([[A, B], [C, np.zeros((len(C), B.shape[1]))]])
    if k < len(E):
        n, left = len(E), la.block_diag(U.conj().T, np.eye(len(C)))
        E, whole = U.conj().T @ E @ V, left @ whole @ la.block_diag(V, np.eye(B.shape[1]))
        algebraic = whole[k:n, k:n]
        if split_rank(algebraic, np.linalg.norm(A, 1))[1] < n - k:
            return None
        whole = whole - whole[:, k:n] @ np.linalg.solve(algebraic, whole[k:n])
        whole = np.delete(np.delete(whole, slice(k, n), axis=0), slice(k, n), axis=1)
    top = np.linalg.solve(E[:k, :k], whole[:k])
    return top[:, :k], top[:, k:], whole[k:, :k], whole[k:, k:]
