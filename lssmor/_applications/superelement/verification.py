"""Measuring a superelement's error by direct solves with the full part."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from .energy import largest_squared, per_unit_energy
from .part import Part


def measured_error(
    part: Part, basis: np.ndarray, omega: float, values: Mapping[str, float], static: float
) -> float:
    """The largest share of the energy of any motion at that frequency that `basis` misses.

    Below the frequency `static` the energy is taken at that one, as rounding would swamp a rigid motion's.
    """
    grams = (missed_motions(part, basis, omega, values, static, side)[1] for side in part.sides)
    return part.layout.agree(max(float(np.sqrt(largest_squared(gram))) for gram in grams))


def missed_motions(
    part: Part, basis: np.ndarray, omega: float, values: Mapping[str, float], static: float, side: int
) -> tuple[np.ndarray, np.ndarray]:
    """What `basis` misses of the motions of unit energy, and the matrix of the energies of that."""
    table = part.operator.at(values).tables.square
    motion = table.at(1j * omega) if omega else table.at(0).real
    energy = table.at(max(omega, static)).real
    forces = part.energy_times(energy, basis)
    unit = per_unit_energy(np.eye(basis.shape[1]), part.inner_product(basis, forces))
    own = np.hstack([part.port_loads(k) for k in ((0, 1) if part.operator.symmetric else (side,))])
    own = part.independent(own, part.units**2 * own)
    moved = part.unit_motions()
    unbalanced = np.hstack([-part.operator.apply_sum(motion, moved, bool(side)), own])
    X = np.hstack([moved, 0 * own]) + part.solve(1j * omega if omega else 0, unbalanced, side, values)
    X = per_unit_energy(X, part.inner_product(X.conj(), part.energy_times(energy, X)))
    missed = X - basis @ (unit @ (unit.T @ part.inner_product(forces, X)))
    return missed, part.inner_product(missed.conj(), part.energy_times(energy, missed))
