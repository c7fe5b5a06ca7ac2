"""Cards sorted into subcircuits, parameters, options and commands."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from . import ltspice
from .cards import SpiceCard
from .doubts import Doubts
from .fields import Fields
from .groups import GROUND
from .scopes import Definition, Scope

# Commands that are ignored. They ask for analyses and printing, or describe devices that would be refused if
# they were used.
_HARMLESS = (
    ".ac",
    ".dc",
    ".op",
    ".optran",
    ".tf",
    ".noise",
    ".pz",
    ".sens",
    ".four",
    ".width",
    ".title",
    ".model",
    ".nodeset",
    ".sp",
    ".backanno",
)
_REQUESTS = (".tran", ".print", ".plot", ".probe", ".save")
#: Options that add elements to the circuit.
_UNAPPLIED_OPTIONS = ("rshunt", "cshunt", "gshunt", "rseries")


class Instance(NamedTuple):
    """An X card: its name, its nodes, the name of its subcircuit, and the parameters that it gives."""

    name: str
    nodes: list[str]
    subcircuit: str
    given: dict[str, Definition]
    card: SpiceCard


@dataclass(eq=False)
class Subcircuit:
    """A subcircuit's definition, or the top level. `body` holds its elements and instances in order."""

    name: str
    card: SpiceCard | None = None
    parent: Subcircuit | None = None
    pins: list[str] = field(default_factory=list)
    parameters: dict[str, Definition] = field(default_factory=dict)
    body: list[SpiceCard | Instance] = field(default_factory=list)
    inner: dict[str, Subcircuit] = field(default_factory=dict)

    def find(self, name: str) -> Subcircuit | None:
        """The definition of that name here, or else in the definitions around this one."""
        owner: Subcircuit | None = self
        while owner and name not in owner.inner:
            owner = owner.parent
        return owner.inner[name] if owner else None


class Netlist:
    """The content of a netlist: its subcircuits, parameters, options and requests.

    `requests` are the cards that ask for a transient and for outputs, and `ignored` names the commands that
    have no effect here. `options` holds the words that follow each name of .options, and those of .temp.
    """

    def __init__(self, cards: list[SpiceCard], doubts: Doubts) -> None:
        self.top = self._current = Subcircuit("")
        self.subcircuits: list[Subcircuit] = []
        self.requests: list[SpiceCard] = []
        self.ignored: dict[str, None] = {}
        self.options: dict[str, list[Definition]] = {}
        self.global_nodes = {GROUND: GROUND, "gnd": GROUND}
        self.doubts, self.is_from_ltspice = doubts, ltspice.is_author(cards)
        remaining = iter(cards)
        for card in remaining:
            if card.text[0] != ".":
                self._current.body.append(self._instance(card) if card.text[0] == "x" else card)
            elif card.command != ".control":
                self._obey(card)
            elif any(inner.command == ".endc" for inner in remaining):
                self.ignored[".control"] = None
            else:
                raise card.error("there is no .endc")
        if self._current.card:
            raise self._current.card.error(f"the subcircuit {self._current.name!r} has no .ends")
        self.scope = Scope(self.top.parameters, doubts, is_from_ltspice=self.is_from_ltspice)

    def outermost(self) -> list[Subcircuit]:
        """The subcircuits of the top level that no other one calls."""
        called = {
            part.find(item.subcircuit)
            for part in self.subcircuits
            for item in part.body
            if isinstance(item, Instance)
        }
        return [part for part in self.top.inner.values() if part not in called]

    def _definitions(self, fields: Fields) -> dict[str, Definition]:
        card, pairs = fields.card, fields.assignments(self.doubts)
        if self.is_from_ltspice:
            pairs = [(name, ltspice.respelled(text, card, self.doubts)) for name, text in pairs]
        return {name: Definition(text, card) for name, text in pairs}

    def _instance(self, card: SpiceCard) -> Instance:
        fields = Fields(card)
        name, words = fields.label(), fields.nodes()
        if not words:
            raise card.error("expected nodes and the name of a subcircuit")
        # CDL sets the subcircuit's name off with a slash.
        nodes = words[:-2] if words[-2:-1] == ["/"] else words[:-1]
        return Instance(name, nodes, words[-1], self._definitions(fields), card)

    def _obey(self, card: SpiceCard) -> None:
        command = card.command
        fields = Fields(card, len(command))
        if command == ".subckt":
            self._open_subcircuit(fields)
        elif command == ".ends":
            if self._current.parent is None:
                raise card.error("no subcircuit is open")
            self._current = self._current.parent
        elif command in (".param", ".params"):
            if not (definitions := self._definitions(fields)):
                raise card.error("expected name = value")
            self._current.parameters |= definitions
        elif command == ".global":
            self.global_nodes = {node: node for node in fields.nodes()} | self.global_nodes
            fields.finish()
        elif command.startswith(".opt") and ".options".startswith(command):
            self._read_options(fields)
        elif command == ".temp":
            fields.skip_equals()
            while not fields.at_end:
                self.options.setdefault(command, []).append(Definition(fields.value(), card))
        elif command in _REQUESTS:
            self.requests.append(card)
        elif command == ".ic":
            self.doubts.add(card, "the initial condition is not applied")
        elif command in _HARMLESS or command.startswith(".meas"):
            self.ignored[command] = None
        else:
            raise card.error("this command is not supported")

    def _open_subcircuit(self, fields: Fields) -> None:
        name, pins = fields.label("the name of the subcircuit"), fields.nodes()
        if name in self._current.inner or len(set(pins)) < len(pins):
            raise fields.card.error(f"the subcircuit {name!r} needs a name of its own, and different pins")
        part = Subcircuit(name, fields.card, self._current, pins, self._definitions(fields))
        self._current.inner[name] = part
        self._current = part
        self.subcircuits.append(part)

    def _read_options(self, fields: Fields) -> None:
        while not fields.at_end:
            name = fields.value()
            self.options[name] = [Definition(fields.value(), fields.card)] if fields.skip_equals() else []
            if name in _UNAPPLIED_OPTIONS:
                self.doubts.add(fields.card, f"the option {name} is not applied")
            elif name not in ("temp", "tnom", "parhier"):
                self.ignored[fields.card.command] = None
