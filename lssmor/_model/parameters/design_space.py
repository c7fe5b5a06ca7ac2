"""The ranges of the parameters as a unit cube, and points in it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping

import numpy as np

from ..._base.arrays import row_noise

#: A point of the unit cube. A model without parameters has one, which is empty.
Coordinates = tuple[float, ...]
# With more corners than this, the training set takes a random choice of them.
_MOST_CORNERS = 32
# The decades between training points on the logarithmic half of a range (see `DesignSpace`).
_DECADES_PER_RUNG = 1.5
# A range whose ends differ by more than this factor is spread logarithmically.
_WIDEST_LINEAR_RANGE = 10


class DesignSpace:
    """Maps the unit cube onto the ranges of the parameters.

    A parameter with 0 at one end of its range acts on two scales. If `negligible` names the size below which
    it has no effect, the half of its coordinate next to 0 runs logarithmically down to that size.
    """

    def __init__(
        self, ranges: Mapping[str, tuple[float, float]], negligible: Mapping[str, float] | None = None
    ) -> None:
        self.ranges, self.dimension = dict(ranges), len(ranges)
        self.negligible = dict(negligible or {})
        self.middle: Coordinates = (0.5,) * self.dimension

    def values(self, point: Coordinates) -> dict[str, float]:
        return {name: self._value(name, u) for name, u in zip(self.ranges, point, strict=True)}

    def _value(self, name: str, u: float) -> float:
        low, high = self.ranges[name]
        if u in (0, 1):
            return high if u else low
        if name in self.negligible:
            end, u = (high, u) if low == 0 else (low, 1 - u)
            return end * u**2 if u >= 0.5 else end / 4 * 10 ** (self._decades(name) * (2 * u - 1))
        if low * high > 0 and not 1 / _WIDEST_LINEAR_RANGE <= high / low <= _WIDEST_LINEAR_RANGE:
            return low * (high / low) ** u
        # A quantity that starts at 0, such as a damper's, changes a model most at first.
        return high * u**2 if low == 0 else low + (high - low) * u

    def _decades(self, name: str) -> float:
        """The number of decades that the logarithmic half of a parameter's coordinate spans."""
        return math.log10(max(map(abs, self.ranges[name])) / 4 / self.negligible[name])

    @property
    def centre(self) -> dict[str, float]:
        return self.values(self.middle)

    def training(self) -> list[Coordinates]:
        """The training points: the middle, all or some corners, and points spread evenly inside the cube."""
        d = self.dimension
        if 2**d <= _MOST_CORNERS:
            corners = list(itertools.product((0.0, 1.0), repeat=d))
        else:
            corners = [(0.0,) * d, (1.0,) * d, *_points(row_noise(range(_MOST_CORNERS - 2), d, seed=20) > 0)]
        inside = _low_discrepancy(4 + 2 * min(d, 6), d)
        return list(dict.fromkeys([self.middle, *corners, *_points(inside), *self._ladder()]))

    def _ladder(self) -> list[Coordinates]:
        """Training points that step through the decades of every coordinate with a logarithmic half."""
        count = math.ceil(max(map(self._decades, self.negligible), default=0) / _DECADES_PER_RUNG)
        points = np.full((count, self.dimension), 0.5)
        for k, (name, (low, _)) in enumerate(self.ranges.items()):
            if name in self.negligible:
                rungs = np.roll(np.arange(0.5, count) / count / 2, 3 * k)
                points[:, k] = rungs if low == 0 else 1 - rungs
        return _points(points)

    def draws(self, count: int, seed: int) -> list[Coordinates]:
        """Random points.

        In every second one, about half of the coordinates lie at an end, where errors peak.
        """
        noise = row_noise(range(count), self.dimension, seed=21 + seed)
        noise[1::2] *= 2
        return _points((noise.clip(-1, 1) + 1) / 2) if self.dimension else []

    def neighbours(self, point: Coordinates, k: int, step: float) -> Iterator[Coordinates]:
        """The points a step away along the coordinate k."""
        for moved in {max(point[k] - step, 0.0), min(point[k] + step, 1.0)} - {point[k]}:
            yield (*point[:k], moved, *point[k + 1 :])


def _low_discrepancy(count: int, dimension: int) -> np.ndarray:
    """Points spread evenly over the unit cube.

    They step by the powers of a generalised golden ratio, which works in any dimension.
    """
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (dimension + 1))
    return (0.5 + np.outer(np.arange(1, count + 1), ratio ** -np.arange(1.0, dimension + 1))) % 1


def _points(rows: np.ndarray) -> list[Coordinates]:
    return list(map(tuple, rows.astype(float).tolist()))
