"""The recovery map: from a system's unknowns to the values at every node of the parts that it came from."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._base.arrays import dense, listing, multiply
from ..._base.errors import warn
from .labels import Labels, unit_columns
from .mesh import Mesh
from .products import LazyBasis, LazyProduct


class Gap(NamedTuple):
    """Nodes whose values are not known, or not in every direction. `cause` is a clause that says why."""

    nodes: np.ndarray
    cause: str


@dataclass(frozen=True, eq=False)
class NodalValues:
    """The values at the nodes, along the global axes, as a sparse matrix times the parts' own unknowns.

    Its transpose takes loads on the nodes to loads on those unknowns. A direction with no row is held.
    """

    #: The name of each row. An unknown of the system that has one of these labels has that row's value.
    labels: Labels
    matrix: sp.csr_array
    #: The rows that a whole node or a set does not name as ports, such as the rotations of a shell.
    implied: np.ndarray
    gaps: tuple[Gap, ...] = ()

    @classmethod
    def of(cls, labels: Labels | None, order: int) -> NodalValues:
        """For a part in which each labelled unknown is the value at its node."""
        labels = Labels([], []) if labels is None else labels
        rows = np.flatnonzero(labels.named)
        return cls(labels[rows], sp.csr_array(unit_columns(rows, order).T), np.zeros(len(rows), dtype=bool))

    @classmethod
    def on(cls, mesh: Mesh, labels: Labels | None, order: int) -> NodalValues:
        """The same for a part with a mesh, whose dependent nodes are then not known."""
        tied = mesh.dependent_nodes
        gaps = (Gap(tied, "the export has no unknowns for them"),) if len(tied) else ()
        return replace(cls.of(labels, order), gaps=gaps)

    def only(self, rows: np.ndarray) -> NodalValues:
        return replace(self, labels=self.labels[rows], matrix=self.matrix[rows], implied=self.implied[rows])

    def warn_of_gaps(self, consequence: str, nodes: np.ndarray | None = None) -> None:
        """Warn if any values are unknown, or any of those at the given nodes."""
        for gap in self.gaps:
            if len(unknown := gap.nodes if nodes is None else np.intersect1d(gap.nodes, nodes)):
                warn(
                    f"the values of the inner or constrained {listing('node', unknown)} are not known, since "
                    f"{gap.cause}: {consequence}"
                )


@dataclass(frozen=True, eq=False)
class Recovery:
    """The unknowns of the original parts, one part after another, are `right` times those of the system.

    The transpose of `left` takes loads on them to the system's equations. The two differ only after a
    two-sided projection.
    """

    right: LazyProduct
    left: LazyProduct
    nodal: NodalValues
    #: Whether a reduction lies on the way, so that a load inside a part misses its local deformation.
    is_reduced: bool = False
    #: Whether a part was saved without its own map, so that its reduced unknowns count as original ones.
    is_lost: bool = False

    @classmethod
    def of(cls, nodal: NodalValues, is_lost: bool = False) -> Recovery:
        """For an original part, or for one whose map `is_lost`."""
        own = LazyProduct.identity(nodal.matrix.shape[1])
        return cls(own, own, nodal, is_lost=is_lost)

    def changed(self, V: Any, W: Any) -> Recovery:
        """For the system W^T K V."""
        right = self.right.followed_by(V)
        left = right if self.left is self.right and W is V else self.left.followed_by(W)
        return Recovery(right, left, self.nodal, self.is_reduced or isinstance(V, LazyBasis), self.is_lost)

    def values(self, X: np.ndarray) -> np.ndarray:
        """A row for each of `nodal.labels`, for each column of unknowns."""
        return multiply(self.nodal.matrix, self.right.times(X))

    def ports(self, rows: np.ndarray, output: bool) -> np.ndarray:
        """The columns of B that load these nodal values, or those of C^T that read them."""
        return (self.right if output else self.left).transposed_times(dense(self.nodal.matrix[rows].T))
