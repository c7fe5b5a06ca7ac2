"""Tying a face to one reference node: rigidly, as Nastran's RBE2 does, or by an average, as its RBE3 does.

The face moves as x = R q + Z z. The columns of R are its rigid motions about the reference point, and q are
the reference node's unknowns. A rigid tie has no Z. In an averaging tie, Z spans the deformations whose
weighted least-squares fit by a rigid motion is zero, so that q is that fit. No multiplier is needed, and
definite matrices stay definite. The fit goes by the nodes' displacements. Their own rotations, as in a shell,
count only about an axis that the displacements leave open, such as a straight edge.
"""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ..._base import checks
from ..._base.arrays import EPS, TINY, listing
from ..._base.errors import LssmorError, warn
from ..._base.sparse import blocks, identity
from ..._model.meaning.inertia import Sum, rigid_motions
from ..._model.meaning.labels import Labels, unit_columns
from ..._model.meaning.recovery import NodalValues
from ..._model.meaning.turning import rotation_axes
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
#: An edge is straight if it is narrower than this share of its length. A deck's few digits bend it a little.
_STRAIGHT = 1e-3
_ROTATIONS = np.array([4, 5, 6])
_OPEN_ROTATION = (
    "the face does not determine every rotation of the reference node, as when its nodes lie on one line"
)


class FaceMotions(NamedTuple):
    """The rigid motions of a face, one for each unknown of its reference node."""

    R: np.ndarray
    directions: np.ndarray
    #: The three rotations of the reference node in terms of its unknowns, as (3, unknowns).
    rotations: np.ndarray


def tied(part: System, face: Any, node: Any, kind: str, at: Any, coordinates: Any, weights: Any) -> System:
    """The part with the unknowns of the face replaced by those of the reference node, which come last."""
    labels, kind = labels_of_part("the part", part), checks.choice("kind", kind, KINDS)
    node = checks.count("node", node, minimum=0)
    if np.any(labels.nodes[labels.named] == node):
        raise LssmorError(f"node {node} is in the part already: give the reference node a new number")
    if weights is not None and kind == "rigid":
        raise LssmorError("weights are for kind='average'")
    rows = rows_to_join("face", _as_text(face), part)
    if kind == "average":
        moved = labels.nodes[rows[~_is_rotation(labels[rows])]]
        if not len(rows := rows[np.isin(labels.nodes[rows], moved)]):
            raise LssmorError("face holds only rotations, but an average is taken of displacements")
    shares = _shares(weights, labels[rows])
    points, centre = _positions(part, labels[rows], shares, at, coordinates)
    R, directions, rotations = _rigid_motions(part, labels[rows], _arms(points, centre))
    if kind == "average":
        W = _averages(part.recovery.nodal, labels[rows], FaceMotions(R, directions, rotations), shares)
        is_used = ~_is_rotation(labels[rows]) | W[_is_rotation(labels[rows])].any()
        rows, R, W = rows[is_used], R[is_used], W[is_used]
    else:
        W = R
    Q, sizes = la.qr(W, mode="economic")[0], np.linalg.norm(R, axis=0)
    fit = np.linalg.solve(Q.T @ R / sizes, Q.T) / sizes[:, None]
    Z = _deformations(Q.T) if kind == "average" else sp.csr_array((len(rows), 0))

    others = np.setdiff1d(np.arange(part.order), rows)
    on_face = unit_columns(rows, part.order)
    change = blocks([[unit_columns(others, part.order), on_face @ Z, on_face @ sp.csr_array(R)]])
    reference = Labels.parse("node", np.column_stack([np.full(len(directions), node), directions]))
    names = Labels.joined([labels[others].padded(len(others) + Z.shape[1]), reference])
    motion = _with_motion_of_centre(part, labels[rows], moves_with_face=at is None)
    part = _with_node(part, reference, centre, labels[rows], fit, rotations).with_meaning(mesh_motion=motion)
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


