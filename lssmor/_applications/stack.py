"""A job taken through its applications to the pipeline, and the answers on the way back."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._model.system import SystemData
from .._reduction import pipeline
from .._reduction.pipeline import Observer, Outcome
from .._reduction.problem.band import Band
from .._reduction.problem.requirement import Requirement
from .._reduction.selection.selector import Selection
from .._reduction.space.origin import portable
from .._reduction.verification.measurement import measure
from .._solvers.shifted import ShiftedSolver
from .base import Answer, Application, Check, Job, Measurement
from .core_answer import core_answer, hints


@dataclass(frozen=True)
class Level:
    """The part of a job that a result keeps. Distributed matrices are dropped by pickling."""

    system: SystemData
    band: Band
    requirement: Requirement
    order: int

    def __reduce__(self) -> tuple[Any, ...]:
        return Level, (portable(self.system), self.band, self.requirement, self.order)


@dataclass(frozen=True)
class Stack:
    """A finished run through the applications and the pipeline.

    The user's job is the first level, and each application poses the next. The pipeline ran the last.
    """

    applications: Sequence[Application]
    levels: Sequence[Level]
    outcome: Outcome
    #: The large operations of the pipeline, pilot reductions included.
    factorizations: int
    solves: int

    @classmethod
    def run(cls, job: Job, applications: Sequence[Application], observer_of: Any) -> Stack:
        """Run the job. `observer_of(last_job)` is a context manager that gives an observer or None."""
        jobs, counts = [job], np.zeros(2, dtype=int)

        def counted(job: Job, observer: Observer | None = None) -> Outcome:
            outcome = pipeline.run(job, observer)
            counts[:] += outcome.factorizations, outcome.solves
            return outcome

        def pilot(job: Job) -> Answer:
            outcome = counted(job)
            if outcome.interrupted:
                raise KeyboardInterrupt
            return core_answer(outcome, outcome.selection, job.requirement.tol)

        for application in applications:
            jobs.append(application.pose(jobs[-1], pilot))
        with observer_of(jobs[-1]) as observer:
            outcome = counted(jobs[-1], observer)
        levels = [Level(x.system, x.band, x.requirement, x.system.order) for x in jobs]
        return cls(applications, levels, outcome, *counts.tolist())

    def truncated(self, tol: float | None, order: int | None) -> tuple[Selection, list[float | None]]:
        """Another model from the same samples, and the tolerance that this means at each level."""
        tols = [tol]
        for application in self.applications:
            tol, order = application.truncation(tol, order)
            tols.append(tol)
        return self.outcome.projector.fit(tol=tol, order=order, max_order=self.outcome.max_order), tols

    def answers(self, selection: Selection, tols: Sequence[float | None]) -> list[Answer]:
        """The answer at each level, the user's first."""
        found = [core_answer(self.outcome, selection, tols[-1])]
        for application, tol in zip(self.applications[::-1], tols[-2::-1], strict=True):
            found.insert(0, application.answer(replace(found[0], tol=tol)))
        return found

    def verify(
        self,
        selection: Selection,
        answers: Sequence[Answer],
        solver: ShiftedSolver,
        points: Any,
        level: int = 0,
    ) -> Measurement:
        """Measure the error of a level's model by direct solves, in the way that its application says."""
        given, answer, outcome = self.levels[level], answers[level], self.outcome
        check = Check(
            given.system,
            answer.rom,
            solver,
            points,
            given.requirement.measure,
            partial(_whole_band, given.band),
        )
        check = replace(check, damping=given.requirement.damping)
        if answer.same_response:
            reference = outcome.projector.reference
            check = replace(
                check,
                line=reference.measured_line,
                slow=reference.surrogate.slow,
                port_sizes=reference.surrogate.port_sizes,
                hints=hints(reference, selection.choice.model) if isinstance(points, int) else (),
                sampled=tuple(
                    np.where(outcome.points.imag, outcome.points.imag, outcome.points.real).tolist()
                ),
            )
        if level == len(self.applications):
            return measure(check)
        posed = partial(self.verify, selection, answers, solver, points, level + 1)
        return self.applications[level].verify(check, posed)


def _whole_band(band: Band, values: Mapping[str, float]) -> Band:
    return band
