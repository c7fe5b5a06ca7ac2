"""The grammar of the cards of elements."""

from __future__ import annotations

import itertools
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from . import ltspice
from .cards import SpiceCard
from .fields import Fields
from .netlist import Netlist
from .scopes import Scope
from .sources import Analysis, SourceCard
from .temperature import Temperature

#: How many nodes each kind of element has.
_NODES = {"r": 2, "c": 2, "l": 2, "v": 2, "i": 2, "e": 4, "g": 4, "f": 2, "h": 2, "k": 0}
_NONLINEAR = {
    "d": "diode",
    "q": "transistor",
    "m": "transistor",
    "j": "transistor",
    "z": "transistor",
    "b": "behavioural source",
    "s": "switch",
    "w": "switch",
    "t": "transmission line",
}
_VALUE_NAMES = {"r": "resistance", "c": "capacitance", "l": "inductance"}
_OF_ALL_PASSIVES = ("m", "scale", "tc", "tc1", "tc2", "temp", "dtemp")
_OPTIONS = {
    "r": (*_OF_ALL_PASSIVES, "noisy"),
    "c": (*_OF_ALL_PASSIVES, "ic", *ltspice.PARASITICS["c"]),
    "l": (*_OF_ALL_PASSIVES, "ic", *ltspice.PARASITICS["l"]),
}
#: KiCad writes a symbol that has no model, such as a connector, as "J1 __J1".
_WITHOUT_MODEL = re.compile(r"(\S+)\s+__\1")
_NOISELESS = re.compile(r"\s+noiseless(?!\S)")
_OTHER_FORM = re.compile(r"(?:\S+\s+){3}(poly|value|table|laplace|freq|vol|cur)\s*[(={']")
_PUNCTUATION = re.compile(r"""[(),={}'"]""")

_NESTED_COPIES = "m= inside an instance with m= multiplies it; ngspice 39 takes only the outer one"
_ZERO_OHM = "a resistor of 0 ohm is read as a short; ngspice makes it 1 milliohm"
_IDEAL_INDUCTOR = "an inductor without Rser is read as ideal; LTspice, which wrote this, may add 1 milliohm"


class Element(NamedTuple):
    """A circuit element.

    `others` names the elements that it refers to, and `copies` of it lie in parallel.
    """

    kind: str
    name: str
    nodes: list[str]
    others: list[str]
    value: Any
    copies: float
    card: SpiceCard


class Site(NamedTuple):
    """The context of a card in the hierarchy: its name prefix, the nodes at its pins, parameters and
    copies.
    """

    prefix: str
    pins: dict[str, str]
    scope: Scope
    copies: float

    def node(self, name: str) -> str:
        """A node's name in the whole circuit."""
        return self.pins.get(name) or self.prefix + name

    def times(self, copies: float, card: SpiceCard) -> float:
        """The total number of copies of a card here that has m=copies."""
        if not copies > 0:
            raise card.error("m must be above 0")
        if copies != 1 and self.copies != 1:
            self.scope.doubts.add(card, _NESTED_COPIES)
        return copies * self.copies


