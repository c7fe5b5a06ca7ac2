"""Products with a system's matrices, and sums over ranks."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._base.arrays import dense, listing, multiply, nonzeros, row_noise, weighted_sum
from .._base.distributed import DistributedMatrix
from .._base.errors import LssmorError
from .._base.ranks import RowLayout, Team
from .._model.fixing import with_values
from .._model.operands import distribute
from .._model.parameters.design_space import DesignSpace
from .._model.system import SystemData, Term
from .._model.table import CoefficientTable, Point, Tables
from .properties import TermProperties


class Operator:
    """A system on the rows that `layout` gives this rank. Tall arrays hold those rows.

    Matrices that are combinations of others are merged: a row of coefficients belongs to `matrices`.
    Side 0 solves K x = B, and side 1 solves K^T y = C^T; `sources[side]` holds the terms of B or C^T.
    """

    def __init__(self, system: SystemData, layout: RowLayout, team: Team) -> None:
        #: With any parameters. `system` has the middle of their ranges for them.
        self.given, self.layout, self.team = system, layout, team
        self.system = system = with_values(system, DesignSpace(system.ranges).centre)
        every = [_stored_for(layout, term.name, term.matrix) for term in system.square_terms]
        self.properties = TermProperties(every, layout)
        self._kept, self.mixing = self.properties.independent
        self.matrices = [every[i] for i in self._kept]
        self.tables = tables_of(system, self.mixing)
        own = slice(None) if system.layout.split else layout.local
        self.sources = (
            [_source(term.matrix, own) for term in system.input_terms],
            [_source(term.matrix.T, own) for term in system.output_terms],
        )
        #: Degrees of freedom that no matrix touches. They keep their place, and stay zero.
        self.unused: Any = ~(self.row_sums().any(axis=1) | self.row_sums(transpose=True).any(axis=1))
        self.size = layout.n - int(layout.sum(self.unused.sum()))
        self.has_real_matrices = all(A.dtype.kind != "c" for A in self.matrices)
        for side, name in enumerate(("an input", "an output") if self.size < layout.n else ()):
            rows = np.flatnonzero(self.unused & self.touched(side)) + layout.rows.start
            rows = np.concatenate(layout.comm.allgather(rows)) if layout.split else rows
            if len(rows):
                raise LssmorError(
                    f"{name} acts on {listing('row', rows)} (counted from 0), where no matrix has an entry, "
                    "so K(s) is singular there: choose another degree of freedom"
                )

    def at(self, values: Mapping[str, float]) -> Operator:
        """The same matrices with other values of the parameters."""
        other = copy.copy(self)
        other.system = with_values(self.given, values)
        other.tables = tables_of(other.system, self.mixing)
        return other

    @property
    def symmetric(self) -> bool:
        return self.properties.symmetric

    @property
    def each_symmetric(self) -> list[bool]:
        return [self.properties.each_symmetric[i] for i in self._kept]

    @property
    def names(self) -> list[str]:
        return [self.system.square_terms[i].name for i in self._kept]

    def ports(self, side: int) -> int:
        return self.system.D.shape[1 - side]

    def row_sums(self, transpose: bool = False) -> np.ndarray:
        """Column i holds the row sums of |A_i|, or its column sums."""
        return (self.properties.column_sums if transpose else self.properties.row_sums)[:, self._kept]

    def row_sizes(self, row: np.ndarray, transpose: bool = False) -> np.ndarray:
        return self.row_sums(transpose) @ abs(row)

    @cached_property
    def diagonals(self) -> np.ndarray:
        """Column i holds the diagonal of |A_i|."""
        return np.column_stack([abs(A.diagonal()) for A in self.matrices])

    def has_full_diagonal(self) -> bool:
        """False for a saddle-point matrix."""
        return self.layout.all(np.all(self.diagonals.any(axis=1) | self.unused))

    def absolute(self, row: np.ndarray) -> Any:
        """The sum of the |f_i| |A_i|."""
        return weighted_sum(abs(row).tolist(), map(abs, self.matrices))

    def touched(self, side: int) -> np.ndarray:
        """The rows on which the ports of a side act."""
        return np.any([np.ravel(abs(X).sum(axis=1)) > 0 for X in self.sources[side]], axis=0)

    def real_row(self, s: complex) -> np.ndarray:
        """The coefficients at s. Real matrices take their real parts, which leaves out a loss factor."""
        row = self.tables.square.at(s)
        return row.real if self.has_real_matrices else row

    @cached_property
    def entries(self) -> int:
        return sum(nonzeros(A) for A in self.matrices)

    @cached_property
    def probe(self) -> np.ndarray:
        """A random complex column."""
        return row_noise(self.layout.rows, 2, seed=3).view(complex) * ~self.unused[:, None]

    @cached_property
    def _transposed(self) -> list[Any]:
        return self.matrices if self.symmetric else [A.T for A in self.matrices]

    def apply(self, term: int, X: np.ndarray, transpose: bool = False) -> np.ndarray:
        return multiply(self._transposed[term] if transpose else self.matrices[term], X)

    def apply_sum(self, row: np.ndarray, X: np.ndarray, transpose: bool = False) -> np.ndarray:
        """K X, or K^T X."""
        X, row = np.ascontiguousarray(X), row if row.imag.any() else row.real
        terms = np.flatnonzero(row).tolist() or [0]
        return weighted_sum(row[terms], (self.apply(term, X, transpose) for term in terms))

    def source(self, point: Point, side: int, directions: np.ndarray | None = None) -> np.ndarray:
        """B(s) for side 0, and C(s)^T for side 1, or their product with `directions`."""
        weights = point.weights[side]
        parts = (dense(X) if directions is None else multiply(X, directions) for X in self.sources[side])
        return weighted_sum(weights if weights.imag.any() else weights.real, parts)

    def read(self, point: Point, side: int, X: np.ndarray) -> np.ndarray:
        """What the ports of the other side see of the solutions X of one side."""
        parts = (multiply(reader.T, X) for reader in self.sources[1 - side])
        return self.layout.sum(weighted_sum(point.weights[1 - side], parts))

    def response(self, point: Point, side: int, X: np.ndarray) -> np.ndarray:
        """H, from all solutions X of one side."""
        H = self.read(point, side, X)
        return (H.T if side else H) + self.system.D


def _source(X: Any, rows: slice) -> Any:
    """Sparse where that pays."""
    few = X.shape[1] <= 4 or X.shape[0] <= 500 or (isinstance(X, np.ndarray) and nonzeros(X) > 0.05 * X.size)
    return dense(X)[rows] if few else sp.csr_array(X)[rows]


def tables_of(system: SystemData, mixing: np.ndarray | None) -> Tables:
    return Tables(
        _table(system.square_terms, mixing), (_table(system.input_terms), _table(system.output_terms))
    )


def _table(terms: tuple[Term, ...], mixing: np.ndarray | None = None) -> CoefficientTable:
    return CoefficientTable([term.coefficient for term in terms], mixing)


def _stored_for(layout: RowLayout, name: str, A: Any) -> Any:
    if layout.split:
        return distribute(name, A, layout)
    if isinstance(A, DistributedMatrix):
        return A.local
    if isinstance(A, np.ndarray) and len(A) > 200 and nonzeros(A) < 0.05 * A.size:
        return sp.csr_array(A)
    return A
