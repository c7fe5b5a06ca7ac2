"""What LTspice adds to SPICE: parasitics on an element's own card, and its way to write values."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import NamedTuple

from .cards import SpiceCard
from .doubts import Doubts

#: The parasitics that each kind of element takes. One that is 0 is absent.
PARASITICS = {"c": ("rser", "lser", "rpar", "cpar"), "l": ("rser", "rpar", "cpar")}
#: Ratings and part numbers, which have no effect.
RATINGS = ("tol", "pwr", "v", "irms", "ipk", "mfg", "pn", "type")
_SUFFIX_AS_POINT = re.compile(r"(?<![\w.])([0-9]+)(meg|[tgkmunpf\u00b5\u03bc])([0-9]+)(?![.0-9])")
_CARET = "^ is read as a power; LTspice, which wrote this, reads it as exclusive or, so write **"


class ParasiticPart(NamedTuple):
    """A parasitic element. Its name holds a blank, so that no card can have it."""

    kind: str
    name: str
    nodes: list[str]
    value: float


def is_author(cards: list[SpiceCard]) -> bool:
    """Whether LTspice wrote these cards. It ends a netlist with a command of its own."""
    return any(card.text == ".backanno" for card in cards)


def respelled(text: str, card: SpiceCard, doubts: Doubts) -> str:
    """A number or a formula of LTspice's in plain SPICE, in which 4k7 is 4.7k."""
    if "^" in text:
        doubts.add(card, _CARET)
    return _SUFFIX_AS_POINT.sub(r"\1.\3\2", text)


def parasitics(
    name: str, nodes: list[str], options: Mapping[str, float]
) -> tuple[list[ParasiticPart], list[str]]:
    """The parts that an element's options add, and the nodes between which the element itself then lies.

    Rser and Lser lie in series with it, and Rpar and Cpar across the whole.
    """
    parts = [
        ParasiticPart(key[0], f"{name} {key}", nodes, options[key])
        for key in ("rpar", "cpar")
        if options.get(key)
    ]
    start, end = nodes
    for key in ("rser", "lser"):
        if options.get(key):
            inner = f"{name} {key}"
            parts.append(ParasiticPart(key[0], inner, [start, inner], options[key]))
            start = inner
    return parts, [start, end]
