"""Giving the nodes of a part other numbers, and other places."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._base.errors import LssmorError
from ..._model.meaning.inertia import motions_before
from ..._model.meaning.labels import Labels
from ..._model.meaning.record import Meaning
from ..._model.meaning.recovery import Gap


def all_nodes(meaning: Meaning) -> np.ndarray:
    """The numbers of all nodes that the record knows, in ascending order."""
    nodes = [own_nodes(meaning)]
    if meaning.recovery:
        nodes.append(meaning.recovery.nodal.labels.nodes)
    if meaning.mesh:
        nodes.append(meaning.mesh.nodes)
    return np.unique(np.concatenate(nodes))


def own_nodes(meaning: Meaning) -> np.ndarray:
    """The numbers of the nodes at which the system has unknowns, in ascending order."""
    assert meaning.labels is not None
    return np.unique(meaning.labels.nodes[meaning.labels.named])


def lookup(old: np.ndarray, new: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """The function that replaces the ascending numbers `old` by `new`, and leaves all others."""

    def replaced(nodes: np.ndarray) -> np.ndarray:
        if not len(old):
            return nodes
        places = np.searchsorted(old, nodes).clip(max=len(old) - 1)
        return np.where(old[places] == nodes, new[places], nodes)

    return replaced


def spare_numbers(count: int, taken: np.ndarray) -> np.ndarray:
    """Numbers for inner nodes that must give up their own. They are negative, and so never join a part."""
    return min(taken.min(initial=0), 0) - 1 - np.arange(count)


def renumbered(meaning: Meaning, new: Callable[[np.ndarray], np.ndarray]) -> Meaning:
    """The record with other numbers for its nodes."""

    def relabelled(labels: Labels | None) -> Labels | None:
        return None if labels is None else Labels(new(labels.nodes), labels.directions)

    mesh, recovery = meaning.mesh, meaning.recovery
    if mesh:
        sets = {name: new(nodes) for name, nodes in mesh.node_sets.items()}
        mesh = replace(mesh, nodes=new(mesh.nodes), node_sets=sets, dependent_nodes=new(mesh.dependent_nodes))
    if recovery:
        nodal, gaps = recovery.nodal, tuple(Gap(new(gap.nodes), gap.cause) for gap in recovery.nodal.gaps)
        labels = Labels(new(nodal.labels.nodes), nodal.labels.directions)
        recovery = replace(recovery, nodal=replace(nodal, labels=labels, gaps=gaps))
    labels_now, eliminated = relabelled(meaning.labels), relabelled(meaning.eliminated)
    return replace(meaning, labels=labels_now, eliminated=eliminated, mesh=mesh, recovery=recovery)


def moved(meaning: Meaning, rotation: np.ndarray, translation: np.ndarray) -> Meaning:
    """The record with its mesh and its rigid motions turned and then shifted. The nodal values stay."""
    mesh, S = meaning.mesh, motions_before(rotation, translation)
    if mesh:
        mesh = replace(mesh, points=mesh.points @ rotation.T + translation)
    return replace(
        meaning,
        mesh=mesh,
        mesh_motion=tuple((f, X @ rotation.T) for f, X in meaning.mesh_motion),
        inertia=meaning.inertia and meaning.inertia.placed(S),
        shakers=None if meaning.shakers is None else np.linalg.solve(S, meaning.shakers.T).T,
    )


def in_space(option: str, points: np.ndarray, dimensions: int) -> np.ndarray:
    """A point, or for two `dimensions` a row for each, checked and with three coordinates."""
    if points.ndim != dimensions or points.shape[-1] not in (2, 3) or points.dtype.kind == "c":
        raise LssmorError(f"{option}: a point has two or three real coordinates")
    return np.concatenate([points, np.zeros((*points.shape[:-1], 3 - points.shape[-1]))], axis=-1)
