"""Tying a face to one reference node: rigidly, as Nastran's RBE2 does, or by an average, as its RBE3 does.

The face moves as x = R q + Z z. The columns of R are its rigid motions about the reference point, and q are
the reference node's unknowns. A rigid tie has no Z. In an averaging tie, Z spans the deformations whose
weighted least-squares fit by a rigid motion is zero, so that q is that fit. No multiplier is needed, and
definite matrices stay definite.
"""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ..._base import checks
from ..._base.errors import LssmorError, warn
from ..._base.sparse import blocks, identity
from ..._model.meaning.inertia import Sum, rigid_motions
from ..._model.meaning.labels import Labels, unit_columns
from ..._model.meaning.recovery import NodalValues
from ..._model.projection import explicit_meaning
from ..._model.system import System, SystemData
from .nodes import all_nodes, in_space, lookup, renumbered, spare_numbers
from .sheets import turning_planes
from .unknowns import in_other_unknowns, labels_of_part, rows_to_join

KINDS = ("rigid", "average")
#: A motion of the face below this share of the largest one counts as zero.
_UNSEEN = 1e-8
#: Parameters leave a face as it is if they move its nodes by less than this share of the part's size.
_RIGID_FACE = 1e-6


def tied(part: System, face: Any, node: Any, kind: str, at: Any, coordinates: Any, weights: Any) -> System:
    """The part with the unknowns of the face replaced by those of the reference node, which come last."""
    labels, kind = labels_of_part("the part", part), checks.choice("kind", kind, KINDS)
    node = checks.count("node", node, minimum=0)
    if np.any(labels.nodes[labels.named] == node):
        raise LssmorError(f"node {node} is in the part already: give the reference node a new number")
    if weights is not None and kind == "rigid":
        raise LssmorError("weights are for kind='average'")
    rows = rows_to_join("face", _as_text(face), part)
    # The fit goes by the nodes' positions. Their own rotations, as in a shell, stay free.
    rows = rows[~np.isin(labels.directions[rows], (4, 5, 6)) | (kind == "rigid")]
    if not len(rows):
        raise LssmorError("face holds only rotations, but an average is taken of displacements")
    shares = _shares(weights, labels[rows])
    points, centre = _positions(part, labels[rows], shares, at, coordinates)
    R, directions = _rigid_motions(labels[rows], points - centre, part.recovery.nodal)
    Z = _deformations(R, shares) if kind == "average" else sp.csr_array((len(rows), 0))

    others = np.setdiff1d(np.arange(part.order), rows)
    on_face = unit_columns(rows, part.order)
    change = blocks([[unit_columns(others, part.order), on_face @ Z, on_face @ sp.csr_array(R)]])
    reference = Labels.parse("node", np.column_stack([np.full(len(directions), node), directions]))
    names = Labels.joined([labels[others].padded(len(others) + Z.shape[1]), reference])
    fit = np.linalg.pinv(np.sqrt(shares)[:, None] * R / np.linalg.norm(R, axis=0)) * np.sqrt(shares)
    fit /= np.linalg.norm(R, axis=0)[:, None]
    motion = _with_motion_of_centre(part, labels[rows], moves_with_face=at is None)
    part = _with_node(part, reference, centre, labels[rows], fit).with_meaning(mesh_motion=motion)
    return in_other_unknowns(part, change, names)


def _with_motion_of_centre(part: SystemData, face: Labels, moves_with_face: bool) -> Sum:
    """The motion of the mesh with a last row for the reference node. It warns if the lever arms change."""
    if part.mesh is None:
        return ()
    rows, terms, change = part.mesh.find(face.nodes), [], 0.0
    for f, X in part.meaning.mesh_motion:
        centre = X[rows].mean(axis=0) if moves_with_face else np.zeros(3)
        terms.append((f, np.vstack([X, centre])))
        change = max(change, abs(X[rows] - centre).max())
    if (
        change > _RIGID_FACE * np.ptp(part.mesh.points, axis=0).max()
        and np.isin(face.directions, (1, 2, 3)).any()
    ):
        warn(
            "the parameters move the face's nodes relative to the reference node, but the tie keeps their "
            "distances in the middle of the ranges. Make the tie inside the function that builds the part"
        )
    return tuple(terms)


def _with_node(part: System, reference: Labels, centre: np.ndarray, face: Labels, fit: np.ndarray) -> System:
    """The part with the reference node in its mesh and among its nodal values, as `fit` times the face's."""
    node, meaning = reference.nodes[:1], explicit_meaning(part)
    meaning = renumbered(meaning, lookup(node, spare_numbers(1, all_nodes(meaning))))
    assert meaning.recovery is not None
    mesh, nodal = meaning.mesh, meaning.recovery.nodal
    if np.all((rows := nodal.labels.find(face)) >= 0):
        nodal = replace(
            nodal,
            labels=Labels.joined([nodal.labels, reference]),
            matrix=blocks([[nodal.matrix], [sp.csr_array(fit) @ nodal.matrix[rows]]]),
            implied=np.pad(nodal.implied, (0, len(reference))),
        )
    if mesh:
        mesh = replace(mesh, nodes=np.append(mesh.nodes, node), points=np.vstack([mesh.points, centre]))
    return part.replace(meaning=replace(meaning, mesh=mesh, recovery=replace(meaning.recovery, nodal=nodal)))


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


def _positions(
    part: SystemData, labels: Labels, shares: np.ndarray, at: Any, coordinates: Any
) -> tuple[np.ndarray, np.ndarray]:
    """The position of each unknown's node, and that of the reference node."""
    if part.mesh is None and not np.isin(labels.directions, (1, 2, 3)).any():
        return np.zeros((len(labels), 3)), np.zeros(3)
    if coordinates is not None:
        points = in_space("coordinates", _for_each_unknown("coordinates", coordinates, labels), 2)
    elif part.mesh is not None:
        points = part.mesh.coordinates(labels.nodes)
    else:
        raise LssmorError("a tie needs the nodes' positions: give coordinates=, or load the part with mesh=")
    if at is not None:
        return points, in_space("at", checks.array("at", at), 1)
    once = np.unique(labels.nodes, return_index=True)[1]
    return points, np.average(points[once], axis=0, weights=shares[once])


def _rigid_motions(labels: Labels, arms: np.ndarray, nodal: NodalValues) -> tuple[np.ndarray, np.ndarray]:
    """The rigid motions of the face as columns, and the reference node's direction for each."""
    directions = np.union1d(labels.directions, [4, 5, 6])
    R = np.where(labels.directions[:, None] == directions, 1.0, 0.0)
    swings = rigid_motions(labels, np.where(abs(arms) > _UNSEEN * abs(arms).max(), arms, 0))[:, 3:]
    # A shell follows only the part of a rotation that lies in its plane.
    turns = np.flatnonzero(np.isin(labels.directions, (4, 5, 6)))
    swings[turns] = turning_planes(nodal, labels.nodes[turns])[
        np.arange(len(turns)), labels.directions[turns] - 4
    ]
    R[:, np.searchsorted(directions, [4, 5, 6])] = swings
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
