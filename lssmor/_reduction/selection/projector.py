"""Reduced models from low-rank factors. With the paper's ranking it is Algorithm 1 of [Reddig 2024]."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from itertools import islice

import numpy as np

from ..._base import checks
from ..._base.errors import LssmorError, warn
from ..._model.system import SystemData
from ..error.accuracy import Accuracy, LowRankFactors
from ..problem.requirement import DEFAULT_MAX_ORDER
from ..truncation.order import Choice, OrderSearch
from ..truncation.rankings import ModelFamily, families, paper_family
from ..truncation.reference import ReferenceModel
from .selector import Selection, Selector

# The budget of operations for rankings. Each costs the cube of the surrogate's order, and the later ones
# seldom save more than a state.
_RANKING_EFFORT = 3e7


class DominantSubspaceProjector:
    """Gives the reduced model of any order from low-rank factors, with no large solve.

    Parameters
    ----------
    factors : LowRankFactors
        What `ActiveSampler.run` returns.
    tol : float
        With the paper's ranking, the default order is the smallest at which the discarded singular values,
        over the sum of all, are below this.
    ranking : {"auto", "paper", "search"}
        "paper" ranks the directions as Algorithm 1 of [Reddig 2024] does. "search" tries several rankings
        against the sampled model, and its default order is the smallest that meets the tolerance of the
        sampling. "auto" searches if the sampling estimated the output error.

    Raises
    ------
    LssmorError
        If the sampled subspaces are empty.
    """

    def __init__(self, factors: LowRankFactors, tol: float = 1e-8, *, ranking: str = "auto") -> None:
        if not isinstance(factors, LowRankFactors):
            raise LssmorError(
                f"factors must be what ActiveSampler.run() returns, got {type(factors).__name__}"
            )
        if checks.choice("ranking", ranking, ("auto", "paper", "search")) == "auto":
            ranking = "paper" if factors.accuracy is None else "search"
        self.factors, self.ranking = factors, ranking
        self._tol = checks.real_number("tol", tol, minimum=0, strict=True)
        self._families: dict[bool, list[ModelFamily]] = {}
        if not factors.surrogate.model.order:
            raise LssmorError("the sampled subspaces are empty: B and C are zero")

    @property
    def accuracy(self) -> Accuracy:
        """How well the sampled model stands in for the full one. Raises LssmorError if that is not known."""
        if self.factors.accuracy is None:
            raise LssmorError("these factors carry no output error: sample until lssmor.rules.OutputError")
        return self.factors.accuracy

    @cached_property
    def reference(self) -> ReferenceModel:
        """The sampled model, as the reference against which the reduced ones are measured."""
        return ReferenceModel(self.factors.surrogate, self.accuracy)

    def _ranked(self, static: bool = False) -> list[ModelFamily]:
        if static not in self._families:
            self._families[static] = (
                [paper_family(self.factors)] if self.ranking == "paper" else self._rank(static)
            )
        return self._families[static]

    def _rank(self, static: bool) -> list[ModelFamily]:
        surrogate, galerkin = self.factors.surrogate, self.factors.origin.plan.galerkin
        # Balanced truncation comes first, and is hard to beat where it is known to keep stability.
        least = 1 if surrogate.is_full_model and not galerkin else 2
        least = self.reference.variation.families or least
        count = max(least, int(_RANKING_EFFORT / surrogate.model.order**3))
        return list(islice(families(self.reference.snapshots(), galerkin, static), count))

    def fit(
        self, *, tol: float | None = None, order: int | None = None, max_order: int = DEFAULT_MAX_ORDER
    ) -> Selection:
        """Choose a model by its output error.

        Parameters
        ----------
        tol : float, optional
            The smallest model that meets this error is chosen.
        order : int, optional
            In place of `tol`: the most accurate model of this order is chosen.
        max_order : int
            The largest order to accept for a `tol`.

        Returns
        -------
        Selection
            It has the `rom`, its error `estimate`, whether it is `stable`, and the `causes` if it fails.
        """
        if (order is None) == (tol is None):
            raise LssmorError("give one of order and tol")
        order = None if order is None else checks.count("order", order)
        tol = None if tol is None else checks.real_number("tol", tol, minimum=0, strict=True)
        origin, accuracy = self.factors.origin, self.accuracy
        # The static response may take half of the states at most, or nothing would be left for the band.
        needed = self.factors.surrogate.pinned + 2 * min(origin.system.D.shape)
        static = accuracy.deflation.static and needed <= (order or max_order)
        search = OrderSearch(self.reference, self._ranked(static))
        selector = Selector(origin, accuracy, search, static)
        selection = selector.for_order(order) if order else selector.for_tolerance(tol or 0, max_order)
        return selection if origin.operator is None else selection.agreed(origin.operator.team)

    @cached_property
    def _default(self) -> Choice:
        if self.ranking == "search":
            return self.fit(tol=self.accuracy.tol or self._tol).choice
        (family,) = self._ranked()
        discarded = np.cumsum(family.singular_values[::-1])
        return Choice(family, max(1, int(np.sum(discarded >= self._tol * discarded[-1]))), np.nan)

    def _choice(self, order: int | None) -> Choice:
        if order is None:
            return self._default
        if self.ranking == "search":
            choice = self.fit(order=order).choice
        else:
            choice = replace(
                self._default, order=min(checks.count("order", order), self._default.family.rank)
            )
        if choice.order < order:
            warn(f"order {order} is above the numerical rank: the model has order {choice.order}")
        return choice

    @property
    def singular_values(self) -> np.ndarray:
        """The singular values that ranked the directions, relative to the largest."""
        return self._default.family.singular_values

    @property
    def order(self) -> int:
        """The default order."""
        return self._default.order

    def bases(self, order: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The projection matrices of a reduced model.

        Parameters
        ----------
        order : int, optional
            The model's order. By default it is the attribute `order`.

        Returns
        -------
        V, W : ndarray
            Each has a column for each state of the reduced model.
        """
        choice = self._choice(order)
        return choice.basis(0), choice.basis(1)

    def project(self, order: int | None = None) -> SystemData:
        """The reduced model ``W^T K(s) V``, ``W^T B``, ``C V``.

        Parameters
        ----------
        order : int, optional
            Its order. By default it is the attribute `order`.

        Returns
        -------
        StructuredSystem
            With the structure of the full model.
        """
        return self._choice(order).model.as_system(self.factors.system)
