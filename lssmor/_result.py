"""What `reduce` returns."""

from __future__ import annotations

import html
import numbers
import os
import time
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from . import _checks
from ._errors import LssmorError, warn
from ._linalg import local_maxima, row_noise, spectral_norms
from ._method.band import unit_factor
from ._method.estimate import peak_of
from ._method.resonances import outside_gaps
from ._method.run import Run
from ._method.samples import Step
from ._method.selection import Selection
from ._solver import ShiftedSolver, one_blas_thread
from ._system import StructuredSystem


class Reduction:
    """A reduced model, and the sampled subspaces from which others can be cut.

    rom: the reduced StructuredSystem.
    error_estimate: its largest error over the band, estimated; not a bound.
    converged: whether it meets what was asked. If not, `warnings` says why.
    stable: True, False, or None where that cannot be told.
    sampled_points: the points s = i omega at which K(s) was factorised.
    singular_values: those that ranked the directions, relative to the largest.
    factorizations, solves: the counts of large operations.
    history: for each step of the sampling its `dimension`, `factorizations`, `solves` and `error`.
    solver, projection: the backend and the projection that were used.
    band: in rad/s.
    """

    def __init__(
        self,
        run: Run,
        selection: Selection,
        backend: ShiftedSolver,
        unit: str,
        seconds: float,
        tol: float | None,
    ) -> None:
        self._run, self._selection, self._backend, self._unit = run, selection, backend, unit
        self._verified: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None
        request, solver, choice = run.request, run.solver, selection.choice
        self.band = (request.band.low, request.band.high)
        self.tol = tol
        self.error_estimate: float = solver._agree(selection.estimate)
        self.converged = not selection.causes
        self.stable = selection.stable
        self.sampled_points = np.array(run.log.points, dtype=complex)
        self.singular_values = choice.family.bases.singular_values
        self.factorizations, self.solves = solver.factorizations, solver.solves
        self.history: tuple[Step, ...] = tuple(run.log.history)
        self.solver = solver.name
        self.projection = "galerkin" if choice.family.is_galerkin else "petrov-galerkin"
        self.seconds = seconds
        failure = f"not converged (error estimate {self.error_estimate:.1e}): " + "; and ".join(
            selection.causes
        )
        self.warnings = (failure,) * bool(selection.causes) + selection.remarks
        model = choice.model
        matrices, sources = solver._agree((model.matrices, model.sources))
        info = {
            "band": self.band,
            "tol": tol,
            "error": "relative" if request.measure.relative else "peak",
            "error_estimate": self.error_estimate,
            "converged": self.converged,
            "method": request.method,
            "full_order": solver.system.order,
        }
        rom = replace(model, matrices=matrices, sources=sources).as_system(solver.system)
        self.rom: StructuredSystem = rom._replace(
            _info=info, _files=solver.system._files, _rank=None if solver.comm is None else solver.comm.rank
        )

    def _warn(self) -> None:
        for message in self.warnings:
            warn(message)

    def _basis(self, side: int) -> np.ndarray:
        choice = self._selection.choice
        bases = choice.family.bases
        return choice.family.surrogate.lift((bases.W if side else bases.V)[:, : choice.order], side)

    @cached_property
    def V(self) -> np.ndarray:
        """x is about V @ x_reduced. With a distributed solver, this rank's rows."""
        return self._basis(0)

    @cached_property
    def W(self) -> np.ndarray:
        """The reduced matrices are W.T @ A @ V."""
        return self.V if self.projection == "galerkin" else self._basis(1)

    def truncate(self, order: int | None = None, tol: float | None = None) -> Reduction:
        """The result for another order or tolerance, from the same samples and with no large solve."""
        started = time.perf_counter()
        if (order is None) == (tol is None):
            raise LssmorError("truncate takes one of order and tol")
        with one_blas_thread():
            if tol is None:
                selection = self._run.selector.for_order(_checks.count("order", order))
            else:
                tol = _checks.real_number("tol", tol, minimum=0, strict=True)
                selection = self._run.selector.for_tolerance(tol)
        seconds = self.seconds + time.perf_counter() - started
        result = Reduction(self._run, selection, self._backend, self._unit, seconds, tol)
        result._warn()
        return result

    def verify(self, points: Any = 20) -> float:
        """The largest error that direct solves with the full model show, in the measure of `tol`.

        `points` is a list of frequencies, or a count: half are then spread at random over the band, and
        half go where the error is expected to peak. Each costs a factorisation. An error above `tol` warns,
        and marks the result as not converged.
        """
        reference = self._run.selector.search.reference
        if isinstance(points, numbers.Number):
            omega = self._run.solver._agree(self._fresh_frequencies(_checks.count("points", points)))
        else:
            omega = reference.band.training_set(points, self._unit)
        with self._backend.bind(self._run.solver.system) as solver:
            H = solver.response(1j * omega)
        norms = spectral_norms(H)
        scale = reference.measure.scale(norms, max(reference.peak, peak_of(norms)))
        errors = spectral_norms(H - self._selection.choice.model.response(1j * omega)) / scale
        self._verified = (omega, H, errors)
        worst = float(errors.max())
        if self.tol and worst > self.tol and self.converged:
            self.converged, self.error_estimate = False, worst
            self.rom = self.rom._replace(_info={**self.rom.info, "converged": False, "error_estimate": worst})
            self.warnings += (
                f"not converged: direct solves show an error of {worst:.1e}; ask for a smaller tol",
            )
            warn(self.warnings[-1])
        return worst

    def _fresh_frequencies(self, count: int) -> np.ndarray:
        reference = self._run.selector.search.reference
        omega = reference.omega
        between = omega[:-1] + 0.382 * np.diff(omega)
        between = between[outside_gaps(between, reference.poles, reference.band)]
        expected = between[
            local_maxima(reference.errors(self._selection.choice.model, between))[: (count + 1) // 2]
        ]
        rest = count - len(expected)
        shares = (np.arange(rest) + 0.5 + row_noise(range(rest), 1, seed=5)[:, 0] / 2) / max(rest, 1)
        grid = reference.band.grid()
        return np.sort(np.concatenate([expected, np.interp(shares, np.linspace(0, 1, len(grid)), grid)]))

    def plot(self, path: str | os.PathLike[str] | None = None, *, unit: str | None = None) -> Any:
        """A matplotlib Figure of response, error, singular values and convergence, saved to any `path`."""
        from ._plot import plot_reduction

        return plot_reduction(self, path, unit or self._unit)

    def _summary(self) -> dict[str, str]:
        system, rom = self._run.solver.system, self.rom
        factor, label = unit_factor(self._unit), "Hz" if self._unit == "hz" else "rad/s"
        asked = f", tol {self.tol:g}" if self.tol else ""
        rows = {
            "model": f"{system.structure}; inputs {system.n_inputs}, outputs {system.n_outputs}",
            "order": f"{system.order} -> {rom.order} ({self.projection})",
            "band": f"{self.band[0] / factor:g} to {self.band[1] / factor:g} {label}",
            "error estimate": f"{self.error_estimate:.2e} ({rom.info['error']}{asked})",
            "converged": "yes" if self.converged else "NO",
            "stable": {True: "yes", False: "NO", None: "cannot tell"}[self.stable],
            "points": str(len(self.sampled_points)),
            "factorisations": f"{self.factorizations}, with {self.solves} solves",
            "backend": self.solver,
            "time": f"{self.seconds:.3g} s",
        }
        if self._verified:
            rows["verified error"] = f"{self._verified[2].max():.2e} at {len(self._verified[0])} frequencies"
        return rows

    def __repr__(self) -> str:
        return "\n".join(f"{name:<16}{value}" for name, value in self._summary().items())

    def _repr_html_(self) -> str:
        rows = [*self._summary().items(), *(("warning", message) for message in self.warnings)]
        cell = 'style="text-align:left"'
        body = "".join(
            f"<tr><th {cell}>{name}</th><td {cell}>{html.escape(text)}</td></tr>" for name, text in rows
        )
        return f"<table>{body}</table>"
