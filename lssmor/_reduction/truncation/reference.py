"""The reference model: the surrogate, against which smaller models are measured on the whole domain."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from ..._solvers.small import SmallModel
from ..error.accuracy import Accuracy
from ..error.estimator import sampled_line
from ..error.real_axis_guide import RealAxisGuide
from ..error.resonances import resolve
from ..error.scale import error_scale
from ..error.sweep import Sweep
from ..error.worst_values import search, summit, worst_first
from ..problem.band import Band
from ..problem.variation import Coordinates
from ..space.surrogate import Surrogate
from .case_reference import CaseReference
from .rankings import Snapshots

# The number of values from which a search over the parameters climbs uphill.
_CLIMBS = 3
# Where a guide finds the worst values sooner than their witnesses would, only so many of those are tried.
_WITNESSING_VALUES = 8
_FRESH_SEED, _RANKING_SEED = 1000, 5000


class ReferenceModel:
    """The surrogate as the reference for smaller models: a `CaseReference` at each parameter value.

    `training` lists the values, and the one at which a model last failed is moved to the front.
    """

    def __init__(self, surrogate: Surrogate, accuracy: Accuracy) -> None:
        self.surrogate, self._accuracy, self.domain = surrogate, accuracy, accuracy.domain
        self.training = list(accuracy.estimates)
        self.variation, self._margin = self.domain.variation, self.domain.variation.search_margin
        self._cases: dict[Coordinates, CaseReference] = {}

    @property
    def middle(self) -> CaseReference:
        return self.at(self.domain.parameters.middle)

    def at(self, point: Coordinates) -> CaseReference:
        if point not in self._cases:
            accuracy, case = self._accuracy, self.domain.case(point)
            if point in accuracy.estimates:
                estimate = accuracy.estimates[point][0]
                line, grid, sweep = estimate.line, estimate.grid, estimate.sweep
            else:
                surrogate = self.surrogate.at(case)
                line = sampled_line(self.domain, accuracy.deflation, surrogate, case, accuracy.tol)
                grid = resolve(surrogate.model, self.domain.frequencies(line), line, surrogate.rounded_sizes)
                sweep = Sweep(surrogate, line.s(grid.omega))
            self._cases[point] = CaseReference(case, sweep, line, grid.poles, self.domain, accuracy.measure)
        return self._cases[point]

    def cases(self) -> Iterator[CaseReference]:
        return map(self.at, list(self.training))

    def measured_line(self, values: Mapping[str, float]) -> Band:
        """The line on which direct solves can measure a reduced system's error, at these values."""
        accuracy, case = self._accuracy, self.domain.cases[values]
        line = sampled_line(self.domain, accuracy.deflation, self.surrogate, case, accuracy.tol)
        # With modal damping the reduced system has a damping matrix, and a response on the axis itself.
        direction = line.direction if self.domain.damping.is_in_matrices else 1j
        return Band(max(line.low, self.domain.band.low), line.high, direction)

    def snapshots(self) -> list[Snapshots]:
        """The surrogate's solutions over the whole domain, for the rankings."""
        parameters, accuracy = self.domain.parameters, self._accuracy
        count = self.variation.ranked_corners
        corners = [tuple(float(u > 0.5) for u in point) for point in parameters.draws(count, _RANKING_SEED)]
        found = []
        for case in map(self.at, dict.fromkeys([parameters.middle, *self.training, *corners])):
            sweep = case.sweep
            scale = error_scale(accuracy.measure, sweep.surrogate, sweep.surrogate.model, sweep.s, sweep.H)
            found.append(Snapshots(sweep, case.sampled_line, scale, scale.divisors(sweep.s, sweep.H)))
        axes = (estimate for lines in accuracy.estimates.values() for estimate in lines[1:])
        return found + [Snapshots(x.sweep, x.line, x.scale, x.divisors) for x in axes]

    @cached_property
    def _guide(self) -> RealAxisGuide | None:
        suits = RealAxisGuide.suits(self.domain, self.middle.sweep.surrogate.model)
        return RealAxisGuide(self.domain, self.surrogate.model) if suits else None

    def _suspects(self, guide: RealAxisGuide, model: SmallModel) -> list[Coordinates]:
        """The values at which the guide expects `model` to be worst, near its error's last highest peak."""
        peaks = self.at(self.training[0]).error_peaks(model)
        if not peaks:
            return []
        error = guide.errors_of(model, peaks[0][1])
        starts = sorted(self.training, key=error, reverse=True)[:_CLIMBS]
        tops = [summit(self.domain.parameters, start, error, rough=True) for start in starts]
        return sorted(tops, key=error, reverse=True)

    def _promote(self, point: Coordinates) -> None:
        self.training = [point, *(other for other in self.training if other != point)]

    def fails_quickly(self, model: SmallModel, order: int, tol: float) -> bool:
        """Whether the leading part of `model` is known to miss `tol`, from a few small solves."""
        for point in self.training[: _WITNESSING_VALUES if self._guide else None]:
            if self.at(point).fails_quickly(model, order, tol / self._margin):
                self._promote(point)
                return True
        return False

    def deviation(self, model: SmallModel, give_up: float = np.inf) -> float:
        """The largest error of `model`, or any value above `give_up` once that is exceeded."""

        def error_at(point: Coordinates) -> float:
            return self._margin * self.at(point).deviation(model, give_up / self._margin)

        known, climbs = self.training, _CLIMBS
        if guide := self._guide:
            known, climbs = list(dict.fromkeys([*self._suspects(guide, model), *known])), 1
        errors = search(self.domain.parameters, known, error_at, give_up, _FRESH_SEED, climbs=climbs)
        self._promote(worst_first(errors)[0])
        return errors[self.training[0]]
