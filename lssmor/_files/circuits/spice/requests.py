"""What a netlist asks for: the analysis, the times of a transient, and the outputs."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from .cards import SpiceCard
from .fields import NODE, Fields
from .groups import GROUND
from .netlist import Netlist
from .sources import Analysis

_PROBE = re.compile(rf"([vi])(?:db|[mpri])?\s*\(\s*({NODE})\s*(?:,\s*({NODE})\s*)?\)")
#: The number of steps for a .tran line that gives none, as LTspice's may, since it chooses its own.
_DEFAULT_STEPS = 1000
_MOST_STEPS = 1e8
_MODIFIERS = {
    "uic": "uic is not applied; simulate takes the initial state as x0",
    "startup": "startup is not applied: the sources have their values from time 0",
    "steady": "steady is not applied: the times run to the end",
    "nodiscard": "",
}


class TransientRequest(NamedTuple):
    """The step and the end time of a .tran line."""

    step: float
    end: float

    @property
    def points(self) -> int:
        """The number of its times."""
        return 1 + round(self.end / self.step)

    def times(self) -> np.ndarray:
        """The times. They start at 0, whatever the line gives as the first time to be printed."""
        return np.linspace(0, self.end, self.points)


def analysis(netlist: Netlist) -> Analysis:
    """The analysis that the netlist asks for, which decides the values that its sources take."""
    has_ac, has_tran = ".ac" in netlist.ignored, any(card.command == ".tran" for card in netlist.requests)
    return Analysis.UNCLEAR if has_ac == has_tran else Analysis.AC if has_ac else Analysis.TRANSIENT


def transient(netlist: Netlist) -> TransientRequest | None:
    """The last .tran line: "step end [start [largest step]]", or LTspice's "end" alone."""
    cards = [card for card in netlist.requests if card.command == ".tran"]
    if not cards:
        return None
    card, fields, values = cards[-1], Fields(cards[-1], len(".tran")), []
    while not fields.at_end:
        if (word := fields.value()) not in _MODIFIERS:
            values.append(netlist.scope.field(word, card))
        elif _MODIFIERS[word]:
            netlist.doubts.add(card, _MODIFIERS[word])
    if not 1 <= len(values) <= 4:
        raise card.error("expected a step, an end time, and at most a start and a largest step")
    step, end, start, largest = [0.0, *values, 0.0, 0.0] if len(values) == 1 else [*values, 0.0, 0.0][:4]
    if start and largest > end:
        raise card.error("several intervals are not supported: give one step and one end time")
    if not step and not 0 < largest <= end:
        netlist.doubts.add(card, f"it gives no step, so the waveforms are sampled at {_DEFAULT_STEPS} steps")
        largest = end / _DEFAULT_STEPS
    step = step or largest
    if not 0 < step <= end <= _MOST_STEPS * step:
        raise card.error("expected a step and an end time, with 0 < step <= end and at most 1e8 steps")
    return TransientRequest(step, end)


def printed(netlist: Netlist) -> list[tuple[str, SpiceCard]]:
    """The outputs of .print, or else those of .plot, .probe and .save, each with its card."""
    prints = [card for card in netlist.requests if card.command == ".print"]
    found = []
    for card in prints or [card for card in netlist.requests if card.command != ".tran"]:
        if rest := set(_PROBE.sub(" ", card.text).replace(",", " ").split()[1:]) - {"tran", "ac", "dc", "op"}:
            if prints:
                raise card.error(f"cannot print {min(rest)!r}: outputs are v(a), v(a,b) and i(source)")
            netlist.doubts.add(card, f"{min(rest)!r} is not taken as an output")
        for kind, first, second in _PROBE.findall(card.text):
            found.append((f"{kind}({first},{second})" if second else f"{kind}({first})", card))
    return found


def probed(name: str) -> tuple[str, str, str]:
    """Parse an output's name into ("v", node, node) or ("i", branch, ground). A plain name is a node."""
    found = _PROBE.fullmatch(name)
    return (found[1], found[2], found[3] or GROUND) if found else ("v", name, GROUND)
