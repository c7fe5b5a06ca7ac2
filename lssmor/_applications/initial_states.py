"""Starting a reduced model from a field of the full one.

To the Laplace transform a start x0 is an input: E x0 for a first-order model, and (s M + E) x0 + M v0 for a
second-order one. A reduction that has those inputs too follows the response to the start.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._analysis.transient.simulate import with_zeros_spelt_out
from .._base import checks
from .._base.arrays import TINY, multiply
from .._base.errors import LssmorError, warn
from .._base.ranks import RowLayout, fail_together
from .._linalg.units import natural_units
from .._model.coefficients import Delay, Named, Power, SquareRoot, at_values, degree_of, ranges_in, times
from .._model.parameters.expressions import checked_values
from .._model.system import SystemData, Term
from .._reduction.space.origin import portable
from .._solvers.scaling import spread
from .base import Answer, Job, Run
from .extra_ports import Columns, ExtraPorts, widened

# The tolerance of a first, rough reduction, which only estimates the peak of each response.
_PILOT_TOL = 0.03
# A response this far below that of the other fields is not worth a tolerance of its own.
_SMALLEST_RESPONSE = 1e-3
# Without a tolerance, `restrict` warns if it loses more than this share of a state.
_DEFAULT_LOSS = 1e-6
# Unknowns whose weights differ by less than this have like units, and the plain norm measures a start.
_LIKE_UNITS = 30


class InitialStates(ExtraPorts):
    """Adds an input for a start from each of the `fields`, held to the tolerance of its own peak."""

    peak_growth = 2**0.5

    def __init__(self, fields: Any) -> None:
        self.fields = fields

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_system": portable(self._system)}

    def pose(self, job: Job, run: Run) -> Job:
        system = self._system = job.system
        with fail_together(system.layout.comm):
            self.fields = _checked_fields(self.fields, len(system.layout.rows))
        sizes = _norms(system.layout, _inertia_weights(system) * self.fields)
        sizes = np.where(sizes > 0, sizes, _norms(system.layout, self.fields))
        if not sizes.all():
            raise LssmorError(
                f"column {np.argmin(sizes)} of initial_states is zero: a start from rest needs none"
            )
        sources = _sources(system, self.fields / sizes, job.band.centre)
        requirement = job.requirement
        measure = replace(requirement.measure, relative=False, per_channel=True)
        rough = replace(requirement, tol=_PILOT_TOL, order=None, measure=measure, keep=None, certify=False)
        pilot = run(replace(job, system=widened(system, sources), requirement=rough))
        own, starts = np.hsplit(pilot.error_scale()[1].max(axis=0), [system.n_inputs])
        peaks = np.linalg.norm(starts, axis=0).reshape(-1, len(sizes))
        peaks = np.maximum(peaks, _SMALLEST_RESPONSE * peaks.max(axis=1, keepdims=True)).ravel() + TINY
        weights = (own.max(initial=0) or 1) / np.sqrt(len(peaks)) / peaks
        return self.widen(job, [(f, columns * weights) for f, columns in sources])

    def answer(self, answer: Answer) -> Answer:
        answer = super().answer(answer)
        terms = [term for term in self._system.square_terms if degree_of(term.coefficient)]
        V, W = answer.basis(0), answer.basis(1)
        if any(ranges_in(term.coefficient) for term in terms) or len(V) != len(self._system.layout.rows):
            return answer
        # A saved model has lost its basis, so it takes along the reduced state of each field.
        starts = np.moveaxis(_matched(self._system, V, W, self.fields[None], {}), 2, 0)
        if np.iscomplexobj(starts):
            return answer
        return replace(answer, rom=answer.rom.with_validity(initial_states=tuple(starts.tolist())))


def _checked_fields(given: Any, rows: int) -> np.ndarray:
    fields = checks.array("initial_states", given)
    if fields.ndim not in (1, 2) or len(fields) != rows or not fields.size:
        hint = ": transpose it" if fields.ndim == 2 and fields.shape[1] == rows else ""
        raise LssmorError(
            f"initial_states has shape {fields.shape}, but needs a column of {rows} rows for each field{hint}"
        )
    return checks.real_if_possible(fields.reshape(rows, -1))


def _sources(system: SystemData, fields: np.ndarray, centre: float) -> Columns:
    """The inputs of a start from each field, and then from each as a velocity.

    They are multiplied by s. That makes them the spectra of the jumps, whose peaks are those in time. Their
    powers of s are those of s / centre, so that the sizes of the columns do not depend on the unit of time.
    """
    if odd := [term.name for term in system.square_terms if not _has_plain_start(term)]:
        raise LssmorError(
            f"initial_states cannot tell what a start means for the term {odd[0]}: a delay, a fractional "
            "derivative or a function of s also needs the past"
        )
    derivatives, sources = _derivatives(system), []
    for term in system.square_terms:
        for j in range(degree := degree_of(term.coefficient) or 0):
            columns = np.kron(np.eye(derivatives)[j], multiply(term.matrix, fields))
            if system.layout.sum(abs(columns).sum()):
                f = times(Power(-j, scale=centre ** (j - degree)), term.coefficient)
                sources.append((f, centre**degree * columns))
    if not sources:
        raise LssmorError("initial_states needs a model with a derivative in time")
    return sources


def _has_plain_start(term: Term) -> bool:
    f = term.coefficient
    if degree_of(f) is not None:
        return True
    return isinstance(f, Named) and not any(isinstance(part, Delay | Power | SquareRoot) for part in f.parts)


def _inertia_weights(system: SystemData) -> np.ndarray:
    """A column that weighs each unknown by its mass, or else by its damping, whatever its unit is.

    An unknown with neither follows the others, so that its value in a start does not count.
    """
    weights, layout = np.zeros(len(system.layout.rows)), system.layout
    terms = [term for term in system.square_terms if degree_of(term.coefficient)]
    for term in sorted(terms, key=lambda term: -(degree_of(term.coefficient) or 0)):
        sizes = abs(term.matrix)
        own = np.ravel(sizes @ np.ones((len(weights), 1)) > 0) / natural_units(sizes, sizes.diagonal())[:, 0]
        both = (own > 0) & (weights > 0)
        count, logs = layout.sum([both.sum(), np.log(weights[both] / own[both]).sum()])
        weights = np.where(weights > 0, weights, own * np.exp(logs / max(count, 1)))
    return (weights if spread(weights, layout) > _LIKE_UNITS else np.sign(weights))[:, None]


def _derivatives(system: SystemData) -> int:
    return max(1, *(degree_of(term.coefficient) or 0 for term in system.square_terms))


def restrict(
    system: SystemData,
    V: np.ndarray,
    W: np.ndarray,
    x: Any,
    fields: np.ndarray | None,
    tol: float | None,
    values: Mapping[str, Any],
) -> np.ndarray:
    """The reduced state for the full state x. `fields` are those that the model was reduced for."""
    rows, derivatives, layout = len(system.layout.rows), _derivatives(system), system.layout
    if len(V) != rows:
        raise LssmorError("restrict needs the basis on the rows of the model, but the ranks share it out")
    with fail_together(layout.comm):
        state = checks.array("x", with_zeros_spelt_out(x, rows))
        if state.shape not in [(rows,), (rows, 1), *((k + 1, rows) for k in range(derivatives))]:
            more = f", or {(derivatives, rows)} with its derivatives" if derivatives > 1 else ""
            raise LssmorError(f"x has shape {state.shape}, but the full state has shape {(rows,)}{more}")
    state = state.reshape(-1, rows, 1)
    weights = _inertia_weights(system)
    span, columns = weights * (V if fields is None else np.hstack([V, fields])), weights * state[..., 0].T
    missed = columns - span @ _coordinates(layout, span, columns)
    loss = np.max(_norms(layout, missed) / (_norms(layout, columns) + TINY))
    if loss > (tol or _DEFAULT_LOSS):
        warn(
            f"the reduced model cannot represent this start: {100 * loss:.2g}% of it is lost, by its norm. "
            "Give it, or fields that it is a mix of, to reduce as initial_states"
        )
    reduced = _matched(system, V, W, state, values)[..., 0]
    return reduced[0] if derivatives == 1 else reduced


def _matched(
    system: SystemData, V: np.ndarray, W: np.ndarray, state: np.ndarray, values: Mapping[str, Any]
) -> np.ndarray:
    """The reduced states (derivatives, order, k) whose loads, such as E x0, are the full loads projected."""
    layout, derivatives = system.layout, _derivatives(system)
    terms = [term for term in system.square_terms if degree_of(term.coefficient)]
    needed = {parameter.name for term in terms for parameter in ranges_in(term.coefficient)}
    ranges = {name: ends for name, ends in system.ranges.items() if name in needed or name in values}
    numbers = {name: checks.real_number(name, x) for name, x in checked_values(ranges, values).items()}

    def projected(degree: int, X: np.ndarray) -> np.ndarray:
        total = np.zeros((W.shape[1], X.shape[1]))
        for term in [term for term in terms if degree_of(term.coefficient) == degree]:
            scale = checks.real_if_possible(np.array(at_values(term.coefficient, numbers)(1)))
            total = total + scale * layout.sum(W.T @ multiply(term.matrix, X))
        return total

    mass, reduced = projected(derivatives, V), []
    missed: list[np.ndarray] = []
    sizes = np.sqrt(abs(mass).max(axis=1, keepdims=True) + TINY)
    for j in range(derivatives):
        # Correct the nearest point in the basis. Directions without mass keep that point's values.
        x = state[j] if j < len(state) else 0 * state[0]
        nearest = _coordinates(layout, V, x)
        load = projected(derivatives, x - V @ nearest)
        for i in range(j):
            load = load + projected(derivatives - j + i, missed[i])
        reduced.append(
            nearest + np.linalg.lstsq(mass / sizes / sizes.T, load / sizes, rcond=1e-12)[0] / sizes
        )
        missed.append(x - V @ reduced[j])
    return np.array(reduced)


def _coordinates(layout: RowLayout, basis: np.ndarray, X: np.ndarray) -> np.ndarray:
    """Least squares by the normal equations, which ranks can share. Refinement restores the digits."""
    sizes = _norms(layout, basis)[:, None] + TINY
    inverse = np.linalg.pinv(layout.sum(basis.conj().T @ basis) / sizes / sizes.T, 1e-14, hermitian=True)
    found = np.zeros((basis.shape[1], X.shape[1]))
    for _ in range(3):
        found = found + inverse @ (layout.sum(basis.conj().T @ (X - basis @ found)) / sizes) / sizes
    return found


def _norms(layout: RowLayout, X: np.ndarray) -> np.ndarray:
    return np.sqrt(layout.sum((abs(X) ** 2).sum(axis=0)))
