"""The rounding floor: the error of H that rounding causes, below which no surrogate can get."""

from __future__ import annotations

import numpy as np

from ..._base.arrays import EPS, block_norms, local_maxima, probes, squared
from ..._model.table import Point
from ..._solvers.operator import Operator
from ..._solvers.small import SmallModel
from ..error.estimator import Estimate, largest_true_error
from ..error.sweep import bounded_states
from ..space.search_space import SearchSpace, Target
from ..space.surrogate import Surrogate
from .directions import whole_block

# Rounding below this share of the error is not worth a factorisation to measure.
_HARMLESS_SHARE = 0.05
# The floor is set to this multiple of the measured error, since one or two solves may be lucky.
_MARGIN = 3
# The number of random combinations of the ports that stand in for all of them.
_PROBES = 4
# An estimate up to this multiple of the floor may be due to rounding alone.
_REACH = 16.0


class RoundingFloor:
    """Estimates `level`, the uncertainty that rounding leaves in H, in the same measure as the error.

    It is first predicted from the sizes of K and its solutions. Where that might matter, direct solves
    measure it.
    """

    def __init__(self, observed: float = 0.0) -> None:
        self._observed, self._likely, self._largest = observed, 0.0, 0.0
        self._measured: float | None = None
        self._noisiest, self._rounds_at_floor = np.empty(0, dtype=complex), 0.0
        #: Whether `level` has been measured for the last surrogate.
        self.is_final = False

    @property
    def level(self) -> float:
        return max(self._observed, self._likely if self._measured is None else self._measured)

    def goal(self, target: float) -> float:
        """The error to aim at: `target`, or more if direct solves, not a prediction, show a higher floor."""
        shown = max(self._observed, self._measured or 0.0)
        # An estimate that is due to rounding does not fall, so the goal rises with each round at the floor.
        return max(target, shown * min(2.0**self._rounds_at_floor, _REACH))

    def examine_stall(self, space: SearchSpace, estimate: Estimate, error: float, target: float) -> None:
        """Measure the floor if it could be why the `error` has stopped falling towards `target`."""
        self.predict(space, estimate)
        if target < self.level and error <= _REACH * self.level:
            self.measure(space, estimate, target)
            if target < self.level:
                self._rounds_at_floor += 0.5

    def observe(self, error: float) -> None:
        """Record the surrogate's error at points that it interpolates, which can only be due to rounding."""
        self._observed = max(self._observed, 2 * error)

    def predict(self, space: SearchSpace, estimate: Estimate) -> None:
        """Find the likely and the largest effect of rounding on H, at the point where they are greatest."""
        sweep, agree, scale = estimate.sweep, space.operator.team.agree, estimate.scale
        model, levels = sweep.surrogate.model, scale.levels(estimate.divisors)
        weights = zip(scale.port_weights(), model.D.shape[::-1], strict=True)
        model = model.with_ports(*(np.reshape(w, (-1, 1)) * probes(count, _PROBES) for w, count in weights))
        if sweep.sums:
            sizes = np.prod([sweep.sums.sizes(side) for side in (0, 1)], axis=0)
        else:
            sizes = np.prod([block_norms(bounded_states(model, sweep.s, side)) for side in (0, 1)], axis=0)
        sizes *= abs(model.tables.square(sweep.s)) @ sweep.surrogate.rounded_sizes / levels
        worst = agree(local_maxima(np.nan_to_num(sizes))[:2])
        self._noisiest = sweep.s[worst]
        effects = _effects(space.operator, sweep.surrogate, model, model.tables.point(self._noisiest[0]))
        self._likely, self._largest = agree((np.nan_to_num(effects) / levels[worst[0]]).tolist())

    def measure(self, space: SearchSpace, estimate: Estimate, error: float) -> float:
        """Measure the floor by direct solves, if the last `predict` says that it may matter beside `error`.

        Returns the part of the error at those solves that rounding does not explain.
        """
        harmless = _HARMLESS_SHARE * error
        if self._largest <= harmless:
            return 0.0
        # One solve can confirm a prediction that is low enough. Overruling it takes more.
        points = self._noisiest[: 2 if self._likely > harmless else 1]
        targets = [Target(estimate.case, estimate.case.tables.point(s)) for s in points]
        samples = space.solve(lambda target: whole_block(space, target, space.plan.sides[:1]), targets)
        if not samples:
            return 0.0
        found = largest_true_error(space, [estimate], len(samples))
        least = self._likely if self._likely <= harmless else 0.0
        self._measured = max(min(_MARGIN * found, self._largest), least)
        return max(found - self._measured, 0.0)


def _effects(
    operator: Operator, surrogate: Surrogate, model: SmallModel, point: Point
) -> tuple[float, float]:
    """The change of H(s) from rounding K's entries: if the errors are random, and if they all add up."""
    row, states = point.row, model.states_at(point)
    x, y = (np.sqrt(squared(surrogate.lift(states[side], side)).sum(axis=1)) for side in (0, 1))
    effects = y * sum(
        abs(f) * (abs(A) @ x[:, None])[:, 0] for f, A in zip(row, operator.matrices, strict=True)
    )
    squares, alike = operator.layout.sum([effects @ effects, effects.sum()])
    # The projection rounds too, and mixes rows that the sparse matrices keep apart.
    z, w = (squared(states[side]).sum(axis=1) for side in (0, 1))
    squares += w @ np.tensordot(squared(row), squared(model.matrices), 1) @ z
    squares += squared(np.tensordot(point.weights[1], model.sources[1], 1)).sum() * z.sum()
    random = np.sqrt(squares)
    return float(EPS * random), float(EPS * max(alike, random))
