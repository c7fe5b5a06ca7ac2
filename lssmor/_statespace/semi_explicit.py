"""A system with parameters, split into states and algebraic unknowns in one way for all values.

`proper` solves for the algebraic unknowns, which is not linear in the weights. Here that solve is left until
the values are known, and only transformations that do not depend on them are made.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.linalg as la

from .._base.errors import LssmorError
from .._model.parameters.expressions import evaluated
from .descriptor import Descriptor, blockwise_svd, equilibrate, independent_rows, numerical_rank
from .linearise import FirstOrderForm
from .proper import proper_form
from .state_space import StateSpace

#: Below this share of its matrix, an entry that should vanish is taken for rounding.
_NEGLIGIBLE = 1e-11

Values = Mapping[str, float]


@dataclass(frozen=True)
class _AffinePencil:
    """The dense P of a `FirstOrderForm`, as an array (weights, 2, rows, columns) for the powers 1 and s."""

    weights: list[Any]
    matrices: np.ndarray
    inputs: int
    outputs: int

    def at(self, values: Values) -> np.ndarray:
        """The constant and the derivative part at those values of the parameters."""
        return np.tensordot(np.array(evaluated(self.weights, values), dtype=float), self.matrices, 1)


@dataclass(frozen=True)
class SemiExplicit:
    """The table T = sum of weight times matrix, whose columns belong to x', algebraic unknowns z, x and u.

    The first `unknowns` rows of T [x'; z; x; u] are 0, and determine x' and z. The other rows are y.
    """

    weights: list[Any]
    tables: np.ndarray
    states: int
    unknowns: int

    def at(self, values: Values) -> StateSpace:
        """The model at those values. It raises LinAlgError where the equations are singular."""
        T = np.tensordot(np.array(evaluated(self.weights, values), dtype=float), self.tables, 1)
        k, n = self.unknowns, self.states
        solved = -np.linalg.solve(T[:k, :k], T[:k, k:])
        read = T[k:, k:] + T[k:, :k] @ solved
        return StateSpace(solved[:n, :n], solved[:n, n:], read[:, :n], read[:, n:])

    def in_units(self, sizes: np.ndarray) -> SemiExplicit:
        """The same equations with each state divided by its size."""
        columns = np.ones(self.tables.shape[2])
        columns[: self.states] = columns[self.unknowns : self.unknowns + self.states] = sizes
        return replace(self, tables=self.tables * columns)


def semi_explicit(form: FirstOrderForm, samples: Sequence[Values]) -> SemiExplicit:
    """The equations of a real system for all the samples. Its outputs may have no higher power than s."""
    pencil = _AffinePencil(form.weights, form.dense(), form.inputs, form.outputs)
    equations = _split(pencil, samples)
    if equations is None or not equations.states:
        # An improper model is refused as it is without parameters.
        start = Descriptor.of(pencil.at(samples[0]), form.outputs, form.inputs)
        proper_form(start, np.zeros((form.outputs, form.inputs)))
        raise LssmorError(
            "the model has no one state-space form for all values of its parameters: it may be improper at "
            "some, or the unknowns without mass or capacity may change with the values. Give the parameters "
            "values with system.at(...) or --at"
        )
    return equations


def _split(pencil: _AffinePencil, samples: Sequence[Values]) -> SemiExplicit | None:
    """The split that holds at the first of the samples, or None if it does not serve the others too.

    It fails if the null space of E moves with the parameters, or if y may need derivatives of u.
    """
    m, p = pencil.inputs, pencil.outputs
    weights = np.array([evaluated(pencil.weights, values) for values in samples], dtype=float)
    weight_sizes = abs(weights).max(axis=0)
    pencil = _equilibrated(pencil, samples[0])
    size_E = la.norm(pencil.at(samples[0])[1, p:, m:], 1)
    while pencil.matrices.shape[2] > p:
        U, sizes, V = blockwise_svd(pencil.at(samples[0])[1, p:, m:])
        pencil, rank = _rotated(pencil, U, V), numerical_rank(sizes, size_E)
        scaled = abs(pencil.matrices * weight_sizes[:, None, None, None]).max(axis=0)
        if _needs_other_derivatives(scaled[1], m, p, rank):
            return None
        pencil.matrices[:, 1, p + rank :] = pencil.matrices[:, 1, :, m + rank :] = 0
        constant = pencil.at(samples[0])[0, p:, m:]
        left, coupling, right = blockwise_svd(constant[rank:, rank:])
        solvable = rank + numerical_rank(coupling, la.norm(constant, 1))
        if solvable == len(sizes):
            return _table(pencil, sizes[:rank], samples[0])
        pencil = _rotated(pencil, la.block_diag(np.eye(rank), left), la.block_diag(np.eye(rank), right))
        if (smaller := _with_lower_index(pencil, weight_sizes, len(sizes) - solvable)) is None:
            return None
        pencil = smaller
    return None


def _equilibrated(pencil: _AffinePencil, values: Values) -> _AffinePencil:
    m, p = pencil.inputs, pencil.outputs
    A, E = pencil.at(values)[:, p:, m:]
    rows, columns = equilibrate(E, A)
    scale = np.outer(np.append(np.ones(p), rows), np.append(np.ones(m), columns))
    return replace(pencil, matrices=pencil.matrices * scale)


def _rotated(pencil: _AffinePencil, U: np.ndarray, V: np.ndarray) -> _AffinePencil:
    U, V = la.block_diag(np.eye(pencil.outputs), U), la.block_diag(np.eye(pencil.inputs), V)
    return replace(pencil, matrices=U.T @ pencil.matrices @ V)


def _needs_other_derivatives(sizes: np.ndarray, m: int, p: int, rank: int) -> bool:
    """Whether derivatives other than those of the first `rank` unknowns appear, or do in the later rows."""
    E, read = sizes[p:, m:], sizes[:p, m:]
    outside = max(E[rank:].max(initial=0), E[:, rank:].max(initial=0))
    reads_others = read[:, rank:] > _NEGLIGIBLE * read.max(axis=1, keepdims=True)
    return bool(outside > _NEGLIGIBLE * E.max() or reads_others.any())


def _with_lower_index(pencil: _AffinePencil, weight_sizes: np.ndarray, count: int) -> _AffinePencil | None:
    """Drop the last `count` unknowns if they are multipliers, or the last rows if they are constraints."""
    smaller = _without_multipliers(pencil.matrices, weight_sizes, pencil.outputs, count)
    if smaller is None:
        dual = _without_multipliers(pencil.matrices.swapaxes(2, 3), weight_sizes, pencil.inputs, count)
        smaller = None if dual is None else dual.swapaxes(2, 3)
    return None if smaller is None else replace(pencil, matrices=smaller)


def _without_multipliers(
    P: np.ndarray, weight_sizes: np.ndarray, ports: int, count: int
) -> np.ndarray | None:
    """Drop the last unknowns, with the equations that only serve to find them.

    No port may see them, and they must act in the same directions whatever the values are.
    """
    constant = P[:, 0] * weight_sizes[:, None, None]
    acting = np.hstack(list(constant[:, :, -count:]))
    directions, sizes, _ = la.svd(acting[ports:], full_matrices=False)
    seen = abs(acting[:ports]) > _NEGLIGIBLE * abs(constant[:, :ports]).max(axis=(0, 2))[:, None]
    if seen.any() or np.sum(sizes > _NEGLIGIBLE * sizes[0]) != count:
        return None
    directions = np.vstack([np.zeros((ports, count)), directions[:, :count]])
    pivots = independent_rows(directions)
    rest = np.setdiff1d(np.arange(len(directions)), pivots)
    combination = np.linalg.solve(directions[pivots].T, directions[rest].T).T
    return (P[:, :, rest] - combination @ P[:, :, pivots])[..., :-count]


def _table(pencil: _AffinePencil, masses: np.ndarray, values: Values) -> SemiExplicit:
    m, p, n = pencil.inputs, pencil.outputs, len(masses)
    constant, derivative = pencil.matrices[:, 0], pencil.matrices[:, 1]
    columns = derivative[..., m : m + n], constant[..., m + n :], constant[..., m : m + n], constant[..., :m]
    tables = np.roll(np.concatenate(columns, axis=2), -p, axis=1)
    # Rows of like size let the elimination choose its pivots well.
    algebraic = abs(pencil.at(values)[0, p + n :, m + n :]).max(axis=1, initial=0)
    rows = np.concatenate([masses, algebraic, np.ones(p)])
    return SemiExplicit(pencil.weights, tables / rows[:, None], n, n + len(algebraic))
