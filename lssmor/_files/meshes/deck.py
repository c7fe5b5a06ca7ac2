"""The mesh, node sets and supports of an Abaqus or CalculiX input deck.

meshio reads such decks too, but drops the nodes' numbers, by which the matrices' labels refer to them.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..._base.errors import warn
from ..._model.meaning.mesh import Mesh
from ..reading.source import Entry, blaming
from ..reading.stored import LARGEST_DIMENSION, FormatError

_SOLID, _SURFACE = r"(?:C|DC|AC|F)3D", r"(?:CPS|CPE|CPEG|CAX|DC2D|DCAX|AC2D|M3D|R3D|DS|STRI|S)"
#: For each pattern of element types, meshio's name for the shape and the number of nodes.
_SHAPES = {
    rf"{_SOLID}4": ("tetra", 4),
    rf"{_SOLID}5": ("pyramid", 5),
    rf"{_SOLID}6|SC6": ("wedge", 6),
    rf"{_SOLID}8|SC8": ("hexahedron", 8),
    rf"{_SOLID}10": ("tetra10", 10),
    rf"{_SOLID}15": ("wedge15", 15),
    rf"{_SOLID}20": ("hexahedron20", 20),
    rf"{_SURFACE}3|US3": ("triangle", 3),
    rf"{_SURFACE}4": ("quad", 4),
    rf"{_SURFACE}6|STRI65": ("triangle6", 6),
    rf"{_SURFACE}8": ("quad8", 8),
    rf"{_SURFACE}9": ("quad9", 9),
    r"B[23][13]|PIPE[23]1|T[23]D2|SPRING[A2]|DASHPOT[A2]|GAPUNI|CONN[23]D2": ("line", 2),
    r"B[23]2|PIPE[23]2|T[23]D3": ("line3", 3),
    r"MASS|ROTARYI|SPRING1|DASHPOT1|DCOUP3D": ("vertex", 1),
}
#: Keywords that express some nodes by others, so that a node can lack unknowns without being held.
_CONSTRAINTS = (
    "EQUATION",
    "MPC",
    "TIE",
    "RIGIDBODY",
    "COUPLING",
    "DISTRIBUTINGCOUPLING",
    "PRE-TENSIONSECTION",
)
#: Keywords that make or move nodes in ways that are not followed here.
_UNSUPPORTED = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY")
_NAMED_SUPPORTS = {
    "ENCASTRE": (1, 2, 3, 4, 5, 6),
    "PINNED": (1, 2, 3),
    "XSYMM": (1, 5, 6),
    "YSYMM": (2, 4, 6),
    "ZSYMM": (3, 4, 5),
    "XASYMM": (2, 3, 4),
    "YASYMM": (1, 3, 5),
    "ZASYMM": (1, 2, 6),
}
_HIGHEST_DIRECTION = 30
_DEEPEST_INCLUDE = 20
_INTEGER = re.compile(r"\+?[0-9]{1,15}")
_REAL = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([ED][-+]?[0-9]{1,3})?")


@dataclass(frozen=True)
class Deck:
    """A mesh, and what its deck says about the unknowns. Other mesh files say nothing about them.

    `held` lists (node, direction) in global directions. `supported` has every node with a support, and is
    None if the deck names none. `rotation_nodes` maps a rigid body's rotation node to its reference node.
    `time_increment` is the first one of the last step, if that is one of transient heat transfer.
    """

    mesh: Mesh
    files: tuple[Path, ...]
    element_types: frozenset[str] = frozenset()
    held: np.ndarray = field(default_factory=lambda: np.empty((0, 2), dtype=int))
    supported: np.ndarray | None = None
    has_constraints: bool = False
    rotation_nodes: dict[int, int] = field(default_factory=dict)
    time_increment: float | None = None


@dataclass(frozen=True)
class _Line:
    """A line of a deck: its place for errors, and its fields in capitals. A keyword line's have no blanks."""

    place: str
    fields: list[str]

    def integer(self, text: str) -> int:
        if not _INTEGER.fullmatch(text):
            raise FormatError(f"{self.place}: expected a whole number, but found {text[:30]!r}")
        return int(text)

    def real(self, text: str) -> float:
        if text and not (_REAL.fullmatch(text) and np.isfinite(float(text.replace("D", "E")))):
            raise FormatError(f"{self.place}: expected a number, but found {text[:30]!r}")
        return float(text.replace("D", "E") or 0)


