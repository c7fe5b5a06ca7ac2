"""K(s) = sE - A."""

from __future__ import annotations

from typing import Any

from .. import _checks
from .._system import StructuredSystem
from ..coefficients import Power
from .registry import builtin, with_mass


def coefficients() -> dict[str, Any]:
    return {"E": Power(1), "A": -Power(0)}


_STRUCTURE = builtin("first-order", coefficients)


def first_order(
    A: Any = None, B: Any = None, C: Any = None, E: Any = None, D: Any = None, **unknown: Any
) -> StructuredSystem:
    """E x' = A x + B u, y = C x + D u. E defaults to the identity and may be singular."""
    _checks.no_unknown_options("first_order", unknown)
    return _STRUCTURE.assemble(*with_mass(A, E, {}), {}, B=B, C=C, D=D)
