"""The range of a parameter, and checks on the values that are given for parameters."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._base import checks
from ..._base.arrays import row_noise
from ..._base.errors import LssmorError

# The search for a minimum tries this many points in a box, and then shrinks the box around the best.
_TRIALS, _ZOOMS = 512, 50


class Range(NamedTuple):
    """The name of a parameter, its lowest and highest value, and whether it may change in time."""

    name: str
    low: float
    high: float
    varying: bool = False


#: A function that gives the value of a parameter: a number, or an array of them.
Lookup = Callable[[Range], Any]


def by_name(values: Mapping[str, Any], parameter: Range) -> Any:
    """The parameter's entry in `values`. ``partial(by_name, values)`` is a `Lookup`."""
    if parameter.name not in values:
        raise LssmorError(f"the parameter {parameter.name!r} has no value")
    return values[parameter.name]


def merged_ranges(found: Iterable[Range]) -> dict[str, tuple[float, float]]:
    """The ends of each range by name. Parameters of one name must be declared alike."""
    first: dict[str, Range] = {}
    for parameter in found:
        other = first.setdefault(parameter.name, parameter)
        if other[1:3] != parameter[1:3]:
            raise LssmorError(
                f"the parameter {other.name!r} has two ranges, {other[1:3]} and {parameter[1:3]}"
            )
        if other.varying != parameter.varying:
            raise LssmorError(f"the parameter {other.name!r} is declared both with and without varying=True")
    return {name: (parameter.low, parameter.high) for name, parameter in first.items()}


def checked_values(ranges: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """A real array for each parameter, in the order of `ranges`."""
    known = f"the parameters are {', '.join(ranges)}" if ranges else "the model has none"
    if unknown := [name for name in values if name not in ranges]:
        raise LssmorError(f"there is no parameter {unknown[0]!r}: {known}")
    if missing := [name for name in ranges if name not in values]:
        raise LssmorError(f"the parameter {missing[0]!r} has no value: {known}")
    arrays = {name: checks.array(f"the parameter {name!r}", values[name]) for name in ranges}
    if odd := [name for name, x in arrays.items() if x.dtype.kind == "c"]:
        raise LssmorError(f"the parameter {odd[0]!r} must be real")
    return arrays


def in_words(values: Mapping[str, float]) -> str:
    """Parameter values as text for a message, such as "length = 1.1, depth = 0.02"."""
    return ", ".join(f"{name} = {value:.7g}" for name, value in values.items())


def smallest(function: Callable[[Lookup], np.ndarray], ranges: Sequence[Range]) -> float:
    """The least value of a real, vectorised function of the parameters that a search finds."""
    low, high = np.array([parameter[1:3] for parameter in ranges]).T
    offsets = 2 * row_noise(range(_TRIALS), len(ranges), seed=40)
    offsets[0] = 0
    best, reach = (low + high) / 2, (high - low) / 2
    for _ in range(_ZOOMS):
        # Clipping puts many trials on the faces and corners of the ranges.
        trials = (best + reach * offsets).clip(low, high)
        with np.errstate(all="ignore"):
            values = function(dict(zip(ranges, trials.T, strict=True)).__getitem__)
        values = np.where(np.isnan(values), np.inf, values)
        best, reach = trials[values.argmin()], reach / 2
    return float(values.min())
