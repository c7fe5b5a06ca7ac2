"""Polynomials in several parameters, as sums of products of Chebyshev polynomials."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.polynomial import chebyshev

from ..._base.errors import LssmorError
from .expressions import Algebra, Nested
from .ranges import Lookup, Range

T = TypeVar("T")
#: The degree along each axis.
Degrees = tuple[int, ...]


class Axis(NamedTuple):
    """A map from a parameter's range to [-1, 1] that is linear in the parameter or in its logarithm."""

    parameter: Range
    logarithmic: bool

    @property
    def _middle_and_radius(self) -> tuple[float, float]:
        low, high = map(math.log if self.logarithmic else float, self.parameter[1:3])
        return (low + high) / 2, (high - low) / 2

    def position(self, value: Any) -> Any:
        if self.logarithmic and np.min(value) <= 0:
            name, low, high, _ = self.parameter
            raise LssmorError(f"{name} must be positive: the model was interpolated from {low:g} to {high:g}")
        middle, radius = self._middle_and_radius
        return ((np.log(value) if self.logarithmic else value) - middle) / radius

    def value(self, position: float) -> float:
        middle, radius = self._middle_and_radius
        return math.exp(middle + radius * position) if self.logarithmic else middle + radius * position

    def stretch(self, value: Any) -> Any:
        """The derivative of the position by the value."""
        return (1 / value if self.logarithmic else 1) / self._middle_and_radius[1]

    def fold(self, algebra: Algebra[T]) -> T:
        middle, radius = self._middle_and_radius
        x = algebra.parameter(self.parameter.name)
        centred = algebra.add([algebra.log(x) if self.logarithmic else x, algebra.number(-middle)])
        return algebra.multiply([algebra.number(1 / radius), centred])


def degrees_up_to(total: int, count: int) -> list[Degrees]:
    """The degrees of all products in `count` parameters up to that total degree. The constant comes first."""
    if not count:
        return [()]
    return [(k, *rest) for k in range(total + 1) for rest in degrees_up_to(total - k, count - 1)]


def basis_values(
    axes: Sequence[Axis], degrees: Sequence[Degrees], values: Sequence[Any], by: str | None = None
) -> np.ndarray:
    """Each product of Chebyshev polynomials, along the last axis, or its derivative `by` a parameter."""
    products: Any = 1.0
    for axis, orders, value in zip(axes, np.transpose(degrees), values, strict=True):
        x, top = axis.position(value), orders.max() + 1
        table = chebyshev.chebvander(x, top).reshape(*np.shape(x), top + 1)
        if axis.parameter.name == by:
            table = table[..., :-1] @ chebyshev.chebder(np.eye(top + 1))
            table = table * np.expand_dims(axis.stretch(value), -1)
        products = products * table[..., orders]
    return products


# Cached, since the series of one model share their basis and are evaluated in turn at the same values.
_remembered_basis_values = lru_cache(maxsize=64)(basis_values)


class ChebyshevSeries(Nested):
    """The sum over k of ``weights[k] T_i(x) T_j(y) ...``, where ``degrees[k]`` is (i, j, ...).

    x, y, ... are the positions on the axes.
    """

    def __init__(self, axes: Sequence[Axis], degrees: Sequence[Degrees], weights: Any) -> None:
        self.axes, self.degrees, self.weights = tuple(axes), tuple(degrees), np.array(weights, dtype=float)
        self.ranges = frozenset(axis.parameter for axis in axes)

    def _sum(self, lookup: Lookup, by: str | None) -> Any:
        values = tuple(lookup(axis.parameter) for axis in self.axes)
        if all(isinstance(value, float) for value in values):
            return float(_remembered_basis_values(self.axes, self.degrees, values, by) @ self.weights)
        return basis_values(self.axes, self.degrees, values, by) @ self.weights

    def at(self, lookup: Lookup) -> Any:
        return self._sum(lookup, None)

    def slope(self, lookup: Lookup, name: str) -> Any:
        return self._sum(lookup, name) if any(x.name == name for x in self.ranges) else 0.0

    def extremes(self) -> tuple[float, float]:
        varies = np.any(self.degrees, axis=1)
        mean, swing = self.weights[~varies].sum(), abs(self.weights[varies]).sum()
        return mean - swing, mean + swing

    def fold(self, algebra: Algebra[T]) -> T:
        positions, products = [axis.fold(algebra) for axis in self.axes], []
        for degrees, weight in zip(self.degrees, self.weights.tolist(), strict=True):
            factors = [algebra.chebyshev(n, x) for n, x in zip(degrees, positions, strict=True) if n]
            products.append(algebra.multiply([algebra.number(weight), *factors]))
        return algebra.add(products)

    def _written(self) -> str:
        axes = (f"log({x.parameter.name})" if x.logarithmic else x.parameter.name for x in self.axes)
        terms = (
            f"{' '.join(map(str, degrees))}: {weight!r}"
            for degrees, weight in zip(self.degrees, self.weights.tolist(), strict=True)
        )
        return f"chebyshev({', '.join(axes)}; {', '.join(terms)})"
