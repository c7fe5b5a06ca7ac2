"""Every natural frequency of an undamped, symmetric model in a band, at all values of its parameters."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.linalg as la

from ..._solvers.small import SmallModel
from ..error.accuracy import LowRankFactors
from ..problem.band import Band
from ..problem.cases import Case
from ..problem.prepare import Problem
from ..problem.requirement import DEFAULT_TOL
from ..sampling.rules import Assessment, Rules, StoppingRule
from ..sampling.sampler import SamplingLoop
from ..space.findings import Stop
from ..space.search_space import Sample, SearchSpace, Target

# The width of a Lanczos block. It finds frequencies that repeat up to so many times at once.
_BLOCK = 4
# A squared frequency stands still once it moves by less than this share, or the second outside the band.
_SETTLED, _SETTLED_OUTSIDE = 1e-9, 1e-3
# The basis grows by this factor between two looks at the frequencies.
_GROWTH = 1.2
# The search over the parameters ends after so many fresh values in a row that need no further mode.
_QUIET_VALUES, _MOST_FRESH_VALUES = 3, 40


def pin_natural_modes(problem: Problem, loop: SamplingLoop) -> None:
    """Pin the band's modes at the softest undamped value, and then whatever the other values need.

    With parameters the modes of each value are kept only well enough to give its frequencies to `tol`.
    """
    domain, space = problem.domain, loop.space
    undamped = list(filter(domain.is_undamped, domain.training_cases()))
    first = domain.softest(undamped)
    # Lanczos steps stall if they are orthogonalised against other samples.
    alone = space.size == space.surrogate.slow or space.deflation.natural_frequencies is Stop.INTERRUPTED
    stops = [_pin_in_place(problem, loop, first) if alone else _pin_missing(problem, space, first)[0]]
    fresh = filter(
        domain.is_undamped, map(domain.case, domain.parameters.draws(_MOST_FRESH_VALUES, seed=6000))
    )
    quiet = -len(undamped)
    for case in (case for cases in (undamped, fresh) for case in cases):
        if quiet >= _QUIET_VALUES or Stop.LIMIT in stops:
            break
        stop, added = (Stop.SETTLED, False) if case is first else _pin_missing(problem, space, case)
        stops.append(stop)
        quiet = 0 if added and quiet >= 0 else quiet + 1
    space.record_deflation(natural_frequencies=Stop.LIMIT if Stop.LIMIT in stops else Stop.SETTLED)


def _lanczos(problem: Problem, loop: SamplingLoop, case: Case) -> tuple[Stop, np.ndarray, np.ndarray]:
    """Why the steps ended, and the squared frequencies and coordinates of all Ritz pairs."""
    rule = NaturalFrequencies(case, problem.domain.band, 2 * (problem.max_order + 1))
    loop.follow(Rules(rule, rule, rule))
    loop.run()
    return loop.assessment.stop or Stop.SETTLED, *rule.ritz_pairs(loop.space)


def _pin_in_place(problem: Problem, loop: SamplingLoop, case: Case) -> Stop:
    """Run the steps in the search space itself, where a checkpoint sees them."""
    space, band = loop.space, problem.domain.band
    space.record_deflation(natural_frequencies=Stop.INTERRUPTED)
    stop, squares, vectors = _lanczos(problem, loop, case)
    inside = _inside(squares, band)
    inside = inside[inside >= space.surrogate.slow][: problem.max_order + 1]
    # The modes next to the band are worth keeping as samples. The other Ritz vectors are not.
    near = (squares < 2 * band.high**2) & (squares > 2 * band.low**2 - band.high**2) & (stop is Stop.SETTLED)
    if space.size:
        space.pin_and_shrink(vectors[:, inside], vectors[:, near])
    return stop


def _pin_missing(problem: Problem, space: SearchSpace, case: Case) -> tuple[Stop, bool]:
    """Find the modes of a case apart, and pin the directions that its frequencies still need."""
    apart = SamplingLoop(SearchSpace(space.solver, space.plan))
    stop, squares, vectors = _lanczos(problem, apart, case)
    band, before = problem.domain.band, space.surrogate.pinned
    inside = _inside(squares, band)
    inside = inside[squares[inside] > (space.deflation.lowest or 0) ** 2 * bool(space.surrogate.slow)]
    wanted, modes = squares[inside], apart.space.surrogate.lift(vectors[:, inside], 0)
    # A frequency's error is the square of its mode's. One value alone gets its modes exactly.
    accuracy = (problem.requirement.tol or DEFAULT_TOL) / 2 if case.values else _SETTLED
    weakest = np.sqrt(accuracy)
    while len(wanted) and weakest > _SETTLED and not _has_frequencies(space, case, wanted, accuracy, band):
        if space.surrogate.pinned > problem.max_order:
            return Stop.LIMIT, True
        space.pin_strong_part(modes, weakest)
        weakest /= 10
    return stop, space.surrogate.pinned > before


def _has_frequencies(space: SearchSpace, case: Case, wanted: np.ndarray, accuracy: float, band: Band) -> bool:
    """Whether the pinned directions alone give each of these squared frequencies, as often as it occurs."""
    model = case.model(space.surrogate.model).leading(space.surrogate.pinned)
    found = space.operator.team.agree(_ritz_pairs(model, band.high**2))[0]
    close = abs(found - wanted[:, None]) <= accuracy * wanted[:, None]
    repeats = abs(wanted - wanted[:, None]) <= accuracy * wanted[:, None] / 10
    return bool(np.all(close.sum(axis=1) >= repeats.sum(axis=1)))


def _inside(squares: np.ndarray, band: Band) -> np.ndarray:
    """The indices of the rising squared frequencies that lie in the band, or within rounding of it."""
    return np.arange(*np.searchsorted(squares, [band.low**2 * (1 - 1e-6), band.high**2 * (1 + 1e-6)]))


def _ritz_pairs(model: SmallModel, shift: float) -> tuple[np.ndarray, np.ndarray]:
    """The squared frequencies, rising, and their coordinates. The shift makes a free body's K definite."""
    if not model.order:
        return np.empty(0), np.empty((0, 0))
    K, _, M = model.polynomial.real
    try:
        masses, vectors = la.eigh(M, K + shift * M)
    except np.linalg.LinAlgError:
        masses, vectors = (part.real for part in la.eig(M, K + shift * M))
    finite = np.flatnonzero(np.isfinite(masses) & (masses > 0))
    order = finite[np.argsort(-masses[finite])]
    return 1 / masses[order] - shift, vectors[:, order]


