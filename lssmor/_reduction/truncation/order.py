"""The search for the smallest order among the truncations of a surrogate."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ..._solvers.small import SmallModel
from .rankings import ModelFamily
from .reference import ReferenceModel

# The error does not fall steadily with the order, so a family gets this many tries below the best so far.
_TRIES = 3
# With parameters, the share by which the order jumps after a few near misses, since each is costly.
_LEAP = 1 / 16


@dataclass(frozen=True)
class Choice:
    """One model of a family, and its largest `deviation` from the reference model."""

    family: ModelFamily
    order: int
    deviation: float

    @property
    def model(self) -> SmallModel:
        return self.family.model.leading(self.order)

    def basis(self, side: int) -> np.ndarray:
        """V or W, on this rank's rows."""
        family = self.family
        return family.surrogate.lift((family.W if side else family.V)[:, : self.order], side)


class OrderSearch:
    """Finds models among `families` by their deviation from a `reference`."""

    def __init__(self, reference: ReferenceModel, families: Iterable[ModelFamily]) -> None:
        self.reference = reference
        self.families = list(families)

    @property
    def rank(self) -> int:
        return max(family.rank for family in self.families)

    def may_pass(self, family: ModelFamily, order: int, tol: float) -> bool:
        """False if a few small solves show that the model misses `tol`."""
        return order <= family.rank and not self.reference.fails_quickly(family.model, order, tol)

    def measured(self, family: ModelFamily, order: int, tol: float) -> Choice | None:
        """The model, if a search of the whole domain finds it within `tol`."""
        deviation = self.reference.deviation(family.model.leading(order), give_up=tol)
        return Choice(family, order, deviation) if deviation <= tol else None

    def passing(self, family: ModelFamily, order: int, tol: float) -> Choice | None:
        return self.measured(family, order, tol) if self.may_pass(family, order, tol) else None

    def smallest(self, tol: float, largest: int) -> Choice | None:
        """The model of lowest order within `tol` of the surrogate."""
        if self.reference.variation.sweeps_are_costly:
            return self._first_passing(tol, min(largest, self.rank))
        best: Choice | None = None
        for family in self.families:
            if best is None:
                best = self._lowest(family, tol, largest)
                continue
            order = min(best.order - 1, family.rank)
            while order >= max(1, family.least_order, best.order - _TRIES):
                best = self.passing(family, order, tol) or best
                order -= 1
        return best

    def _first_passing(self, tol: float, largest: int) -> Choice | None:
        """The first model within `tol`, trying all families at each order. Only it is measured in full."""
        order, near_misses = max(1, self.families[0].least_order), 0
        while order <= largest:
            before = near_misses
            for family in self.families:
                if self.may_pass(family, order, tol):
                    if choice := self.measured(family, order, tol):
                        return choice
                    near_misses += 1
            leap = int(_LEAP * order) if near_misses > max(before, _TRIES) else 0
            order = max(min(order + leap, largest), order + 1)
        return None

    def _lowest(self, family: ModelFamily, tol: float, largest: int) -> Choice | None:
        order, largest = max(1, family.least_order), min(largest, family.rank)
        while order <= largest:
            order = self._first_that_may_pass(family, tol, order, largest)
            if choice := self.passing(family, order, tol):
                return choice
            order += 1
        return None

    def _first_that_may_pass(self, family: ModelFamily, tol: float, low: int, high: int) -> int:
        """About the lowest order from `low` on that is not known to fail, by doubling steps and bisection."""

        def fails(order: int) -> bool:
            # An order that splits a pair of poles may fail by itself, so the one below is tried too.
            return not any(self.may_pass(family, k, tol) for k in (order, order - 1))

        first, step = low, 1
        while low + step < high and fails(low + step):
            low, step = low + step + 1, 2 * step
        high = min(low + step, high)
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if fails(middle) else (low, middle)
        return next((k for k in range(max(first, low - _TRIES), high) if self.may_pass(family, k, tol)), high)

    def most_accurate(self, order: int) -> Choice:
        """The best model of that order, or of the highest rank if that is lower."""
        order, best = min(order, self.rank), None
        for family in self._reaching(order):
            if best is None or np.isinf(best.deviation):
                best = Choice(family, order, self.reference.deviation(family.model.leading(order)))
            elif best.deviation:
                best = self.passing(family, order, best.deviation) or best
        assert best is not None
        return best

    def _reaching(self, order: int) -> Iterator[ModelFamily]:
        return (family for family in self.families if order <= family.rank)
