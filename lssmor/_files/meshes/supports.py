"""The supports of a deck, and the local axes in which they may be given."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._base.arrays import unit
from ..reading.source import blaming
from ..reading.stored import FormatError
from .cards import Card
from .deck import Deck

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
#: The direction that means the temperature in a deck, and in an export.
_TEMPERATURE_IN_DECK, TEMPERATURE = 11, 0
#: The length below which CalculiX takes a node to lie on the axis of a cylinder.
_ON_AXIS = 1e-10


class Support(NamedTuple):
    """The value at which a direction is held, and the card that holds it."""

    value: float
    card: Card

    def described(self, noun: str) -> str:
        """Its name in a message. The value is NaN where the deck gives no number."""
        return (
            f"the {noun} of {self.card}"
            if np.isnan(self.value)
            else f"the {noun} {self.value:g} of {self.card}"
        )


#: The supports of a deck, by node and direction.
Supports = dict[tuple[int, int], Support]


def exported_direction(direction: int) -> int:
    return TEMPERATURE if direction == _TEMPERATURE_IN_DECK else direction


def read_supports(deck: Deck) -> Supports:
    """The supports in the step of the export, by node and direction. The directions may be local."""
    supports: Supports = {}
    with blaming(deck.files[0]):
        for card in deck.cards_in_force("BOUNDARY"):
            for line in card.lines:
                first, last = line.field(1), line.field(2) or line.field(1)
                directions = _NAMED_SUPPORTS.get(first) or range(
                    line.integer(first), min(line.integer(last), _HIGHEST_DIRECTION) + 1
                )
                # An Abaqus deck may give the value as the name of a parameter.
                support = Support(np.nan if "<" in line.field(3) else line.real(line.field(3)), card)
                for node in deck.nodes_of(line, line.fields[0]):
                    supports.update({(node, exported_direction(k)): support for k in directions})
    return supports


def read_local_axes(deck: Deck) -> dict[int, np.ndarray]:
    """For each node under *TRANSFORM, a matrix whose rows are its local axes."""
    axes: dict[int, np.ndarray] = {}
    for card in deck.cards_of("TRANSFORM"):
        nodes = np.array(deck.nodes_of(card.head, card.required("NSET")), dtype=np.int64)
        nodes = nodes[deck.mesh.find(nodes) >= 0]
        a, b = np.reshape(card.line(0).reals(0, 6), (2, 3))
        is_cylindrical = card.options.get("TYPE", "R").startswith("C")
        third = b - a if is_cylindrical else np.cross(a, b)
        if not third.any():
            raise FormatError(f"{card.head.place}: the two points of *TRANSFORM define no axes")
        third = unit(third)
        if is_cylindrical:
            first = _radial(deck.mesh.coordinates(nodes) - a, third)
        else:
            first = np.tile(unit(a), (len(nodes), 1))
        frames = np.stack([first, np.cross(third, first), np.broadcast_to(third, first.shape)], axis=1)
        axes.update(zip(nodes.tolist(), frames, strict=True))
    return axes


def _radial(points: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """The directions away from an axis through the origin. On the axis it is the one that CalculiX takes."""
    radial = points - np.outer(points @ axis, axis)
    k = int(np.argmax(abs(axis) > _ON_AXIS))
    spare = np.roll([-axis[(k + 1) % 3] / axis[k], 1, 0], k)
    return unit(np.where(np.linalg.norm(radial, axis=1, keepdims=True) < _ON_AXIS, spare, radial))
