"""Coefficients in the time domain: a delay, a polynomial and a small state-space filter."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyadd

from .._base.errors import LssmorError
from .._model.coefficients import Delay, Named, PartialFractions, Pole, Power, product
from .._model.system import SystemData, Term


class Rational:
    """f(s) = sum polynomial[k] s^k + c (sI - a)^-1 b."""

    def __init__(self, polynomial: Any, a: Any = (), b: Any = (), c: Any = ()) -> None:
        self.polynomial, self.b, self.c = (np.array(x, dtype=float) for x in (polynomial, b, c))
        self.a = np.array(a, dtype=float).reshape(len(self.b), len(self.b))

    @property
    def degree(self) -> int:
        return len(self.polynomial) - 1

    def times_s(self) -> Rational:
        polynomial = np.trim_zeros(np.append(self.c @ self.b, self.polynomial), "b")
        return Rational(polynomial if len(polynomial) else [0], self.a, self.b, self.c @ self.a)

    def times_polynomial(self, polynomial: np.ndarray) -> Rational:
        total, c, power = np.zeros(1), np.zeros(len(self.c)), self
        for weight in polynomial:
            total, c = polyadd(total, weight * power.polynomial), c + weight * power.c
            power = power.times_s()
        return Rational(total, self.a, self.b, c)

    def after(self, first: Rational) -> Rational:
        """The product of two forms, in which the filter of `first` drives this one's."""
        direct = first.times_polynomial(self.polynomial)
        # In the transposed filter, the polynomial of `first` changes b and leaves c as it is.
        driven = Rational([0], self.a.T, self.c, self.b).times_polynomial(first.polynomial)
        a = np.block([[first.a, np.zeros((len(first.b), len(self.b)))], [np.outer(self.b, first.c), self.a]])
        polynomial = polyadd(direct.polynomial, driven.polynomial)
        return Rational(polynomial, a, np.append(first.b, driven.c), np.append(direct.c, self.c))


@dataclass(frozen=True)
class TimeForm:
    """A coefficient as scale * exp(-tau s) * `rational`, which is a named coefficient of scale 1."""

    scale: complex
    tau: float
    rational: Named

    def form(self, pade: int = 0) -> Rational:
        """The coefficient without its scale. The delay is left out, or approximated to degree `pade`."""
        return _rational(self.rational, self.tau, pade)


@lru_cache(64)
def _rational(coefficient: Named, tau: float, pade: int) -> Rational:
    """`TimeForm.form`. It is cached, since it would be a fifth of the cost of a small simulation."""
    form = _pade(tau, pade) if tau and pade else Rational([1])
    parts = coefficient.parts
    power = int(sum(f.exponent for f in parts if isinstance(f, Power)))
    for gamma in [f.gamma for f in parts if isinstance(f, Pole)] + [0.0] * -power:
        form = Rational([0], [-gamma], [1], [1]).after(form)
    for fractions in [f for f in parts if isinstance(f, PartialFractions)]:
        form = _realised(fractions).after(form)
    for _ in range(power):
        form = form.times_s()
    return form


def _realised(f: PartialFractions) -> Rational:
    """A filter with one state for each real pole and two for each pair, all of the size of the signal."""
    size = len(f.poles) + sum(bool(pole.imag) for pole in f.poles)
    a, b, c, k = np.zeros((size, size)), np.zeros(size), np.zeros(size), 0
    for pole, residue in zip(f.poles, f.residues, strict=True):
        b[k] = abs(pole) or 1
        if pole.imag:
            a[k : k + 2, k : k + 2] = [[pole.real, pole.imag], [-pole.imag, pole.real]]
            c[k : k + 2] = 2 * residue.real / b[k], 2 * residue.imag / b[k]
        else:
            a[k, k], c[k] = pole.real, residue.real / b[k]
        k += 2 if pole.imag else 1
    return Rational(f.polynomial, a, b, c)


def _pade(tau: float, degree: int) -> Rational:
    """The Pade approximation of a delay, by the well-conditioned continued fraction of tanh(tau s / 2)."""
    chain = np.eye(degree, k=1) - np.eye(degree, k=-1)
    chain[0, 0] = 1
    inverse = np.linalg.inv(chain)
    a = -2 / tau * inverse * np.arange(1, 2 * degree, 2)
    return Rational([1 - 2 * inverse[0, 0]], a, inverse[:, 0], -2 * a[0])


def time_forms(terms: Sequence[Term], purpose: str) -> list[TimeForm]:
    """The form of each coefficient. It raises unless they are products of rational functions and delays."""
    forms = []
    for term in terms:
        f = term.coefficient
        if not isinstance(f, Named) or not all(map(has_time_form, f.parts)):
            raise LssmorError(
                f"{purpose}: the coefficient of {term.name}, {f!r}, has no time-domain form of its own. "
                "system.causal_fit(band) gives a model that has one, and is nearly the same on that band"
            )
        tau = sum(part.tau for part in f.parts if isinstance(part, Delay))
        forms.append(
            TimeForm(f.scale, tau, product([part for part in f.parts if not isinstance(part, Delay)]))
        )
    return forms


def has_time_form(f: Named) -> bool:
    return isinstance(f, Delay | Pole | PartialFractions) or (
        isinstance(f, Power) and isinstance(f.exponent, float) and f.exponent.is_integer()
    )


def check_causal(system: SystemData, forms: Sequence[TimeForm]) -> None:
    """Refuse a complex stiffness, unless the damping is complex too, as a rotor's in complex coordinates."""
    sizes = np.zeros((3, 2))
    for form, term in zip(forms, system.square_terms, strict=True):
        if form.rational in (Power(0), Power(1), Power(2)) and not form.tau:
            A = getattr(term.matrix, "local", term.matrix)
            values = form.scale * (A if isinstance(A, np.ndarray) else A.data)
            sizes[form.form().degree] += abs(values.real).sum(), abs(values.imag).sum()
    (stiffness, loss), (_, spin), mass = system.layout.sum(sizes)
    if mass.any() and loss and not spin:
        eta, band = loss / (stiffness or loss), system.validity.band
        example = (
            f", such as rayleigh=(0, {eta / np.mean(band):.3g}) for w = {np.mean(band):.4g} rad/s"
            if band
            else ""
        )
        raise LssmorError(
            f"cannot simulate: a complex stiffness K (1 + i eta), here with eta of about {eta:.3g}, has no "
            "causal time response. Use viscous damping E = eta K / w instead, which is the same at the "
            "frequency w" + example
        )
