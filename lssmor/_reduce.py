"""`reduce`: checks the request, runs one of the methods, and wraps the result."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from . import _checks
from ._errors import LssmorError, ReductionInterrupted
from ._method.band import Band
from ._method.estimate import Measure
from ._method.run import Request, Run
from ._progress import progress_reporter
from ._registry import choose_solver
from ._result import Reduction
from ._system import StructuredSystem
from ._table import CoefficientTable

METHODS = ("adaptive", "gdrop", "drop")
ERRORS = ("peak", "relative")
PROJECTIONS = ("auto", "galerkin", "petrov-galerkin")
DEFAULT_TOL = 1e-6
DEFAULT_MAX_ORDER = 400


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
    **unknown: Any,
) -> Reduction:
    """The smallest model found that has the structure of `system` and meets `tol` on `band`.

    band: (low, high) in rad/s, or in Hz with unit="hz". low may be 0, and negative for a complex model.
    tol, order: one of them; with neither, tol=1e-6.
    error: "peak" is max ||H - Hr|| / max ||H||; "relative" divides by ||H|| at each frequency.
    method: "adaptive"; "gdrop", the paper's active sampling; "drop", a solve at every training point.
    points: the size of the training set, or its frequencies in `unit`.
    projection: "galerkin" keeps symmetry and definiteness; "petrov-galerkin" gives lower orders.
    solver: a backend's name, or what `make_solver` returns.
    max_order: the largest order to accept, 400 by default.
    progress: None shows long work on a terminal, True and False force it, a function gets each step.

    If the tolerance cannot be met it warns, and returns its best model with `converged` False.
    """
    started = time.perf_counter()
    _checks.no_unknown_options("reduce", unknown)
    if not isinstance(system, StructuredSystem):
        raise LssmorError(f"system must be a StructuredSystem, got {type(system).__name__}")
    tol, order = tolerance_or_order(tol, order)
    max_order = (
        max(DEFAULT_MAX_ORDER, order or 0) if max_order is None else _checks.count("max_order", max_order)
    )
    if order and order > max_order:
        raise LssmorError(f"order {order} is above max_order {max_order}")
    limits = Band.parse(band, unit)
    if limits.low < 0 and system._is_real and not _has_complex_callable(system, limits):
        raise LssmorError(
            "band starts below 0, but a real model's H(-iw) is the conjugate of H(iw): start at 0"
        )
    request = Request(
        band=limits,
        training=limits.training_set(points, unit),
        tol=tol,
        order=order,
        max_order=max_order,
        measure=Measure(_checks.choice("error", error, ERRORS) == "relative", relative_floor(tol)),
        method=_checks.choice("method", method, METHODS),
        projection=_checks.choice("projection", projection, PROJECTIONS),
    )
    backend = choose_solver(solver, system)
    with progress_reporter(progress, backend.comm) as on_step, backend.bind(system) as bound:
        run = Run(request, bound, on_step)
        selection = run.finish()
        result = Reduction(run, selection, backend, unit.lower(), time.perf_counter() - started, tol)
    if run.interrupted:
        raise ReductionInterrupted(result)
    result._warn()
    return result


def tolerance_or_order(tol: Any, order: Any) -> tuple[float | None, int | None]:
    if tol is not None and order is not None:
        raise LssmorError("give tol or order, not both; max_order limits the order for a tol")
    if order is not None:
        return None, _checks.count("order", order)
    return _checks.real_number("tol", DEFAULT_TOL if tol is None else tol, minimum=0, strict=True), None


def relative_floor(tol: float | None) -> float:
    """As a share of the peak: no absolute error below 1e-12 of the peak is ever asked for."""
    return min(1e-12 / (tol or DEFAULT_TOL), 1e-3)


def _has_complex_callable(system: StructuredSystem, band: Band) -> bool:
    table = CoefficientTable([f for f, _ in system.terms])
    s = 1j * band.reach * np.array([0.37, 0.91])
    return not np.allclose(table(s).conj(), table(-s), rtol=1e-12, atol=0)
