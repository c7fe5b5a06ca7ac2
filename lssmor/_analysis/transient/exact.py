"""Small linear models, stepped exactly: by the matrix exponential, with a polynomial input on each piece."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ..._base.errors import LssmorError, warn
from ..._statespace.block_diagonal import balanced, diagonal_form
from ..._statespace.descriptor import Descriptor, equilibrate
from ..._statespace.exponential import exponential
from ..._statespace.linearise import FirstOrderForm
from ..._statespace.proper import Separated, separated, separated_by_solve
from ..._statespace.state_space import StateSpace
from .job import Response, Transient, overflow

# Above this, the dense decompositions cost more than the steps of an implicit method.
_MOST_STATES = 700
# With more lengths of step than this, one diagonalisation is cheaper than an exponential for each.
_FEW_LENGTHS = 40
# So many pieces are stepped at a time, which bounds the memory.
_CHUNK = 2048
# The comparison with the model itself has rounding errors of its own.
_FINEST_CHECK = 1e-9


def exact_response(job: Transient) -> Response | None:
    """The response by exact steps, or None if the model has no small and accurate state-space form."""
    model = _state_space(job) if _is_linear_and_constant(job) and _is_small(job) else None
    if model is None:
        return None
    outputs, inputs = job.equations.system.D.shape
    (B, start), D = np.hsplit(model.B, [inputs]), model.D[:, :inputs]
    if job.impulse:
        start, B, D = B @ job.weights, 0 * B, 0 * D
    readings = _march(model._replace(B=B, D=D), start, job)
    if readings is None:
        warn(
            "the system is unstable, with a pole that grows beyond all bounds within one step. The response "
            "leaves that growth out"
        )
        return None
    if not np.isfinite(readings).all():
        raise overflow()
    readings = readings.real if job.is_real else readings
    return Response(readings[:, :outputs], readings[:, outputs:] if job.keep_states else None)


def _is_linear_and_constant(job: Transient) -> bool:
    """Whether the model has no forces, no delays and no parameters that change in time."""
    has_delays = any(form.tau for forms in job.equations.forms for form in forms)
    return not (job.forces or job.equations.changing or has_delays)


def _is_small(job: Transient) -> bool:
    """Whether the model has few states, and neither the user nor MPI calls for a backend's steps."""
    system = job.equations.system
    if job.tol is None or job.solver != "auto" or system.layout.comm is not None:
        return False
    square, inputs, outputs = ([form.form() for form in forms] for forms in job.equations.forms)
    states = system.n_outputs * sum(len(form.b) for form in outputs)
    for forms, size in ((square, system.order), (inputs, system.n_inputs)):
        states += size * (
            max((form.degree for form in forms), default=0) + sum(len(form.b) for form in forms)
        )
    return states <= _MOST_STATES


def _state_space(job: Transient) -> StateSpace | None:
    """The model to step, or None if it is improper or inaccurate.

    The columns of B belong to the inputs and then to the starts. The rows of C give the outputs, and then x
    if the states are kept.
    """
    system = job.equations.system
    form, n, (p, m) = FirstOrderForm.of(system, None), system.order, system.D.shape
    start = np.zeros((0, job.weights.shape[1])) if job.start is None else np.concatenate(list(job.start))
    if len(start) > form.equation.stop:
        return None
    equations = form.descriptor().with_outputs(np.eye(n, form.order))
    # To the equations, a start x0 is the impulse E x0.
    equations = equations._replace(B=np.hstack([equations.B, equations.E[:, : len(start)] @ start]))
    try:
        solved = separated_by_solve(equations)
        parts = solved or separated(equations)
    except (LssmorError, np.linalg.LinAlgError):
        return None
    kept = slice(p + n if job.keep_states else p)
    if not len(parts.model.A) or parts.growing[:, kept, :m].any():
        return None
    # A smaller norm of A saves squarings in the exponential.
    model, needs_check = balanced(parts.model), solved is None
    if len(np.unique(job.pieces.lengths)) > _FEW_LENGTHS:
        with suppress(np.linalg.LinAlgError):
            if _is_accurate(parts._replace(model=(diagonal := diagonal_form(model))), equations, job):
                model, needs_check = diagonal, False
    if needs_check and not _is_accurate(parts._replace(model=model), equations, job):
        return None
    return model._replace(C=model.C[kept], D=model.D[kept])


