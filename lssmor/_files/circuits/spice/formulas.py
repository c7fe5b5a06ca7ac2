"""The formulas of a netlist. They are parsed into steps for a stack, and no text is ever run.

    formula = binary ["?" formula ":" formula]
    binary  = operand {operator operand}
    operand = ("-" | "+" | "!") operand | number | name | name "(" formula {"," formula} ")" | "(" formula ")"

Braces and quotes act as brackets. Operators of one precedence group from the left, powers too.
"""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

from .numbers import LITERAL, number


class FormulaError(Exception):
    """What is wrong with a formula. The caller adds its place."""


class _Call(NamedTuple):
    function: Callable[..., Any]
    arity: int


def _choose(condition: float, if_true: float, if_false: float) -> float:
    return math.nan if math.isnan(condition) else if_true if condition else if_false


def _power(base: float, exponent: float) -> float:
    """The operator ^ or **. It is a function of its own because ngspice reads it differently from pow."""
    return math.pow(base, exponent)


def _power_of_size(base: float, exponent: float) -> float:
    return math.pow(abs(base), exponent)


_POWER = 6
#: The precedence and the function of each operator.
_OPERATORS: dict[str, tuple[int, Callable[..., Any]]] = {
    "||": (1, lambda a, b: bool(a or b)),
    "&&": (2, lambda a, b: bool(a and b)),
    "==": (3, operator.eq),
    "!=": (3, operator.ne),
    "<>": (3, operator.ne),
    "<=": (3, operator.le),
    ">=": (3, operator.ge),
    "<": (3, operator.lt),
    ">": (3, operator.gt),
    "+": (4, operator.add),
    "-": (4, operator.sub),
    "*": (5, operator.mul),
    "/": (5, operator.truediv),
    "%": (5, math.fmod),
    "\\": (5, lambda a, b: math.trunc(a / b)),
    "**": (_POWER, _power),
    "^": (_POWER, _power),
}
_OF_MATH = "sqrt exp log log10 sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh floor ceil"
_FUNCTIONS = {
    **{name: _Call(getattr(math, name), 1) for name in _OF_MATH.split()},
    "ln": _Call(math.log, 1),
    "arctan": _Call(math.atan, 1),
    "abs": _Call(abs, 1),
    "int": _Call(math.trunc, 1),
    "nint": _Call(round, 1),
    "sgn": _Call(lambda x: (x > 0) - (x < 0), 1),
    "sqr": _Call(lambda x: x * x, 1),
    "pow": _Call(math.pow, 2),
    "pwr": _Call(_power_of_size, 2),
    "min": _Call(min, 2),
    "max": _Call(max, 2),
    "if": _Call(_choose, 3),
    "ternary_fcn": _Call(_choose, 3),
}
_CLOSING = {"(": ")", "{": "}", "'": "'", '"': '"'}
_TOKEN = re.compile(rf"{LITERAL}|[a-z_]\w*|\*\*|&&|\|\||[=!<>]=|<>|\S")
#: The deepest nesting of a formula. The parser recurses, and must stay within Python's stack.
_DEEPEST = 100

_CHAIN = "a^b^c is read as (a^b)^c, as in ngspice; write the brackets"
_SIGN = "-a^b after an operator is read as -(a^b); ngspice reads it otherwise, so write the brackets"
_ODD_POWER = "an odd power of a negative number is read as negative; ngspice drops the sign"
_PWR = "pwr of a negative number is read as positive, as in ngspice; Xyce keeps the sign"
_LOG = "log is read as the natural logarithm, as in ngspice; Xyce takes base 10, so write ln"


@dataclass(frozen=True)
class Formula:
    """A parsed formula, as `steps` for a stack.

    `names` are the parameters that it uses. `doubts` are the warnings about its text, for places that
    simulators read differently.
    """

    text: str
    steps: tuple[float | str | _Call, ...]
    names: tuple[str, ...]
    doubts: tuple[str, ...]

    def evaluate(self, values: Mapping[str, float]) -> tuple[float, list[str]]:
        """The value of the formula, and its doubts. An error in a branch that is not taken does not count."""
        stack: list[float] = []
        doubts, fault = list(self.doubts), "it is not finite"
        for step in self.steps:
            if not isinstance(step, _Call):
                stack.append(values[step] if isinstance(step, str) else step)
                continue
            arguments, result = stack[-step.arity :], math.nan
            try:
                if step.function is _choose or all(map(math.isfinite, arguments)):
                    result = float(step.function(*arguments))
            except (ArithmeticError, ValueError) as error:
                fault = str(error)
            if step.function is _power and result < 0:
                doubts.append(_ODD_POWER)
            elif step.function is _power_of_size and arguments[0] < 0:
                doubts.append(_PWR)
            stack[-step.arity :] = [result]
        if not math.isfinite(stack[0]):
            raise FormulaError(f"{self.text[:60]!r} has no value: {fault}")
        return stack[0], doubts


