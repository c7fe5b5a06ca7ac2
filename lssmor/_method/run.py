"""One reduction, from the first sample to the chosen model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._solver import ShiftedSolver
from .adaptive import AdaptiveSampler, Stop
from .band import Band
from .candidates import Family, families
from .drop import sample_everywhere
from .estimate import Measure
from .plan import plan_subspaces, uses_galerkin
from .projector import DominantSubspaceProjector, LowRankFactors
from .reference import Reference
from .sampler import ActiveSampler
from .samples import SampleLog, Step, sample_block
from .selection import Selection, Selector

# The surrogate gets this share of the tolerance, and truncation the rest.
_SURROGATE_SHARE = 0.1
_FIRST_TARGET, _LAST_TARGET = 1e-3, 1e-14


@dataclass(frozen=True)
class Request:
    band: Band
    training: np.ndarray
    tol: float | None
    order: int | None
    max_order: int
    measure: Measure
    method: str
    projection: str


class Run:
    selector: Selector

    def __init__(
        self, request: Request, solver: ShiftedSolver, on_step: Callable[[Step], None] | None
    ) -> None:
        self.request, self.solver = request, solver
        self.interrupted = False
        self.log = SampleLog(solver, on_step)
        self.galerkin = uses_galerkin(request.projection, solver)
        band, tol = request.band, request.tol
        accuracy = 1e-14 if request.measure.relative else 1e-5 * min(tol or 1e-7, 1e-4)
        self.subspaces = plan_subspaces(
            solver, self.galerkin, request.method == "adaptive", band.centre, accuracy
        )
        self._factors: LowRankFactors | None = None
        self._limit = request.max_order + max(request.max_order, 150)
        # The error is judged on the whole band, however few the training points are.
        grid = band.grid()
        if request.method == "adaptive":
            grid = (
                request.training
                if _covers(request.training, grid, band)
                else np.union1d(grid, request.training)
            )
        self._sampler = AdaptiveSampler(
            self.subspaces,
            self.log,
            band,
            grid,
            request.measure,
            self._limit,
            reuse=request.method == "adaptive",
        )

    def finish(self) -> Selection:
        try:
            selection = self._adaptive() if self.request.method == "adaptive" else self._from_the_paper()
            if self.request.order and self._sampler.measure_noise(
                20 * self.solver._agree(selection.estimate)
            ):
                selection = self._select(self.selector.stop)
            return selection
        except KeyboardInterrupt:
            if not self.subspaces.surrogate.model.order:
                raise
            self.interrupted = True
            if self._sampler.earlier is self.subspaces.surrogate and self._sampler.last:
                self._sampler.earlier = self._sampler.last.before
            self._sampler.assess(self.request.tol or _FIRST_TARGET, refine=True)
            return self._select(Stop.INTERRUPTED)

    def _adaptive(self) -> Selection:
        if self.request.tol:
            return self._select(self._sampler.run(_SURROGATE_SHARE * self.request.tol))
        # For a given order, sample until the surrogate is much better than its truncation.
        target = _FIRST_TARGET
        while True:
            stop = self._sampler.run(target)
            selection = self._select(stop)
            wanted = max(_SURROGATE_SHARE * selection.choice.deviation, self._sampler.noise, _LAST_TARGET)
            done = self.selector.state.error <= wanted or target <= wanted or stop is not Stop.SETTLED
            if self.solver._agree(done):
                return selection
            target = max(min(wanted, target / 10), 1e-4 * target, _LAST_TARGET)

    def _from_the_paper(self) -> Selection:
        request, adaptive = self.request, self._sampler
        if request.method == "drop":
            self._factors, adaptive.earlier = sample_everywhere(self.subspaces, self.log, request.training)
        else:
            sampler = ActiveSampler(self.solver, 1j * request.training, galerkin=self.galerkin)
            sampler._share(self.subspaces, self.log)
            sampler._run(self._limit, request.order or 0)
            self._factors, adaptive.earlier = sampler.factors, sampler._earlier
        target = _SURROGATE_SHARE * (request.tol or _FIRST_TARGET)
        state, stop = adaptive.assess(target, refine=True), Stop.SETTLED
        # A small residual on the training set says little of the output error between its points.
        if request.tol and state.error > target and not self.log.saw_only_feedthrough:
            stop, self._factors = adaptive.run(target), None
        return self._select(stop)

    def _select(self, stop: Stop) -> Selection:
        request, sampler = self.request, self._sampler
        if self.log.saw_only_feedthrough:
            (sample,) = self.log.take(lambda s: sample_block(self.solver, s, (0,)), self.log.points[:1])
            self.subspaces.restart_with(sample.columns[0])
            sampler.last, sampler.earlier = None, self.subspaces.surrogate
        if sampler.last is None or not sampler.last.refined:
            sampler.assess(request.tol or _FIRST_TARGET, refine=True)
        state = sampler.last
        assert state is not None
        sampler.estimate_noise()
        if request.tol and stop is not Stop.INTERRUPTED:
            sampler.measure_noise(request.tol)
        reference = Reference(state.sweep, state.grid.poles, request.band, request.measure)
        if self._factors is not None and self._factors._surrogate is state.sweep.surrogate:
            candidates = [Family(state.sweep.surrogate, DominantSubspaceProjector(self._factors)._bases)]
        else:
            candidates = list(families(state.sweep, request.band, request.measure, self.galerkin))
        self.selector = Selector(
            self.subspaces, state, reference, candidates, stop, sampler.noise, request.max_order
        )
        return (
            self.selector.for_tolerance(request.tol)
            if request.tol
            else self.selector.for_order(request.order or 1)
        )


def _covers(training: np.ndarray, grid: np.ndarray, band: Band) -> bool:
    """Whether `training` spans the band, with no gap much wider than those of `grid`."""
    gaps = [np.diff(band.position(np.concatenate([[band.low], x, [band.high]]))) for x in (training, grid)]
    return training[0] == band.low and training[-1] == band.high and gaps[0].max() <= 1.01 * gaps[1].max()
