"""The nets of a SPEF file as one circuit, whose ports are their pins."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ...._base.errors import LssmorError, warn
from ...._systems.structures.first_order import first_order
from ...._systems.system import StructuredSystem
from ...reading.source import blaming
from ...reading.stored import FormatError
from ..nodal import NodalForm
from ..spice.cards import SpiceCard
from ..spice.elements import Element
from ..spice.groups import GROUND, Groups
from .grammar import Net, Parasitic
from .search import first_names, read_header, read_nets, unescaped

#: The relative difference allowed between the two nets' values for one coupling capacitor, each of which is
#: rounded to the few digits that the extractor prints.
_SAME_COUPLING = 1e-2
#: The share of a net's total that its listed capacitors may miss, for the same reason.
_SAME_TOTAL = 1e-2


def read_spef(path: Path, net: Any, inputs: Any, outputs: Any) -> StructuredSystem:
    """Read one net or several as an impedance, from the currents into pins to the pins' voltages.

    `inputs` defaults to all pins, net by net in the file's order, and `outputs` to the inputs.
    """
    wanted, inputs, outputs = _names("net", net), _names("inputs", inputs), _names("outputs", outputs)
    with blaming(path):
        header = read_header(path)
        nets = read_nets(path, list(dict.fromkeys(wanted or _only_net(path))), header)
        network = _Network(path, nets, header.delimiter)
        inputs = [network.node(name) for name in inputs] if inputs else network.usable_pins()
        outputs = [network.node(name) for name in outputs] if outputs else inputs
        system = network.system(inputs, outputs)
    info = {
        "inputs": tuple(map(unescaped, inputs)),
        "outputs": tuple(map(unescaped, outputs)),
        "notes": (*_notes(nets), *network.notes),
    }
    return system.labelled(info, files=(path.resolve(),))


def _names(option: str, given: Any) -> list[str]:
    items = [given] if isinstance(given, str) else [] if given is None else given
    is_list = isinstance(items, list | tuple) and all(isinstance(item, str) for item in items)
    are_names = is_list and bool(items) and all(items)
    if given is not None and not are_names:
        raise LssmorError(f"{option} must be a name from the SPEF file, or a list of names, got {given!r}")
    return list(items)


def _only_net(path: Path) -> list[str]:
    names = first_names(path, 4)
    if not names:
        raise FormatError("the file holds no net")
    if len(names) > 1:
        raise FormatError(
            f"choose a net with net= (--net), such as {', '.join(map(unescaped, names))}; "
            "`lssmor info` on the file lists them"
        )
    return names


def _notes(nets: Sequence[Net]) -> Iterator[str]:
    for net in nets:
        drivers = ", ".join(unescaped(pin.name) for pin in net.pins if pin.drives) or "no pin"
        yield f"the SPEF net {unescaped(net.name)}, of {net.total:.6g} F, driven at {drivers}"
        listed = sum(entry.value for entry in net.parasitics["*CAP"])
        if net.parasitics["*CAP"] and listed < (1 - _SAME_TOTAL) * net.total:
            yield (
                f"its capacitors add up to only {listed:.6g} F, which is what the model has. The total may "
                "count the cells' pins too"
            )
    yield "the inputs are currents into pins, and capacitors to other nets go to ground"
    if any(net.has_triplets for net in nets):
        yield "of the values best:typical:worst, the typical one is taken"
    if any(net.has_pin_loads for net in nets):
        yield "the loads *L belong to the cells, and are left out"


class _Network:
    """The elements of the chosen nets. Nodes are numbered, so that no name can be taken for ground."""

    def __init__(self, path: Path, nets: Sequence[Net], delimiter: str) -> None:
        self._path, self._nets = path, nets
        self._numbers: dict[str, str] = {}
        self._elements: list[Element] = []
        self.notes: list[str] = []
        self._owners = {node: net.name for net in nets for node in _own_nodes(net, delimiter)}
        for net in nets:
            self._add_wires(net)
        self._add_capacitors()
        self._grounded, self._touching = Groups(), Groups()
        for element in self._elements:
            self._grounded.join(*element.nodes)
            if GROUND not in element.nodes:
                self._touching.join(*element.nodes)

    def _number(self, node: str) -> str:
        return self._numbers.setdefault(node, f"n{len(self._numbers)}")

    def _add(self, kind: str, entry: Parasitic) -> None:
        if kind == "c" and not entry.value:
            return
        nodes = [*map(self._number, entry.nodes), GROUND][:2]
        card = SpiceCard(str(self._path), entry.line, kind)
        # An inductor of 0 H is a short too, and a loop of them would leave its current undetermined.
        kind = kind if entry.value else "r"
        self._elements.append(Element(kind, str(len(self._elements)), nodes, [], entry.value, 1.0, card))

    def _add_wires(self, net: Net) -> None:
        wires = [("r", entry) for entry in net.parasitics["*RES"]]
        wires += [("l", entry) for entry in net.parasitics["*INDUC"]]
        if not wires:
            nodes = [node for node, owner in self._owners.items() if owner == net.name]
            wires = [("r", Parasitic((nodes[0], node), 0.0, net.line)) for node in nodes[1:]]
            self.notes.append(f"{unescaped(net.name)} has no resistors, so it is one node")
        joined = Groups()
        for kind, entry in wires:
            self._add(kind, entry)
            joined.join(*entry.nodes)
        apart = [pin.name for pin in net.pins if joined.find(pin.name) != joined.find(net.pins[0].name)]
        if apart:
            warn(
                f"{self._path}, line {net.line}: the net {unescaped(net.name)} is open: no wire joins "
                f"{unescaped(apart[0])} to {unescaped(net.pins[0].name)}"
            )

    def _add_capacitors(self) -> None:
        listed: dict[tuple[str, ...], dict[str, Parasitic]] = defaultdict(dict)
        for net in self._nets:
            if not net.parasitics["*CAP"] and net.pins and net.total:
                driver = next((pin for pin in net.pins if pin.drives), net.pins[0])
                self._add("c", Parasitic((driver.name,), net.total, net.line))
                self.notes.append(f"{unescaped(net.name)} lists no capacitors: its total is at the driver")
            for entry in net.parasitics["*CAP"]:
                owners = [self._owners.get(node) for node in entry.nodes]
                if net.name not in owners:
                    raise FormatError(f"line {entry.line}: neither node of this capacitor is in the net")
                if None in owners or len(set(owners)) == 1:
                    self._add("c", entry._replace(nodes=tuple(x for x in entry.nodes if x in self._owners)))
                    continue
                sides = listed[tuple(sorted(entry.nodes))]
                earlier = sides[net.name].value if net.name in sides else 0.0
                sides[net.name] = entry._replace(value=earlier + entry.value)
        for sides in listed.values():
            self._add_coupling(sorted(sides.values(), key=lambda entry: entry.value))

    def _add_coupling(self, listings: list[Parasitic]) -> None:
        """Add a capacitor between two chosen nets once, whether one of them lists it or both."""
        low, high = listings[0], listings[-1]
        if not math.isclose(low.value, high.value, rel_tol=_SAME_COUPLING):
            warn(
                f"{self._path}, lines {low.line} and {high.line}: two nets give different values for "
                "one coupling capacitor; the larger is taken"
            )
        self._add("c", high)

    def _has_impedance(self, node: str) -> bool:
        return self._grounded.find(self._number(node)) == GROUND

    def node(self, name: str) -> str:
        """The pin or inner node that the user names, with or without the escapes."""
        found = [name] if name in self._owners else [x for x in self._owners if unescaped(x) == name]
        if not found:
            pins = ", ".join([unescaped(pin.name) for net in self._nets for pin in net.pins][:5])
            raise FormatError(f"there is no pin or node {name!r} in the chosen nets; the pins begin {pins}")
        if not self._has_impedance(found[0]):
            raise FormatError(f"{name} has no impedance: no capacitor leads from it to ground")
        return found[0]

    def usable_pins(self) -> list[str]:
        """The pins that have a path to ground. A warning names the others, at which no current can flow."""
        pins = list(dict.fromkeys(pin.name for net in self._nets for pin in net.pins))
        usable = [pin for pin in pins if self._has_impedance(pin)]
        if not usable:
            cause = "no capacitor leads from any pin to ground" if pins else "no pin is listed under *CONN"
            raise FormatError(f"line {self._nets[0].line}: the net has no impedance, since {cause}")
        if len(usable) < len(pins):
            lost = ", ".join(unescaped(pin) for pin in pins if not self._has_impedance(pin))
            warn(f"{self._path}: no capacitor leads from {lost} to ground, so there is no port there")
        return usable

    def system(self, inputs: list[str], outputs: list[str]) -> StructuredSystem:
        """The system of the elements that are connected to a port.

        Other islands have no effect on the ports.
        """
        B, C = ([self._numbers[node] for node in nodes] for nodes in (inputs, outputs))
        reached = {self._touching.find(node) for node in B + C}
        elements = [x for x in self._elements if self._touching.find(x.nodes[0]) in reached]
        if lost := len(self._elements) - len(elements):
            self.notes.append(f"{lost} element(s) on islands that touch no port are left out")
        form = NodalForm(elements, sensed=(), driven=False)
        E, A = form.matrices()
        return first_order(E=E, A=A, B=form.ports(B), C=form.ports(C).T)


def _own_nodes(net: Net, delimiter: str) -> Iterator[str]:
    """The nodes of a net: its pins, and the nodes of its elements.

    Either end of a coupling capacitor may be the net's own, so there the node's name decides.
    """
    yield from (pin.name for pin in net.pins)
    for section, entries in net.parasitics.items():
        for entry in entries:
            couples = section == "*CAP" and len(entry.nodes) == 2
            for node in entry.nodes:
                stem, _, number = node.rpartition(delimiter)
                named_after_net = node == net.name or (stem == net.name and number.isdigit())
                if not couples or named_after_net:
                    yield node
