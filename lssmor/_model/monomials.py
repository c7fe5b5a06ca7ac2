"""Telling whether a user's function of s is a number times a power of s.

The function is called with a symbol in place of s. Samples could miss a narrow feature. The symbol cannot,
because anything but plain arithmetic fails on it.
"""

from __future__ import annotations

import cmath
import numbers
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

# Any point off the axes serves to confirm the symbolic answer.
_CHECK_AT = np.complex128(0.3 + 1.7j)


class Monomial:
    """The symbol scale * s^degree. Arithmetic whose result has another form raises TypeError."""

    __array_ufunc__ = None

    def __init__(self, scale: complex, degree: float) -> None:
        self.scale, self.degree = scale, degree

    @classmethod
    def of(cls, value: Any) -> Monomial:
        if isinstance(value, np.ndarray):
            value = value.item()
        if isinstance(value, numbers.Complex):
            return cls(complex(value), 0)
        if not isinstance(value, Monomial):
            raise TypeError(f"{value!r} is not a number")
        return value

    def __add__(self, other: Any) -> Monomial:
        other = Monomial.of(other)
        if self.scale and other.scale and self.degree != other.degree:
            raise TypeError("a sum of two powers")
        return Monomial(self.scale + other.scale, self.degree if self.scale else other.degree)

    def __mul__(self, other: Any) -> Monomial:
        other = Monomial.of(other)
        return Monomial(self.scale * other.scale, self.degree + other.degree)

    __radd__, __rmul__ = __add__, __mul__

    def __pow__(self, exponent: Any) -> Monomial:
        if not float(exponent).is_integer():
            raise TypeError("a fractional power has branches")
        return Monomial(self.scale ** int(exponent), self.degree * int(exponent))

    def __neg__(self) -> Monomial:
        return self * -1

    def __sub__(self, other: Any) -> Monomial:
        return self + -Monomial.of(other)

    def __rsub__(self, other: Any) -> Monomial:
        return -self + other

    def __truediv__(self, other: Any) -> Monomial:
        return self * Monomial.of(other) ** -1

    def __rtruediv__(self, other: Any) -> Monomial:
        return self**-1 * other

    def __bool__(self) -> NoReturn:
        raise TypeError("the function branches on s")

    def __eq__(self, other: object) -> NoReturn:
        raise TypeError("the function branches on s")


def as_monomial(f: Callable[[Any], Any]) -> Monomial | None:
    """The function f as scale * s^degree, or None if it has no such form."""
    try:
        with np.errstate(all="ignore"):
            found = Monomial.of(f(Monomial(1, 1)))
            value = Monomial.of(f(_CHECK_AT)).scale
    except Exception:  # it does more than arithmetic; a real failure is reported where its value is needed
        return None
    agrees = cmath.isfinite(value) and cmath.isclose(value, found.scale * _CHECK_AT**found.degree)
    return found if agrees else None
