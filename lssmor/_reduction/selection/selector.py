"""From a finished surrogate to the reduced model, its error estimate, and what to tell the user."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._analysis.stability.poles import Stability
from ..._base.ranks import Team
from ..._model.system import SystemData
from ..error.accuracy import Accuracy
from ..problem.requirement import SURROGATE_SHARE
from ..space.findings import Stop
from ..space.origin import Origin
from ..stabilisation.stability import StabilityCheck
from ..stabilisation.stable_search import StableSearch
from ..truncation.order import Choice, OrderSearch
from ..truncation.rankings import ModelFamily
from ..truncation.reduced_system import fit_share, reduced_system

# A check that samples max ||H|| a little below its peak should still find the error within tol.
_USED_SHARE = 0.97
# A model this close to the surrogate equals it, and a higher order adds nothing.
_EXACT = 1e-13
# Two equal models may seem to differ by this multiple of the rounding floor.
_BLUR = 3
# For a given order, a stable model may be so many times less accurate: without a promise, and with one.
_PRICE_OF_STABILITY = 2, 10
# Above this floor even the peak of H, against which errors are measured, is rounding.
_HOPELESS_NOISE = 0.1
_REPAIRED = (
    "to make it stable, poles were mirrored and B and C fitted again, so its matrices are only near W^T A V"
)


@dataclass(frozen=True)
class Selection:
    """A reduced model `rom` with its error `estimate`. It is converged if there are no `causes`."""

    choice: Choice
    rom: SystemData
    estimate: float
    stability: Stability | None
    causes: tuple[str, ...]
    #: Warnings that leave it converged.
    remarks: tuple[str, ...]
    #: With a certified surrogate, a bound on the error.
    bound: float | None = None
    #: How stability was checked or reached, where that is not plain.
    notes: tuple[str, ...] = ()

    @property
    def stable(self) -> bool | None:
        return None if self.stability is None else self.stability is Stability.STABLE

    def agreed(self, team: Team) -> Selection:
        """The first rank's model and verdict, on every rank."""
        if team.comm is None:
            return self
        verdict = (self.estimate, self.stability, self.causes, self.remarks, self.bound, self.notes)
        matrices = [[term.matrix for term in terms] for terms in self.rom.groups]
        matrices, deviation, verdict = team.agree((matrices, self.choice.deviation, verdict))
        rom = self.rom.with_matrices(*matrices).replace(rank=team.comm.rank)
        return Selection(replace(self.choice, deviation=deviation), rom, *verdict)


