"""Reducing a system from `parametrize`, so that the tolerance holds against fresh builds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._base.errors import LssmorError, warn
from ..._model.fixing import expressions_in, fixed
from ..._model.parameters.chebyshev import ChebyshevSeries
from ..._model.parameters.ranges import in_words
from ..._model.system import SystemData
from ..._reduction.verification.measurement import measure, trials_by_values
from ..base import Answer, Application, Check, Job, Measurement, Run
from .builds import Values
from .interpolation import Interpolation
from .reference import BuildResponse

# The interpolation aims at this share of the tolerance. A smaller one costs builds, and a larger one states.
_SHARE = 0.25
# An interpolation that misses its aim may take up to this share of the tolerance. Above it, it is blamed.
_LARGEST_SHARE = 0.5
# The share of the tolerance to which single builds are reduced, so that those models can stand for them.
_REFERENCE_SHARE = 0.05
# The limits on the first reduction's error, which serves as the tolerance when an order is given.
_TOLERANCES = 1e-9, 1e-2
# Without a tolerance, a measured error may exceed the estimate by this factor and raise no suspicion.
_MARGIN = 3.0


def geometry_of(system: SystemData) -> Application | None:
    """The application that a system needs because its matrices are interpolated, if they are."""
    interpolation: Interpolation | None = system.interpolation
    if interpolation is not None and interpolation.describes(system) and system.D.size:
        return _Geometry(interpolation)
    if not system.ranges or system.validity.is_reduced:
        return None
    is_interpolated = any(
        isinstance(x, ChebyshevSeries) for item in expressions_in(system) for x in item.nested
    )
    return _WithoutBuilds() if is_interpolated else None


class _WithoutBuilds(Application):
    """Warns that the interpolation's error is not counted, for a system that has lost its builds."""

    def pose(self, job: Job, run: Run) -> Job:
        return job

    def answer(self, answer: Answer) -> Answer:
        warning = (
            "tol holds against the interpolated matrices and not against fresh builds, because the system "
            "from parametrize was saved, changed or joined to another, has no ports, or becomes a "
            "superelement: give parametrize a small tol, or let build return the whole model"
        )
        return replace(answer, warnings=(*answer.warnings, warning))


class _Geometry(Application):
    """Refines the interpolation for the job's band and tolerance, and adds its error to the answer's."""

    def __init__(self, interpolation: Interpolation) -> None:
        self._interpolation = interpolation
        self._references: list[BuildResponse] = []
        #: The builds' responses next to a pole at 0. No number of builds is enough there, so these do not
        #: steer the interpolation.
        self._near_zero: list[BuildResponse] = []
        self._error, self._builds = 0.0, 0
        #: The largest error that `verify` should find in any of the answers.
        self._expected = 0.0
        self._shortfall: str | None = None

    def pose(self, job: Job, run: Run) -> Job:
        requirement = job.requirement
        if requirement.certify and not self._interpolation.is_exact:
            raise LssmorError(
                "certify=True is not possible: the error of an interpolation between builds has no bound. "
                "Leave it out, and measure the error with verify"
            )
        tol = requirement.tol or float(np.clip(run(replace(job, progress=None)).estimate, *_TOLERANCES))
        accurate = replace(
            requirement,
            tol=_REFERENCE_SHARE * tol,
            order=None,
            max_order=None,
            method="adaptive",
            keep=None,
            certify=False,
        )
        weighings = []
        for values, build in self._interpolation.checks:
            try:
                answer = run(replace(job, system=build, requirement=accurate, progress=None))
            except LssmorError as error:
                raise LssmorError(f"with the build at {in_words(values)}: {error}") from error
            reference = BuildResponse.of(values, answer)
            below = None if self._interpolation.is_exact else reference.below(job.band.low, answer)
            if below and job.band.low:
                reference = below.joined(reference)
            elif below:
                self._near_zero.append(below)
            self._references.append(reference)
            weighings.append(reference.sensitivity(answer))
        found = self._interpolation.refined(_SHARE * tol, weighings)
        self._error, self._shortfall, self._builds = found.error, found.shortfall, len(self._interpolation)
        system = found.system.described_as(job.system)
        return replace(
            job, system=system, requirement=replace(requirement, tol=self._rest_of(requirement.tol))
        )

    def _rest_of(self, tol: float | None) -> float | None:
        """The tolerance that is left for the reduction."""
        return None if tol is None else tol - min(self._error, _LARGEST_SHARE * tol)

    def truncation(self, tol: float | None, order: int | None) -> tuple[float | None, int | None]:
        return self._rest_of(tol), order

    def answer(self, answer: Answer) -> Answer:
        seen = [float(reference.least_errors_of(answer.rom).max()) for reference in self._references]
        estimate = max(answer.estimate + self._error, *seen)
        self._expected = max(self._expected, estimate, answer.tol or _MARGIN * estimate)
        causes = [f"the reduction is at fault, since {cause}" for cause in answer.causes]
        if answer.tol and self._error > _LARGEST_SHARE * answer.tol and estimate > answer.tol:
            reason = self._shortfall or "it was made for a larger tol: call reduce with this one"
            causes.append(f"the interpolation is at fault, with an error of {self._error:.1e}: {reason}")
        if answer.tol and max(seen) > answer.tol and not causes:
            where = in_words(self._references[int(np.argmax(seen))].values)
            causes.append(
                f"the model is off by {max(seen):.1e} against the build at {where}, although the "
                "interpolation and the reduction each seem accurate: ask for a smaller tol"
            )
        if answer.tol and (omega := self._lowest_accurate_frequency(answer.rom, answer.tol)):
            causes.append(
                f"the interpolation is at fault below {omega:.1g} rad/s, since it moves the poles of a "
                "free body off 0: start the band above that, and reduce again"
            )
        remark = f"the interpolation between {self._builds} builds adds {self._error:.1e} to the error"
        return replace(
            answer,
            rom=answer.rom.labelled({"builds": self._builds, "interpolation_error": self._error}),
            estimate=estimate,
            bound=None if answer.bound is None else answer.bound + self._error,
            causes=tuple(causes),
            remarks=(*answer.remarks, remark),
        )

    def _lowest_accurate_frequency(self, rom: SystemData, tol: float) -> float:
        """The frequency above which the model meets `tol` at the checks, or 0 if it does so everywhere.

        It is doubled, as a margin for the parameter values between the checks.
        """
        failing = [x.s.imag[x.least_errors_of(rom) > tol].max(initial=0) for x in self._near_zero]
        return 2 * max(failing, default=0.0)

    def verify(self, check: Check, posed: Callable[[], Measurement]) -> Measurement:
        groups = trials_by_values(check)
        parts = [self._measured_afresh(check, dict(key), np.array(omega)) for key, omega in groups.items()]
        found = Measurement(
            np.concatenate([part.omega for part in parts]),
            [values for part in parts for values in part.values],
            np.concatenate([part.H for part in parts]),
            np.concatenate([part.errors for part in parts]),
        )
        error, doubt = found.errors.max(initial=0), self._interpolation.doubt
        if doubt and error > self._expected:
            warn(f"the model is off by {error:.1e} against fresh builds: {doubt}")
        return found

    def _measured_afresh(self, check: Check, wanted: Values, omega: np.ndarray) -> Measurement:
        values, build = self._interpolation.fresh_build(wanted)
        line, rom = check.line(values), fixed(check.rom, values)
        found = measure(replace(check, system=build, rom=rom, points=omega, line=lambda _: line))
        return replace(found, values=[values] * len(found.omega))
