"""Measuring a reduced model's error by direct solves with the user's own system."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._analysis.frequency.response import frequency_response
from ..._analysis.modes.slow_span import slow_span
from ..._analysis.modes.slowest import static_below
from ..._base.arrays import TINY, dense, spectral_norms
from ..._base.errors import SingularShiftError
from ..._model.fixing import with_values
from ..._model.parameters.design_space import DesignSpace
from ..._model.system import SystemData
from ..._model.table import CoefficientTable
from ..._solvers.shifted import ShiftedSolver
from ..problem.band import Band
from ..problem.damping import Damping
from ..problem.requirement import Measure
from ..problem.scale import with_zero_channels_raised
from .modal_sum import modal_response
from .trials import Trial, choose_trials, resonances

# The size of the grid on which the reduced model's peak is sought, and the rounds of refinement around it.
_PEAK_POINTS, _PEAK_ROUNDS = 200, 3
# The most entries of H that are held at once, which bounds the memory.
_BATCH_ENTRIES = 2**21


@dataclass(frozen=True)
class Check:
    """The input of a verification. Only the `hints` come from the surrogate's error estimate."""

    system: SystemData
    rom: SystemData
    #: The backend, not bound.
    solver: ShiftedSolver
    #: A count, or frequencies in rad/s.
    points: int | np.ndarray
    measure: Measure
    #: Gives the line on which the tolerance holds, at some values of the parameters.
    line: Callable[[Mapping[str, float]], Band]
    damping: Damping = field(default_factory=Damping)
    #: The number of the reduced model's leading unknowns that are slow modes, and left out of the peak.
    slow: int = 0
    #: Where the error is expected to peak, the worst first.
    hints: tuple[Trial, ...] = ()
    #: The frequencies that were sampled.
    sampled: tuple[float, ...] = ()
    #: The norms of B's columns and of C's rows, by which a channel is told to be zero.
    port_sizes: tuple[Any, Any] = (1.0, 1.0)


@dataclass(frozen=True)
class Measurement:
    """The full model's responses H at `omega` and the parameters' `values`, and the errors there."""

    omega: np.ndarray
    values: list[dict[str, float]]
    H: np.ndarray
    errors: np.ndarray


def trials_by_values(
    check: Check, slowest: float | None = None
) -> dict[tuple[tuple[str, float], ...], list[float]]:
    """The frequencies to try at each value of the parameters, the same on every rank."""
    trials = choose_trials(check.rom, check.line, check.points, check.hints, check.sampled, slowest)
    if (comm := check.solver.comm) is not None:
        # Rounding may have led the ranks to other frequencies and values.
        trials = comm.bcast(trials)
    groups: dict[tuple[tuple[str, float], ...], list[float]] = {}
    for values, omega in trials:
        groups.setdefault(tuple(values.items()), []).append(omega)
    return groups


def measure(check: Check) -> Measurement:
    """Solve the full model at the trial points, and compare. Each point costs a factorisation."""
    groups, comm = trials_by_values(check, _static_below(check)), check.solver.comm
    H = np.concatenate([_full_response(check, dict(key), np.sort(omega)) for key, omega in groups.items()])
    trials = [Trial(dict(key), w) for key, omega in groups.items() for w in sorted(omega)]
    found = Measurement(np.array([x.omega for x in trials]), [x.values for x in trials], H, np.empty(0))
    found = _with_errors(check, found)
    return found if comm is None else replace(found, errors=comm.bcast(found.errors))


def _static_below(check: Check) -> float | None:
    """For a band from 0, the frequency below which the full model is static, in the middle of the ranges."""
    values = DesignSpace(check.system.ranges).centre
    line = check.line(values)
    if line.low != 0 or not isinstance(check.points, int):
        return None
    with check.solver.bind(with_values(check.system, values)) as solver:
        return static_below(solver, solver.system_operator.tables.square, line.high)


