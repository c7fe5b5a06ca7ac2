"""Parameters: which definition a name refers to, and its value."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from ...._base.errors import LssmorError
from . import ltspice
from .cards import SpiceCard
from .doubts import Doubts
from .formulas import Formula, FormulaError, parsed
from .numbers import is_number, number

_SIBLING = (
    "a formula on this line uses a parameter that the subcircuit has too, and takes the subcircuit's, "
    "as ngspice does; another simulator may take the caller's"
)
_BARE_FORMULA = "a value without braces is read as a formula; ngspice does not read it so"
_OUTER_WINS = "parhier=global makes an outer parameter win over the subcircuit's; ngspice ignores that option"


class Definition(NamedTuple):
    """The formula of a parameter, and the card that gives it."""

    text: str
    card: SpiceCard


class Scope:
    """The parameters of the whole netlist, or of one instance, which also sees those of its callers.

    A parameter is worked out when it is first needed, so the order of the definitions does not matter.
    """

    def __init__(
        self,
        defined: Mapping[str, Definition],
        doubts: Doubts,
        parent: Scope | None = None,
        is_from_ltspice: bool = False,
    ) -> None:
        self.doubts, self.parent, self.defined = doubts, parent, dict(defined)
        self.is_from_ltspice = is_from_ltspice
        self.known: dict[str, float] = {} if parent or "pi" in defined else {"pi": math.pi}
        #: For a parameter given on an instance's card, the names in its formula that are the caller's.
        self.of_caller: dict[str, set[str]] = {}

    def __contains__(self, name: str) -> bool:
        return self.owner(name) is not None

    def owner(self, name: str) -> Scope | None:
        """The innermost scope that has this parameter."""
        scope: Scope | None = self
        while scope and name not in scope.defined and name not in scope.known:
            scope = scope.parent
        return scope

    def value(self, text: str, card: SpiceCard, is_current: bool = False) -> float:
        """The value of a number or a formula on a card."""
        text = self._respelled(text, card)
        if plain := number(text, is_current):
            if plain.doubt:
                self.doubts.add(card, plain.doubt)
            if not math.isfinite(plain.value):
                raise card.error(f"{text[:60]!r} is not a finite number")
            return plain.value
        formula = _formula(text, card)
        return self._evaluated(formula, {name: self.lookup(name, card) for name in formula.names}, card)

    def field(self, text: str, card: SpiceCard, is_current: bool = False) -> float:
        """The value of a field that follows no "name=". A formula there should have braces or quotes."""
        text = self._respelled(text, card)
        if not (is_number(text) or text[0] in "{'\"" or text.isidentifier()):
            self.doubts.add(card, _BARE_FORMULA)
        return self.value(text, card, is_current)

    def _respelled(self, text: str, card: SpiceCard) -> str:
        return ltspice.respelled(text, card, self.doubts) if self.is_from_ltspice else text

    def _evaluated(self, formula: Formula, values: Mapping[str, float], card: SpiceCard) -> float:
        try:
            value, doubts = formula.evaluate(values)
        except FormulaError as error:
            raise card.error(str(error)) from None
        for doubt in doubts:
            self.doubts.add(card, doubt)
        return value

    def lookup(self, name: str, card: SpiceCard) -> float:
        """The value of a parameter. It keeps its own stack, since Python's is too short for a long chain."""
        if (owner := self.owner(name)) is None:
            raise card.error(f"the parameter {name!r} is not defined")
        pending = {} if name in owner.known else {(owner, name): owner.settle(name)}
        while pending:
            if (needed := next(next(reversed(pending.values())), None)) is None:
                pending.popitem()
                continue
            scope, other = needed
            if needed in pending:
                raise scope.defined[other].card.error(f"the parameter {other!r} is defined by itself")
            pending[needed] = scope.settle(other)
        return owner.known[name]

    def settle(self, name: str) -> Iterator[tuple[Scope, str]]:
        """Evaluate a parameter into `known`. It yields each parameter that must be evaluated first."""
        text, card = self.defined[name]
        formula, values = _formula(text, card), {}
        for other in formula.names:
            # In w={2*w}, the second w is the caller's.
            is_callers = other == name or other in self.of_caller.get(name, ())
            outer = self.parent.owner(other) if is_callers and self.parent else None
            if (owner := outer or self.owner(other)) is None:
                raise card.error(f"the parameter {other!r} is not defined")
            if other not in owner.known:
                yield owner, other
            values[other] = owner.known[other]
        self.known[name] = self._evaluated(formula, values, card)

    def instance(
        self, own: Mapping[str, Definition], given: Mapping[str, Definition], outer_wins: bool
    ) -> Scope:
        """The scope of an instance, from the subcircuit's `own` parameters and those `given` on its card.

        As in ngspice, a given formula sees a parameter of the instance if that is a plain number or has its
        turn earlier. Otherwise it sees the caller's.
        """
        if not own and not given:
            return self
        defined = {**own, **given}
        if outer_wins:
            for name in [name for name in own if name in self]:
                self.doubts.add(defined.pop(name).card, _OUTER_WINS)
        inner = Scope(defined, self.doubts, self, self.is_from_ltspice)
        linked = [name for name in given if name in defined and _siblings(name, defined)]
        if not linked:
            return inner
        turns = _turns(own)
        for name in linked:
            inner.of_caller[name] = {
                other
                for other in _siblings(name, defined)
                if turns.get(other, -1) > turns.get(name, len(own)) and not is_number(defined[other].text)
            }
        for name in linked:
            if self._differs(given[name], inner.lookup(name, given[name].card)):
                self.doubts.add(given[name].card, _SIBLING)
        return inner

    def _differs(self, definition: Definition, value: float) -> bool:
        """Whether the definition's formula, evaluated in this scope, differs from `value`."""
        try:
            return self.value(*definition) != value
        except LssmorError:
            return False


def _formula(text: str, card: SpiceCard) -> Formula:
    try:
        return parsed(text)
    except FormulaError as error:
        raise card.error(str(error)) from None


def _siblings(name: str, defined: Mapping[str, Definition]) -> list[str]:
    """The other parameters of the same scope that this one's formula uses."""
    if is_number(defined[name].text):
        return []
    return [other for other in _formula(*defined[name]).names if other != name and other in defined]


def _turns(own: Mapping[str, Definition]) -> dict[str, int]:
    """Each parameter's turn in ngspice's order of evaluation: as declared, but after those that it uses."""
    waiting = {name: _siblings(name, own) for name in own}
    turns: dict[str, int] = {}
    while waiting:
        ready = [name for name, used in waiting.items() if not any(other in waiting for other in used)]
        for name in ready or list(waiting):
            turns[name] = len(turns)
            del waiting[name]
    return turns
