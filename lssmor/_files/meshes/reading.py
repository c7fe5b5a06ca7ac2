"""Reading a mesh, and checking that it belongs to the matrices."""

from __future__ import annotations

import contextlib
import io
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._base.errors import LssmorError, optional_import
from ..._model.meaning.labels import Labels
from ..._model.meaning.mesh import Mesh
from ..reading.source import blaming
from .deck import CONSTRAINTS, Deck, read_deck
from .supports import read_supports

#: The names, in lower case, of the point data in which mesh files hold their node numbers.
_NUMBER_FIELDS = ("node", "node_id", "nodeid", "node_number", "globalnodeid", "ansys_node_num")
_DIMENSIONS = {"vertex": 0, "line": 1, "triangle": 2, "quad": 2, "polygon": 2}
#: The elements checked against the stiffness: enough to show a wrong numbering, and cheap.
_SAMPLED_ELEMENTS = 2000
#: The least share of an element's pairs of nodes that a matrix couples. In a scalar field on a regular
#: grid, half of the entries can cancel.
_COUPLED_IN_VECTOR_FIELDS, _COUPLED_IN_SCALAR_FIELDS = 0.8, 0.3


def read_mesh(path: Path) -> Deck:
    """Read an input deck, or any mesh file that meshio reads."""
    if not path.is_file():
        raise LssmorError(f"there is no mesh file {path}")
    if path.suffix.lower() == ".inp":
        return read_deck(path)
    meshio = optional_import("meshio", "mesh", f"reading the mesh {path.name}")
    printed = io.StringIO()
    with blaming(path):
        try:
            # On a file that it cannot read, meshio prints the cause and exits.
            with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
                found = meshio.read(path)
        except SystemExit:
            raise LssmorError(f"meshio cannot read it: {' '.join(printed.getvalue().split())}") from None
        return Deck(_from_meshio(found), (path.resolve(),))


def _from_meshio(found: Any) -> Mesh:
    """Convert a meshio mesh. Its nodes are numbered from 1, unless the file holds their numbers."""
    count = len(found.points)
    if not count or not found.cells:
        raise LssmorError("it holds no nodes, or no elements")
    fields = (x for name, x in found.point_data.items() if name.lower() in _NUMBER_FIELDS)
    numbers = getattr(found, "points_id", next(fields, np.arange(1, count + 1)))
    nodes = np.ravel(numbers).astype(np.int64)
    if len(np.unique(nodes)) != count or len(nodes) != count:
        raise LssmorError("the numbers of its nodes are not one for each")
    blocks = defaultdict(list)
    for block in found.cells:
        # `save_fields` writes a linear wedge under this type.
        is_wedge = block.type == "VTK_LAGRANGE_WEDGE" and block.data.shape[1] == 6
        blocks["wedge" if is_wedge else block.type].append(np.asarray(block.data, dtype=np.int64))
    return Mesh(
        nodes,
        np.pad(np.asarray(found.points, dtype=float), ((0, 0), (0, 3 - found.points.shape[1]))),
        {shape: np.concatenate(parts) for shape, parts in blocks.items()},
        {name.upper(): nodes[np.asarray(rows, dtype=int)] for name, rows in found.point_sets.items()},
    )


def main_cells(mesh: Mesh) -> list[np.ndarray]:
    """The elements of the highest dimension. Mesh generators add faces and edges that carry nothing."""
    dimension = {shape: _DIMENSIONS.get(shape.rstrip("0123456789"), 3) for shape in mesh.cells}
    return [cells for shape, cells in mesh.cells.items() if dimension[shape] == max(dimension.values())]


def matched(deck: Deck, labels: Labels | None, stiffness: Any) -> Mesh:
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
    with blaming(deck.files[0]):
        supported = [node for node, _ in read_supports(deck)]
    missing, has_constraints = np.setdiff1d(missing, supported), bool(deck.cards_of(*CONSTRAINTS))
    if len(missing) and supported and not has_constraints:
        raise mismatch(deck, f"its node {missing[0]} is not held, and yet has no unknown")
    if sp.issparse(stiffness):
        _check_neighbours(deck, labels, rows, stiffness)
    return replace(mesh, dependent_nodes=missing) if has_constraints else mesh


def pairs_by_index(deck: Deck, n: int) -> np.ndarray | None:
    """The node and direction of each row, if an Abaqus export by index has three rows for each node."""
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