def _full_response(check: Check, values: dict[str, float], omega: np.ndarray) -> np.ndarray:
    with check.solver.bind(with_values(check.system, values)) as solver:
        if not check.damping.is_in_matrices:
            return modal_response(solver, check.damping, check.line(values), omega)
        return solver.response(check.line(values).s(omega))


def _with_errors(check: Check, known: Measurement) -> Measurement:
    """The measurement with the reduced model's errors at its direct solves."""
    errors = np.empty(len(known.omega))
    for key in dict.fromkeys(tuple(values.items()) for values in known.values):
        own = np.array([tuple(values.items()) == key for values in known.values])
        rom, line, H = with_values(check.rom, dict(key)), check.line(dict(key)), known.H[own]
        differences = H - _response(rom, line.s(known.omega[own]))
        divisors = np.maximum(_sizes(H, check.measure), _least_divisor(check, rom, line))
        errors[own] = np.nan_to_num(_sizes(differences, check.measure) / divisors, nan=np.inf).max(
            axis=(1, 2)
        )
    return replace(known, errors=errors)


def _response(rom: SystemData, s: np.ndarray) -> np.ndarray:
    return frequency_response(rom, s, "auto")


def _sizes(H: np.ndarray, measure: Measure) -> np.ndarray:
    return abs(H) if measure.per_channel else spectral_norms(H)[:, None, None]


def _least_divisor(check: Check, rom: SystemData, line: Band) -> Any:
    """The peak of H without its slow modes, or the floor of a relative error. The reduced model gives it."""
    measure = check.measure
    slow = _slow_part(rom, check.slow, line) if 0 < check.slow <= rom.order else None
    omega = np.union1d(line.grid(_PEAK_POINTS), resonances(rom, line))
    for _ in range(_PEAK_ROUNDS):
        parts = np.array_split(line.s(omega), 1 + len(omega) * rom.D.size // _BATCH_ENTRIES)
        sizes = np.concatenate([_peak_candidates(rom, slow, s, measure) for s in parts], axis=1)
        top = np.unique(sizes.argmax(axis=1))[:_PEAK_POINTS, None]
        beside = omega[(top + np.array([-1, 1])).clip(0, len(omega) - 1)]
        omega = np.union1d(omega[top.ravel()], np.linspace(omega[top], beside, 4).ravel())
    peak = sizes.max(axis=1).min(axis=0)
    if measure.per_channel:
        peak = with_zero_channels_raised(peak, check.port_sizes, measure.floor)
    return np.maximum(peak, TINY**0.25) * (measure.floor if measure.relative else 1)


def _peak_candidates(rom: SystemData, slow: SystemData | None, s: np.ndarray, measure: Measure) -> np.ndarray:
    """The sizes of H, and of H less its slow part. Points where either has no value count as zero."""
    with np.errstate(all="ignore"):
        H = _finite_response(rom, s)
        candidates = [H] if slow is None else [H, H - _finite_response(slow, s) + rom.D]
        return np.nan_to_num([_sizes(X, measure) for X in candidates], nan=0, posinf=0)


def _finite_response(rom: SystemData, s: np.ndarray) -> np.ndarray:
    """H, with NaN at the points where K is singular or a coefficient has no value."""
    try:
        return _response(rom, s)
    except SingularShiftError:
        if len(s) == 1:
            return np.full((1, *rom.D.shape), np.nan + 0j)
        return np.concatenate([_finite_response(rom, half) for half in np.array_split(s, 2)])


def _slow_part(rom: SystemData, count: int, line: Band) -> SystemData:
    square, inputs, outputs = ([dense(term.matrix) for term in terms] for terms in rom.groups)
    table = CoefficientTable([term.coefficient for term in rom.square_terms])
    V, W = slow_span(table, np.array(square), count, line.reach)
    return rom.with_matrices(
        [W.T @ A @ V for A in square], [W.T @ B for B in inputs], [C @ V for C in outputs]
    )
