"""Parameters and expressions as text, such as "1 / (1/h + 0.01)". It is read, and never evaluated as code.

sum      = product {("+" | "-") product}
product  = signed {("*" | "/") signed}
signed   = ("+" | "-") signed | base [("^" | "**") signed]
base     = number | name | "(" sum ")" | "sqrt(" sum ")" | series | table
series   = "chebyshev(" axis {"," axis} ";" degree {degree} ":" weight {"," degree {degree} ":" weight} ")"
axis     = name | "log(" name ")"
table    = "table(" name ";" number ":" number {"," number ":" number} ")"
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..._base.errors import LssmorError
from ..._model.fixing import expressions_in, varying_names
from ..._model.parameters.chebyshev import Axis, ChebyshevSeries, Degrees
from ..._model.parameters.expressions import Parameter, raised
from ..._model.parameters.piecewise import PiecewiseLinear
from ..._model.system import SystemData

_REAL = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_NAME = r"[^\W\d]\w*"
_VARYING = "varying"
# An error quotes at most this much of a text.
_QUOTED = 80


def declarations(system: SystemData) -> dict[str, list[Any]]:
    """The parameters of a system, as `declared` reads them."""
    varying = varying_names(system)
    return {name: [*ends, _VARYING] if name in varying else [*ends] for name, ends in system.ranges.items()}


def has_only_plain_parameters(system: SystemData) -> bool:
    """Whether no parameter varies and no expression is nested, as version 2 of the format requires."""
    return not varying_names(system) and not any(x.nested for x in expressions_in(system))


class Declared(dict[str, Parameter]):
    """Parameters by name. `unused` lists those that no formula has asked for yet."""

    def __init__(self, parameters: Mapping[str, Parameter]) -> None:
        super().__init__(parameters)
        self.unused = list(parameters)

    def __getitem__(self, name: str) -> Parameter:
        self.unused = [other for other in self.unused if other != name]
        return super().__getitem__(name)


def declared(ranges: Any) -> Declared:
    """The parameters of a table whose entries are [low, high] or [low, high, "varying"]."""
    if not isinstance(ranges, Mapping) or not all(
        isinstance(x, list) and len(x) >= 2 and x[2:] in ([], [_VARYING]) for x in ranges.values()
    ):
        raise LssmorError(f'parameters are declared as name = [low, high], or [low, high, "{_VARYING}"]')
    return Declared({name: Parameter(name, x[0], x[1], varying=len(x) > 2) for name, x in ranges.items()})


def resolved(item: Any, parameters: Mapping[str, Parameter]) -> Any:
    """The item with each string parsed to a number or an expression, in nested lists and tuples too."""
    if isinstance(item, list | tuple):
        return type(item)(resolved(part, parameters) for part in item)
    return _ExpressionParser(item, parameters).read() if isinstance(item, str) else item


class _ExpressionParser:
    """Parses a formula by recursive descent, with a method for each rule of the grammar."""

    def __init__(self, text: str, parameters: Mapping[str, Parameter]) -> None:
        self._text, self._parameters, self._place = text, parameters, 0
        self._quoted = repr(text if len(text) <= _QUOTED else text[:_QUOTED] + "...")

    def read(self) -> Any:
        try:
            value = self._sum()
        except ArithmeticError:
            raise LssmorError(f"{self._quoted} is not a finite number") from None
        except RecursionError:
            raise LssmorError(f"cannot read {self._quoted}: it is nested too deeply") from None
        self._expect(r"\Z", "an operator")
        return value

    def _accept(self, pattern: str) -> str | None:
        """Consume and return the next token if it matches the pattern, and otherwise return None."""
        match = re.compile(rf"\s*({pattern})").match(self._text, self._place)
        if match is None:
            return None
        self._place = match.end()
        return match[1]

    def _expect(self, pattern: str, what: str) -> str:
        token = self._accept(pattern)
        if token is None:
            raise LssmorError(
                f"cannot read {self._quoted}: expected {what} after {self._place} characters, in a formula "
                "such as '-2*h^2' or '1 / (1/h + 0.01)'"
            )
        return token

    def _sum(self) -> Any:
        value = self._product()
        while sign := self._accept("[-+]"):
            value = value + self._product() if sign == "+" else value - self._product()
        return value

    def _product(self) -> Any:
        value = self._signed()
        while sign := self._accept("[*/]"):
            value = value * self._signed() if sign == "*" else value / self._signed()
        return value

    def _signed(self) -> Any:
        if sign := self._accept("[-+]"):
            return self._signed() if sign == "+" else -self._signed()
        base = self._base()
        return base ** self._signed() if self._accept(r"\^|\*\*") else base

    def _base(self) -> Any:
        if number := self._accept(_REAL + "j?"):
            return complex(number) if number.endswith("j") else float(number)
        if self._accept(r"\("):
            return self._closed(self._sum())
        if self._accept(r"sqrt\s*\("):
            return self._closed(self._sum()) ** 0.5
        if self._accept(r"chebyshev\s*\("):
            return self._closed(self._series())
        if self._accept(r"table\s*\("):
            return self._closed(self._table())
        return self._parameter("a number, a parameter or a bracket")

    def _closed(self, value: Any) -> Any:
        self._expect(r"\)", "')'")
        return value

    def _parameter(self, what: str = "a parameter") -> Parameter:
        name = self._expect(_NAME, what)
        if name not in self._parameters:
            hint = ". The functions that a formula takes are sqrt and table" if self._accept(r"\(") else ""
            names = ", ".join(self._parameters) or "none"
            raise LssmorError(f"{name!r} is not a declared parameter: those are {names}{hint}")
        return self._parameters[name]

    def _listed(self, read: Callable[[], Any]) -> list[Any]:
        items = [read()]
        while self._accept(","):
            items.append(read())
        return items

    def _table(self) -> Any:
        parameter = self._parameter()
        self._expect(";", "';'")
        return raised(PiecewiseLinear(parameter.range, self._listed(self._point)))

    def _point(self) -> tuple[float, float]:
        x = self._expect("[-+]?" + _REAL, "a value of the parameter")
        self._expect(":", "':'")
        return float(x), float(self._expect("[-+]?" + _REAL, "a number"))

    def _series(self) -> Any:
        axes = self._listed(self._axis)
        if len({axis.parameter for axis in axes}) < len(axes):
            raise LssmorError(f"cannot read {self._quoted}: a series names one parameter twice")
        self._expect(";", "';'")
        degrees, weights = zip(*self._listed(lambda: self._series_term(len(axes))), strict=True)
        if not np.isfinite(weights).all():
            raise OverflowError
        return raised(ChebyshevSeries(axes, degrees, weights))

    def _axis(self) -> Axis:
        if not self._accept(r"log\s*\("):
            return Axis(self._parameter().range, logarithmic=False)
        parameter = self._closed(self._parameter())
        if parameter.low <= 0:
            raise LssmorError(f"log({parameter.name}) needs a range above 0")
        return Axis(parameter.range, logarithmic=True)

    def _series_term(self, axes: int) -> tuple[Degrees, float]:
        degrees = tuple(int(self._expect(r"\d{1,3}\b", "a degree below 1000")) for _ in range(axes))
        self._expect(":", "':'")
        return degrees, float(self._expect("[-+]?" + _REAL, "a weight"))
