"""Algorithm 2 of the paper: active sampling by the residuals of the Sylvester equations."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _checks
from .._errors import LssmorError, warn
from .._solver import ShiftedSolver
from .estimate import Sweep
from .plan import plan_subspaces
from .projector import LowRankFactors
from .samples import SampleLog, gather, sample_block
from .subspaces import Subspaces


class ActiveSampler:
    """Samples K(s)^-1 B and K(s)^-T C^T at those of the training `points` s where the residual is largest.

    `solver` is bound to the system. Sampling stops when the mean residual, relative to B and to C, is
    below `tol`. Each step takes `batch` points, kept apart by a filter of sharpness `beta`.
    """

    def __init__(
        self,
        solver: ShiftedSolver,
        points: Any,
        *,
        tol: float = 1e-3,
        batch: int = 3,
        beta: float = 0.6,
        galerkin: bool = False,
    ) -> None:
        if not isinstance(solver, ShiftedSolver) or not hasattr(solver, "system"):
            raise LssmorError("solver must be bound to a system: lssmor.make_solver(name).bind(system)")
        points = _checks.array("points", points)
        if points.ndim != 1 or not len(points) or points.real.any():
            raise LssmorError("points must be a vector of values s = i omega on the imaginary axis")
        self._tol = _checks.real_number("tol", tol, minimum=0, strict=True)
        self._batch = _checks.count("batch", batch)
        self._beta = _checks.real_number("beta", beta, minimum=0, strict=True)
        self._omega = points.imag[np.isfinite(solver._table(points)).all(axis=1)]
        if not len(self._omega):
            raise LssmorError("a coefficient is NaN or infinite at every training point")
        size = abs(self._omega)
        centre = float(np.median(size)) or 1.0
        self._subspaces = plan_subspaces(solver, galerkin, False, centre, accuracy=1e-11)
        self._log = SampleLog(solver)
        self._sweep = Sweep(self._subspaces.surrogate, self._omega)
        self._earlier = self._subspaces.surrogate
        self._open = np.ones(len(size), dtype=bool)
        self._usable = self._open.copy()
        # The filter works in log |s|. It is stretched for narrow bands, and keeps the signs of s apart.
        logs = np.log(size + 1e-15 * (size.max() or 1))
        span = np.ptp(logs) or 1.0
        self._position = logs * max(1, np.log(100) / span) + 1e3 * (self._omega < 0)

    def _share(self, subspaces: Subspaces, log: SampleLog) -> None:
        """Work on empty subspaces and a log that the caller goes on to use."""
        self._subspaces, self._log = subspaces, log

    @property
    def residuals(self) -> np.ndarray:
        """At each training point, the larger of the two sides' relative residuals."""
        return self._sweep.residual_norms.max(axis=0) * self._usable

    @property
    def converged(self) -> bool:
        return bool(self._log.points) and self._subspaces.solver._agree(self.residuals.mean() <= self._tol)

    @property
    def sampled_points(self) -> np.ndarray:
        return np.array(self._log.points, dtype=complex)

    def run(self) -> LowRankFactors:
        self._run(self._subspaces.solver.system.order + 1)
        if not self.converged:
            warn(f"the training set is used up, and the mean residual is still {self.residuals.mean():.1e}")
        return self.factors

    def _run(self, limit: int, order: int = 0) -> None:
        """Until converged, and on while the basis is too small for `order` but still grows."""
        growing = True
        while self._open.any() and (size := self._subspaces.size) < limit:
            if self.converged and not (growing and size < order):
                break
            self.step()
            growing = self._subspaces.size > size
        if not self._log.points:
            raise self._log.singular[-1]

    def step(self) -> None:
        """Sample the next points, and update the projected solutions and their residuals."""
        solver, sides = self._subspaces.solver, self._subspaces.sides
        chosen = solver._agree(self._select())
        samples = self._log.take(lambda s: sample_block(solver, s, sides), list(1j * self._omega[chosen]))
        self._open[chosen] = False
        self._usable[chosen] = np.isin(self._omega[chosen], [sample.s.imag for sample in samples])
        self._earlier = self._subspaces.surrogate
        self._subspaces.add(gather(samples))
        self._sweep = Sweep(self._subspaces.project(), self._omega)
        self._log.record(self._subspaces.size, self.residuals.mean())

    def _select(self) -> list[int]:
        if not self._log.points:
            return [int(np.argmin(np.where(self._open, abs(self._omega), np.inf)))]
        scores, chosen = np.where(self._open, self.residuals, -1.0), []
        for _ in range(min(self._batch, int(self._open.sum()))):
            chosen.append(int(np.argmax(scores)))
            scores *= np.where(
                scores < 0, 1, -np.expm1(-self._beta * (self._position - self._position[chosen[-1]]) ** 2)
            )
            scores[chosen[-1]] = -1
        return chosen

    @property
    def factors(self) -> LowRankFactors:
        sweep, sides, usable = self._sweep, self._subspaces.sides, self._usable
        Z, Y = (_as_columns(sweep.states(side)[:, usable]) if side in sides else None for side in (0, 1))
        return LowRankFactors(1j * self._omega[usable], Z, Y, sweep.surrogate, self._subspaces.solver.system)


def _as_columns(states: np.ndarray) -> np.ndarray:
    return states.reshape(len(states), states.shape[1] * states.shape[2])
