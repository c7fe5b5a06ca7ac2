"""The shape functions of elements, and the points at which CalculiX integrates them."""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np


def _with_middles(corners: Any, edges: Any) -> np.ndarray:
    corners = np.array(corners, dtype=float)
    return np.vstack([corners, corners[np.array(edges)].mean(axis=1)])


_RING, _LOOP = [(0, 1), (1, 2), (2, 3), (3, 0)], [(0, 1), (1, 2), (2, 0)]
_SQUARE, _TRIANGLE = [(-1, -1), (1, -1), (1, 1), (-1, 1)], [(0, 0), (1, 0), (0, 1)]
#: For each shape, the natural coordinates of its corners and of the nodes between them.
_NODES = {
    "line": _with_middles([(-1,), (1,)], [(0, 1)]),
    "triangle": _with_middles(_TRIANGLE, _LOOP),
    "quad": _with_middles(_SQUARE, _RING),
    "tetra": _with_middles(np.eye(4)[:, 1:], [*_LOOP, (0, 3), (1, 3), (2, 3)]),
    "wedge": _with_middles(
        [(*x, z) for z in (-1, 1) for x in _TRIANGLE],
        [*_LOOP, *np.add(_LOOP, 3), *((k, k + 3) for k in range(3))],
    ),
    "hexahedron": _with_middles(
        [(*x, z) for z in (-1, 1) for x in _SQUARE],
        [*_RING, *np.add(_RING, 4), *((k, k + 4) for k in range(4))],
    ),
}
#: Each shape is a product of lines, triangles and tetrahedra, of these dimensions.
_FACTORS = {
    "line": [1],
    "triangle": [2],
    "quad": [1, 1],
    "tetra": [3],
    "wedge": [2, 1],
    "hexahedron": [1, 1, 1],
}


class Shape:
    """An element of one of meshio's shapes, such as "quad8"."""

    def __init__(self, name: str) -> None:
        stem = name.rstrip("0123456789")
        self._factors, self._degree = _FACTORS[stem], 1 if name == stem else 2
        starts = np.cumsum([0, *self._factors[:-1]])
        powers = np.array(list(product(range(3), repeat=sum(self._factors))))
        degrees = np.add.reduceat(powers, starts, axis=1)
        # A quadratic element has no term that is quadratic in two of its factors.
        self._powers = powers[(degrees <= self._degree).all(axis=1) & ((degrees == 2).sum(axis=1) <= 1)]
        #: The natural coordinates of its nodes.
        self.nodes = _NODES[stem][: len(self._powers)]
        self._inverse = np.linalg.inv((self.nodes[:, None] ** self._powers).prod(axis=2))

    @staticmethod
    def is_known(name: str) -> bool:
        return name.rstrip("0123456789") in _NODES and name != "quad9"

    def values(self, places: np.ndarray) -> np.ndarray:
        """The shape functions, as (places, nodes)."""
        return (places[:, None] ** self._powers).prod(axis=2) @ self._inverse

    def slopes(self, places: np.ndarray) -> np.ndarray:
        """Their derivatives by each natural coordinate, as (places, coordinates, nodes)."""
        lowered = (self._powers - np.eye(places.shape[1], dtype=int)[:, None]).clip(min=0)
        return (self._powers.T * (places[:, None, None] ** lowered).prod(axis=3)) @ self._inverse

    def quadrature(self, is_reduced: bool) -> tuple[np.ndarray, np.ndarray]:
        """The points of integration and their weights."""
        rules = [self._rule(dimension, is_reduced) for dimension in self._factors]
        places = [np.concatenate(x) for x in product(*(places for places, _ in rules))]
        return np.array(places), np.prod(list(product(*(weights for _, weights in rules))), axis=1)

    def _rule(self, dimension: int, is_reduced: bool) -> tuple[np.ndarray, np.ndarray]:
        if dimension == 1:
            places, weights = np.polynomial.legendre.leggauss(self._degree + (0 if is_reduced else 1))
            return places[:, None], weights
        places = np.full((1, dimension), 1 / (dimension + 1))
        if self._degree == 2:
            places = places + (np.eye(dimension + 1)[:, 1:] - places) / np.sqrt(dimension + 2)
        return places, np.full(len(places), 1 / (len(places) * np.prod(range(1, dimension + 1))))