@dataclass(frozen=True)
class _Card:
    """A keyword with its options and its lines of data."""

    place: str
    keyword: str
    options: dict[str, str]
    lines: list[_Line]

    def required(self, option: str) -> str:
        if not self.options.get(option):
            raise FormatError(f"{self.place}: *{self.keyword} needs {option}=")
        return self.options[option]


def read_deck(path: Path) -> Deck:
    """Read a deck, up to the end of the step that writes the matrices."""
    reader, files = _DeckReader(), [path.resolve()]
    with blaming(path):
        exports = False
        for card in _cards(path, files):
            if card.keyword == "ENDSTEP" and exports:
                break
            exports |= card.options.get("SOLVER") == "MATRIXSTORAGE" or card.keyword == "MATRIXGENERATE"
            reader.read(card)
        return reader.deck(tuple(files))


def _lines(path: Path, files: list[Path], depth: int = 0) -> Iterator[_Line]:
    """The lines of a deck without comments, with included files read in place and appended to `files`."""
    for number, text in enumerate(Entry.at(path).text().split("\n"), 1):
        packed = "".join(text.split()).upper()
        if not packed.strip(",") or packed.startswith("**"):
            continue
        place = f"{path.name}, line {number}" if depth else f"line {number}"
        if not packed.startswith("*"):
            yield _Line(place, [word.strip() for word in text.upper().rstrip(", \t\r").split(",")])
        elif not packed.startswith("*INCLUDE"):
            yield _Line(place, packed.rstrip(",").split(","))
        if packed.startswith(("*INCLUDE", "*NODE,", "*ELEMENT,")) and "INPUT=" in packed:
            if depth == _DEEPEST_INCLUDE:
                raise FormatError(f"{place}: the included files include each other")
            name = re.split(r"(?i)input\s*=", text)[-1].split(",")[0].strip().strip('"')
            # Abaqus and CalculiX both look for every included file from the job's folder.
            files.append((files[0].parent / name).resolve())
            yield from _lines(files[-1], files, depth + 1)


def _cards(path: Path, files: list[Path]) -> Iterator[_Card]:
    card = _Card("line 1", "", {}, [])
    for line in _lines(path, files):
        if line.fields[0].startswith("*"):
            yield card
            options = {
                name: value.strip('"') for name, _, value in (x.partition("=") for x in line.fields[1:])
            }
            card = _Card(line.place, line.fields[0][1:], options, [])
        else:
            card.lines.append(line)
    yield card


