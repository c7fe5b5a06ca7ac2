"""Removing E from a dense descriptor system, real or complex and of any index.

The states are in general mixtures of the unknowns. To relate the two, add ports: outputs that read the
unknowns give them from the states, and the column of B for the input E x0 is the state for the start x0.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from .._base.arrays import EPS
from .._base.errors import LssmorError
from .descriptor import Descriptor, blockwise_svd, equilibrate, independent_rows, numerical_rank
from .state_space import StateSpace

#: A coefficient of H's polynomial part is rounding if it is this far below what arbitrary ports would see.
_ROUNDING = 1e-12
#: An elimination at a higher index adds rounding to E. More than this factor would hide real masses.
_LARGEST_GROWTH = 1e5
#: The number of ports in random directions. A single one might miss a large coefficient by chance.
_RANDOM_PORTS = 2
#: Above this reciprocal condition number, a solve with E loses few digits, and E needs no SVD.
_WELL_CONDITIONED = 1e-5

#: A and B with E = I, and the coefficients of the polynomials C(s) and D(s).
_Explicit = tuple[np.ndarray, np.ndarray, list[np.ndarray], list[np.ndarray]]


class Separated(NamedTuple):
    """H(s) as the response of `model` plus s growing[0] + s^2 growing[1] + ..."""

    model: StateSpace
    growing: np.ndarray

    def response(self, s: complex) -> np.ndarray:
        """H at one point."""
        polynomial = sum(s**power * D for power, D in enumerate(self.growing, 1))
        return self.model.C @ self.model.states(s) + self.model.D + polynomial


def proper_form(system: Descriptor, D: np.ndarray) -> StateSpace:
    """The state-space model of a system with the feedthrough D. It raises if the system is improper."""
    model, growing = separated(system)
    _check_proper(growing)
    return model._replace(D=model.D + D)


def proper_form_in(system: Descriptor, D: np.ndarray, unknowns: np.ndarray) -> StateSpace:
    """`proper_form`, with the given unknowns as its states if it has a state for each of them."""
    p, system = len(D), system.with_outputs(np.eye(len(system.E))[unknowns])
    (A, B, C, direct), growing = separated_by_solve(system) or separated(system)
    _check_proper(growing[:, :p])
    C, T = C[:p], C[p:]
    if len(T) == len(A):
        A, C = np.vsplit(np.linalg.solve(T.T, np.vstack([T @ A, C]).T).T, [len(A)])
        B = T @ B
    return StateSpace(A, B, C, direct[:p] + D)


def _check_proper(growing: np.ndarray) -> None:
    if growing.any():
        raise LssmorError(
            "the model is improper: its response grows with frequency without bound, so its outputs need "
            "derivatives of its inputs. Choose other outputs, or add the mass or capacity that is missing"
        )


def separated(system: Descriptor) -> Separated:
    """Split H into a state-space model and a polynomial, for any E.

    The states are in the singular vectors of E. That grades the rows of A by size, and so keeps the digits
    of a stiff model's slow poles.
    """
    return _separated(system.scaled(*equilibrate(system.E, system.A)), _without_algebraic_unknowns)


def separated_by_solve(system: Descriptor) -> Separated | None:
    """The same by one solve with E, which is quicker and only scales the unknowns.

    None unless E is well conditioned.
    """
    diagonal = abs(system.E.diagonal())
    if not diagonal.size or not diagonal.all():
        return None
    scales = 2 ** np.round(-np.log2(diagonal) / 2)
    system = system.scaled(scales[:, None], scales)
    factorise, condition = la.get_lapack_funcs(("getrf", "gecon"), (system.E,))
    lu, pivots, singular = factorise(system.E)
    if singular or condition(lu, np.linalg.norm(system.E, 1))[0] <= _WELL_CONDITIONED:
        return None

    def solved(system: Descriptor) -> _Explicit:
        _, A, B, C = system
        A, B = np.hsplit(la.lu_solve((lu, pivots), np.hstack([A, B]), check_finite=False), [len(A)])
        return A, B, list(C), [np.zeros((C.shape[1], B.shape[1]))] * len(C)

    if len(system.C) > 1:
        return _separated(system, solved)
    # No output reads a derivative, so there is no polynomial.
    A, B, (C,), (D,) = solved(system)
    return Separated(StateSpace(A, B, C, D), np.zeros((0, *D.shape)))


def _separated(system: Descriptor, remove_E: Callable[[Descriptor], _Explicit]) -> Separated:
    """Remove E, and then replace the derivatives that the outputs read by the state equation."""
    E, A, B, C = system
    (powers, outputs, n), inputs = C.shape, B.shape[1]
    sizes = np.linalg.norm(C, axis=2), np.linalg.norm(B, axis=0)
    # Ports in random directions show how large each term of the polynomial can be.
    random = np.random.default_rng(0).normal(size=(2, _RANDOM_PORTS, n))
    B = np.hstack([B, random[0].T])
    C = np.concatenate([C, np.kron(np.eye(powers)[:, :, None], random[1][None])], axis=1)
    A, B, readers, polynomial = remove_E(Descriptor(E, A, B, C))
    while len(readers) > 1:
        # s C (sI - A)^-1 B = C A (sI - A)^-1 B + C B.
        highest = readers.pop()
        readers[-1] = readers[-1] + highest @ A
        polynomial[len(readers) - 1] = polynomial[len(readers) - 1] + highest @ B
    D = _without_rounding(np.array(polynomial), *sizes)
    return Separated(StateSpace(A, B[:, :inputs], readers[0][:outputs], D[0]), D[1:])


def _without_rounding(D: np.ndarray, sizes_C: np.ndarray, sizes_B: np.ndarray) -> np.ndarray:
    """The polynomial's coefficients without the random ports, and with 0 where they are only rounding.

    `sizes_C` (powers of s, outputs) and `sizes_B` are the norms of the system's own ports.
    """
    (powers, p), m = sizes_C.shape, len(sizes_B)
    own, by_random = D[:, :p, :m], abs(D[:, p:]).reshape(len(D), powers, _RANDOM_PORTS, -1).max(axis=2)
    possible = (by_random[:, :, m:].max(axis=2) @ sizes_C)[:, :, None] * sizes_B
    is_rounding = abs(own) <= _ROUNDING * possible
    # A vast gain elsewhere, as of a node that all but floats, must not erase a feedthrough. So that must
    # also be small beside what its own input and its own output exchange with the random ports.
    exchanged = np.outer(abs(D[0, :p, m:]).max(axis=1), sizes_B) + sizes_C.T @ by_random[0, :, :m]
    is_rounding[0] &= abs(own[0]) <= _ROUNDING**0.5 * exchanged
    return np.where(is_rounding, 0, own)


def _without_algebraic_unknowns(system: Descriptor) -> _Explicit:
    """Remove any E. Each pass solves some equations for the unknowns that E does not touch.

    The outputs then read derivatives of the remaining unknowns, so C and D become polynomials in s.
    """
    E, A, B, C = system
    readers, polynomial = list(C), [np.zeros((C.shape[1], B.shape[1]))] * len(C)
    size_E = la.norm(E, 1)
    while len(E):
        U, sizes, V = blockwise_svd(E)
        A, B, readers = U.conj().T @ A @ V, U.conj().T @ B, [reader @ V for reader in readers]
        rank = numerical_rank(sizes, size_E)
        if rank == len(E):
            return A / sizes[:, None], B / sizes[:, None], readers, polynomial
        E, algebraic = np.eye(len(E), rank) * sizes[:rank], A[:, rank:]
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
        readers = [reader[:, :rank] for reader in readers] + [np.zeros((C.shape[1], rank))]
        polynomial.append(np.zeros_like(polynomial[0]))
        for power, part in enumerate(read):
            readers[power] = readers[power] - part @ from_A
            readers[power + 1] = readers[power + 1] + part @ from_E
            polynomial[power] = polynomial[power] - part @ from_B
        rest = np.setdiff1d(np.arange(len(E)), pivots)
        E, A, B = (
            X[rest] - algebraic[rest] @ solved
            for X, solved in ((E, from_E), (A[:, :rank], from_A), (B, from_B))
        )
    return A, B, readers, polynomial
