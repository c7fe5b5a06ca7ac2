"""The sampling loop. With the paper's rules it is Algorithm 2 of [Reddig 2024]."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.errors import LssmorError, warn
from ..._solvers.shifted import ShiftedSolver
from ..error.accuracy import LowRankFactors
from ..problem.plan import choose_plan
from ..space.findings import Stop
from ..space.search_space import SearchSpace
from .paper import paper_rules
from .rules import Assessment, Rules

_log = logging.getLogger("lssmor")


@dataclass(frozen=True)
class Step:
    """One entry of the sampling history: the counts so far, and the largest error indicator then."""

    dimension: int
    factorizations: int
    solves: int
    error: float


class SamplingLoop:
    """Extends a search space by whichever rules it is told to follow."""

    rules: Rules
    assessment: Assessment

    def __init__(self, space: SearchSpace, progress: Callable[[Step], None] | None = None) -> None:
        self.space, self._progress = space, progress
        self.history: list[Step] = []

    def follow(self, rules: Rules) -> None:
        """Go on from the samples so far under other `rules`."""
        self.rules = rules
        self._assess()

    def run(self) -> LowRankFactors:
        """Take steps until the stopping rule is met, and return the low-rank factors."""
        while not self.assessment.stop:
            self.step()
        if self.assessment.warning:
            warn(self.assessment.warning)
        return self.factors

    def step(self) -> None:
        """Choose points, sample there, extend the search space, and assess the new surrogate."""
        space, rules, before = self.space, self.rules, self.space.surrogate
        chosen = space.operator.team.agree(list(rules.where.choose(space, self.assessment)))
        for samples in rules.how.sample(space, self.assessment, chosen):
            if not rules.until.is_confirmed(space):
                space.extend(samples, before)
        self._assess()

    def _assess(self) -> None:
        space = self.space
        self.assessment = space.operator.team.agree(self.rules.until.assess(space))
        if space.begun or (space.size and np.isfinite(self.assessment.error)):
            self.report(space.size, self.assessment.error)

    def report(self, dimension: int, error: float) -> None:
        """Add a step to the history, log it, and pass it to the `progress` callback."""
        self.history.append(
            Step(dimension, self.space.solver.factorizations, self.space.solver.solves, error)
        )
        _log.info("%s", self.history[-1])
        if self._progress:
            self._progress(self.history[-1])

    @property
    def converged(self) -> bool:
        """Whether the stopping rule is met."""
        return self.assessment.stop is Stop.SETTLED

    @property
    def residuals(self) -> np.ndarray:
        """The stopping rule's measure at each point: for the paper's, the larger relative residual."""
        return self.assessment.errors

    @property
    def sampled_points(self) -> np.ndarray:
        """The points at which K(s) was factorised: those of the direct solves, and then any real shifts."""
        return np.array([*self.space.points, *self.space.shifts], dtype=complex)

    @property
    def factors(self) -> LowRankFactors:
        """The low-rank factors so far, for `DominantSubspaceProjector`."""
        return self.rules.until.factors(self.space)


class ActiveSampler(SamplingLoop):
    """Samples ``K(s)^-1 B`` and ``K(s)^-T C^T`` where its rules say.

    Given training `points`, the rules are those of Algorithm 2 in [Reddig 2024]: each step takes the points
    of largest residual, until the mean residual is small.

    Parameters
    ----------
    solver : ShiftedSolver
        A solver that is bound to the system.
    points : array_like, optional
        The training set: values of s on the imaginary axis.
    tol : float
        The mean residual at which to stop, relative to B and to C.
    batch : int
        The number of points in a step.
    beta : float
        The sharpness of the filter that keeps them apart.
    galerkin : bool or None
        Whether one basis serves both sides. None decides by the model, as `reduce` does.
    rules : lssmor.rules.Rules, optional
        Other rules, in place of `points`, `tol`, `batch` and `beta`.
    progress : callable, optional
        Gets each new entry of `history`.

    Raises
    ------
    LssmorError
        If the solver is not bound, or both `points` and `rules` are given.

    Examples
    --------
    >>> with lssmor.make_solver("scipy").bind(lssmor.models.penzl(200)) as solver:
    ...     factors = lssmor.ActiveSampler(solver, 1j * np.geomspace(0.1, 1e3, 200)).run()
    >>> lssmor.DominantSubspaceProjector(factors).project(order=12).order
    12
    """

    def __init__(
        self,
        solver: ShiftedSolver,
        points: Any = None,
        *,
        tol: float = 1e-3,
        batch: int = 3,
        beta: float = 0.6,
        galerkin: bool | None = False,
        rules: Rules | None = None,
        progress: Callable[[Step], None] | None = None,
    ) -> None:
        if not isinstance(solver, ShiftedSolver) or not hasattr(solver, "system"):
            raise LssmorError("solver must be bound to a system: lssmor.make_solver(name).bind(system)")
        if rules is not None and (points is not None or not isinstance(rules, Rules)):
            raise LssmorError("rules must be an lssmor.rules.Rules, and takes the place of points")
        rules = rules or paper_rules(points, tol, batch, beta)
        plan = choose_plan(solver.system_operator, galerkin, rules.until.needs)
        super().__init__(SearchSpace(solver, plan), progress)
        self.follow(rules)

    @property
    def sampling(self) -> SearchSpace:
        """The search space that the rules extend."""
        return self.space
