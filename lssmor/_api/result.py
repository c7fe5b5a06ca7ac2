"""What `reduce` returns."""

from __future__ import annotations

import numbers
import os
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, cast

import numpy as np

from .._applications.base import Measurement
from .._applications.initial_states import InitialStates, restrict
from .._applications.stack import Stack
from .._base import checks
from .._base.errors import LssmorError, warn
from .._base.threads import one_blas_thread
from .._model.coefficients import beyond_tables
from .._model.meaning.products import LazyBasis
from .._model.meaning.record import Meaning
from .._model.projection import projected
from .._reduction.selection.selector import Selection
from .._reduction.truncation.blind_spots import blind_spot
from .._reduction.truncation.channels import channel_errors
from .._solvers.registry import SolverRecipe, choose_solver
from .._systems.summary import table_html
from .._systems.system import StructuredSystem
from .plot import Picture, plot_reduction
from .remarks import band_in_words, blind_spot_in_words, weak_channels_in_words


@dataclass(frozen=True)
class Record:
    """What was asked, and what the sampling gave. All truncations of one sampling share it."""

    stack: Stack
    recipe: SolverRecipe
    unit: str
    #: What the unknowns of the full model mean, and the ranks that share the rows of a basis.
    meaning: Meaning
    comm: Any
    #: The errors that `verify` found beyond the estimate. They come from the samples, so every truncation has
    #: them.
    unexplained: list[float] = field(default_factory=list)

    def __getstate__(self) -> dict[str, Any]:
        """The state to pickle. It drops the communicator, and the inertia loads that need all ranks."""
        meaning = self.meaning if self.comm is None else replace(self.meaning, inertia=None)
        return {**vars(self), "meaning": meaning, "comm": None}


