"""The interpolant of the builds so far: its error, and its form as a short sum of terms."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._base.arrays import EPS
from ..._model.parameters.chebyshev import Axis, ChebyshevSeries, basis_values
from ..._model.parameters.expressions import raised
from .matrices import Slot, Sum
from .power_sums import PowerSum
from .sensitivity import Weighing
from .sparse_grid import SparseGrid

# A check sees the error at one point, where it can be small by chance.
_CHECK_MARGIN = 2.0


@dataclass(frozen=True)
class Errors:
    """The errors of an interpolant.

    `checks` has the error at each build off the grid. `frontier` has the effect of each polynomial term that
    the grid has not refined yet.
    """

    checks: np.ndarray
    frontier: np.ndarray

    @property
    def on_grid(self) -> float:
        return float(np.linalg.norm(self.frontier))

    @property
    def estimate(self) -> float:
        return max(_CHECK_MARGIN * float(self.checks.max()), self.on_grid)


class Fit:
    """The interpolant of each slot's matrix: an exact `PowerSum`, or else a polynomial through the grid.

    The rows of `values`, like those of the slots' coordinates, are the `checks` first and then the grid.
    """

    def __init__(
        self, grid: SparseGrid, values: np.ndarray, checks: int, exact: dict[Slot, PowerSum | None]
    ) -> None:
        self._grid, self._values, self._checks, self._exact = grid, values, checks, exact
        self._degrees = tuple(grid.degrees)
        self._coordinates = {slot: slot.span.coordinates for slot in exact}
        self._axes = list(grid.axes)
        self._weights: dict[Slot, np.ndarray] = {}
        if polynomial := [slot for slot, found in exact.items() if found is None]:
            lines = list(grid.lines())[: len(grid.axes)]
            self._axes = [self._better_axis(k, places, polynomial) for k, places in lines]
            self._table = basis_values(self._axes, self._degrees, list(values.T))
            for slot in polynomial:
                self._weights[slot] = np.linalg.solve(self._table[checks:], self._coordinates[slot][checks:])

    def _better_axis(self, k: int, places: list[int], slots: Sequence[Slot]) -> Axis:
        """Axis k, made linear if the series along the grid's central line then falls faster or ends."""
        axis, rows = self._grid.axes[k], self._checks + np.array(places)
        if not axis.logarithmic or len(rows) < 3:
            return axis

        def tail(candidate: Axis) -> float:
            table = basis_values([candidate], [(n,) for n in range(len(rows))], [self._values[rows, k]])
            sizes = np.zeros(len(rows))
            for slot in slots:
                line = self._coordinates[slot][rows]
                sizes += np.linalg.norm(np.linalg.solve(table, line), axis=1) / (np.linalg.norm(line) or 1.0)
            return float(np.prod(sizes[-2:] + EPS))

        return min((axis, Axis(axis.parameter, logarithmic=False)), key=tail)

    def errors(self, weighings: Sequence[Weighing]) -> Errors:
        """The interpolant's errors, with one weighing for each check. Together those stand for the ranges."""
        frontier = self._grid.frontier
        at_checks, of_products = np.zeros(self._checks), np.zeros(len(frontier))
        for slot, exact in self._exact.items():
            if exact is None:
                found = self._table[: self._checks] @ self._weights[slot]
                of_products += _largest_effects(weighings, slot, self._weights[slot][frontier])
            else:
                found = exact.at(self._values[: self._checks])
            misses = found - self._coordinates[slot][: self._checks]
            at_checks += [x.effects(slot, miss[None])[0] for x, miss in zip(weighings, misses, strict=True)]
        return Errors(at_checks, of_products)

    def sums(self, weighings: Sequence[Weighing], allowance: float) -> tuple[list[Sum], float]:
        """Each slot's matrix as a sum of terms, and the error that shortening the sums adds, up to
        `allowance`.
        """
        sums, added = [], 0.0
        for slot, exact in self._exact.items():
            if exact is None:
                parts, error = self._compressed(slot, weighings, allowance / len(self._weights))
                added += error
            else:
                parts = self._powers(slot, exact)
            sums.append(parts)
        return sums, added

    def _powers(self, slot: Slot, exact: PowerSum) -> Sum:
        factors = [
            raised(x.parameter) / unit for x, unit in zip(self._axes, exact.units.tolist(), strict=True)
        ]
        return [
            (
                math.prod(x**n for x, n in zip(factors, powers, strict=True) if n),
                slot.span.matrix(coordinates),
            )
            for powers, coordinates in zip(exact.powers.tolist(), exact.coordinates, strict=True)
        ]

    def _compressed(self, slot: Slot, weighings: Sequence[Weighing], allowance: float) -> tuple[Sum, float]:
        """A slot's polynomial as a short sum, and the error of shortening it.

        The terms come from the singular value decomposition of the builds, cut where the rest is below
        `allowance`.
        """
        U, singular, directions = np.linalg.svd(self._coordinates[slot][self._checks :], full_matrices=False)
        # Each term gets a coefficient that reaches 1, and the first a positive one.
        reach = U[abs(U).argmax(axis=0), np.arange(U.shape[1])]
        terms = (reach * singular)[:, None] * directions
        effects = _largest_effects(weighings, slot, terms)
        tails = np.append(np.sqrt(np.cumsum(effects[::-1] ** 2))[::-1], 0.0)
        count = max(int(np.argmax(tails <= allowance)), 1)
        series = np.linalg.solve(self._table[self._checks :], U[:, :count] / reach[:count])
        parts = [
            (raised(ChebyshevSeries(self._axes, self._degrees, weights)), slot.span.matrix(term))
            for weights, term in zip(series.T, terms, strict=False)
        ]
        return parts, float(tails[count])


def _largest_effects(weighings: Sequence[Weighing], slot: Slot, changes: np.ndarray) -> np.ndarray:
    return np.max([weighing.effects(slot, changes) for weighing in weighings], axis=0)
