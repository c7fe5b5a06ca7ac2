"""How a finite-element program left its supports in the matrices: multipliers, penalties or identity rows."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._base import sparse
from ..._base.arrays import listing, row_noise
from ..._base.distributed import DistributedMatrix
from ..._linalg.units import inverse_roots
from ..._model.system import System
from ..._solvers.operator import Operator
from ..._solvers.properties import TermProperties
from ..._solvers.scaling import Scales

# With every diagonal entry scaled to 1, the product of a penalty row's other entries and of its column's is
# below this. For an element's row it is about 1.
_WEAK_COUPLING = 1e-5
# Without the one vast entry, the same product is above this. That of a softly mounted mass is not.
_ORDINARY_COUPLING = 1e-3
# Below this no spring is meant as a mount, so a row is a penalty even if all of its terms are vast.
_FAINT_COUPLING = 1e-10
# The stiffness has at least this share in a penalty row's coupling. A superelement's modes have none.
_STATIC_SHARE = 1e-3
# A port that drives a penalty spring acts on it so many times as strongly as on all other unknowns.
_DRIVING = 30
# A smaller model was typed in by hand, and its ones are meant.
_LEAST_EXPORTED_ORDER = 16


class Supports:
    """Finds penalty springs and Lagrange multipliers in the K of a row of coefficients.

    They are `driven` if a port acts mainly on them: a base motion, or a reaction. A solution then moves a
    support, and has a vast or a negative energy, so that no one basis serves both sides.
    """

    def __init__(self, operator: Operator, row: np.ndarray, scales: Scales | None) -> None:
        self._operator, self._row, self._scales = operator, row, scales
        self._diagonal = operator.diagonals @ abs(row)
        self._units = inverse_roots(self._diagonal)
        self._penalties = self._penalty_rows()
        self._multipliers = (self._diagonal == 0) & ~operator.unused & operator.symmetric
        self.present = not operator.layout.all(not (self._penalties | self._multipliers).any())
        self.driven = self.present and any(
            self._drives_penalties(side) or self._drives_multipliers(side) for side in (0, 1)
        )

    def _penalty_rows(self) -> np.ndarray:
        """The rows that a vast spring or mass all but cuts off from the others, in whatever units."""
        layout, units = self._operator.layout, self._units
        own = self._diagonal * units
        across, down = (abs(sums - own) * units for sums in self._sums(self._row, units))
        weak = (across * down <= _WEAK_COUPLING) & (own > 0)
        if layout.all(not weak.any()):
            return weak
        at_rest = self._operator.tables.square.at(0)
        stiffness = np.where(np.isfinite(at_rest), at_rest, self._row)
        # Leaving out the weak rows' own columns keeps the digits that the subtraction above has lost.
        whole, static = (
            np.prod([units * sums for sums in self._sums(row, units * ~weak)], axis=0)
            for row in (self._row, stiffness)
        )
        # The last state of a companion form is coupled as weakly, but has no stiffness of its own.
        is_attached = (static > _STATIC_SHARE * whole) & (self._operator.diagonals @ abs(stiffness) > 0)
        is_element_row = static >= _ORDINARY_COUPLING * self._least_relative_share(~weak)
        return weak & is_attached & (is_element_row | (whole <= _FAINT_COUPLING))

    def _sums(self, row: np.ndarray, weights: np.ndarray) -> list[np.ndarray]:
        """|K| weights and |K|^T weights, for the K of a row of coefficients."""
        K = self._operator.absolute(row)
        across = (K @ weights[:, None])[:, 0]
        return [across, across if self._operator.symmetric else (K.T @ weights[:, None])[:, 0]]

    def _least_relative_share(self, ordinary: np.ndarray) -> np.ndarray:
        """For each row, the least share of a term in its diagonal entry, over that in the `ordinary` rows."""
        shares = self._operator.diagonals * abs(self._row) * self._units[:, None] ** 2
        counted = (shares > 0) & ordinary[:, None]
        counts, logs = self._operator.layout.sum(
            [counted.sum(axis=0), np.log(np.where(counted, shares, 1)).sum(axis=0)]
        )
        relative = shares / np.exp(logs / np.maximum(counts, 1))
        return relative.min(axis=1, where=(shares > 0) & (counts > 0), initial=1)

    def _drives_penalties(self, side: int) -> bool:
        return self._acts_mainly_on(self._penalties, side, self._units, _DRIVING)

    def _drives_multipliers(self, side: int) -> bool:
        scales = self._scales
        weights = 1.0 if scales is None else scales.columns if side else scales.rows
        return self._acts_mainly_on(self._multipliers, side, weights, 1)

    def _acts_mainly_on(self, rows: np.ndarray, side: int, weights: Any, factor: float) -> bool:
        """Whether a port's weighted entries in these rows exceed `factor` times its others."""
        operator, parts = self._operator, np.column_stack([weights * rows, weights * ~rows])
        inside, outside = operator.layout.sum(sum(abs(X).T @ parts for X in operator.sources[side])).T
        return bool(np.any(inside > factor * outside))

    def reacting_rows(self) -> np.ndarray | None:
        """The rows on which multipliers act, if they are few.

        A Galerkin projection does not find the reactions, so the residual in these rows never falls.
        """
        layout = self._operator.layout
        if self.driven or layout.all(not self._multipliers.any()):
            return None
        rows = (self._operator.absolute(self._row) @ (1.0 * self._multipliers[:, None]))[:, 0] > 0
        return rows if 2 * layout.sum(rows.sum()) < layout.n else None

    def scales_for_two_bases(self) -> Scales | None:
        """Scales in which a driven penalty spring's motion and reaction count as their neighbours do."""
        if not (sides := [side for side in (0, 1) if self._drives_penalties(side)]):
            return self._scales
        scales = self._scales or Scales(*np.ones((2, len(self._diagonal))))
        pair = [scales.columns.copy(), scales.rows.copy()]
        for side in sides:
            coupling = self._sums(self._row, pair[1 - side] * ~self._penalties)[1 - side]
            rows = self._penalties & self._operator.touched(side) & (coupling > 0)
            pair[side][rows] = 1 / coupling[rows]
            pair[1 - side][rows] = coupling[rows] / self._diagonal[rows]
        return Scales(pair[1], pair[0])


