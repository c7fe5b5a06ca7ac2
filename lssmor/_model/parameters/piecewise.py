"""A coefficient that a table gives over one parameter, such as a bearing's stiffness over the speed."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._base.errors import LssmorError
from .expressions import Algebra, Nested, T
from .ranges import Lookup, Range


class PiecewiseLinear(Nested):
    """Straight lines between the points of a table, and its end values beyond them."""

    def __init__(self, parameter: Range, points: Sequence[tuple[float, float]]) -> None:
        self.parameter, self.ranges = parameter, frozenset([parameter])
        self._x, self._y = x, y = np.array(points, dtype=float).T
        if len(x) < 2 or not np.isfinite(points).all() or np.any(np.diff(x) <= 0):
            raise LssmorError(f"a table needs two or more finite points, ascending in {parameter.name}")
        if x[0] > parameter.low or x[-1] < parameter.high:
            raise LssmorError(
                f"the table runs from {x[0]:g} to {x[-1]:g}, but must cover the range of {parameter.name}, "
                f"{parameter.low:g} to {parameter.high:g}"
            )
        #: The slopes before the first point, between the points, and after the last.
        self._slopes = np.pad(np.diff(y) / np.diff(x), 1)

    def at(self, lookup: Lookup) -> Any:
        return np.interp(lookup(self.parameter), self._x, self._y)

    def slope(self, lookup: Lookup, name: str) -> Any:
        """The slope. At a point of the table it is taken to the right, and at the range's top to the left."""
        value = lookup(self.parameter)
        left, right = np.searchsorted(self._x, value), np.searchsorted(self._x, value, side="right")
        return self._slopes[np.where(value == self.parameter.high, left, right)]

    def extremes(self) -> tuple[float, float]:
        values = np.interp(self._x.clip(self.parameter.low, self.parameter.high), self._x, self._y)
        return float(values.min()), float(values.max())

    def fold(self, algebra: Algebra[T]) -> T:
        """Build the function as a sum of kinks.

        Each point adds half its change of slope, times the distance from it.
        """
        parts = [algebra.number(float(self._y[0] + self._y[-1]) / 2)]
        for x, kink in zip(self._x.tolist(), np.diff(self._slopes).tolist(), strict=True):
            offset = algebra.add([algebra.parameter(self.parameter.name), algebra.number(-x)])
            distance = algebra.power(algebra.multiply([offset, offset]), algebra.number(0.5))
            parts.append(algebra.multiply([algebra.number(kink / 2), distance]))
        return algebra.add(parts)

    def _written(self) -> str:
        points = (f"{x!r}: {y!r}" for x, y in zip(self._x.tolist(), self._y.tolist(), strict=True))
        return f"table({self.parameter.name}; {', '.join(points)})"