class ElementReader:
    """Turns cards into elements, with the values that they have in an analysis."""

    def __init__(self, netlist: Netlist, analysis: Analysis) -> None:
        self._analysis, self._doubts = analysis, netlist.doubts
        self._temperature = Temperature(netlist)
        self._is_from_ltspice = netlist.is_from_ltspice

    def read(self, card: SpiceCard, site: Site) -> list[Element]:
        """The elements of a card.

        There are several only for parasitics, or a coupling of several inductors.
        """
        kind = card.text[0]
        if _WITHOUT_MODEL.fullmatch(card.text):
            raise card.error("this symbol has no model: give it one in KiCad, or exclude it from simulation")
        if kind not in _NODES:
            what = _NONLINEAR.get(kind, "element")
            raise card.error(f"lssmor reads linear, lumped circuits, and cannot take this {what}")
        if kind in "rcl" and len(words := card.text.split()) == 4 and not _PUNCTUATION.search(card.text):
            # Nearly all cards of a large netlist are so plain, and this way is several times as fast.
            name, nodes = site.prefix + words[0], [site.node(words[1]), site.node(words[2])]
            value = site.scope.field(words[3], card)
            return self._passive(Element(kind, name, nodes, [], value, site.copies, card), {})
        if kind in "efgh" and (form := _OTHER_FORM.match(card.text)):
            raise card.error(f"{form[1]} is not supported: a controlled source takes one constant gain")
        fields = Fields(_without_noise_flag(card) if kind == "r" else card)
        name = site.prefix + fields.label()
        nodes = [site.node(fields.node()) for _ in range(_NODES[kind])]
        element = Element(kind, name, nodes, [], None, site.copies, card)
        if kind in "vi":
            return self._source(element, fields, site)
        if kind == "k":
            return self._couplings(element, fields, site)
        if kind in "fh":
            element.others.append(site.prefix + fields.label("the name of a voltage source"))
        value, options = self._value_and_options(fields, site)
        element = element._replace(value=value, copies=site.times(options.get("m", 1.0), card))
        if kind not in "rcl":
            return [element]
        if options.get("ic"):
            self._doubts.add(card, "its initial condition is not applied")
        factor = options.get("scale", 1.0) * self._temperature.factor(options, card)
        return self._passive(element._replace(value=value * factor), options)

    def _value_and_options(self, fields: Fields, site: Site) -> tuple[float, dict[str, float]]:
        card, kind = fields.card, fields.card.text[0]
        if fields.at_end:
            raise card.error("a node or the value is missing")
        values = [] if fields.at_assignment else [fields.value()]
        if not (fields.at_end or fields.at_assignment):
            raise card.error(
                f"cannot read {fields.peek()[:60]!r}: expected one value, and then name=value. "
                "The name of a .model is not supported"
            )
        found = [site.scope.field(text, card) for text in values]
        options: dict[str, float] = {}
        for name, text in fields.assignments(self._doubts):
            if name in (kind, "value", _VALUE_NAMES.get(kind)):
                found.append(site.scope.value(text, card))
            elif kind in "rcl" and name in ltspice.RATINGS:
                continue
            elif name not in _OPTIONS.get(kind, ("m",)):
                raise card.error(f"the option {name!r} is not supported")
            else:
                for key, word in _coefficients(text, card) if name == "tc" else [(name, text)]:
                    if key in options:
                        raise card.error(f"{key} is given twice")
                    options[key] = site.scope.value(word, card)
        if len(found) != 1:
            raise card.error("the value is given twice" if found else "the value is missing")
        return found[0], options

    def _passive(self, element: Element, options: Mapping[str, float]) -> list[Element]:
        if element.kind == "r" and not element.value:
            self._doubts.add(element.card, _ZERO_OHM)
        if element.kind == "l" and "rser" not in options and self._is_from_ltspice:
            self._doubts.add(element.card, _IDEAL_INDUCTOR)
        return _with_parasitics(element, options) if options else [element]

    def _source(self, element: Element, fields: Fields, site: Site) -> list[Element]:
        source = SourceCard(fields, site.scope)
        drive = source.drive(self._analysis, element.name)
        element = element._replace(value=drive, copies=site.times(source.option("m", 1.0), element.card))
        resistance = source.option("rser", 0.0)
        return _with_parasitics(element, {"rser": resistance}) if resistance else [element]

    def _couplings(self, element: Element, fields: Fields, site: Site) -> list[Element]:
        """The mutual inductances of a K card, one for each pair of inductors in "K1 L1 L2 L3 0.9"."""
        words = []
        while not fields.at_end and not fields.at_assignment:
            words.append(fields.value())
        named = fields.assignments(self._doubts)
        if any(name not in ("k", "value") for name, _ in named) or len(named) > 1:
            raise element.card.error("a coupling takes inductors and one value")
        words += [text for _, text in named]
        if len(words) < 3:
            raise element.card.error("an inductor or the value is missing")
        value = site.scope.field(words[-1], element.card)
        pairs = itertools.combinations([site.prefix + name for name in words[:-1]], 2)
        return [
            element._replace(
                name=f"{element.name} {k}" if k else element.name, others=list(pair), value=value
            )
            for k, pair in enumerate(pairs)
        ]


def _coefficients(text: str, card: SpiceCard) -> list[tuple[str, str]]:
    """The temperature coefficients of "tc=a,b", as the pairs ("tc1", a) and ("tc2", b)."""
    fields, words = Fields(card._replace(text=f"{card.text.split()[0]} {text}")), []
    fields.value()
    while not fields.at_end:
        words.append(fields.value())
    if len(words) > 2:
        raise card.error("tc takes one or two coefficients")
    return list(zip(("tc1", "tc2"), words, strict=False))


def _without_noise_flag(card: SpiceCard) -> SpiceCard:
    """The card without LTspice's word "noiseless", which follows a resistor's value and has no effect
    here.
    """
    *head, rest = card.text.split(maxsplit=3)
    return card._replace(text=" ".join([*head, _NOISELESS.sub("", rest)]))


def _with_parasitics(element: Element, options: Mapping[str, float]) -> list[Element]:
    parts, nodes = ltspice.parasitics(element.name, element.nodes, options)
    return [*(element._replace(**part._asdict()) for part in parts), element._replace(nodes=nodes)]