def loaded_identity_rows(operator: Operator) -> str | None:
    """A warning for fixed degrees of freedom that are exported as rows of the identity and carry a load."""
    powers, layout = operator.tables.square.quadratic, operator.layout
    if powers is None or operator.system.order < _LEAST_EXPORTED_ORDER:
        return None
    diagonals = operator.diagonals
    alone = np.all(operator.row_sums() == diagonals, axis=1)
    apart = alone & np.all(operator.row_sums(transpose=True) == diagonals, axis=1)
    stiffness, mass = diagonals @ abs(powers[0]), diagonals @ abs(powers[2 if powers[2].any() else 1])
    # A row that still drives the others is a prescribed motion, unless it is a structure's and has a mass.
    ones = np.isclose(stiffness, 1, rtol=1e-2) & (mass == 1) | (stiffness == 1) & (mass == 0)
    fixed = ones & (apart | alone & (mass > 0) & powers[2].any())
    loaded = np.flatnonzero(fixed & operator.touched(0)) + layout.rows.start
    rows = np.concatenate(layout.comm.allgather(loaded)) if layout.split else loaded
    if not len(rows) or 2 * layout.sum(alone.sum()) > layout.n:
        return None
    return (
        f"B loads {listing('row', rows)} (counted from 0), where the matrices hold only a 1 on the "
        "diagonal, as they do for a fixed degree of freedom. That gives a response, and a resonance at 1 "
        "rad/s, that the supported body does not have: set B to zero there"
    )


def with_symmetric_supports(system: System) -> System:
    """The system with the columns of its fixed unknowns cleared, if that makes every matrix symmetric.

    Programs often fix an unknown by clearing its row alone. It stays zero, so H does not change.
    """
    layout, x = system.layout, 1.5 + row_noise(system.layout.rows, 1, seed=13)
    fixed = ~np.any([np.ravel(abs(term.matrix).sum(axis=1)) > 0 for term in system.input_terms], axis=0)
    for _, A in system.terms[::-1]:
        fixed &= (A @ x)[:, 0] == A.diagonal() * x[:, 0]
        if layout.all(not fixed.any()):
            return system
    columns = [(A.T @ (x * ~fixed[:, None]))[fixed].any() for _, A in system.terms]
    if layout.all(not any(columns)):
        return system
    free = ~(np.concatenate(layout.comm.allgather(fixed)) if layout.split else fixed)

    def cleared(A: Any) -> Any:
        if isinstance(A, DistributedMatrix):
            return DistributedMatrix(cleared(A.local), layout)
        kept = sp.csr_array(sparse.diagonal(1.0 * ~fixed) @ sp.csr_array(A) @ sparse.diagonal(1.0 * free))
        kept = kept + sparse.diagonal(1.0 * fixed) @ sp.csr_array(A)
        kept.sum_duplicates()
        return kept.toarray() if isinstance(A, np.ndarray) else kept

    square = [replace(term, matrix=cleared(term.matrix)) for term in system.square_terms]
    if not TermProperties([term.matrix for term in square], layout).symmetric:
        return system
    outputs = [
        replace(term, matrix=term.matrix @ sparse.diagonal(1.0 * ~fixed)) for term in system.output_terms
    ]
    return system.with_terms(square, system.input_terms, outputs)
