"""Where to measure: where the error is expected to peak, and where the estimator did not look."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._analysis.stability.poles import poles
from ..._base.errors import LssmorError
from ..._model.fixing import with_values
from ..._model.system import SystemData
from ..problem.band import Band

# A pole is a resonance if its real part is below this share of its frequency.
_LIGHT_DAMPING = 0.1
# A range that ends at 0 is drawn logarithmically over so many decades, and a band from 0 over at
# least so many.
_RANGE_DECADES, _BAND_DECADES = 9, 5
_SEED = 4


class Trial(NamedTuple):
    """A frequency in rad/s, at some values of the parameters."""

    values: dict[str, float]
    omega: float


def choose_trials(
    rom: SystemData,
    line: Callable[[Mapping[str, float]], Band],
    points: int | np.ndarray,
    hints: Sequence[Trial],
    sampled: Sequence[float],
    static_below: float | None = None,
) -> list[Trial]:
    """Given frequencies get random values. Of a count, half follow the hints.

    The others go in turn to a resonance, and between the samples on a logarithmic and on a linear scale.
    In a band from 0, the logarithmic scale reaches down to where the full model's response is static.
    """
    random = np.random.default_rng(_SEED)
    if not isinstance(points, int):
        drawn = [_values(rom, random) for _ in points]
        return [Trial(x, max(float(w), line(x).low)) for x, w in zip(drawn, points, strict=True)]
    trials, taken, peaks = list(hints[: (points + 1) // 2]), list(sampled), {}
    for turn in range(points - len(trials)):
        values = _values(rom, random)
        band, key = line(values), tuple(values.values())
        if turn % 3 == 1 and key not in peaks:
            peaks[key] = random.permutation(resonances(with_values(rom, values), band)).tolist()
        omega = (
            peaks[key].pop()
            if turn % 3 == 1 and peaks[key]
            else _in_widest_gap(band, taken, turn % 3 < 2, static_below or np.inf, random)
        )
        trials.append(Trial(values, omega))
        taken.append(omega)
    return trials


def resonances(rom: SystemData, line: Band) -> np.ndarray:
    """The frequencies of the reduced model's lightly damped poles in the band, as far as it has poles."""
    try:
        found = poles(rom)
    except (LssmorError, np.linalg.LinAlgError):
        return np.empty(0)
    # On the line itself H has no value.
    omega = found.imag[
        (abs(found.real) < _LIGHT_DAMPING * abs(found.imag))
        & (abs(line.s(found.imag) - found) > 1e-9 * abs(found))
    ]
    return omega[(omega > line.low) & (omega < line.high)]


def _values(rom: SystemData, random: np.random.Generator) -> dict[str, float]:
    """Each parameter lies at an end of its range, or is drawn on a linear or on a logarithmic scale."""
    values = {}
    for name, (low, high) in rom.ranges.items():
        kind, u = random.integers(5), random.random()
        if kind == 0:
            values[name] = high if u > 0.5 else low
        elif kind <= 2 or low < 0 < high:
            values[name] = low + (high - low) * u
        else:
            values[name] = (
                low * (high / low) ** u if low * high else (low + high) * 10 ** (-_RANGE_DECADES * u)
            )
    return values


def _in_widest_gap(
    band: Band, taken: Sequence[float], logarithmic: bool, static_below: float, random: np.random.Generator
) -> float:
    """A frequency near the middle of the widest gap between those that have had a solve."""
    logarithmic = logarithmic and band.low >= 0
    low = band.low or (min(band.high / 10**_BAND_DECADES, static_below) if logarithmic else 0.0)
    edges = np.array(sorted({low, band.high, *(w for w in taken if low < w < band.high)}))
    edges = np.log(edges) if logarithmic else edges
    k = int(np.argmax(np.diff(edges)))
    inside = edges[k] + (edges[k + 1] - edges[k]) * random.uniform(0.35, 0.65)
    return float(np.exp(inside) if logarithmic else inside)
