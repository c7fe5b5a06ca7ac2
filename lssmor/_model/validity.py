"""The band and the tolerance within which a reduced model can replace its full model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from .._base.errors import warn
from .._base.units import unit_factor

# A band that is given in another unit may miss the edges by this share.
_EDGE_SLACK = 1e-9


@dataclass(frozen=True)
class Validity:
    """What a reduced model was made for. A full model has at most a band that suits it."""

    #: The lowest and the highest frequency, in rad/s.
    band: tuple[float, float] | None = None
    tol: float | None = None
    full_order: int | None = None
    #: The parameters that were fixed outside the ranges on which `tol` holds.
    outside_ranges: tuple[str, ...] | None = None
    #: The state for each of the initial fields that it was reduced for, as nested lists.
    initial_states: tuple[Any, ...] | None = None

    @property
    def is_reduced(self) -> bool:
        return self.full_order is not None

    def warn_beyond_band(self, low: float, high: float, unit: str, consequence: str) -> None:
        """Warn if a reduced model is asked about frequencies, in rad/s, that it was not made for."""
        if not self.is_reduced or self.band is None:
            return
        (start, end), factor = self.band, unit_factor(unit)
        if low < start * (1 - _EDGE_SLACK) or high > end * (1 + _EDGE_SLACK):
            band = f"{start / factor:g} to {end / factor:g} {'Hz' if factor > 1 else 'rad/s'}"
            warn(f"the model was reduced for {band}, and outside that band {consequence}")
