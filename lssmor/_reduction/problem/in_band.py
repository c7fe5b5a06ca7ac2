"""Keeping the calls of a user's coefficient inside the band.

A table or a fitted curve is often known only there, but real shifts and the search for slow modes look
elsewhere in the plane. They only choose directions, so a plausible continuation serves them.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._model.coefficients import Named
from ..._model.system import System, Term
from .band import Band

# The function's slope is taken over this share of the frequency.
_STEP = 1e-3


@dataclass(frozen=True)
class InBand:
    """f on the band. Elsewhere, the power of s that matches f at the nearest frequency of the band."""

    f: Callable[..., Any]
    band: Band

    def __call__(self, s: complex) -> Any:
        low, high = self.band.low, self.band.high
        if s.real == 0 and low <= s.imag <= high:
            return self.f(s)
        omega = float(np.clip(-abs(s) if s.imag < 0 or high <= 0 else abs(s), low, high))
        nearest = np.complex128(1j * omega)
        if not omega:
            return self.f(nearest)
        outwards = abs(omega) * (1 + _STEP) < (high if omega > 0 else -low)
        other = np.clip(omega * (1 + _STEP if outwards else 1 - _STEP), low, high)
        here, there = (complex(np.asarray(self.f(x)).item()) for x in (nearest, np.complex128(1j * other)))
        if not here or not there or other == omega:
            return here
        # Multiples of 1/2 cover masses, dampers and diffusion, and leave a slowly varying modulus constant.
        power = np.round(2 * np.log(abs(there / here)) / np.log(other / omega)).clip(-4, 4) / 2
        return here * (np.complex128(s) / nearest) ** power


def with_calls_in_band(system: System, band: Band) -> System:
    """The same H on the band, from a system that calls no function of the user's outside it."""

    def guarded(term: Term) -> Term:
        f = term.coefficient
        return term if isinstance(f, Named) else replace(term, coefficient=InBand(f, band))

    return system.with_terms(*([*map(guarded, terms)] for terms in system.groups))
