"""Step 1: checking a job against its model, once."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from ..._base import interrupts
from ..._base.errors import LssmorError
from ..._model.system import SystemData, check_ports
from ..._model.table import CoefficientTable
from ..._solvers.operator import Operator
from ..._solvers.shifted import ShiftedSolver
from .band import Band
from .bound_assumptions import checked_signs
from .domain import Domain
from .form import Form, best_form
from .in_band import with_calls_in_band
from .job import Job
from .plan import Needs, Plan, choose_plan
from .requirement import DEFAULT_MAX_ORDER, Requirement
from .supports import loaded_identity_rows
from .variation import Variation, in_the_middle

# By default a model may have this many states for each port, if that is more than `DEFAULT_MAX_ORDER`.
_STATES_PER_PORT = 4
# The basis may exceed `max_order` by the largest of: that order, this many vectors, and this many per port.
_LEAST_SPARE_VECTORS, _SPARE_VECTORS_PER_PORT = 150, 6


@dataclass(frozen=True)
class Problem:
    """A job, with all that can be known of it before the first sample."""

    #: The solver, bound to `form.system`.
    solver: ShiftedSolver
    form: Form
    domain: Domain
    requirement: Requirement
    plan: Plan
    max_order: int
    #: The training frequencies of the paper's methods.
    paper_points: np.ndarray
    #: With `certify`, the sign that makes each matrix positive semidefinite.
    term_signs: np.ndarray | None
    warnings: tuple[str, ...]

    @property
    def operator(self) -> Operator:
        return self.solver.system_operator

    @property
    def basis_limit(self) -> int:
        ports = min(self.form.system.D.shape)
        return self.max_order + max(self.max_order, _LEAST_SPARE_VECTORS, _SPARE_VECTORS_PER_PORT * ports)


@contextmanager
def prepare(job: Job) -> Iterator[Problem]:
    """Check the job and yield its `Problem`, with the solver bound. An invalid job raises LssmorError."""
    requirement = job.requirement
    _check_request(job)
    form = best_form(job.system, requirement.galerkin, requirement.keep)
    with (
        job.solver.bind(with_calls_in_band(form.system, job.band)) as solver,
        interrupts.together(solver.comm),
    ):
        operator, adaptive = solver.system_operator, requirement.method == "adaptive"
        # The error is measured on the whole band, however few the paper's training points are.
        domain = Domain.of(operator, job.band, job.points if adaptive else None, requirement.damping)
        needs = Needs.for_output_error(job.band, requirement.measure, requirement.tol)
        needs = replace(needs, both_sides=adaptive, certified=requirement.certify)
        plan = choose_plan(operator, form.galerkin, needs)
        two_sided = requirement.galerkin is False
        domain.damping.check(
            operator, job.band, undamped=domain.has_no_damping, driven=plan.driven, two_sided=two_sided
        )
        default_order = max(DEFAULT_MAX_ORDER, _STATES_PER_PORT * min(job.system.D.shape))
        yield Problem(
            solver,
            form,
            domain,
            requirement,
            plan,
            max_order=requirement.max_order or max(default_order, requirement.order or 0),
            paper_points=job.band.grid() if job.points is None else job.points,
            term_signs=checked_signs(solver, domain) if requirement.certify else None,
            warnings=tuple(filter(None, [loaded_identity_rows(operator)])),
        )


def _check_request(job: Job) -> None:
    """The checks that need no solver."""
    system, requirement = job.system, job.requirement
    check_ports(system)
    if job.band.low < 0 and system.is_real and not _has_complex_function(system, job.band):
        raise LssmorError(
            "band starts below 0, but a real model's H(-iw) is the conjugate of H(iw): start at 0"
        )
    if requirement.keep == "passivity" and system.n_inputs != system.n_outputs:
        raise LssmorError(
            f"keep='passivity' needs an output for each input, but there are {system.n_inputs} inputs and "
            f"{system.n_outputs} outputs"
        )
    if Variation.of(system).modes_move and requirement.method != "adaptive":
        raise LssmorError(
            f"method={requirement.method!r} is for models without parameters, since the paper's training set "
            "holds frequencies alone: use the default"
        )


def _has_complex_function(system: SystemData, band: Band) -> bool:
    """Whether some coefficient violates f(-s) = conj(f(s)), tested at two frequencies."""
    middle = in_the_middle(system)
    table, s = CoefficientTable([f for f, _ in middle.terms]), 1j * band.reach * np.array([0.37, 0.91])
    return not np.allclose(table(s).conj(), table(-s), rtol=1e-12, atol=0)
