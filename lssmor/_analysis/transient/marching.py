"""One pass through time, in steps that are halved until the solution is smooth on them."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from ..._base.errors import LssmorError
from .forces import ForceIteration
from .history import SignalHistory, delayed_values
from .job import Response, Transient
from .radau import Radau
from .refinement import Refinement
from .stages import StepFailed
from .step import LinearStep

#: A step: the piece of the inputs that it lies in, how often that was halved, and which of the parts it is.
Cell = tuple[int, int, int]
# No step is shorter than this share of its interval of the grid.
_SHORTEST = 2.0**-28
# The steps that find the response just after the start are this many halvings of the first piece.
_PROBE_LEVEL = 20
# The forces are solved for to this share of the tolerance.
_NEWTON_SHARE = 0.01
# Equal steps of a small linear model are taken together, if there are enough of them to pay for it.
_FEWEST_TOGETHER, _MOST_TOGETHER = 3, 128


class Pass:
    """Marches through the cells that it is given, and keeps those that it took in `mesh`."""

    def __init__(self, job: Transient, step: LinearStep, refinement: Refinement, number: int) -> None:
        self._job, self._step, self._refinement, self._number = job, step, refinement, number
        self._method, pieces, self._runs = step.method, job.pieces, job.weights.shape[1]
        self._given, before, self._outputs_before = step.initial()
        self._initial, self._inputs = self._given.copy(), step.given.view(self._given, "inputs")
        self._past_shape = self._method.stages, len(step.delays), math.prod(before.shape[1:])
        self._past = step.given.view(self._given, "past").reshape(self._past_shape)
        self._x = step.given.view(self._given, "x")[0]
        self._has_derivative = job.differentiates_inputs
        self._history = self._newton = None
        if step.delays:
            self._history = SignalHistory(self._method, step.delays, before.reshape(self._past_shape[1:]))
        if job.forces:
            tol = max(_NEWTON_SHARE * (job.tol or 1e-6), 1e-14)
            self._newton = ForceIteration(job.forces, self._method, tol, job.grid.span)
        self._starts, self._lengths = (pieces.starts - job.grid.t[0]).tolist(), pieces.lengths.tolist()
        self._shortest = (_SHORTEST * job.grid.lengths[pieces.intervals]).tolist()
        self._reported = pieces.reported.tolist()
        self._longest = min(step.delays, default=math.inf) * (1 + 1e-9)
        self._has_late_outputs = any(term.tau for term in job.equations.forms[2])
        self._late: list[tuple[float, float, np.ndarray]] = []
        self._outputs: list[np.ndarray] = []
        self._states: list[np.ndarray] = []
        self._latest = np.zeros(0)
        self._first = np.zeros(0)
        self.mesh: list[Cell] = []

    def march(self, cells: list[Cell]) -> None:
        k = 0
        while k < len(cells):
            taken = 0 if self._newton else self._take_together(cells, k)
            if not taken:
                self._cover(*cells[k])
            k += taken or 1

    def _cover(self, piece: int, level: int, position: int) -> None:
        """Take this step, or else its two halves."""
        h, refinement = self._lengths[piece] / 2**level, self._refinement
        start, can_halve = self._starts[piece] + position * h, h / 2 >= self._shortest[piece]
        if h <= self._longest and (h <= refinement.next_length or not can_halve):
            try:
                found = self._try(piece, level, position, start, h)[None]
            except StepFailed as failure:
                if not (can_halve and refinement.allows_retry()):
                    message = f"the simulation stopped at t = {self._job.grid.t[0] + start:g}: {failure}"
                    raise LssmorError(message) from failure.__cause__
            else:
                if (
                    refinement.smooth_steps(self._signals(found), self._before(start), start, h)
                    or not can_halve
                ):
                    self._accept([(piece, level, position)], start, h, found)
                    return
        self._cover(piece, level + 1, 2 * position)
        self._cover(piece, level + 1, 2 * position + 1)

    def _take_together(self, cells: list[Cell], first: int) -> int:
        """Take whole pieces of one length at once, which is quick for a small model. Returns how many."""
        step, (piece, level, _) = self._step, cells[first]
        h, start = self._lengths[piece], self._starts[piece]
        table = step.table(h)
        if level or table is None or h > self._refinement.next_length:
            return 0
        count, cells = 0, cells[first : first + int(min(self._longest / h, _MOST_TOGETHER))]
        while count < len(cells) and not cells[count][1] and self._lengths[piece + count] == h:
            count += 1
        if count < _FEWEST_TOGETHER:
            return 0
        coefficients = self._job.pieces.coefficients[piece : piece + count]
        channels = _powers(self._method, coefficients.shape[1], 0, 0) @ coefficients
        given = np.zeros((count, *self._given.shape), dtype=self._given.dtype)
        inputs = self._job.inputs(channels.reshape(count * self._method.stages, -1))
        given[:, step.given.rows["inputs"]] = inputs.reshape(count, -1, self._runs)
        if self._history:
            past = self._history.read_steps(start, h, count)
            given[:, step.given.rows["past"]] = past.reshape(count, -1, self._runs)
        size = step.state_size
        state, transition, gains = self._given[:size], table[:size, :size].copy(), table[:size] @ given
        for own, gain in zip(given[:, :size], gains, strict=True):
            own[:], state = state, transition @ state + gain
        found = np.tensordot(given, table, (1, 1)).transpose(0, 2, 1)
        if count := self._refinement.smooth_steps(self._signals(found), self._before(start), start, h):
            self._accept(cells[:count], start, h, found[:count])
        return count

    def _before(self, start: float) -> np.ndarray | None:
        """x before the step from `start`, unless an impulse may move it there."""
        return None if not start and self._has_derivative else self._x

    def _signals(self, found: np.ndarray) -> np.ndarray:
        """The signals in `found`, as (steps, stages, size, runs)."""
        rows = self._step.found.rows["signals"]
        return found[:, rows].reshape(len(found), self._method.stages, -1, self._runs)

    def _try(self, piece: int, level: int, position: int, start: float, h: float) -> np.ndarray:
        job, step, coefficients = self._job, self._step, self._job.pieces.coefficients[piece]
        channels = _powers(self._method, len(coefficients), level, position) @ coefficients
        self._inputs[:] = job.inputs(channels)
        changing = channels[:, job.input_channels :]
        if self._history:
            self._history.read(start, h, self._past)
        if self._newton is None:
            return step(h, changing, self._given)
        forces = self._given[step.given.rows["forces"], 0]
        forces[:] = 0
        free = step.at_joints(step(h, changing, self._given))[:, 0]
        forces[:] = self._newton.solve(job.grid.t[0] + start, h, free, step.compliance(h, changing))
        return step(h, changing, self._given)

    def _accept(self, cells: list[Cell], start: float, h: float, found: np.ndarray) -> None:
        """Record consecutive steps of equal length, and move the state to the end of the last."""
        step, signals = self._step, self._signals(found)
        self._given[: step.state_size] = found[-1, : step.state_size]
        if self._history:
            self._history.write(start, h, found[:, step.found.rows["past"]].reshape(-1, *self._past_shape))
        if self._newton:
            self._newton.accept(h, self._given[step.given.rows["forces"], 0].copy())
        outputs = signals[:, :, step.signals.rows["y"]]
        if self._has_late_outputs:
            self._late += [(start + k * h, h, stages.copy()) for k, stages in enumerate(outputs)]
        ends = [
            k
            for k, (piece, level, place) in enumerate(cells)
            if place + 1 == 2**level and self._reported[piece]
        ]
        if ends:
            self._outputs.append(outputs[ends, -1])
        if ends and self._job.keep_states:
            self._states.append(signals[ends, -1, step.signals.rows["x"]])
        self._first, self._latest = self._first if self.mesh else signals[0], signals[-1]
        self.mesh += cells
        if self._job.progress:
            self._job.progress(self._number, min((start + len(cells) * h) / self._job.grid.span, 1))

    def first_values(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The terms of C and x at the start, or None if the state jumps there or lacks a derivative."""
        job, step = self._job, self._step
        outputs = step.first_outputs(self._initial)
        if outputs is None or (job.is_moved_at_start and (self._has_derivative or step.has_algebraic_rows())):
            return None
        return self._first_scales() * outputs, step.given.view(self._initial, "x")[0]

    def extrapolated_start(self) -> tuple[np.ndarray, np.ndarray]:
        """The terms of C and x at the start, from the polynomial of the first step that was taken."""
        return self._outputs_and_state(self._first, 0.0)

    def probed_start(self) -> tuple[np.ndarray, np.ndarray]:
        """The terms of C and x just after a jump at the start, from the second of two very short steps."""
        self.march([(0, _PROBE_LEVEL, 0), (0, _PROBE_LEVEL, 1)])
        return self._outputs_and_state(self._latest, -1.0)

    def _outputs_and_state(self, signals: np.ndarray, x: float) -> tuple[np.ndarray, np.ndarray]:
        values = np.tensordot(self._method.interpolation(np.array([x]))[0], signals, 1)
        return self._step.signals.view(values, "y"), self._step.signals.view(values, "x")

    def _first_scales(self) -> np.ndarray:
        scales = self._job.equations.scales(self._job.pieces.at_grid[:1, self._job.input_channels :])[0]
        return scales[-len(self._outputs_before) :, None, None]

    def response(self, first: tuple[np.ndarray, np.ndarray]) -> Response:
        """The response of a finished pass. `first` holds the terms of C and x at the start."""
        job, shape = self._job, first[0].shape
        terms = np.concatenate(
            [first[0][None], np.concatenate(self._outputs).reshape(len(job.grid.lengths), *shape)]
        )
        if self._late:
            starts, lengths, stages = map(np.array, zip(*self._late, strict=True))
            stages, before = (
                stages.reshape(*stages.shape[:2], *shape),
                self._first_scales() * self._outputs_before,
            )
            for k, term in enumerate(job.equations.forms[2]):
                times = job.grid.t - job.grid.t[0] - term.tau
                if term.tau:
                    terms[:, k] = delayed_values(self._method, starts, lengths, stages[:, :, k], times)
                    terms[times < 1e-12 * job.grid.span, k] = first[0][k]
                    terms[times < -1e-12 * job.grid.span, k] = before[k]
        x = np.concatenate([first[1][None], *self._states]) if job.keep_states else None
        return Response(terms.sum(axis=1), x)


@lru_cache(4096)
def _powers(method: Radau, count: int, level: int, position: int) -> np.ndarray:
    """The matrix from a piece's polynomial coefficients to its values at the stages of a step in it."""
    return np.vander((position + method.nodes) / 2**level, count, increasing=True)
