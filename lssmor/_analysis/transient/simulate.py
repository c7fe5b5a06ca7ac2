"""A request for a time response: its inputs, its initial state, and the choice of a method."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base import checks
from ..._base.arrays import dense
from ..._base.errors import LssmorError, SingularShiftError
from ..._model.meaning.labels import unit_columns
from ..._model.system import SystemData
from ..._model.table import Point
from ..._solvers.registry import choose_solver
from .control import controlled_response
from .equations import Equations, Schedule, called
from .exact import exact_response
from .forces import LocalForces
from .grid import TimeGrid
from .job import Progress, Response, Transient, overflow
from .signals import Pieces, Signal, interpolated, resolved

DEFAULT_TOL = 1e-6


@dataclass(frozen=True)
class Settings:
    solver: Any
    tol: float | None
    progress: Progress | None

    def __post_init__(self) -> None:
        if self.tol is not None and checks.real_number("tol", self.tol, minimum=0, strict=True) >= 1:
            raise LssmorError(f"tol is a share of the peak and must be below 1, got {self.tol:g}")


@dataclass(frozen=True, eq=False)
class _Input:
    """The inputs as a signal, and as samples on the grid if they were given so."""

    signal: Signal
    samples: np.ndarray | None

    @classmethod
    def of(cls, u: Any, grid: TimeGrid, inputs: int) -> _Input:
        if callable(u):
            return cls(called("u(t)", u, inputs, f"the system has {inputs} inputs"), None)
        count = len(grid.t)
        samples = np.zeros((count, inputs)) if u is None else checks.array("u", u)
        if samples.shape == (inputs,) or (inputs == 1 and not samples.ndim):
            samples = np.tile(samples, (count, 1))
        if samples.shape != (count, inputs) and (inputs != 1 or samples.shape != (count,)):
            raise LssmorError(
                f"u has shape {samples.shape}, but {count} times and {inputs} inputs need {(count, inputs)}"
            )
        samples = samples.reshape(count, inputs)
        return cls(interpolated(grid, samples), samples)

    def less(self, level: np.ndarray) -> _Input:
        return _Input(
            lambda times: self.signal(times) - level, None if self.samples is None else self.samples - level
        )


def simulate(
    system: SystemData,
    t: Any,
    u: Any,
    settings: Settings,
    *,
    x0: Any,
    forces: Any,
    values: Mapping[str, Any],
    keep_states: bool,
) -> Any:
    grid = TimeGrid.of(t)
    equations = Equations.of(system, Schedule(system, grid, values), grid.t[0])
    laws = (
        None
        if forces is None or (isinstance(forces, list | tuple) and not forces)
        else LocalForces(forces, system)
    )
    given, start, settled_under = _Input.of(u, grid, system.n_inputs), None, None
    level, offsets = np.zeros(system.n_inputs), (np.zeros(1), np.zeros(1))
    if isinstance(x0, str):
        checks.choice("x0", x0, ("steady",))
        first = given.signal(grid.t[:1])[0]
        y, x = _equilibrium(equations, settings.solver, grid.t[0], first, laws)
        if laws or equations.changing:
            start, settled_under = x[None], first
        else:
            # A linear model simulates its departure from the equilibrium, which keeps its digits.
            level, offsets, given = first, (y, x), given.less(first)
    elif x0 is not None:
        derivatives = max(1, *(term.form().degree for term in equations.forms[0]))
        start = _initial_state(x0, len(system.layout.rows), derivatives)
    pieces, delays = _pieces(equations, grid, given, settled_under, settings.tol)
    job = Transient(
        equations,
        grid,
        pieces,
        delays,
        weights=np.ones((system.n_inputs, 1)),
        impulse=False,
        start=start,
        settled_under=settled_under,
        forces=laws,
        keep_states=keep_states,
        **vars(settings),
    )
    response = _solve(job)
    now = job.inputs(pieces.at_grid)[:, 0] + level[:, None]
    y = (response.y + offsets[0] + equations.fed_through(grid.t, now))[..., 0]
    equations.schedule.warn_of_values_outside()
    return y if response.x is None else (y, (response.x + offsets[1])[..., 0])


def unit_response(system: SystemData, t: Any, settings: Settings, impulse: bool) -> np.ndarray:
    grid = TimeGrid.of(t)
    equations = Equations.of(system, Schedule(system, grid, {}), grid.t[0])
    pieces, delays = _pieces(equations, grid, _Input.of(np.ones(len(grid.t)), grid, 1), None, settings.tol)
    job = Transient(
        equations,
        grid,
        pieces,
        delays,
        weights=np.eye(system.n_inputs),
        impulse=impulse,
        start=None,
        settled_under=None,
        forces=None,
        keep_states=False,
        **vars(settings),
    )
    return _solve(job).y + (0 if impulse else system.D)


def _solve(job: Transient) -> Response:
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        response = exact_response(job) or controlled_response(job)
    if not np.isfinite(response.y).all():
        raise overflow()
    return response


def _pieces(
    equations: Equations, grid: TimeGrid, given: _Input, before: np.ndarray | None, tol: float | None
) -> tuple[Pieces, list[float]]:
    """The inputs and the changing scales as polynomial pieces, and the inputs' delays, starting with 0."""
    delays = sorted({0.0, *(term.tau for term in equations.forms[1])})
    if given.samples is not None and delays == [0] and not equations.changing:
        return Pieces.of_samples(grid, given.samples), delays

    def signal(times: np.ndarray) -> np.ndarray:
        columns = [given.signal(times)]
        for tau in delays[1:]:
            late = given.signal(np.maximum(times - tau, grid.t[0]))
            columns.append(
                np.where((times - tau < grid.t[0])[:, None], 0 if before is None else before, late)
            )
        return np.hstack([*columns, equations.scales_at(times)] if equations.changing else columns)

    may_hide_pulses = given.samples is None or bool(equations.changing)
    return resolved(signal, grid, tol or np.inf, may_hide_pulses), delays


