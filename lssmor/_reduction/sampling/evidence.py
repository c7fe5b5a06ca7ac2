"""The tests that decide when an error estimate can be trusted."""

from __future__ import annotations

import numpy as np

from ..problem.requirement import SURROGATE_SHARE

# The number of rounds in a row with accurate direct solves at the worst points that overrules the estimate.
_CONVINCING_ROUNDS = 3
# With parameters, the number of accurate direct solves after which large residuals are taken as harmless.
_CONVINCING_SOLVES = 2
# A direct solve confirms an estimate if the true error is at most this multiple of it.
AGREEMENT = 3
# An error this many times below a threshold is safely below it, even if the estimate is poor.
_WIDE_MARGIN = 30
# The number of first rounds that never count as a stall, since they seldom halve the error.
_WARM_UP_ROUNDS = 3


class Evidence:
    """The record of past estimates and direct solves, which decides whether the sampling may stop.

    An estimate must meet the goal twice in a row, or direct solves must confirm it.
    """

    def __init__(self) -> None:
        self.rounds = 0
        #: The number of direct solves that had been made at the last estimate.
        self.solves_seen = 0
        self.goal, self._worst, self._change, self._best = 0.0, np.inf, np.inf, np.inf
        self._passed_before, self._accurate_rounds, self._accurate_solves = False, 0, 0

    def note_estimate(self, worst: float, change: float, goal: float, solves_seen: int) -> None:
        """Note the largest estimated error of a round, and the largest change of H in it."""
        self._best = min(self._best, self._worst)
        self._worst, self._change = worst, change
        self.goal, self.solves_seen, self.rounds = goal, solves_seen, self.rounds + 1

    def note_step(self, true_error: float, solves: int, grown: bool) -> None:
        """Record a step, with the largest error that its direct solves found: infinite if it made none."""
        self._passed_before = self.passed or not grown
        self._accurate_rounds = self._accurate_rounds + 1 if max(true_error, self._change) <= self.goal else 0
        if true_error <= 2 * self.goal:
            self._accurate_solves += solves
        elif AGREEMENT * self._worst < true_error < np.inf:
            # The count restarts only if the true error was much larger than the estimate.
            self._accurate_solves = 0

    def confirms(self, true_error: float) -> bool:
        """Whether the error that direct solves found meets the goal and agrees with the estimate."""
        return true_error <= min(self.goal, max(AGREEMENT * self._worst, self.goal / _WIDE_MARGIN))

    @property
    def passed(self) -> bool:
        return self._worst <= self.goal

    @property
    def solves_were_accurate(self) -> bool:
        return self._accurate_solves >= _CONVINCING_SOLVES

    @property
    def stalled(self) -> bool:
        """Whether the last round failed to halve the best earlier estimate."""
        return self._worst > self._best / 2 and self.rounds > _WARM_UP_ROUNDS

    @property
    def may_settle(self) -> bool:
        """Whether the next estimate could be the last."""
        return self._passed_before or self._accurate_rounds >= _CONVINCING_ROUNDS - 1

    @property
    def settled(self) -> bool:
        """Whether the estimates and direct solves so far show that the surrogate meets the goal."""
        # The surrogate before was within tol already, and the residuals have fallen by far since.
        within_tol_before = self._change <= self.goal / SURROGATE_SHARE / 2
        if within_tol_before and self._worst <= min(self.goal, self._change) / _WIDE_MARGIN:
            return True
        passed_twice = self._passed_before and self.passed
        return (passed_twice or self._accurate_rounds >= _CONVINCING_ROUNDS) and self._change <= self.goal
