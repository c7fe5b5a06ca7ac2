"""Named coefficient functions f(s). Unlike plain callables they can be saved, and most can be simulated."""

from __future__ import annotations

import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._base import checks
from .._base.errors import LssmorError
from .monomials import as_monomial
from .parameters.expressions import Expression, Range, by_name, evaluated, real_or_parameter, standing_for

# A band in Hz that ends on a table's last frequency may pass it by rounding.
_TABLE_SLACK = 1e-9


@dataclass(frozen=True)
class Named(ABC):
    """A named coefficient: `scale` times a function of s.

    It can be negated, and multiplied by a number or by another named coefficient.
    """

    scale: Any = field(default=1.0, kw_only=True)

    def __post_init__(self) -> None:
        if isinstance(self.scale, Expression) and self.scale.ranges:
            return self._check_arguments()
        if isinstance(self.scale, Expression):
            object.__setattr__(self, "scale", self.scale.value)
        if not isinstance(self.scale, numbers.Complex) or not np.isfinite(complex(self.scale)):
            raise LssmorError(f"scale must be a finite number, got {self.scale!r}")
        scale = complex(self.scale)
        object.__setattr__(self, "scale", scale if scale.imag else scale.real)
        self._check_arguments()

    def _check_arguments(self) -> None:
        for parameter in fields(self)[1:]:
            minimum = parameter.metadata.get("minimum")
            value = real_or_parameter(parameter.name, getattr(self, parameter.name), minimum)
            object.__setattr__(self, parameter.name, value)

    def __call__(self, s: Any) -> Any:
        return self.scale * self._unscaled(np.asarray(s, dtype=complex))

    @property
    def arguments(self) -> dict[str, Any]:
        """The constructor's arguments by name, `scale` among them."""
        return {item.name: getattr(self, item.name) for item in fields(self)}

    def __mul__(self, factor: complex | Expression | Named) -> Named:
        if isinstance(factor, Named):
            return product([*self.parts, *factor.parts]) * (self.scale * factor.scale)
        return (
            replace(self, scale=self.scale * factor)
            if isinstance(factor, numbers.Complex | Expression)
            else NotImplemented
        )

    @property
    def parts(self) -> tuple[Named, ...]:
        """Its factors, each of scale 1."""
        return (replace(self, scale=1.0),)

    __rmul__ = __mul__

    def __neg__(self) -> Named:
        return self * -1

    @abstractmethod
    def _unscaled(self, s: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True)
class Power(Named):
    """The coefficient s^exponent: a derivative in time of that order.

    Parameters
    ----------
    exponent : float or Parameter
        A fractional one takes the principal branch.
    scale : complex or Parameter
        A factor on the whole.
    """

    exponent: float

    def _unscaled(self, s: np.ndarray) -> np.ndarray:
        whole = isinstance(self.exponent, float) and self.exponent.is_integer()
        return s ** (int(self.exponent) if whole else self.exponent)


@dataclass(frozen=True)
class Delay(Named):
    """The coefficient exp(-tau s): a delay.

    Parameters
    ----------
    tau : float or Parameter
        The delay, at least 0.
    scale : complex or Parameter
        A factor on the whole.
    """

    tau: float = field(metadata={"minimum": 0})

    def _unscaled(self, s: np.ndarray) -> np.ndarray:
        return np.exp(-self.tau * s)


@dataclass(frozen=True)
class Pole(Named):
    """The coefficient 1 / (s + gamma): the memory kernel exp(-gamma t).

    Parameters
    ----------
    gamma : float or Parameter
        The rate at which the memory fades.
    scale : complex or Parameter
        A factor on the whole.
    """

    gamma: float

    def _unscaled(self, s: np.ndarray) -> np.ndarray:
        return 1 / (s + self.gamma)


