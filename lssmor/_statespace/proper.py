"""The state-space form of a dense descriptor system of any index, where it is proper."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .._base.arrays import EPS
from .._base.errors import LssmorError
from .descriptor import equilibrate

#: A coefficient of H's polynomial part is rounding if it is this far below what arbitrary ports would see.
_ROUNDING = 1e-12
#: An elimination at a higher index adds rounding to E. More than this factor would hide real masses.
_LARGEST_GROWTH = 1e5
_RANDOM_PORTS = 2


class StateSpace(NamedTuple):
    """x' = A x + B u, y = C x + D u, with dense matrices."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray

    def states(self, s: complex) -> np.ndarray:
        """(sI - A)^-1 B."""
        shifted = s * np.eye(len(self.A)) - self.A
        rows = abs(shifted).max(axis=1, keepdims=True, initial=0)
        return np.linalg.solve(shifted / rows, self.B / rows)

    def response(self, points: np.ndarray) -> np.ndarray:
        """H at each point, as an array (points, outputs, inputs)."""
        return np.array([self.C @ self.states(s) + self.D for s in points])


def proper_form(E: np.ndarray, A: np.ndarray, B: np.ndarray, C: np.ndarray) -> StateSpace | None:
    """The real system E x' = A x + B u, y = C x as a state-space model, or None if it is improper.

    Each pass solves some equations for the unknowns that E does not touch. The outputs then read
    derivatives of the remaining unknowns, so C and D become polynomials in s. The system is proper if in
    the end only the constant term of D is left.
    """
    rows, columns = equilibrate(E, A)
    E, A, B, C = rows * E * columns, rows * A * columns, rows * B, C * columns
    outputs, inputs = len(C), B.shape[1]
    port_sizes = np.outer(la.norm(C, axis=1), la.norm(B, axis=0))
    # Ports in random directions show how large each term of the polynomial part can be.
    random = np.random.default_rng(0).normal(size=(2, _RANDOM_PORTS, len(E)))
    B, C = np.hstack([B, random[0].T]), np.vstack([C, random[1]])
    A, B, readers, polynomial = _without_algebraic_unknowns(E, A, B, C)
    while len(readers) > 1:
        # s C (sI - A)^-1 B = C A (sI - A)^-1 B + C B.
        highest = readers.pop()
        readers[-1] = readers[-1] + highest @ A
        polynomial[len(readers) - 1] += highest @ B
    cleaned = []
    for D in polynomial:
        rounding = _ROUNDING * port_sizes * abs(D[outputs:, inputs:]).max()
        cleaned.append(np.where(abs(D[:outputs, :inputs]) > rounding, D[:outputs, :inputs], 0.0))
    if any(D.any() for D in cleaned[1:]):
        return None
    return StateSpace(A, B[:, :inputs], readers[0][:outputs], cleaned[0])


def _without_algebraic_unknowns(
    E: np.ndarray, A: np.ndarray, B: np.ndarray, C: np.ndarray
) -> tuple[np.ndarray, np.ndarray, list[np.ndarray], list[np.ndarray]]:
    """A and B with E = I, and the coefficients of the polynomials C(s) and D(s)."""
    readers, polynomial = [C], [np.zeros((len(C), B.shape[1]))]
    size_E = la.norm(E, 1)
    while len(E):
        U, sizes, V = blockwise_svd(E)
        A, B, readers = U.T @ A @ V, U.T @ B, [reader @ V for reader in readers]
        rank = numerical_rank(sizes, size_E)
        if rank == len(E):
            return A / sizes[:, None], B / sizes[:, None], readers, polynomial
        E, algebraic = np.diag(sizes)[:, :rank] * (np.arange(len(E)) < rank)[:, None], A[:, rank:]
        size_A = la.norm(A, 1)
        if numerical_rank(la.svdvals(algebraic[rank:]), size_A) == len(E) - rank:
            pivots = np.arange(rank, len(E))
        else:
            smallest = la.svdvals(algebraic)[-1]
            if smallest <= EPS**2 * size_A:
                raise LssmorError("K(s) is singular for every s, so the model has no response")
            pivots = independent_rows(algebraic)
            size_E *= min(size_A / smallest, _LARGEST_GROWTH)
        # The algebraic unknowns are (s from_E - from_A) x - from_B u.
        from_E, from_A, from_B = (np.linalg.solve(algebraic[pivots], X[pivots]) for X in (E, A[:, :rank], B))
        read = [reader[:, rank:] for reader in readers]
        readers = [reader[:, :rank] for reader in readers] + [np.zeros((len(C), rank))]
        polynomial.append(np.zeros_like(polynomial[0]))
        for power, part in enumerate(read):
            readers[power] = readers[power] - part @ from_A
            readers[power + 1] = readers[power + 1] + part @ from_E
            polynomial[power] -= part @ from_B
        rest = np.setdiff1d(np.arange(len(E)), pivots)
        E, A, B = (
            X[rest] - algebraic[rest] @ solved
            for X, solved in ((E, from_E), (A[:, :rank], from_A), (B, from_B))
        )
    return A, B, readers, polynomial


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
    count, labels = connected_components(sp.csr_array((np.ones(len(row)), edges), (2 * n, 2 * n)), False)
    U, V, left_sizes, right_sizes = np.eye(n), np.eye(n), np.zeros(n), np.zeros(n)
    for label in range(count):
        rows, columns = np.flatnonzero(labels[:n] == label), np.flatnonzero(labels[n:] == label)
        if len(rows) and len(columns):
            left, sizes, right = np.linalg.svd(E[np.ix_(rows, columns)])
            U[np.ix_(rows, rows)], V[np.ix_(columns, columns)] = left, right.T
            left_sizes[rows[: len(sizes)]] = right_sizes[columns[: len(sizes)]] = sizes
    # Equal singular values are ordered by their block, so that the two sides stay in step.
    left_order, right_order = np.lexsort((labels[:n], -left_sizes)), np.lexsort((labels[n:], -right_sizes))
    return U[:, left_order], left_sizes[left_order], V[:, right_order]
