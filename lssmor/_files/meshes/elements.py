"""The elements of a deck: their types, their shapes and their faces."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._base.errors import warn
from ..reading.stored import FormatError
from .cards import Card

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
#: The families of element types that CalculiX expands into solids, and the solids themselves.
_FAMILIES = {
    "solid": r"D?C3D",
    "shell": r"D?S",
    "beam": r"B",
    "plane": r"CPS|CPE|D?CAX",
    "membrane or truss": r"M3D|T[23]D",
}
#: The nodes of the faces S1, S2 and so on, counted from 1: the corners, and then those between them.
_FACES: dict[str, list[tuple[int, ...]]] = {
    "tetra": [(1, 2, 3, 5, 6, 7), (1, 4, 2, 8, 9, 5), (2, 4, 3, 9, 10, 6), (3, 4, 1, 10, 8, 7)],
    "wedge": [
        (1, 2, 3, 7, 8, 9),
        (4, 5, 6, 10, 11, 12),
        (1, 2, 5, 4, 7, 14, 10, 13),
        (2, 3, 6, 5, 8, 15, 11, 14),
        (3, 1, 4, 6, 9, 13, 12, 15),
    ],
    "hexahedron": [
        (1, 2, 3, 4, 9, 10, 11, 12),
        (5, 8, 7, 6, 16, 15, 14, 13),
        (1, 5, 6, 2, 17, 13, 18, 9),
        (2, 6, 7, 3, 18, 14, 19, 10),
        (3, 7, 8, 4, 19, 15, 20, 11),
        (4, 8, 5, 1, 20, 16, 17, 12),
    ],
}


@dataclass(frozen=True, eq=False)
class Elements:
    """The elements of one card: their type, meshio's name for their shape, their numbers and their nodes."""

    #: The card's name and place, for messages.
    card: str
    kind: str
    shape: str
    numbers: np.ndarray
    #: A row of node numbers for each element, in meshio's order.
    nodes: np.ndarray

    @property
    def family(self) -> str:
        """A key of `_FAMILIES`, or "discrete" for springs, masses and the like."""
        found = (name for name, start in _FAMILIES.items() if re.match(rf"(?:{start})[0-9]", self.kind))
        return next(found, "discrete")

    @property
    def is_axisymmetric(self) -> bool:
        return self.kind.startswith(("CAX", "DCAX"))

    @property
    def has_only_displacements(self) -> bool:
        """Whether the unknowns of each node are the directions 1 to 3, and no others."""
        return bool(re.fullmatch(r"(?:C3D|T3D|M3D)[0-9]+[RIHMS]*", self.kind))

    def nodes_of(self, chosen: Sequence[int]) -> np.ndarray:
        """The rows of `nodes` of those elements whose numbers are among the chosen ones."""
        return self.nodes[np.isin(self.numbers, chosen)]

    def face(self, name: str) -> list[int] | None:
        """The columns of `nodes` on a face such as "S2", or None if these are no solids with that face."""
        faces = _FACES.get(self.shape.rstrip("0123456789"), [])
        nodes = {f"S{k}": face for k, face in enumerate(faces, 1)}.get(name)
        return None if nodes is None else [k - 1 for k in nodes if k <= self.nodes.shape[1]]


def read_elements(card: Card) -> Elements | None:
    """The elements of an *ELEMENT card. For a type that is not known it warns, and returns None."""
    kind = card.required("TYPE")
    known = (x for pattern, x in _SHAPES.items() if re.fullmatch(rf"(?:{pattern})(?:[A-Z]+5?)?", kind))
    shape, count = next(known, ("", 0))
    if not shape:
        warn(f"the deck's elements of type {kind} are left out of the mesh: {card}")
        return None
    rows: list[list[int]] = []
    for line in card.lines:
        if not rows or len(rows[-1]) > count:
            rows.append([])
        # CalculiX ignores the rest of a line, and an Abaqus beam may name a node that only orients it.
        rows[-1] += map(line.integer, line.fields[: count + 1 - len(rows[-1])])
    if rows and len(rows[-1]) <= count:
        raise FormatError(f"{card.lines[-1].place}: an element of type {kind} has a number and {count} nodes")
    table = np.array(rows, dtype=np.int64).reshape(-1, count + 1)
    # A deck lists a line's middle node second, and meshio last.
    return Elements(
        str(card), kind, shape, table[:, 0], table[:, [1, 3, 2]] if shape == "line3" else table[:, 1:]
    )