class Reduction:
    """A reduced model, and the sampled subspaces from which others can be cut.

    `reduce` returns it. It is plain data, and pickles. Printing it gives a summary.

    Attributes
    ----------
    rom : StructuredSystem
        The reduced model.
    converged : bool
        Whether it meets what was asked. If not, `warnings` says why.
    error_estimate : float
        Its largest error over the band, estimated. It is not a bound.
    error_bound : float or None
        With ``certify=True``, a bound on that error.
    warnings : tuple of str
        The warnings that `reduce` gave.
    stable : bool or None
        Whether the reduced model is stable, or None where that cannot be told.
    band : (float, float)
        The band, in rad/s.
    tol : float or None
        The tolerance, unless an order was asked for.
    sampled_points : ndarray
        The points at which K(s) was factorised: those on the imaginary axis, and then any real shifts.
    singular_values : ndarray
        Those that ranked the directions, relative to the largest.
    factorizations, solves : int
        The counts of large operations in this call.
    history : tuple
        For each step of the sampling its ``dimension``, ``factorizations``, ``solves`` and ``error``.
    solver, projection : str
        The backend and the projection that were used.
    seconds : float
        The time that it took.
    """

    def __init__(
        self, record: Record, selection: Selection, tols: Sequence[float | None], started: float
    ) -> None:
        stack, outcome, family = record.stack, record.stack.outcome, selection.choice.family
        self._record, self._selection, self._answers = record, selection, stack.answers(selection, tols)
        self._verified: Measurement | None = None
        answer, asked = self._answers[0], stack.levels[0]
        self.band, self.tol, self.solver = (asked.band.low, asked.band.high), tols[0], outcome.solver
        self.error_estimate, self.error_bound, self.stable = answer.estimate, answer.bound, answer.stable
        self.sampled_points, self.history = outcome.points, outcome.history
        self.singular_values = family.singular_values
        self.factorizations = stack.factorizations + answer.factorizations
        self.solves = stack.solves + answer.solves
        # An application that does not keep the core's response has made its own Galerkin projection.
        self.projection = "galerkin" if family.is_galerkin or not answer.same_response else "petrov-galerkin"
        self.converged = not answer.causes
        failure = f"not converged (error estimate {answer.estimate:.1e}): " + "; and ".join(answer.causes)
        tables = beyond_tables((term.coefficient for term in asked.system.all_terms), *self.band)
        failures = [failure] if answer.causes else []
        self.warnings: tuple[str, ...] = (*failures, *answer.warnings, *tables)
        is_relative = asked.requirement.measure.relative
        info = {
            "error": answer.rom.info.get("error", "relative" if is_relative else "peak"),
            "error_estimate": answer.estimate,
            "converged": self.converged,
            "method": asked.requirement.method,
            **({} if answer.bound is None else {"error_bound": answer.bound}),
        }
        shape, same = (
            (asked.order, answer.rom.order),
            self.projection == "galerkin" and outcome.row_signs is None,
        )
        V, W = (LazyBasis(partial(answer.basis, side), shape, record.comm) for side in (0, 1))
        self._bases = V, V if same else W
        meaning = projected(record.meaning, *self._bases, answer.rom.labels)
        if answer.rom.meaning.omits_decay_rates:
            meaning = replace(meaning, omits_decay_rates=True)
        rom = cast(StructuredSystem, answer.rom).replace(meaning=meaning, files=asked.system.files)
        self.rom = rom.with_validity(band=self.band, tol=self.tol, full_order=asked.order).labelled(info)
        if record.unexplained:
            self._note_measured(answer.estimate + max(record.unexplained))
        self.seconds = time.perf_counter() - started

    @property
    def V(self) -> np.ndarray:
        """The right basis: x is about ``V @ x_reduced``. With a distributed solver, this rank's rows."""
        return self._bases[0].rows

    @property
    def W(self) -> np.ndarray:
        """The left basis: the reduced matrices are ``W.T @ A @ V``."""
        return self._bases[1].rows

    @cached_property
    def remarks(self) -> tuple[str, ...]:
        """Notes on how the error was measured, and on where the model is far off although it meets tol."""
        stack, remarks = self._record.stack, self._answers[0].remarks
        reference, plain = (
            stack.outcome.projector.reference,
            self._answers[-1].rom.D.shape == self.rom.D.shape,
        )
        if not (self.converged and self._answers[0].same_response and plain):
            return remarks
        with one_blas_thread():
            spot = blind_spot(self._selection.choice.model, reference)
        measure, error = stack.levels[0].requirement.measure, self.tol or self.error_estimate
        return (*remarks, blind_spot_in_words(spot, measure, error, self._record.unit)) if spot else remarks

    @cached_property
    def channel_errors(self) -> np.ndarray:
        """The estimated error of each entry of H over its own peak, as an array (outputs, inputs)."""
        self._check_same_response("channel_errors")
        projector, (outputs, inputs) = self._record.stack.outcome.projector, self.rom.D.shape
        with one_blas_thread():
            errors = channel_errors(self._selection.choice.model, projector.reference, projector.accuracy)
        return errors[:outputs, :inputs]

    def _check_same_response(self, name: str) -> None:
        if not self._answers[0].same_response:
            raise LssmorError(
                f"{name} describes a response between ports, which this tol is not about: use verify"
            )

    def truncate(self, order: int | None = None, tol: float | None = None) -> Reduction:
        """Cut another model from the same samples, with no large solve.

        Parameters
        ----------
        order : int, optional
            The order of the new model.
        tol : float, optional
            In place of `order`: its tolerance. The samples support little less than the first one.

        Returns
        -------
        Reduction
        """
        started = time.perf_counter() - self.seconds
        if (order is None) == (tol is None):
            raise LssmorError("truncate takes one of order and tol")
        order = None if order is None else checks.count("order", order)
        tol = None if tol is None else checks.real_number("tol", tol, minimum=0, strict=True)
        with one_blas_thread():
            result = Reduction(self._record, *self._record.stack.truncated(tol, order), started)
        for message in result.warnings:
            warn(message)
        return result

    def restrict(self, x: Any, /, **values: float) -> np.ndarray:
        """Find the reduced model's state for a state of the full one, to give to `simulate` as x0.

        It warns, with the size of the loss, if `x` is no mix of `initial_states` and the basis.

        Parameters
        ----------
        x : array_like
            The full state. For a second-order model it is the displacements, or the pair (displacements,
            velocities).
        **values : float
            The value at the start of any parameter in the mass or the damping.

        Returns
        -------
        ndarray
            Of shape (order,), or (2, order) for a second-order model.

        Raises
        ------
        LssmorError
            If `x` has the wrong shape.
        """
        stack = self._record.stack
        fields = next((item.fields for item in stack.applications if isinstance(item, InitialStates)), None)
        return restrict(stack.levels[0].system, self.V, self.W, x, fields, self.tol, values)

    def verify(self, points: Any = 20) -> float:
        """Measure the error by direct solves with the full model, as it was given.

        An error above `tol` warns, and marks the result as not converged.

        Parameters
        ----------
        points : int or array_like
            Frequencies in the unit of the band, or their number. Half of a number go where the error is
            expected to peak, and the others to resonances and between the samples. Each costs a
            factorisation. A band from 0 costs one more, and `modal_damping` about twenty. With parameters,
            each frequency gets values of its own, and for a system from `parametrize` a fresh build.

        Returns
        -------
        float
            The largest error found, in the measure of `tol`.
        """
        record, asked = self._record, self._record.stack.levels[0]
        if asked.system.order != asked.order:
            raise LssmorError("the full model was distributed, and stayed with its ranks: verify there")
        count = isinstance(points, numbers.Number) or points is None
        points = checks.count("points", points) if count else asked.band.training_set(points, record.unit)
        solver = choose_solver(record.recipe.make(), asked.system)
        self._verified = record.stack.verify(self._selection, self._answers, solver, points)
        worst, converged = float(self._verified.errors.max()), self.converged
        if self.tol and worst > self.tol and converged:
            record.unexplained.append(worst - min(self.error_estimate, worst))
            self._note_measured(worst)
            warn(self.warnings[-1])
        return worst

    def _note_measured(self, error: float) -> None:
        """Mark the result as not converged if direct solves have shown an error above the tolerance."""
        if self.tol and error > self.tol and self.converged:
            self.converged, self.error_estimate = False, error
            self.rom = self.rom.labelled({"converged": False, "error_estimate": error})
            self.warnings += (
                f"not converged: direct solves show an error of {error:.1e}; ask for a smaller tol",
            )

    def plot(self, path: str | os.PathLike[str] | None = None, *, unit: str | None = None) -> Any:
        """Draw the response, the error, the singular values and the convergence. It needs the extra `plot`.

        Parameters
        ----------
        path : path, optional
            A file to save the picture to, in the format of its suffix.
        unit : {"rad/s", "hz"}, optional
            The unit of the frequency axis. By default it is that of the band.

        Returns
        -------
        matplotlib.figure.Figure
        """
        self._check_same_response("plot")
        outcome = self._record.stack.outcome
        picture = Picture(self.rom, self._selection.choice, outcome, self._verified, self.factorizations)
        return plot_reduction(picture, path, unit or self._record.unit)

    def _summary(self) -> dict[str, str]:
        rom, stack, stability = self.rom, self._record.stack, self._selection.stability
        outcome, asked, same = stack.outcome, stack.levels[0], self._answers[0].same_response
        tol = f", tol {self.tol:g}" if self.tol else ""
        stable = {True: "yes", False: "NO", None: "cannot tell"}[self.stable]
        rows = {
            "model": f"{rom.structure}; inputs {rom.n_inputs}, outputs {rom.n_outputs}",
            "order": f"{asked.order} -> {rom.order} ({self.projection})",
            "band": band_in_words(*self.band, self._record.unit),
            "error estimate": f"{self.error_estimate:.2e} ({rom.info['error']}{tol})",
            "converged": "yes" if self.converged else "NO",
            "stable": stability.value if stability and same else stable,
            "points": str(len(self.sampled_points)),
            "factorisations": f"{self.factorizations}, with {self.solves} solves",
            "backend": self.solver,
            "time": f"{self.seconds:.3g} s",
            "faster": outcome.advice,
            "checkpoint": outcome.resumed and f"went on from {outcome.resumed} saved directions",
            "parameters": ", ".join(f"{name} from {a:g} to {b:g}" for name, (a, b) in rom.ranges.items()),
            "error bound": self.error_bound is not None and f"{self.error_bound:.2e}",
            "remarks": "; ".join(self.remarks),
        }
        if same and rom.D.size > 1 and not asked.requirement.measure.per_channel:
            rows["weak channels"] = weak_channels_in_words(
                self.channel_errors, self.tol or self.error_estimate
            )
        if self._verified:
            count = len(self._verified.omega)
            rows["verified error"] = f"{self._verified.errors.max():.2e} at {count} frequencies"
        return {name: str(text) for name, text in rows.items() if text}

    def __repr__(self) -> str:
        return "\n".join(f"{name:<16}{value}" for name, value in self._summary().items())

    def _repr_html_(self) -> str:
        return table_html([*self._summary().items(), *(("warning", message) for message in self.warnings)])
