"""Massless unknowns on which a finite-element program has left masses such as -1e-19."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._base import sparse
from .._base.distributed import DistributedMatrix
from .._base.ranks import RowLayout
from .._linalg.units import inverse_roots
from .._model.coefficients import degree_of
from .._model.system import System

# A row's mass over its stiffness is rounding if it is below this share of the mean over all rows.
_ROUNDING = 1e-13
# Impossible masses show the size of the rounding. Positive ones up to so many times that are rounding too.
_SPREAD = 100


def without_rounded_masses(system: System) -> System:
    """The system with the rows and columns of its masses and dampings cleared that hold only rounding.

    A negative mass, however small, would have a growing pole. A matrix without one stays as it is.
    """
    static = [term.matrix for term in system.square_terms if degree_of(term.coefficient) == 0]
    if not static:
        return system
    units = inverse_roots(np.sum([abs(A.diagonal()) for A in static], axis=0))
    terms = list(system.square_terms)
    for k, term in enumerate(terms):
        if degree_of(term.coefficient) and term.matrix.dtype.kind != "c":
            rows = _rounded_rows(term.matrix, units, system.layout)
            if not system.layout.all(not rows.any()):
                terms[k] = replace(term, matrix=_cleared(term.matrix, rows, system.layout))
    if all(new is old for new, old in zip(terms, system.square_terms, strict=True)):
        return system
    return system.replace(square_terms=tuple(terms))


def _rounded_rows(M: Any, units: np.ndarray, layout: RowLayout) -> np.ndarray:
    """The rows of M that are rounding, in the `units` that give the stiffness a diagonal of 1."""
    diagonal = M.diagonal() * units**2
    total, count = layout.sum([diagonal.sum(), np.count_nonzero(diagonal)])
    is_impossible = diagonal * np.sign(total) <= 0
    if not total or layout.all(not is_impossible.any()):
        return np.zeros(len(units), dtype=bool)
    # A row that touches an unknown without stiffness has no size in these units.
    sizes, unmeasured = (abs(M) @ np.column_stack([units, 1.0 * (units == 0)])).T
    sizes, is_measured = sizes * units, (units > 0) & (unmeasured == 0)
    rounding, limit = layout.max(sizes[is_impossible].max(initial=0)), _ROUNDING * abs(total) / count
    return is_measured & (sizes > 0) & (sizes <= min(_SPREAD * rounding, limit)) & (rounding <= limit)


def _cleared(M: Any, rows: np.ndarray, layout: RowLayout) -> Any:
    if isinstance(M, np.ndarray):
        return M * np.outer(~rows, ~rows)
    columns = np.concatenate(layout.comm.allgather(rows)) if layout.split else rows
    kept = sparse.diagonal(1.0 * ~rows) @ getattr(M, "local", M) @ sparse.diagonal(1.0 * ~columns)
    kept = sp.csr_array(kept)
    kept.sum_duplicates()
    return DistributedMatrix(kept, layout) if isinstance(M, DistributedMatrix) else kept