class Selector:
    """Chooses one model of an order search. With `static`, its families keep the static response."""

    def __init__(self, origin: Origin, accuracy: Accuracy, search: OrderSearch, static: bool) -> None:
        self._origin, self._accuracy, self._search, self._static = origin, accuracy, search, static
        self._reference, self._check = search.reference, StabilityCheck(origin.system, accuracy)
        #: What no truncation can remove: the surrogate's own error, and rounding.
        self._floor = accuracy.error + accuracy.noise
        self._fit_share = fit_share(accuracy.domain)

    def for_tolerance(self, tol: float, max_order: int) -> Selection:
        """The smallest model that meets `tol`, or else the best that there is."""
        reachable = self._floor < tol
        # Where tol is out of reach, a model well within the floor is as good as any.
        # A bound that is too high says nothing of the true error, though.
        floor = self._accuracy.noise if self._accuracy.certified else self._floor
        budget = _USED_SHARE * (tol - self._floor) if reachable else max(min(floor, 1) / 30, tol / 2)
        if self._accuracy.noise <= _HOPELESS_NOISE:
            # Rounding blurs the deviations too, so only the whole surrogate would pass a smaller budget.
            budget = max(budget, _BLUR * self._accuracy.noise)
        budget, fit = (1 - self._fit_share) * budget, self._fit_share * budget
        choice = self._search.smallest(budget, max_order) or self._untruncated(max_order)
        too_small = choice is None and self._search.rank > max_order
        choice = choice or self._most_accurate(max_order)
        if reachable and not too_small:
            choice = self._fitting(choice, budget, max_order)
        rom, fit_error = reduced_system(choice.model, self._origin.system, self._reference, fit)
        causes = []
        if (
            choice.deviation + fit_error + self._floor > tol
            or choice.order < self._reference.surrogate.pinned
        ):
            if too_small:
                causes.append(f"max_order = {max_order} is too low; raise it, or loosen tol")
            if fit_error > fit:
                causes.append(f"modal damping fits the ranges only to {fit_error:.1e}; narrow them")
            elif not (reachable and too_small) and self._accuracy.stop is Stop.SETTLED:
                causes.append(self._floor_cause(tol))
        return self._selection(choice, rom, fit_error, causes, [], tol)

    def for_order(self, order: int) -> Selection:
        """The most accurate model of that order."""
        choice, warnings, pinned = self._most_accurate(order), [], self._reference.surrogate.pinned
        if choice.order < order:
            warnings.append(f"order {order} is above the numerical rank: the model has order {choice.order}")
        if order < pinned:
            warnings.append(f"order {order} is too low to keep all {pinned} modes that should stay")
        price = _PRICE_OF_STABILITY[bool(self._accuracy.keep)]
        choice = self._fitting(choice, price * choice.deviation, choice.order)
        fit = self._fit_share * (choice.deviation + self._floor)
        rom, fit_error = reduced_system(choice.model, self._origin.system, self._reference, fit)
        causes = [self._floor_cause(0)] if self._accuracy.noise > _HOPELESS_NOISE else []
        return self._selection(choice, rom, fit_error, causes, warnings)

    def _untruncated(self, max_order: int) -> Choice | None:
        surrogate = self._reference.surrogate
        if surrogate.model.order > max_order:
            return None
        return Choice(
            ModelFamily.untruncated(surrogate, self._origin.plan.shared), surrogate.model.order, 0.0
        )

    def _most_accurate(self, order: int) -> Choice:
        """The best model of that order, unless a smaller one already equals the surrogate."""
        best = self._search.most_accurate(order)
        if best.deviation <= _EXACT or best.order < order:
            best = self._search.smallest(max(_EXACT, best.deviation), best.order) or best
        return best

    def _fitting(self, first: Choice, budget: float, largest: int) -> Choice:
        """A model that is as stable or passive as it should be, or else the `first` choice."""
        check = self._check
        fits, hopeless = check.fits(first.model), check.active_frequency is not None
        # Every projection keeps the slow modes, and with parameters there is no repair.
        hopeless |= self._reference.variation.modes_move and bool(check.verdict(first.model).drift)
        if fits or hopeless or (fits is None and not self._accuracy.keep):
            return first
        search = StableSearch(self._search, check, self._origin, self._accuracy, budget, self._static)
        return search.find(first, largest) or first

    def _floor_cause(self, tol: float) -> str:
        noise, measure = self._accuracy.noise, self._accuracy.measure
        if noise > _HOPELESS_NOISE and (measure.relative or measure.per_channel):
            return (
                "H is in places too small beside the solutions that it is read from, and rounding leaves no "
                "digit of it; take error='peak' without per_channel, or leave those ports or frequencies out"
            )
        # From twice this on, the budget for the truncation lies above the blur.
        uncertainty = (1 + _BLUR) * noise / (2 * _USED_SHARE * (1 - SURROGATE_SHARE))
        if noise >= self._accuracy.error or 2 * uncertainty >= tol:
            return (
                f"rounding in the solves leaves H itself uncertain by about {uncertainty:.1e}; "
                "ask for a tol of twice that or more"
            )
        return (
            f"the samples support an error of about {self._floor:.1e} only; reduce again with the smaller tol"
        )

    def _selection(
        self,
        choice: Choice,
        rom: SystemData,
        fit_error: float,
        causes: list[str],
        warnings: list[str],
        tol: float = np.inf,
    ) -> Selection:
        accuracy, check = self._accuracy, self._check
        estimate = choice.deviation + fit_error + self._floor if accuracy.noise <= _HOPELESS_NOISE else np.inf
        stop = Stop.LIMIT if accuracy.deflation.natural_frequencies is Stop.LIMIT else accuracy.stop
        if stop is not Stop.SETTLED:
            causes.append(f"sampling stopped early, because {stop.value}")
        grids = [lines[0] for lines in accuracy.estimates.values()]
        if unbounded := [x for x in grids if len(x.grid.poles)]:
            poles, smallest = unbounded[0].grid.poles, unbounded[0].line.smallest
            listed = ", ".join(f"{0 if abs(w) < smallest else w:.6g}" for w in poles[:3])
            listed += ", ..." if len(poles) > 3 else ""
            causes.insert(
                0,
                f"H has an undamped pole inside the band, at {listed} rad/s, where no model has a small "
                f"error (away from it, about {estimate:.1e}); add damping or move the band",
            )
            estimate = max(estimate, 1.0)
        if not all(x.grid.resolved for x in grids):
            causes.append("the band holds too many resonances to resolve; narrow it")
        verdict, bound = check.verdict(choice.model), None
        if accuracy.certified:
            # The peak that it refers to is the surrogate's, and the true one may be lower by the same error.
            bound = float(estimate / (1 - accuracy.error)) if accuracy.error < 1 else np.inf
            if bound > tol and not causes:
                causes.append(f"the error bound, {bound:.1e}, is above tol")
        causes += filter(None, [check.broken_promise(verdict)])
        warnings += filter(None, [None if unbounded else check.warning(verdict)])
        notes = tuple(filter(None, [verdict.checked, _REPAIRED if choice.family.repaired else None]))
        return Selection(
            choice, rom, float(estimate), verdict.stability, tuple(causes), tuple(warnings), bound, notes
        )
