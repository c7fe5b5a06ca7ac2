"""Dense pencils sE - A whose E may be singular."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .._base.arrays import EPS
from .._base.errors import LssmorError

# The logarithm of a frequency that is far beyond every pole, in any units.
_VAST_LOGARITHM = 1e4


class Descriptor(NamedTuple):
    """E x' = A x + B u, y = C[0] x + C[1] x' + ..., with dense matrices."""

    E: np.ndarray
    A: np.ndarray
    B: np.ndarray
    C: np.ndarray

    @classmethod
    def of(cls, P: np.ndarray, outputs: int, inputs: int) -> Descriptor:
        """From the coefficients of the polynomial matrix [0, C(s); -B, sE - A]."""
        equations, C = P[:, outputs:], P[:, :outputs, inputs:]
        C = C if C[1:].any() else C[:1]
        return cls(equations[1, :, inputs:], -equations[0, :, inputs:], -equations[0, :, :inputs], C)

    def scaled(self, rows: np.ndarray, columns: np.ndarray) -> Descriptor:
        """The same system with each equation and each unknown scaled. `rows` is a column."""
        return Descriptor(rows * self.E * columns, rows * self.A * columns, rows * self.B, self.C * columns)

    def with_outputs(self, rows: np.ndarray) -> Descriptor:
        """The system with the further outputs rows @ x."""
        further = np.zeros((len(self.C), *rows.shape))
        further[0] = rows
        return self._replace(C=np.concatenate([self.C, further], axis=1))


def equilibrate(E: np.ndarray, A: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Powers of two for the rows and columns, after which a small singular value of E means a zero one."""
    # Where E has entries it alone sets the scale; A sets that of the algebraic rows and columns.
    rows, columns = _without_units(E, A)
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


def _without_units(E: np.ndarray, A: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Scales that undo the units of the equations, of the unknowns and of time.

    The entries with the largest product, one from each row and column, are the same in any units
    [Duff 2001]. They are scaled to 1 at a typical frequency, and the others are then balanced.
    """
    rows, columns = np.ones((len(E), 1)), np.ones(len(E))
    with np.errstate(divide="ignore"):
        logs = np.log(abs(E)), np.log(abs(A))
    try:
        sizes = abs(A) + _typical_frequency(*logs) * abs(E)
        with np.errstate(divide="ignore"):
            matched = _largest_product(np.log(sizes))
    except ValueError:  # no such entries exist, so the pencil is singular
        return rows, columns
    sizes = sizes[:, matched]
    units = sizes.diagonal() ** -0.5
    balance = la.get_lapack_funcs("gebal", (sizes,))(units[:, None] * sizes * units, scale=1)[3]
    rows[:, 0], columns[matched] = units / balance, units * balance
    return rows, columns


def _typical_frequency(log_E: np.ndarray, log_A: np.ndarray) -> float:
    """The frequency at which the highest and the lowest power of s in det(sE - A) are about equally large."""
    n, ends = len(log_E), []
    for log_s in (_VAST_LOGARITHM, -_VAST_LOGARITHM):
        logs = np.maximum(log_E + log_s, log_A)
        entries = np.arange(n), _largest_product(logs)
        power = np.sum(logs[entries] > log_A[entries])
        ends.append((power, logs[entries].sum() - power * log_s))
    (highest, leading), (lowest, trailing) = ends
    return float(np.exp((trailing - leading) / (highest - lowest))) if highest > lowest else 1.0


def _largest_product(logs: np.ndarray) -> np.ndarray:
    """The column for each row that gives the largest sum of these logarithms."""
    from scipy.optimize import linear_sum_assignment  # slow to import, and seldom needed

    return linear_sum_assignment(-logs)[1]


def numerical_rank(sizes: np.ndarray, norm: float) -> int:
    """How many of the singular values stand above the rounding of a matrix with that norm."""
    return int(np.sum(sizes > 4 * len(sizes) * EPS * norm))


def independent_rows(X: np.ndarray) -> np.ndarray:
    """As many rows of a tall matrix as it has columns, chosen so that they are far from dependent."""
    return la.qr(X.T, mode="r", pivoting=True)[1][: X.shape[1]]


def blockwise_svd(E: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """U, the singular values and V of a square matrix. Unknowns that E does not couple are not mixed.

    So displacements stay apart from velocities, and a zero row or column of E stays exactly zero.
    """
    n = len(E)
    row, column = np.nonzero(E)
    edges = (row.astype(np.int32), (n + column).astype(np.int32))
    _, labels = connected_components(sp.csr_array((np.ones(len(row)), edges), (2 * n, 2 * n)), False)
    U, V = (np.eye(n, dtype=np.result_type(E, float)) for _ in range(2))
    left_sizes, right_sizes = np.zeros(n), np.zeros(n)
    # An entry that is alone in its row and its column needs no SVD.
    alone = np.bincount(labels)[labels[row]] == 2
    i, j = row[alone], column[alone]
    left_sizes[i] = right_sizes[j] = abs(E[i, j])
    U[i, i] = E[i, j] / left_sizes[i]
    for label in np.unique(labels[row[~alone]]):
        rows, columns = np.flatnonzero(labels[:n] == label), np.flatnonzero(labels[n:] == label)
        left, sizes, right = np.linalg.svd(E[np.ix_(rows, columns)])
        U[np.ix_(rows, rows)], V[np.ix_(columns, columns)] = left, right.conj().T
        left_sizes[rows[: len(sizes)]] = right_sizes[columns[: len(sizes)]] = sizes
    # Equal singular values are ordered by their block, so that the two sides stay in step.
    left_order, right_order = np.lexsort((labels[:n], -left_sizes)), np.lexsort((labels[n:], -right_sizes))
    return U[:, left_order], left_sizes[left_order], V[:, right_order]


def _split_rank(E: np.ndarray, norm: float | np.floating) -> tuple[np.ndarray, int, np.ndarray]:
    """U, the numerical rank and V of the SVD."""
    U, sizes, Vh = np.linalg.svd(E)
    return U, numerical_rank(sizes, float(norm)), Vh.conj().T


def finite_eigenvalues(E: np.ndarray, A: np.ndarray) -> np.ndarray:
    """The finite eigenvalues of sE - A.

    The infinite ones are deflated by rank first: at a high index, rounding would make them finite. That is
    done by rotations alone, since eliminating unknowns, as `proper` must, can cost slow poles their digits.
    """
    rows, columns = equilibrate(E, A)
    E, A = rows * E * columns, rows * A * columns
    size_E, size_A = np.linalg.norm(E, 1), np.linalg.norm(A, 1)
    while len(E):
        sizes = np.linalg.svd(E, compute_uv=False)
        if sizes[-1] > 1e-4 * sizes[0] > 4 * len(E) * EPS * size_E:
            return np.linalg.eigvals(np.linalg.solve(E, A)).astype(complex)
        U, rank, _ = _split_rank(E, size_E)
        if rank == len(E):
            return _by_qz(E, A)
        _, constraints, V = _split_rank(U[:, rank:].conj().T @ A, EPS * size_A)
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
