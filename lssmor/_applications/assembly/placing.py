"""Placing a copy of a part: rotating it, and giving it other labels."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._base import checks
from ..._base.errors import LssmorError
from ..._base.sparse import diagonal
from ..._model.labels import Labels, checked_labels, rows_of
from ..._model.system import System
from .unknowns import in_other_unknowns, labels_of_part

#: A rotation matrix that was typed with six digits is this far from orthogonal.
_TYPED = 1e-5
_ROUNDING = 1e-12


def placed(part: System, nodes: Any, offset: Any, labels: Any, rotation: Any) -> System:
    """The part, first rotated and then relabelled."""
    names = labels_of_part("the part", part)
    if rotation is not None:
        part = _turned(part, names, _rotation_matrix(rotation))
        names = labels_of_part("the part", part)
    if isinstance(offset, bool) or not isinstance(offset, numbers.Integral):
        raise LssmorError(f"offset must be a whole number, got {offset!r}")
    if labels is not None and not isinstance(labels, Mapping):
        if nodes is not None or offset:
            raise LssmorError("a list of labels names every unknown: give neither nodes nor offset with it")
        return part.with_labels(labels).with_meaning(mesh=None, eliminated=None)
    pairs = np.column_stack(
        [_renumbered(names, {} if nodes is None else nodes, int(offset)), names.directions]
    )
    if labels:
        new = Labels.parse("labels", list(labels.values()))
        pairs[rows_of("labels", list(labels), names)] = np.column_stack([new.nodes, new.directions])
    return part.with_labels(checked_labels(pairs, part.order)).with_meaning(mesh=None, eliminated=None)


def _renumbered(names: Labels, nodes: Any, offset: int) -> np.ndarray:
    is_table = isinstance(nodes, Mapping) and all(
        isinstance(node, numbers.Integral) for pair in nodes.items() for node in pair
    )
    if not is_table:
        raise LssmorError(
            f"nodes must map old node numbers to new ones, as in {{17: 2017}}, got {nodes!r:.60}"
        )
    old, places = np.unique(names.nodes, return_inverse=True)
    new, listed = old + offset, np.array(list(nodes), dtype=np.int64)
    if len(absent := np.setdiff1d(listed, names.nodes[names.named])):
        raise LssmorError(f"nodes: the part has no node {absent[0]}")
    new[np.searchsorted(old, listed)] = list(nodes.values())
    return new[places]


def _rotation_matrix(rotation: Any) -> np.ndarray:
    given = checks.array("rotation", rotation.as_matrix() if hasattr(rotation, "as_matrix") else rotation)
    if given.shape not in ((2, 2), (3, 3)) or given.dtype.kind == "c":
        raise LssmorError(f"rotation must be a real 3 x 3 or 2 x 2 matrix, but has shape {given.shape}")
    R = np.eye(3)
    R[: len(given), : len(given)] = given
    left, stretches, right = np.linalg.svd(R)
    if abs(stretches - 1).max() > _TYPED:
        raise LssmorError(
            f"rotation must be orthogonal, but it changes lengths by {abs(stretches - 1).max():.1e}"
        )
    R = left @ right
    return np.where(abs(R) > _ROUNDING, R, 0)


def _turned(part: System, names: Labels, R: np.ndarray) -> System:
    """The part rotated by R.

    Directions 1 to 3 turn as vectors, and 4 to 6 as rotations do. Other unknowns stay as they are.
    """
    directions = names.directions.copy()
    change = diagonal(np.where((directions < 1) | (directions > 6), 1.0, 0.0))
    for first, turn in ((1, R), (4, np.sign(np.linalg.det(R)) * R)):
        nodes = np.unique(names.nodes[(names.directions >= first) & (names.directions < first + 3)])
        rows = np.column_stack([names.find(Labels(nodes, np.full(len(nodes), first + k))) for k in range(3)])
        # Nodes that have the same directions turn alike.
        for has in np.unique(rows >= 0, axis=0):
            own = rows[np.all((rows >= 0) == has, axis=1)][:, has]
            reached = np.flatnonzero(turn[:, has].any(axis=1))
            if len(reached) != has.sum():
                present = (first + np.flatnonzero(has)).tolist()
                raise LssmorError(
                    f"node {names.nodes[own[0, 0]]} has only the directions {present}, "
                    "which this rotation turns out of the axes. If a support holds the others, turn a "
                    "superelement whose interface leaves that node out"
                )
            directions[own] = first + reached
            block, width = turn[np.ix_(reached, has)].T, len(reached)
            entries = np.tile(block.ravel(), len(own)), (np.repeat(own, width), np.tile(own, width).ravel())
            change = change + sp.csr_array(entries, shape=change.shape)
    return in_other_unknowns(part, change, Labels(names.nodes, directions))
