"""The superelements of every order that can be cut from one reference model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as la

from ..._base.arrays import TINY, multiply
from ..._model.coefficients import Power
from ..._model.system import SystemData
from .energy import combined, energy_factor, hermitian
from .part import Part
from .ranking import Ranking
from .reference import ProjectedPart

#: An inner unknown with less than this share of its energy in its mass is scaled as if it had that much.
_MASSLESS = 1e-12


@dataclass(frozen=True)
class Member:
    """A superelement, the basis that gives the part's unknowns, and its error against the reference."""

    rom: SystemData
    basis: np.ndarray
    error: float


class SuperelementFamily:
    """Plain data, from which a superelement of any order is cut with no large solve.

    `system` is the part as it was given, and `rebuild` makes its matrices from those of `part`.
    """

    def __init__(
        self, system: SystemData, rebuild: np.ndarray, part: Part, reference: ProjectedPart, ranking: Ranking
    ) -> None:
        operator, layout = part.operator, part.layout
        self.reference, self.ranking = reference, ranking
        self._outline = system.outline()
        assert system.labels is not None
        self._labels = system.labels[part.interface]
        self._weights = rebuild @ operator.mixing
        self._symmetric = operator.each_symmetric
        #: The projections of the terms of B, and of those of C^T.
        self._ports = [
            [layout.sum(multiply(X.T, reference.basis)).T for X in terms] for terms in operator.sources
        ]
        table, top = operator.tables.square, reference.octaves[0]
        self._energy, powers = table.at(top).real, table.quadratic
        #: The row of the mass or the capacity, and the power of s that it goes with.
        self._degree = 1 if powers is None or not powers[2].any() else 2
        self._inertia = (
            (self._energy - table.at(0).real) / top if powers is None else powers[self._degree].real
        )

    def member(self, count: int) -> Member:
        """The superelement with that many inner unknowns."""
        change = la.block_diag(
            np.eye(self.reference.interface), self._as_modes(self.ranking.directions[:, :count])
        )
        matrices = [change.T @ A @ change for A in self.reference.matrices]
        matrices = [hermitian(A) if same else A for A, same in zip(matrices, self._symmetric, strict=True)]
        inputs, outputs = ([change.T @ X for X in terms] for terms in self._ports)
        square = [combined(row, matrices) for row in self._weights]
        rom = self._outline.with_matrices(square, inputs, [X.T for X in outputs])
        m = self.reference.interface
        basis = np.hstack([self.reference.basis[:, :m], self.reference.basis[:, m:] @ change[m:, m:]])
        rom = rom.with_labels(self._labels.padded(rom.order))
        return Member(rom, basis, self.ranking.error(count))

    def _as_modes(self, directions: np.ndarray) -> np.ndarray:
        """The same space by its modes with the interface held, lowest first and of unit mass or capacity.

        That is the form of Craig and Bampton, which other programs expect.
        """
        if not directions.size:
            return directions
        m, top = self.reference.interface, self.reference.octaves[0]
        energy, inertia = (
            combined(row, self.reference.matrices)[m:, m:] for row in (self._energy, self._inertia)
        )
        unit = directions @ la.inv(energy_factor(directions.T @ energy @ directions))
        masses, modes = la.eigh(hermitian(unit.T @ inertia @ unit))
        masses = np.maximum(abs(masses), _MASSLESS / top**self._degree)
        return (unit @ modes / np.sqrt(masses))[:, ::-1]


def with_modal_damping(
    rom: SystemData, interface: int, ratio: Callable[[np.ndarray], np.ndarray]
) -> SystemData:
    """An undamped superelement, with each of its modes with the interface held damped by `ratio` of it."""
    M, K = (rom.matrices[name].diagonal()[interface:] for name in "MK")
    omega = np.sqrt(abs(K) / (abs(M) + TINY**0.5))
    E = np.diag(np.concatenate([np.zeros(interface), 2 * ratio(omega) * omega * M]))
    terms = [replace(x, matrix=E, coefficient=Power(1)) if x.name == "E" else x for x in rom.square_terms]
    return rom.with_terms(terms, *rom.groups[1:])
