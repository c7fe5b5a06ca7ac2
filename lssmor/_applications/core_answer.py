"""The pipeline's outcome as an answer: the model with its `info`, and remarks in words."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from .._reduction.pipeline import Outcome
from .._reduction.selection.selector import Selection
from .._reduction.truncation.order import Choice
from .._reduction.truncation.reference import ReferenceModel
from .._reduction.verification.trials import Trial
from .._solvers.small import SmallModel
from .base import Answer


def core_answer(outcome: Outcome, selection: Selection, tol: float | None) -> Answer:
    remarks, info = _how_it_was_measured(outcome)
    return Answer(
        rom=selection.rom.labelled(info),
        basis=partial(_basis, selection.choice, outcome.row_signs),
        tol=tol,
        estimate=selection.estimate,
        bound=selection.bound,
        stable=selection.stable,
        causes=selection.causes,
        warnings=selection.remarks + outcome.warnings,
        remarks=remarks + selection.notes,
        error_scale=partial(_error_scale, outcome.projector.reference),
    )


def hints(reference: ReferenceModel, model: SmallModel) -> tuple[Trial, ...]:
    """Where the model's error is expected to peak: each value's highest peak, then each one's second, ..."""
    peaks = [
        (rank, -height, Trial(dict(case.case.values), omega))
        for case in reference.cases()
        for rank, (height, omega) in enumerate(case.error_peaks(model))
    ]
    return tuple(trial for *_, trial in sorted(peaks, key=lambda peak: peak[:2]))


def _basis(choice: Choice, row_signs: np.ndarray | None, side: int) -> np.ndarray:
    X = choice.basis(side)
    return row_signs[:, None] * X if side and row_signs is not None else X


def _error_scale(reference: ReferenceModel) -> tuple[np.ndarray, np.ndarray]:
    middle = reference.middle
    line, sampled = reference.measured_line(dict(middle.case.values)), middle.omega >= middle.sampled_line.low
    return line.s(middle.omega[sampled]), middle.divisors[sampled]


def _how_it_was_measured(outcome: Outcome) -> tuple[tuple[str, ...], dict[str, Any]]:
    """Remarks on how the error was measured, and the same facts as entries of `rom.info`."""
    accuracy, surrogate = outcome.projector.accuracy, outcome.projector.factors.surrogate
    deflation, domain = accuracy.deflation, accuracy.domain
    rays = [lines[0].line.direction.real for lines in accuracy.estimates.values()]
    remarks: list[str] = []
    info: dict[str, Any] = {"per_channel": True} if accuracy.measure.per_channel else {}
    if damping := domain.damping.described(domain.band):
        remarks.append(damping[0])
        info |= damping[1]
    elif ray := max(rays):
        info["judged_with_damping"] = ray
        modes = surrogate.pinned - surrogate.slow - len(deflation.unstable)
        count = "" if domain.variation.modes_move else f" {modes}"
        kept = f"; all{count} natural frequencies of the band are kept" if modes > 0 else ""
        remarks.append(
            f"{'there is' if min(rays) else 'at some values there is'} no damping and so no peak: the error "
            f"is that at s = ({ray:g} + i) w, as if every mode had {ray:.0%} damping{kept}"
        )
    if deflation.unstable:
        info["unstable_poles"] = tuple([pole.real, pole.imag] for pole in deflation.unstable)
        remarks.append(f"the full model is unstable, with {deflation.listed_poles}")
    if surrogate.slow:
        info |= {"poles_at_zero": deflation.rigid} if deflation.rigid else {}
        info |= {"slow_modes": surrogate.slow} if surrogate.slow > deflation.rigid else {}
        where = "at 0" if surrogate.slow == deflation.rigid else "at 0 or far below the others"
        remarks.append(f"{surrogate.slow} mode(s) with a pole {where} are kept, and left out of the peak")
    return tuple(remarks), info