def _with_node(
    part: System, reference: Labels, centre: np.ndarray, face: Labels, fit: np.ndarray, rotations: np.ndarray
) -> System:
    """The part with the reference node in its mesh and among its nodal values, as `fit` times the face's."""
    node, meaning = reference.nodes[:1], explicit_meaning(part)
    meaning = renumbered(meaning, lookup(node, spare_numbers(1, all_nodes(meaning))))
    assert meaning.recovery is not None
    mesh, nodal = meaning.mesh, meaning.recovery.nodal
    if np.all((rows := nodal.labels.find(face)) >= 0):
        is_implied = np.zeros(len(reference), dtype=bool)
        if nodal.implied[rows].any() and np.count_nonzero(_is_rotation(reference)) < 3:
            # It turns as the shell does, so it has a shell's rotations, of which one follows from the others.
            others, turns = ~_is_rotation(reference), rotations.any(axis=1)
            directions = np.append(reference.directions[others], _ROTATIONS[turns])
            reference = Labels(np.repeat(node, len(directions)), directions)
            fit, is_implied = np.vstack([fit[others], rotations[turns] @ fit]), _is_rotation(reference)
        nodal = replace(
            nodal,
            labels=Labels.joined([nodal.labels, reference]),
            matrix=blocks([[nodal.matrix], [sp.csr_array(fit) @ nodal.matrix[rows]]]),
            implied=np.append(nodal.implied, is_implied),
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


def _is_rotation(labels: Labels) -> np.ndarray:
    return np.isin(labels.directions, _ROTATIONS)


def _arms(points: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """The vectors from the centre to the points, with zeros for what is only rounding."""
    arms = points - centre
    return np.where(abs(arms) > max(_UNSEEN * abs(arms).max(), 2 * EPS * abs(centre).max()), arms, 0)


def _own_rotations(nodal: NodalValues, turns: Labels) -> np.ndarray:
    """The value of each of these rotations when the part turns about x, y and z.

    A shell follows only the part of a rotation that lies in its plane.
    """
    return turning_planes(nodal, turns.nodes)[np.arange(len(turns)), turns.directions - 4]


def _rigid_motions(part: SystemData, face: Labels, arms: np.ndarray) -> FaceMotions:
    """The rigid motions of the face, without the rotations that leave it where it is."""
    turns, swings = _is_rotation(face), rigid_motions(face, arms)[:, 3:]
    swings[turns] = _own_rotations(part.recovery.nodal, face[turns])
    in_angles = swings / np.where(turns, 1, abs(arms).max() or 1)[:, None]
    seen, unseen = _split_axes(in_angles, _UNSEEN * np.linalg.norm(in_angles, 2))
    (axes,), (rotations,) = rotation_axes((seen @ seen.T)[None], seen.shape[1])
    rotations = np.where(abs(rotations) > _UNSEEN, rotations, 0)
    directions = np.union1d(face.directions[~turns], axes + 4)
    of_unknowns = rotations @ np.where(axes[:, None] + 4 == directions, 1.0, 0.0)
    R = np.where((face.directions[:, None] == directions) & ~turns[:, None], 1.0, swings @ of_unknowns)
    _check_independent(R)
    if _can_turn(part, face, unseen):
        # Without a rotation about a slanted axis, the labels of the other two would be wrong.
        if np.count_nonzero(rotations) > len(axes):
            raise LssmorError(f"{_OPEN_ROTATION}: add nodes to it")
        warn(
            f"{_OPEN_ROTATION}. It lacks the {listing('direction', np.setdiff1d(_ROTATIONS, directions))}, "
            "so the tie is a hinge. Add nodes to the face if it is to carry every moment"
        )
    return FaceMotions(R, directions, of_unknowns)


def _split_axes(motions: np.ndarray, least: float) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal combinations of the columns that are larger than `least`, and the remaining ones."""
    count = motions.shape[1]
    # The rows of zeros give a singular value to every column.
    _, sizes, axes = np.linalg.svd(np.vstack([motions, np.zeros((count, count))]), full_matrices=False)
    return axes[sizes > least].T, axes[sizes <= least].T


def _can_turn(part: SystemData, face: Labels, axes: np.ndarray) -> bool:
    """Whether the part can turn at the face about any of the axes, which are columns.

    A plane model cannot turn out of its plane, nor a shell about its normal, nor a temperature at all.
    """
    assert part.labels is not None
    turns = part.labels[_is_rotation(part.labels) & np.isin(part.labels.nodes, face.nodes)]
    if len(turns):
        possible = _own_rotations(part.recovery.nodal, turns)
    elif np.isin(face.directions, (1, 2, 3)).any():
        moves = np.isin((1, 2, 3), part.labels.directions)
        possible = np.eye(3)[np.roll(moves, 1) & np.roll(moves, 2)]
    else:
        return False
    return bool(np.any(abs(possible @ axes) > _UNSEEN))


def _averages(nodal: NodalValues, face: Labels, motions: FaceMotions, shares: np.ndarray) -> np.ndarray:
    """Columns W such that W^T x is zero for the deformations x of an averaging tie."""
    turns, root = _is_rotation(face), np.sqrt(shares)[:, None]
    W, is_swing = np.where(turns[:, None], 0, motions.R), np.isin(motions.directions, _ROTATIONS)
    if turns.any():
        shifts, swings = root * W[:, ~is_swing], root * W[:, is_swing]
        about_centre = swings - shifts @ np.linalg.lstsq(shifts, swings, rcond=None)[0]
        least = max(_STRAIGHT * np.linalg.norm(about_centre), _UNSEEN * np.linalg.norm(swings))
        firm, loose = _split_axes(about_centre, least)
        own = np.zeros((len(face), loose.shape[1]))
        own[turns] = _components(nodal, face[turns], motions.rotations[:, is_swing] @ loose)
        W = np.hstack([W[:, ~is_swing], W[:, is_swing] @ firm, own])
    _check_independent(root * W)
    return shares[:, None] * W


def _components(nodal: NodalValues, turns: Labels, axes: np.ndarray) -> np.ndarray:
    """The factor of each of these unknowns in its node's rotation about each axis.

    The two unknowns of a slanted shell also make a third rotation, which counts here.
    """
    nodes, places = np.unique(turns.nodes, return_inverse=True)
    rows = np.zeros((len(nodes), 3, 3))
    rows[places, turns.directions - 4] = _own_rotations(nodal, turns)
    return (np.linalg.pinv(rows, _UNSEEN).transpose(0, 2, 1) @ axes)[places, turns.directions - 4]


def _check_independent(R: np.ndarray) -> None:
    sizes = la.svdvals(R / (np.linalg.norm(R, axis=0) + TINY))
    if len(R) < R.shape[1] or sizes[-1] < _UNSEEN:
        raise LssmorError(f"{_OPEN_ROTATION}: add nodes to it")


def _deformations(averages: np.ndarray) -> sp.csr_array:
    """The matrix Z, whose columns span the deformations of the face for which these rows give zero.

    Each column moves one unknown, and balances it with a few others, which are the same for all columns.
    """
    count, size = averages.shape
    if size == count:
        return sp.csr_array((size, 0))
    _, triangle, order = la.qr(averages, mode="economic", pivoting=True)
    balance = -la.solve_triangular(triangle[:, :count], triangle[:, count:])
    return unit_columns(order, size) @ blocks([[balance], [identity(size - count)]])
