"""Frequency sweeps of a small model, many points at a time."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from .._base.arrays import dense
from .._model.coefficients import Named
from .._model.parameters.expressions import by_name, standing_for
from .._model.table import CoefficientTable, Tables
from .operator import Operator
from .scaling import equilibrate, spread
from .small import SmallModel

_SWEEP_ENTRIES, _LEAST_DIAGONALISED = 2**16, 40
# Eigenvectors mix rows, and would lose the force in a penalty spring. LU keeps them apart.
_PENALTY_SPREAD = 1e9


def batched_response(operator: Operator, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sweep a small model by dense algebra, many points at a time.

    Parameters
    ----------
    operator : Operator
        A bound solver's `system_operator`.
    s : ndarray
        The complex points.

    Returns
    -------
    H : ndarray
        Of shape (points, outputs, inputs).
    doubtful : ndarray of bool
        Where K(s) is nearly singular, so that H needs a checked solve.
    """
    if spread(operator.row_sums().sum(axis=1), operator.layout) > _PENALTY_SPREAD:
        return np.zeros((len(s), *operator.system.D.shape), dtype=complex), np.ones(len(s), dtype=bool)
    model = _small_model(operator, float(np.median(abs(s))) or 1.0)
    size = max(256, _SWEEP_ENTRIES // (model.order * (1 + min(model.D.shape))))
    probe = operator.probe.real[~operator.unused]
    H, doubtful = zip(*(_batch(model, probe, s[k : k + size]) for k in range(0, len(s), size)), strict=True)
    return np.concatenate(H), np.concatenate(doubtful)


def swept_over_values(
    operator: Operator, s: np.ndarray, values: Mapping[str, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """`batched_response` for each value of the parameters, as (values, points, outputs, inputs)."""
    count, system = len(next(iter(values.values()))), operator.given
    H, doubtful = (
        np.zeros((count, len(s), *system.D.shape), dtype=complex),
        np.ones((count, len(s)), dtype=bool),
    )
    if spread(operator.row_sums().sum(axis=1), operator.layout) > _PENALTY_SPREAD:
        return H, doubtful
    model, probe = (
        _small_model(operator, float(np.median(abs(s))) or 1.0),
        operator.probe.real[~operator.unused],
    )
    named = all(isinstance(term.coefficient, Named) for term in system.all_terms)
    if named and len(s) < _LEAST_DIAGONALISED:
        # Each pair of a value and a frequency is only one more row of coefficients.
        size = max(1, _SWEEP_ENTRIES // (model.order * len(s)))
        for part in (slice(start, start + size) for start in range(0, count, size)):
            pairs = {name: np.repeat(x[part], len(s)) for name, x in values.items()}
            points = np.tile(s, len(H[part]))
            with standing_for(partial(by_name, pairs)), np.errstate(all="ignore"):
                square, inputs, outputs = (
                    np.column_stack([term.coefficient(points) for term in terms]) for terms in system.groups
                )
                D = sum(
                    term.coefficient(points)[:, None, None] * term.matrix for term in system.feedthrough_terms
                )
            tables = Tables(_Rows(square @ operator.mixing), (_Rows(inputs), _Rows(outputs)))
            found, unsure = _batch(replace(model, tables=tables, D=system.D), probe, np.arange(len(points)))
            H[part], doubtful[part] = (found + D).reshape(H[part].shape), unsure.reshape(-1, len(s))
        return H, doubtful
    for k in range(count):
        there = operator.at({name: float(x[k]) for name, x in values.items()})
        H[k], doubtful[k] = _batch(replace(model, tables=there.tables, D=there.system.D), probe, s)
    return H, doubtful


class _Rows(CoefficientTable):
    """A table that is given, and whose points are the numbers of its rows."""

    def __init__(self, rows: np.ndarray) -> None:
        super().__init__(())
        vars(self).update(rows=rows, condensed=None, quadratic=None)

    def __call__(self, s: np.ndarray) -> np.ndarray:
        return vars(self)["rows"][s]


def _small_model(operator: Operator, centre: float) -> SmallModel:
    used, row = np.flatnonzero(~operator.unused), operator.tables.square.at(1j * centre)
    scales = equilibrate(operator, row, 1e5) if np.isfinite(row).all() else None
    rows, columns = (scales.rows[used, None], scales.columns[used, None]) if scales else np.ones((2, 1, 1))
    matrices = np.stack([rows * dense(A)[np.ix_(used, used)] * columns.T for A in operator.matrices])
    B, C = (np.stack([dense(X)[used] for X in terms]) for terms in operator.sources)
    return SmallModel(operator.tables, matrices, (rows * B, columns * C), operator.system.D, centre, 1e-14)


def _batch(model: SmallModel, probe: np.ndarray, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    side = int(model.D.shape[0] < model.D.shape[1])
    sources = model.sources[side]
    count, n, columns = sources.shape
    # One more right-hand side, random and of the size of K's rows, shows where K is nearly singular.
    sums = abs(model.matrices).sum(axis=1 if side else 2)
    extended = np.zeros((count + len(sums), n, columns + 1), dtype=sources.dtype)
    extended[:count, :, :columns] = sources
    extended[count:, :, columns] = sums * probe.T
    weights = np.hstack([model.tables.ports[side](s), abs(model.tables.square(s))])
    with np.errstate(all="ignore"):
        Z = model.pencil.solve(s, extended, weights, transpose=bool(side))
        H = model.output(s, Z[:, :, :columns], side)
        return H, ~(abs(Z[:, :, columns]).max(axis=0) < 1e11) | ~np.isfinite(H).all(axis=(1, 2))
