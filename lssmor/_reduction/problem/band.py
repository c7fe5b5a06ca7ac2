"""The frequency band and its training set."""

from __future__ import annotations

import numbers
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._base import checks
from ..._base.errors import LssmorError
from ..._base.units import band_edges, unit_factor

#: The size of a training set. More points cost sweeps, and resonances get points of their own anyway.
DEFAULT_POINTS = 120
# Every round sweeps all of them, with a state for each in memory.
_MOST_POINTS = 100_000
#: A grid towards 0 spans so many decades, unless the model has a slower pole, and then jumps to 0 itself.
DEFAULT_DECADES = 12
# The centre of a band from 0 is that of the band from this share of its reach.
_TYPICAL_LOW_SHARE = 1e-6
# Points may lie outside the band by this share of its reach, as a change of unit may put them.
_EDGE_SLACK = 1e-9


@dataclass(frozen=True)
class Band:
    """Angular frequencies w from `low` to `high`. The error is measured on the line s = direction * w."""

    low: float
    high: float
    direction: complex = 1j
    #: The number of decades below the reach that a grid towards 0 spans.
    decades: int = DEFAULT_DECADES

    @classmethod
    def parse(cls, band: Any, unit: str = "rad/s") -> Band:
        return band if isinstance(band, Band) else cls(*band_edges(band, unit))

    @property
    def holds_zero(self) -> bool:
        return self.low <= 0 <= self.high

    @property
    def reach(self) -> float:
        """The largest |frequency|."""
        return max(-self.low, self.high)

    @property
    def smallest(self) -> float:
        """The smallest |frequency| on the grid, zero aside."""
        return 10.0**-self.decades * self.reach if self.holds_zero else min(abs(self.low), abs(self.high))

    @property
    def centre(self) -> float:
        """A typical frequency: the middle on a logarithmic scale."""
        low = max(self.smallest, _TYPICAL_LOW_SHARE * self.reach) if self.low <= 0 else self.smallest
        return float(np.sqrt(low * self.reach))

    def grid(self, count: int = DEFAULT_POINTS) -> np.ndarray:
        """Logarithmically spaced frequencies. Towards zero they thin out."""
        if self.low > 0 or self.high < 0:
            return np.geomspace(self.low, self.high, count)
        if self.low < 0 < self.high:
            negative, positive = replace(self, high=0.0), replace(self, low=0.0)
            return np.union1d(negative.grid(count // 2 + 1), positive.grid((count + 1) // 2))
        depth = np.linspace(0, 1, max(count - 1, 1))
        return np.sort(
            np.append((self.low + self.high) * 10 ** (-4 * depth - (self.decades - 4) * depth**4), 0.0)
        )

    def s(self, omega: np.ndarray) -> np.ndarray:
        return (self.direction + 0j) * omega

    def omega(self, s: np.ndarray) -> np.ndarray:
        return s.imag if self.direction.imag else s.real

    def holds(self, s: np.ndarray) -> np.ndarray:
        """Which of the points s lie on the band's line, between its ends."""
        omega = self.omega(s)
        return (self.s(omega) == s) & (self.low <= omega) & (omega <= self.high)

    def position(self, omega: np.ndarray) -> np.ndarray:
        """A coordinate like log(omega) that also covers zero and negative frequencies."""
        return np.arcsinh(omega / (1e-3 * self.smallest))

    def covering(self, training: np.ndarray, count: int = DEFAULT_POINTS) -> np.ndarray:
        """`training`, with the grid added unless it spans the band with no wider gap."""
        grid = self.grid(count)
        if not len(training):
            return grid
        gaps = [
            np.diff(self.position(np.concatenate([[self.low], x, [self.high]]))) for x in (training, grid)
        ]
        spans = (
            training[0] == self.low and training[-1] == self.high and gaps[0].max() <= 1.01 * gaps[1].max()
        )
        return training if spans else np.union1d(grid, training)

    def training_set(self, points: Any, unit: str = "rad/s") -> np.ndarray | None:
        """The frequencies in rad/s for a user's `points`: a count, frequencies in `unit`, or None."""
        if points is None:
            return None
        if isinstance(points, numbers.Number):
            if checks.count("points", points, minimum=2) > _MOST_POINTS:
                raise LssmorError(f"points is {points}, but a training set takes at most {_MOST_POINTS}")
            return self.grid(int(points))  # type: ignore[call-overload]
        omega = checks.array("points", points)
        if omega.dtype.kind == "c" and omega.real.any() and omega.imag.any():
            raise LssmorError("points must be frequencies, or values of s on the imaginary axis")
        if omega.size == 0 or np.squeeze(omega).ndim > 1:
            raise LssmorError(
                f"points must be a count or a vector of frequencies, but has shape {omega.shape}"
            )
        omega = np.unique(omega.imag if omega.imag.any() else unit_factor(unit) * omega.real)
        slack = _EDGE_SLACK * self.reach
        if omega[0] < self.low - slack or omega[-1] > self.high + slack:
            raise LssmorError(
                f"points reach from {omega[0]:g} to {omega[-1]:g} rad/s, outside the band "
                f"({self.low:g}, {self.high:g})"
            )
        return omega


def interval_lengths(x: np.ndarray) -> np.ndarray:
    """The weights of the trapezoidal rule."""
    if len(x) < 2:
        return np.ones(len(x))
    return np.diff(np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]]))