@dataclass(frozen=True)
class Zener(Named):
    """The fractional Zener modulus of viscoelasticity, (g0 + ginf (s tau)^alpha) / (1 + (s tau)^alpha).

    Parameters
    ----------
    g0, ginf : float or Parameter
        The modulus under a static load, and at high frequencies.
    tau : float or Parameter
        The relaxation time.
    alpha : float or Parameter
        The fractional order. With 1 it is the standard linear solid.
    scale : complex or Parameter
        A factor on the whole.
    """

    g0: float
    ginf: float
    tau: float = field(metadata={"minimum": 0})
    alpha: float = field(metadata={"minimum": 0})

    def _unscaled(self, s: np.ndarray) -> np.ndarray:
        power = (s * self.tau) ** self.alpha
        return (self.g0 + self.ginf * power) / (1 + power)


@dataclass(frozen=True)
class SquareRoot(Named):
    """The coefficient sqrt(s^2 + cutoff^2), on the branch that tends to s: a waveguide port.

    Parameters
    ----------
    cutoff : float or Parameter
        The cutoff frequency, in rad/s.
    scale : complex or Parameter
        A factor on the whole.
    """

    cutoff: float = field(metadata={"minimum": 0})

    def _unscaled(self, s: np.ndarray) -> np.ndarray:
        return np.sqrt(s - 1j * self.cutoff) * np.sqrt(s + 1j * self.cutoff)


@dataclass(frozen=True, repr=False)
class Table(Named):
    """A coefficient that was measured at some frequencies, such as a complex modulus.

    Between the frequencies it is interpolated by monotone cubics in log(omega). Above the last one it keeps
    its value. Below the first one it keeps its real part, and its imaginary part falls linearly to 0.
    `reduce` and `transfer_function` warn where they leave the table. Time responses and poles come from
    a causal fit: see `StructuredSystem.causal_fit`.

    Parameters
    ----------
    omega : array_like
        At least two rising frequencies, in rad/s. The first may be 0, if two more follow.
    values : array_like
        The complex value at s = i omega for each, or rows of its real and imaginary part. For a modulus
        those are the storage and the loss modulus, and the latter is positive.
    scale : complex or Parameter
        A factor on the whole.

    Raises
    ------
    LssmorError
        If the frequencies do not rise, or there is not one finite value for each.

    Examples
    --------
    >>> rubber = lssmor.coefficients.Table([10, 100, 1000], [1 + 0.1j, 1.2 + 0.2j, 1.6 + 0.3j])
    >>> print(np.round(rubber(100j), 3))
    (1.2+0.2j)
    """

    omega: tuple[float, ...]
    values: tuple[complex, ...]

    def _check_arguments(self) -> None:
        omega, values = _real_vector("omega", self.omega), _complex_vector("values", self.values)
        if len(values) != len(omega):
            raise LssmorError(f"the table has {len(omega)} frequencies, but {len(values)} values")
        if min(omega, default=0) < 0 or np.count_nonzero(omega) < 2:
            raise LssmorError("a table needs at least two frequencies above 0, and takes none below 0")
        if len(falls := np.flatnonzero(np.diff(omega) <= 0)):
            k = falls[0]
            raise LssmorError(
                f"a table's frequencies must rise, but omega[{k + 1}] = {omega[k + 1]:g} follows {omega[k]:g}"
            )
        if not omega[0] and values[0].imag:
            raise LssmorError(
                f"a table's value at omega = 0 is a static one and must be real, got {values[0]}"
            )
        vars(self).update(omega=omega, values=values)

    @cached_property
    def _curve(self) -> Any:
        from scipy.interpolate import PchipInterpolator

        first = int(not self.omega[0])
        values = np.array(self.values[first:])
        return PchipInterpolator(np.log(self.omega[first:]), np.column_stack([values.real, values.imag]))

    def _unscaled(self, s: np.ndarray) -> np.ndarray:
        lowest, static = self.omega[0] or self.omega[1], self.values[0].real
        parts = self._curve(np.log(np.clip(abs(s), lowest, self.omega[-1])))
        share = np.minimum(abs(s) / lowest, 1)
        return static + share * (parts[..., 0] - static + 1j * np.sign(s.imag) * parts[..., 1])

    def __repr__(self) -> str:
        span = f"{len(self.omega)} values from {self.omega[0]:g} to {self.omega[-1]:g} rad/s"
        return f"Table({span}, scale={self.scale!r})"


