"""Reading a mesh, from a deck or with meshio."""

from __future__ import annotations

import contextlib
import io
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.errors import LssmorError, optional_import
from ..._model.meaning.mesh import Mesh
from ..reading.source import blaming
from .deck import Deck, read_deck

#: The names, in lower case, of the point data in which mesh files hold their node numbers.
_NUMBER_FIELDS = ("node", "node_id", "nodeid", "node_number", "globalnodeid", "ansys_node_num")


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
