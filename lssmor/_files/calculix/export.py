"""Interpreting a CalculiX export with the help of the job's deck."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..._base.sparse import picking
from ..._model.meaning.labels import UNLABELLED, Labels
from ..._model.meaning.recovery import Gap, NodalValues
from ..meshes.cards import Card
from ..meshes.deck import CONSTRAINTS, Deck
from ..meshes.supports import Supports
from ..reading.source import blaming
from .constraints import XYZ, Constraints
from .equations import PER_NODE, solve_for_values
from .motions import DeckMotions, motions_of
from .rows import ExportRows
from .sections import Sections

#: CalculiX expands axisymmetric elements into a sector of 2 degrees, and its loads act on the whole circle.
SECTORS = 180


@dataclass(frozen=True, eq=False)
class CalculixExport:
    """What the deck says about an export. Its rows are `change` times the system's unknowns."""

    change: sp.csr_array
    #: The node and the direction of each unknown.
    pairs: np.ndarray
    nodal: NodalValues
    #: None for heat conduction.
    motions: DeckMotions | None
    sections: Sections


def interpreted(pairs: np.ndarray, deck: Deck, supports: Supports) -> CalculixExport:
    """The meaning of an export whose rows have these pairs (node, direction)."""
    is_thermal = not pairs[:, 1].any()
    with blaming(deck.files[0]):
        constraints = Constraints(deck, supports, is_thermal)
        rows = ExportRows(pairs, deck, constraints)
    count, is_named = len(constraints.is_held), rows.values >= 0
    C, is_known = constraints.equations.matrix(count), constraints.is_held.copy()
    is_known[rows.values[is_named]] = True
    values, is_open = solve_for_values(C, sp.csr_array(picking(rows.values, count).T), is_known)
    is_open &= _is_expected(deck, rows, C, is_thermal)

    names, is_implied = _names(deck, constraints, rows)
    shown = np.flatnonzero((np.diff(values.indptr) > 0) & names.named)
    nodal = NodalValues(
        names[shown], values[shown], is_implied[shown], _gaps(deck, constraints, rows, is_open)
    )
    own = names[rows.values]
    with blaming(deck.files[0]):
        motions = None if is_thermal else motions_of(deck, constraints, rows, C, values, is_open)
    return CalculixExport(
        sp.csr_array(rows.change + picking(rows.follows_value, count) @ values),
        np.column_stack([own.nodes, np.where(is_named, own.directions, UNLABELLED)]),
        nodal,
        motions,
        rows.sections,
    )


def _is_expected(deck: Deck, rows: ExportRows, C: sp.csr_array, is_thermal: bool) -> np.ndarray:
    """A mask of the values that exist, since an element or an equation has them."""
    mask = np.zeros(C.shape[1], dtype=bool)
    mask[C.indices] = True
    table = mask.reshape(-1, PER_NODE)[: len(deck.mesh.nodes)]
    table[:, [0] if is_thermal else XYZ] |= (deck.touched_by("solid") | deck.is_expanded)[:, None]
    table[rows.is_plane, 3] = False
    return mask


def _names(deck: Deck, constraints: Constraints, rows: ExportRows) -> tuple[Labels, np.ndarray]:
    """The label of each value, and whether it is a rotation that a set does not name as a port.

    The displacements of a body's rotation node become the rotations of its reference node.
    """
    own, count = len(deck.mesh.nodes), len(constraints.points)
    nodes = np.repeat(np.pad(deck.mesh.nodes, (0, count - own))[:, None], PER_NODE, axis=1)
    directions = np.tile(np.arange(PER_NODE), (count, 1))
    is_implied = directions > 3
    directions[own:] = directions[np.flatnonzero(rows.is_plane), 3] = UNLABELLED
    for reference, rotation in {
        x.reference: x.rotation for x in constraints.bodies if x.reference < own
    }.items():
        directions[reference, XYZ + 3] = UNLABELLED
        nodes[rotation, XYZ], directions[rotation, XYZ] = deck.mesh.nodes[reference], XYZ + 3
        is_implied[rotation] = rotation >= own
    return Labels(nodes.ravel(), directions.ravel()), is_implied.ravel()


def _gaps(deck: Deck, constraints: Constraints, rows: ExportRows, is_open: np.ndarray) -> tuple[Gap, ...]:
    mesh, sections, gaps = deck.mesh, rows.sections, []
    lost = mesh.nodes[is_open.reshape(-1, PER_NODE)[: len(mesh.nodes)].any(axis=1)]
    for card, nodes in constraints.skipped:
        if nodes is not None:
            own = np.array(nodes) if card.keyword == "DISTRIBUTING" else np.intersect1d(lost, nodes)
            gaps.append(Gap(own, unfollowed([card])))
            lost = np.setdiff1d(lost, own)
    anywhere = [card for card, nodes in constraints.skipped if nodes is None]
    gaps.append(Gap(lost, unfollowed(anywhere or deck.cards_of(*CONSTRAINTS))))
    if rows.unmatched_sections:
        cards = [*anywhere, *dict.fromkeys(x for k in rows.unmatched_sections if (x := sections.cards[k]))]
        nodes_of_sections = np.setdiff1d(mesh.nodes[sections.rows[rows.unmatched_sections]], lost)
        cause = (
            f"{unfollowed(cards)} into their layers. The exported displacements of the mid-surface are kept, "
            "but not the rotations and the other displacements"
        )
        gaps.append(Gap(nodes_of_sections, cause))
    return tuple(gap for gap in gaps if len(gap.nodes))


def unfollowed(cards: list[Card]) -> str:
    """The cause of a gap that one of these cards makes."""
    if not cards:
        return "the export has no unknowns for them"
    others = f" or {len(cards) - 2} more such cards" if len(cards) > 2 else ""
    return f"lssmor does not follow {' or '.join(map(str, cards[:2]))}{others}"
