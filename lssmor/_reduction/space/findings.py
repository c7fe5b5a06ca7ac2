"""The findings that a search space stores beside its vectors. A checkpoint saves them too."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

from ..._base.arrays import listing
from ..problem.band import DEFAULT_DECADES, Band
from ..problem.cases import Values
from ..problem.requirement import Measure
from ..problem.variation import Coordinates


class Stop(Enum):
    """Why a sampling ended."""

    SETTLED = "settled"
    LIMIT = "the basis reached its size limit"
    EXHAUSTED = "the training set is used up"
    STALLED = "the error bound no longer fell"
    INTERRUPTED = "it was interrupted"


@dataclass(frozen=True)
class Deflation:
    """What the deflation has looked for, and what it found."""

    #: After a search for slow modes, the frequency below which only their part of the response still varies.
    lowest: float | None = None
    #: Whether slow modes have been searched for because the surrogate suggested some.
    slow_modes_sought: bool = False
    #: The number of slow modes whose poles lie exactly at 0.
    rigid: int = 0
    #: How many decades below its top a band from 0 must be sampled to reach the slowest pole.
    decades: int = DEFAULT_DECADES
    #: Whether K(0) has a null space too large to keep, as a curl-curl matrix has.
    null_space: bool = False
    #: Whether the search space holds the static solutions, which the reduced models then keep.
    static: bool = False
    #: How the search for natural frequencies ended, or None if it has not.
    natural_frequencies: Stop | None = None
    #: False once an undamped model is known to have no pole in the band.
    resonant: bool = True
    #: The full model's confirmed unstable poles, and the values of the parameters at which it has them.
    unstable: tuple[complex, ...] = ()
    unstable_at: Values = ()
    #: Unstable poles of a surrogate that the full model proved not to have.
    refuted: tuple[complex, ...] = ()

    @property
    def listed_poles(self) -> str:
        """The unstable poles, in words."""
        poles = sorted(self.unstable, key=lambda pole: (-pole.real, -pole.imag))
        where = ", ".join(f"{name} = {value:.4g}" for name, value in self.unstable_at)
        text = listing("the pole", [f"{pole if pole.imag else pole.real:.6g}" for pole in poles])
        return f"{text} at {where}" if where else text


class Question(NamedTuple):
    """The key under which a confirmed error estimate is kept: what was measured, and where."""

    line: Band
    measure: Measure
    #: The number of training frequencies and their sum, to twelve digits.
    points: int
    checksum: float


@dataclass(frozen=True)
class Confirmation:
    """The record that a surrogate of `size` vectors met `target`, with the estimated `error`."""

    size: int
    error: float
    target: float
    #: The floor that rounding sets, once step 4 has measured it.
    noise: float | None = None
    #: The values of the parameters that were looked at, the worst first.
    watched: tuple[Coordinates, ...] = ()