def _is_accurate(parts: Separated, equations: Descriptor, job: Transient) -> bool:
    """Whether x agrees with direct solves. A nearly singular E, or nearly equal poles, can cost digits."""
    n, limit = job.equations.system.order, max((job.tol or 0) / 2, _FINEST_CHECK)
    rows, units = equilibrate(equations.E, equations.A)
    E, A, B, _ = equations.scaled(rows, units)
    for s in (1 + 1j) * np.geomspace(1 / job.grid.span, 1 / np.median(job.grid.lengths), 3):
        try:
            X = np.linalg.solve(s * E - A, B)[:n]
            misfits = np.linalg.norm(parts.response(s)[-n:] / units[:n, None] - X, axis=0)
        except np.linalg.LinAlgError:
            return False
        if not np.all(misfits <= limit * np.linalg.norm(X, axis=0)):
            return False
    return True


def _march(model: StateSpace, start: np.ndarray, job: Transient) -> np.ndarray | None:
    """The readings at the grid's times, or None if a single step overflows."""
    pieces, reported = job.pieces, job.pieces.reported
    count, powers, _ = pieces.coefficients.shape
    product: Callable[..., np.ndarray] = np.multiply if model.A.ndim == 1 else np.matmul
    steps, z = _Steps(model, powers, start.dtype), start
    readings = [model.C @ z[None]]
    for first in range(0, count, _CHUNK):
        chunk = slice(first, first + _CHUNK)
        channels = np.concatenate(list(pieces.coefficients[chunk].transpose(1, 0, 2)))
        u = job.inputs(channels)[:, 0].reshape(powers, len(channels) // powers, *job.weights.shape)
        transitions, states = steps(pieces.lengths[chunk], u)
        if not np.isfinite(transitions[0]).all():
            return None
        for transition, state in zip(transitions, states, strict=True):
            state += product(transition, z)
            z = state
        readings.append(np.tensordot(states[reported[chunk]], model.C, (1, 1)).transpose(0, 2, 1))
        if job.progress:
            job.progress(1, min(chunk.stop / count, 1))
    return np.concatenate(readings) + model.D @ job.inputs(pieces.at_grid)[:, 0]


class _Steps:
    """For each piece, the transition matrix and the state that its input leaves from rest."""

    def __init__(self, model: StateSpace, powers: int, dtype: np.dtype) -> None:
        self._model, self._powers, self._dtype = model, powers, dtype
        self._known: dict[float, tuple[np.ndarray, np.ndarray]] = {}

    def __call__(self, lengths: np.ndarray, u: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
        """`u` holds the input's coefficients, as (powers, pieces, inputs, runs)."""
        A, B = self._model.A, self._model.B
        if A.ndim == 1:
            h = lengths[:, None, None]
            growth, gains = exponential(h * A[:, None], h * np.ones((len(A), 1)), self._powers, np.multiply)
            return list(1 + growth), (gains * (B @ u)).sum(axis=0).astype(complex)
        if len(self._known) > _FEW_LENGTHS:
            self._known.clear()
        states = np.empty((len(lengths), len(A), u.shape[-1]), dtype=np.result_type(A, B, self._dtype, u))
        for h in np.unique(lengths).tolist():
            if h not in self._known:
                growth, gains = exponential(h * A, h * B, self._powers)
                self._known[h] = np.eye(len(A)) + growth, gains
            own = lengths == h
            states[own] = np.tensordot(u[:, own], self._known[h][1], ((0, 2), (0, 2))).transpose(0, 2, 1)
        return [self._known[h][0] for h in lengths.tolist()], states
