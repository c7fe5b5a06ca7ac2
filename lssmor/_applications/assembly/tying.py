"""Tying a face to one reference node: rigidly, as Nastran's RBE2 does, or by an average, as its RBE3 does.

The face moves as x = R q + Z z. The columns of R are its rigid motions about the reference point, and q are
the reference node's unknowns. A rigid tie has no Z. In an averaging tie, Z spans the deformations whose
weighted least-squares fit by a rigid motion is zero, so that q is that fit. No multiplier is needed, and
definite matrices stay definite.
"""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ..._base import checks
from ..._base.errors import LssmorError
from ..._base.sparse import blocks, identity
from ..._model.labels import Labels, unit_columns
from ..._model.system import System, SystemData
from .unknowns import chosen_rows, eliminated_labels, in_other_unknowns, labels_of_part

KINDS = ("rigid", "average")
#: A motion of the face below this share of the largest one counts as zero.
_UNSEEN = 1e-8


def tied(part: System, face: Any, node: Any, kind: str, at: Any, coordinates: Any, weights: Any) -> System:
    """The part with the unknowns of the face replaced by those of the reference node, which come last."""
    labels, kind = labels_of_part("the part", part), checks.choice("kind", kind, KINDS)
    node = checks.count("node", node, minimum=0)
    if np.any(labels.nodes[labels.named] == node):
        raise LssmorError(f"node {node} is in the part already: give the reference node a new number")
    if weights is not None and kind == "rigid":
        raise LssmorError("weights are for kind='average'")
    rows = chosen_rows("face", _as_text(face), part)
    # The fit goes by the nodes' positions. Their own rotations, as in a shell, stay free.
    rows = rows[~np.isin(labels.directions[rows], (4, 5, 6)) | (kind == "rigid")]
    if not len(rows):
        raise LssmorError("face holds only rotations, but an average is taken of displacements")
    shares = _shares(weights, labels[rows])
    R, directions = _rigid_motions(labels[rows], _arms(part, labels[rows], shares, at, coordinates))
    Z = _deformations(R, shares) if kind == "average" else sp.csr_array((len(rows), 0))

    others = np.setdiff1d(np.arange(part.order), rows)
    on_face = unit_columns(rows, part.order)
    change = blocks([[unit_columns(others, part.order), on_face @ Z, on_face @ sp.csr_array(R)]])
    reference = Labels.parse("node", np.column_stack([np.full(len(directions), node), directions]))
    names = Labels.joined([labels[others].padded(len(others) + Z.shape[1]), reference])
    return in_other_unknowns(part, change, names, mesh=part.mesh, eliminated=eliminated_labels([part], names))


def _as_text(face: Any) -> Any:
    if isinstance(face, str | Labels | set) or not isinstance(face, Iterable):
        return face
    return [str(item) if isinstance(item, numbers.Integral) else item for item in face]


def _for_each_unknown(option: str, given: Any, labels: Labels) -> np.ndarray:
    """A value for each unknown of the face, from values given by node.

    `given` maps node numbers to values, or is an array with a row for each node in the order of the face.
    """
    nodes = list(dict.fromkeys(labels.nodes.tolist()))
    if not isinstance(given, Mapping):
        values = checks.array(option, given)
        if values.ndim == 0 or len(values) != len(nodes):
            raise LssmorError(f"{option} has shape {values.shape}, but the face has {len(nodes)} nodes")
        given = dict(zip(nodes, values, strict=True))
    if absent := [node for node in nodes if node not in given]:
        raise LssmorError(f"{option} has nothing for node {absent[0]} of the face")
    values = checks.array(option, [given[node] for node in labels.nodes.tolist()])
    if values.dtype.kind == "c":
        raise LssmorError(f"{option} must be real")
    return values


def _shares(weights: Any, labels: Labels) -> np.ndarray:
    shares = np.ones(len(labels)) if weights is None else _for_each_unknown("weights", weights, labels)
    if shares.ndim != 1 or shares.min() < 0 or not shares.any():
        raise LssmorError("weights must be one number for each node, none negative and not all zero")
    return shares


def _arms(part: SystemData, labels: Labels, shares: np.ndarray, at: Any, coordinates: Any) -> np.ndarray:
    """For each unknown, the vector from the reference point to its node."""
    if not np.isin(labels.directions, (1, 2, 3)).any():
        return np.zeros((len(labels), 3))
    if coordinates is not None:
        points = _in_space("coordinates", _for_each_unknown("coordinates", coordinates, labels), 2)
    elif part.mesh is not None:
        points = part.mesh.coordinates(labels.nodes)
    else:
        raise LssmorError("a tie needs the nodes' positions: give coordinates=, or load the part with mesh=")
    if at is not None:
        return points - _in_space("at", checks.array("at", at), 1)
    once = np.unique(labels.nodes, return_index=True)[1]
    return points - np.average(points[once], axis=0, weights=shares[once])


def _in_space(option: str, points: np.ndarray, dimensions: int) -> np.ndarray:
    if points.ndim != dimensions or points.shape[-1] not in (2, 3) or points.dtype.kind == "c":
        raise LssmorError(f"{option}: a point has two or three real coordinates")
    return np.concatenate([points, np.zeros((*points.shape[:-1], 3 - points.shape[-1]))], axis=-1)


def _rigid_motions(labels: Labels, arms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rigid motions of the face as columns, and the reference node's direction for each."""
    directions = np.union1d(labels.directions, [4, 5, 6])
    R = np.where(labels.directions[:, None] == directions, 1.0, 0.0)
    moving = np.flatnonzero(np.isin(labels.directions, (1, 2, 3)))
    for axis, column in enumerate(np.searchsorted(directions, [4, 5, 6])):
        swing = np.cross(np.eye(3)[axis], arms[moving])[np.arange(len(moving)), labels.directions[moving] - 1]
        R[moving, column] = np.where(abs(swing) > _UNSEEN * abs(arms).max(), swing, 0)
    # A plane model has no rotations out of its plane, and a temperature has none at all.
    seen = R.any(axis=0)
    _check_independent(R[:, seen])
    return R[:, seen], directions[seen]


def _check_independent(R: np.ndarray) -> None:
    sizes = la.svdvals(R / (np.linalg.norm(R, axis=0) + np.finfo(float).tiny))
    if len(R) < R.shape[1] or sizes[-1] < _UNSEEN:
        raise LssmorError(
            "the face does not determine every rotation of the reference node, as when its nodes lie on one "
            "line: add nodes to it"
        )


def _deformations(R: np.ndarray, shares: np.ndarray) -> sp.csr_array:
    """The matrix Z, whose columns span the deformations of the face that leave the fitted motion zero.

    Each column moves one unknown, and balances it with a few others, which are the same for all columns.
    """
    _check_independent(np.sqrt(shares)[:, None] * R)
    fit, count = la.qr(shares[:, None] * R, mode="economic")[0].T, R.shape[1]
    _, triangle, order = la.qr(fit, mode="economic", pivoting=True)
    balance = -la.solve_triangular(triangle[:, :count], triangle[:, count:]) if len(R) > count else None
    if balance is None:
        return sp.csr_array((len(R), 0))
    return unit_columns(order, len(R)) @ blocks([[balance], [identity(len(R) - count)]])
