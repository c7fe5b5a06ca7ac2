"""Sweeps of a small system that is bound to a solver, through its `SmallModel`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from .._base.arrays import dense
from .._model.coefficients import Named
from .._model.parameters.expressions import by_name, standing_for
from .._model.table import CoefficientTable, Tables
from .operator import Operator
from .scaling import equilibrate, spread
from .small import FULL_ACCURACY, SmallModel

_SWEEP_ENTRIES, _LEAST_DIAGONALISED = 2**16, 40
# Eigenvectors mix rows, and would lose the force in a penalty spring. LU keeps them apart.
_PENALTY_SPREAD = 1e9
# Once scaled, its row is one entry but for this share. A row that merely has other units is not.
_ISOLATED = 1e-3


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
    if (model := _small_model(operator, s)) is None:
        return np.zeros((len(s), *operator.system.D.shape), dtype=complex), np.ones(len(s), dtype=bool)
    size = max(256, _SWEEP_ENTRIES // (model.order * (1 + min(model.D.shape))))
    probe = operator.probe.real[~operator.unused]
    H, doubtful = zip(
        *(model.checked_response(s[k : k + size], probe) for k in range(0, len(s), size)), strict=True
    )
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
    if (model := _small_model(operator, s)) is None:
        return H, doubtful
    probe = operator.probe.real[~operator.unused]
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
            tables = Tables(
                _GivenRows((), rows=square @ operator.mixing),
                (_GivenRows((), rows=inputs), _GivenRows((), rows=outputs)),
            )
            found, unsure = replace(model, tables=tables, D=system.D).checked_response(
                np.arange(len(points)), probe
            )
            H[part], doubtful[part] = (found + D).reshape(H[part].shape), unsure.reshape(-1, len(s))
        return H, doubtful
    for k in range(count):
        there = operator.at({name: float(x[k]) for name, x in values.items()})
        H[k], doubtful[k] = replace(model, tables=there.tables, D=there.system.D).checked_response(s, probe)
    return H, doubtful


@dataclass(frozen=True, eq=False)
class _GivenRows(CoefficientTable):
    """A table whose rows are given. Its points are the numbers of those rows."""

    rows: np.ndarray = field(kw_only=True)

    def __call__(self, s: np.ndarray) -> np.ndarray:
        return self.rows[s]


def _small_model(operator: Operator, s: np.ndarray) -> SmallModel | None:
    """The system without its unused unknowns, and scaled for the points s. None if it has penalty springs."""
    centre = float(np.median(abs(s))) or 1.0
    used, row = np.flatnonzero(~operator.unused), operator.tables.square.at(1j * centre)
    scales = equilibrate(operator, row, 1e5) if np.isfinite(row).all() else None
    rows, columns = (scales.rows[used, None], scales.columns[used, None]) if scales else np.ones((2, 1, 1))
    matrices = np.stack([rows * dense(A)[np.ix_(used, used)] * columns.T for A in operator.matrices])
    has_vast_rows = spread(operator.row_sums().sum(axis=1), operator.layout) > _PENALTY_SPREAD
    if has_vast_rows and (scales is None or _has_isolated_rows(np.tensordot(abs(row), abs(matrices), 1))):
        return None
    B, C = (np.stack([dense(X)[used] for X in terms]) for terms in operator.sources)
    return SmallModel(
        operator.tables, matrices, (rows * B, columns * C), operator.system.D, centre, FULL_ACCURACY
    )


def _has_isolated_rows(sizes: np.ndarray) -> bool:
    """Whether one entry makes up all but a small share of some row or column."""
    return any(np.any(sizes.sum(axis) <= (1 + _ISOLATED) * sizes.max(axis)) for axis in (0, 1))
