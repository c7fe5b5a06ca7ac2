"""The near-null space: motions of almost no energy, without which multigrid is slow on a solid."""

from __future__ import annotations

import os
from itertools import combinations
from typing import Any

import numpy as np

from lssmor import LssmorError, read_matrix
from lssmor.backend import RowLayout, SystemData, fail_together, rigid_modes

# Eigenvalues of the normalised Gram matrix below this mark dependent vectors, such as a rotation about an
# axis on which all nodes lie.
_DEPENDENT = 1e-12


def checked_coordinates(given: Any) -> np.ndarray:
    """The coordinates as a checked array with a row for each node, from an array or a file."""
    values = read_matrix(given) if isinstance(given, str | os.PathLike) else given
    values = np.array(values.toarray() if hasattr(values, "toarray") else values)
    if values.dtype.kind not in "iuf" or values.ndim != 2 or values.shape[1] not in (2, 3):
        raise LssmorError(
            "coordinates must be real numbers, in a row for each node and 2 or 3 columns, but got "
            f"{values.dtype.name} of shape {values.shape}"
        )
    if not np.isfinite(values).all():
        raise LssmorError("coordinates holds NaN or infinity")
    return values.astype(float)


def rigid_motions(coordinates: np.ndarray, layout: RowLayout) -> np.ndarray:
    """This rank's rows of the translations and rotations, from the coordinates of all nodes or its own."""
    nodes, dimension = coordinates.shape
    rows = np.arange(layout.rows.start, layout.rows.stop)
    whole = layout.all(coordinates.size == layout.n)
    with fail_together(layout.comm):
        if not whole and (coordinates.size != len(rows) or layout.rows.start % dimension):
            raise LssmorError(
                f"coordinates has {nodes} nodes of {dimension} unknowns each, but the system has {layout.n} "
                "unknowns. Give the nodes that are not held, in the order of their rows"
            )
    points = coordinates[(rows if whole else rows - layout.rows.start) // dimension]
    # Rotations about a distant origin would be almost translations.
    points = points - layout.sum(points.sum(axis=0)) / layout.n
    along = [np.where(rows % dimension == axis, 1.0, 0.0) for axis in range(dimension)]
    turns = [along[j] * points[:, i] - along[i] * points[:, j] for i, j in combinations(range(dimension), 2)]
    return np.column_stack(along + turns)


def unknowns_per_node(system: SystemData) -> int:
    """The number of rows that every node has, one after another, or 1 if the nodes differ."""
    labels = system.labels
    if labels is None or system.mesh is None or not labels.named.all():
        return 1
    runs = np.diff(
        np.flatnonzero(np.diff(labels.nodes, prepend=labels.nodes[0] - 1, append=labels.nodes[-1] - 1))
    )
    return int(runs[0]) if np.all(runs == runs[0]) else 1


def near_null_space(
    system: SystemData, layout: RowLayout, coordinates: np.ndarray | None
) -> tuple[np.ndarray | None, int]:
    """The near-null vectors or None, and the number of unknowns that multigrid is to take as one node."""
    if coordinates is not None:
        vectors, node_size = rigid_motions(coordinates, layout), coordinates.shape[1]
    elif carriers := [A for _, A in system.terms if getattr(A, "near_null_space", None) is not None]:
        vectors, node_size = carriers[0].near_null_space, carriers[0].node_size
    elif (motions := rigid_modes(system)) is not None:
        vectors, node_size = motions[layout.local], unknowns_per_node(system)
    else:
        return None, 1
    splits_a_node = any(offset % node_size for offset in layout.offsets)
    return vectors, 1 if splits_a_node else node_size


def orthonormal(vectors: np.ndarray, layout: RowLayout) -> np.ndarray:
    """An orthonormal basis of the span of the vectors, which PETSc requires."""
    gram = layout.sum(vectors.conj().T @ vectors)
    lengths = np.sqrt(gram.diagonal().real)
    lengths[lengths == 0] = 1
    squares, mixes = layout.agree(np.linalg.eigh(gram / lengths / lengths[:, None]))
    kept = squares > _DEPENDENT
    return vectors @ (mixes[:, kept] / np.sqrt(squares[kept]) / lengths[:, None])
