"""The rotations of shells, whose nodes do not turn about their normals.

Such a node has two rotations as unknowns. They are components of a vector in the sheet's plane, along the
two axes that are furthest from its normal.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.sparse as sp

from ..._base.arrays import listing
from ..._base.errors import warn
from ..._base.sparse import identity, picking
from ..._model.meaning.labels import Labels
from ..._model.meaning.recovery import NodalValues
from ..._model.meaning.turning import rotation_axes
from ..._model.system import SystemData

#: A rotation whose square is below this share of the node's largest one cannot happen.
_BARRED = 1e-12
#: Sheets that meet at a smaller angle than this, in radians, lie in one plane.
_FLAT = 1e-2


def turning_planes(nodal: NodalValues, nodes: np.ndarray) -> np.ndarray:
    """For each node, the projector onto the rotations that it can make, as (nodes, 3, 3).

    It is the identity where the rotations are not those that lssmor gave to a shell or a beam.
    """
    added = nodal.only(np.flatnonzero(nodal.implied))
    rows = _rotation_rows(added.labels, nodes)
    planes, known = np.tile(np.eye(3), (len(nodes), 1, 1)), (rows >= 0).any(axis=1)
    if known.any():
        parts = [picking(own, len(added.labels)) @ added.matrix for own in rows[known].T]
        products = np.array([[np.ravel(a.multiply(b).sum(axis=1)) for a in parts] for b in parts]).T
        planes[known] = (products @ np.linalg.pinv(products, _BARRED, hermitian=True)).round(14)
    return planes


def turned_sheets(labels: Labels, nodal: NodalValues, R: np.ndarray) -> tuple[Labels, sp.csr_array]:
    """The new labels of the shells' rotations after the part is turned by R, and the change of unknowns.

    The old unknowns are the change times the new ones. Every other unknown gets no label here, and a row of
    the identity.
    """
    directions, change = np.full(len(labels), -1), identity(len(labels))
    turn = np.sign(np.linalg.det(R)) * R
    for rows, planes in _incomplete(labels, nodal):
        count = rows.shape[1]
        axes, rotations = rotation_axes(turn @ planes @ turn.T, count)
        entries = np.eye(3)[labels.directions[rows] - 4] @ turn.T @ rotations - np.eye(count)
        places = np.repeat(rows, count, axis=1).ravel(), np.tile(rows, count).ravel()
        change = change + sp.csr_array((entries.ravel(), places), shape=change.shape)
        directions[rows] = axes + 4
    return Labels(labels.nodes, directions), sp.csr_array(change)


def warn_of_folds(parts: Sequence[SystemData], labels: Labels, rows: Sequence[np.ndarray]) -> None:
    """Warn where a label joins different rotations. `rows` has each part's places among the `labels`."""
    is_joint = (np.bincount(np.concatenate(rows)) > 1) & np.isin(labels.directions, (4, 5, 6))
    if not is_joint.any():
        return
    joints = np.flatnonzero(is_joint)
    low, high = np.full((len(joints), 3), np.inf), np.full((len(joints), 3), -np.inf)
    for part, own in zip(parts, rows, strict=True):
        if len(own := own[is_joint[own]]):
            planes, at = turning_planes(part.recovery.nodal, labels.nodes[own]), np.searchsorted(joints, own)
            axes = planes[np.arange(len(own)), labels.directions[own] - 4]
            low[at], high[at] = np.minimum(low[at], axes), np.maximum(high[at], axes)
    if len(nodes := np.unique(labels.nodes[joints[(high - low).max(axis=1) > _FLAT]])):
        warn(
            f"at the {listing('node', nodes)} a slanted shell meets another part at an angle, so equal "
            "labels mean different rotations, and the joint is wrong. Cut the parts away from the fold"
        )


def _incomplete(labels: Labels, nodal: NodalValues) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The rows and the planes of the nodes that can make one rotation, and then of those with two."""
    nodes = np.unique(labels.nodes[np.isin(labels.directions, (4, 5, 6))])
    rows, planes = _rotation_rows(labels, nodes), turning_planes(nodal, nodes)
    for count in (1, 2):
        chosen = ((rows >= 0).sum(axis=1) == count) & (planes.trace(axis1=1, axis2=2).round() == count)
        if chosen.any():
            yield rows[chosen][rows[chosen] >= 0].reshape(-1, count), planes[chosen]


def _rotation_rows(labels: Labels, nodes: np.ndarray) -> np.ndarray:
    """The rows of the directions 4 to 6 of each node, with -1 for one that is absent."""
    return labels.find(Labels(np.repeat(nodes, 3), np.tile([4, 5, 6], len(nodes)))).reshape(-1, 3)
