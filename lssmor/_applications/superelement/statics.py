"""The further shapes that keep a part statically exact where parameters change its stiffness."""

from __future__ import annotations

from itertools import zip_longest

import numpy as np
import scipy.linalg as la

from ..._base.arrays import TINY
from ..._base.errors import SingularShiftError
from .energy import conditions, hermitian
from .part import Part
from .verification import missed_motions

#: A static motion counts as exact if the shapes miss less than this share of its energy.
_EXACT = 1e-10
#: The shapes are complete when so many values of the parameters in a row have added none.
_IDLE_VALUES = 4
_RANDOM_VALUES = 24
_ROUNDING = 1e-12


def static_deflections(
    part: Part, shapes: np.ndarray, loaded: np.ndarray, static: float, most: int
) -> np.ndarray | None:
    """Inner shapes, with which the constraint modes `shapes` span the static motions at all values.

    It is None if the parameters need more than `most` beside `loaded`, the deflections under the inputs.
    `static` is a frequency below which the part is static.
    """
    if not (trials := _values_to_try(part)):
        return loaded
    energy = part.operator.tables.square.at(static).real
    inner = part.orthonormal(loaded, energy)
    limit, idle = inner.shape[1] + most, 0
    for values in trials:
        before = inner.shape[1]
        for side in part.sides:
            try:
                missed, gram = missed_motions(part, np.hstack([shapes, inner]), 0, values, static, side)
            except SingularShiftError:  # nothing holds the inside at the end of a range from 0
                continue
            shares, mix = part.layout.agree(la.eigh(hermitian(gram)))
            X = missed @ mix[:, shares > _EXACT]
            X = X - shapes @ part.inner_product(part.unit_motions(), X)
            inner = np.hstack([inner, part.orthonormal(X, energy, inner)])
        if inner.shape[1] > limit:
            return None
        idle = idle + 1 if inner.shape[1] == before else 0
        if idle == _IDLE_VALUES:
            return inner
    return None


def _values_to_try(part: Part) -> list[dict[str, float]]:
    """The values that change the stiffness most, in turn with random ones. None if they only scale it."""
    middle = part.operator.tables.square.at(0).real

    def change(values: dict[str, float]) -> float:
        rows = conditions(part.operator, values, [0])[0].rest, middle
        own, usual = (row / (abs(row).sum() or 1) for row in rows)
        return float((abs(own - usual) / (abs(own) + abs(usual) + TINY)).sum())

    extremes = sorted(part.training_values, key=change, reverse=True)
    if not extremes[0] or change(extremes[0]) < _ROUNDING:
        return []
    pairs = zip_longest(extremes, part.random_values(_RANDOM_VALUES, seed=26))
    return [values for pair in pairs for values in pair if values]
