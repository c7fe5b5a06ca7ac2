"""How much an error in a matrix matters.

The entries do not tell: a small error in a stiff matrix is a large one in a soft mode. So an error is
weighed by what it does to a response of one build, to first order. With X = K^-1 B and Y = K^-T C^T,

    dH = dC X + Y^T dB - Y^T dK X + dD.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..._base.arrays import TINY, row_noise
from ..._base.errors import SingularShiftError
from ..._linalg.inverse_iteration import inverse_iteration
from ..._linalg.rigid import are_rigid
from ..._model.system import CUSTOM, SystemData, port_terms
from ..._model.table import CoefficientTable
from ..._solvers.registry import choose_solver
from .matrices import INPUT, OUTPUT, SQUARE, Slot


class Weighing(Protocol):
    def effects(self, slot: Slot, changes: np.ndarray) -> np.ndarray:
        """The relative error that each row of `changes` causes, as coordinates added to the slot's matrix."""


class Entries:
    """Weighs a change by its entries, against those of a typical build."""

    def effects(self, slot: Slot, changes: np.ndarray) -> np.ndarray:
        sizes = np.linalg.norm(slot.span.coordinates, axis=1)
        return np.linalg.norm(changes, axis=1) / (np.median(sizes) or sizes.max() or 1.0)


@dataclass(frozen=True)
class States:
    """The solutions at the point k are ``basis @ weights[k]``."""

    basis: np.ndarray
    weights: np.ndarray

    @property
    def ports(self) -> States:
        """The identity on the ports, which replaces the solutions on one side of a change of B, C or D."""
        identity = np.eye(self.weights.shape[2])
        return States(identity, identity[None])


class Sensitivity:
    """Weighs a change by what it does to H at the points s. `error_of` turns each dH into one number."""

    def __init__(self, s: np.ndarray, X: States, Y: States, error_of: Callable[[np.ndarray], float]) -> None:
        self._s, self._X, self._Y, self._error_of = s, X, Y, error_of
        self._projected: dict[Slot, list[np.ndarray]] = {}

    def effects(self, slot: Slot, changes: np.ndarray) -> np.ndarray:
        left = self._Y if slot.part in (SQUARE, INPUT) else self._Y.ports
        right = self._X if slot.part in (SQUARE, OUTPUT) else self._X.ports
        if not slot.span.rank:
            return np.zeros(len(changes))
        projected = self._projected.setdefault(slot, [])
        for k in range(len(projected), slot.span.rank):
            projected.append(slot.span.projected(k, left.basis, right.basis))
        coefficient = CoefficientTable([f for _, f in slot.uses])(self._s).sum(axis=1)
        readers = coefficient[:, None, None] * left.weights.transpose(0, 2, 1)
        # One product serves all points.
        flat = readers.reshape(-1, readers.shape[2])
        found = [
            self._error_of((flat @ small).reshape(*readers.shape[:2], -1) @ right.weights)
            for small in np.tensordot(changes, projected, 1)
        ]
        return np.array(found)


class SoftestMode:
    """Weighs a change by its entries, and one of K(0) also by its share of the softest mode's stiffness.

    It needs no band and no ports. A free body has no such stiffness, and only its entries count.
    """

    def __init__(self, system: SystemData) -> None:
        self._static = _static_sensitivity(system)

    def effects(self, slot: Slot, changes: np.ndarray) -> np.ndarray:
        entries = Entries().effects(slot, changes)
        if self._static is None or slot.part != SQUARE:
            return entries
        return np.maximum(entries, self._static.effects(slot, changes))


def _static_sensitivity(system: SystemData) -> Sensitivity | None:
    load = row_noise(range(system.order), 1, seed=42)
    # The solver needs ports, which a part that is only joined to others lacks.
    loaded = system.of(CUSTOM, {}, system.layout, system.square_terms, *port_terms(load, load.T), None)
    with choose_solver("auto", loaded).bind(loaded) as solver:
        operator = solver.system_operator
        try:
            solver.factorize(0j)
            # One step of inverse iteration turns a random load into that of the softest modes.
            load = inverse_iteration(
                solver.solve, np.where(operator.unused[:, None], 0, load), operator.layout, 1
            )
            X, Y = solver.solve(load), solver.solve(load.conj(), transpose=True)
        except SingularShiftError:
            return None
        stiffness = abs(np.vdot(load, X)) + TINY
        entries = (abs(Y).T @ (operator.absolute(operator.tables.square.at(0j)) @ abs(X))).item()
    # No other mode is known, so the softness alone decides.
    if are_rigid(np.array([stiffness / entries]), np.ones(1), np.inf)[0]:
        return None
    one = np.ones((1, 1, 1))
    return Sensitivity(
        np.zeros(1, complex), States(X, one), States(Y, one), lambda dH: abs(dH).max() / stiffness
    )
