"""The interfaces of the three kinds of sampling rule, and the assessment that they exchange."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import wraps
from itertools import pairwise
from typing import Any, Protocol, TypeVar

import numpy as np

from ..._base.arrays import local_maxima
from ..error.accuracy import LowRankFactors
from ..error.estimator import Estimate
from ..problem.band import Band
from ..problem.cases import Values
from ..problem.plan import Needs
from ..space.findings import Stop
from ..space.search_space import Sample, SearchSpace, Target

RuleClass = TypeVar("RuleClass", bound=type)


@dataclass(frozen=True)
class Assessment:
    """A stopping rule's view of the surrogate. It is the same on every rank.

    Parameters
    ----------
    s : ndarray
        The points that may be sampled next.
    errors : ndarray
        The error at each point.
    goal : float
        The level to which the errors must fall.
    positions : ndarray
        A coordinate like ``log(abs(s))``, which tells how far apart the points are.
    error : float
        The one number that goes into the history.
    stop : Stop or None
        Why to stop, or None to go on.
    warning : str or None
        A warning that `ActiveSampler.run` gives when it stops.
    doubted : bool
        The error may be small already, but only a direct solve can tell.
    lines : tuple
        The points come in runs of rising frequency, each at one value of the parameters. This has the first
        index of each run, and those values.
    """

    s: np.ndarray
    errors: np.ndarray
    goal: float
    positions: np.ndarray
    error: float
    stop: Stop | None = None
    warning: str | None = None
    doubted: bool = False
    lines: tuple[tuple[int, Values], ...] = field(default=((0, ()),), kw_only=True)

    @property
    def spans(self) -> list[slice]:
        """The indices of each run of points."""
        return [slice(*ends) for ends in pairwise([*(start for start, _ in self.lines), len(self.s)])]

    @property
    def value_count(self) -> int:
        """The number of different values of the parameters among the points."""
        return len({values for _, values in self.lines})

    def values(self, index: int) -> Values:
        """The values of the parameters at the point with this `index`."""
        return next(values for start, values in reversed(self.lines) if start <= index % len(self.s))

    def peaks(self, heights: np.ndarray) -> list[int]:
        """The indices of the local maxima of `heights`: each run's highest, then each one's second, ..."""
        runs = (span.start + local_maxima(heights[span]) for span in self.spans)
        return [k for _, _, k in sorted((n, -heights[k], int(k)) for run in runs for n, k in enumerate(run))]

    def target(self, space: SearchSpace, index: int) -> Target:
        """What a solve in the search `space` needs to know of the point with this `index`."""
        case, excess = (
            space.cases[self.values(index)],
            self.errors[index] / self.goal if self.goal else np.inf,
        )
        return Target(case, case.tables.point(self.s[index]), excess)


def assessment_of(
    estimates: Sequence[Estimate],
    errors: Sequence[np.ndarray],
    goal: float,
    band: Band,
    stop: Stop | None,
    doubted: bool = False,
) -> Assessment:
    """An `Assessment` that joins the points of several estimates, with an array of `errors` for each."""
    starts = np.cumsum([0, *(len(x.omega) for x in estimates)]).tolist()
    return Assessment(
        np.concatenate([x.sweep.s for x in estimates]),
        np.concatenate(errors),
        goal,
        band.position(np.concatenate([x.omega for x in estimates])),
        float(max(x.max() for x in errors)),
        stop,
        doubted=doubted,
        lines=tuple(zip(starts, (x.case.values for x in estimates), strict=False)),
    )


def public_rule(cls: RuleClass) -> RuleClass:
    """A class decorator that lets a public rule's methods accept `sampling=` as another name for `space=`."""

    def with_keyword(method: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(method)
        def call(*given: Any, **keywords: Any) -> Any:
            return method(*given, **{"space" if key == "sampling" else key: x for key, x in keywords.items()})

        return call

    for name in ("choose", "sample", "assess", "is_confirmed", "factors"):
        if hasattr(cls, name):
            setattr(cls, name, with_keyword(getattr(cls, name)))
    return cls


class PointRule(Protocol):
    def choose(self, space: SearchSpace, assessment: Assessment) -> Sequence[int]:
        """Where to look next: indices into `assessment.s`, the most urgent first."""


class DirectionRule(Protocol):
    def sample(
        self, space: SearchSpace, assessment: Assessment, chosen: Sequence[int]
    ) -> Iterable[Sequence[Sample]]:
        """Batches of samples. The loop adds each to the search space before it asks for the next."""


class StoppingRule(ABC):
    needs: Needs

    @abstractmethod
    def assess(self, space: SearchSpace) -> Assessment:
        """Assess the search `space`. It is called before the first step, and after each."""

    def is_confirmed(self, space: SearchSpace) -> bool:
        """Whether this step's direct solves bear out the surrogate of `space`. It then stays as it is."""
        return False

    @abstractmethod
    def factors(self, space: SearchSpace) -> LowRankFactors:
        """The result of `space` so far, with no large solve."""


@dataclass(frozen=True)
class Rules:
    """A method of sampling, for `ActiveSampler`.

    Parameters
    ----------
    where
        The rule that chooses the next points, such as `WorstPeaks`.
    how
        The rule that gets directions there, such as `ReusedFactors`.
    until
        The rule that assesses the surrogate and says when to stop, such as `OutputError`.
    """

    where: PointRule
    how: DirectionRule
    until: StoppingRule
