"""Which value each row of a CalculiX export stands for, after a change of unknowns for shells and beams."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._base.sparse import diagonal, identity
from ..meshes.deck import Deck
from ..meshes.matching import mismatch
from .constraints import XYZ, Constraints
from .equations import PER_NODE
from .layers import MidSurface
from .rotations import Pattern, SectionMotion, section_motion
from .sections import read_sections

#: Axes that differ by less than this are one, as a shell's normal and a held axis along it are to CalculiX.
_DISTINCT = 1e-3


class ExportRows:
    """The rows x of an export in new unknowns z: x = change @ z + (the values that `follows_value` names).

    CalculiX lists the deck's own nodes first, then those that it makes up for constraints, then the layers
    and knots of each expanded node in turn, and last the incompatible modes.

    Building this object changes `constraints`: it adds an equation there for each rotation of a shell or a
    beam that is not an unknown.
    """

    def __init__(self, pairs: np.ndarray, deck: Deck, constraints: Constraints) -> None:
        self._pairs, self._deck, self._constraints = pairs, deck, constraints
        self._directions, self._nodes = pairs[:, 1], deck.mesh.find(pairs[:, 0])
        is_added = pairs[:, 0] > deck.mesh.nodes.max()
        self._is_thermal, n = not self._directions.any(), len(pairs)
        self.sections = read_sections(deck)
        self._is_bound = constraints.is_held.copy()
        self._is_bound[constraints.equations.matrix(len(self._is_bound)).indices] = True
        #: For each unknown the number of its value, or -1.
        self.values = np.where(self._nodes < 0, -1, PER_NODE * self._nodes + self._directions)
        #: For each row the number of a held or tied value that it moves with, or -1.
        self.follows_value = np.full(n, -1)
        #: The entries of `sections` whose rows fit no known pattern, so that their nodes get no rotations.
        self.unmatched_sections: list[int] = []
        #: Whether some rows of the nodes that CalculiX added could not be matched to a knot or a body.
        self.has_unnamed_added_rows = False
        self.is_plane = deck.touched_by("plane") & ~deck.touched_by(
            "solid", "shell", "beam", "membrane or truss"
        )
        self._check(is_added)
        self._is_layer = self._layer_rows()
        self._is_done, self._blocks = np.zeros(n, dtype=bool), sp.csr_array((n, n))
        if not self._is_thermal:
            self._name_added_nodes(is_added)
            self._turn_layers()
        self.change = self._with_other_layers()

    def _check(self, is_added: np.ndarray) -> None:
        deck, pairs, known = self._deck, self._pairs, self._nodes >= 0
        makes_nodes = self._constraints.bodies or self._constraints.skipped
        is_expanded = deck.is_expanded
        adds_nodes = makes_nodes or is_expanded.any() or any(x.kind == "C3D8I" for x in deck.elements)
        if len(absent := pairs[~known & ~(is_added & bool(adds_nodes)), 0]):
            raise mismatch(deck, f"they have node {absent[0]}, and it has not")
        if self._directions.max() > 3:
            raise mismatch(deck, f"they have the direction {self._directions.max()}, which CalculiX has not")
        if len(held := pairs[known & self._constraints.is_held[self.values] & ~is_expanded[self._nodes]]):
            raise mismatch(
                deck, f"it holds node {held[0, 0]} in direction {held[0, 1]}, where they have an unknown"
            )

    def _layer_rows(self) -> np.ndarray:
        """A mask of the rows of layers: the last stretch in which the expanded nodes ascend."""
        has_layers = self._deck.is_expanded
        has_layers[self.sections.rows[self.sections.is_knot]] = False
        rows = np.flatnonzero(self._nodes >= 0)
        is_last_own = ~has_layers[self._nodes[rows]]
        is_last_own[:-1] |= np.diff(self._pairs[rows, 0]) < 0
        return (self._nodes >= 0) & (np.arange(len(self._nodes)) > rows[is_last_own].max(initial=-1))

    def _name_added_nodes(self, is_added: np.ndarray) -> None:
        """Name the rows of made-up reference and rotation nodes, and of the knots' rotations."""
        constraints, sections = self._constraints, self.sections
        added: dict[int, list[int]] = defaultdict(list)
        for row in np.flatnonzero(is_added).tolist():
            added[int(self._pairs[row, 0])].append(row)
        waiting = sorted(added, reverse=True)
        made_up = range(len(self._deck.mesh.nodes), len(constraints.points))
        knots = np.flatnonzero(sections.is_knot)
        if self._deck.cards_of("PRE-TENSIONSECTION"):
            self.has_unnamed_added_rows, self.unmatched_sections = True, knots.tolist()
            return
        for node in made_up:
            if waiting and not constraints.is_held[PER_NODE * node + XYZ].all():
                rows = added[waiting.pop()]
                self.values[rows] = PER_NODE * node + self._directions[rows]
        for knot in knots[np.argsort(self._deck.mesh.nodes[sections.rows[knots]])].tolist():
            node = int(sections.rows[knot])
            barred = np.array([sections.normals[knot], *constraints.held_axes.get(node, [])])
            _, sizes, axes = np.linalg.svd(barred)
            axes = axes[: np.count_nonzero(sizes > _DISTINCT)]
            # A knot has a node for its rotations, unless all are held, and the next one for its expansion.
            rows = added[waiting.pop()] if len(waiting) > 1 and waiting[-2] == waiting[-1] + 1 else []
            if not waiting or len(rows) + len(axes) != 3:
                self.has_unnamed_added_rows = True
                self.unmatched_sections.append(knot)
            else:
                self.values[rows] = PER_NODE * node + 3 + self._directions[rows]
                constraints.equations.add(sections.cards[knot], PER_NODE * node + 3 + XYZ, axes.round(12))
            del waiting[-1:]

    def _turn_layers(self) -> None:
        """Give each node of a shell or a beam the displacement and the rotation of its section."""
        sections, rows_of = self.sections, defaultdict(list)
        for row, node in zip(
            np.flatnonzero(self._is_layer).tolist(), self._nodes[self._is_layer].tolist(), strict=True
        ):
            rows_of[node].append(row)
        self._is_bound[self.values[~self._is_layer & (self._nodes >= 0)]] = True
        first, groups = next(iter(rows_of), None), defaultdict(list)
        for k in np.flatnonzero(~sections.is_knot).tolist():
            node = int(sections.rows[k])
            if node == first:
                self._split_first(k, rows_of[node])
            # Nodes with one pattern are treated together, but held axes differ from node to node.
            own_group = node if node in self._constraints.held_axes else -1
            groups[sections.layers[k], self._pattern(node, rows_of[node]), own_group].append(k)
        entries = []
        for (_, pattern, _), members in groups.items():
            rows = np.array([rows_of[node] for node in sections.rows[members].tolist()], dtype=int)
            if motion := self._motion(members, pattern):
                entries.append(self._take(members, rows, pattern, motion))
            elif not self._is_clamped(members[0]):
                self.unmatched_sections += members
        if entries:
            data, at, to = map(np.concatenate, zip(*entries, strict=True))
            self._blocks = sp.csr_array((data, (at, to)), shape=self._blocks.shape)

    def _pattern(self, node: int, rows: list[int]) -> Pattern:
        own = slice(PER_NODE * node + 1, PER_NODE * node + 4)
        parts = self._directions[rows], XYZ[self._is_bound[own]], XYZ[self._constraints.is_held[own]]
        return Pattern(*(tuple(part.tolist()) for part in parts))

    def _motion(self, members: list[int], pattern: Pattern) -> SectionMotion | None:
        sections, k = self.sections, members[0]
        if not sections.layers[k]:
            return None
        held_axes = self._constraints.held_axes.get(int(sections.rows[k]), [])
        arms = sections.arms(np.array(members), sections.layers[k])
        return section_motion(arms, sections.normals[members], pattern, held_axes)

    def _is_clamped(self, k: int) -> bool:
        node = int(self.sections.rows[k])
        is_pinned = self._constraints.is_held[PER_NODE * node + XYZ].all()
        return bool(is_pinned) and len(self._constraints.held_axes.get(node, [])) == 3

    def _split_first(self, k: int, rows: list[int]) -> None:
        """Take the node's own rows off the front of `rows`. Only the first expanded node has them there."""
        deck, node = self._deck, int(self.sections.rows[k])
        number, own = deck.mesh.nodes[node], PER_NODE * node + XYZ
        loads = (
            x
            for card in deck.cards_of("CLOAD")
            for x in card.lines
            if number in deck.nodes_of(x, x.fields[0])
        )
        loaded = [line.integer(line.field(1)) for line in loads]
        is_shared = deck.touched_by("solid", "discrete")[node] or (
            loaded and number in self._constraints.axes
        )
        self._is_bound[own] |= np.isin(XYZ, loaded) | bool(is_shared)
        for count in range(4):
            if self._motion([k], self._pattern(node, rows[count:])):
                self._is_layer[rows[:count]] = False
                del rows[:count]
                return

    def _take(self, members: list[int], rows: np.ndarray, pattern: Pattern, motion: SectionMotion) -> Any:
        """Name the new unknowns of these nodes, and return the entries of their change."""
        starts = PER_NODE * self.sections.rows[members][:, None]
        self._is_done[rows] = True
        self.values[rows] = np.where(motion.directions < 0, -1, starts + motion.directions)
        self.follows_value[rows] = np.where(
            np.isin(pattern.directions, pattern.bound), starts + pattern.directions, -1
        )
        node, axis = np.nonzero(~(motion.directions[:, :, None] == 3 + XYZ).any(axis=1))
        factors = motion.rotations[node, axis] - np.eye(3)[axis]
        self._constraints.equations.add(self.sections.cards[members[0]], starts[node] + 3 + XYZ, factors)
        node, row, column = np.nonzero(motion.change)
        return motion.change[node, row, column], rows[node, row], rows[node, column]

    def _with_other_layers(self) -> sp.csr_array:
        """The whole change of unknowns, with the mean of the layers at nodes without rotations."""
        n, known = len(self.values), self._nodes >= 0
        rest, is_plane = known & ~self._is_done, self.is_plane[self._nodes]
        is_held = self._constraints.is_held[self.values]
        is_unmatched = np.isin(self._nodes, self.sections.rows[self.unmatched_sections])
        is_other_layer = rest & self._is_layer & ~is_plane
        has_own_row = np.isin(self.values, self.values[~self._is_layer])
        is_eliminated = self._is_bound[self.values] & ~has_own_row
        # A tied node of an unmatched section keeps the mean of its layers as its value.
        follows = is_other_layer & is_eliminated & (is_held | ~is_unmatched)
        self.follows_value[follows] = self.values[follows]
        # What is left of the layers of a held or tied node, such as their stretch, has no name.
        is_out_of_plane = is_plane & (self._directions == 3)
        nameless = follows | (rest & (is_held | is_out_of_plane))
        self.values[nameless] = -1
        apart = np.column_stack([-1 - np.arange(n), self._directions])
        middle = MidSurface.of(np.where((rest & ~nameless)[:, None], self._pairs, apart))
        if middle:
            self.values[middle.relative] = -1
        return sp.csr_array((middle.T if middle else identity(n)) - diagonal(self._is_done) + self._blocks)
