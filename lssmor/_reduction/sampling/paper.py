"""The rules of [Reddig 2024]: its active sampling (Algorithm 2), and its baseline, a solve at every point."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._base import checks
from ..._base.errors import LssmorError
from ..error.accuracy import LowRankFactors
from ..error.sweep import Sweep, finite_points
from ..problem.plan import Needs
from ..space.findings import Stop
from ..space.search_space import Sample, SearchSpace
from .directions import whole_block
from .rules import Assessment, Rules, StoppingRule, public_rule

# The rough number of columns in a step of `EveryPoint`. It bounds the memory and the size of each SVD.
_BLOCK_COLUMNS = 32


def paper_rules(points: Any, tol: float = 1e-3, batch: int = 3, beta: float = 0.6) -> Rules:
    return Rules(SpreadResiduals(batch, beta), WholeBlocks(), MeanResidual(points, tol))


@dataclass(frozen=True)
@public_rule
class SpreadResiduals:
    """Chooses the points of largest error, and keeps them apart by a filter [Reddig 2024].

    Parameters
    ----------
    batch : int
        The number of points in a step.
    beta : float
        The sharpness of the filter. A larger one lets the points lie closer.
    """

    batch: int = 3
    beta: float = 0.6

    def __post_init__(self) -> None:
        checks.count("batch", self.batch)
        checks.real_number("beta", self.beta, minimum=0, strict=True)

    def choose(self, space: SearchSpace, assessment: Assessment) -> list[int]:
        """Return indices into the points of `assessment`, for the search `space`."""
        untried, positions = ~space.tried(assessment.s), assessment.positions
        if not space.points:
            return [int(np.argmin(np.where(untried, abs(assessment.s), np.inf)))]
        scores, chosen = np.where(untried, assessment.errors, -1.0), []
        for _ in range(min(self.batch, int(untried.sum()))):
            chosen.append(int(np.argmax(scores)))
            scores *= np.where(
                scores < 0, 1, -np.expm1(-self.beta * (positions - positions[chosen[-1]]) ** 2)
            )
            scores[chosen[-1]] = -1
        return chosen


@public_rule
class EveryPoint:
    """Chooses all points, a few at a time, so that memory and the SVD grow with the rank alone."""

    def choose(self, space: SearchSpace, assessment: Assessment) -> list[int]:
        """Return indices into the points of `assessment`, for the search `space`."""
        widest = max(map(space.operator.ports, space.plan.sides))
        size, count = max(_BLOCK_COLUMNS // widest, 1) * space.operator.team.width, len(assessment.s)
        tried, stride = space.tried(assessment.s), max(-(-count // size), min(count, 4))
        # Every step spans the whole band, so that each surrogate is a fair model of it.
        return [k for k in range(int(np.argmin(tried)), count, stride) if not tried[k]]


@public_rule
class WholeBlocks:
    """Factorises at each chosen point, and solves for every input and output."""

    def sample(
        self, space: SearchSpace, assessment: Assessment, chosen: Sequence[int]
    ) -> Iterator[list[Sample]]:
        """Yield one batch of samples for `space`, at the `chosen` points of `assessment`."""
        targets = [assessment.target(space, index) for index in chosen]
        yield space.solve(lambda target: whole_block(space, target, space.plan.sides), targets)


@public_rule
class AllSampled(StoppingRule):
    """Stops when every training point has been sampled.

    Parameters
    ----------
    points : array_like
        The training set: values of s on the imaginary axis.
    """

    def __init__(self, points: Any) -> None:
        self._points = checks.array("points", points)
        if self._points.ndim != 1 or not len(self._points) or self._points.real.any():
            raise LssmorError("points must be a vector of values s = i omega on the imaginary axis")
        self._screened = False
        self.needs = Needs(float(np.median(abs(self._points))) or 1.0, accuracy=1e-11, both_sides=False)

    def assess(self, space: SearchSpace) -> Assessment:
        """Assess the search `space` at the training points."""
        if not self._screened:
            operator = space.operator
            self._points, self._screened = (
                finite_points(operator.tables, self._points + 0j, operator.team.comm),
                True,
            )
        s, exhausted = self._points, space.tried(self._points).all()
        if exhausted and not space.points:
            raise space.singular[-1][0]
        # The filter works in log |s|. It is stretched for narrow bands, and keeps the signs of s apart.
        logs = np.log(abs(s) + 1e-15 * (abs(s).max() or 1))
        positions = logs * max(1, np.log(100) / (np.ptp(logs) or 1.0)) + 1e3 * (s.imag < 0)
        errors = np.where(space.tried(s), 0.0, 1.0)
        return Assessment(s, errors, 0, positions, np.nan, Stop.SETTLED if exhausted else None)

    def factors(self, space: SearchSpace) -> LowRankFactors:
        """The result of `space` so far."""
        usable = self._points[~space.failed(self._points)]
        return LowRankFactors(usable, space.surrogate, space.origin)


@public_rule
class MeanResidual(AllSampled):
    """Stops when the mean residual on the training set is small, as Algorithm 2 of [Reddig 2024] does.

    Parameters
    ----------
    points : array_like
        The training set: values of s on the imaginary axis.
    tol : float
        The mean residual at which to stop, relative to B and to C.
    order : int
        It goes on while the basis is smaller than this, and still grows.
    limit : float
        It stops at a basis of this size.
    quiet : bool
        If True, running out of points is no cause for a warning.
    """

    def __init__(
        self, points: Any, tol: float = 1e-3, *, order: int = 0, limit: float = np.inf, quiet: bool = False
    ) -> None:
        super().__init__(points)
        self._tol = checks.real_number("tol", tol, minimum=0, strict=True)
        self._order, self._limit, self._quiet, self._size = order, limit, quiet, -1

    def assess(self, space: SearchSpace) -> Assessment:
        """Assess the search `space` at the training points."""
        plain = super().assess(space)
        residuals = Sweep(space.surrogate, plain.s).residual_norms.max(axis=0) * ~space.failed(plain.s)
        state = replace(plain, errors=residuals, goal=self._tol, error=float(residuals.mean()), stop=None)
        too_small, self._size = self._size < space.size < self._order, space.size
        if space.points and state.error <= self._tol and (plain.stop or not too_small):
            return replace(state, stop=Stop.SETTLED)
        if plain.stop:
            warning = f"{Stop.EXHAUSTED.value}, and the mean residual is still {state.error:.1e}"
            return replace(state, stop=Stop.EXHAUSTED, warning=None if self._quiet else warning)
        return replace(state, stop=Stop.LIMIT if space.size >= self._limit else None)
