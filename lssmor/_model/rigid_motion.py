"""Rigid translations of a structure, and the rows that stand still in them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.ranks import RowLayout
from .labels import Labels

#: The direction that labels give to each axis.
AXES = {"x": 1, "y": 2, "z": 3}


def translation(labels: Labels, axis: str) -> np.ndarray:
    """The values of the unknowns when the whole structure moves by 1 along an axis."""
    return np.where(labels.directions == AXES[axis], 1.0, 0.0)


def has_inner_unknowns(labels: Labels) -> bool:
    """Whether some unknowns have no label or are scalar points, as the inner ones of a superelement.

    How they move in a rigid translation is not known, unless a CalculiX deck shows that they stand still.
    """
    return bool(np.any(~labels.named | (labels.directions == 0)))


def identity_rows(matrices: Sequence[Any], layout: RowLayout) -> np.ndarray:
    """A mask of this rank's rows that are supports, which an export left as rows of the identity.

    `matrices` are the masses and stiffnesses. In a model where no unknown is coupled to another, such rows
    are oscillators like the rest.
    """
    alone = np.ones(len(layout.rows), dtype=bool)
    diagonals = np.array([abs(A.diagonal()) for A in matrices])
    unit = np.asarray(np.isin(diagonals, (0, 1)).all(axis=0) & diagonals.any(axis=0))
    if layout.all(not unit.any()):
        return unit
    for A, diagonal in zip(matrices, diagonals, strict=True):
        alone &= np.ravel(abs(A) @ np.ones((len(alone), 1))) == diagonal
    return unit & alone & (not layout.all(alone.all()))
