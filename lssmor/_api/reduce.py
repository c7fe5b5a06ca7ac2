"""`reduce`: turns the user's arguments into a job, runs it through its applications, and wraps the result."""

from __future__ import annotations

import os
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, closing, nullcontext
from functools import partial
from typing import Any

from .._applications.base import Application, Job
from .._applications.geometry.application import geometry_of
from .._applications.initial_states import InitialStates
from .._applications.stack import Stack
from .._applications.superelement.application import Superelement
from .._applications.varying import VaryingParameters
from .._base import checks
from .._base.errors import LssmorError, ReductionInterrupted, warn
from .._base.progress import progress_reporter
from .._base.units import unit_factor
from .._model.projection import explicit_meaning
from .._model.system import check_system
from .._reduction.checkpoint.observer import Checkpoint
from .._reduction.modal_damping.ratio import damping_of
from .._reduction.problem.band import Band
from .._reduction.problem.requirement import DEFAULT_TOL, KEEPS, METHODS, Measure, Requirement
from .._solvers.registry import SolverRecipe, choose_solver
from .._systems.system import StructuredSystem
from .result import Record, Reduction

#: For each choice of `projection`, whether it is a Galerkin projection. None leaves it to the model.
PROJECTIONS = {"auto": None, "galerkin": True, "petrov-galerkin": False}