class NaturalFrequencies(StoppingRule):
    """All three rules of a shifted block Lanczos process [Grimes 1994]. It stops when the frequencies do.

    It starts from random loads, which no mode can hide from as it can from B and C.
    """

    def __init__(self, case: Case, band: Band, limit: int) -> None:
        self._case, self._band, self._limit = case, band, limit
        # An odd share, so that no tidy model has a frequency just there.
        self._shift = 1j * np.sqrt(0.5137 * band.low**2 + 0.4863 * band.high**2)
        self._block: np.ndarray | None = None
        self._known, self._size = np.full(1, np.nan), -1

    def choose(self, space: SearchSpace, assessment: Assessment) -> list[int]:
        return [0]

    def sample(
        self, space: SearchSpace, assessment: Assessment, chosen: Sequence[int]
    ) -> Iterator[list[Sample]]:
        powers = self._case.tables.square.quadratic
        assert powers is not None
        wanted = _GROWTH * space.size + 2 * _BLOCK
        if self._block is None:
            # After a checkpoint, fresh loads would leave the residuals of the vectors so far as they are.
            resumes = space.size > space.surrogate.pinned
            self._block = space.surrogate.bases[0][-_BLOCK:].T if resumes else space.noise(_BLOCK)

        def step(target: Target) -> Sample:
            assert self._block is not None
            space.solver.factorize_row(target.point.s, target.point.row.real)
            loads = space.operator.apply_sum(powers[2].real, self._block)
            return Sample(target.point.s, {0: space.solver.solve(loads)}, whole=True)

        while (size := space.size) < wanted:
            yield space.solve(step, [assessment.target(space, 0)])
            if space.size == size:
                return
            self._block = space.surrogate.bases[0][size:].T

    def assess(self, space: SearchSpace) -> Assessment:
        if space.failed(np.array([self._shift]), self._case.values)[0]:
            self._shift, self._size = 0.9871 * self._shift, -1
        squares, (low, high) = self.ritz_pairs(space)[0], (self._band.low**2, self._band.high**2)
        # Their neighbours outside the band show that nothing more is on its way in.
        # Rounding puts a rigid mode on either side of 0, so a band from there has no lower end.
        first, last = np.searchsorted(squares, [low * (1 - 1e-6) or -np.inf, high * (1 + 1e-6)])
        watched, change = squares[max(first - 1, 0) : last + 1], np.inf
        if len(watched) == len(self._known) > 0:
            slack = np.where((watched < low) | (watched > high), _SETTLED_OUTSIDE, _SETTLED)
            change = float(np.max(abs(watched - self._known) / slack / np.maximum(abs(watched), 1e-3 * high)))
        stop = Stop.SETTLED if change <= 1 or space.size == self._size else None
        stop = stop or (Stop.LIMIT if space.size >= self._limit else None)
        self._known, self._size = watched, space.size
        s, lines = np.array([self._shift]), ((0, self._case.values),)
        return Assessment(s, np.array([change]), 1, np.zeros(1), change * _SETTLED, stop, lines=lines)

    def ritz_pairs(self, space: SearchSpace) -> tuple[np.ndarray, np.ndarray]:
        return space.operator.team.agree(
            _ritz_pairs(self._case.model(space.surrogate.model), abs(self._shift) ** 2)
        )

    def factors(self, space: SearchSpace) -> LowRankFactors:
        return LowRankFactors(np.array([self._shift]), space.surrogate, space.origin)
