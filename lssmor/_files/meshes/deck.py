"""An Abaqus or CalculiX input deck: its mesh, its sets, and its other cards.

meshio reads such decks too, but drops the nodes' numbers, by which the matrices' labels refer to them.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..._model.meaning.mesh import Mesh
from ..reading.source import blaming
from ..reading.stored import LARGEST_DIMENSION, FormatError
from .cards import INTEGER, Card, Line, packed, read_cards
from .elements import Elements, read_elements

#: Keywords that make or move nodes in ways that are not followed here.
_UNSUPPORTED = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY")
#: Keywords that express some nodes by others, so that a node can lack unknowns without being held.
CONSTRAINTS = (
    "EQUATION",
    "MPC",
    "TIE",
    "RIGIDBODY",
    "COUPLING",
    "DISTRIBUTINGCOUPLING",
    "PRE-TENSIONSECTION",
)


@dataclass(frozen=True, eq=False)
class Deck:
    """A mesh, and what else its deck holds. Other mesh files hold nothing else."""

    mesh: Mesh
    files: tuple[Path, ...]
    elements: tuple[Elements, ...] = ()
    element_sets: Mapping[str, Sequence[int]] = field(default_factory=dict)
    #: The cards other than nodes, elements and sets, up to the end of the step that writes the matrices.
    cards: tuple[Card, ...] = ()

    def cards_of(self, *keywords: str) -> list[Card]:
        return [card for card in self.cards if card.keyword in keywords]

    def cards_in_force(self, *keywords: str) -> list[Card]:
        """The cards of these keywords that no later one has removed with OP=NEW.

        As in CalculiX, that option counts only on the first card of its keyword in a step.
        """
        kept: list[Card] = []
        seen: set[str] = set()
        for card in self.cards_of("STEP", *keywords):
            if card.keyword == "STEP":
                seen.clear()
                continue
            if card.keyword not in seen and card.options.get("OP") == "NEW":
                kept = [x for x in kept if x.keyword != card.keyword]
            seen.add(card.keyword)
            kept.append(card)
        return kept

    @property
    def last_step(self) -> tuple[Card, ...]:
        """The cards of the step that writes the matrices."""
        return self.cards[max((k for k, x in enumerate(self.cards) if x.keyword == "STEP"), default=0) :]

    @property
    def is_axisymmetric(self) -> bool:
        return any(block.is_axisymmetric for block in self.elements)

    @property
    def is_expanded(self) -> np.ndarray:
        """Whether each node of the mesh belongs to an element that CalculiX expands into a solid."""
        return self.touched_by("shell", "beam", "plane", "membrane or truss")

    def nodes_of(self, line: Line, text: str) -> list[int]:
        """The nodes that a field of that line names: one by its number, or a set."""
        return _members(line, text, self.mesh.node_sets, "node")

    def elements_of(self, line: Line, text: str) -> list[int]:
        """The elements that a field of that line names: one by its number, or a set."""
        return _members(line, text, self.element_sets, "element")

    def touched_by(self, *families: str) -> np.ndarray:
        """Whether each node of the mesh belongs to an element of these families."""
        mask = np.zeros(len(self.mesh.nodes), dtype=bool)
        for block in self.elements:
            if block.family in families:
                mask[self.mesh.find(block.nodes)] = True
        return mask


def read_deck(path: Path) -> Deck:
    """Read a deck. As in CalculiX, nodes, elements and sets may stand anywhere in it."""
    files = [path.resolve()]
    with blaming(path):
        cards = read_cards(path, files)
        by_keyword = defaultdict(list)
        for card in cards:
            _check_supported(card)
            by_keyword[card.keyword].append(card)
        node_sets: dict[str, list[int]] = {}
        points, redefined = _read_nodes(by_keyword["NODE"], node_sets)
        if redefined and by_keyword["PART"]:
            raise redefined
        elements, element_sets = _read_all_elements(by_keyword["ELEMENT"])
        if not points or not elements:
            raise FormatError("the deck has no *NODE or no *ELEMENT, so it holds no mesh")
        for card in _in_order_of_use(by_keyword["ELSET"], element_sets):
            _read_set(card, element_sets, "ELSET", "element")
        for card in _in_order_of_use(by_keyword["NSET"], node_sets):
            if "ELSET" in card.options:
                chosen = _members(card.head, card.required("ELSET"), element_sets, "element")
                nodes = (x.nodes_of(chosen).ravel().tolist() for x in elements)
                node_sets.setdefault(card.required("NSET"), []).extend(sorted(set().union(*nodes)))
            else:
                _read_set(card, node_sets, "NSET", "node")
        mesh = _mesh(points, elements, node_sets, redefined)
        others = (x for x in _up_to_export(cards) if x.keyword not in ("NODE", "ELEMENT", "NSET", "ELSET"))
        return Deck(mesh, tuple(files), tuple(elements), element_sets, tuple(others))


def _check_supported(card: Card) -> None:
    moves_nodes = card.keyword in ("INSTANCE", "SYSTEM") and card.lines
    if card.keyword in _UNSUPPORTED or moves_nodes:
        raise FormatError(
            f"{card.head.place}: *{card.keyword} makes or moves nodes, which lssmor does not follow: "
            "write the deck with every node in its place, and without parts"
        )


def _up_to_export(cards: list[Card]) -> Iterable[Card]:
    exports = False
    for card in cards:
        if card.keyword == "ENDSTEP" and exports:
            return
        exports |= card.options.get("SOLVER") == "MATRIXSTORAGE" or card.keyword == "MATRIXGENERATE"
        yield card


def _read_nodes(
    cards: list[Card], sets: dict[str, list[int]]
) -> tuple[dict[int, list[float]], FormatError | None]:
    """Read the position of each node. Of a node that is defined twice, the last position counts.

    The second result is the error for the first such node. The caller raises it if the deck has parts, or
    if an element then lacks a node.
    """
    points: dict[int, list[float]] = {}
    redefined = None
    for card in cards:
        if card.options.get("SYSTEM", "R") != "R":
            raise FormatError(f"{card.head.place}: the nodes must be given in rectangular coordinates")
        members = sets.setdefault(card.options["NSET"], []) if "NSET" in card.options else []
        for line in card.lines:
            node, point = line.integer(line.fields[0]), line.reals(1, 3)
            if points.get(node, point) != point and not redefined:
                redefined = FormatError(
                    f"{line.place}: node {node} is defined twice; write a deck of several parts as one part"
                )
            points[node] = point
            members.append(node)
    return points, redefined


def _read_all_elements(cards: list[Card]) -> tuple[list[Elements], dict[str, list[int]]]:
    elements = []
    sets: dict[str, list[int]] = {}
    for card in cards:
        members = sets.setdefault(card.options["ELSET"], []) if "ELSET" in card.options else []
        if (block := read_elements(card)) and len(block.numbers):
            elements.append(block)
            members += block.numbers.tolist()
    return elements, sets


def _in_order_of_use(cards: list[Card], defined: Iterable[str]) -> Iterator[Card]:
    """The *NSET or *ELSET cards in the deck's order, except that a set comes before its first use."""
    by_name = defaultdict(list)
    for card in cards:
        by_name[card.required(card.keyword)].append(card)
    known, done = set(defined), set()

    def with_needs(card: Card) -> Iterator[Card]:
        if card in done:
            return
        done.add(card)
        known.add(card.required(card.keyword))
        for text in (text for line in card.lines for text in line.fields if not text.isdigit()):
            if (name := _bare_name(text, by_name)) not in known:
                for later in by_name.get(name, []):
                    yield from with_needs(later)
        yield card

    for card in cards:
        yield from with_needs(card)


