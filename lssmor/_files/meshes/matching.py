"""Checking that a mesh belongs to the matrices."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._base.errors import LssmorError
from ..._model.meaning.labels import Labels
from ..._model.meaning.mesh import Mesh
from .deck import CONSTRAINTS, Deck
from .supports import Supports

_DIMENSIONS = {"vertex": 0, "line": 1, "triangle": 2, "quad": 2, "polygon": 2}
#: The elements checked against the stiffness: enough to show a wrong numbering, and cheap.
_SAMPLED_ELEMENTS = 2000
#: The least share of an element's pairs of nodes that a matrix couples. In a scalar field on a regular
#: grid, half of the entries can cancel.
_COUPLED_IN_VECTOR_FIELDS, _COUPLED_IN_SCALAR_FIELDS = 0.8, 0.3


def main_cells(mesh: Mesh) -> list[np.ndarray]:
    """The elements of the highest dimension. Mesh generators add faces and edges that carry nothing."""
    dimension = {shape: _DIMENSIONS.get(shape.rstrip("0123456789"), 3) for shape in mesh.cells}
    return [cells for shape, cells in mesh.cells.items() if dimension[shape] == max(dimension.values())]


def matched(deck: Deck, supports: Supports, labels: Labels | None, stiffness: Any) -> Mesh:
    """The deck's mesh, after checking that it belongs to the matrices. `stiffness` may be None."""
    mesh, name = deck.mesh, deck.files[0].name
    if labels is None:
        raise LssmorError(f"the mesh {name} is attached by the nodes' labels, but these matrices carry none")
    rows = np.where(labels.named, mesh.find(labels.nodes), -1)
    if len(absent := labels.nodes[labels.named & (rows < 0)]):
        raise mismatch(deck, f"they have node {absent[0]}, and it has not")
    moving = np.zeros(len(mesh.nodes), dtype=bool)
    moving[rows[rows >= 0]] = True
    used = np.unique(np.concatenate([cells.ravel() for cells in main_cells(mesh)]))
    missing = mesh.nodes[used[~moving[used]]]
    supported = [node for node, _ in supports]
    missing, has_constraints = np.setdiff1d(missing, supported), bool(deck.cards_of(*CONSTRAINTS))
    if len(missing) and supported and not has_constraints:
        raise mismatch(deck, f"its node {missing[0]} is not held, and yet has no unknown")
    if sp.issparse(stiffness):
        _check_neighbours(deck, labels, rows, stiffness)
    return replace(mesh, dependent_nodes=missing) if has_constraints else mesh


def pairs_by_index(deck: Deck, n: int) -> np.ndarray | None:
    """The node and direction of each row, if an Abaqus export by index has three displacements a node."""
    if not deck.elements or not all(block.has_only_displacements for block in deck.elements):
        return None
    used = np.unique(np.concatenate([block.nodes.ravel() for block in deck.elements]))
    nodes = next((x for x in (used, np.sort(deck.mesh.nodes)) if 3 * len(x) == n), None)
    return None if nodes is None else np.column_stack([np.repeat(nodes, 3), np.tile([1, 2, 3], len(nodes))])


def mismatch(deck: Deck, cause: str) -> LssmorError:
    return LssmorError(f"the mesh {deck.files[0].name} does not match the matrices: {cause}")


def _check_neighbours(deck: Deck, labels: Labels, rows: np.ndarray, stiffness: Any) -> None:
    """Raise LssmorError if the stiffness does not couple the nodes of the elements.

    That shows a mesh that is numbered differently from the matrices.
    """
    mesh, named = deck.mesh, np.flatnonzero(rows >= 0)
    cells = max(main_cells(mesh), key=len)
    cells = cells[:: 1 + len(cells) // _SAMPLED_ELEMENTS]
    first, second = (cells[:, places].ravel() for places in np.triu_indices(cells.shape[1], 1))
    unknowns = sp.csr_array((np.ones(len(named)), (rows[named], named)), shape=(len(mesh.nodes), len(rows)))
    counts = np.diff(unknowns.indptr)
    # A partly held node may keep only directions that its neighbour is not coupled to.
    whole = counts >= min(counts.max(), 3)
    pairs = whole[first] & whole[second] & (first != second)
    if not pairs.any():
        return
    first, second = first[pairs], second[pairs]
    nodes, places = np.unique(first, return_inverse=True)
    wanted = np.flatnonzero(unknowns[nodes].sum(axis=0))
    couplings = unknowns[nodes][:, wanted] @ abs(sp.csr_array(stiffness)[wanted]) @ unknowns.T
    coupled = np.ravel(sp.csr_array(couplings)[places, second]) > 0
    if coupled.mean() < (_COUPLED_IN_VECTOR_FIELDS if counts.max() > 1 else _COUPLED_IN_SCALAR_FIELDS):
        a, b = mesh.nodes[[first[~coupled][0], second[~coupled][0]]]
        raise mismatch(
            deck, f"its nodes {a} and {b} share an element, but the stiffness does not couple them"
        )
