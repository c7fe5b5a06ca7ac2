"""The Radau IIA methods, and rational functions of d/dt in their terms.

With s stages the method has order 2s - 1, damps what it cannot resolve, and takes algebraic equations. See
Hairer and Wanner, Solving Ordinary Differential Equations II.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np
from numpy.polynomial import legendre

from ..._base.arrays import contract
from ..._statespace.rational import Rational


class Radau:
    """The tables of one method. A step from 0 to 1 has its stages at `nodes`, the last at its end."""

    def __init__(self, stages: int) -> None:
        self.stages = stages
        self.nodes = (1 + np.sort(legendre.legroots([0] * (stages - 1) + [-1, 1]).real)) / 2
        self.nodes[-1] = 1
        #: From the values at the stages to the Legendre coefficients of their polynomial.
        self.to_legendre = np.linalg.inv(legendre.legvander(2 * self.nodes - 1, stages - 1))
        self.weights = self.to_legendre[0]
        self._exponents = np.arange(stages)
        self._to_powers = np.linalg.inv((2 * self.nodes[:, None] - 1) ** self._exponents)
        #: From the values at the stages, less that at the start, to the derivatives there.
        powers = np.arange(1, stages + 1)
        x = self.nodes[:, None]
        self.differentiation = (powers * x ** (powers - 1)) @ np.linalg.inv(x**powers)
        #: In its eigenvectors, the equations decouple into one solve with K(eigenvalue / h) each.
        self.eigenvalues, self.to_stages = np.linalg.eig(self.differentiation)
        self.from_stages = np.linalg.inv(self.to_stages)
        #: From the values at the stages to that of their polynomial at the start.
        self.to_start = self.interpolation(np.zeros(1))[0]

    def interpolation(self, x: np.ndarray) -> np.ndarray:
        """The matrix from the values at the stages to those of their polynomial at x."""
        return (2 * x[..., None] - 1) ** self._exponents @ self._to_powers


radau = cache(Radau)


class Filter:
    """Rational functions of d/dt, applied to one signal.

    Its memory has `blocks`, each of the signal's size: the signal, its derivatives, and the forms' states.
    """

    def __init__(self, forms: Sequence[Rational], method: Radau) -> None:
        self._forms, self._method = forms, method
        self.derivatives = max([1, *(form.degree for form in forms)])
        self.blocks = self.derivatives + sum(len(form.b) for form in forms)
        self._units = np.eye(method.stages + self.blocks)
        self._polynomials = np.zeros((len(forms), self.derivatives + 1))
        for row, form in zip(self._polynomials, forms, strict=True):
            row[: form.degree + 1] = form.polynomial
        self.tables = lru_cache(128)(self._tables)

    def _tables(self, h: float) -> tuple[np.ndarray, np.ndarray]:
        """The new blocks (blocks, :), and each form of the signal at the stages (forms, stages, :).

        They are weights on the signal's increments at the stages, and then on the old blocks. Increments keep
        a derivative's digits in a short step.
        """
        s, derivative = self._method.stages, self._method.differentiation / h
        increments, old = self._units[:s], self._units[s:]
        chain = [increments + old[0], derivative @ increments]
        for k in range(1, self.derivatives):
            chain.append(derivative @ (chain[k] - old[k]))
        blocks, results = [values[-1] for values in chain[:-1]], contract(self._polynomials, np.array(chain))
        for form, result in zip(self._forms, results, strict=True):
            if size := len(form.b):
                own = old[len(blocks) : len(blocks) + size]
                slopes = form.b[:, None] * chain[0][:, None] + form.a @ own
                matrix = np.kron(derivative, np.eye(size)) - np.kron(np.eye(s), form.a)
                states = own + np.linalg.solve(matrix, slopes.reshape(s * size, -1)).reshape(slopes.shape)
                blocks.extend(states[-1])
                result += form.c @ states
        return np.array(blocks), results

    def at_rest(self, settled: bool) -> tuple[np.ndarray, np.ndarray]:
        """The blocks and the forms for a signal that stands at 1. Unless `settled`, it has left no memory."""
        blocks, results = [np.eye(self.derivatives)[0]], []
        for form in self._forms:
            states = -np.linalg.pinv(form.a, 0) @ form.b if settled and len(form.b) else 0 * form.b
            blocks.append(states)
            results.append(form.polynomial[0] + form.c @ states)
        return np.concatenate(blocks), np.array(results)
