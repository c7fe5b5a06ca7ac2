"""Reducing with more inputs and outputs than the user's, so that the basis serves them too."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .._analysis.stability.passivity import is_passive
from .._base.errors import LssmorError
from .._model.coefficients import Power
from .._model.fixing import with_values
from .._model.parameters.design_space import DesignSpace
from .._model.ports import Columns, with_more_inputs, with_more_outputs
from .._model.system import SystemData
from .._reduction.verification.measurement import measure
from .base import Answer, Application, Check, Job, Measurement


class ExtraPorts(Application):
    """The extra ports are weighted so that they raise the peak of H by at most the factor `peak_growth`.

    The tolerance is tightened by that factor, and so still holds for the user's own ports.
    """

    peak_growth: float

    def widen(self, job: Job, inputs: Columns, outputs: np.ndarray | None = None) -> Job:
        """The job with these ports after its own. `outputs` holds their rows of C as columns."""
        self._given, requirement = job.system.outline(), job.requirement
        self._keeps_passivity = requirement.keep == "passivity"
        if self._keeps_passivity:
            # Ports that do not come in pairs have no passivity, but one basis keeps that of those which do.
            requirement = replace(requirement, keep="stability", galerkin=True)
        if requirement.measure.relative:
            # No weight could keep the extra ports below H at every frequency.
            requirement = replace(requirement, measure=replace(requirement.measure, per_channel=True))
        self._growth = 1.0 if requirement.measure.per_channel else self.peak_growth
        requirement = replace(requirement, tol=self.truncation(requirement.tol, None)[0])
        return replace(job, system=widened(job.system, inputs, outputs), requirement=requirement)

    def truncation(self, tol: float | None, order: int | None) -> tuple[float | None, int | None]:
        return tol and tol / self._growth, order

    def answer(self, answer: Answer) -> Answer:
        rom, causes = _narrowed(answer.rom, self._given), answer.causes
        if self._keeps_passivity and not _is_known_passive(rom):
            causes += ("the reduced model could not be kept passive",)
        return replace(
            answer,
            rom=rom,
            estimate=self._growth * answer.estimate,
            bound=answer.bound and self._growth * answer.bound,
            causes=causes,
            error_scale=partial(self._error_scale, answer),
        )

    def _error_scale(self, posed: Answer) -> tuple[np.ndarray, np.ndarray]:
        (points, scale), (p, m) = posed.error_scale(), self._given.D.shape
        return points, scale[:, :p, :m] if scale.ndim == 3 else scale / self._growth

    def verify(self, check: Check, posed: Callable[[], Measurement]) -> Measurement:
        return measure(check) if check.system.D.size else posed()


def widened(system: SystemData, inputs: Columns, outputs: np.ndarray | None = None) -> SystemData:
    """The system with further ports. The record of its inertia would no longer fit, and is not needed."""
    system = with_more_inputs(system.with_meaning(inertia=None), inputs)
    return system if outputs is None else with_more_outputs(system, [(Power(0), outputs)])


def _narrowed(rom: SystemData, given: SystemData) -> SystemData:
    p, m = given.D.shape
    B = [
        replace(term, matrix=term.matrix[:, :m].copy()) for term in rom.input_terms[: len(given.input_terms)]
    ]
    C = [replace(term, matrix=term.matrix[:p].copy()) for term in rom.output_terms[: len(given.output_terms)]]
    return rom.with_terms(rom.square_terms, B, C, D=given.D, feedthrough_terms=given.feedthrough_terms)


def _is_known_passive(rom: SystemData) -> bool:
    space = DesignSpace(rom.ranges)
    try:
        return all(is_passive(with_values(rom, space.values(point))) for point in space.training())
    except LssmorError:
        return False
