"""Choosing the values to build at: a sparse grid of Leja points that grows in the directions that matter.

Each product of Chebyshev polynomials in the interpolant brings one point, and no point is ever given up.
The growth follows [Gerstner 2003].
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cache

import numpy as np

from ..._base.arrays import row_noise
from ..._model.parameters.chebyshev import Axis, Degrees
from ..._model.parameters.ranges import Range
from .builds import Values

# The digits of its range to which a value is rounded, so that a deck in text holds it exactly.
_DIGITS = 6
# The step of `beside` on the interval from -1 to 1. It is so small that it hardly moves a resonance.
_STEP = 5e-4
_LEJA_CANDIDATES = -np.cos(np.linspace(0, np.pi, 4001))


@cache
def _leja_points(count: int) -> tuple[float, ...]:
    """Points in [-1, 1], each as far from those before it as can be, by the product of the distances."""
    if count <= 3:
        return (0.0, 1.0, -1.0)[:count]
    earlier = _leja_points(count - 1)
    products = np.prod(2 * abs(_LEJA_CANDIDATES[:, None] - earlier), axis=1)
    # The slight tilt decides a tie alike on every machine.
    return (*earlier, float(_LEJA_CANDIDATES[np.argmax(products * (1 + 1e-9 * _LEJA_CANDIDATES))]))


class SparseGrid:
    """An adaptive sparse grid, with one point for each product of Chebyshev polynomials.

    `degrees` lists the products whose points are built, each by its degree along every axis.
    """

    def __init__(self, parameters: Sequence[Range]) -> None:
        # A size enters a matrix through its powers, whose singularity at 0 the logarithm moves far away.
        self.axes = [Axis(parameter, logarithmic=parameter.low > 0) for parameter in parameters]
        self.degrees: list[Degrees] = []
        self._origin = (0,) * len(parameters)
        self._refined = {self._origin}

    @property
    def frontier(self) -> list[int]:
        """The indices in `degrees` of the products that are not refined yet."""
        return [k for k, degrees in enumerate(self.degrees) if degrees not in self._refined]

    @property
    def wanted(self) -> list[Degrees]:
        """The products that are still to be built, which are those whose lower neighbours are all refined."""
        above = {higher for degrees in self._refined for higher in _neighbours(degrees, 1)}
        ready = {x for x in above if self._refined.issuperset(_neighbours(x, -1))}
        return sorted((ready | {self._origin}) - set(self.degrees), key=lambda x: (sum(x), x))

    def refine(self, places: Iterable[int]) -> None:
        self._refined.update(self.degrees[k] for k in places)

    def values_of(self, degrees: Degrees) -> Values:
        """The parameter values of the grid point that belongs to the product with these degrees."""
        return self._values_at([_leja_points(n + 1)[n] for n in degrees])

    def off_grid(self, number: int) -> Values:
        """One of a fixed sequence of points beside the grid. The first two lie near opposite corners."""
        noise = row_noise(range(number, number + 1), len(self.axes), seed=41)[0]
        if number < 2:
            # A sparse grid extrapolates towards the corners, and errs most there.
            return self._values_at((-1) ** number * (0.93 + 0.04 * noise))
        return self._values_at(np.sign(noise) * 0.98 * abs(noise) ** 0.4)

    def beside(self, values: Values, steps: int) -> Values:
        """Values that lie some small steps nearer to the middle of the ranges, or past it."""
        positions = np.array([axis.position(values[axis.parameter.name]) for axis in self.axes])
        return self._values_at(positions - np.copysign(steps * _STEP, positions))

    def lines(self) -> Iterator[tuple[int, list[int]]]:
        """Each line of points along an axis, as the axis and indices in `degrees`.

        Central lines come first.
        """
        found: dict[tuple[int, Degrees], list[int]] = {}
        for place, degrees in enumerate(self.degrees):
            for k in range(len(self.axes)):
                found.setdefault((k, degrees[:k] + degrees[k + 1 :]), []).append(place)
        return ((k, places) for (k, _), places in found.items())

    def _values_at(self, positions: Iterable[float]) -> Values:
        pairs = zip(self.axes, positions, strict=True)
        return {axis.parameter.name: _rounded_value(axis, float(x)) for axis, x in pairs}


def _rounded_value(axis: Axis, position: float) -> float:
    _, low, high, _ = axis.parameter
    if abs(position) == 1:
        return high if position > 0 else low
    value = axis.value(position)
    size = min(high - low, value) if axis.logarithmic else high - low
    return round(value, _DIGITS - 1 - math.floor(math.log10(size)))


def _neighbours(degrees: Degrees, step: int) -> list[Degrees]:
    return [(*degrees[:k], n + step, *degrees[k + 1 :]) for k, n in enumerate(degrees) if n + step >= 0]
