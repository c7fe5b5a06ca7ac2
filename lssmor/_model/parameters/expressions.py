"""Design parameters, and the arithmetic that makes coefficients of them.

An `Expression` is a sum of products of powers of bases. A base is a parameter's `Range`, or a `Nested`
part that has no such form: a bracketed sum, a power with parameters in its exponent, or a Chebyshev series.
"""

from __future__ import annotations

import keyword
import math
import numbers
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property, partial
from typing import Any, Protocol, TypeVar

import numpy as np

from ..._base import checks
from ..._base.arrays import EPS
from ..._base.errors import LssmorError
from .ranges import Lookup, Range, by_name, checked_values, in_words, merged_ranges, smallest

# Re-exported, for the modules that work with parameters.
__all__ = ["Range", "by_name", "checked_values", "merged_ranges"]

T = TypeVar("T")
# Names that no parameter may have: `transfer_function` takes parameters as keywords beside these.
_RESERVED = ("s", "solver", "self")
# Names that no varying parameter may have: `simulate` takes its function as a keyword beside these.
_RESERVED_IF_VARYING = ("t", "u", "x0", "tol", "forces", "progress", "return_states")
# A searched extreme below this share of the largest value is rounding, and stands for 0.
_ROUNDING = 16 * EPS
_lookup: ContextVar[Lookup | None] = ContextVar("lookup", default=None)


@contextmanager
def standing_for(lookup: Lookup) -> Iterator[None]:
    """A context in which every parameter acts as the number that `lookup` gives, in a user's function too."""
    token = _lookup.set(lookup)
    try:
        yield
    finally:
        _lookup.reset(token)


class Algebra(Protocol[T]):
    """The operations into which `Expression.fold` takes an expression apart, to write it as C for example."""

    def number(self, value: complex) -> T:
        """A constant. The value is a float, unless the expression is complex."""

    def parameter(self, name: str) -> T: ...

    def add(self, parts: Sequence[T]) -> T:
        """The sum of one or more parts."""

    def multiply(self, parts: Sequence[T]) -> T:
        """The product of one or more parts."""

    def power(self, base: T, exponent: T) -> T: ...

    def log(self, x: T) -> T: ...

    def chebyshev(self, degree: int, x: T) -> T:
        """The Chebyshev polynomial of the first kind, of a degree of at least 1."""


class Nested(ABC):
    """A factor of an expression that is not a bare parameter, such as a bracketed sum or a table.

    Two are equal if their texts and their parameters are.
    """

    ranges: frozenset[Range]
    is_complex: bool = False

    @abstractmethod
    def at(self, lookup: Lookup) -> Any:
        """Its value."""

    @abstractmethod
    def slope(self, lookup: Lookup, name: str) -> Any:
        """Its derivative by one parameter."""

    @abstractmethod
    def extremes(self) -> tuple[float, float]:
        """A lower and an upper bound on its value, if it is real."""

    @abstractmethod
    def fold(self, algebra: Algebra[T]) -> T: ...

    @abstractmethod
    def _written(self) -> str: ...

    @cached_property
    def text(self) -> str:
        """Its text in saved files, in a form that needs no brackets under a power."""
        return self._written()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Nested) and (self.text, self.ranges) == (other.text, other.ranges)

    def __hash__(self) -> int:
        return hash(self.text)


Base = Range | Nested
#: A product, as pairs of a base and its power.
Monomial = tuple[tuple[Base, float], ...]


def _numeric(operation: Callable[[Any, Any], Any], reflected: bool = False) -> Callable[..., Any]:
    """Make an operator method of `Expression`.

    The method computes with numbers inside `standing_for`, and builds an expression elsewhere.
    """

    def method(self: Expression, other: Any) -> Any:
        if _lookup.get():
            pair = self.value, other.value if isinstance(other, Expression) else other
            return operation(*pair[:: -1 if reflected else 1])
        if not isinstance(other, Expression | numbers.Complex):
            return NotImplemented
        pair = self, other if isinstance(other, Expression) else Expression({(): other})
        return _SYMBOLIC.get(operation, _refuse)(*pair[:: -1 if reflected else 1])

    return method


