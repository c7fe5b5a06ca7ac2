"""Derivatives of coefficients by parameters."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from .._base.arrays import EPS
from .coefficients import Delay, Named, Pole, Power, SquareRoot, Zener, at_values, ranges_in
from .parameters.expressions import Expression, evaluated
from .parameters.ranges import Range, by_name
from .system import Term
from .table import CoefficientTable

# This relative step balances the truncation error of a central difference against its rounding.
_STEP = EPS ** (1 / 3)


def slope_rows(terms: Sequence[Term], s: np.ndarray, values: Mapping[str, float]) -> dict[str, np.ndarray]:
    """For each parameter, the derivatives of the terms' coefficients, as (points, terms).

    They are exact for named coefficients. A user's function is differentiated numerically.
    """
    rows = {name: np.zeros((len(s), len(terms)), dtype=complex) for name in values}
    for k, term in enumerate(terms):
        f = term.coefficient
        for parameter in set(ranges_in(f)):
            with np.errstate(all="ignore"):
                if isinstance(f, Named):
                    rows[parameter.name][:, k] = _exact_slope(f, s, values, parameter.name)
                else:
                    rows[parameter.name][:, k] = _difference_quotient(f, s, values, parameter)
    return rows


def _exact_slope(f: Named, s: np.ndarray, values: Mapping[str, float], name: str) -> np.ndarray:
    """The derivative of a named coefficient by one parameter, from the product rule over its factors."""
    # A NumPy number gives infinity where the derivative does not exist, and a Python one an exception.
    lookup = partial(by_name, {key: np.float64(x) for key, x in values.items()})
    total = np.full(len(s), evaluated(f.scale, values), dtype=complex)
    slope = np.full(
        len(s), f.scale.slope(lookup, name) if isinstance(f.scale, Expression) else 0, dtype=complex
    )
    for part in f.parts:
        fixed = at_values(part, values)
        value, own = fixed(s), 0
        for argument, item in part.arguments.items():
            if isinstance(item, Expression) and (inner := item.slope(lookup, name)):
                own += inner * _PARTIALS[type(part), argument](fixed, s)
        total, slope = total * value, slope * value + total * own
    return slope


def _times_log(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """x log y, which tends to 0 where x is a positive power of y = 0."""
    return np.where(x == 0, 0, x * np.log(y))


def _zener_power(f: Zener, s: np.ndarray) -> np.ndarray:
    return (s * f.tau) ** f.alpha


def _zener_by_log_power(f: Zener, s: np.ndarray) -> np.ndarray:
    power = _zener_power(f, s)
    return (f.ginf - f.g0) * power / (1 + power) ** 2


def _zener_by_tau(f: Zener, s: np.ndarray) -> np.ndarray:
    by_power = (f.ginf - f.g0) / (1 + _zener_power(f, s)) ** 2
    return np.where(s == 0, 0, by_power * f.alpha * s * (s * f.tau) ** (f.alpha - 1))


#: The derivative of each named coefficient of scale 1 by each of its arguments.
_PARTIALS: dict[tuple[type, str], Callable[[Any, np.ndarray], np.ndarray]] = {
    (Power, "exponent"): lambda f, s: _times_log(f(s), s),
    (Delay, "tau"): lambda f, s: -s * f(s),
    (Pole, "gamma"): lambda f, s: -(f(s) ** 2),
    (SquareRoot, "cutoff"): lambda f, s: f.cutoff / f(s),
    (Zener, "g0"): lambda f, s: 1 / (1 + _zener_power(f, s)),
    (Zener, "ginf"): lambda f, s: _zener_power(f, s) / (1 + _zener_power(f, s)),
    (Zener, "tau"): _zener_by_tau,
    (Zener, "alpha"): lambda f, s: _times_log(_zener_by_log_power(f, s), s * f.tau),
}


def _difference_quotient(
    f: Callable[..., Any], s: np.ndarray, values: Mapping[str, float], parameter: Range
) -> np.ndarray:
    """The derivative of f by a parameter, from a difference quotient of second order.

    At an end of the range the quotient is one-sided, since a table in f may stop there.
    """
    name, low, high, _ = parameter
    x = values[name]
    step = _STEP * (min(abs(x), high - low) if low * high > 0 and x else max(abs(x), 1e-3 * (high - low)))

    def moved(steps: int) -> np.ndarray:
        return CoefficientTable([at_values(f, {**values, name: x + steps * step})])(s)[:, 0]

    if low <= x - step and x + step <= high:
        return (moved(1) - moved(-1)) / (2 * step)
    inwards = 1 if x - step < low else -1
    return inwards * (4 * moved(inwards) - moved(2 * inwards) - 3 * moved(0)) / (2 * step)
