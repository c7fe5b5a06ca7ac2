"""A small dense model in the form that the numerical code sweeps and projects."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from scipy.linalg.lapack import get_lapack_funcs, zgecon, zgetrf, zgetrs

from .._base.arrays import EPS, TINY, contract, dense, multiply, weighted_sum
from .._model.fixing import with_values
from .._model.system import System, SystemData
from .._model.table import Point, Tables
from .operator import tables_of
from .pencil import Pencil, combination, combine
from .sums import ModalSums

# The entries of the solutions that a sweep holds at once.
_SWEEP_ENTRIES = 2**17
# Below this order, checking sums over poles costs more than they save.
_LEAST_SUMMED = 24
#: The relative residual of solves that are to be as accurate as double precision allows.
FULL_ACCURACY = 1e-14
# Above this condition number, a solve is left to a backend that checks its residuals.
_ILL_CONDITIONED = 1e11
# Below this order a loop over the points costs more than the second factorisation that it saves.
_LEAST_SHARED = 32
# A pencil holds its table and its matrices, so their ids cannot pass to others while it is listed here.
_PENCILS: WeakValueDictionary[tuple[int, int, float, float], Pencil] = WeakValueDictionary()


@dataclass(frozen=True, eq=False)
class SmallModel:
    """A dense model as stacks of matrices and tables of their coefficients. It evaluates all small models.

    Side 0 solves K z = B, and side 1 solves K^T y = C^T. `sources` holds the terms of B and of C^T.
    """

    tables: Tables
    matrices: np.ndarray
    sources: tuple[np.ndarray, np.ndarray]
    D: np.ndarray
    #: The typical size of the points s at which it is evaluated.
    centre: float
    #: The relative residual that its solves may have.
    accuracy: float
    #: For a side with very many ports, orthonormal rows that span all that they see. It has those for ports.
    port_bases: tuple[Any, Any] = field(default=(None, None), kw_only=True)
    #: The relative error that H may have. With some, sweeps are plain sums over poles where those meet it.
    slack: float = field(default=0.0, kw_only=True)

    @classmethod
    def of(cls, system: SystemData, values: Mapping[str, float] | None = None) -> SmallModel:
        """A small system as it stands, at any `values` of its parameters. It needs no backend."""
        square, B, C = (np.stack([dense(term.matrix) for term in terms]) for terms in system.groups)
        there = with_values(system, values or {})
        return cls(
            tables_of(there, None), square, (B, C.transpose(0, 2, 1).copy()), there.D, 1.0, FULL_ACCURACY
        )

    def __getstate__(self) -> dict[str, Any]:
        return {item.name: getattr(self, item.name) for item in fields(self)}  # not what is cached

    @property
    def order(self) -> int:
        return self.matrices.shape[1]

    @cached_property
    def pencil(self) -> Pencil:
        """Models with the very same K share one, and so its modal form, for as long as any of them lives."""
        key = id(self.tables.square), id(self.matrices), self.centre, self.accuracy
        fresh = Pencil(self.tables.square, self.matrices, self.centre, self.accuracy)
        return _PENCILS.setdefault(key, fresh)

    @property
    def polynomial(self) -> np.ndarray:
        """The matrices that multiply 1, s and s^2, for a K that has no other terms."""
        assert self.tables.square.quadratic is not None
        return np.tensordot(self.tables.square.quadratic, self.matrices, 1)

    def quick_poles(self) -> np.ndarray | None:
        """The poles from the modal form, if K has one and is quadratic. Infinite ones may be merely large."""
        if self.tables.square.quadratic is None or (modal := self.pencil.modal) is None:
            return None
        below, c, above = modal.factors(self.centre * np.array([-1, 0, 1 + 0j]))
        a, b = (above + below) / 2 - c, (above - below) / 2
        a[abs(a) <= 8 * EPS * (abs(b) + abs(c))] = 0
        with np.errstate(all="ignore"):
            root = np.sqrt(b * b - 4 * a * c)
            larger = -(b + np.where((b.conj() * root).real < 0, -root, root)) / 2
            roots = self.centre * np.concatenate([c / larger, larger / a])
        return roots[np.isfinite(roots)]

    def assembled(self, rows: np.ndarray, inputs: np.ndarray, outputs: np.ndarray) -> list[np.ndarray]:
        """K, B and C^T for rows of their coefficients, with a first axis that counts the rows."""
        pairs = zip((rows, inputs, outputs), (self.matrices, *self.sources), strict=True)
        with np.errstate(all="ignore"):
            # In two parts, real matrices need no complex copy.
            return [contract(x.real, stack) + 1j * contract(x.imag, stack) for x, stack in pairs]

    def states(self, s: np.ndarray, side: int) -> np.ndarray:
        """The solutions of one side, as (order, points, columns)."""
        return self.pencil.solve(s, self.sources[side], self.tables.ports[side](s), transpose=bool(side))

    def shared_states(self, s: np.ndarray) -> list[np.ndarray] | None:
        """The `states` of both sides, if finding them together costs less than one at a time."""
        if self.order < _LEAST_SHARED or self.pencil.modal_for(len(s)) is not None:
            return None
        rhs = [combine(X, table(s)) for X, table in zip(self.sources, self.tables.ports, strict=True)]
        with np.errstate(all="ignore"):
            return self.pencil.solve_both_sides(s, rhs)

    def states_at(self, point: Point, sides: tuple[int, ...] = (0, 1)) -> dict[int, np.ndarray]:
        """The solutions at one point; zero if K is singular there."""
        rhs = [contract(w[None], parts)[0] for w, parts in zip(point.weights, self.sources, strict=True)]
        if self.order:
            lu, pivots, singular = zgetrf(self.pencil.at(point.row[None])[0])
            states = {
                side: zgetrs(lu, pivots, b, trans=side)[0] for side, b in enumerate(rhs) if side in sides
            }
            if not singular and all(abs(Z).max() < 1e150 for Z in states.values()):
                return states
        return {side: np.zeros(b.shape, dtype=complex) for side, b in enumerate(rhs)}

    def reliable_states_at(self, point: Point, sides: tuple[int, ...]) -> list[np.ndarray] | None:
        """The solutions at one point, in any units. None if K is nearly singular there, or not finite."""
        K, *sources = (X[0] for X in self.assembled(point.row[None], *(x[None] for x in point.weights)))
        if not all(np.isfinite(X).all() for X in (K, *sources)):
            return None
        rows = 1 / (abs(K).max(axis=1, keepdims=True) + np.sqrt(TINY))
        columns = 1 / (abs(rows * K).max(axis=0)[:, None] + np.sqrt(TINY))
        K, scales = rows * K * columns.T, (rows, columns)
        lu, pivots, singular = zgetrf(K)
        if singular or zgecon(lu, abs(K).sum(axis=0).max())[0] * _ILL_CONDITIONED < 1:
            return None
        return [scales[1 - k] * zgetrs(lu, pivots, scales[k] * sources[k], trans=k)[0] for k in sides]

    def output(self, s: np.ndarray, states: np.ndarray, side: int) -> np.ndarray:
        """H, as (points, outputs, inputs), from the solutions of one side."""
        parts = (contract(reader.T, states) for reader in self.sources[1 - side])
        H = weighted_sum(self.tables.ports[1 - side](s).T[:, :, None], parts)
        return H.transpose((1, 2, 0) if side else (1, 0, 2)) + self.D

    def sums(self, s: np.ndarray) -> ModalSums | None:
        """The model at the points s as sums over its poles, if they are accurate and cheaper."""
        worthwhile = self.slack and len(s) > 4 and self.order >= _LEAST_SUMMED
        # One modal form serves both sides, for each of which LU would start again.
        if not worthwhile or (modal := self.pencil.modal_for(2 * len(s))) is None:
            return None
        sums = ModalSums(modal, self.tables, self.sources, s)
        return sums if sums.are_within(self.slack, self.pencil.condensed) else None

    def response(self, s: np.ndarray) -> np.ndarray:
        """H, as (points, outputs, inputs); NaN where K is exactly singular."""
        if sums := self.sums(s):
            return sums.response() + self.D
        side = int(self.D.shape[0] < self.D.shape[1])
        size = max(256, _SWEEP_ENTRIES // (max(self.order, 1) * min(self.D.shape)))
        parts = [s[start : start + size] for start in range(0, len(s), size)]
        empty = np.empty((0, *self.D.shape), dtype=complex)
        return np.concatenate([empty, *(self.output(part, self.states(part, side), side) for part in parts)])

    def checked_response(self, s: np.ndarray, probe: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """H, and the points at which K is too near to singular for it to hold. `probe` is a random column."""
        side = int(self.D.shape[0] < self.D.shape[1])
        count, n, columns = self.sources[side].shape
        # The probe is one more right-hand side, of the size of K's rows.
        sums = abs(self.matrices).sum(axis=1 if side else 2)
        extended = np.zeros((count + len(sums), n, columns + 1), dtype=self.sources[side].dtype)
        extended[:count, :, :columns] = self.sources[side]
        extended[count:, :, columns] = sums * probe.T
        weights = np.hstack([self.tables.ports[side](s), abs(self.tables.square(s))])
        with np.errstate(all="ignore"):
            Z = self.pencil.solve(s, extended, weights, transpose=bool(side))
            H = self.output(s, Z[:, :, :columns], side)
            return H, ~(abs(Z[:, :, columns]).max(axis=0) < _ILL_CONDITIONED) | ~np.isfinite(H).all(
                axis=(1, 2)
            )

    def leading_response(self, order: int, point: Point) -> np.ndarray:
        """H of `leading(order)` at one point; NaN if K is singular there."""
        row, *weights = (x if x.imag.any() else x.real for x in (point.row, *point.weights))
        K = combination(row, self.matrices[:, :order, :order])
        B, C = (weighted_sum(w, X[:, :order]) for w, X in zip(weights, self.sources, strict=True))
        factorise, solve = get_lapack_funcs(("getrf", "getrs"), (K, B))
        # LAPACK reads K as its transpose, and then needs no copy.
        lu, pivots, singular = factorise(K.T, overwrite_a=True)
        return C.T @ solve(lu, pivots, B, trans=1)[0] + (np.nan if singular else self.D)

    def widened(self, H: np.ndarray) -> np.ndarray:
        """Responses on the system's own ports."""
        inputs, outputs = self.port_bases
        H = H if inputs is None else H @ inputs
        return H if outputs is None else outputs.T @ H

    def in_port_bases(self, H: np.ndarray, other: SmallModel) -> np.ndarray:
        """The responses of another model of the same system, in this one's bases of the ports."""
        (inputs, outputs), (own_inputs, own_outputs) = other.port_bases, self.port_bases
        H = H if inputs is None else H @ (inputs @ np.conj(own_inputs).T)
        return H if outputs is None else (np.conj(own_outputs) @ outputs.T) @ H

    def with_ports(self, inputs: np.ndarray, outputs: np.ndarray) -> SmallModel:
        """The model with H @ inputs and outputs.T @ H."""
        sources = self.sources[0] @ inputs, self.sources[1] @ outputs
        model = replace(self, sources=sources, D=outputs.T @ self.D @ inputs)
        vars(model)["pencil"] = self.pencil
        return model

    def project(self, V: np.ndarray, W: np.ndarray) -> SmallModel:
        matrices = np.stack([multiply(W.T, multiply(A, V)) for A in self.matrices])
        if V is W:
            for given, projected in zip(self.matrices, matrices, strict=True):
                if np.array_equal(given, given.T):
                    projected[:] = (projected + projected.T) / 2
        return replace(self, matrices=matrices, sources=(W.T @ self.sources[0], V.T @ self.sources[1]))

    def leading(self, order: int) -> SmallModel:
        """The projection onto the first `order` basis vectors."""
        B, C = self.sources
        return replace(self, matrices=self.matrices[:, :order, :order], sources=(B[:, :order], C[:, :order]))

    def as_system(self, like: System) -> System:
        """This model with the structure of the system that it was projected from."""
        B, C = (X if P is None else X @ P for X, P in zip(self.sources, self.port_bases, strict=True))
        return like.with_matrices(self.term_matrices(like), list(B), [X.T for X in C])

    def term_matrices(self, like: System) -> list[np.ndarray]:
        """One for each term of its K, with those that were merged apart again."""
        mixing = self.tables.square.mixing
        assert mixing is not None
        return [weighted_sum(row, self.matrices) for row in mixing]
