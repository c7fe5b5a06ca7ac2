"""Where CalculiX puts the layers into which it expands the nodes of shells and beams."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._base.arrays import unit
from ..meshes.cards import Card
from ..meshes.deck import Deck
from ..meshes.elements import Elements
from ..meshes.shapes import Shape

#: The cosines of 20 and of 0.5 degrees. Elements share a node's layers if their normals are that close:
#: computed ones and given ones.
_SMOOTH, _PARALLEL = 0.939693, 0.999962
#: The difference up to which CalculiX takes thicknesses and offsets for equal.
_EQUAL = 1e-10
#: The number of layers at each node of a shape.
_LAYERS = {
    "line": [4, 4],
    "line3": [8, 8, 4],
    "triangle": [2] * 3,
    "triangle6": [3] * 3 + [2] * 3,
    "quad": [2] * 4,
    "quad8": [3] * 4 + [2] * 4,
}
#: For each number of layers, where they lie along the section's two axes, in halves of its sizes.
_PLACES = {
    2: [(0, -1), (0, 1)],
    3: [(0, -1), (0, 0), (0, 1)],
    4: [(-1, 1), (-1, -1), (1, -1), (1, 1)],
    8: [(-1, 1), (-1, -1), (1, -1), (1, 1), (-1, 0), (0, -1), (1, 0), (0, 1)],
}
#: What is known of an element at one of its nodes. A shell has only the second size and offset.
_CORNER = np.dtype(
    [
        *((name, int) for name in ("row", "element", "layers", "section")),
        *((name, bool) for name in ("is_round", "is_given")),
        *((name, float, 3) for name in ("normal", "tangent")),
        *((name, float, 2) for name in ("size", "offset")),
    ]
)


@dataclass(frozen=True, eq=False)
class Sections:
    """The section at each node of a shell or a beam. The arrays have an entry for each of `rows`."""

    #: The nodes' rows in the mesh, ascending.
    rows: np.ndarray
    #: The number of layers: 2 or 3 in a shell, 4 or 8 in a beam, and 0 where they are not known.
    layers: np.ndarray
    #: Whether unlike elements meet there, so that CalculiX joins their layers in an expandable rigid body.
    is_knot: np.ndarray
    #: The normal where all elements are shells in one plane or share their layers, and else zero.
    normals: np.ndarray
    #: Two vectors from the middle of the section to its sides, and one from the node to that middle.
    halves: np.ndarray
    shifts: np.ndarray
    is_round: np.ndarray
    cards: list[Card | None]

    def arms(self, chosen: np.ndarray, layers: int) -> np.ndarray:
        """The vectors from the middle of the section to each layer, as (nodes, layers, 3)."""
        arms = np.array(_PLACES[layers]) @ self.halves[chosen]
        arms[self.is_round[chosen], :4] /= np.sqrt(2)
        return arms


def read_sections(deck: Deck) -> Sections:
    cards = deck.cards_of("SHELLSECTION", "BEAMSECTION", "BEAMGENERALSECTION")
    blocks = [x for x in deck.elements if x.family in ("shell", "beam") and x.shape in _LAYERS]
    corners = np.concatenate([np.zeros(0, _CORNER), *(_corners(deck, block) for block in blocks)])
    for index, card in enumerate(cards):
        _apply_section(deck, card, index, corners)
    _apply_normals(deck, corners)
    corners = corners[np.lexsort((corners["element"], ~corners["is_given"], corners["row"]))]
    rows, starts, group = np.unique(corners["row"], return_index=True, return_inverse=True)
    first = corners[starts]

    def everywhere(condition: np.ndarray) -> np.ndarray:
        return np.bincount(group, ~condition, len(rows)) == 0

    def mean(vectors: np.ndarray) -> np.ndarray:
        total = np.zeros((len(rows), 3))
        np.add.at(total, group, vectors)
        return unit(total)

    is_beam, lead = corners["layers"] >= 4, first[group]
    cosine, least = (
        (corners["normal"] * lead["normal"]).sum(axis=1),
        np.where(lead["is_given"], _PARALLEL, _SMOOTH),
    )
    alike = (cosine > least) & (is_beam == (lead["layers"] >= 4)) & (corners["is_round"] == lead["is_round"])
    alike &= ~is_beam | ((corners["tangent"] * lead["tangent"]).sum(axis=1) > least)
    for name in ("size", "offset"):
        alike &= (abs(corners[name] - lead[name]) < _EQUAL).all(axis=1)
    is_knot, tangents = ~everywhere(alike), mean(corners["tangent"])
    normals = np.where((first["is_given"] | is_knot)[:, None], first["normal"], mean(corners["normal"]))
    normals = unit(normals - tangents * (normals * tangents).sum(axis=1, keepdims=True))
    halves = np.stack([np.cross(normals, tangents), normals], axis=1) * first["size"][:, :, None] / 2
    is_flat = everywhere(~is_beam) & (~is_knot | everywhere(abs(cosine) > _PARALLEL))
    return Sections(
        rows,
        np.where(everywhere(corners["size"][:, 1] > 0), first["layers"], 0),
        is_knot,
        np.where(is_flat[:, None], normals, 0),
        halves,
        np.where(is_knot[:, None], 0, -2 * (first["offset"][:, :, None] * halves).sum(axis=1)),
        first["is_round"],
        [[*cards, None][k] for k in first["section"]],
    )


def _corners(deck: Deck, block: Elements) -> np.ndarray:
    """An entry for each node of each element, with a shell's normal or a beam's tangent."""
    rows = deck.mesh.find(block.nodes)
    corners = np.zeros(rows.shape, _CORNER)
    corners["row"], corners["element"], corners["section"] = rows, block.numbers[:, None], -1
    corners["layers"] = _LAYERS[block.shape]
    shape = Shape(block.shape)
    tangents = shape.slopes(shape.nodes) @ deck.mesh.points[rows][:, None]
    if block.family == "beam":
        corners["tangent"] = unit(tangents[:, :, 0])
    else:
        corners["normal"] = unit(np.cross(tangents[:, :, 0], tangents[:, :, 1]))
    return corners.ravel()


def _apply_section(deck: Deck, card: Card, index: int, corners: np.ndarray) -> None:
    """Give the card's elements their sizes. These stay zero for a composite, whose layers differ."""
    own = np.flatnonzero(np.isin(corners["element"], deck.elements_of(card.head, card.required("ELSET"))))
    corners["section"][own], kind, line = index, card.options.get("SECTION", "")[:4], card.line(0)
    if "COMPOSITE" in card.options:
        return
    offsets = {name: card.head.real(text) for name, text in card.options.items() if name.startswith("OFFSET")}
    if card.keyword == "SHELLSECTION":
        corners["size"][own, 1], corners["offset"][own, 1] = line.reals(0, 1)[0], offsets.get("OFFSET", 0)
    else:
        first, second = line.reals(0, 2)
        corners["size"][own] = (2 * first, 2 * first) if kind == "PIPE" else (first, second or first)
        corners["offset"][own] = offsets.get("OFFSET1", 0), offsets.get("OFFSET2", 0)
        corners["is_round"][own] = kind == "CIRC"
        axis = card.line(1).reals(0, 3) if len(card.lines) > 1 else (0, 0, -1)
        corners["normal"][own] = unit(np.cross(corners["tangent"][own], axis))
    if "NODALTHICKNESS" in card.options:
        sizes = _nodal_sizes(deck)[corners["row"][own]]
        corners["size"][own] = sizes[:, :1] * [0, 1] if card.keyword == "SHELLSECTION" else sizes


def _nodal_sizes(deck: Deck) -> np.ndarray:
    sizes = np.zeros((len(deck.mesh.nodes) + 1, 2))
    for line in (line for card in deck.cards_of("NODALTHICKNESS") for line in card.lines):
        first, second = line.reals(1, 2)
        sizes[deck.mesh.find(deck.nodes_of(line, line.fields[0]))] = first, second or first
    return sizes


def _apply_normals(deck: Deck, corners: np.ndarray) -> None:
    lines = [line for card in deck.cards_of("NORMAL") for line in card.lines]
    if not lines:
        return
    keys = zip(corners["element"].tolist(), deck.mesh.nodes[corners["row"]].tolist(), strict=True)
    places = {key: k for k, key in enumerate(keys)}
    for line in lines:
        if (k := places.get((line.integer(line.field(0)), line.integer(line.field(1))))) is not None:
            corners["normal"][k], corners["is_given"][k] = unit(np.array(line.reals(2, 3))), True
