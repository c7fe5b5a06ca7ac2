"""Large solves, and the record of them."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .._errors import SingularShiftError
from .._linalg import multiply
from .._solver import ShiftedSolver
from .subspaces import Surrogate

_log = logging.getLogger("lssmor")

_MOST_DIRECTIONS = 8
_WEAKEST_DIRECTION = 0.2
# The square of anything smaller is zero.
_UNDERFLOW = 1e-150


@dataclass(frozen=True)
class Sample:
    """New columns for each side's basis. H is the true response at s, where the solves give it."""

    s: complex
    columns: dict[int, np.ndarray]
    H: np.ndarray | None = None


@dataclass(frozen=True)
class Step:
    """One entry of the sampling history: the counts so far, and the largest error indicator then."""

    dimension: int
    factorizations: int
    solves: int
    error: float


@dataclass
class SampleLog:
    solver: ShiftedSolver
    on_step: Callable[[Step], None] | None = None
    points: list[complex] = field(default_factory=list)
    responses: list[np.ndarray] = field(default_factory=list)
    singular: list[SingularShiftError] = field(default_factory=list)
    history: list[Step] = field(default_factory=list)

    def take(self, sample_at: Callable[[Any], Sample], jobs: Sequence[Any]) -> list[Sample]:
        """Run the jobs, stepping past points at which K is singular."""

        def attempt(job: Any) -> Sample | SingularShiftError:
            try:
                return sample_at(job)
            except SingularShiftError as error:
                return error

        outcomes = self.solver._map(attempt, jobs)
        self.singular += [outcome for outcome in outcomes if isinstance(outcome, SingularShiftError)]
        samples = [outcome for outcome in outcomes if isinstance(outcome, Sample)]
        for sample in samples:
            if sample.H is not None:
                self.points.append(sample.s)
                self.responses.append(sample.H)
        return samples

    @property
    def saw_only_feedthrough(self) -> bool:
        return all(abs(H - self.solver.system.D).max() < _UNDERFLOW for H in self.responses)

    def record(self, dimension: int, error: float) -> None:
        self.history.append(Step(dimension, self.solver.factorizations, self.solver.solves, float(error)))
        _log.info("%s", self.history[-1])
        if self.on_step:
            self.on_step(self.history[-1])


def gather(samples: Sequence[Sample]) -> dict[int, np.ndarray]:
    sides = samples[0].columns if samples else ()
    return {side: np.hstack([sample.columns[side] for sample in samples]) for side in sides}


def sample_block(solver: ShiftedSolver, s: complex, sides: Sequence[int]) -> Sample:
    """The paper's sample: K(s)^-1 B and K(s)^-T C^T from one factorisation."""
    solver.factorize(s)
    columns = {side: solver.solve(solver._source(side, s), bool(side)) for side in sides}
    return Sample(s, columns, solver._output(sides[0], s, columns[sides[0]]) + solver.system.D)


class ResidualSampler:
    """Samples at s in the few directions in which the surrogate's residual is largest."""

    def __init__(self, solver: ShiftedSolver, surrogate: Surrogate, s: complex, excess: float) -> None:
        """The error at s is `excess` times its goal. Directions that already meet the goal are left out."""
        self._solver, self._surrogate, self.s, self._excess = solver, surrogate, s, excess

    @cached_property
    def _row(self) -> np.ndarray:
        return self._solver._table(np.array([self.s]))[0]

    @cached_property
    def _states(self) -> dict[int, np.ndarray]:
        return self._surrogate.model.states_at(self.s, self._row)

    def _directions(self) -> dict[int, np.ndarray]:
        sides = self._surrogate.sketches
        weakest = max(0.5 * max(self._excess, 1) ** (-1 / len(sides)), _WEAKEST_DIRECTION)
        rotations, wanted, possible = {}, 1, _MOST_DIRECTIONS
        for side in sides:
            if self._solver._sources[side].shape[2] == 1:
                rotations[side], possible = np.ones((1, 1)), 1
                continue
            R = self._surrogate.sketched_residuals(np.array([self.s]), self._states[side][:, None], side)
            _, sizes, rows = np.linalg.svd(R[:, 0], full_matrices=False)
            rotations[side] = rows.conj().T
            wanted = max(wanted, int(np.sum(sizes > weakest * sizes[0])))
            possible = min(possible, max(1, int(np.sum(sizes > 1e-8 * sizes[0]))))
        directions = {side: rotation[:, : min(wanted, possible)] for side, rotation in rotations.items()}
        return self._solver._agree(directions) if self._solver._layout.split else directions

    def correct(self) -> Sample:
        """Apply the factorisation at hand, wherever it was made, to the residual."""
        solver, columns = self._solver, {}
        for side, directions in self._directions().items():
            X = self._surrogate.lift(self._states[side] @ directions, side)
            residual = multiply(solver._source(side, self.s), directions)
            residual = residual - solver._apply_sum(self._row, X, bool(side))
            columns[side] = solver._solve_unchecked(residual, bool(side))
        return Sample(self.s, columns)

    def measure(self) -> Sample:
        """Factorise at s itself. All columns of the narrower side are solved, which gives H."""
        solver, directions = self._solver, self._directions()
        narrow = min(directions, key=lambda side: len(directions[side]))
        whole = sample_block(solver, self.s, [narrow])
        columns = {
            side: whole.columns[side] @ d
            if side == narrow
            else solver._solve_unchecked(multiply(solver._source(side, self.s), d + 0j), bool(side))
            for side, d in directions.items()
        }
        return Sample(self.s, columns, whole.H)
