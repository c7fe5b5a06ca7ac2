"""The states of a system as fields on its mesh."""

from __future__ import annotations

import numpy as np

from ..._base import checks
from ..._base.errors import LssmorError
from .labels import DIRECTIONS, TEMPERATURES
from .mesh import Mesh
from .recovery import Recovery

#: The directions that form one vector. Every other direction is a scalar field.
_VECTORS = {"displacement": (1, 2, 3), "rotation": (4, 5, 6)}
_SCALARS = {number: name.lower() for name, number in DIRECTIONS.items()}


class NodeFields:
    """Spreads states over the nodes of a mesh. It warns once of nodes whose values are not known."""

    def __init__(self, recovery: Recovery, mesh: Mesh) -> None:
        labels = recovery.nodal.labels
        self._recovery, self._count, self._points = recovery, len(mesh.nodes), mesh.find(labels.nodes)
        self._directions = np.where(self._points < 0, -1, labels.directions)
        present = set(np.unique(self._directions).tolist()) - {-1}
        #: The directions of each kind of field that the nodes have. The first kind is the main one.
        self.kinds: dict[str, tuple[int, ...]] = {name: x for name, x in _VECTORS.items() if present & set(x)}
        scalars = sorted(present.difference(*_VECTORS.values()))
        self.kinds |= {_SCALARS.get(k, str(k)): (k,) for k in scalars}
        recovery.nodal.warn_of_gaps("they get zeros")

    def chosen(self, kind: str | None) -> str:
        """The one of the `kinds` that a user asks for. "temp" is a temperature under any program's number."""
        if not self.kinds:
            raise LssmorError("no unknown of this model lies at a node of its mesh, so it has no field")
        if kind is None:
            return next(iter(self.kinds))
        if kind == "temp" and not self.kinds.keys() & {kind, "displacement"}:
            kind = next((name for name, numbers in self.kinds.items() if numbers[0] in TEMPERATURES), kind)
        return checks.choice("kind", kind, self.kinds)

    def of(self, X: np.ndarray) -> dict[str, np.ndarray]:
        """Each kind of field, as (nodes, 3, columns) or (nodes, columns), for columns of unknowns."""
        values, fields = self._recovery.values(X), {}
        for kind, directions in self.kinds.items():
            field = np.zeros((self._count, len(directions), X.shape[1]), dtype=values.dtype)
            for k, direction in enumerate(directions):
                rows = self._directions == direction
                field[self._points[rows], k] = values[rows]
            fields[kind] = field if len(directions) > 1 else field[:, 0]
        return fields
