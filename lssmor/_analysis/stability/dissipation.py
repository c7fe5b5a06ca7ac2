"""Recognising the form of a passive network or structure, whatever signs its rows were given.

In that form K(s) is a sum of three terms in successive powers of s. The outer two store energy, and are
symmetric and semidefinite. The middle one has a semidefinite symmetric part. A Galerkin projection keeps
the form, and with it stability, and passivity too if the outputs mirror the inputs.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._base import sparse
from ..._base.arrays import EPS, multiply, row_noise, weighted_sum
from ..._base.distributed import DistributedMatrix
from ..._base.ranks import RowLayout
from ..._linalg.definiteness import is_semidefinite, lowest_eigenvalue
from ..._linalg.units import natural_units
from ..._model.coefficients import degree_of
from ..._model.system import System, SystemData, Term

# Entries that should be equal may differ by this share after assembly.
_ROUNDING = 1000 * EPS


@dataclass(frozen=True)
class DissipativeForm:
    """`signs` bring this rank's rows into the form. It is `passive` if the ports fit it too."""

    signs: np.ndarray
    passive: bool


def dissipative_form(system: SystemData, only_if_passive: bool = False) -> DissipativeForm | None:
    """The form of the system, or None. Semidefiniteness is only probed here, and proven after reduction."""
    if not system.is_real or (only_if_passive and not _ports_are_alike(system)):
        return None
    powers = by_degree(system.square_terms, system.layout)
    if not powers or max(powers) > 2:
        return None
    search, ports = _Search(powers, system.layout), _Ports(system)
    middles = [] if ports.degree is None else [ports.degree]
    for middle in middles if only_if_passive else [*middles, max(powers) - 1]:
        signs = search.signs(middle)
        if signs is not None and (middle != ports.degree or not only_if_passive or ports.fit(signs)):
            return DissipativeForm(signs, middle == ports.degree and ports.fit(signs))
    return None


def with_row_signs(system: System, signs: np.ndarray) -> System:
    """The same H, with each equation multiplied by its sign."""
    if system.layout.all(np.all(signs > 0)) or system.layout.all(np.all(signs < 0)):
        return system

    def signed(A: Any) -> Any:
        if isinstance(A, DistributedMatrix):
            return DistributedMatrix(signed(A.local), A.layout)
        if isinstance(A, np.ndarray):
            return signs[:, None] * A
        return sp.csr_array((A.data * np.repeat(signs, np.diff(A.indptr)), A.indices, A.indptr), A.shape)

    square, inputs = ([replace(term, matrix=signed(term.matrix)) for term in x] for x in system.groups[:2])
    return system.with_terms(square, inputs, system.output_terms)


def by_degree(terms: tuple[Term, ...], layout: RowLayout) -> dict[int, Any] | None:
    """The matrix that multiplies each power of s, if there is nothing but powers."""
    groups: dict[int, list[Term]] = {}
    for term in terms:
        if layout.all(not abs(getattr(term.matrix, "local", term.matrix)).sum()):
            continue
        if (degree := degree_of(term.coefficient)) is None:
            return None
        groups.setdefault(degree, []).append(term)
    return {
        degree: weighted_sum([float(t.coefficient(1).real) for t in group], [t.matrix for t in group])
        for degree, group in groups.items()
    }


def _ports_are_alike(system: SystemData) -> bool:
    """A cheap first test: each input acts on the rows that its output reads."""
    if system.n_inputs != system.n_outputs:
        return False
    weights = 1.5 + row_noise(range(system.n_inputs), 1)
    inputs = sum(abs(term.matrix) @ weights for term in system.input_terms)
    outputs = sum(abs(term.matrix).T @ weights for term in system.output_terms)
    return system.layout.all(np.array_equal(np.sign(inputs), np.sign(outputs)))