class Expression:
    """A formula in the parameters. `terms` maps each product of powers to its numerical factor."""

    def __init__(self, terms: Mapping[Monomial, Any]) -> None:
        if not np.isfinite(list(terms.values())).all():
            raise LssmorError("a parameter can be combined with finite numbers only")
        self.terms = {
            key: complex(x) if complex(x).imag else complex(x).real for key, x in terms.items() if x
        }

    __add__, __radd__ = _numeric(operator.add), _numeric(operator.add, True)
    __sub__, __rsub__ = _numeric(operator.sub), _numeric(operator.sub, True)
    __mul__, __rmul__ = _numeric(operator.mul), _numeric(operator.mul, True)
    __truediv__, __rtruediv__ = _numeric(operator.truediv), _numeric(operator.truediv, True)
    __pow__, __rpow__ = _numeric(operator.pow), _numeric(operator.pow, True)
    __lt__, __le__, __gt__, __ge__ = map(_numeric, (operator.lt, operator.le, operator.gt, operator.ge))

    def __neg__(self) -> Any:
        return self * -1

    def __pos__(self) -> Any:
        return self * 1

    def __abs__(self) -> Any:
        return abs(self.value)

    def __float__(self) -> float:
        return float(self.value)

    def __complex__(self) -> complex:
        return complex(self.value)

    def __array_ufunc__(self, function: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if not _lookup.get() and function in _UFUNCS and all(np.ndim(x) == 0 for x in inputs):
            return _UFUNCS[function](
                *(x.item() if isinstance(x, np.generic | np.ndarray) else x for x in inputs)
            )
        return getattr(function, method)(
            *(x.value if isinstance(x, Expression) else x for x in inputs), **options
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Expression) and self.terms == other.terms

    def __hash__(self) -> int:
        return hash(frozenset(self.terms.items()))

    @property
    def value(self) -> Any:
        """Its value inside `standing_for`, where its parameters have numbers. A constant has one anywhere."""
        lookup = _lookup.get()
        if lookup is None and self.ranges:
            _refuse(self)
        return self.at(lookup or partial(by_name, {}))

    def at(self, lookup: Lookup) -> Any:
        """Its value, where `lookup` gives that of each parameter."""
        return sum(factor * _product_at(key, lookup) for key, factor in self.terms.items())

    def slope(self, lookup: Lookup, name: str) -> Any:
        """Its exact derivative by the parameter `name`, where `lookup` gives the value of each."""
        total: Any = 0.0
        for key, factor in self.terms.items():
            for k, (base, power) in enumerate(key):
                if any(parameter.name == name for parameter in _ranges_of(base)):
                    inner = 1.0 if isinstance(base, Range) else base.slope(lookup, name)
                    lowered = (*key[:k], (base, power - 1), *key[k + 1 :])
                    total = total + factor * power * inner * _product_at(lowered, lookup)
        return total

    def fold(self, algebra: Algebra[T]) -> T:
        """The same expression, built from the operations of `algebra`."""

        def folded(base: Base, power: float) -> T:
            inner = algebra.parameter(base.name) if isinstance(base, Range) else base.fold(algebra)
            return inner if power == 1 else algebra.power(inner, algebra.number(power))

        products = [
            algebra.multiply([algebra.number(factor), *(folded(*item) for item in key)])
            for key, factor in self.terms.items()
        ]
        return algebra.add(products) if products else algebra.number(0.0)

    @cached_property
    def ranges(self) -> frozenset[Range]:
        """The parameters that it depends on."""
        return frozenset(parameter for key in self.terms for base, _ in key for parameter in _ranges_of(base))

    @property
    def nested(self) -> list[Nested]:
        """The `Nested` bases in its products."""
        return [base for key in self.terms for base, _ in key if isinstance(base, Nested)]

    @property
    def imag(self) -> bool:
        """Whether it may be complex."""
        return any(x.imag for x in self.terms.values()) or any(base.is_complex for base in self.nested)

    def extremes(self) -> tuple[float, float]:
        """A lower and an upper bound on its real part.

        They come from interval arithmetic. Where that leaves the sign open, they come from a search.
        """
        if not any(base.is_complex for base in self.nested):
            low = high = 0.0
            for key, factor in self.terms.items():
                ends = np.array([factor.real])
                for base, power in key:
                    a, b = map(float, _extremes_of(base))
                    candidates = np.array([a, b, 0.0] if a < 0 < b else [a, b])
                    ends = np.outer(ends, candidates**power).ravel()
                low, high = low + ends.min(), high + ends.max()
            if low > 0 or high < 0 or not self.ranges:
                return low, high
        low = smallest(lambda lookup: self.at(lookup).real, sorted(self.ranges))
        high = -smallest(lambda lookup: -self.at(lookup).real, sorted(self.ranges))
        noise = _ROUNDING * max(-low, high)
        return (low if abs(low) > noise else 0.0), (high if abs(high) > noise else 0.0)

    def __repr__(self) -> str:
        """The formula as text, as saved files hold it."""
        parts = []
        for key, factor in self.terms.items():
            powers = [_text_of(base) + ("" if power == 1 else f"^{power!r}") for base, power in key]
            for x, unit in ((factor.real, ""), (factor.imag, "j")):
                if x:
                    number = [f"{abs(x)!r}{unit}"] if abs(x) != 1 or unit or not powers else []
                    parts.append((" - " if x < 0 else " + ") + "*".join(number + powers))
        text = "".join(parts) or " + 0"
        return text[3:] if text[1] == "+" else "-" + text[3:]


class Parameter(Expression):
    """A number in a model that may lie anywhere in a range.

    It serves as the coefficient of a matrix, as an argument of one of `lssmor.coefficients`, and as a
    number inside a function of your own. Parameters combine with numbers and with each other by
    ``+ - * /`` and powers, in any nesting.

    Parameters
    ----------
    name : str
        The keyword by which `at`, `transfer_function` and `gradient` take its value.
    low, high : float
        The ends of its range. A reduced model meets its tolerance at every value between them.
    varying : bool, optional
        Whether the value may change during a simulation. A reduced model then holds for that too, at a
        somewhat higher order, and `simulate` takes a function of time for it.

    Raises
    ------
    LssmorError
        If the name cannot be a keyword argument, or the range is empty. Arithmetic raises it if the
        result would be infinite somewhere in the ranges, or is the root of a negative number there.

    Examples
    --------
    A film in series with a wall cools a body of unit heat capacity.

    >>> h = lssmor.Parameter("h", 5, 1000)
    >>> body = lssmor.first_order(A=[(-1 / (1 / h + 0.01), [[1.0]])], B=[1.0], C=[1.0])
    >>> print(body.at(h=100).poles().real.round(6))
    [-50.]
    """

    def __init__(self, name: str, low: float, high: float, *, varying: bool = False) -> None:
        is_identifier = isinstance(name, str) and name.isidentifier() and not keyword.iskeyword(name)
        if not is_identifier or name in _RESERVED:
            raise LssmorError(
                f"a parameter's name must be a word that can be a keyword argument, other than "
                f"{' and '.join(_RESERVED[:2])}, but got {name!r}"
            )
        low, high = (checks.real_number(f"the range of {name!r}", end) for end in (low, high))
        if low >= high:
            raise LssmorError(
                f"the range ({low:g}, {high:g}) of {name!r} is {'empty' if low == high else 'reversed'}"
            )
        self.name, self.low, self.high, self.varying = name, low, high, checks.flag("varying", varying)
        if varying and name in _RESERVED_IF_VARYING:
            raise LssmorError(
                f"a varying parameter cannot be named {name!r}, which is an argument of simulate"
            )
        self.range = Range(name, low, high, self.varying)
        super().__init__({((self.range, 1.0),): 1.0})


def raised(base: Base, power: float = 1.0) -> Expression:
    """The expression base^power."""
    return Expression({((base, float(power)),) if power else (): 1.0})


class _Bracket(Nested):
    """An expression that stands under a power."""

    def __init__(self, inner: Expression) -> None:
        self.inner, self.ranges, self.is_complex = inner, inner.ranges, inner.imag

    def at(self, lookup: Lookup) -> Any:
        return self.inner.at(lookup)

    def slope(self, lookup: Lookup, name: str) -> Any:
        return self.inner.slope(lookup, name)

    @cached_property
    def _extremes(self) -> tuple[float, float]:
        return self.inner.extremes()

    def extremes(self) -> tuple[float, float]:
        return self._extremes

    def fold(self, algebra: Algebra[T]) -> T:
        return self.inner.fold(algebra)

    def _written(self) -> str:
        return f"({self.inner!r})"


class _Exponential(Nested):
    """A positive base to a power that depends on parameters."""

    def __init__(self, base: Expression, exponent: Expression) -> None:
        self.base, self.exponent = base, exponent
        self.ranges, self.is_complex = base.ranges | exponent.ranges, exponent.imag

    def at(self, lookup: Lookup) -> Any:
        return self.base.at(lookup) ** self.exponent.at(lookup)

    def slope(self, lookup: Lookup, name: str) -> Any:
        base, exponent = self.base.at(lookup), self.exponent.at(lookup)
        rate = self.exponent.slope(lookup, name) * np.log(base)
        return base**exponent * (rate + exponent * self.base.slope(lookup, name) / base)

    def extremes(self) -> tuple[float, float]:
        corners = np.power.outer(self.base.extremes(), self.exponent.extremes())
        return corners.min(), corners.max()

    def fold(self, algebra: Algebra[T]) -> T:
        return algebra.power(self.base.fold(algebra), self.exponent.fold(algebra))

    def _written(self) -> str:
        return f"(({self.base!r})^({self.exponent!r}))"


def _ranges_of(base: Base) -> frozenset[Range]:
    return frozenset([base]) if isinstance(base, Range) else base.ranges


def _extremes_of(base: Base) -> tuple[float, float]:
    return (base.low, base.high) if isinstance(base, Range) else base.extremes()


def _text_of(base: Base) -> str:
    return base.name if isinstance(base, Range) else base.text


def _is_complex(base: Base) -> bool:
    return isinstance(base, Nested) and base.is_complex


def _product_at(key: Monomial, lookup: Lookup) -> Any:
    return math.prod((lookup(x) if isinstance(x, Range) else x.at(lookup)) ** power for x, power in key)


def _refuse(*parts: Expression) -> Any:
    names = sorted({parameter.name for part in parts for parameter in part.ranges})
    raise LssmorError(
        f"the parameter {names[0]!r} has no value here. Give one with system.at({names[0]}=...). In a model, "
        "write a matrix times it as [(parameter, matrix)], and put more than + - * / and powers into a "
        f"function of s, as in [(lambda s: np.log({names[0]}), matrix)]"
    )


def _sum(a: Expression, b: Expression) -> Expression:
    return Expression({key: a.terms.get(key, 0) + b.terms.get(key, 0) for key in {**a.terms, **b.terms}})


def _product(a: Expression, b: Expression) -> Expression:
    terms: dict[Monomial, Any] = {}
    for first, x in a.terms.items():
        for second, y in b.terms.items():
            powers = dict(first)
            for base, power in second:
                powers[base] = powers.get(base, 0) + power
            used = [item for item in powers.items() if item[1]]
            key = tuple(sorted(used, key=lambda item: _text_of(item[0])))
            terms[key] = terms.get(key, 0) + x * y
    return Expression(terms)


def _power(base: Expression, exponent: Expression) -> Expression:
    if exponent.ranges or exponent.imag:
        if base.imag or base.extremes()[0] <= 0:
            raise LssmorError(f"the base of the power {exponent!r} must be positive, but {base!r} is not")
        whole = _Exponential(base, exponent)
        return raised(whole) if whole.ranges else Expression({(): base.value**exponent.value})
    power = float(exponent)
    if not base.ranges:
        if power < 0 and not base.terms:
            raise LssmorError("a parameter cannot be divided by 0")
        return Expression({(): base.value**power})
    if not _takes_power_by_factors(base, power):
        base = raised(_Bracket(base))
    ((key, factor),) = base.terms.items()
    for part, own in key:
        _check_power(part, own * power)
    return Expression({tuple((part, own * power) for part, own in key if power): factor**power})


def _takes_power_by_factors(base: Expression, power: float) -> bool:
    """Whether (a b)^p = a^p b^p, which can fail for the roots of negative or complex numbers."""
    if len(base.terms) > 1:
        return False
    (key,) = base.terms
    return power.is_integer() or not any(_is_complex(part) or _extremes_of(part)[0] < 0 for part, _ in key)


def _check_power(base: Base, power: float) -> None:
    if power >= 0 and power.is_integer():
        return
    ranges = sorted(_ranges_of(base))
    if isinstance(base, Nested) and base.is_complex:
        least = smallest(lambda lookup: abs(base.at(lookup)), ranges)
        largest = -smallest(lambda lookup: -abs(base.at(lookup)), ranges)
        is_defined = power > 0 or least > _ROUNDING * largest
    else:
        low, high = _extremes_of(base)
        is_defined = (power > 0 or not low <= 0 <= high) and (low >= 0 or power.is_integer())
    if not is_defined:
        names = " and ".join(repr(parameter.name) for parameter in ranges)
        raise LssmorError(f"{_text_of(base)}^{power:g} is not a real number on all of the range of {names}")


_SYMBOLIC: dict[Any, Callable[[Expression, Expression], Expression]] = {
    operator.add: _sum,
    operator.sub: lambda a, b: _sum(a, -b),
    operator.mul: _product,
    operator.truediv: lambda a, b: _product(a, b**-1),
    operator.pow: _power,
}
_UFUNCS: dict[Any, Callable[..., Any]] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.true_divide: operator.truediv,
    np.power: operator.pow,
    np.negative: operator.neg,
    np.square: lambda x: x**2,
    np.sqrt: lambda x: x**0.5,
}


def real_or_parameter(name: str, value: Any, minimum: float | None = None) -> Any:
    """A checked float, or an expression that is real and at least `minimum` on all of its ranges."""
    if not isinstance(value, Expression) or not value.ranges:
        return checks.real_number(
            name, value.value if isinstance(value, Expression) else value, minimum=minimum
        )
    if value.imag or (minimum is not None and value.extremes()[0] < minimum):
        least = "" if minimum is None else f" and at least {minimum:g}"
        raise LssmorError(f"{name} must be real{least} on the whole range, but {value!r} is not")
    return value


def evaluated(item: Any, values: Mapping[str, Any]) -> Any:
    """The value of an expression, or nested lists and tuples with values in place of their expressions."""
    if isinstance(item, Expression):
        try:
            return item.at(partial(by_name, values))
        except ArithmeticError:
            raise LssmorError(f"a coefficient is not finite at {in_words(values)}") from None
    return type(item)(evaluated(part, values) for part in item) if isinstance(item, list | tuple) else item