class _DeckReader:
    """Builds a `Deck` from cards. It skips those that concern neither the mesh nor the supports."""

    def __init__(self) -> None:
        self._points: dict[int, list[float]] = {}
        self._cells: dict[str, list[np.ndarray]] = defaultdict(list)
        self._sets: dict[str, list[int]] = defaultdict(list)
        self._held: set[tuple[int, int]] = set()
        self._transformed: set[int] = set()
        self._types: set[str] = set()
        self._rotation_nodes: dict[int, int] = {}
        self._has_constraints = False
        self._time_increment: float | None = None

    def read(self, card: _Card) -> None:
        moves_nodes = card.keyword in ("INSTANCE", "SYSTEM") and card.lines
        if card.keyword in _UNSUPPORTED or moves_nodes:
            raise FormatError(
                f"{card.place}: *{card.keyword} makes or moves nodes, which lssmor does not follow: "
                "write the deck with every node in its place, and without parts"
            )
        self._has_constraints |= card.keyword in _CONSTRAINTS
        if card.keyword == "NODE":
            self._read_nodes(card)
        elif card.keyword == "ELEMENT":
            self._read_elements(card)
        elif card.keyword == "NSET" and "ELSET" not in card.options:
            self._read_set(card)
        elif card.keyword == "BOUNDARY":
            self._read_supports(card)
        elif card.keyword == "HEATTRANSFER":
            self._time_increment = _first_increment(card)
        elif card.keyword == "TRANSFORM":
            self._transformed.update(self._nodes(_Line(card.place, []), card.required("NSET")))
        elif card.keyword == "RIGIDBODY" and {"ROTNODE", "REFNODE"} <= set(card.options):
            rotation, reference = (
                _Line(card.place, []).integer(card.options[x]) for x in ("ROTNODE", "REFNODE")
            )
            self._rotation_nodes[rotation] = reference

    def _read_nodes(self, card: _Card) -> None:
        if card.options.get("SYSTEM", "R") != "R":
            raise FormatError(f"{card.place}: the nodes must be given in rectangular coordinates")
        for line in card.lines:
            node, point = line.integer(line.fields[0]), [*map(line.real, line.fields[1:4]), 0.0, 0.0, 0.0][:3]
            if self._points.setdefault(node, point) != point:
                raise FormatError(
                    f"{line.place}: node {node} is defined twice; write a deck of several parts as one part"
                )
            if "NSET" in card.options:
                self._sets[card.options["NSET"]].append(node)

    def _read_elements(self, card: _Card) -> None:
        kind = card.required("TYPE")
        self._types.add(kind)
        known = (x for pattern, x in _SHAPES.items() if re.fullmatch(rf"(?:{pattern})(?:[A-Z]+5?)?", kind))
        shape, count = next(known, ("", 0))
        if not shape:
            return warn(f"the deck's elements of type {kind} are left out of the mesh")
        rows: list[list[int]] = []
        for line in card.lines:
            numbers = [*map(line.integer, line.fields)]
            if rows and len(rows[-1]) <= count:
                rows[-1] += numbers
            else:
                rows.append(numbers)
            # An Abaqus beam may name one more node, which only orients its section.
            too_long = len(rows[-1]) > count + 1 + shape.startswith("line")
            if too_long or (line is card.lines[-1] and len(rows[-1]) <= count):
                raise FormatError(f"{line.place}: an element of type {kind} has a number and {count} nodes")
        cells = np.array([row[1 : count + 1] for row in rows], dtype=np.int64).reshape(-1, count)
        # A deck lists a line's middle node second, and meshio last.
        self._cells[shape].append(cells[:, [0, 2, 1]] if shape == "line3" else cells)

    def _read_set(self, card: _Card) -> None:
        members = self._sets[card.required("NSET")]
        for line in card.lines:
            if "GENERATE" not in card.options:
                members += [node for text in line.fields if text for node in self._nodes(line, text)]
                continue
            first, last, step = [*map(line.integer, line.fields), 1, 1][:3]
            if len(line.fields) not in (2, 3) or not step or not 0 <= last - first <= LARGEST_DIMENSION:
                raise FormatError(f"{line.place}: GENERATE takes a first node, a last one and a step")
            members += range(first, last + 1, step)

    def _nodes(self, line: _Line, text: str) -> list[int]:
        """The nodes that `text` names: a node's number or a set, perhaps after an Abaqus instance's name."""
        name = "".join(text.split()).strip('"')
        name = name if name in self._sets else name.rpartition(".")[2]
        if name in self._sets:
            return list(dict.fromkeys(self._sets[name]))
        if not _INTEGER.fullmatch(name):
            raise FormatError(f"{line.place}: {text[:80]!r} is neither a node nor a node set defined above")
        return [int(name)]

    def _read_supports(self, card: _Card) -> None:
        if card.options.get("OP") == "NEW":
            self._held.clear()
        for line in card.lines:
            target, first, last = [*line.fields, "", ""][:3]
            directions = _NAMED_SUPPORTS.get(first) or range(
                line.integer(first), min(line.integer(last or first), _HIGHEST_DIRECTION) + 1
            )
            self._held.update((node, k) for node in self._nodes(line, target) for k in directions)

    def deck(self, files: tuple[Path, ...]) -> Deck:
        if not self._points or not any(len(x) for parts in self._cells.values() for x in parts):
            raise FormatError("the deck has no *NODE or no *ELEMENT, so it holds no mesh")
        nodes = Mesh(np.array(list(self._points)), np.array(list(self._points.values())), {})
        cells = {}
        for shape, parts in self._cells.items():
            numbers = np.concatenate(parts)
            cells[shape] = nodes.find(numbers)
            if len(absent := numbers[cells[shape] < 0]):
                raise FormatError(f"an element has the node {absent[0]}, which the deck does not define")
        sets = {name: np.array(list(dict.fromkeys(x)), dtype=np.int64) for name, x in self._sets.items()}
        held = [pair for pair in sorted(self._held) if pair[0] not in self._transformed]
        return Deck(
            Mesh(nodes.nodes, nodes.points, {shape: x for shape, x in cells.items() if len(x)}, sets),
            files,
            frozenset(self._types),
            np.array(held, dtype=np.int64).reshape(-1, 2),
            np.unique([node for node, _ in self._held]) if self._held else None,
            self._has_constraints,
            self._rotation_nodes,
            self._time_increment,
        )


def _first_increment(card: _Card) -> float | None:
    if "STEADYSTATE" in card.options or "FREQUENCY" in card.options:
        return None
    return (card.lines[0].real(card.lines[0].fields[0]) if card.lines else 0) or 1.0