class _Ports:
    """A system's ports. `degree` is the power of s in C(s) B(s), if each is one power times a matrix."""

    def __init__(self, system: SystemData) -> None:
        self._system = system
        self._sides = [by_degree(terms, system.layout) or {} for terms in system.groups[1:]]
        single = all(len(side) == 1 for side in self._sides) and system.n_inputs == system.n_outputs
        self.degree = sum(min(side) for side in self._sides) if single else None

    def fit(self, signs: np.ndarray) -> bool:
        """Whether C is a positive multiple of the signed B^T, and D gives no power."""
        (B,), (C,) = (side.values() for side in self._sides)
        B, C, D = sp.csr_array(sparse.diagonal(signs) @ sp.csr_array(B)), sp.csr_array(C.T), self._system.D
        layout = self._system.layout
        bb, bc = layout.sum([(B * B).sum(), (B * C).sum()])
        mirrored = layout.all(np.all((abs(C - bc / bb * B) - _ROUNDING * abs(C)).data <= 0))
        return bool(bc > 0 and mirrored and lowest_eigenvalue(D) >= -_ROUNDING)


class _Search:
    """Finds the signs of the rows that bring the matrices of each power of s into the form."""

    def __init__(self, powers: dict[int, Any], layout: RowLayout) -> None:
        self._powers, self._layout = powers, layout
        self._noise = row_noise(layout.rows, 1, seed=11)

    @cached_property
    def _sizes(self) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        """For each power of s, the natural units of its matrix A, and the row sums of |A| in those."""
        found = {}
        for degree, A in self._powers.items():
            sizes = abs(A)
            units = natural_units(sizes, sizes.diagonal())
            found[degree] = units, units * (sizes @ units)
        return found

    def signs(self, middle: int) -> np.ndarray | None:
        if not all(abs(degree - middle) <= 1 for degree in self._powers):
            return None
        diagonals = np.column_stack([A.diagonal() for A in self._powers.values()])
        if not self._layout.all(not np.any((diagonals > 0).any(axis=1) & (diagonals < 0).any(axis=1))):
            return None
        plain = np.sign(diagonals.sum(axis=1))[:, None]
        signs = self._spread(plain, middle)
        # A multiplier's row makes a stiffness indefinite, but not on the motions that it allows.
        holds = (self._holds(degree, signs, degree != middle, plain != 0) for degree in self._powers)
        return signs[:, 0] if all(holds) else None

    def _spread(self, signs: np.ndarray, middle: int) -> np.ndarray:
        """Add the signs of rows with no diagonal entry: each is its column, negated in the middle term."""
        signs = signs.copy()
        while not self._layout.all(signs.all()):
            known, before = self._noise * abs(signs), self._layout.sum(abs(signs).sum())
            for degree, A in self._powers.items():
                mirrored = np.sign(A @ known) * np.sign(A.T @ (signs * known))
                signs = np.where(signs == 0, -mirrored if degree == middle else mirrored, signs)
            if self._layout.sum(abs(signs).sum()) == before:
                break
        return np.where(signs == 0, 1.0, signs)

    def _holds(self, degree: int, signs: np.ndarray, stores: bool, free: np.ndarray) -> bool:
        """Whether a signed matrix is semidefinite, and also symmetric if it `stores` energy."""
        A, (units, row_sums) = self._powers[degree], self._sizes[degree]
        slack = _ROUNDING * row_sums

        def parts(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return signs * units * multiply(A, units * x), units * multiply(A.T, signs * units * x)

        if stores and not self._layout.all(np.all(abs(np.subtract(*parts(self._noise))) <= slack)):
            return False
        diagonal = abs(A.diagonal())[:, None] * units**2
        rows = free if stores else np.ones(free.shape, bool)
        coupled = abs(np.add(*parts(self._noise * rows))) > 2 * slack
        if not self._layout.all(not np.any(coupled & rows & (diagonal == 0))):
            return False
        # The row sums of a symmetric part are not known, so only a symmetric term can show dominance.
        sums = np.where(diagonal > 0, row_sums if stores else np.inf, 0)
        return is_semidefinite(
            lambda x: np.add(*parts(x)) / 2,
            np.where(diagonal > 0, diagonal + slack, 0)[:, 0],
            sums[:, 0],
            self._layout,
        )