def _read_set(card: Card, sets: dict[str, list[int]], option: str, noun: str) -> None:
    members = sets.setdefault(card.required(option), [])
    for line in card.lines:
        if "GENERATE" not in card.options:
            members += [k for text in line.fields if text for k in _members(line, text, sets, noun)]
            continue
        first, last, step = (line.integer(line.field(k) or "1") for k in range(3))
        if len(line.fields) < 2 or not step or not 0 <= last - first <= LARGEST_DIMENSION:
            raise FormatError(f"{line.place}: GENERATE takes a first {noun}, a last one and a step")
        members += range(first, last + 1, step)


def _bare_name(text: str, sets: Mapping[str, Any]) -> str:
    """The name of a set, or a number, without the name of an Abaqus instance before it."""
    name = packed(text)
    return name if name in sets else name.rpartition(".")[2]


def _members(line: Line, text: str, sets: Mapping[str, Any], noun: str) -> list[int]:
    """The numbers of the nodes or elements that `text` names: one by its number, or a set."""
    name = _bare_name(text, sets)
    if name in sets:
        return list(dict.fromkeys(map(int, sets[name])))
    if not INTEGER.fullmatch(name):
        one = "an element" if noun == "element" else "a node"
        raise FormatError(f"{line.place}: {text[:80]!r} is neither {one} nor {one} set of the deck")
    return [int(name)]


def _mesh(
    points: dict[int, list[float]],
    elements: list[Elements],
    sets: dict[str, list[int]],
    redefined: FormatError | None,
) -> Mesh:
    nodes = Mesh(np.array(list(points)), np.array(list(points.values())), {})
    cells = defaultdict(list)
    for block in elements:
        cells[block.shape].append(rows := nodes.find(block.nodes))
        if len(absent := block.nodes[rows < 0]):
            raise redefined or FormatError(
                f"an element has the node {absent[0]}, which the deck does not define"
            )
    return Mesh(
        nodes.nodes,
        nodes.points,
        {shape: np.concatenate(parts) for shape, parts in cells.items()},
        {name: np.array(list(dict.fromkeys(x)), dtype=np.int64) for name, x in sets.items()},
    )
