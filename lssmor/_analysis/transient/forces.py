"""Nonlinear forces on a few unknowns.

To the linear part they are further inputs. A step knows its compliance at those unknowns, so the nonlinear
equations have only their size, and the large matrices are never factorised for them.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._base import checks
from ..._base.arrays import EPS, TINY
from ..._base.errors import LssmorError
from ..._model.meaning.labels import rows_of
from ..._model.system import SystemData
from .radau import Radau
from .stages import StepFailed

_MOST_ITERATIONS, _MOST_JACOBIANS = 25, 4
# An iteration that gains less than this factor is worth a new Jacobian.
_SLOWEST_RATE = 0.2
# A step's first guess goes on from the step before, by a polynomial of this degree.
_GUESS_DEGREE = 3


class LocalForces:
    """The user's laws, on the unknowns `rows`. Two laws may share an unknown, and then add up."""

    def __init__(self, given: Any, system: SystemData) -> None:
        self._laws: list[tuple[Callable[..., Any], slice, str]] = []
        rows: list[int] = []
        for k, (labels, law) in enumerate(checks.pairs("forces", given, "(labels, law)")):
            if not callable(law):
                raise LssmorError(f"the law of forces[{k}] must be a function law(t, x, v), got {law!r}")
            own = rows_of(f"forces[{k}]", labels, system.labels).tolist()
            self._laws.append((law, slice(len(rows), len(rows) + len(own)), f"the law of forces[{k}]"))
            rows += own
        self.rows = np.array(rows)

    def __call__(self, times: list[float], motion: np.ndarray) -> np.ndarray:
        """The forces (times, rows), from x and v as (times, 2, rows). A law may change its arguments."""
        forces = np.empty((len(times), len(self.rows)), dtype=motion.dtype)
        for law, own, name in self._laws:
            x, v, size = motion[:, 0, own].copy(), motion[:, 1, own].copy(), own.stop - own.start
            for k, time in enumerate(times):
                try:
                    value = law(time, x[k], v[k])
                except ArithmeticError as error:
                    raise StepFailed(f"{name} raised {error!r}") from error
                except Exception as error:
                    raise LssmorError(f"{name} raised {error!r} at t = {time:g}") from error
                if not (type(value) is np.ndarray and value.shape == (size,) and value.dtype == forces.dtype):
                    value = _checked(name, time, value, size, forces.dtype)
                forces[k, own] = value
        if not np.isfinite(forces).all():
            name = next(name for _, own, name in self._laws if not np.isfinite(forces[:, own]).all())
            raise StepFailed(f"{name} returned NaN or infinity")
        return forces

    def jacobian(self, time: float, motion: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """The forces' derivatives by x and v at one `motion`, as differences. `sizes` scale the shifts."""
        shifts = np.sqrt(EPS) * (abs(motion) + 1e-3 * np.where(sizes > TINY, sizes, 1)[:, None]).ravel()
        moved = motion + np.eye(len(shifts) + 1, len(shifts), -1).reshape(-1, *motion.shape) * shifts.reshape(
            motion.shape
        )
        forces = self([time] * len(moved), moved)
        return (forces[1:] - forces[0]).T / shifts

    def equilibrium(self, time: float, free: np.ndarray, compliance: np.ndarray) -> np.ndarray:
        """The forces f at rest, where x = free + compliance f."""
        from scipy.optimize import root

        def forces(x: np.ndarray) -> np.ndarray:
            return self([time], np.array([[x, 0 * x]]))[0]

        if np.iscomplexobj(free):
            raise LssmorError("x0='steady' with forces needs a real model and a real input")
        failure = "the iteration does not converge"
        for guess in (free, 0 * free):
            try:
                x = root(lambda x: free + compliance @ forces(x) - x, guess, tol=1e-13).x
                if abs(free + compliance @ forces(x) - x).max() <= 1e-8 * abs(np.append(x, free)).max():
                    return forces(x)
            except StepFailed as error:
                failure = str(error)
        raise LssmorError(f"x0='steady' finds no equilibrium with the forces at t = {time:g}: {failure}")


def _checked(name: str, time: float, value: Any, size: int, dtype: Any) -> np.ndarray:
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.array(None)
    if not np.can_cast(array.dtype, dtype, "same_kind"):
        kind = "real numbers" if array.dtype.kind == "c" else "numbers"
        raise LssmorError(f"{name} must return {kind}, but returned {value!r} at t = {time:g}")
    if array.size != size or array.squeeze().ndim > 1:
        raise LssmorError(f"{name} returned shape {array.shape} at t = {time:g}, but it has {size} label(s)")
    return array.ravel()


class ForceIteration:
    """Newton's method for the forces at a step's stages. The Jacobian is kept for as long as it serves."""

    def __init__(self, forces: LocalForces, method: Radau, tol: float, span: float) -> None:
        self._laws, self._method, self._tol, self._span = forces, method, tol, span
        self._shape = method.stages, 2, len(forces.rows)
        self._jacobian: np.ndarray | None = None
        self._inverse: tuple[np.ndarray, np.ndarray] | None = None
        self._previous: tuple[float, np.ndarray] | None = None
        self._guesses: dict[float, np.ndarray] = {}
        self._peaks = self._sizes = np.full(2, TINY)

    def solve(self, start: float, h: float, free: np.ndarray, compliance: np.ndarray) -> np.ndarray:
        """The forces, for the motion free + compliance @ forces. Both are flat, one stage after another."""
        times = (start + h * self._method.nodes).tolist()
        # A law that switches at the step's end does so for the next step.
        times[-1] -= min(16 * EPS * max(abs(start), self._span), h / 1e3)
        forces, previous, jacobians = self._guess(h, free.dtype), np.inf, 0
        motion = (free + compliance @ forces).reshape(self._shape)
        for _ in range(_MOST_ITERATIONS):
            sizes = self._sizes = np.maximum(self._peaks, abs(motion).max(axis=(0, 2)))
            sizes[1] = max(sizes[1], sizes[0] / self._span)
            correction = self._corrected(compliance, self._laws(times, motion).ravel() - forces)
            move = (compliance @ correction).reshape(self._shape)
            change = (abs(move) / sizes[:, None]).max()
            rate = change / previous
            if change * (min(rate, 1) if previous < np.inf else 1) <= self._tol:
                return forces + correction
            if rate < 1 and change < np.inf:
                forces, motion, previous = forces + correction, motion + move, change
            if not rate <= _SLOWEST_RATE:
                if jacobians == _MOST_JACOBIANS:
                    break
                self._linearise(times, motion, at_each_stage=jacobians > 0)
                previous, jacobians = np.inf, jacobians + 1
        self._jacobian = self._previous = None
        raise StepFailed(
            "the forces do not converge. A law that jumps, as dry friction does, needs smoothing, and one "
            "with the wrong sign can run away"
        )

    def accept(self, h: float, forces: np.ndarray) -> None:
        self._previous, self._peaks = (h, forces.reshape(self._method.stages, -1)), self._sizes

    def _guess(self, h: float, dtype: Any) -> np.ndarray:
        if self._previous is None:
            return np.zeros(self._shape[0] * self._shape[2], dtype=dtype)
        ratio = h / self._previous[0]
        if ratio not in self._guesses:
            nodes = self._method.nodes
            degree = min(_GUESS_DEGREE, self._method.stages - 1) if ratio <= 2 else 0
            fit = np.linalg.pinv(np.vander(nodes, degree + 1))
            self._guesses[ratio] = np.vander(1 + ratio * nodes, degree + 1) @ fit
        return (self._guesses[ratio] @ self._previous[1]).ravel()

    def _linearise(self, times: list[float], motion: np.ndarray, at_each_stage: bool) -> None:
        stages = range(len(times)) if at_each_stage else [len(times) // 2]
        self._jacobian = np.array([self._laws.jacobian(times[k], motion[k], self._sizes) for k in stages])
        self._inverse = None

    def _corrected(self, compliance: np.ndarray, residual: np.ndarray) -> np.ndarray:
        if self._jacobian is None:
            return residual
        if self._inverse is None or self._inverse[0] is not compliance:
            size = len(residual)
            gain = (self._jacobian @ compliance.reshape(self._method.stages, -1, size)).reshape(size, size)
            try:
                self._inverse = compliance, np.linalg.inv(np.eye(size) - gain)
            except np.linalg.LinAlgError:
                raise StepFailed("the forces have no unique solution") from None
        return self._inverse[1] @ residual
