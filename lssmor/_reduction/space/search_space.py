"""The search space, which holds all state that a reduction changes. Only its methods change it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._base.errors import SingularShiftError
from ..._linalg.basis import orthonormal
from ..._model.system import SystemData
from ..._model.table import Point
from ..._solvers.shifted import ShiftedSolver
from ..problem.cases import Case, Cases, Values
from ..problem.plan import Plan
from .findings import Confirmation, Deflation, Question
from .origin import Origin
from .subspaces import Subspaces
from .surrogate import Surrogate

# Values below this count as zero, since their squares are at the limit of double precision.
UNDERFLOW = 1e-150


@dataclass(frozen=True, eq=False)
class Target:
    """A place to sample: a point at one value of the parameters. The error is `excess` times its goal."""

    case: Case
    point: Point
    excess: float = np.inf


@dataclass(frozen=True)
class Sample:
    """New columns for each side's basis. H is the true response at s, where the solves give it."""

    s: complex
    columns: dict[int, np.ndarray]
    H: np.ndarray | None = None


@dataclass(frozen=True)
class DirectSolve:
    """The full model's response H at s. `values` is None where a checkpoint does not tell them."""

    s: complex
    values: Values | None
    H: np.ndarray


class SearchSpace:
    """The sampled bases with their surrogate, the record of all large solves, and what is known of both.

    Rules read `points`, `size`, `tried` and `surrogate`. Leading basis vectors can be pinned, and every
    reduced model then keeps them.
    """

    def __init__(self, solver: ShiftedSolver, plan: Plan, system: SystemData | None = None) -> None:
        """The reduced models take the coefficients of `system`, which is the solver's by default."""
        self.solver, self.operator, self.plan = solver, solver.system_operator, plan
        self.origin = Origin(system or self.operator.given, plan, self.operator)
        self.cases = Cases(self.operator)
        self.direct_solves: tuple[DirectSolve, ...] = ()
        #: The points of the factorisations that gave directions alone: real shifts, mostly.
        self.shifts: tuple[complex, ...] = ()
        #: The direct solves that failed, with the values of the parameters.
        self.singular: tuple[tuple[SingularShiftError, Values], ...] = ()
        self.deflation = Deflation()
        self.confirmations: dict[Question, Confirmation] = {}
        #: The number of basis vectors that came from a checkpoint.
        self.resumed = 0
        self._subspaces = Subspaces(self.operator, plan)
        self._past = [self.surrogate]

    @property
    def surrogate(self) -> Surrogate:
        return self._subspaces.surrogate

    @property
    def earlier(self) -> Surrogate:
        """The smaller surrogate with which the error estimator compares this one."""
        return self._past[0]

    @property
    def size(self) -> int:
        return self.surrogate.model.order

    @property
    def points(self) -> list[complex]:
        """The points s of the direct solves."""
        return [solve.s for solve in self.direct_solves]

    @property
    def begun(self) -> bool:
        """Whether any sample has been taken for the ports."""
        return bool(self.direct_solves or self.shifts)

    @property
    def saw_only_feedthrough(self) -> bool:
        """Whether H was D at every sample."""
        responses = (solve.H - self._feedthrough(solve.values) for solve in self.direct_solves)
        return not self.shifts and all(abs(H).max() < UNDERFLOW for H in responses)

    def _feedthrough(self, values: Values | None) -> np.ndarray:
        D = self.cases[values or ()].D
        return self.operator.system.D if D is None else D

    @property
    def edition(self) -> int:
        """A counter that changes when existing basis vectors change, but not when vectors are added."""
        return self._subspaces.bases[0].edition

    @property
    def null(self) -> np.ndarray:
        """(sides, matrices, leading vectors): which vectors each matrix annihilates exactly."""
        return self._subspaces.null

    def units(self, side: int) -> np.ndarray | None:
        """The typical sizes of the entries of a side's solutions, if the model is scaled."""
        return self._subspaces.bases[side].units if self.plan.scales else None

    def noise(self, count: int, side: int = 0, seed: int = 7) -> np.ndarray:
        """Random columns in the units of a side's solutions."""
        return self._subspaces.noise(count, side, seed)

    def coordinates(self, X: np.ndarray, side: int) -> np.ndarray:
        """The coordinates of tall columns in a side's basis."""
        return self._subspaces.coordinates(X, side)

    def tried(self, s: np.ndarray) -> np.ndarray:
        """Which of the points have had a direct solve."""
        return np.isin(s, self.points) | self.failed(s)

    def failed(self, s: np.ndarray, values: Values = ()) -> np.ndarray:
        """At which of the points K was found to be singular."""
        return np.isin(s, [error.s for error, where in self.singular if where == values])

    def solve(self, sample_at: Callable[[Target], Sample], targets: Sequence[Target]) -> list[Sample]:
        """Take a sample at each target, and record the direct solves and the singular points among them."""
        samples = []
        for target, outcome in zip(targets, self.attempt(sample_at, targets), strict=True):
            if isinstance(outcome, SingularShiftError):
                self.singular += ((outcome, target.case.values),)
                continue
            samples.append(outcome)
            if outcome.H is not None:
                self.direct_solves += (DirectSolve(outcome.s, target.case.values, outcome.H),)
        return samples

    def attempt(self, work: Callable[[Any], Any], jobs: Sequence[Any]) -> list[Any]:
        """The result of each job, or its SingularShiftError. The workers of a team share the jobs."""

        def outcome(job: Any) -> Any:
            try:
                return work(job)
            except SingularShiftError as error:
                return error

        return self.solver.map_jobs(outcome, jobs)

    def record_shifts(self, points: Sequence[complex]) -> None:
        self.shifts += tuple(points)

    def record_deflation(self, **findings: Any) -> None:
        self.deflation = replace(self.deflation, **findings)

    def record_confirmation(self, question: Question, confirmation: Confirmation) -> None:
        self.confirmations = {**self.confirmations, question: confirmation}

    def extend(self, samples: Sequence[Sample], since: Surrogate) -> None:
        """Add the samples of a step that began with the surrogate `since`."""
        if not samples:
            return
        columns = {}
        for side in samples[0].columns:
            blocks = [sample.columns[side] for sample in samples]
            if share := self.plan.variation.weakest_new_direction:
                blocks = [self._subspaces.strong_part(X, side, share) for X in blocks]
            columns[side] = np.hstack(blocks) if blocks[1:] else blocks[0]
        self.add(columns)
        if self.surrogate is not since:
            self._remember(since)

    def add(self, columns: dict[int, np.ndarray]) -> None:
        """Add columns outside a step of the sampling, so that `earlier` stays as it is."""
        self._subspaces.add(columns)

    def _remember(self, surrogate: Surrogate) -> None:
        """Keep the latest surrogate that is small enough to compare with, and all after it."""
        if surrogate is not self._past[-1]:
            self._past.append(surrogate)
        while self._past[1:] and self._past[1].model.order <= self.plan.variation.earlier_share * self.size:
            del self._past[0]

    def pin(self, X: np.ndarray, Y: np.ndarray, slow: bool = False) -> None:
        """Have every reduced model keep these right and left vectors, and so their poles."""
        self.add({0: X, 1: Y})
        right, left = self.coordinates(X, 0), self.coordinates(Y, 1)
        if self.plan.shared and not self.operator.symmetric:
            right = np.hstack([right, left])
        self._subspaces.pin(right, left, slow)
        if slow:
            # Slow modes are left out of the peak, so the errors confirmed against the old peak are void.
            self.confirmations = {}

    def pin_strong_part(self, X: np.ndarray, weakest: float) -> None:
        """Pin the directions of X's unit columns whose part outside the pinned span is over `weakest`."""
        pinned, rows = self.surrogate.bases[0][: self.surrogate.pinned], self._subspaces.bases[0].as_rows(X)
        new = orthonormal(rows.T, self.operator.layout, self.units(0), beside=pinned.T, negligible=weakest)
        if new.shape[1]:
            self.pin(new, new[:, :0])

    def forget_earlier(self) -> None:
        """Have the error estimator compare later surrogates with this one, and with no smaller one."""
        self._past = [self.surrogate]

    def annihilate(self, count: int, noise: float) -> None:
        """Put the poles of the first `count` vectors exactly at 0, where they miss it by `noise` alone."""
        self._subspaces.annihilate(count, noise)

    def complete(self) -> None:
        """Take the whole space: the surrogate becomes the full model."""
        self._subspaces.complete()

    def shrink_to_one_state(self, solution: np.ndarray) -> None:
        """Keep one vector alone, for a model with H = D."""
        self._subspaces.restart_with(solution)
        self.forget_earlier()

    def resume(
        self, bases: Sequence[np.ndarray], earlier: int, pins: tuple[int, int, np.ndarray] | None
    ) -> bool:
        """Start from the vectors of another run. Returns whether they were adopted unchanged.

        The first `earlier` of them made that run's earlier surrogate. `pins` holds its numbers of pinned and
        slow vectors, and its `null`. The vectors are adopted if `pins` is given and they are orthonormal
        here. Otherwise they are added as ordinary samples.
        """
        subspaces, size = self._subspaces, len(bases[0])
        self.resumed, earlier = size, min(earlier, size - 1, int(self.plan.variation.earlier_share * size))
        if pins and all(basis.accepts(rows) for basis, rows in zip(subspaces.bases, bases, strict=False)):
            subspaces.adopt(bases, *pins)
            self._past = [subspaces.border_in_blocks(max(earlier, pins[0]))]
            subspaces.border_in_blocks(size)
            return True
        V, W = bases[0], bases[-1]
        for part in (slice(earlier), slice(earlier, None)):
            self._past = [self.surrogate]
            self.add({0: V[part].T} if V is W and self.plan.shared else {0: V[part].T, 1: W[part].T})
        return False

    def record_earlier_solves(self, solves: Sequence[DirectSolve], shifts: Sequence[complex]) -> None:
        self.direct_solves += tuple(solves)
        self.record_shifts(shifts)
