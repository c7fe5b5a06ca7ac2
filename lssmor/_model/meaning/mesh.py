"""The mesh of a model, and the unknowns that its node sets stand for."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..._base.arrays import listing
from ..._base.errors import LssmorError
from .labels import Labels, parse_label


@dataclass(frozen=True, eq=False, repr=False)
class Mesh:
    """The nodes and elements of a finite-element model.

    Attributes
    ----------
    nodes : ndarray of int, shape (k,)
        The numbers of the nodes, as the labels of the unknowns use them.
    points : ndarray, shape (k, 3)
        Their coordinates.
    cells : dict
        For each shape of element, under meshio's name for it, an array with one row for each element.
        Its entries are rows of `points`.
    node_sets : dict
        The node numbers of each named set. Names are in capitals.
    dependent_nodes : ndarray of int
        The numbers of the nodes that have no unknowns because a constraint ties them to others.
    """

    nodes: np.ndarray
    points: np.ndarray
    cells: Mapping[str, np.ndarray]
    node_sets: Mapping[str, np.ndarray] = field(default_factory=dict)
    dependent_nodes: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=int))

    @cached_property
    def _ascending(self) -> np.ndarray:
        return np.argsort(self.nodes, kind="stable")

    def find(self, nodes: Any) -> np.ndarray:
        """Where nodes stand in `points`.

        Parameters
        ----------
        nodes : array_like of int
            The numbers of the nodes.

        Returns
        -------
        ndarray of int
            The row of each, and -1 for one that the mesh has not.
        """
        places = np.searchsorted(self.nodes, nodes, sorter=self._ascending)
        rows = self._ascending[np.minimum(places, len(self.nodes) - 1)]
        return np.where(self.nodes[rows] == nodes, rows, -1)

    def coordinates(self, nodes: Any) -> np.ndarray:
        """The coordinates of nodes.

        Parameters
        ----------
        nodes : array_like of int, shape (k,)
            The numbers of the nodes.

        Returns
        -------
        ndarray, shape (k, 3)

        Raises
        ------
        LssmorError
            If the mesh lacks one of them.
        """
        rows = self.find(nodes)
        if np.any(rows < 0):
            raise LssmorError(f"the mesh has no {listing('node', np.unique(np.asarray(nodes)[rows < 0]))}")
        return self.points[rows]

    def __repr__(self) -> str:
        return f"<Mesh: {len(self.nodes)} nodes, {sum(map(len, self.cells.values()))} elements>"


def names_a_set(item: Any) -> bool:
    """Whether the item names a node set, as "TIP" and "TIP:3" do, rather than a label such as "17:3"."""
    return isinstance(item, str) and item.strip()[:1] not in "+-0123456789:"


def with_sets_expanded(option: str, wanted: Any, labels: Labels | None, mesh: Mesh | None) -> Any:
    """A list of labels, with the labels of its unknowns in place of each node set.

    "TIP" stands for every unknown of the set's nodes, and "TIP:3" for those of one direction, in the order
    of the set. Anything that names no set is returned as it is. `option` names the argument in an error.
    """
    items = [wanted] if isinstance(wanted, str) else wanted
    if not isinstance(items, list | tuple) or not any(map(names_a_set, items)):
        return wanted
    expanded: list[Any] = []
    for item in items:
        expanded += _labels_of_set(option, item, labels, mesh) if names_a_set(item) else [item]
    return expanded


def _labels_of_set(option: str, item: str, labels: Labels | None, mesh: Mesh | None) -> list[str | None]:
    if mesh is None or labels is None:
        raise LssmorError(
            f"{option}: {item!r} is neither an index nor a label 'node:dof'. If it is a node set, "
            "load the model with its deck, as in mesh='job.inp' (--mesh)"
        )
    name, colon, direction = (part.strip() for part in item.partition(":"))
    if (nodes := mesh.node_sets.get(name.upper())) is None:
        known = f"it has the {listing('set', list(mesh.node_sets), 12)}" if mesh.node_sets else "it has none"
        raise LssmorError(f"{option}: the mesh has no node set {name!r}; {known}")
    if colon:
        directions = np.array([parse_label(f"{option}: {item}", f"0:{direction}")[1]])
    else:
        directions = np.unique(labels.directions[labels.named])
    rows = labels.find(Labels(np.repeat(nodes, len(directions)), np.tile(directions, len(nodes))))
    if not np.any(rows >= 0):
        has = ", ".join(map(str, np.unique(labels.directions[labels.named & np.isin(labels.nodes, nodes)])))
        hint = f"its nodes have the directions {has}" if has else "are its nodes held?"
        raise LssmorError(f"{option}: the model has no unknown in {item}; {hint}")
    return list(labels[rows[rows >= 0]])
