"""Placing a copy of a part: rotating it, and giving it other labels."""

from __future__ import annotations

import numbers
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._base import checks
from ..._base.errors import LssmorError, warn
from ..._model.meaning.inertia import MOTIONS
from ..._model.meaning.labels import UNLABELLED, Labels, checked_labels, rows_of
from ..._model.meaning.record import Meaning
from ..._model.ports import shaker_rows
from ..._model.system import System, SystemData
from .nodes import all_nodes, in_space, lookup, moved, own_nodes, renumbered, spare_numbers
from .sheets import turned_sheets
from .unknowns import in_other_unknowns, labels_of_part

#: A rotation matrix that was typed with six digits is this far from orthogonal.
_TYPED = 1e-5
_ROUNDING = 1e-12
_NAMED_AFTER_LABEL = re.compile(r"(-?[0-9]{1,15}):([0-9]{1,3})( turned)?")
_SHAKER_NAMES = [f"base_{axis}" for axis in MOTIONS]


def placed(part: System, nodes: Any, offset: Any, labels: Any, rotation: Any, translation: Any) -> System:
    """The part turned, shifted, and then renamed."""
    labels_of_part("the part", part)
    if isinstance(offset, bool) or not isinstance(offset, numbers.Integral):
        raise LssmorError(f"offset must be a whole number, got {offset!r}")
    if labels is not None and not isinstance(labels, Mapping) and (nodes is not None or offset):
        raise LssmorError("a list of labels names every unknown: give neither nodes nor offset with it")
    R = np.eye(3) if rotation is None else _rotation_matrix(rotation)
    shift = (
        np.zeros(3)
        if translation is None
        else in_space("translation", checks.array("translation", translation), 1)
    )
    if rotation is not None:
        part = _turned(part, R)
    before, part = shaker_rows(part), part.replace(meaning=moved(part.meaning, R, shift))
    if rotation is not None and part.input_names and before.any():
        names = map(_shaker_name, part.input_names, before, shaker_rows(part))
        part = part.with_meaning(input_names=tuple(names))
    if translation is not None:
        part = part.with_meaning(is_placed=True)
    return _renamed(
        part, {} if nodes is None else nodes, int(offset), labels, is_turned=not np.array_equal(R, np.eye(3))
    )


def _renamed(part: System, nodes: Any, offset: int, labels: Any, is_turned: bool) -> System:
    own, meaning = labels_of_part("the part", part), replace(part.meaning, eliminated=None)
    old = all_nodes(meaning)
    new = _new_numbers(meaning, old, nodes, offset)
    names = _new_labels(own, lookup(old, new)(own.nodes), labels)
    if _renames_whole_nodes(own, names):
        new[np.searchsorted(old, own.nodes[own.named])] = names.nodes[own.named]
        # An inner node gives way to an unknown that takes its number.
        inner = ~np.isin(old, own_nodes(meaning))
        clashes = inner & (np.isin(new, names.nodes[names.named]) | _is_repeated(new))
        new[clashes] = spare_numbers(clashes.sum(), new)
        meaning = renumbered(meaning, lookup(old, new))
    else:
        meaning = _without_nodes(part, names)
    port_names = {
        side: given and tuple(_port_name(name, own, names, lookup(old, new), is_turned) for name in given)
        for side, given in (("input_names", part.input_names), ("output_names", part.output_names))
    }
    return part.replace(meaning=meaning).with_meaning(labels=names, **port_names)


def _new_numbers(meaning: Meaning, old: np.ndarray, nodes: Any, offset: int) -> np.ndarray:
    is_table = isinstance(nodes, Mapping) and all(
        isinstance(node, numbers.Integral) for pair in nodes.items() for node in pair
    )
    if not is_table:
        raise LssmorError(
            f"nodes must map old node numbers to new ones, as in {{17: 2017}}, got {nodes!r:.60}"
        )
    is_spare = (old < 0) & ~np.isin(old, own_nodes(meaning))
    new, listed = np.where(is_spare, old, old + offset), np.array(list(nodes), dtype=np.int64)
    if len(absent := np.setdiff1d(listed, own_nodes(meaning))):
        raise LssmorError(f"nodes: the part has no node {absent[0]} among its unknowns")
    new[np.searchsorted(old, listed)] = list(nodes.values())
    return new


def _new_labels(own: Labels, nodes: np.ndarray, labels: Any) -> Labels:
    """The labels with these new nodes, changed as the argument `labels` says."""
    given = np.column_stack([nodes, own.directions])
    if labels is not None and not isinstance(labels, Mapping):
        given = labels
    elif labels:
        new = Labels.parse("labels", list(labels.values()))
        given[rows_of("labels", list(labels), own)] = np.column_stack([new.nodes, new.directions])
    names = checked_labels(given, len(own))
    assert names is not None
    return names


def _renames_whole_nodes(own: Labels, names: Labels) -> bool:
    """Whether every unknown keeps its direction, and the old and the new nodes correspond one to one."""
    pairs = np.unique(np.column_stack([own.nodes, names.nodes])[own.named], axis=0)
    return np.array_equal(own.directions, names.directions) and not any(
        _is_repeated(x).any() for x in pairs.T
    )


def _is_repeated(values: np.ndarray) -> np.ndarray:
    _, group, counts = np.unique(values, return_inverse=True, return_counts=True)
    return counts[group] > 1


