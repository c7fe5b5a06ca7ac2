"""Small linear models, stepped exactly: by the matrix exponential, with a polynomial input on each piece."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import get_lapack_funcs, matrix_balance

from ..._base.arrays import dense
from ..._base.errors import warn
from ..._statespace.descriptor import standard_form
from ..._statespace.linearise import dense_pencil, merged_terms
from .job import Response, Transient, overflow

# Above this, the dense decompositions cost more than the steps of an implicit method.
_MOST_STATES = 700
# With more lengths of step than this, one diagonalisation is cheaper than an exponential for each.
_FEW_LENGTHS = 40
# At this norm, so many terms of the series reach double precision.
_TAYLOR_NORM, _TAYLOR_TERMS = 0.25, 12
_CHUNK = 2048
_WELL_CONDITIONED = 1e-5
# The comparison with the model itself has rounding errors of its own.
_FINEST_CHECK = 1e-9


@dataclass(frozen=True, eq=False)
class StateSpace:
    """z' = A z + B u from z = `start`, read as C z + D u. A diagonal A is held as a vector."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray
    start: np.ndarray
    #: Whether it came from a well-conditioned E, so that it needs no check.
    is_plain: bool = False

    def response(self, s: complex) -> np.ndarray:
        """The Laplace transform of the readings, for each input and then for each start."""
        sources = np.hstack([self.B, self.start])
        if self.A.ndim == 1:
            states = sources / (s - self.A)[:, None]
        else:
            states = np.linalg.solve(s * np.eye(len(self.A)) - self.A, sources)
        return self.C @ states + np.hstack([self.D, np.zeros((len(self.D), self.start.shape[1]))])

    def diagonalised(self) -> StateSpace:
        poles, V = np.linalg.eig(self.A)
        return StateSpace(
            poles, np.linalg.solve(V, self.B), self.C @ V, self.D, np.linalg.solve(V, self.start)
        )


def exact_response(job: Transient) -> Response | None:
    """None if the model is not of this kind, or if its state-space form is not accurate enough."""
    model = _state_space(job) if _is_small_and_linear(job) else None
    if model is None:
        return None
    if job.impulse:
        model = replace(model, start=model.B @ job.weights, B=0 * model.B, D=0 * model.D)
    readings = _march(model, job)
    if readings is None:
        warn(
            "the system is unstable, with a pole that grows beyond all bounds within one step. The response "
            "leaves that growth out"
        )
        return None
    if not np.isfinite(readings).all():
        raise overflow()
    readings, outputs = readings.real if job.is_real else readings, job.equations.system.n_outputs
    return Response(readings[:, :outputs], readings[:, outputs:] if job.keep_states else None)


def _is_small_and_linear(job: Transient) -> bool:
    system, (square, inputs, outputs) = job.equations.system, job.equations.forms
    if job.forces or job.equations.changing or job.tol is None or job.solver != "auto":
        return False
    if system.layout.comm is not None or any(form.tau for form in [*square, *inputs, *outputs]):
        return False
    if any(len(form.form().b) for form in [*inputs, *outputs]) or any(form.form().degree for form in inputs):
        return False
    forms = [form.form() for form in square]
    return (
        system.order * (max(form.degree for form in forms) + sum(len(form.b) for form in forms))
        <= _MOST_STATES
    )


def _state_space(job: Transient) -> StateSpace | None:
    """Its readings are the outputs, and then x if the states are kept."""
    system, n = job.equations.system, job.equations.system.order
    E, A, equation = dense_pencil(merged_terms(system, system.square_terms, "cannot simulate"), n)
    B = sum(
        form.scale * dense(term.matrix)
        for form, term in zip(job.equations.forms[1], system.input_terms, strict=True)
    )
    given = np.zeros((0, job.weights.shape[1])) if job.start is None else np.concatenate(list(job.start))
    if len(given) > equation.stop:
        return None
    # To the equations, a start x0 is the impulse E x0.
    sources = np.hstack([np.eye(len(E))[:, equation] @ B, E[:, : len(given)] @ given])
    try:
        chain = _explicit(E, A, sources, equation.stop, system.n_inputs)
    except np.linalg.LinAlgError:
        return None
    if chain is None:
        return None
    if len(np.unique(job.pieces.lengths)) > _FEW_LENGTHS:
        with suppress(np.linalg.LinAlgError):
            if _is_accurate(diagonal := chain.diagonalised(), E, A, sources, job):
                return _with_outputs(diagonal, job)
    return _with_outputs(chain, job) if chain.is_plain or _is_accurate(chain, E, A, sources, job) else None


def _explicit(E: np.ndarray, A: np.ndarray, sources: np.ndarray, read: int, inputs: int) -> StateSpace | None:
    """The form without E, which reads the first `read` unknowns. The sources are inputs, and then starts."""
    sizes = np.sqrt(abs(E.diagonal()))[:, None]
    if is_plain := bool(sizes.all()):
        scaled = E / sizes / sizes.T
        factorize, condition, solve = get_lapack_funcs(("getrf", "gecon", "getrs"), (scaled, A, sources))
        lu, pivots, singular = factorize(scaled)
        is_plain = not singular and condition(lu, np.linalg.norm(scaled, 1))[0] > _WELL_CONDITIONED
    if is_plain:
        A, B = np.hsplit(solve(lu, pivots, np.hstack([A, sources]) / sizes)[0] / sizes, [len(E)])
        C, D = np.eye(read, len(E)), np.zeros((read, B.shape[1]))
    elif (form := standard_form(E, A, sources, np.eye(read, len(E)))) and len(form[0]):
        A, B, C, D = form
    else:
        return None
    # Balanced, A has about the norm of its largest pole, which saves squarings.
    A, (scale, _) = matrix_balance(A, permute=False, separate=True)
    B = B / scale[:, None]
    return StateSpace(A, B[:, :inputs], C * scale, D[:, :inputs], B[:, inputs:], is_plain)


