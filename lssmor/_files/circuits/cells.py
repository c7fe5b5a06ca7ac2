"""A file of subcircuits as a circuit of its own: which one is meant, and which pins are its ports."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Collection

from ..._base.errors import LssmorError
from .nodal import current_paths
from .spice.doubts import Doubts
from .spice.elements import Element
from .spice.groups import GROUND
from .spice.netlist import Netlist, Subcircuit

_LIKE_GROUND = re.compile(r".*(gnd|ground|vss|sub).*|vnb|ref|com")


def outermost_cell(netlist: Netlist) -> Subcircuit:
    """The one subcircuit that no other calls."""
    parts = netlist.outermost()
    if len(parts) == 1:
        return parts[0]
    cause = "it holds no element, and not exactly one outermost subcircuit"
    if parts:
        names = ", ".join(part.name for part in parts[:9])
        cause += f", but {names}: write a netlist that has an .include of it and an X line for one"
    raise LssmorError(cause)


def reference_pins(
    cell: Subcircuit, elements: list[Element], ports: Collection[str], doubts: Doubts
) -> list[str]:
    """The pins to connect to ground: one for each part of the cell that has no path to node 0.

    An extracted cell's capacitors go to a substrate pin, against which its other pins are measured. A pin
    that is named like ground is preferred, and then the one with the most capacitors. None of `ports` is
    chosen.
    """
    paths, floating = current_paths(elements), defaultdict(list)
    for pin in cell.pins:
        if paths.find(pin) != GROUND and pin != "gnd":
            floating[paths.find(pin)].append(pin)
    capacitors = Counter(node for x in elements if x.kind == "c" for node in x.nodes)
    chosen = []
    for pins in floating.values():
        candidates = [pin for pin in reversed(pins) if pin not in ports]
        if len(pins) > 1 and candidates:
            chosen.append(max(candidates, key=lambda x: (bool(_LIKE_GROUND.fullmatch(x)), capacitors[x])))
            if not _LIKE_GROUND.fullmatch(chosen[-1]):
                doubts.add(
                    cell.card, f"nothing leads to node 0, so the pin {chosen[-1]!r} is taken as ground"
                )
    return chosen


def shorts_to_ground(cell: Subcircuit, pins: Collection[str]) -> list[Element]:
    """Resistors of 0 ohm from these pins to ground. Their names hold a blank, so no card has them."""
    assert cell.card
    return [Element("r", f"pin {pin}", [pin, GROUND], [], 0.0, 1.0, cell.card) for pin in pins]


def port_pins(
    cell: Subcircuit, elements: list[Element], references: Collection[str], doubts: Doubts
) -> list[str]:
    """The pins that are ports unless the user names others."""
    used = {node for x in elements for node in x.nodes} | {GROUND, "gnd"}
    pins = [pin for pin in cell.pins if pin not in references]
    if unused := [pin for pin in pins if pin not in used]:
        doubts.add(cell.card, f"nothing is connected to {', '.join(unused)}, so there is no port there")
    return [pin for pin in pins if pin in used]
