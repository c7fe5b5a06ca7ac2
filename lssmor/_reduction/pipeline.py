"""The five steps of every reduction: prepare, deflate, sample, certify, truncate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._solvers.advice import faster_solver
from .certification.certify import certify
from .deflation.deflate import deflate, deflate_revealed
from .problem.job import Job
from .problem.prepare import Problem, prepare
from .problem.requirement import first_target
from .sampling.methods import interrupted_factors, sample
from .sampling.sampler import SamplingLoop, Step
from .selection.projector import DominantSubspaceProjector
from .selection.selector import Selection
from .selection.truncate import lower_target, truncate
from .space.search_space import DirectSolve, SearchSpace


class Observer:
    """Watches a reduction from outside, as a checkpoint does."""

    def start(self, problem: Problem, space: SearchSpace) -> None:
        """Called with the empty search space, which it may fill with an earlier run's samples."""

    def step(self, space: SearchSpace) -> None:
        """Called after each step of the sampling."""

    def settled(self, space: SearchSpace) -> None:
        """Called when the sampling has ended, before the truncation."""


def run(job: Job, observer: Observer | None = None) -> Outcome:
    """Reduce the job's system. After Ctrl-C the outcome is the best model of the samples so far."""
    observer = observer or Observer()
    with prepare(job) as problem:
        loop = _start(job, problem, observer)
        try:
            return Outcome.of(problem, loop, *_reduce(problem, loop, observer))
        except KeyboardInterrupt:
            if not loop.space.begun or not loop.space.size:
                raise
            return Outcome.of(problem, loop, *truncate(problem, interrupted_factors(problem, loop)), True)


def _reduce(
    problem: Problem, loop: SamplingLoop, observer: Observer
) -> tuple[DominantSubspaceProjector, Selection]:
    """Steps 2 to 5. They run once, unless an order is given and its model needs better samples."""
    deflate(problem, loop)
    target = first_target(problem.requirement.tol)
    while True:
        sampled = sample(problem, loop, target, partial(deflate_revealed, problem))
        factors = certify(problem, loop, sampled.conclusion)
        observer.settled(loop.space)
        projector, selection = truncate(problem, factors, sampled.paper_points)
        if (lower := lower_target(projector, selection, target)) is None:
            return projector, selection
        target = lower


def _start(job: Job, problem: Problem, observer: Observer) -> SamplingLoop:
    space = SearchSpace(problem.solver, problem.plan, problem.form.system)
    observer.start(problem, space)

    def after_step(step: Step) -> None:
        observer.step(space)
        if job.progress:
            job.progress(step)

    return SamplingLoop(space, after_step)


@dataclass(frozen=True)
class Outcome:
    """The result of the pipeline: the projector, the chosen model and the counts. It holds no solver."""

    projector: DominantSubspaceProjector
    selection: Selection
    max_order: int
    #: The points of all factorisations. The first are those of the `direct_solves`.
    points: np.ndarray
    direct_solves: Sequence[DirectSolve]
    history: tuple[Step, ...]
    solver: str
    #: A sentence on a backend that would have been faster, if there is one.
    advice: str | None
    factorizations: int
    solves: int
    #: The signs by which this rank's equations were multiplied, if any were.
    row_signs: np.ndarray | None
    warnings: tuple[str, ...]
    #: The number of basis vectors that came from a checkpoint.
    resumed: int
    interrupted: bool

    @classmethod
    def of(
        cls,
        problem: Problem,
        loop: SamplingLoop,
        projector: DominantSubspaceProjector,
        selection: Selection,
        interrupted: bool = False,
    ) -> Outcome:
        solver, signs = problem.solver, problem.form.signs
        if signs is not None and not problem.form.system.layout.split:
            signs = signs[problem.operator.layout.local]
        return cls(
            projector,
            selection,
            problem.max_order,
            loop.sampled_points,
            loop.space.direct_solves,
            tuple(loop.history),
            solver.name,
            faster_solver(solver),
            solver.factorizations,
            solver.solves,
            signs,
            problem.warnings,
            loop.space.resumed,
            interrupted,
        )
