"""One reduction, from the first sample to the chosen model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._solver import ShiftedSolver
from .._structures.registry import prefers_galerkin
from .adaptive import AdaptiveSampler, Stop
from .band import Band
from .candidates import Family, families
from .drop import sample_everywhere
from .estimate import Measure
from .projector import DominantSubspaceProjector, LowRankFactors
from .reference import Reference
from .sampler import ActiveSampler
from .samples import SampleLog, Step
from .selection import Selection, Selector
from .subspaces import Subspaces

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

    def __init__(self, request: Request, solver: ShiftedSolver, on_step: Callable[[Step], None] | None) -> None:
        self.request, self.solver = request, solver
        self.interrupted = False
        self.log = SampleLog(solver, on_step)
        self.galerkin = _uses_galerkin(request.projection, solver)
        band, tol = request.band, request.tol
        accuracy = 1e-14 if request.measure.relative else 1e-5 * min(tol or 1e-7, 1e-4)
        self.subspaces = Subspaces(solver, self.galerkin, band.centre, accuracy)
        self._factors: LowRankFactors | None = None
        self._limit = request.max_order + max(request.max_order, 150)
        # The error is judged on the whole band, however few the training points are.
        grid = band.grid()
        if request.method == "adaptive":
            grid = request.training if _covers(request.training, grid, band) else np.union1d(grid, request.training)
        self._sampler = AdaptiveSampler(
            self.subspaces, self.log, band, grid, request.measure, self._limit, reuse=request.method == "adaptive"
        )

    def finish(self) -> Selection:
        try:
            return self._adaptive() if self.request.method == "adaptive" else self._from_the_paper()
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
            sampler._run(self._limit)
            self._factors, adaptive.earlier = sampler.factors, sampler._earlier
        target = _SURROGATE_SHARE * (request.tol or _FIRST_TARGET)
        state, stop = adaptive.assess(target, refine=True), Stop.SETTLED
        # A small residual on the training set says little of the output error between its points.
        if request.tol and self.solver._agree(state.error > target or not self.subspaces.size):
            stop, self._factors = adaptive.run(target), None
        return self._select(stop)

    def _select(self, stop: Stop) -> Selection:
        request, sampler = self.request, self._sampler
        if not self.subspaces.size:
            self.subspaces.add_any_direction()
            sampler.last = None
        if sampler.last is None or not sampler.last.refined:
            sampler.assess(request.tol or _FIRST_TARGET, refine=True)
        state = sampler.last
        assert state is not None
        sampler.settle_noise(None if stop is Stop.INTERRUPTED else request.tol)
        reference = Reference(state.sweep, state.grid.poles, request.band, request.measure)
        if self._factors is not None and self._factors._surrogate is state.sweep.surrogate:
            candidates = [Family(state.sweep.surrogate, DominantSubspaceProjector(self._factors)._bases)]
        else:
            candidates = list(families(state.sweep, reference, self.galerkin))
        self.selector = Selector(self.subspaces, state, reference, candidates, stop, sampler.noise, request.max_order)
        return self.selector.for_tolerance(request.tol) if request.tol else self.selector.for_order(request.order or 1)


def _covers(training: np.ndarray, grid: np.ndarray, band: Band) -> bool:
    """Whether `training` spans the band, with no gap much wider than those of `grid`."""
    gaps = [np.diff(band.position(np.concatenate([[band.low], x, [band.high]]))) for x in (training, grid)]
    return training[0] == band.low and training[-1] == band.high and gaps[0].max() <= 1.01 * gaps[1].max()


def _uses_galerkin(projection: str, solver: ShiftedSolver) -> bool:
    if projection != "auto":
        return projection == "galerkin"
    return solver.symmetric and (prefers_galerkin(solver.system) or _is_collocated(solver))


def _is_collocated(solver: ShiftedSolver) -> bool:
    """Whether C is a multiple of B^T. Both sides of a symmetric model then have the same solutions."""
    B, C = solver._sources
    if B.shape != C.shape or not solver.system._has_real_matrices:
        return False
    bb, bc = solver._layout.sum([np.vdot(B, B), np.vdot(B, C)])
    return bool(bb) and solver._layout.all(np.allclose(C, bc / bb * B, rtol=1e-12, atol=0))
