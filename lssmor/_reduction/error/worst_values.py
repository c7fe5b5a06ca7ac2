"""The search for the values of the parameters at which an error is largest."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from ..problem.variation import Coordinates, DesignSpace

# The steps of the uphill search, as shares of a range.
_STEPS = 1.0, 0.25, 0.08
# A move must raise the error by this factor, so that a climb ends.
_LEAST_RISE = 1.02

Height = Callable[[Coordinates], float]


def search(
    parameters: DesignSpace,
    known: Sequence[Coordinates],
    error_at: Height,
    goal: float,
    seed: int,
    failures: int = 1,
    climbs: int = 1,
    guide: Callable[[Coordinates], Height] | None = None,
    passed: Sequence[Coordinates] = (),
) -> dict[Coordinates, float]:
    """The errors at the `known` values, then at fresh random ones, then uphill from the `climbs` worst.

    A stage is reached only if all before it met `goal`, and ends once `failures` of its values miss it.
    Values that have `passed` before wait until after the fresh ones, which are more likely to fail.
    A `guide` gives, for a starting point, a cheap stand-in for the error. A climb then follows that,
    and the error is taken at its summit alone.
    A model without parameters has its one known value, and nothing else.
    """
    errors: dict[Coordinates, float] = {}

    def error(point: Coordinates) -> float:
        if point not in errors:
            errors[point] = error_at(point)
        return errors[point]

    for stage in (known, parameters.draws(12 + 2 * parameters.dimension, seed), passed):
        failed = 0
        for count, point in enumerate(stage, 1):
            failed += not error(point) <= goal
            # After a long search, a few failures are enough to work on.
            if failed >= failures or (failed > 1 and count >= 2 * failures):
                break
        if failed:
            return errors
    for start in worst_first(errors)[:climbs]:
        top = summit(parameters, start, guide(start)) if guide else summit(parameters, start, error, goal)
        if error(top) > goal:
            break
    return errors


def worst_first(errors: dict[Coordinates, float]) -> list[Coordinates]:
    return sorted(errors, key=lambda point: -errors[point])


def summit(
    parameters: DesignSpace, point: Coordinates, error: Height, goal: float = math.inf, rough: bool = False
) -> Coordinates:
    """Follow the error uphill, one coordinate at a time, to its peak or to where it exceeds `goal`.

    A `rough` climb only moves coordinates to the ends of their ranges.
    """
    height = error(point)
    for step in _STEPS[:1] if rough else _STEPS:
        before = -math.inf
        while height > before:
            before = height
            for k in range(parameters.dimension):
                best, there = max((error(other), other) for other in parameters.neighbours(point, k, step))
                if best > goal:
                    return there
                if best > _LEAST_RISE * height:
                    height, point = best, there
    return point
