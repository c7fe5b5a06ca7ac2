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

# The least cost of a factorisation, in steps, at which reuse is tried, since a fresh one gives better
# directions. The second is for a complex basis, which gains one vector from a fresh solve and not two.
_LEAST_SAVING, _LEAST_COMPLEX_SAVING = 4.0, 1.5
# The cost of a factorisation below which, and the basis size above which, sweeps dominate the run time. The
# rounds are then made few and large.
_NEGLIGIBLE_COST, _COSTLY_SIZE = 0.05, 100
# The ratio of error to goal above which the error counts as far from it. Ten times as much is very far.
_FAR = 30
# The operations of a sample below which it costs far less than the sweep that would place it better.
_NEARLY_FREE = 20_000
# The operations of a direct solve above which it costs more than the sweep that follows it.
_COSTLY_SOLVE = 3_000_000
# A peak above this share of the goal is sampled too, since it may exceed the goal at nearby values.
_MIGHT_FAIL = 0.1
# The most samples that join the basis together. They share one orthogonalisation pass, but may overlap.
_VALUES_AT_ONCE = 6
# The number of peaks, for each value of the parameters, that a factorisation is applied to in turn.
_PEAKS_IN_TURN = 2
# The number of rows of K that are compared to measure how much it differs between two parameter values.
_COMPARED_ROWS = 2000
# The largest model whose diagonalisation takes negligible time.
_DIAGONALISED_MODEL = 400
# The basis size, as a share of the model's, from which the full model is the cheaper surrogate: in general,
# if it can be diagonalised, and if the error is also very far from the goal.
_WHOLE_SHARE, _WHOLE_SHARE_DIAGONALISED, _WHOLE_SHARE_VERY_FAR = 0.7, 0.25, 0.06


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
        if self._always_factorises(space):
            yield from self._fresh_samples(space, assessment, chosen)
        elif self._keeps_factors(space, assessment):
            yield from self._corrections(space, assessment, wanted, np.ones(len(assessment.s), bool))
        if space.surrogate is before:
            if _one_solve_per_round(space, assessment):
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

    def _always_factorises(self, space: SearchSpace) -> bool:
        """Whether to sample by fresh factorisations alone, because they give the best vectors.

        That pays for a large basis with parameters, where a vector costs more in the sweeps than a
        factorisation does.
        """
        large = space.plan.variation.sweeps_are_costly and space.size >= _COSTLY_SIZE
        return large and not _reuse_may_pay(space, self._cost(space))

    def _fresh_samples(
        self, space: SearchSpace, assessment: Assessment, chosen: Sequence[int]
    ) -> Iterator[list[Sample]]:
        """Yield samples from new factorisations at the peaks near or above the goal, a few at a time."""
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
        if _one_solve_per_round(space, assessment):
            return width
        vectors = 2 * min(space.operator.system.D.shape)
        wanted = max(growth(space) // vectors, 4 if _is_nearly_free(space) else 0)
        if cost < _NEGLIGIBLE_COST and self._reuse and space.size > _COSTLY_SIZE:
            return max(width, 2 * wanted if assessment.error > _FAR * assessment.goal else wanted)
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
        """Whether this round reuses the held factorisations."""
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
        """Make the full model the surrogate, if it is small and the basis has reached a share of its size."""
        operator, size = space.operator, space.size
        n, cheap_sweeps = operator.size, not space.plan.variation.sweeps_are_costly
        share = _WHOLE_SHARE
        if cheap_sweeps and n <= _DIAGONALISED_MODEL and len(operator.matrices) <= 2:
            share = _WHOLE_SHARE_VERY_FAR if very_far and size > 20 else _WHOLE_SHARE_DIAGONALISED
        small = n <= _DIAGONALISED_MODEL or (cheap_sweeps and n <= self._limit)
        basis_is_large = size > 0 and share * n <= size < n
        if small and basis_is_large and not space.plan.supported:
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
    """How far the K with the coefficients `row` is from the held one, in decades.

    It is the spread of the ratios of their row sums, since a factorisation serves any multiple of its matrix.
    """
    sums = space.operator.row_sums()
    sums = sums[:: 1 + len(sums) // _COMPARED_ROWS] + TINY**0.5
    logs = np.log10((sums @ abs(row) + TINY) / (sums @ abs(held.point.row) + TINY))
    return float(np.ptp(logs)) if len(logs) else 0.0


def _reuse_may_pay(space: SearchSpace, cost: float) -> bool:
    return cost >= (_LEAST_SAVING if space.plan.real else _LEAST_COMPLEX_SAVING)


def _one_solve_per_round(space: SearchSpace, assessment: Assessment) -> bool:
    """Whether each round should make a single direct solve, at a point that has had none.

    A doubted estimate is overruled only by several accurate rounds in a row (see `Evidence`). If solves are
    costly, one in each round is the cheapest way there.
    """
    work = (space.solver.factor_size or 0) * min(space.operator.system.D.shape)
    return assessment.doubted and assessment.value_count == 1 and work > _COSTLY_SOLVE


def _is_nearly_free(space: SearchSpace) -> bool:
    """Whether a sample costs far less than a sweep."""
    size, operator = space.solver.factor_size, space.operator
    return bool(size) and max(size or 0, operator.entries) * max(operator.system.D.shape) < _NEARLY_FREE
