"""The rigid motions of a structure, the inertia loads that they make, and the rows that stand still."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.ranks import RowLayout
from .._linalg.rigid import FILE_ROUNDING
from .coefficients import Power, degree_of
from .meaning.inertia import Inertia, Sum, rigid_motions
from .meaning.labels import Labels
from .meaning.mesh import Mesh
from .system import SystemData

_INNER_UNKNOWNS = (
    "some unknowns have no direction, and count as still when the base moves. That makes the load wrong for "
    "a superelement with supports inside it: make it again from the full part, which records its inertia"
)


def has_inner_unknowns(labels: Labels) -> bool:
    """Whether some unknowns have no label or are scalar points, as the inner ones of a superelement.

    The labels do not tell how those move in a rigid motion.
    """
    return bool(np.any(~labels.named | (labels.directions == 0)))


def inertia_of(system: SystemData, mesh: Mesh | None = None, masses: Sum | None = None) -> Inertia | None:
    """The system's record, or else what its labels and a mesh give. None if it has no labels or no mass.

    `mesh` serves a system that has none. `masses` are the terms of M, if they are not those with s^2.
    """
    if system.meaning.inertia or system.labels is None or not (masses or mass_terms(system)):
        return system.meaning.inertia
    R, unplaced = motions_of_unknowns(system, system.mesh or mesh)
    if system.meaning.mesh_motion:
        unplaced = (
            "its mesh moves with the parameters: call `at` on the part, before any tie, support or reduction"
        )
    is_doubtful = has_inner_unknowns(system.labels) and not _is_free(system, R[:, :3])
    return replace(
        inertia_in(system, R, masses),
        doubt=_INNER_UNKNOWNS if is_doubtful else None,
        why_no_rotations=unplaced,
    )


def inertia_in(system: SystemData, R: np.ndarray, masses: Sum | None = None) -> Inertia:
    """The record for the motions R, which are given on this rank's rows."""
    total = system.layout.sum
    loads = tuple((f, np.asarray(M @ R)) for f, M in masses or mass_terms(system))
    outputs = tuple((term.coefficient, total(np.asarray(term.matrix @ R))) for term in system.output_terms)
    return Inertia(loads, tuple((f, total(R.T @ X)) for f, X in loads), outputs)


def mass_terms(system: SystemData) -> Sum:
    """The terms of M, without their factor s^2."""
    terms = (term for term in system.square_terms if degree_of(term.coefficient) == 2)
    return tuple((constant_factor(term.coefficient), term.matrix) for term in terms)


def constant_factor(power: Any) -> Power:
    """The coefficient c for a coefficient c s^k."""
    return Power(0, scale=power.scale)


def motions_of_unknowns(system: SystemData, mesh: Mesh | None) -> tuple[np.ndarray, str | None]:
    """This rank's rows of the six rigid motions by the labels, and why the rotations are not known, if so."""
    assert system.labels is not None
    R, unplaced = motions_of_labels(system.labels, mesh)
    matrices = [term.matrix for term in system.square_terms if degree_of(term.coefficient) in (0, 2)]
    held = identity_rows(matrices, system.layout) if matrices else np.zeros(1, dtype=bool)
    return np.where(held[:, None], 0.0, R[system.layout.local]), unplaced


def rigid_modes(system: SystemData) -> np.ndarray | None:
    """The rigid motions of a structure with a mesh, as multigrid needs them.

    Parameters
    ----------
    system : StructuredSystem
        A full model.

    Returns
    -------
    ndarray of shape (order, 6), or None
        All rows on every rank, with the rotations about the centre of the mesh. It is None unless the
        labels have displacements, and the mesh has their nodes.
    """
    labels, mesh = system.labels, system.mesh
    if labels is None or mesh is None or not np.isin(labels.directions, (1, 2, 3)).any():
        return None
    # Rotations about a distant origin would be almost translations.
    R, unplaced = motions_of_labels(labels, replace(mesh, points=mesh.points - mesh.points.mean(axis=0)))
    return None if unplaced else R


def motions_of_labels(labels: Labels, mesh: Mesh | None) -> tuple[np.ndarray, str | None]:
    """The six rigid motions at labels, and why the rotations are not known, if a node has no place."""
    rows = np.full(len(labels), -1) if mesh is None else mesh.find(labels.nodes)
    points = np.zeros((len(labels), 3)) if mesh is None else mesh.points[rows]
    lost = labels.nodes[(rows < 0) & np.isin(labels.directions, (1, 2, 3))]
    advice = "load its part with mesh=, and if that part is saved, save it with fields=True (--fields)"
    unplaced = f"no mesh tells where node {lost[0]} lies: {advice}" if len(lost) else None
    return rigid_motions(labels, points), unplaced


def _is_free(system: SystemData, translations: np.ndarray) -> bool:
    """Whether no stiffness resists these motions, so that they are rigid whatever the other unknowns mean."""
    stiffnesses = [term.matrix for term in system.square_terms if degree_of(term.coefficient) == 0]
    for K in stiffnesses:
        energies = [(translations * (A @ translations)).sum(axis=0) for A in (K, abs(K))]
        energy, bulk = abs(system.layout.sum(energies))
        if np.any(energy > FILE_ROUNDING * bulk):
            return False
    return True


def identity_rows(matrices: Sequence[Any], layout: RowLayout) -> np.ndarray:
    """A mask of this rank's rows that are supports, which an export left as rows of the identity.

    `matrices` are the masses and stiffnesses. In a model where no unknown is coupled to another, such rows
    are oscillators like the rest.
    """
    alone = np.ones(len(layout.rows), dtype=bool)
    diagonals = np.array([abs(A.diagonal()) for A in matrices])
    unit = np.asarray(np.isin(diagonals, (0, 1)).all(axis=0) & diagonals.any(axis=0))
    if layout.all(not unit.any()):
        return unit
    for A, diagonal in zip(matrices, diagonals, strict=True):
        alone &= np.ravel(abs(A) @ np.ones((len(alone), 1))) == diagonal
    return unit & alone & (not layout.all(alone.all()))
