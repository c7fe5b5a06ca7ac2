"""Error control for the models that cannot be stepped exactly.

A first pass chooses its steps by a local estimate. A second takes the same steps by a method of lower order.
Their difference measures the error of the outputs themselves, with all that builds up over time. If it is
above the tolerance, both are repeated on finer steps.

Before them, the method of lower order may survey the response on the grid's own steps, to tell its peak.
Where it already agrees with the first pass, it takes the place of the second.
"""

from __future__ import annotations

import itertools
import math
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from ..._base.arrays import TINY, dense
from ..._base.errors import warn
from ..._linalg.units import natural_units
from ..._solvers.operator import Operator
from ..._solvers.registry import choose_solver
from .job import Response, Transient
from .marching import Cell, Pass
from .radau import radau
from .refinement import Refinement, Survey
from .stages import BackendStages, DenseStages
from .step import LinearStep

# Up to this order a step costs mostly overhead, so it takes more stages, and solves them as one dense system.
_LARGEST_SMALL = 80
_STAGES_IF_SMALL, _STAGES_IF_LARGE, _STAGES_UNCHECKED = 5, 4, 2
# The steps that a pass may try: so many for each piece of the inputs, and so many more.
_STEPS_PER_PIECE, _SPARE_IF_SMALL, _SPARE_IF_LARGE = 32, 300_000, 10_000
_MOST_ROUNDS = 8
# The local estimate's first threshold, as a share of the tolerance. Less saves repeats, but costs steps.
_FIRST_THRESHOLD = 0.3
# Below this the local estimate is rounding, which no step length lowers.
_LEAST_THRESHOLD = 1e-14
# If this many times the steps have not halved the error, more will not help.
_FUTILE_GROWTH = 4
# An output far smaller than the largest is held to the tolerance of this share of it.
_SMALLEST_OUTPUT = 1e-3
# An output below this share of |C| |x| is rounding.
_ROUNDING = 1e-12
# A delay this many times shorter than the grid's step is replaced by its Pade approximation, as long as
# the solution is smooth over it.
_SHORT_DELAY = 8
# A kick starts vibrations with no jump in x to show them. So the first piece is halved this often towards it.
_DEPTH_AFTER_KICK = 10
# Pieces that were cut only to look for pulses are joined where that moves an input by this share of tol.
_MERGING_SHARE = 0.01


def controlled_response(job: Transient) -> Response:
    backend, system = choose_solver(job.solver, job.equations.system), job.equations.system
    with ExitStack() as stack:
        bound = stack.enter_context(backend.bind(system))
        stages: DenseStages | BackendStages
        if job.solver == "auto" and system.order <= _LARGEST_SMALL and system.layout.comm is None:
            stages = DenseStages(bound.system_operator)
        else:
            tol, check = max((job.tol or 1e-6) / 100, 1e-13), radau(_stage_count(job) - 1)
            stages = BackendStages(backend, bound, stack, job.is_real, tol, check)
        controller = _Controller(job, bound.system_operator, stages)
        return controller.unchecked() if job.tol is None else controller.to_tolerance(job.tol)


def _stage_count(job: Transient) -> int:
    return _STAGES_IF_SMALL if job.equations.system.order <= _LARGEST_SMALL else _STAGES_IF_LARGE


def _may_ring(job: Transient, operator: Operator) -> bool:
    """Whether the model may vibrate. One of first order, symmetric, with diagonals of one sign cannot."""
    forms = [term.form() for term in job.equations.forms[0]]
    if any(form.degree > 1 or len(form.b) for form in forms) or not (job.is_real and operator.symmetric):
        return True
    layout, diagonals = operator.layout, [A.diagonal() for A in operator.matrices]
    return not all(layout.all((d >= 0).all()) or layout.all((d <= 0).all()) for d in diagonals)


