"""The supports and constraints of a CalculiX deck, as equations between values in global axes."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..meshes.cards import Card, Line
from ..meshes.deck import Deck
from ..meshes.supports import TEMPERATURE, Supports, exported_direction, read_local_axes
from ..reading.stored import FormatError
from .equations import PER_NODE, NodalEquations

XYZ = np.arange(1, 4)
#: A component of a local axis below this is zero. It lies under rounding, so that no real slant is lost.
_ZERO_COMPONENT = 1e-18


class Body(NamedTuple):
    """A rigid body or a kinematic coupling, by the rows of its reference node and of its rotation node."""

    card: Card
    reference: int
    rotation: int


class Constraints:
    """The held values of a deck, and the equations of its constraints and its slanted supports.

    The nodes that CalculiX makes up for rigid bodies and couplings get rows after those of the mesh.
    """

    def __init__(self, deck: Deck, supports: Supports, is_thermal: bool) -> None:
        self._deck, self._is_thermal = deck, is_thermal
        self.axes = read_local_axes(deck)
        self.equations = NodalEquations()
        self.bodies: list[Body] = []
        #: The cards that are not followed, each with the nodes that it may tie, or None if it may tie any.
        self.skipped: list[tuple[Card, list[int] | None]] = []
        self._node_count = len(deck.mesh.nodes)
        #: The row of the rotation node for each reference node of a coupling.
        self._turns_by: dict[int, int] = {}
        self._read_cards()
        self.points = np.pad(deck.mesh.points, ((0, self._node_count - len(deck.mesh.nodes)), (0, 0)))
        self.is_held = np.zeros(PER_NODE * len(self.points), dtype=bool)
        #: The axes about which each node of a shell or a beam is held, by the node's row.
        self.held_axes: dict[int, list[np.ndarray]] = {}
        self._read_supports(supports)

    def _read_cards(self) -> None:
        deck = self._deck
        self.skipped += [(card, None) for card in deck.cards_of("TIE", "PRE-TENSIONSECTION")]
        if not self._is_thermal:
            # CalculiX numbers the nodes that it makes up in this order.
            for card, following in zip(deck.cards, (*deck.cards[1:], None), strict=False):
                if card.keyword == "COUPLING":
                    self._read_coupling(card, following)
            for card in deck.cards_of("RIGIDBODY"):
                self._read_rigid_body(card)
            for card in deck.cards_of("DISTRIBUTINGCOUPLING"):
                self._read_average(card)
            for card in deck.cards_of("MPC"):
                self._read_mpc(card)
        for card in deck.cards_of("EQUATION"):
            self._read_equations(card)

    def _rows(self, line: Line, nodes: Any) -> np.ndarray:
        rows = self._deck.mesh.find(np.array(nodes, dtype=np.int64))
        if np.any(rows < 0):
            raise FormatError(f"{line.place}: the deck does not define node {nodes[np.argmin(rows)]}")
        return rows

    def _row_of_option(self, card: Card, option: str) -> int:
        """The row of the node that an option names."""
        if not (nodes := self._deck.nodes_of(card.head, name := card.required(option))):
            raise FormatError(f"{card.head.place}: {option} needs a node, but the set {name} is empty")
        return int(self._rows(card.head, nodes)[0])

    def _made_up_row(self) -> int:
        """The row of a new node at the origin."""
        self._node_count += 1
        return self._node_count - 1

    def _terms(self, node: int, row: int, direction: int) -> tuple[np.ndarray, np.ndarray]:
        """The values and their factors for a direction as the deck gives it, which may be local."""
        if direction == TEMPERATURE:
            return np.array([PER_NODE * row]), np.ones(1)
        axis = self.axes.get(node, np.eye(3))[(direction - 1) % 3]
        first = PER_NODE * row
        if direction > 3:
            first = PER_NODE * self._turns_by[row] if row in self._turns_by else first + 3
        return first + XYZ, np.where(abs(axis) > _ZERO_COMPONENT, axis, 0)

    def _concerns_export(self, direction: int) -> bool:
        return direction < PER_NODE and (direction == TEMPERATURE) == self._is_thermal

    def _read_supports(self, supports: Supports) -> None:
        keys = [key for key in supports if self._concerns_export(key[1])]
        rows = self._deck.mesh.find(np.array([node for node, _ in keys], dtype=np.int64))
        bends = self._deck.touched_by("shell", "beam")
        for (node, direction), row in zip(keys, rows.tolist(), strict=True):
            is_coupled = row in self._turns_by
            if row < 0 or (direction > 3 and not (bends[row] or is_coupled)):
                continue
            values, factors = self._terms(node, row, direction)
            if direction > 3 and not is_coupled:
                self.held_axes.setdefault(row, []).append(factors)
            elif node in self.axes and direction != TEMPERATURE:
                self.equations.add(supports[node, direction].card, values, factors)
            else:
                self.is_held[values[factors != 0]] = True

    def _read_equations(self, card: Card) -> None:
        if "REMOVE" in card.options or "REMOVEALL" in card.options:
            self.skipped.append((card, None))
            return
        lines = iter(card.lines)
        for head in lines:
            count = head.integer(head.fields[0])
            terms: list[tuple[Line, int]] = []
            while len(terms) < count:
                if (line := next(lines, None)) is None:
                    raise FormatError(f"{head.place}: the equation has fewer than its {count} terms")
                terms += [(line, k) for k in range(0, len(line.fields), 3)]
            self._add_equation(card, terms[:count])

    def _add_equation(self, card: Card, terms: list[tuple[Line, int]]) -> None:
        """Add one equation, whose terms are given by their lines and their first fields."""
        values, factors = [], []
        for line, k in terms:
            node, direction = line.integer(line.field(k)), exported_direction(line.integer(line.field(k + 1)))
            if not self._concerns_export(direction):
                return
            own, axis = self._terms(node, int(self._rows(line, [node])[0]), direction)
            values += own.tolist()
            factors += (line.real(line.field(k + 2)) * axis).tolist()
        self.equations.add(card, values, factors)

    def _read_rigid_body(self, card: Card) -> None:
        deck = self._deck
        if "ELSET" in card.options:
            chosen = deck.elements_of(card.head, card.options["ELSET"])
            nodes = np.concatenate([x.nodes_of(chosen).ravel() for x in deck.elements])
        else:
            nodes = np.array(deck.nodes_of(card.head, card.required("NSET")), dtype=np.int64)
        reference, rotation = (
            self._row_of_option(card, option) if option in card.options else self._made_up_row()
            for option in ("REFNODE", "ROTNODE")
        )
        body = Body(card, reference, rotation)
        self._add_body(body, deck.mesh.find(nodes), [1, 2, 3])

    def _read_coupling(self, card: Card, kind: Card | None) -> None:
        reference = self._row_of_option(card, "REFNODE")
        if kind is None or kind.keyword != "KINEMATIC":
            self.skipped.append((kind or card, [int(self._deck.mesh.nodes[reference])]))
            return
        body = Body(card, reference, self._made_up_row())
        self._turns_by[reference] = body.rotation
        ends = ((x.integer(x.field(0)), x.integer(x.field(1) or x.field(0))) for x in kind.lines)
        directions = sorted({k for first, last in ends for k in range(max(first, 1), min(last, 3) + 1)})
        nodes = self._surface(card)
        if nodes is None or ("ORIENTATION" in card.options and len(directions) < 3):
            self.skipped.append((card, nodes))
            nodes = []
        self._add_body(body, self._deck.mesh.find(np.array(nodes, dtype=np.int64)), directions)

    def _surface(self, card: Card) -> list[int] | None:
        """The nodes of the card's surface, or None if it has faces of other elements than solids."""
        deck, nodes = self._deck, []
        surfaces = [x for x in deck.cards_of("SURFACE") if x.options.get("NAME") == card.required("SURFACE")]
        faces: dict[str, list[int]] = {}
        for surface, line in ((x, line) for x in surfaces for line in x.lines):
            if surface.options.get("TYPE") == "NODE":
                nodes += deck.nodes_of(line, line.fields[0])
            else:
                faces.setdefault(line.field(1), []).extend(deck.elements_of(line, line.fields[0]))
        for block, name in ((block, name) for block in deck.elements for name in faces):
            if len(chosen := block.nodes_of(faces[name])):
                if (columns := block.face(name)) is None:
                    return None
                nodes += chosen[:, columns].ravel().tolist()
        return nodes

    def _add_body(self, body: Body, rows: np.ndarray, directions: list[int]) -> None:
        """Let nodes follow a body in these directions: u = u_ref + rotation x arm."""
        self.bodies.append(body)
        points = self._deck.mesh.points
        rows = np.setdiff1d(rows, [-1, body.reference, body.rotation])
        arms = points[rows] - (points[body.reference] if body.reference < len(points) else 0)
        for k in directions:
            leading = np.tile(
                [PER_NODE * body.reference + k, *(PER_NODE * body.rotation + XYZ)], (len(rows), 1)
            )
            factors = np.column_stack([np.tile([-1, 1], (len(rows), 1)), np.cross(arms, np.eye(3)[k - 1])])
            self.equations.add(body.card, np.column_stack([PER_NODE * rows + k, leading]), factors)

    def _read_average(self, card: Card) -> None:
        """The node of a DCOUP3D element moves as the weighted mean of others."""
        deck = self._deck
        chosen = deck.elements_of(card.head, card.required("ELSET"))
        centre = [node for x in deck.elements for node in x.nodes_of(chosen)[:, 0].tolist()]
        weights = [(k, x.real(x.field(1))) for x in card.lines for k in deck.nodes_of(x, x.fields[0])]
        rows = self._rows(card.head, [*centre[:1], *(node for node, _ in weights)])
        factors = [-sum(weight for _, weight in weights), *(weight for _, weight in weights)]
        self.equations.add(card, PER_NODE * rows + XYZ[:, None], factors)

    def _read_mpc(self, card: Card) -> None:
        names = [text for line in card.lines for text in line.fields if text][1:]
        nodes = [k for name in names if name != "0" for k in self._deck.nodes_of(card.head, name)]
        self.skipped.append((card, nodes))