def reduce(
    system: StructuredSystem,
    band: Any = None,
    tol: float | None = None,
    order: int | None = None,
    *,
    unit: str = "rad/s",
    error: str = "peak",
    method: str = "adaptive",
    points: Any = None,
    projection: str = "auto",
    solver: Any = "auto",
    max_order: int | None = None,
    progress: bool | Callable[..., None] | None = None,
    per_channel: bool | None = None,
    modal_damping: float | Callable[[float], float] | None = None,
    keep: str | None = None,
    certify: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    interface: Any = None,
    initial_states: Any = None,
    **unknown: Any,
) -> Reduction:
    """Find the smallest model that has the structure of `system` and meets `tol` on `band`.

    If the tolerance cannot be met it warns, and returns its best model with ``converged`` False.

    Parameters
    ----------
    system : StructuredSystem
        The full model. If it has parameters, the reduced one holds for all values in their ranges. For
        a system from `parametrize`, further builds are made until `tol` holds against fresh ones.
    band : (float, float)
        The lowest and highest frequency. The lowest may be 0, and the static response is then kept. For a
        complex model it may be negative.
    tol : float, optional
        The error to meet. With neither `tol` nor `order` it is 1e-6.
    order : int, optional
        In place of `tol`: the order of the reduced model, which is then as accurate as it can be.
    unit : {"rad/s", "hz"}
        The unit of `band`, of `points`, and of the frequency that a `modal_damping` function gets.
    error : {"peak", "relative"}
        "peak" divides the error by the largest norm of H on the band, and "relative" by the norm of H at
        each frequency.
    method : {"adaptive", "gdrop", "drop"}
        "gdrop" is the active sampling of [Reddig 2024], and "drop" solves at every training point.
    points : int or array_like, optional
        The size of the training set, or its frequencies. Name those of any feature narrower than the grid.
    projection : {"auto", "galerkin", "petrov-galerkin"}
        "galerkin" keeps symmetry and definiteness, and "petrov-galerkin" gives lower orders.
    solver : str or ShiftedSolver
        A backend's name, or what `make_solver` returns.
    max_order : int, optional
        The largest order to accept. By default it is 400, or four for each port if that is more.
    progress : bool or callable, optional
        None shows long work on a terminal, and True and False force it. A function gets each new entry of
        ``Reduction.history``.
    per_channel : bool, optional
        Hold each entry of H to `tol` of its own peak. It is False unless the model's file says otherwise.
    modal_damping : float or callable, optional
        The damping ratio of every mode of an undamped second-order model, or a function that gives it for a
        natural frequency. The function is called for modes outside the band too.
    keep : {"stability", "passivity"}, optional
        The reduced model then has this property, or else ``converged`` is False.
    certify : bool
        Stop on a bound, ``error_bound``, and not on an estimate. It needs symmetric semidefinite matrices.
    checkpoint : path, optional
        A file that gets the samples after each step. A later call for this system goes on from them.
    interface : list of str, optional
        Makes a superelement, for `assemble`: these labels ("17:3"), whole nodes ("17") or node sets stay
        physical and come first. `tol` is then the share of the energy of any motion that the model may miss,
        from 0 to the top of the band, and holds whatever the part is joined to. `order` counts the interface.
    initial_states : array_like of shape (order, k), optional
        Fields from which a simulation may start: any mix of the columns, and for a second-order model also
        as velocities. See `Reduction.restrict`.

    Returns
    -------
    Reduction
        The reduced model ``rom``, with its error estimate and the record of the sampling.

    Raises
    ------
    LssmorError
        If an argument is wrong, or the options have no meaning for this model. The message says why.
    ReductionInterrupted
        After Ctrl-C. Its ``result`` is the best model of the samples so far.

    Examples
    --------
    >>> result = lssmor.reduce(lssmor.models.penzl(), band=(0.1, 1e3), tol=1e-3)
    >>> print(result.rom.order, result.converged, result.verify(4) < 1e-3)
    11 True True
    """
    started = time.perf_counter()
    checks.no_unknown_options("reduce", unknown)
    check_system(system)
    tol, order = _tolerance_or_order(tol, order)
    max_order = None if max_order is None else checks.count("max_order", max_order)
    if order and max_order and order > max_order:
        raise LssmorError(f"order {order} is above max_order {max_order}")
    limits = Band.parse(band, unit)
    requirement = Requirement(
        tol,
        order,
        Measure.of(error, tol, bool(system.per_channel) if per_channel is None else per_channel),
        max_order,
        checks.choice("method", method, METHODS),
        PROJECTIONS[checks.choice("projection", projection, PROJECTIONS)],
        damping_of(
            system.meaning.modal_damping if modal_damping is None else modal_damping, unit_factor(unit)
        ),
        None if keep is None else checks.choice("keep", keep, KEEPS),
        checks.flag("certify", certify),
    )
    # From here on the requirement holds the damping.
    system = system.with_meaning(modal_damping=None)
    backend = choose_solver(solver, system)
    with progress_reporter(progress, backend.comm) as on_step:
        job = Job(system, limits, requirement, backend, limits.training_set(points, unit), on_step)
        stack = Stack.run(
            job, _applications(system, interface, initial_states), partial(_observer, checkpoint)
        )
    record = Record(stack, SolverRecipe.of(backend), unit.lower(), explicit_meaning(system), backend.comm)
    tols = [level.requirement.tol for level in stack.levels]
    result = Reduction(record, stack.outcome.selection, tols, started)
    if stack.outcome.interrupted:
        raise ReductionInterrupted(result)
    for message in result.warnings:
        warn(message)
    return result


def _applications(system: StructuredSystem, interface: Any, initial_states: Any) -> list[Application]:
    """The applications that the request needs, the outermost first."""
    # Builds are compared by their response between ports, which a superelement does not keep.
    geometry = geometry_of(system if interface is None else system.replace(interpolation=None))
    applications: list[Application] = [] if geometry is None else [geometry]
    if initial_states is not None:
        applications.append(InitialStates(initial_states))
    if interface is not None:
        applications.append(Superelement(interface))
    elif VaryingParameters.applies(system):
        applications.append(VaryingParameters())
    return applications


def _observer(checkpoint: Any, job: Job) -> AbstractContextManager[Checkpoint | None]:
    return nullcontext() if checkpoint is None else closing(Checkpoint(checkpoint, job.system))


def _tolerance_or_order(tol: Any, order: Any) -> tuple[float | None, int | None]:
    if tol is not None and order is not None:
        raise LssmorError("give tol or order, not both; max_order limits the order for a tol")
    if order is not None:
        return None, checks.count("order", order)
    return checks.real_number("tol", DEFAULT_TOL if tol is None else tol, minimum=0, strict=True), None
