"""The default method's stopping rule, for a sampler that a user puts together."""

from __future__ import annotations

from functools import partial
from typing import Any

from .._base import checks
from .certification.certify import measure_rounding
from .deflation.deflate import deflate_near_zero, deflate_revealed_slow_modes
from .error.accuracy import LowRankFactors
from .error.estimator import ErrorEstimator
from .problem.band import Band
from .problem.domain import Domain
from .problem.plan import Needs
from .problem.requirement import Measure, first_target
from .sampling.rules import Assessment, StoppingRule, public_rule
from .sampling.stopping import EstimatedError
from .space.search_space import SearchSpace


@public_rule
class OutputError(StoppingRule):
    """Stops when the sampled model meets a tenth of `tol` on a grid that resolves it, and more solves agree.

    It keeps poles at or near 0 as `reduce` does. It does not search for natural frequencies or unstable
    poles, and does not keep the static response.

    Parameters
    ----------
    band : (float, float)
        The lowest and highest frequency, in rad/s.
    tol : float or None
        The tolerance of the reduced model.
    error : {"peak", "relative"}
        What the error is divided by, as in `reduce`.
    per_channel : bool
        Whether each entry of H is held to its own peak.
    points : int or array_like, optional
        The size of the training set, or its frequencies.
    limit : int
        The largest size of the basis.
    """

    def __init__(
        self,
        band: Any,
        tol: float | None,
        *,
        error: str = "peak",
        per_channel: bool = False,
        points: Any = None,
        limit: int = 800,
    ) -> None:
        self.band, self._limit = Band.parse(band), limit
        self.tol = None if tol is None else checks.real_number("tol", tol, minimum=0, strict=True)
        self.measure, self._points = Measure.of(error, tol, per_channel), self.band.training_set(points)
        self.needs = Needs.for_output_error(self.band, self.measure, self.tol)
        self._rule: EstimatedError | None = None

    def assess(self, space: SearchSpace) -> Assessment:
        """Assess the search `space` on the whole band."""
        self._rule = self._rule or self._rule_for(space)
        assessment = self._rule.assess(space)
        if self._rule.conclusion:
            measure_rounding(space, self._rule.conclusion)
        return assessment

    def _rule_for(self, space: SearchSpace) -> EstimatedError:
        domain = Domain.of(space.operator, self.band, self._points)
        deflate_near_zero(space, domain, self.tol)
        estimator, deflate = ErrorEstimator(domain, self.measure, self.tol), deflate_revealed_slow_modes
        return EstimatedError(
            estimator, first_target(self.tol), self._limit, partial(deflate, domain, self.tol)
        )

    def is_confirmed(self, space: SearchSpace) -> bool:
        """Whether this step's direct solves bear out the surrogate of `space`."""
        return self._rule is not None and self._rule.is_confirmed(space)

    def factors(self, space: SearchSpace) -> LowRankFactors:
        """The result of `space` so far, with its accuracy."""
        assert self._rule is not None
        return self._rule.factors(space)
