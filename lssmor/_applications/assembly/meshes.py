"""The one mesh of an assembly."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, connected_components

from ..._base.errors import warn
from ..._model.meaning.inertia import Sum
from ..._model.meaning.mesh import Mesh
from ..._model.meaning.record import Meaning
from .nodes import all_nodes, lookup, moved, own_nodes, renumbered, spare_numbers

#: Two meshes agree if their common nodes differ in position by less than this share of their extent.
_SAME_PLACE = 1e-3

_Shift = Callable[[np.ndarray, np.ndarray, np.ndarray, int], np.ndarray]


def brought_together(parts: Sequence[Meaning]) -> list[Meaning]:
    """The parts, each shifted to meet the others at their joints. A shift changes no matrix.

    The first part that was given a translation stays where it is, or else the first of all.
    """
    parts, meshed = list(parts), [k for k, part in enumerate(parts) if part.mesh]
    if len(meshed) < 2:
        return parts
    meshed.sort(key=lambda k: not parts[k].is_placed)
    joints = {k: _joint_rows(parts[k]) for k in meshed}
    nodes = np.unique(np.concatenate([own for own, _ in joints.values()]))
    rows = {k: np.searchsorted(nodes, own) for k, (own, _) in joints.items()}
    order = [meshed[j] for j in _along_joints(list(rows.values()), len(nodes))]

    def shifts(points: Callable[[Meaning], np.ndarray], shift: _Shift) -> Iterator[tuple[int, np.ndarray]]:
        """Each part that must be shifted for its `points` to meet the earlier ones, with that shift."""
        there, owners = np.zeros((len(nodes), 3)), np.full(len(nodes), -1)
        for k in order:
            known, here = owners[rows[k]] >= 0, points(parts[k])[joints[k][1]]
            met = rows[k][known]
            found = shift(here[known], there[met], owners[met], k) if known.any() else np.zeros(3)
            there[rows[k][~known]], owners[rows[k][~known]] = here[~known] + found, k
            if found.any():
                yield k, found

    for k, shift in list(shifts(lambda part: _mesh(part).points, _shift)):
        if parts[k].is_placed:
            warn(
                f"the translation of parts[{k}] leaves its joints {np.linalg.norm(shift):g} away from "
                "the others, so it is shifted to meet them. That matters to pictures and to a rotating base"
            )
        parts[k] = moved(parts[k], np.eye(3), shift)
    # Where parameters move a joint, the parts beyond it move along.
    for f in dict.fromkeys(f for k in meshed for f, _ in parts[k].mesh_motion):
        for k, shift in list(
            shifts(partial(_motion, f), lambda here, there, *_: (there - here).mean(axis=0))
        ):
            term = f, np.tile(shift, (len(_mesh(parts[k]).nodes), 1))
            parts[k] = replace(parts[k], mesh_motion=(*parts[k].mesh_motion, term))
    return parts


def _mesh(part: Meaning) -> Mesh:
    assert part.mesh is not None
    return part.mesh


def _motion(coefficient: Any, part: Meaning) -> np.ndarray:
    """What that coefficient of the parameters adds to the points of the part's mesh."""
    return sum((X for f, X in part.mesh_motion if f == coefficient), np.zeros(_mesh(part).points.shape))


def _joint_rows(part: Meaning) -> tuple[np.ndarray, np.ndarray]:
    """The nodes of the part's unknowns that its mesh has, and their rows in it."""
    rows = _mesh(part).find(own_nodes(part))
    return _mesh(part).nodes[rows[rows >= 0]], rows[rows >= 0]


def _along_joints(nodes: Sequence[np.ndarray], count: int) -> np.ndarray:
    """An order of the parts in which each meets an earlier one, unless it is the first of its group."""
    # An extra vertex joins the first part of every group, so that one search reaches all.
    firsts = set(np.unique(groups_of_parts(nodes, count), return_index=True)[1].tolist())
    graph = _graph([np.append(own, count) if k in firsts else own for k, own in enumerate(nodes)], count + 1)
    order = breadth_first_order(graph, len(nodes) + count, return_predecessors=False)
    return order[order < len(nodes)]


def groups_of_parts(members: Sequence[np.ndarray], count: int) -> np.ndarray:
    """A number for each part, the same for those that are linked by sharing some of `count` members."""
    return connected_components(_graph(members, count))[1][: len(members)]


def _graph(members: Sequence[np.ndarray], count: int) -> sp.csr_array:
    """The graph whose vertices are the parts and then their members, with the indices that SciPy needs."""
    owners = np.repeat(np.arange(len(members)), list(map(len, members))).astype(np.int32)
    ends, size = (len(members) + np.concatenate(members)).astype(np.int32), len(members) + count
    graph = sp.csr_array((np.ones(len(owners)), (owners, ends)), shape=(size, size))
    return graph + graph.T


