"""A small basis that replaces very many ports, such as a whole field, in the surrogate."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._base.ranks import RowLayout
from ..._linalg.basis import Basis
from ..._solvers.small import SmallModel


class PortBasis:
    """A growing orthonormal basis of the rows of one side's projected ports. It keeps the norms of H."""

    def __init__(self, model: SmallModel, side: int, real: bool) -> None:
        """`model` has no states yet. `empty_model` is the same with this basis in place of the ports."""
        self._side, self._D = side, model.D if side else model.D.T
        self._basis = Basis(RowLayout.even(len(self._D)), float if real else complex, capacity=64)
        self._basis.add(self._basis.as_rows(self._D))
        empty = [X[:, :, : 0 if k == side else None] for k, X in enumerate(model.sources)]
        self.empty_model = self.with_rows(replace(model, sources=(empty[0], empty[1])), *model.sources)

    def with_rows(self, model: SmallModel, *new: np.ndarray) -> SmallModel:
        """The model with new rows of B and C^T, which are given on the system's own ports."""
        side, basis, sources, rows = self._side, self._basis, list(model.sources), list(new)
        basis.add(basis.as_rows(rows[side].reshape(-1, len(self._D)).T))
        vectors = basis.vectors
        sources[side] = np.pad(sources[side], ((0, 0), (0, 0), (0, len(vectors) - sources[side].shape[2])))
        rows[side], D = rows[side] @ vectors.conj().T, vectors.conj() @ self._D
        port_bases = (None, vectors) if side else (vectors, None)
        model = replace(model, sources=(sources[0], sources[1]), D=D if side else D.T, port_bases=port_bases)
        return with_rows(model, *rows)


def with_rows(model: SmallModel, *rows: np.ndarray) -> SmallModel:
    """The model with new rows of B and C^T."""
    B, C = (np.concatenate(pair, axis=1) for pair in zip(model.sources, rows, strict=True))
    return replace(model, sources=(B, C))
