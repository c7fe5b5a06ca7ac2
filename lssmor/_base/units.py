"""The units of frequency, and a band given in one."""

from __future__ import annotations

import math
from typing import Any

from . import checks
from .errors import LssmorError

UNITS = {"rad/s": 1.0, "hz": 2 * math.pi}


def unit_factor(unit: Any) -> float:
    """The factor that converts a frequency in `unit` to rad/s."""
    return UNITS[checks.choice("unit", unit.lower() if isinstance(unit, str) else unit, UNITS)]


def band_edges(band: Any, unit: Any) -> tuple[float, float]:
    """The pair (low, high), checked and in rad/s."""
    factor = unit_factor(unit)
    try:
        low, high = band
    except (TypeError, ValueError):
        raise LssmorError(f"band must be a pair (low, high), got {band!r}") from None
    low, high = checks.real_number("band", low), checks.real_number("band", high)
    if low >= high:
        raise LssmorError(f"band ({low:g}, {high:g}) is {'empty' if low == high else 'reversed'}")
    return factor * low, factor * high