class _Controller:
    def __init__(self, job: Transient, operator: Operator, stages: DenseStages | BackendStages) -> None:
        self._may_ring = _may_ring(job, operator)
        # Short steps also help to see a vibration, or a pulse in a law.
        if job.tol is not None and not (job.forces or self._may_ring):
            job = replace(job, pieces=job.pieces.merged(job.grid, _MERGING_SHARE * job.tol))
        self._job, self._operator, self._stages = job, operator, stages
        self._shortest_delay = float(job.grid.lengths.mean()) / _SHORT_DELAY
        self._pieces: list[Cell] = [(piece, 0, 0) for piece in range(len(job.pieces.lengths))]
        self._numbers = itertools.count(1)
        small = job.equations.system.order <= _LARGEST_SMALL
        self._stage_count = _stage_count(job)
        self._spare = _STEPS_PER_PIECE * len(self._pieces) + (_SPARE_IF_SMALL if small else _SPARE_IF_LARGE)
        # A survey on the grid's own steps often meets tol, and otherwise gives the peaks. It seldom meets
        # tol after a jump or on uneven samples, so a small model, whose cost is in its steps, skips it then.
        # With forces its peaks may mislead.
        has_corners = job.pieces.coefficients.shape[1] == 2 and np.ptp(job.grid.lengths) > 0
        self._survey_pays = not job.forces and not (small and (job.is_moved_at_start or has_corners))
        self._shortest_affordable = 2 * job.grid.span / self._spare

    def _step(self, stages: int) -> LinearStep:
        return LinearStep(self._job, self._operator, self._stages, radau(stages), self._shortest_delay)

    def _pass(self, step: LinearStep, cells: list[Cell], refinement: Refinement | None = None) -> Pass:
        march = Pass(self._job, step, refinement or self._refinement(step), next(self._numbers))
        march.march(cells)
        return march

    def _refinement(
        self,
        step: LinearStep,
        threshold: float = math.inf,
        outputs: float = math.inf,
        kind: type[Refinement] = Refinement,
    ) -> Refinement:
        return kind(
            step, self._operator.layout, self._job.grid.span, self._spare, threshold, outputs, self._may_ring
        )

    def unchecked(self) -> Response:
        march = self._pass(self._step(_STAGES_UNCHECKED), self._pieces)
        return march.response(march.first_values() or march.extrapolated_start())

    def to_tolerance(self, tol: float) -> Response:
        main, check = self._step(self._stage_count), self._step(self._stage_count - 1)
        first, cells = self._start(main)
        threshold, output_size, state_size = max(_FIRST_THRESHOLD * tol, _LEAST_THRESHOLD), math.inf, 0.0
        rounds: list[tuple[int, float]] = []
        survey = None
        if self._survey_pays:
            refinement = self._refinement(check, kind=Survey)
            survey, state_size = self._pass(check, cells, refinement), refinement.state_size
        for _ in range(_MOST_ROUNDS):
            refinement = self._refinement(main, threshold, output_size)
            refinement.expect_state(state_size)
            march = self._pass(main, cells, refinement)
            response, state_size = march.response(first), refinement.state_size
            if self._needs_true_delays(march.mesh):
                self._shortest_delay = self._shortest_affordable
                return self.to_tolerance(tol)
            reading = self._largest_reading(refinement)
            if survey:
                error, time = self._difference(response, survey.response(first), reading, tol)
            if not survey or (error > tol and survey.mesh != march.mesh):
                other = self._pass(check, march.mesh).response(first)
                error, time = self._difference(response, other, reading, tol)
            if refinement.exhausted_after is not None:
                time = self._job.grid.t[0] + refinement.exhausted_after
                warn(
                    f"the simulation ran out of steps at t = {time:g} and went on with longer ones, so "
                    f"tol = {tol:g} is not assured: two methods differ by {error:.1e} of the peak. Ask for a "
                    "larger tol, smooth the inputs, or give t more points"
                )
                return response
            if error <= tol:
                return response
            stalls = (len(march.mesh) >= _FUTILE_GROWTH * steps and error > old / 2 for steps, old in rounds)
            if any(stalls) or threshold == _LEAST_THRESHOLD:
                break
            survey = None
            rounds.append((len(march.mesh), error))
            factor = min(max(0.5 * tol / error, 1e-3), 0.25)
            threshold = max(factor * refinement.typical_error, _LEAST_THRESHOLD)
            output_size = float(np.linalg.norm(response.y, axis=(1, 2)).max()) or math.inf
        warn(
            f"the simulation does not reach tol = {tol:g}: its error is about {error:.1e} of the peak, at "
            f"t = {time:g}. Rounding limits a very stiff model, chaos one with forces, and the corners of "
            "sampled inputs a lightly damped one"
        )
        return response

    def _start(self, step: LinearStep) -> tuple[tuple[np.ndarray, np.ndarray], list[Cell]]:
        """The first outputs and state, and the cells to begin with."""
        probe = Pass(self._job, step, self._refinement(step), 1)
        first = probe.first_values()
        # The first step may hold an impulse, so it must not end on a time that is reported.
        depth = _DEPTH_AFTER_KICK if self._may_ring and self._is_kicked() else 0 if first else 1
        graded = [(0, depth, 0), *((0, level, 1) for level in range(depth, 0, -1))]
        return first or probe.probed_start(), graded + self._pieces[1:]

    def _is_kicked(self) -> bool:
        """Whether the start sets velocities, by an impulse or as they are given."""
        job = self._job
        at_rest = job.start is None or self._operator.layout.all(not job.start[1:].any())
        return not at_rest or (job.differentiates_inputs and job.is_moved_at_start)

    def _needs_true_delays(self, mesh: list[Cell]) -> bool:
        """Whether a reported time was reached by a step so short that a Pade approximation may show."""
        job, affordable = self._job, self._shortest_affordable
        delays = [
            term.tau for term in job.equations.forms[0] if affordable <= term.tau < self._shortest_delay
        ]
        if not delays:
            return False
        piece, level, position = np.array(mesh).T
        last = (position + 1 == 2**level) & job.pieces.reported[piece]
        return bool((job.pieces.lengths[piece] / 2.0**level)[last].min() < 2 * max(delays))

    def _largest_reading(self, refinement: Refinement) -> float:
        """|C| |x|, in the user's units or in those that give K(s) a diagonal of 1, whichever makes it less.

        Unknowns of unlike units inflate the first, and a moving penalty spring inflates the second.
        """
        operator, layout = self._operator, self._operator.layout
        entries = [dense(abs(C).max(axis=1)).ravel() for C in operator.sources[1] if min(C.shape)]
        readers = np.max([np.zeros(len(layout.rows)), *entries], axis=0)
        row = np.nan_to_num(abs(operator.tables.square.at(1 / self._job.grid.lengths.mean())), posinf=0)
        sizes = operator.absolute(row)
        units = natural_units(sizes, sizes.diagonal())[:, 0]
        state_size = np.sqrt(layout.sum(np.sum((refinement.unknown_peaks / units) ** 2)))
        given, natural = layout.max([readers.max(initial=0), (readers * units).max(initial=0)])
        return float(min(given * refinement.state_size, natural * state_size))

    def _difference(self, one: Response, other: Response, reading: float, tol: float) -> tuple[float, float]:
        """The largest difference and its time. Each output counts against its peak, and x against its own."""
        layout, peaks = self._operator.layout, abs(one.y).max(axis=0)
        floor = max(_SMALLEST_OUTPUT * peaks.max(initial=0), _ROUNDING * reading / max(tol, 1e-6), TINY)
        errors = (abs(one.y - other.y) / peaks.clip(floor)).max(axis=(1, 2), initial=0)
        if one.x is not None and other.x is not None:
            misfits = layout.max(abs(one.x - other.x).max(axis=(1, 2), initial=0))
            errors = np.maximum(errors, misfits / (layout.max(abs(one.x).max(initial=0)) + TINY))
        return self._operator.team.agree((float(errors.max()), float(self._job.grid.t[errors.argmax()])))