def _is_accurate(
    model: StateSpace, E: np.ndarray, A: np.ndarray, sources: np.ndarray, job: Transient
) -> bool:
    """A nearly singular E, or nearly equal poles, can cost a form its digits. Direct solves show that."""
    n, limit = job.equations.system.order, max((job.tol or 0) / 2, _FINEST_CHECK)
    for s in (1 + 1j) * np.geomspace(1 / job.grid.span, 1 / np.median(job.grid.lengths), 3):
        try:
            X = np.linalg.solve(s * E - A, sources)[:n]
            misfits = np.linalg.norm(model.response(s)[:n] - X, axis=0)
        except np.linalg.LinAlgError:
            return False
        if not np.all(misfits <= limit * np.linalg.norm(X, axis=0)):
            return False
    return True


def _with_outputs(chain: StateSpace, job: Transient) -> StateSpace | None:
    """From a model that reads x and its derivatives. None if an output holds a derivative of the input."""
    system, n = job.equations.system, job.equations.system.order
    C, D = 0, 0
    for form, term in zip(job.equations.forms[2], system.output_terms, strict=True):
        degree, reader = form.form().degree, form.scale * dense(term.matrix)
        held = min(degree, len(chain.C) // n - 1)
        on_states, on_inputs = (reader @ X[held * n : (held + 1) * n] for X in (chain.C, chain.D))
        for _ in range(degree - held):
            if on_inputs.any():
                return None
            on_inputs = on_states @ chain.B
            on_states = on_states * chain.A if chain.A.ndim == 1 else on_states @ chain.A
        C, D = C + on_states, D + on_inputs
    kept = n * job.keep_states
    return replace(chain, C=np.vstack([C, chain.C[:kept]]), D=np.vstack([D, chain.D[:kept]]))


def _march(model: StateSpace, job: Transient) -> np.ndarray | None:
    """The readings at the grid's times, or None if a single step overflows."""
    pieces, reported = job.pieces, job.pieces.reported
    count, powers, _ = pieces.coefficients.shape
    product: Callable[..., np.ndarray] = np.multiply if model.A.ndim == 1 else np.matmul
    steps, z = _Steps(model, powers), model.start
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

    def __init__(self, model: StateSpace, powers: int) -> None:
        self._model, self._powers = model, powers
        self._known: dict[float, tuple[np.ndarray, np.ndarray]] = {}

    def __call__(self, lengths: np.ndarray, u: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
        """`u` holds the input's coefficients, as (powers, pieces, inputs, runs)."""
        A, B, start = self._model.A, self._model.B, self._model.start
        if A.ndim == 1:
            h = lengths[:, None, None]
            growth, gains = _exponential(h * A[:, None], h * np.ones((len(A), 1)), self._powers, np.multiply)
            return list(1 + growth), (gains * (B @ u)).sum(axis=0).astype(complex)
        if len(self._known) > _FEW_LENGTHS:
            self._known.clear()
        states = np.empty((len(lengths), *start.shape), dtype=np.result_type(A, B, start, u))
        for h in np.unique(lengths).tolist():
            if h not in self._known:
                growth, gains = _exponential(h * A, h * B, self._powers, np.matmul)
                self._known[h] = np.eye(len(A)) + growth, gains
            own = lengths == h
            states[own] = np.tensordot(u[:, own], self._known[h][1], ((0, 2), (0, 2))).transpose(0, 2, 1)
        return [self._known[h][0] for h in lengths.tolist()], states


def _exponential(
    A: np.ndarray, B: np.ndarray, powers: int, product: Callable[..., np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """exp(A) - I, and the integrals of exp(A (1 - x)) B x^j over [0, 1] for j below `powers`.

    By scaling and squaring, but of exp(A) - I. `scipy.linalg.expm` squares exp(A) itself, in which the slow
    modes of a stiff model are lost beside the 1.
    """
    square = product(A, A)
    cube = product(square, A)
    # These bound the growth of all higher powers, and for a structure are far below the norm of A.
    growth_rate = max(_norm(square) ** (1 / 2), _norm(cube) ** (1 / 3))
    doublings = max(math.frexp(growth_rate / _TAYLOR_NORM)[1], 0)
    low_powers = np.array([A, square, cube])
    for k, power in enumerate(low_powers, 1):
        power *= 0.5 ** (k * doublings)
    (A, _, cube), term = low_powers, B / 2.0**doublings
    # Three terms at a time, which takes five products of matrices in all.
    factors = 1 / np.cumprod(np.arange(1.0, _TAYLOR_TERMS + 1)).reshape(-1, 3)
    growth, gains = np.tensordot(factors[-1], low_powers, 1), 0
    for three in factors[-2::-1]:
        growth = product(cube, growth)
        growth += np.tensordot(three, low_powers, 1)
    for k in range(_TAYLOR_TERMS):
        weights = [math.factorial(j) / math.factorial(k + j + 1) for j in range(powers)]
        gains, term = gains + np.multiply.outer(weights, term), product(A, term)
    # On the second half of a doubled step, x^j is ((1 + x) / 2)^j.
    halves = np.diag(0.5 ** np.arange(powers))
    second = halves @ np.array([[math.comb(j, i) for i in range(powers)] for j in range(powers)])
    for _ in range(doublings):
        gains = np.tensordot(halves + second, gains, 1) + product(growth, np.tensordot(halves, gains, 1))
        square = product(growth, growth)
        growth *= 2
        growth += square
    return growth, np.asarray(gains)


def _norm(A: np.ndarray) -> float:
    return float(abs(A).sum(axis=-1).max())