def _without_nodes(part: SystemData, names: Labels) -> Meaning:
    """The record of a part whose new labels say nothing of where its nodes lie, or which way they move."""
    own, recovery = labels_of_part("the part", part), part.recovery
    if part.mesh is not None:
        warn("labels changes directions, or splits or merges nodes, so the placed part is without its mesh")
    rows = recovery.nodal.labels.find(own)
    known = (rows >= 0) & names.named
    nodal = replace(recovery.nodal.only(rows[known]), labels=names[known], gaps=())
    keeps_directions = np.array_equal(own.directions, names.directions)
    return replace(
        part.meaning,
        mesh=None,
        mesh_motion=(),
        recovery=replace(recovery, nodal=nodal),
        inertia=part.meaning.inertia if keeps_directions else None,
        shakers=part.meaning.shakers if keeps_directions else None,
        eliminated=None,
    )


def _port_name(
    name: str, own: Labels, names: Labels, new: Callable[[np.ndarray], np.ndarray], is_turned: bool
) -> str:
    """A port that is named after a label follows its node. Its direction turns with the part."""
    if not (found := _NAMED_AFTER_LABEL.fullmatch(name)):
        return name
    if not is_turned and not found[3] and name in own:
        return str(names[own.index(name)] or name)
    has_turned = found[3] or (is_turned and 1 <= int(found[2]) <= 6)
    return f"{new(np.array([int(found[1])]))[0]}:{found[2]}{' turned' if has_turned else ''}"


def _shaker_name(name: str, before: np.ndarray, after: np.ndarray) -> str:
    """An input that is named after a motion of the base follows that motion as the part turns."""
    if name not in _SHAKER_NAMES or np.allclose(before, after):
        return name
    same = np.flatnonzero(np.isclose(np.eye(6), after).all(axis=1))
    return _SHAKER_NAMES[same[0]] if len(same) else f"{name} turned"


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


def _turned(part: System, R: np.ndarray) -> System:
    """The part with its unknowns and its nodal values along the new axes."""
    names = labels_of_part("the part", part)
    sheets, in_sheets = turned_sheets(names, part.recovery.nodal, R)
    turned, to_new = _turning(Labels(names.nodes, np.where(sheets.named, UNLABELLED, names.directions)), R)
    if len(turned) != len(names):
        node = turned.nodes[len(names)]
        present = sorted(
            names.directions[(names.nodes == node) & np.isin(names.directions, range(1, 7))].tolist()
        )
        raise LssmorError(
            f"node {node} has only the directions {present}, which this rotation turns out of the axes. If "
            "a support holds the others, turn a superelement whose interface leaves that node out"
        )
    turned = Labels(names.nodes, np.where(sheets.named, sheets.directions, turned.directions))
    result = in_other_unknowns(part, sp.csr_array(in_sheets @ to_new.T), turned)
    recovery, nodal = result.recovery, part.recovery.nodal
    labels, to_new = _turning(nodal.labels, R)
    implied = abs(to_new) @ nodal.implied > 0
    nodal = replace(nodal, labels=labels, matrix=sp.csr_array(to_new @ nodal.matrix), implied=implied)
    # An inertia that follows from the labels is left to the assembly, whose mesh may place its nodes.
    inertia = result.meaning.inertia if part.meaning.inertia else None
    return result.with_meaning(recovery=replace(recovery, nodal=nodal), inertia=inertia)


def _turning(names: Labels, R: np.ndarray) -> tuple[Labels, sp.csr_array]:
    """The labels along the new axes, and the matrix that takes values from the old labels to those.

    Directions 1 to 3 turn as vectors, and 4 to 6 as rotations do. Others stay as they are. A node that has
    only some directions may get more, whose labels come last.
    """
    nodes, directions = [names.nodes], [names.directions.copy()]
    still = np.flatnonzero((names.directions < 1) | (names.directions > 6))
    entries, count = [(np.ones(len(still)), still, still)], len(names)
    for first, turn in ((1, R), (4, np.sign(np.linalg.det(R)) * R)):
        moving = np.unique(names.nodes[(names.directions >= first) & (names.directions < first + 3)])
        rows = np.column_stack(
            [names.find(Labels(moving, np.full(len(moving), first + k))) for k in range(3)]
        )
        # Nodes that have the same directions turn alike.
        for has in np.unique(rows >= 0, axis=0):
            old, reached = (
                rows[np.all((rows >= 0) == has, axis=1)][:, has],
                np.flatnonzero(turn[:, has].any(axis=1)),
            )
            width, extra = old.shape[1], len(reached) - old.shape[1]
            new = np.hstack([old, count + np.arange(len(old) * extra).reshape(len(old), extra)])
            directions[0][old], count = first + reached[:width], count + len(old) * extra
            nodes.append(np.repeat(names.nodes[old[:, 0]], extra))
            directions.append(np.tile(first + reached[width:], len(old)))
            block = turn[np.ix_(reached, has)]
            entries.append(
                (np.tile(block.ravel(), len(old)), np.repeat(new, width), np.tile(old, len(reached)).ravel())
            )
    values, new_rows, old_rows = map(np.concatenate, zip(*entries, strict=True))
    matrix = sp.csr_array((values, (new_rows, old_rows)), shape=(count, len(names)))
    matrix.eliminate_zeros()
    return Labels(np.concatenate(nodes), np.concatenate(directions)), matrix
