"""The surrogate as the reference for smaller models, at one value of the parameters."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import zpotrf

from ..._base.arrays import local_maxima
from ..._model.table import Point
from ..._solvers.small import SmallModel
from ..error.resonances import bisect, outside_gaps, resolve
from ..error.scale import error_scale
from ..error.sweep import Sweep
from ..problem.band import Band
from ..problem.cases import Case
from ..problem.domain import Domain
from ..problem.requirement import Measure
from ..problem.scale import relative_errors

# The grid is refined around the peaks of an error that reach this share of the highest.
_POLISHED_SHARE = 0.6
# The factor by which the true peak of an error may exceed the one found on the refined grid.
_PEAK_MARGIN = 1.005
# If the sampling starts above slow modes, models are still compared down to this many decades below it.
_DECADES_BELOW = 2
# An interval lies next to a zero of H if H changes over it by this share of its sum at the ends.
_FAST_CHANGE = 0.35


class Witness(NamedTuple):
    """A point at which a model has failed. Most others fail there too, so one small solve rejects them."""

    point: Point
    H: np.ndarray
    divisor: np.ndarray


class CaseReference:
    """The surrogate's response `H` on a grid `omega` that resolves it, and the errors of other models.

    Those models are given with the coefficients of any values, and without any modal damping.
    """

    def __init__(
        self, case: Case, sweep: Sweep, line: Band, poles: np.ndarray, domain: Domain, measure: Measure
    ) -> None:
        """`sweep` is the surrogate's along the `line`, and keeps clear of the `poles` on it."""
        self.case, self.sweep, self.poles, self._domain = case, sweep, poles, domain
        self._surrogate, self.model = sweep.surrogate, domain.damping.applied_to(sweep.surrogate.model)
        #: The line as it was sampled, and as it was asked for.
        self.sampled_line, self.line = line, replace(line, low=domain.band.low)
        swept = line.omega(sweep.s)
        known = sweep.H if self.model is sweep.surrogate.model else self._response(swept)
        self.scale = error_scale(measure, self._surrogate, self.model, sweep.s, known)
        extra = self._further_frequencies(swept, measure)
        omega, H = np.append(swept, extra), np.concatenate([known, self._response(extra)])
        usable = np.flatnonzero(np.isfinite(H).all(axis=(1, 2)) & (omega >= self.line.low))
        usable = usable[np.argsort(omega[usable])]
        self.omega, self.H = omega[usable], H[usable]
        sampled = self.omega >= line.low
        self.scale = error_scale(
            measure, self._surrogate, self.model, line.s(self.omega[sampled]), self.H[sampled]
        )
        self.divisors = self.scale.divisors(self.omega, self.H)
        peak = int(np.argmax(relative_errors(self.H, self.divisors, rough=True)))
        self._witnesses = [self._witness(self.omega[k], self.H[k], self.divisors[k]) for k in (peak, 0, -1)]

    def _further_frequencies(self, swept: np.ndarray, measure: Measure) -> np.ndarray:
        """Frequencies between and below the swept ones, to test the models where they were not fitted."""
        omega = bisect(swept, self.line, self._floored, _changes_fast)[0] if measure.relative else swept
        start = max(self.line.low, self.sampled_line.low / 10**_DECADES_BELOW)
        below = np.geomspace(start, omega[0], 3 * _DECADES_BELOW + 1) if 0 < start < omega[0] else omega[:0]
        end = [start] if start > omega[0] else omega[:0]
        extra = np.setdiff1d(np.concatenate([omega, (omega[1:] + omega[:-1]) / 2, below, end]), swept)
        return extra[outside_gaps(extra, self.poles, self.line)]

    def answering(self, model: SmallModel) -> SmallModel:
        """A projected model at this case's values of the parameters, with any modal damping applied."""
        return self._domain.damping.applied_to(self.case.model(model))

    def _response(self, omega: np.ndarray) -> np.ndarray:
        return self._surrogate.response_of(self.model, self.line.s(omega))

    def _floored(self, omega: np.ndarray) -> np.ndarray:
        """H as (points, groups, entries), with the least divisor as a last entry so that no norm is 0.

        There is one group for all of H, or one for each channel.
        """
        least = np.reshape(self.scale.least, (-1, 1))
        H = self._response(omega).reshape(len(omega), len(least), -1)
        return np.concatenate([H, np.broadcast_to(least, (len(omega), *least.shape))], axis=2)

    def _witness(self, omega: float, H: np.ndarray, divisor: np.ndarray) -> Witness:
        s = self.line.s(np.array([omega]))
        return Witness(
            self.model.tables.point(s.item()),
            self.model.response(s)[0] if self._surrogate.probes else H,
            divisor,
        )

    def fails_quickly(self, model: SmallModel, order: int, tol: float) -> bool:
        """Whether the leading part of `model` is known to miss `tol`, from the witnesses alone."""
        model = self.answering(model)
        for k, (point, H, divisor) in enumerate(self._witnesses):
            difference = (model.leading_response(order, point) - H) / (tol * divisor)
            if not abs(difference).max() <= 1 or (not self.scale.per_channel and _exceeds_one(difference)):
                self._witnesses.insert(0, self._witnesses.pop(k))
                return True
        return False

    def deviation(self, model: SmallModel, give_up: float = np.inf) -> float:
        """The largest error of `model` along the line, or any value above `give_up` once that is exceeded."""
        model, omega = self.answering(model), self.omega
        errors = self._errors(model, omega, self.H, self.divisors)
        if errors.max() <= give_up:
            # The model has resonances of its own, and the error peaks between grid points.
            own = resolve(model, omega, self.line)
            unmatched = own.poles[outside_gaps(own.poles, self.poles, self.line)]
            extra = np.concatenate([np.setdiff1d(own.omega, omega), unmatched * (1 + 1e-9)])
            omega, errors = self._with_points(model, omega, errors, extra)
            omega, errors = self._with_points(model, omega, errors, _around_peaks(omega, errors))
        worst = float(errors.max()) * _PEAK_MARGIN
        if worst > give_up:
            failed = omega[local_maxima(errors)[:2]]
            H = self._response(failed)
            self._witnesses[:0] = map(self._witness, failed, H, self.scale.divisors(failed, H) / _PEAK_MARGIN)
        return worst

    def errors(self, model: SmallModel, omega: np.ndarray) -> np.ndarray:
        """The error of `model` at each frequency."""
        return self._errors_at(self.answering(model), omega)

    def _errors_at(self, model: SmallModel, omega: np.ndarray) -> np.ndarray:
        if self._surrogate.probes and not self.scale.pointwise:
            return self._errors(model, omega, self.H, self.scale.divisors(omega, self.H))
        H = self._response(omega)
        errors = self._errors(model, omega, H, self.scale.divisors(omega, H))
        return np.where(np.isfinite(H).all(axis=(1, 2)), errors, 0)

    def _errors(
        self, model: SmallModel, omega: np.ndarray, H: np.ndarray, divisors: np.ndarray
    ) -> np.ndarray:
        s, surrogate = self.line.s(omega), self._surrogate
        differences = (
            surrogate.response_of(self.model, s, model) if surrogate.probes else model.response(s) - H
        )
        return relative_errors(differences, divisors)

    def _with_points(
        self, model: SmallModel, omega: np.ndarray, errors: np.ndarray, extra: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        extra = extra[outside_gaps(extra, self.poles, self.line)]
        if not len(extra):
            return omega, errors
        omega, errors = (
            np.concatenate([omega, extra]),
            np.concatenate([errors, self._errors_at(model, extra)]),
        )
        order = np.argsort(omega, kind="stable")
        return omega[order], errors[order]

    def error_peaks(self, model: SmallModel) -> list[tuple[float, float]]:
        """The height and frequency of each peak of a model's error, between the points of the grid."""
        between = self.omega[:-1] + 0.382 * np.diff(self.omega)
        between = between[outside_gaps(between, self.poles, self.line) & (between >= self.sampled_line.low)]
        errors = self.errors(model, between)
        return [(float(errors[k]), float(between[k])) for k in local_maxima(errors)]


def _around_peaks(omega: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Points that cut the intervals on both sides of the highest peaks in four."""
    if len(omega) < 2 or not np.isfinite(errors.max()):
        return np.empty(0)
    peaks = local_maxima(errors)
    peaks = peaks[errors[peaks] > _POLISHED_SHARE * errors[peaks[0]]]
    cells = np.unique(np.concatenate([peaks - 1, peaks]).clip(0, len(omega) - 2))
    return (omega[cells, None] + np.diff(omega)[cells, None] * np.arange(1, 4) / 4).ravel()


def _changes_fast(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """True next to a zero of H, where the relative error peaks."""
    change, size = np.linalg.norm(right - left, axis=2), np.linalg.norm(right + left, axis=2)
    return np.any(change > _FAST_CHANGE * size, axis=1)


def _exceeds_one(X: np.ndarray) -> bool:
    """Whether the 2-norm of X is above 1. The cheaper Frobenius norm decides most cases."""
    size = np.vdot(X, X).real
    if not 1 < size <= min(X.shape):
        return bool(size > 1)
    X = X if len(X) <= X.shape[1] else X.T
    return bool(zpotrf(np.eye(len(X)) - X @ X.conj().T)[1])
