"""Giving a time-domain form to coefficients that have none, by a causal fit on a band."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from .._base.errors import LssmorError, warn
from .._model.coefficients import (
    Named,
    PartialFractions,
    Power,
    SquareRoot,
    beyond_tables,
    named_if_possible,
    product,
    ranges_in,
    tables_in,
)
from .._model.system import System, SystemData, Term
from .._model.table import CoefficientTable
from .fitting import Samples, rational_fit
from .rational import has_time_form

Limits = tuple[float, float]
DEFAULT_FIT_TOL = 1e-4
# A resonance magnifies a coefficient's error, so the fit aims this far below the tolerance.
_MARGIN = 10
_USELESS = 0.2
_SAMPLES_PER_DECADE, _FEWEST_SAMPLES = 20, 200
# Where a coefficient falls to 0, its error counts against this share of its largest value.
_SMALLEST_SHARE = 1e-4
_DECADES_TOWARDS_ZERO = 12


def causal_form(system: System, band: Limits | None = None, tol: float | None = None) -> System:
    """The system with a fit in place of each coefficient that has no time-domain form.

    The band, in rad/s, and the tolerance are by default those that it was reduced for. Without a band only
    tables are fitted, on their own range. `info["fit_error"]` is the largest relative error of a fit.
    """
    if all(_is_causal(term.coefficient) for term in system.all_terms):
        return system
    tol = tol or system.validity.tol or DEFAULT_FIT_TOL
    fitted, error, name = fitted_form(system, band or system.validity.band, tol)
    if error > tol:
        warn(
            f"the causal fit of the coefficient of {name} is off by up to {error:.1e} of its value, which is "
            f"above the tolerance {tol:g}. Time responses and poles are those of the fit"
        )
    return fitted.labelled({"fit_error": error})


def fitted_form(system: System, band: Limits | None, tol: float | None) -> tuple[System, float, str]:
    """`causal_form` without its warning, and the error and the term's name of the worst fit."""
    fitted = [[_fitted_term(term, band, tol or DEFAULT_FIT_TOL) for term in terms] for terms in system.groups]
    error, name = max((error, term.name) for terms in fitted for term, error in terms)
    groups = ([term for term, _ in terms] for terms in fitted)
    return system.with_terms(*groups).without_structure(), error, name


def warn_beyond_tables(system: SystemData, low: float, high: float) -> None:
    for message in beyond_tables((term.coefficient for term in system.all_terms), low, high):
        warn(message)


def _is_causal(f: Callable[..., Any]) -> bool:
    return isinstance(f, Named) and all(map(has_time_form, f.parts))


def _fitted_term(term: Term, band: Limits | None, tol: float) -> tuple[Term, float]:
    f = term.coefficient if isinstance(term.coefficient, Named) else named_if_possible(term.coefficient, {})
    if f is not None and _is_causal(f):
        return replace(term, coefficient=f), 0.0
    exact, rest = (Power(0), term.coefficient) if f is None else _split(f)
    if parameters := ranges_in(rest):
        raise LssmorError(
            f"the coefficient of {term.name} needs a causal fit, which depends on the parameter "
            f"{parameters[0][0]!r}: give that a fixed value"
        )
    tables = tables_in([rest])
    if band is None and not tables:
        raise LssmorError(
            f"the coefficient of {term.name}, {term.coefficient!r}, has no time-domain form, and there is no "
            "band to fit one on: use system.causal_fit(band), or reduce the model first"
        )
    low, high = (0.0, math.inf) if band is None else (max(band[0], 0.0), max(map(abs, band)))
    for table in tables:
        low, high = max(low, table.omega[0]), min(high, table.omega[-1])
    if low >= high:
        raise LssmorError(f"the table of {term.name} has no values on the band, so there is nothing to fit")
    # A user's function may not be hashable, and may change between calls.
    fit, error = (_remembered_fit if isinstance(rest, Named) else _fit)(rest, low, high, tol / _MARGIN)
    if not error <= _USELESS:
        raise LssmorError(
            f"the coefficient of {term.name} has no causal time response: the best stable fit from {low:g} "
            f"to {high:g} rad/s is off by {error:.0%}. A modulus must have a positive imaginary part"
        )
    return replace(term, coefficient=exact * fit), error


def _split(f: Named) -> tuple[Named, Named]:
    """The factors that have a time-domain form, with the scale, and the product of the others."""
    exact: list[Named] = []
    rest: list[Named] = []
    for part in f.parts:
        if has_time_form(part):
            exact.append(part)
        elif isinstance(part, Power) and isinstance(part.exponent, float):
            exact.append(Power(math.floor(part.exponent)))
            rest.append(Power(part.exponent % 1))
        else:
            rest.append(part)
    return product(exact) * f.scale, product(rest)


def _fit(f: Callable[..., Any], low: float, high: float, tol: float) -> tuple[PartialFractions, float]:
    counts = [len(table.omega) for table in tables_in([f])]
    return rational_fit(_samples(f, low, high, tol), tol, most_poles=min(counts, default=1000) // 2)


_remembered_fit = lru_cache(64)(_fit)


def _samples(f: Callable[..., Any], low: float, high: float, tol: float) -> Samples:
    table = CoefficientTable([f])

    def at(omega: Any) -> np.ndarray:
        return table(1j * np.array(omega, dtype=float))[:, 0]

    cutoffs = [
        part.cutoff for part in getattr(f, "parts", ()) if isinstance(part, SquareRoot) and part.cutoff
    ]
    if cutoffs:
        # A fit that saw only one side of a cutoff could not dissipate on the other.
        low, high = 0.0, max(high, 2 * max(cutoffs))
    start = low or _settled_below(at, high, tol)
    count = max(_FEWEST_SAMPLES, int(_SAMPLES_PER_DECADE * np.log10(high / start)))
    omega = np.append(np.geomspace(start, high, count), low)
    for cutoff in cutoffs:
        distances = np.geomspace(max(tol**2, 1e-10), 0.5, _FEWEST_SAMPLES // 2)
        omega = np.concatenate([omega, cutoff * (1 - distances), cutoff * (1 + distances)])
    omega = np.unique(omega.clip(low, high))
    values = at(omega)
    omega, values = omega[np.isfinite(values)], values[np.isfinite(values)]
    if len(omega) < _FEWEST_SAMPLES // 2:
        raise LssmorError(f"the coefficient {f!r} is not finite on the band, so it has no causal fit")
    # At a cutoff the function is 0 with an infinite slope, where no fit has a small relative error.
    floor = _SMALLEST_SHARE * abs(values).max() or 1.0
    floor = max(floor, abs(at([0])[0])) if cutoffs else floor
    with np.errstate(all="ignore"):
        far, farther = abs(at([1e4 * high, 1e5 * high]))
        growth = np.nan_to_num(np.log10(farther / far))
    return Samples(omega, values, abs(values).clip(floor), degree=int(np.clip(growth + 0.01, 0, 2)))


def _settled_below(at: Callable[[Any], np.ndarray], high: float, tol: float) -> float:
    """A frequency below which the function has its static value, or the lowest that is worth a pole."""
    omega = high * 10.0 ** -np.arange(_DECADES_TOWARDS_ZERO + 1)
    values, static = at(omega), at([0])[0]
    moving = ~(abs(values - static) <= tol * max(abs(static), _SMALLEST_SHARE * abs(values).max()))
    return float(omega[min(np.flatnonzero(moving).max(initial=0) + 1, _DECADES_TOWARDS_ZERO)])
