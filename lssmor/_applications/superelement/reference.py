"""The reference model: a superelement that is much more accurate than asked, from which the answer is cut."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .energy import hermitian
from .part import Part


@dataclass(frozen=True)
class ProjectedPart:
    """A part projected onto its static shapes and, after them, an inner basis."""

    #: The shapes, as columns of this rank's rows.
    basis: np.ndarray
    #: The projections of the operator's matrices.
    matrices: np.ndarray
    #: How many unknowns are the interface's, and how many inner ones after them must be kept.
    interface: int
    pinned: int
    #: For each side, the loads on the inner unknowns.
    loads: tuple[np.ndarray, ...]
    #: Frequencies that halve from the top of the band to where the part is static.
    octaves: np.ndarray
    #: Whether the motions without damping count, and whether those with it do.
    undamped: bool
    damped: bool

    @property
    def inner_matrices(self) -> np.ndarray:
        return self.matrices[:, self.interface :, self.interface :]

    @property
    def size(self) -> int:
        """The number of inner unknowns."""
        return self.basis.shape[1] - self.interface

    def extended(self, part: Part, X: np.ndarray, loads: list[np.ndarray]) -> ProjectedPart:
        """With the columns of X as further inner shapes. `loads` are those of each side, at full size."""
        basis, old, matrices = np.hstack([self.basis, X]), self.basis.shape[1], []
        for k, A in enumerate(self.matrices):
            symmetric = part.operator.each_symmetric[k]
            right = part.inner_product(basis, part.operator.apply(k, X))
            lower = (
                right[:old] if symmetric else part.inner_product(self.basis, part.operator.apply(k, X, True))
            )
            bordered = np.hstack([np.vstack([A, lower.T]), right])
            matrices.append(hermitian(bordered) if symmetric else bordered)
        projected = tuple(
            np.vstack([b, part.inner_product(X, B)]) for b, B in zip(self.loads, loads, strict=True)
        )
        agreed = part.layout.agree((np.array(matrices), projected))
        return replace(self, basis=basis, matrices=agreed[0], loads=agreed[1])
