"""The interface of an application: a layer that turns a user's job into one that the core can run."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._model.system import SystemData
from .._reduction.problem.job import Job
from .._reduction.verification.measurement import Check, Measurement

__all__ = ["Answer", "Application", "Check", "Job", "Measurement", "Run"]


@dataclass(frozen=True)
class Answer:
    """A reduced model with its verdict, in the terms of the job that it answers."""

    rom: SystemData
    #: Gives V for side 0 and W for side 1, on this rank's rows. They are formed only when asked for.
    basis: Callable[[int], np.ndarray]
    #: The tolerance that the job asked for, or None if it asked for an order.
    tol: float | None
    estimate: float
    #: With `certify`, a bound on the error.
    bound: float | None
    stable: bool | None
    #: Why it is not converged. It is converged if there are none.
    causes: tuple[str, ...]
    #: Warnings that leave it converged.
    warnings: tuple[str, ...]
    #: How the error was measured, where that is not plain.
    remarks: tuple[str, ...]
    #: Gives the points s at which the core measured the error, in the middle of any parameters' ranges, and
    #: the divisor of the error at each: (points,), or (points, outputs, inputs) with `per_channel`.
    error_scale: Callable[[], tuple[np.ndarray, np.ndarray]]
    #: Whether `rom` has the response of the core's model, on its first ports. If not, what the core knows of
    #: single channels and frequencies does not describe it.
    same_response: bool = True
    #: The large operations of applications, beside those of the pipeline.
    factorizations: int = 0
    solves: int = 0


#: The pipeline, for the pilot reductions of an application.
Run = Callable[[Job], Answer]


class Application(ABC):
    """Turns the user's job into an ordinary one, and the answer back.

    Applications stack: each transforms the job that the one before it posed, and the answers come back in
    reverse order.
    An instance serves one call of `reduce`. It stays with the result, so it must pickle and keep no solver.
    """

    @abstractmethod
    def pose(self, job: Job, run: Run) -> Job:
        """The job for the next level, which may have other matrices, more ports or another requirement."""

    @abstractmethod
    def answer(self, answer: Answer) -> Answer:
        """Translate the answer to the posed job into one to the given job. Its `tol` is already set."""

    def truncation(self, tol: float | None, order: int | None) -> tuple[float | None, int | None]:
        """The tolerance or order of the posed job, for those that the user gives to `truncate`."""
        return tol, order

    def verify(self, check: Check, posed: Callable[[], Measurement]) -> Measurement:
        """Measure the error by direct solves.

        `check` holds the given job's system and this application's model. `posed()` measures the model of
        the posed job against the posed system.
        """
        return posed()
