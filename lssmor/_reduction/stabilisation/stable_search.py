"""The search for a model that is as stable or passive as it should be, when the smallest one is not."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import islice

from ..._analysis.stability.poles import poles_per_state
from ..error.accuracy import Accuracy
from ..space.origin import Origin
from ..truncation.order import Choice, OrderSearch
from ..truncation.rankings import ModelFamily
from .repair import in_first_order, repaired
from .stability import StabilityCheck
from .stable_families import galerkin_families, split_families, wide_band_families

# The least budget for a stage of the search, as a sum of the cubed sizes of its eigenvalue problems. It takes
# negligible time. The budget is that of one problem of the surrogate's size if that is more.
_LEAST_EFFORT = 3e7
# The factor on that budget if the user asked for `keep`, and so would rather wait than go without.
_PATIENCE_WITH_KEEP = 10
# A repair costs as much as an eigenvalue problem of this multiple of the model's size.
_REPAIR_SIZE = 2


class StableSearch:
    """Searches for a stable model. It tries cheap alternatives first, and projections before repairs."""

    def __init__(
        self,
        search: OrderSearch,
        check: StabilityCheck,
        origin: Origin,
        accuracy: Accuracy,
        tol: float,
        static: bool,
    ) -> None:
        self._search, self._check, self._origin, self._accuracy = search, check, origin, accuracy
        self._reference, self._tol, self._static, keep = search.reference, tol, static, accuracy.keep
        self._poles_per_state = poles_per_state(origin.system)
        surrogate_effort = (self._poles_per_state * self._reference.surrogate.model.order) ** 3
        self._allowance = max(surrogate_effort, _LEAST_EFFORT) * (_PATIENCE_WITH_KEEP if keep else 1)

    def find(self, first: Choice, largest: int) -> Choice | None:
        """A model within `tol` that passes the check, of an order from `first`'s to `largest`, or None."""
        return next(filter(None, self._alternatives(first, largest)), None)

    def _alternatives(self, first: Choice, largest: int) -> Iterator[Choice | None]:
        reference, accuracy, order, own = self._reference, self._accuracy, first.order, self._search.families

        def up_to(limit: int) -> range:
            return range(order, min(largest, limit) + 1)

        yield self._first_fitting(up_to(order + 2 + order // 10), own)
        if not reference.domain.damping.is_in_matrices:
            return
        modes_move = reference.variation.modes_move
        # A repair holds at one value of the parameters, and would spoil the form of a passive model.
        may_change = (not accuracy.passive or accuracy.keep == "stability") and not modes_move
        if may_change:
            yield self._first_repaired(up_to(order + 4 + order // 3))
        if accuracy.deflation.unstable:
            return
        galerkin = first.family.is_galerkin
        more = list(split_families(self._origin, first))
        if not modes_move:
            more += wide_band_families(reference, accuracy.measure, galerkin, self._static)
        if not galerkin:
            more += islice(
                galerkin_families(self._origin, reference, self._static), reference.variation.families
            )
        if modes_move and more:
            # Two bases put spurious poles at some value or other, whatever the order.
            choice = OrderSearch(reference, more).smallest(self._tol, largest)
            yield choice if choice and self._check.fits(choice.model) else None
        orders = up_to(largest if accuracy.keep else 2 * order + 10)
        yield self._first_fitting(orders, [*more, *own])
        if may_change:
            yield self._first_repaired(orders[5 + order // 3 :])
            yield self._first_repaired(range(order, min(largest // 2, 2 * order) + 1), doubled=True)

    def _first_fitting(self, orders: range, families: Iterable[ModelFamily]) -> Choice | None:
        search, effort = self._search, 0.0
        for order in orders:
            for family in families:
                if order < family.least_order or not search.may_pass(family, order, self._tol):
                    continue
                fits = self._check.fits(family.model.leading(order))
                if fits and (choice := search.passing(family, order, self._tol)):
                    return choice
                if (effort := effort + (order * self._poles_per_state) ** 3) > self._allowance:
                    return None
        return None

    def _first_repaired(self, orders: range, doubled: bool = False) -> Choice | None:
        """The first model that meets `tol` once its unstable poles are mirrored. Later tries skip orders.

        With `doubled`, second-order models are written in first order before.
        """
        search, order, tries, effort = self._search, orders.start, 0, 0.0
        while order <= min(orders.stop - 1, search.rank) and effort <= self._allowance:
            for family in (family for family in search.families[:2] if order <= family.rank):
                model = (
                    in_first_order(family.model.leading(order)) if doubled else family.model.leading(order)
                )
                model = model and repaired(
                    model, self._reference.middle, self._accuracy.deflation, self._static
                )
                choice = model and search.passing(family.with_repair(order, model), model.order, self._tol)
                if choice and self._check.fits(choice.model):
                    return choice
                effort += (_REPAIR_SIZE * order * self._poles_per_state) ** 3
            skipped = order // 12 if tries > 3 else 0
            order, tries = order + 1 + skipped, tries + 1
        return None