def _shift(here: np.ndarray, there: np.ndarray, owners: np.ndarray, part: int) -> np.ndarray:
    """What takes a part's joint nodes to where the parts `owners` have them. It warns if no shift does."""
    gaps, slack = there - here, _SAME_PLACE * np.ptp(there, axis=0).max()
    if np.ptp(gaps, axis=0).max() > slack:
        first, second = sorted([owners[abs(gaps - gaps[0]).max(axis=1).argmax()], part])
        warn(
            f"parts {first} and {second} of the list (counted from 0) join at nodes that lie differently in "
            "their two meshes. If these only happen to have the same numbers, renumber one part by "
            "lssmor.place(part, offset=...). If one is turned, give place its rotation"
        )
        return np.zeros(3)
    return gaps.mean(axis=0) if abs(gaps).max() > slack else np.zeros(3)


def with_distinct_inner_nodes(parts: Sequence[Meaning]) -> list[Meaning]:
    """The parts, with spare numbers for inner nodes whose numbers another part has too.

    A held node that lies where its namesakes do is the same node, and keeps its number.
    """
    own = [all_nodes(part) for part in parts]
    nodes, ends = np.concatenate(own), np.cumsum(list(map(len, own)))[:-1]
    is_inner = ~np.concatenate([np.isin(x, own_nodes(part)) for x, part in zip(own, parts, strict=True)])
    _, first, group, counts = np.unique(nodes, return_index=True, return_inverse=True, return_counts=True)
    clashes = is_inner & (counts[group] > 1)
    if not clashes.any():
        return list(parts)
    points, moves = (np.concatenate(x) for x in zip(*map(_positions_and_may_move, parts, own), strict=True))
    extent = np.ptp(points[np.isfinite(points[:, 0])], axis=0).max() if np.isfinite(points).any() else 0
    is_elsewhere = ~(abs(points - points[first][group]).max(axis=1) <= _SAME_PLACE * extent)
    clashes &= moves | (np.bincount(group, is_elsewhere)[group] > 0)
    new = nodes.copy()
    new[clashes] = spare_numbers(clashes.sum(), nodes)
    return [
        renumbered(part, lookup(x, y)) for part, x, y in zip(parts, own, np.split(new, ends), strict=True)
    ]


def _positions_and_may_move(part: Meaning, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The position of each of these nodes, or NaN, and whether it has or may have a value other than 0."""
    assert part.recovery is not None
    nodal, points = part.recovery.nodal, np.full((len(nodes), 3), np.nan)
    if part.mesh:
        points[np.searchsorted(nodes, part.mesh.nodes)] = part.mesh.points
    return points, np.isin(nodes, np.concatenate([nodal.labels.nodes, *(gap.nodes for gap in nodal.gaps)]))


def joined_mesh(parts: Sequence[Meaning]) -> tuple[Mesh | None, Sum]:
    """The union of the parts' meshes, and its motion. Equal numbers are one node, and equal names one set."""
    meshes = [(part.mesh, part.mesh_motion) for part in parts if part.mesh]
    if len(meshes) < 2:
        return meshes[0] if meshes else (None, ())
    nodes = np.concatenate([mesh.nodes for mesh, _ in meshes])
    kept, rows = first_appearances(nodes)
    cells, sets, motion, start = defaultdict(list), defaultdict(list), [], 0
    for mesh, terms in meshes:
        own, start = rows[start : start + len(mesh.nodes)], start + len(mesh.nodes)
        for shape, elements in mesh.cells.items():
            cells[shape].append(own[elements])
        for name, members in mesh.node_sets.items():
            sets[name].append(members)
        for f, X in terms:
            motion.append((f, np.zeros((len(kept), 3))))
            is_first = kept[own] >= start - len(own)
            motion[-1][1][own[is_first]] = X[is_first]
    members_of = {name: np.concatenate(members) for name, members in sets.items()}
    union = Mesh(
        nodes[kept],
        np.concatenate([mesh.points for mesh, _ in meshes])[kept],
        {shape: np.concatenate(elements) for shape, elements in cells.items()},
        {name: members[first_appearances(members)[0]] for name, members in members_of.items()},
        np.unique(np.concatenate([mesh.dependent_nodes for mesh, _ in meshes])),
    )
    return union, tuple(motion)


def first_appearances(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ascending places at which each key first appears, and for every key the index of its own."""
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    kept = np.sort(first)
    return kept, np.searchsorted(kept, first[group])