@lru_cache(maxsize=2**12)
def parsed(text: str) -> Formula:
    """Parse a formula. Raises FormulaError unless the whole text is one."""
    return _FormulaParser(text).result()


class _FormulaParser:
    def __init__(self, text: str) -> None:
        self._text = text
        self._tokens = ["", *reversed([found[0] for found in _TOKEN.finditer(text)])]
        self._steps: list[float | str | _Call] = []
        self._doubts: dict[str, None] = {}
        self._depth = 0

    def result(self) -> Formula:
        self._formula()
        self._expect("")
        names = dict.fromkeys(step for step in self._steps if isinstance(step, str))
        return Formula(self._text, tuple(self._steps), tuple(names), tuple(self._doubts))

    def _skip(self, token: str) -> bool:
        if is_next := self._tokens[-1] == token:
            self._tokens.pop()
        return is_next

    def _expect(self, token: str) -> None:
        if not self._skip(token):
            raise self._unexpected()

    def _unexpected(self) -> FormulaError:
        fault = f"{self._tokens[-1][:20]!r} is out of place" if self._tokens[-1] else "it ends too early"
        return FormulaError(f"{self._text[:60]!r} is neither a number nor plain arithmetic: {fault}")

    def _descend(self, levels: int) -> None:
        self._depth += levels
        if self._depth > _DEEPEST:
            raise FormulaError(f"{self._text[:60]!r} is nested more than {_DEEPEST} deep, which is the limit")

    def _formula(self) -> None:
        self._descend(1)
        self._binary(1)
        if self._skip("?"):
            self._formula()
            self._expect(":")
            self._formula()
            self._steps.append(_Call(_choose, 3))
        self._descend(-1)

    def _binary(self, lowest: int, after_operator: bool = False) -> int:
        """Parse operands joined by operators of precedence `lowest` or higher.

        Returns the number of powers.
        """
        self._signed(lowest, after_operator)
        powers = 0
        while self._tokens[-1] in _OPERATORS and _OPERATORS[self._tokens[-1]][0] >= lowest:
            precedence, function = _OPERATORS[self._tokens.pop()]
            self._descend(1)
            self._binary(precedence + 1, after_operator=True)
            self._descend(-1)
            self._steps.append(_Call(function, 2))
            powers += precedence == _POWER
        if powers > 1:
            self._doubts[_CHAIN] = None
        return powers

    def _signed(self, lowest: int, after_operator: bool) -> None:
        """Parse an operand with any sign before it.

        A minus binds less tightly than a power, but in an exponent it takes only the next operand.
        """
        if (sign := self._tokens[-1]) not in ("-", "+", "!"):
            return self._operand()
        self._tokens.pop()
        self._descend(1)
        powers = self._binary(_POWER + 1 if sign == "!" else max(lowest, _POWER), after_operator=True)
        self._descend(-1)
        if powers and after_operator:
            self._doubts[_SIGN] = None
        if sign != "+":
            self._steps.append(_Call(operator.neg if sign == "-" else operator.not_, 1))

    def _operand(self) -> None:
        token = self._tokens[-1]
        if token in _CLOSING:
            self._tokens.pop()
            self._formula()
            self._expect(_CLOSING[token])
        elif literal := number(token, in_formula=True):
            self._tokens.pop()
            self._steps.append(literal.value)
            if literal.doubt:
                self._doubts[literal.doubt] = None
        elif not token.isidentifier():
            raise self._unexpected()
        else:
            self._tokens.pop()
            if self._skip("("):
                self._call(token)
            else:
                self._steps.append(token)

    def _call(self, name: str) -> None:
        if name not in _FUNCTIONS:
            raise FormulaError(f"there is no function {name!r}")
        self._formula()
        count = 1
        while self._skip(","):
            self._formula()
            count += 1
        self._expect(")")
        call = _FUNCTIONS[name]
        if count != call.arity and not (name in ("min", "max") and count > 2):
            raise FormulaError(
                f"{self._text[:60]!r} gives {name} {count} argument(s), and it takes {call.arity}"
            )
        if name == "log":
            self._doubts[_LOG] = None
        self._steps.append(call._replace(arity=count))