@dataclass(frozen=True, repr=False)
class PartialFractions(Named):
    """The coefficient sum polynomial[k] s^k + sum residues[j] / (s - poles[j]), which a causal fit gives.

    A complex pole stands for itself and its conjugate, which has the conjugate residue.
    """

    polynomial: tuple[float, ...]
    poles: tuple[complex, ...]
    residues: tuple[complex, ...]

    def _check_arguments(self) -> None:
        poles, residues = _complex_vector("poles", self.poles), _complex_vector("residues", self.residues)
        if len(poles) != len(residues):
            raise LssmorError(f"there are {len(poles)} poles, but {len(residues)} residues")
        if any(residue.imag and not pole.imag for pole, residue in zip(poles, residues, strict=True)):
            raise LssmorError("a real pole must have a real residue")
        polynomial = _real_vector("polynomial", self.polynomial) or (0.0,)
        vars(self).update(polynomial=polynomial, poles=poles, residues=residues)

    def _unscaled(self, s: np.ndarray) -> np.ndarray:
        total = np.polyval(self.polynomial[::-1], s)
        for pole, residue in zip(self.poles, self.residues, strict=True):
            total = total + residue / (s - pole)
            if pole.imag:
                total = total + residue.conjugate() / (s - pole.conjugate())
        return total

    def __repr__(self) -> str:
        return f"PartialFractions({len(self.poles)} poles, scale={self.scale!r})"


def _real_vector(name: str, given: Any) -> tuple[float, ...]:
    values = checks.array(name, given)
    if values.ndim != 1 or values.dtype.kind == "c":
        raise LssmorError(
            f"{name} must be a vector of real numbers, but has shape {values.shape} or is complex"
        )
    return tuple(values.tolist())


def _complex_vector(name: str, given: Any) -> tuple[complex, ...]:
    values = checks.array(name, given)
    if values.shape[1:] == (2,) and values.dtype.kind != "c":
        values = values[:, 0] + 1j * values[:, 1]
    if values.ndim != 1:
        raise LssmorError(
            f"{name} must be a vector, or rows of a real and an imaginary part, but has shape {values.shape}"
        )
    return tuple(values.astype(complex).tolist())


@dataclass(frozen=True)
class Product(Named):
    """A product of named coefficients, which multiplying them gives."""

    factors: tuple[Named, ...]

    def _check_arguments(self) -> None:
        pass

    @property
    def parts(self) -> tuple[Named, ...]:
        return self.factors

    def _unscaled(self, s: np.ndarray) -> np.ndarray:
        return np.prod([f(s) for f in self.factors], axis=0)


def product(parts: Sequence[Named]) -> Named:
    """The product of coefficients of scale 1, in normal form: powers and delays are merged, and come
    first.
    """
    exponent = sum(f.exponent for f in parts if isinstance(f, Power))
    tau = sum(f.tau for f in parts if isinstance(f, Delay))
    others = [f for f in parts if not isinstance(f, Power | Delay)]
    powers = [Power(exponent)] if exponent else []
    delays = [Delay(tau)] if tau else []
    factors = [*powers, *delays, *others]
    return Product(tuple(factors)) if len(factors) > 1 else factors[0] if factors else Power(0)


def as_coefficient(name: str, f: Any) -> Callable[..., Any]:
    if callable(f):
        return f
    if isinstance(f, Expression):
        return Power(0, scale=f)
    if isinstance(f, numbers.Complex) and np.isfinite(complex(f)):
        return Power(0, scale=complex(f))
    raise LssmorError(
        f"the coefficient of {name} must be a finite number, a Parameter or a function of s, got {f!r}"
    )


