"""From a finished surrogate to the reduced model, its error estimate, and what to tell the user."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._dynamics.poles import is_stable
from .._errors import LssmorError
from .._small import SmallModel
from .._system import StructuredSystem
from ..coefficients import Delay
from .adaptive import Assessment, Stop
from .candidates import Family, untruncated
from .order import Choice, OrderSearch
from .reference import Reference
from .stabilise import stabler_families
from .subspaces import Subspaces

# A check that samples max ||H|| a little below its peak should still find the error within tol.
_USED_SHARE = 0.97
_EXACT = 1e-13


@dataclass(frozen=True)
class Selection:
    """`causes` say why it is not converged; `remarks` are warnings that leave it converged."""

    choice: Choice
    estimate: float
    stable: bool | None
    causes: tuple[str, ...]
    remarks: tuple[str, ...]


class Selector:
    def __init__(
        self,
        subspaces: Subspaces,
        state: Assessment,
        reference: Reference,
        families: Iterable[Family],
        stop: Stop,
        noise: float,
        max_order: int,
    ) -> None:
        self.system: StructuredSystem = subspaces.solver.system
        self.state, self.stop, self.noise, self.max_order = state, stop, noise, max_order
        self.search = OrderSearch(reference, families, self._is_stable)
        self._subspaces = subspaces
        delayed = any(isinstance(f, Delay) for f, _ in self.system.terms)
        self._pole_density = 12 if delayed else len(self.system.terms) - 1
        #: What no truncation can remove: the surrogate's own error, and rounding.
        self.floor = state.error + noise

    def _is_stable(self, model: SmallModel) -> bool | None:
        system = self.system
        # Complex damping describes positive frequencies only; its poles at negative ones mean nothing.
        if not system._is_real and system.structure != "first-order":
            return None
        try:
            return is_stable(model.as_system(system), quick=True)
        except (LssmorError, np.linalg.LinAlgError):
            return None

    def for_tolerance(self, tol: float) -> Selection:
        reachable = self.floor < 0.95 * tol
        budget = _USED_SHARE * (tol - self.floor) if reachable else max(min(self.floor, 1) / 30, tol / 2)
        choice = self.search.smallest(budget, self.max_order) or self._untruncated(budget)
        causes = []
        if choice is None:
            choice = self._most_accurate(self.max_order)
            if self.search.rank > self.max_order:
                causes.append(f"max_order = {self.max_order} is too low; raise it, or loosen tol")
        stable = self._is_stable(choice.model)
        if (
            stable is False
            and reachable
            and not causes
            and (other := self._stable_choice(choice, budget, self.max_order))
        ):
            choice, stable = other, True
        if choice.deviation + self.floor <= tol:
            causes = []
        elif not (reachable and causes) and self.stop is Stop.SETTLED:
            causes.append(self._floor_cause(tol))
        return self._selection(choice, stable, causes, [])

    def for_order(self, order: int) -> Selection:
        choice, remarks = self._most_accurate(order), []
        if choice.order < order:
            remarks.append(f"order {order} is above the numerical rank: the model has order {choice.order}")
        stable = self._is_stable(choice.model)
        if stable is False and (other := self._stable_choice(choice, 2 * choice.deviation, choice.order)):
            choice, stable = other, True
        return self._selection(choice, stable, [self._floor_cause(0)] if self.noise > 0.1 else [], remarks)

    def _untruncated(self, budget: float) -> Choice | None:
        surrogate = self.state.sweep.surrogate
        if surrogate.model.order > self.max_order:
            return None
        return Choice(untruncated(surrogate, self._subspaces.shared), surrogate.model.order, 0.0)

    def _most_accurate(self, order: int) -> Choice:
        """Of that order, unless a smaller model already equals the surrogate."""
        *_, best = self.search.ranked([min(order, self.search.rank)])
        if best.deviation <= _EXACT or best.order < order:
            best = self.search.smallest(max(_EXACT, best.deviation), best.order) or best
        return best

    def _stable_choice(self, unstable: Choice, budget: float, largest: int) -> Choice | None:
        order = unstable.order
        largest = min(largest, 2 * order + 10)
        nearby = range(order, min(largest, order + 2 + order // 10) + 1)
        if choice := self.search.stable(budget, nearby, self.search.families, self._pole_density):
            return choice
        more = stabler_families(
            self._subspaces, self.state.sweep, self.search.reference, unstable.family.is_galerkin
        )
        return self.search.stable(
            budget, range(order, largest + 1), [*more, *self.search.families], self._pole_density
        )

    def _floor_cause(self, tol: float) -> str:
        if self.noise >= min(self.state.error, 0.3 * tol):
            return (
                f"rounding in the solves leaves H itself uncertain by about {self.noise:.1e}; "
                "ask for a tol above that"
            )
        return (
            f"the samples support an error of about {self.floor:.1e} only; reduce again with the smaller tol"
        )

    def _selection(
        self, choice: Choice, stable: bool | None, causes: list[str], remarks: list[str]
    ) -> Selection:
        estimate, grid = choice.deviation + self.floor, self.state.grid
        if self.noise > 0.1:
            estimate = np.inf  # even the peak that it refers to is rounding
        if self.stop is not Stop.SETTLED:
            causes.append(f"sampling stopped early, because {self.stop.value}")
        if len(grid.poles):
            places = ", ".join(
                f"{0 if abs(w) < self.search.reference.band.smallest else w:.6g}" for w in grid.poles[:3]
            )
            causes = [
                f"H has an undamped pole inside the band, at {places}{', ...' * (len(grid.poles) > 3)} "
                f"rad/s, where no model has a small error (away from it, about {estimate:.1e}); add damping "
                "or move the band",
                *causes,
            ]
            estimate = max(estimate, 1.0)
        if not grid.resolved:
            causes.append("the band holds too many resonances to resolve; narrow it")
        if stable is False and not len(grid.poles):
            remarks.append(
                "the reduced model is unstable, which harms a simulation but not the frequency response. If "
                "the full model is stable, try a wider band, another tol or order, or projection='galerkin'"
            )
        return Selection(choice, float(estimate), stable, tuple(causes), tuple(remarks))
