"""`reduce(..., interface=)`: the job for the pipeline, and the superelement that is made from its answer."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._base.arrays import row_noise
from ..._base.errors import LssmorError
from ..._model.fixing import varying_names
from ..._model.system import SystemData
from ..._reduction.problem.requirement import DEFAULT_TOL, Measure, Requirement
from ..assembly.unknowns import rows_to_join
from ..base import Answer, Application, Check, Job, Measurement, Run
from .draft import Draft
from .family import SuperelementFamily, with_modal_damping
from .part import Part, held, with_real_matrices
from .promises import check_promise
from .verification import measured_error

#: The inside is reduced more finely than the superelement, so it may need this many states for each port.
_STATES_PER_PORT, _LEAST_INNER_LIMIT = 12, 1000
_ROUNDING = "rounding in the part's matrices keeps the error from falling further: ask for a larger tol"


class Superelement(Application):
    """Keeps the unknowns with the labels `interface` physical, and reduces the rest.

    The pipeline reduces the inside, with the interface held, to a small share of the tolerance. That gives
    a reference model, from which the smallest superelement that meets the tolerance is cut.
    """

    def __init__(self, interface: Any) -> None:
        self._interface = interface
        self._draft: Draft | None = None

    def pose(self, job: Job, run: Run) -> Job:
        self._system, self._requirement, self._solver = job.system, job.requirement, job.solver
        self._rows = rows_to_join("interface", self._interface, job.system)
        _check_request(job, len(self._rows))
        self._band = replace(job.band, low=0.0)
        real, self._rebuild = with_real_matrices(job.system)
        with job.solver.bind(held(real, self._rows)) as solver:
            part = Part(real, self._rows, solver, self._band)
            if job.requirement.galerkin is False and not part.operator.symmetric:
                raise LssmorError(
                    "projection='petrov-galerkin' does not go with interface unless the part is symmetric, "
                    "so that its two bases are the same: a superelement is projected with one basis"
                )
            limit = job.requirement.order or job.requirement.max_order
            self._draft = Draft(part, job.band.high, job.requirement.tol or DEFAULT_TOL, limit)
        self._is_statically_exact = self._draft.is_statically_exact
        self._omits_decay_rates = self._draft.omits_decay_rates
        self._counts = np.array([solver.factorizations, solver.solves])
        if not job.requirement.damping.is_in_matrices:
            _check_undamped(job.system, self._draft)
        self._inner_tol = self._draft.inner_tol
        inside, points = self._draft.inner_system, None if job.band.low else job.points
        requirement = Requirement(
            tol=self._inner_tol,
            order=None,
            measure=Measure.of("relative", self._inner_tol),
            max_order=max(_LEAST_INNER_LIMIT, _STATES_PER_PORT * inside.n_inputs),
            method=job.requirement.method,
            galerkin=True,
            static=False,
        )
        return replace(job, system=inside, band=self._band, requirement=requirement, points=points)

    def truncation(self, tol: float | None, order: int | None) -> tuple[float | None, int | None]:
        self._requirement = replace(self._requirement, tol=tol, order=order)
        return self._inner_tol, None

    def answer(self, answer: Answer) -> Answer:
        if self._draft is not None:
            self._complete(self._draft, answer)
            self._draft = None
        requirement, interface = self._requirement, len(self._rows)
        count, causes, warnings = self._inner_order()
        member = self._family.member(count)
        estimate = member.error + self._reference_error
        rom, remarks = member.rom, [f"a superelement of {interface} interface and {count} inner unknowns"]
        if not requirement.damping.is_in_matrices:
            rom = with_modal_damping(rom, interface, requirement.damping.ratios)
            remarks.append("the modal damping is that of its modes with the interface held")
        if not self._is_statically_exact:
            remarks.append(
                "static exactness at all values of the parameters would take too many unknowns: "
                "the static response is as accurate as the rest"
            )
        if self._omits_decay_rates:
            remarks.append("tol holds for its response, and not for the decay rates of an assembly's modes")
            rom = rom.with_meaning(omits_decay_rates=True)
        if varying := varying_names(rom):
            warnings += (
                f"a superelement holds tol for each fixed value of {', '.join(varying)}, and not while "
                "it changes in time: for that, assemble the full parts and reduce the assembly",
            )
        remarks.append("the error is the largest share of a motion's energy that it misses")
        if requirement.tol and estimate > requirement.tol and not causes:
            is_stalled = self._reference_error > self._inner_tol
            causes = (_ROUNDING if is_stalled else "the samples do not reach this tol: call reduce with it",)
        stable = None
        if requirement.keep:
            stable, broken = check_promise(rom, interface, requirement.keep, self._band.high)
            causes += (broken,) if broken else ()
        return replace(
            answer,
            rom=rom.labelled({"error": "energy"}),
            basis=partial(_either_side, member.basis),
            estimate=estimate,
            stable=stable,
            causes=causes,
            warnings=warnings,
            remarks=tuple(remarks),
            same_response=False,
            factorizations=int(self._counts[0]),
            solves=int(self._counts[1]),
        )

    def _complete(self, draft: Draft, answer: Answer) -> None:
        part, V = draft.part, answer.basis(0)
        bases = [V.real, V.imag] if V.dtype.kind == "c" else [V]
        with self._solver.bind(part.solver.system) as solver:
            reference, ranking, self._reference_error = draft.completed(bases, solver)
        self._counts += solver.factorizations, solver.solves
        self._family = SuperelementFamily(self._system, self._rebuild, part, reference, ranking)
        del self._system, self._solver

    def _inner_order(self) -> tuple[int, tuple[str, ...], tuple[str, ...]]:
        """The number of inner unknowns, why it cannot meet the tolerance, and any warning."""
        requirement, reference, ranking = self._requirement, self._family.reference, self._family.ranking
        least, most = reference.interface + reference.pinned, reference.interface + reference.size
        for name, order in (("order", requirement.order), ("max_order", requirement.max_order)):
            if order is not None and order < least:
                raise LssmorError(
                    f"{name} is {order}, but the interface and the inner static shapes take {least}"
                )
        if requirement.order is not None:
            short = (f"order {requirement.order} was asked for, but the samples hold only {most} directions",)
            return (
                min(requirement.order, most) - reference.interface,
                (),
                short if requirement.order > most else (),
            )
        assert requirement.tol is not None
        count = ranking.count_for(max(requirement.tol - self._reference_error, requirement.tol / 2))
        if requirement.max_order is not None and reference.interface + count > requirement.max_order:
            cause = f"tol needs order {reference.interface + count}, which is above max_order"
            return requirement.max_order - reference.interface, (cause,), ()
        return count, (), ()

    def verify(self, check: Check, posed: Callable[[], Measurement]) -> Measurement:
        omega = check.points
        if not isinstance(omega, np.ndarray):
            # The error is largest at the top of the band.
            omega = self._band.high * np.append(1, 0.5 + row_noise(range(omega - 1), 1, seed=25) / 2)
        real = with_real_matrices(check.system)[0]
        basis = self._family.member(check.rom.order - len(self._rows)).basis
        static = self._family.reference.octaves[-1]
        with check.solver.bind(held(real, self._rows)) as solver:
            part = Part(real, self._rows, solver, self._band)
            values = part.random_values(len(omega), seed=25) or [{}] * len(omega)
            errors = [measured_error(part, basis, w, x, static) for w, x in zip(omega, values, strict=True)]
        # A part has a response only in an assembly.
        return Measurement(omega, values, np.full((len(omega), *check.rom.D.shape), np.nan), np.array(errors))


def _either_side(basis: np.ndarray, side: int) -> np.ndarray:
    return basis


def _check_request(job: Job, interface: int) -> None:
    requirement = job.requirement
    if interface == job.system.order:
        raise LssmorError(
            "interface holds every unknown, so nothing is left to reduce: assemble the part as it is"
        )
    if job.band.low < 0:
        raise LssmorError("a superelement's band cannot start below 0")
    if requirement.certify:
        raise LssmorError(
            "certify does not go with interface: a superelement has an estimate of its error, which verify "
            "can check"
        )


def _check_undamped(system: SystemData, draft: Draft) -> None:
    if system.structure != "second-order" or system.ranges or not draft.is_lossless:
        raise LssmorError(
            "modal_damping with interface needs a symmetric second-order part without damping or parameters. "
            "For any other, give it to reduce with the whole assembly"
        )