def _equilibrium(
    equations: Equations, solver: Any, time: float, u: np.ndarray, forces: LocalForces | None
) -> tuple[np.ndarray, np.ndarray]:
    """The output, less feedthrough, and the state under the constant input u, as columns."""
    system = equations.system
    with choose_solver(solver, system).bind(system) as bound:
        operator, layout = bound.system_operator, bound.system_operator.layout
        if not u.any() and not forces:
            return np.zeros((system.n_outputs, 1)), np.zeros((len(layout.rows), 1))
        with np.errstate(all="ignore"):
            static = np.array([term.coefficient(0) for terms in system.groups for term in terms])
        static[equations.changing] *= equations.scales_at(np.array([time]))[0]
        of_K, of_B, of_C = np.split(static, np.cumsum([len(terms) for terms in system.groups[:2]]))
        point = Point(0j, of_K @ operator.mixing, (of_B, of_C))
        try:
            if not np.isfinite(static).all():
                raise SingularShiftError(0)
            bound.factorize_row(0, point.row)
            x = bound.solve(operator.source(point, 0, u[:, None]))
        except SingularShiftError:
            raise LssmorError(
                "x0='steady' needs an equilibrium, but the system has a pole at 0, as a free or insulated "
                "body has: give the state itself"
            ) from None
        if forces:
            joints = dense(unit_columns(forces.rows, system.order))[layout.local]
            shapes = bound.solve(joints)
            free, compliance = (checks.real_if_possible(layout.sum(joints.T @ X)) for X in (x[:, 0], shapes))
            x = x + shapes @ forces.equilibrium(time, free, compliance)[:, None]
        y = operator.read(point, 0, x)
    return (y.real, x.real) if system.is_real and u.dtype.kind != "c" else (y, x)


def _initial_state(x0: Any, n: int, derivatives: int) -> np.ndarray:
    """The user's x0, checked, as an array (x and its derivatives, n, 1)."""
    state = checks.array("x0", with_zeros_spelt_out(x0, n))
    stacked = state.ndim <= 1 or state.shape[1:] in ((n,), (1,))
    if not stacked or state.size % n or not 1 <= state.size // n <= derivatives:
        more = f", or {(derivatives, n)} with its derivatives" if derivatives > 1 else ""
        hint = (
            ". For a reduced model, result.restrict(x) makes it from a full state" if state.size > n else ""
        )
        raise LssmorError(f"x0 has shape {state.shape}, but the state has shape {(n,)}{more}{hint}")
    return state.reshape(-1, n, 1)


def with_zeros_spelt_out(state: Any, n: int) -> Any:
    """Replace a plain 0 in a pair of displacements and velocities by a vector of zeros."""
    if not isinstance(state, tuple | list) or len(state) != 2 or all(map(np.isscalar, state)):
        return state
    return [np.zeros(n) if np.isscalar(part) and part == 0 else part for part in state]
