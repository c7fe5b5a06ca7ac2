"""The grammar of a SPEF file's header and of one net."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field
from typing import NamedTuple

from ...reading.stored import FormatError

_UNITS = {
    "*C_UNIT": {"F": 1.0, "UF": 1e-6, "NF": 1e-9, "PF": 1e-12, "FF": 1e-15, "AF": 1e-18},
    "*R_UNIT": {"OHM": 1.0, "KOHM": 1e3},
    "*L_UNIT": {"HENRY": 1.0, "MH": 1e-3, "UH": 1e-6, "NH": 1e-9, "PH": 1e-12},
}
_UNIT_OF = {"*CAP": "*C_UNIT", "*RES": "*R_UNIT", "*INDUC": "*L_UNIT"}
_NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_VALUE = re.compile(rf"{_NUMBER}(:{_NUMBER})*")
_KEYWORD = re.compile(r"\*[A-Z_]+")


class Pin(NamedTuple):
    """A port of the design or a pin of a cell. `drives` says that the signal enters the net there."""

    name: str
    drives: bool


class Parasitic(NamedTuple):
    """A capacitor, resistor or inductor, in SI units. A capacitor to ground has one node."""

    nodes: tuple[str, ...]
    value: float
    line: int


@dataclass
class Net:
    """One *D_NET. `parasitics` are under the keywords of their sections, and `total` is in farads."""

    name: str
    line: int
    total: float = 0.0
    pins: list[Pin] = field(default_factory=list)
    parasitics: dict[str, list[Parasitic]] = field(default_factory=lambda: {key: [] for key in _UNIT_OF})
    has_triplets: bool = False
    has_pin_loads: bool = False


class Header:
    """The header of a SPEF file: its units, and the delimiter between an instance and its pin."""

    def __init__(self, text: str) -> None:
        self.delimiter = ":"
        self._factors: dict[str, float] = {}
        words = _Words(re.sub(r'"[^"\n]*"', '""', text), 1)
        if "*SPEF" not in text:
            raise FormatError("this is not SPEF: it does not begin with *SPEF")
        while words.next:
            keyword = words.take("a keyword")
            if keyword == "*DELIMITER":
                self.delimiter = words.take("the delimiter")
            elif keyword in _UNITS:
                count, name = words.value("a number"), words.take("a unit")
                if name.upper() not in _UNITS[keyword] or count <= 0:
                    raise words.error(f"{keyword} takes a number above 0 and {' or '.join(_UNITS[keyword])}")
                self._factors[keyword] = count * _UNITS[keyword][name.upper()]

    def factor(self, section: str) -> float:
        """The factor that converts the values of *CAP, *RES or *INDUC to SI units."""
        if _UNIT_OF[section] not in self._factors:
            raise FormatError(f"the header has no {_UNIT_OF[section]}")
        return self._factors[_UNIT_OF[section]]


class _Words:
    """The words of a text, one after the other. Line breaks count as blanks, as the standard says."""

    def __init__(self, text: str, first_line: int) -> None:
        lines = enumerate(text.split("\n"), first_line)
        self._rest = ((word, number) for number, line in lines for word in line.split())
        self.next, self._next_line = next(self._rest, ("", first_line))
        self.line = first_line
        self.saw_triplet = False

    def take(self, what: str) -> str:
        if not self.next:
            raise self.error(f"expected {what}, but the section ends; the file may be cut short")
        word, self.line = self.next, self._next_line
        self.next, self._next_line = next(self._rest, ("", self.line))
        return word

    def skip(self, keyword: str) -> bool:
        return self.next == keyword and bool(self.take(keyword))

    def name(self, what: str) -> str:
        word = self.take(what)
        if _KEYWORD.fullmatch(word) or _VALUE.fullmatch(word):
            raise self.error(f"expected {what}, but got {word[:60]!r}")
        return word

    @property
    def at_value(self) -> bool:
        return bool(_VALUE.fullmatch(self.next))

    def value(self, what: str) -> float:
        """A number, or the typical one of best:typical:worst."""
        word = self.take(what)
        corners = word.split(":")
        if not _VALUE.fullmatch(word) or len(corners) not in (1, 3):
            raise self.error(f"expected {what}, as one number or three with colons, but got {word[:60]!r}")
        self.saw_triplet |= len(corners) == 3
        if not math.isfinite(value := float(corners[len(corners) // 2])):
            raise self.error(f"{word[:60]!r} is not a finite number")
        return value

    def error(self, cause: str) -> FormatError:
        return FormatError(f"line {self.line}: {cause}")


def net_heading(text: str, line: int, header: Header) -> tuple[str, float]:
    """The name and the total capacitance with which the text of a net begins."""
    words = _Words(text[:4096], line)
    return words.take("the name of a net"), words.value("the total capacitance") * header.factor("*CAP")


def parse_net(text: str, line: int, header: Header) -> Net:
    """Parse the text that follows *D_NET. The name map is not applied."""
    words = _Words(text, line)
    net = Net(words.take("the name of a net"), line)
    net.total = words.value("the total capacitance") * header.factor("*CAP")
    if words.skip("*V"):
        words.value("the routing confidence")
    while (keyword := words.take("*END")) != "*END":
        if keyword == "*CONN":
            _read_connections(words, net)
        elif keyword in _UNIT_OF:
            while words.next.isdigit():
                net.parasitics[keyword].append(_parasitic(words, keyword, header))
        else:
            raise words.error(
                f"expected *CONN, *CAP, *RES, *INDUC, *END or an entry, but got {keyword[:60]!r}"
            )
    if words.next:
        raise words.error(f"{words.next[:60]!r} follows *END, outside any net")
    net.has_triplets = words.saw_triplet
    return net


def _read_connections(words: _Words, net: Net) -> None:
    while words.next in ("*P", "*I", "*N"):
        kind, name = words.take("a connection"), words.name("the name of a pin")
        if kind != "*N":
            if (direction := words.take("a direction")) not in ("I", "O", "B"):
                raise words.error(f"the direction of a pin is I, O or B, but got {direction[:60]!r}")
            net.pins.append(Pin(name, drives=direction == ("I" if kind == "*P" else "O")))
        # Coordinates, a load, slews and the driving cell describe the cell, and not the wire.
        while words.next in ("*C", "*L", "*S", "*D"):
            attribute = words.take("an attribute")
            if attribute == "*D":
                words.name("the name of a cell")
            elif attribute == "*L":
                net.has_pin_loads |= words.value("a load") != 0
            else:
                while words.at_value:
                    words.take("a number")


def _parasitic(words: _Words, section: str, header: Header) -> Parasitic:
    words.take("the number of an entry")
    line, nodes = words.line, [words.name("a node")]
    if section != "*CAP" or not words.at_value:
        nodes.append(words.name("a second node"))
    value = words.value("a value") * header.factor(section)
    # Sensitivities to process parameters are 0 at the nominal process.
    if words.skip("*SC"):
        while ":" in words.next and words.at_value:
            words.take("a sensitivity")
    return Parasitic(tuple(nodes), value, line)
