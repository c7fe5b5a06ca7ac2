"""How the default method gets directions for a large real model: in real arithmetic, a block at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..._model.table import CoefficientTable
from ..space.search_space import Sample, SearchSpace
from .costs import REAL, Returns, factorisation_cost, growth, remaining, worth_near
from .krylov import KrylovBlock, Shift
from .rules import Assessment, DirectionRule, public_rule

# The smallest model for which real blocks pay: in unknowns with two matrices, and in entries with more.
_LEAST_UNKNOWNS, _LEAST_ENTRIES = 2000, 200_000
# The number of ports from which real blocks pay for half as many unknowns, and without symmetry too.
_MANY_PORTS = 8
# The number of rounds in a row without progress after which real shifts are given up.
_PATIENCE = 5
# An error below this multiple of its goal is close to it, and smaller rounds then waste less.
_CLOSE = 30
# An error above this level means that some resonances are still missing from the surrogate.
_UNRESOLVED = 0.03
# The cost of an indefinite factorisation over that of a definite one, for a solver that prefers the latter.
_INDEFINITE_COST = 8


@public_rule
class RealShifts:
    """Takes block Krylov steps with real factorisations [Grimme 1997], [Grimes 1994].

    It serves large symmetric models, and those with many ports.

    Parameters
    ----------
    otherwise
        The rule for every other model. It also takes over where a direct solve must decide.
    """

    def __init__(self, otherwise: DirectionRule) -> None:
        self._otherwise = otherwise
        #: For each worker, the shift whose factorisation it holds, and its position on the band.
        self._held: list[tuple[Shift, float]] = []
        self._returns, self._factorisations = Returns(), -1
        self._least_remaining, self._idle_rounds, self._complex = np.inf, 0, False

    def sample(
        self, space: SearchSpace, assessment: Assessment, chosen: Sequence[int]
    ) -> Iterator[Sequence[Sample]]:
        """Yield batches of samples for `space`, near the `chosen` points of `assessment`."""
        before = space.surrogate
        if _real_blocks_pay(space) and self._makes_progress(space, assessment) and not assessment.doubted:
            yield from self._blocks(space, assessment, chosen)
        if space.surrogate is before or not space.begun:
            yield from self._otherwise.sample(space, assessment, chosen)

    def _makes_progress(self, space: SearchSpace, assessment: Assessment) -> bool:
        """Count the rounds without progress, and return whether to go on with this rule.

        A model without symmetry is switched to complex shifts before the rule gives up.
        """
        if space.begun:
            left = remaining(assessment)
            idle = left and left >= self._least_remaining
            # A symmetric model's error stays high until its last resonance is found, so this is no stall.
            if self._serves_resonances and space.operator.symmetric and assessment.error > _UNRESOLVED:
                idle = False
            self._idle_rounds = self._idle_rounds + 1 if idle else 0
            self._least_remaining = min(self._least_remaining, left or np.inf)
        if self._idle_rounds >= _PATIENCE // 2 and not space.operator.symmetric and not self._complex:
            self._complex, self._idle_rounds = True, 0
        # Wait longer if the solver needs definite matrices, since the other rule's are not definite.
        return self._idle_rounds < _PATIENCE * (3 if space.solver.wants_definite else 1)

    @property
    def _serves_resonances(self) -> bool:
        return bool(self._held) and self._held[0][0].resonant

    def _blocks(
        self, space: SearchSpace, assessment: Assessment, chosen: Sequence[int]
    ) -> Iterator[list[Sample]]:
        """Yield one round of Krylov blocks, from the held shifts or from new ones."""
        fresh, start = not self._keeps_factors(space, assessment), space.size
        if fresh:
            indices = chosen if space.begun else _first_indices(space, assessment, chosen)
            self._held = [
                (self._shift(space, assessment, k), assessment.positions[k])
                for k in indices[: space.operator.team.width]
            ]
        close = assessment.errors.max() <= _CLOSE * assessment.goal
        wanted = start + (max(2, growth(space) // 2) if close else growth(space))
        peaks = [_served_peaks(space, assessment, position) for _, position in self._held]
        for turn in range(wanted - start):
            size, share = space.size, (wanted - space.size) // len(peaks)
            jobs = [
                KrylovBlock(space, shift, assessment.target(space, near[turn % len(near)]), share)
                for (shift, _), near in zip(self._held, peaks, strict=True)
            ]
            samples = space.attempt(KrylovBlock.sample, jobs)
            if not all(isinstance(sample, Sample) and sample.columns for sample in samples):
                self._held = []
                return
            if fresh and not turn:
                space.record_shifts([sample.s for sample in samples])
            yield samples
            if space.size == size or space.size >= wanted - (wanted - start) // 3:
                break
        self._factorisations = space.solver.factorizations
        if fresh:
            left = min(remaining(assessment), -np.log10(assessment.goal))
            self._returns = Returns(factorisation_cost(space, REAL), left)
        self._returns.steps += space.size - start

    def _keeps_factors(self, space: SearchSpace, assessment: Assessment) -> bool:
        """Whether this round reuses the held factorisations."""
        if not self._held or space.solver.factorizations != self._factorisations:
            return False
        cost = factorisation_cost(space, REAL)
        pays = self._returns.still_pay(cost, remaining(assessment))
        shift = self._held[0][0]
        if shift.resonant and not shift.s.imag and _uses_definite_shifts(space):
            return True  # no other definite K lies closer to the resonances
        # Among resonances the error falls late, so the factorisation is kept for a while without progress.
        patient = shift.resonant and self._returns.steps < 2 * cost
        return cost > growth(space) and (pays or patient)

    def _shift(self, space: SearchSpace, assessment: Assessment, index: int) -> Shift:
        """The shift to factorise for the point with this `index`."""
        table, s = _table(space, assessment, index), assessment.s[index]
        if self._complex:
            return Shift(s, table.at(s))
        shift = Shift.near(table, s)
        if shift.resonant and (leftover := _leftover_shift(space)):
            return leftover
        return Shift.below(table, s) if shift.resonant and _uses_definite_shifts(space) else shift


def _uses_definite_shifts(space: SearchSpace) -> bool:
    """Whether to use definite shifts only.

    That is so if the solver needs them, or if it prefers them and the extra vectors that they take still cost
    less than an indefinite factorisation.
    """
    solver = space.solver
    if solver.wants_definite or not solver.prefers_definite or len(space.operator.matrices) > 2:
        return solver.wants_definite
    return space.size < _INDEFINITE_COST * factorisation_cost(space, REAL)


def _leftover_shift(space: SearchSpace) -> Shift | None:
    """The shift that a fruitless search for poles at 0 left factorised, if it can serve as the first one."""
    row, first = space.solver.last_row, not space.begun and not space.surrogate.pinned
    if not first or row is None or row.imag.any() or space.operator.team.width > 1:
        return None
    return Shift(space.solver.last_shift, row.real, resonant=True)


def _real_blocks_pay(space: SearchSpace) -> bool:
    """Whether real Krylov blocks are expected to be cheaper than complex samples for this model."""
    operator = space.operator
    # A Krylov space serves all frequencies, but only one value of the parameters.
    one_real_model = operator.system.has_real_matrices and not space.plan.variation.modes_move
    if not one_real_model or space.plan.driven:
        return False
    if min(operator.system.D.shape) >= _MANY_PORTS and operator.size > _LEAST_UNKNOWNS / 2:
        return True
    two = len(operator.matrices) == 2
    # A complex solve has room for two real vectors, and steps of one column would leave half of it empty.
    if two and sum(map(operator.ports, space.plan.sides)) == 1 and not space.solver.real_arithmetic:
        return operator.symmetric and space.solver.wants_definite
    large = operator.size >= _LEAST_UNKNOWNS if two else operator.entries >= _LEAST_ENTRIES
    return operator.symmetric and (large or space.solver.wants_definite)


def _table(space: SearchSpace, assessment: Assessment, index: int) -> CoefficientTable:
    return space.cases[assessment.values(index)].tables.square


def _served_peaks(space: SearchSpace, assessment: Assessment, position: float) -> list[int]:
    """The points whose residuals a factorisation at that position is applied to, in turn."""
    if space.begun:
        return assessment.peaks(worth_near(assessment, position))[:2]
    return [int(abs(assessment.positions - position).argmin())]


def _first_indices(space: SearchSpace, assessment: Assessment, chosen: Sequence[int]) -> Sequence[int]:
    """The candidates for the first shift.

    Among resonances the first is near the middle of the band in squared frequency, where most of them lie.
    """
    sizes = abs(assessment.s)
    middle = int(abs(sizes - np.sqrt(0.45 * sizes.max() ** 2 + 0.55 * sizes.min() ** 2)).argmin())
    resonant = Shift.near(_table(space, assessment, middle), assessment.s[middle]).resonant
    return [middle, *chosen] if resonant else chosen