def times(named: Callable[..., Any], f: Callable[..., Any]) -> Callable[..., Any]:
    if isinstance(f, Named) and isinstance(named, Named):
        return named * f
    return f if named == Power(0) else partial(_multiplied, named, f)


def _multiplied(named: Callable[..., Any], f: Callable[..., Any], s: complex) -> complex:
    return named(s) * f(s)


def degree_of(f: Any) -> int | None:
    """The degree k if f is a multiple of s^k with a whole k >= 0, and otherwise None."""
    fixed = isinstance(f, Power) and isinstance(f.exponent, float)
    return int(f.exponent) if fixed and f.exponent.is_integer() and f.exponent >= 0 else None


def ranges_in(f: Callable[..., Any]) -> list[Range]:
    """The parameters of a coefficient. Those of a user's function are found by calling it."""
    found: list[Range] = []

    def note(parameter: Range) -> float:
        found.append(parameter)
        return (parameter[1] + parameter[2]) / 2

    if isinstance(f, Named):
        items = [x for part in (f, *f.parts) for x in part.arguments.values() if isinstance(x, Expression)]
        return [parameter for item in items for parameter in sorted(item.ranges)]
    for s in (1e-6j, 1j, 1e6j):
        # A failure of the function is reported later, where its value is needed.
        with standing_for(note), suppress(Exception), np.errstate(all="ignore"):
            complex(f(np.complex128(s)))
    return found


def tables_in(coefficients: Iterable[Callable[..., Any]]) -> list[Table]:
    """The tables that are factors of these coefficients."""
    return [part for f in coefficients for part in getattr(f, "parts", ()) if isinstance(part, Table)]


def beyond_tables(coefficients: Iterable[Callable[..., Any]], low: float, high: float) -> list[str]:
    """A warning for each table that does not cover the frequencies from `low` to `high`."""
    nearest, farthest = 0.0 if low <= 0 <= high else min(abs(low), abs(high)), max(abs(low), abs(high))
    tables = tables_in(coefficients)
    return [
        f"the frequencies from {low:g} to {high:g} rad/s leave a table that reaches from {first:g} to "
        f"{last:g} rad/s: beyond its ends the coefficient is a guess from the nearest value"
        for first, last in dict.fromkeys((table.omega[0], table.omega[-1]) for table in tables)
        if nearest < first * (1 - _TABLE_SLACK) or farthest > last * (1 + _TABLE_SLACK)
    ]


def named_if_possible(f: Callable[..., Any], values: Mapping[str, float]) -> Named | None:
    """The coefficient f at these parameter values as a `Named` one, or None if it has no such form.

    A user's function has one if it is a number times a power of s.
    """
    if isinstance(f, Named):
        named = at_values(f, values)
        return named if isinstance(named, Named) else None
    if isinstance(f, partial) and f.func is _multiplied:
        first, second = (named_if_possible(factor, values) for factor in f.args)
        return first * second if first and second else None
    monomial = as_monomial(partial(_called_with, f, values))
    return None if monomial is None else Power(monomial.degree, scale=monomial.scale)


def at_values(f: Callable[..., Any], values: Mapping[str, float]) -> Callable[..., Any]:
    """The coefficient with numbers for its parameters."""
    if not isinstance(f, Named):
        if not ranges_in(f):
            return f
        return named_if_possible(f, values) or partial(_called_with, f, dict(values))
    if isinstance(f, Product):
        parts: list[Any] = [at_values(part, values) for part in f.factors]
        return product(parts) * evaluated(f.scale, values)
    changes = {name: evaluated(x, values) for name, x in f.arguments.items() if isinstance(x, Expression)}
    return replace(f, **changes) if changes else f


def _called_with(f: Callable[..., Any], values: Mapping[str, float], s: complex) -> Any:
    with standing_for(partial(by_name, values)):
        value = f(s)
        return value.value if isinstance(value, Expression) else value
