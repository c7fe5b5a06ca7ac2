"""How the default method gets directions: from the factorisation at hand, for as long as that pays."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import cycle

import numpy as np

from ..._base.arrays import TINY
from ..space.search_space import Sample, SearchSpace, Target
from .costs import COMPLEX, Returns, factorisation_cost, growth, remaining, worth_near
from .directions import by_correction, by_factorisation
from .rules import Assessment, public_rule

# A fresh factorisation gives better directions, so reuse must be this much cheaper to be worth trying.
# A complex basis gains one vector from a fresh solve where a real one gains two, so there it need be less.
_LEAST_SAVING, _LEAST_COMPLEX_SAVING = 4.0, 1.5
# Below this cost, and above this size, the sweeps are all that counts. The rounds are then few and large.
_NEGLIGIBLE_COST, _COSTLY_SIZE = 0.05, 100
# An error this many times its goal is far from it, and one of ten times as much is very far.
_FAR = 30
# Below so many operations a sample costs far less than the sweep that would place it better.
_NEARLY_FREE = 20_000
# Above so many, a direct solve costs more than the sweep that follows it.
_COSTLY_SOLVE = 3_000_000
# An error above this share of its goal may well exceed it at a value nearby.
_MIGHT_FAIL = 0.1
# So many samples join the basis together. One pass through it then serves all, but they may overlap.
_VALUES_AT_ONCE = 6
# A factorisation is applied in turn to so many peaks at each value of the parameters.
_PEAKS_IN_TURN = 2
# So many rows of K tell how much it differs between two values of the parameters.
_COMPARED_ROWS = 2000
# A model of up to this size is diagonalised in a moment.
_DIAGONALISED_MODEL = 400
# The share of its size from which the full model is the cheaper surrogate: in general, if it is
# diagonalised, and if besides the goal is very far.
_WHOLE_SHARES = 0.7, 0.25, 0.06


@public_rule
class ReusedFactors:
    """Factorises at the chosen points, or applies the last factorisation to the residual at nearby ones.

    Parameters
    ----------
    reuse : bool
        If False it always factorises.
    limit : int
        A model of up to so many unknowns may be taken whole, once that is cheaper than more samples.
    """

    def __init__(self, reuse: bool = True, limit: int = 800) -> None:
        self._reuse, self._limit = reuse, limit
        #: For each worker, the target of the factorisation that it holds, and its position on the band.
        self._held: list[tuple[Target, float]] = []
        self._returns = Returns()

    def sample(
        self, space: SearchSpace, assessment: Assessment, chosen: Sequence[int]
    ) -> Iterator[list[Sample]]:
        """Yield batches of samples for `space`, at or near the `chosen` points of `assessment`."""
        before = space.surrogate
        if not space.begun:
            yield self._first_samples(space, assessment, chosen)
            return self._complete_if_cheap(space, assessment, very_far=False)
        wanted = space.size + growth(space)
        if self._takes_only_the_best(space):
            yield from self._fresh_samples(space, assessment, chosen)
        elif self._keeps_factors(space, assessment):
            yield from self._corrections(space, assessment, wanted, np.ones(len(assessment.s), bool))
        if space.surrogate is before:
            if _tests_singly(space, assessment):
                tried = space.tried(assessment.s)
                chosen = sorted(chosen, key=lambda k: tried[k])
            chosen = chosen[: self._batch(space, assessment, chosen)]
            yield self._factorise(space, assessment, chosen)
            self._returns = Returns(self._cost(space), remaining(assessment))
            yield from self._corrections(space, assessment, wanted, _failing_elsewhere(assessment, chosen))
        self._complete_if_cheap(space, assessment, assessment.error > 10 * _FAR * assessment.goal)

    def _first_samples(
        self, space: SearchSpace, assessment: Assessment, chosen: Sequence[int]
    ) -> list[Sample]:
        """The first of the chosen points that shows a response, and the band's ends if they cost little."""
        for index in chosen:
            samples = self._factorise(space, assessment, [index])
            if not space.saw_only_feedthrough:
                return samples + (
                    self._factorise(space, assessment, [0, -1]) if _is_nearly_free(space) else []
                )
        return []

    def _takes_only_the_best(self, space: SearchSpace) -> bool:
        """Whether a vector costs more in the sweeps at all the values than a factorisation does."""
        large = space.plan.variation.sweeps_are_costly and space.size >= _COSTLY_SIZE
        return large and not _reuse_may_pay(space, self._cost(space))

    def _fresh_samples(
        self, space: SearchSpace, assessment: Assessment, chosen: Sequence[int]
    ) -> Iterator[list[Sample]]:
        """A factorisation at each peak that fails or might soon, a few different values at a time."""
        peaks = [k for k in chosen if assessment.errors[k] > _MIGHT_FAIL * assessment.goal] or chosen[:1]
        # Close to the goal, smaller rounds waste less.
        wanted = space.size + growth(space) // (1 if assessment.error > _FAR * assessment.goal else 2)
        width = max(space.operator.team.width, min(assessment.value_count, _VALUES_AT_ONCE))
        for start in range(0, len(peaks), width):
            yield self._factorise(space, assessment, peaks[start : start + width])
            if space.size >= wanted:
                return

    def _batch(self, space: SearchSpace, assessment: Assessment, chosen: Sequence[int]) -> int:
        """How many points to factorise at before the next sweep."""
        width, cost = space.operator.team.width, self._cost(space)
        # After a checkpoint, only the first factorisation tells what one costs.
        if _reuse_may_pay(space, cost) or not space.solver.factorizations:
            return width
        if _tests_singly(space, assessment):
            return width
        vectors = 2 * min(space.operator.system.D.shape)
        wanted = max(growth(space) // vectors, 4 * _is_nearly_free(space))
        if cost < _NEGLIGIBLE_COST and self._reuse and space.size > _COSTLY_SIZE:
            return max(width, (1 + (assessment.error > _FAR * assessment.goal)) * wanted)
        failing = int(np.sum(assessment.errors[chosen] > assessment.goal))
        # Other values of the parameters get their share of the round from corrections.
        return max(width, max(2, min(wanted, failing)) // assessment.value_count)

    def _factorise(self, space: SearchSpace, assessment: Assessment, indices: Sequence[int]) -> list[Sample]:
        targets, width = [assessment.target(space, k) for k in indices], space.operator.team.width
        samples = space.solve(partial(by_factorisation, space), targets)
        # Each worker still holds the factorisation of its last point.
        held = len(samples) == len(indices) <= width
        self._held = list(zip(targets, assessment.positions[list(indices)], strict=True)) if held else []
        return samples

    def _keeps_factors(self, space: SearchSpace, assessment: Assessment) -> bool:
        cost = self._cost(space)
        if not self._held or assessment.doubted or not _reuse_may_pay(space, cost):
            return False
        return self._returns.still_pay(cost, remaining(assessment))

    def _corrections(
        self, space: SearchSpace, assessment: Assessment, wanted: int, allowed: np.ndarray
    ) -> Iterator[list[Sample]]:
        """Apply each held factorisation, again and again, to the residual at the worst points near it."""
        if not allowed.any():
            return
        turns = [cycle(_best_peaks(space, assessment, *held, allowed)) for held in self._held]
        while (size := space.size) < wanted and self._held:
            self._returns.steps += 1
            targets = [assessment.target(space, next(turn)) for turn in turns]
            yield space.solve(partial(by_correction, space), targets)
            if space.size == size:
                self._held = []

    def _complete_if_cheap(self, space: SearchSpace, assessment: Assessment, very_far: bool) -> None:
        """Past a share of a small model's size, the full model is the cheaper surrogate, and exact."""
        operator, size = space.operator, space.size
        n, once = operator.size, not space.plan.variation.sweeps_are_costly
        diagonalised = once and n <= _DIAGONALISED_MODEL and len(operator.matrices) <= 2
        share = _WHOLE_SHARES[int(diagonalised) + int(diagonalised and very_far and size > 20)]
        small = n <= max(self._limit * once, _DIAGONALISED_MODEL)
        if small and not space.plan.supported and size and share * n <= size < n:
            space.complete()

    def _cost(self, space: SearchSpace) -> float:
        return factorisation_cost(space, COMPLEX) if self._reuse else 0.0


def _failing_elsewhere(assessment: Assessment, sampled: Sequence[int]) -> np.ndarray:
    """The points that miss the goal at other values of the parameters than the sampled ones."""
    failing, served = assessment.errors > assessment.goal, {assessment.values(k) for k in sampled}
    for span, (_, values) in zip(assessment.spans, assessment.lines, strict=True):
        failing[span] &= values not in served
    return failing


def _best_peaks(
    space: SearchSpace, assessment: Assessment, held: Target, position: float, allowed: np.ndarray
) -> list[int]:
    """The peaks of the error that a factorisation serves best."""
    worth = worth_near(assessment, position) * allowed
    for span, (_, values) in zip(assessment.spans, assessment.lines, strict=True):
        if values != held.case.values:
            worth[span] /= (
                1 + _decades_apart(space, held, space.cases[values].tables.square.at(held.point.s)) ** 2
            )
    peaks = assessment.peaks(worth)[: _PEAKS_IN_TURN * assessment.value_count]
    return space.operator.team.agree(
        sorted(peaks, key=lambda k: -worth[k])[: max(1, np.sum(worth[peaks] > 0))]
    )


def _decades_apart(space: SearchSpace, held: Target, row: np.ndarray) -> float:
    """A factorisation suits a K whose rows are all about the same multiple of its own."""
    sums = space.operator.row_sums()
    sums = sums[:: 1 + len(sums) // _COMPARED_ROWS] + TINY**0.5
    logs = np.log10((sums @ abs(row) + TINY) / (sums @ abs(held.point.row) + TINY))
    return float(np.ptp(logs)) if len(logs) else 0.0


def _reuse_may_pay(space: SearchSpace, cost: float) -> bool:
    return cost >= (_LEAST_SAVING if space.plan.real else _LEAST_COMPLEX_SAVING)


def _tests_singly(space: SearchSpace, assessment: Assessment) -> bool:
    """A doubt takes a run of rounds to settle. If direct solves are costly, each round makes one, afresh."""
    work = (space.solver.factor_size or 0) * min(space.operator.system.D.shape)
    return assessment.doubted and assessment.value_count == 1 and work > _COSTLY_SOLVE


def _is_nearly_free(space: SearchSpace) -> bool:
    size, operator = space.solver.factor_size, space.operator
    return bool(size) and max(size or 0, operator.entries) * max(operator.system.D.shape) < _NEARLY_FREE
