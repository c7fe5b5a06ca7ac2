"""The fields of a card: names, values, and assignments. Nothing between them is passed over unread."""

from __future__ import annotations

import re

from .cards import SpiceCard
from .doubts import Doubts

_PLAIN = r"[^\s(),=]"
#: A name may hold brackets that close with no blank inside, as KiCad's Net-(R1-Pad2) does.
NODE = rf"[^\s(),={{'\"](?:{_PLAIN}|\((?:{_PLAIN}|\({_PLAIN}*\))*\))*"
_NODE = re.compile(NODE)
_LABEL = re.compile(rf"{_PLAIN}+")
_BARE_VALUE = re.compile(r"""[^\s(),={}'"]+""")
_SEPARATORS = re.compile(r"[\s,()]*")
_PARAMS = re.compile(r"params?\s*:")
_ASSIGNMENT = re.compile(r"([a-z_][\w.]*)\s*=(?!=)\s*")
_NEXT_ASSIGNMENT = re.compile(r"[\s,]+[a-z_][\w.]*\s*=(?!=)")
_BRACKET_OR_GAP = re.compile(r"""'[^']*'|"[^"]*"|[(){}'"]|[\s,]+""")
_BLANKS_IN_FORMULA = "a formula with blanks and no braces is read whole; ngspice may read only its first word"


class Fields:
    """A cursor in a card. Blanks, commas and round brackets separate fields.

    `depth` counts the round brackets that are open, and `brackets` all that were passed.
    """

    def __init__(self, card: SpiceCard, start: int = 0) -> None:
        self.card, self._text = card, card.text
        self.depth = self.brackets = 0
        self._advance(start)

    def _advance(self, position: int) -> None:
        gap = _SEPARATORS.match(self._text, position)
        assert gap
        self._position = gap.end()
        if "(" in gap[0] or ")" in gap[0]:
            self.depth += gap[0].count("(") - gap[0].count(")")
            self.brackets += gap[0].count("(") + gap[0].count(")")

    def _take(self, pattern: re.Pattern[str], what: str) -> str:
        if not (found := pattern.match(self._text, self._position)):
            raise self.card.error(f"expected {what}, but got {self._rest}")
        self._advance(found.end())
        return found[0]

    @property
    def _rest(self) -> str:
        return "the end of the line" if self.at_end else repr(self._text[self._position :][:60])

    @property
    def at_end(self) -> bool:
        return self._position == len(self._text)

    @property
    def at_assignment(self) -> bool:
        """Whether name=value comes next, or the word "params:" that introduces such assignments."""
        return any(pattern.match(self._text, self._position) for pattern in (_ASSIGNMENT, _PARAMS))

    def peek(self) -> str:
        """The next word as far as its first bracket, without taking it."""
        found = _LABEL.match(self._text, self._position)
        return found[0] if found else ""

    def skip_equals(self) -> bool:
        """Take an = if one comes next."""
        if is_there := self._text.startswith("=", self._position):
            self._advance(self._position + 1)
        return is_there

    def label(self, what: str = "a name") -> str:
        """Take the name of an element or a subcircuit, which ends at a bracket."""
        return self._take(_LABEL, what)

    def node(self, what: str = "a node") -> str:
        """Take the name of a node."""
        if self.at_assignment:
            raise self.card.error(f"expected {what}, but got {self._rest}")
        return self._take(_NODE, what)

    def nodes(self) -> list[str]:
        """Take all names up to the first assignment."""
        names = []
        while not self.at_end and not self.at_assignment:
            names.append(self.node())
        return names

    def value(self) -> str:
        """Take a bare word, or a formula with its braces or quotes."""
        text, start = self._text, self._position
        if not text.startswith(("{", "'", '"'), start):
            return self._take(_BARE_VALUE, "a value")
        end = self._closing(start)
        if not _SEPARATORS.fullmatch(text[end : end + 1]):
            raise self.card.error(f"cannot read {self._rest}: put all of a formula inside the braces")
        self._advance(end)
        return text[start:end]

    def _closing(self, start: int) -> int:
        text, depth = self._text, 0
        if text[start] != "{" and (end := text.find(text[start], start + 1)) > 0:
            return end + 1
        for brace in re.finditer("[{}]", text[start:]) if text[start] == "{" else ():
            depth += 1 if brace[0] == "{" else -1
            if not depth:
                return start + brace.end()
        raise self.card.error(f"the {text[start]} of {self._rest} is never closed")

    def assignments(self, doubts: Doubts) -> list[tuple[str, str]]:
        """Take the rest of the card, such as "a = 1 b = 2 * (a + 1)", as pairs of a name and a formula."""
        if _PARAMS.match(self._text, self._position):
            self._take(_PARAMS, "params:")
        pairs = []
        while not self.at_end:
            if not (found := _ASSIGNMENT.match(self._text, self._position)):
                raise self.card.error(f"expected name = value, but got {self._rest}")
            end = self._end_of_formula(found.end())
            if not (formula := self._text[found.end() : end].strip(" \t,")):
                raise self.card.error(f"expected name = value, but {found[1]} has no value")
            pairs.append((found[1], formula))
            self._advance(end)
        self.finish()
        if len(pairs) > 1 or self.card.command != ".param":
            for name, formula in pairs:
                if formula[0] not in "{'\"" and len(formula.split()) > 1 and name != "tc":
                    doubts.add(self.card, _BLANKS_IN_FORMULA)
        return pairs

    def _end_of_formula(self, start: int) -> int:
        """The position where a formula ends: at the next assignment, or where an earlier bracket closes."""
        depth = 0
        for mark in _BRACKET_OR_GAP.finditer(self._text, start):
            depth += (mark[0] in ("(", "{")) - (mark[0] in (")", "}"))
            if depth < 0 or (not depth and _NEXT_ASSIGNMENT.match(self._text, mark.start())):
                return mark.start()
        return len(self._text)

    def finish(self) -> None:
        """Check that the whole card was read."""
        if not self.at_end:
            raise self.card.error(f"cannot read {self._rest}: no more is expected here")
        if self.depth:
            raise self.card.error("its round brackets do not match")
