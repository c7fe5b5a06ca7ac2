"""Following modes along a parameter by their shapes, so that curves keep their identity where they cross."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

#: The least modal assurance criterion of one mode at two neighbouring values. A rotor's shapes at rest have
#: 0.5 with those that whirl.
_SAME_MODE = 0.25
#: Poles that agree this well have shapes that may be any mixture of each other.
_REPEATED = 1e-6


class Tracker:
    """Gives each mode the number of its curve. `products(X, Y)` is the matrix of weighted inner products."""

    def __init__(self, products: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> None:
        self._products = products
        self._shapes: list[np.ndarray] = []

    def follow(self, poles: np.ndarray, shapes: np.ndarray) -> np.ndarray:
        """The curves of the modes at the next value. A mode like no earlier one begins a new curve."""
        from scipy.optimize import linear_sum_assignment

        curves = np.full(len(poles), -1)
        shapes = shapes / np.sqrt(abs(self._products(shapes, shapes).diagonal()).clip(min=1e-300))
        if self._shapes and len(poles):
            likeness = abs(self._products(np.column_stack(self._shapes), shapes)) ** 2
            earlier, present = linear_sum_assignment(likeness, maximize=True)
            alike = likeness[earlier, present] >= _SAME_MODE
            curves[present[alike]] = earlier[alike]
        repeated = (abs(poles - poles[:, None]) <= _REPEATED * abs(poles)).sum(axis=0) > 1
        for k, shape in enumerate(shapes.T):
            if curves[k] < 0:
                curves[k] = len(self._shapes)
                self._shapes.append(shape.copy())
            elif not repeated[k]:
                self._shapes[curves[k]] = shape.copy()
        return curves
