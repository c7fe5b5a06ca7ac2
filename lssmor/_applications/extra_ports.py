"""Reducing with more inputs and outputs than the user's, so that the basis serves them too."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._analysis.stability.passivity import is_passive
from .._base.errors import LssmorError
from .._base.sparse import blocks
from .._model.coefficients import Power
from .._model.fixing import with_values
from .._model.parameters.design_space import DesignSpace
from .._model.system import SystemData, Term, numbered
from .._reduction.verification.measurement import measure
from .base import Answer, Application, Check, Job, Measurement

#: Extra inputs as a sum of terms: pairs of a coefficient and columns on this rank's rows.
Columns = Sequence[tuple[Callable[..., Any], np.ndarray]]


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
    count, readers = inputs[0][1].shape[1], [] if outputs is None else [(Power(0), outputs)]
    B = _with_columns("B", system.input_terms, inputs)
    C = (
        _transposed(_with_columns("C", _transposed(system.output_terms), readers))
        if readers
        else system.output_terms
    )
    margins = (0, 0 if outputs is None else outputs.shape[1]), (0, count)
    feedthrough = tuple(
        replace(term, matrix=np.pad(term.matrix, margins)) for term in system.feedthrough_terms
    )
    return system.with_terms(
        system.square_terms, B, C, D=np.pad(system.D, margins), feedthrough_terms=feedthrough
    ).with_meaning(input_names=None, output_names=None)


def _with_columns(stem: str, terms: Sequence[Term], extra: Columns) -> list[Term]:
    """Extra columns join the term that has their coefficient, or else make a new one."""
    (rows, own), count = terms[0].matrix.shape, extra[0][1].shape[1]
    functions: list[Any] = [term.coefficient for term in terms]
    added: list[Any] = [np.zeros((rows, count)) for _ in terms]
    for f, columns in extra:
        if f not in functions:
            functions, added = [*functions, f], [*added, 0]
        added[functions.index(f)] = added[functions.index(f)] + columns
    names = [name for name in numbered(stem, 2 * len(functions)) if name not in [term.name for term in terms]]
    zero = sp.csr_array((rows, own)) if sp.issparse(terms[0].matrix) else np.zeros((rows, own))
    terms = [*terms, *(Term(name, f, zero) for name, f in zip(names, functions[len(terms) :], strict=False))]
    return [
        replace(
            term,
            matrix=blocks([[term.matrix, X]]) if sp.issparse(term.matrix) else np.hstack([term.matrix, X]),
        )
        for term, X in zip(terms, added, strict=True)
    ]


def _transposed(terms: Sequence[Term]) -> list[Term]:
    return [
        replace(term, matrix=sp.csr_array(term.matrix.T) if sp.issparse(term.matrix) else term.matrix.T)
        for term in terms
    ]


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
