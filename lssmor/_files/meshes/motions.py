"""The unknowns of a CalculiX export in the six rigid motions, and what the deck's constraints do to those."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..._model.meaning.inertia import rigid_motions
from ..._model.meaning.labels import Labels
from .constraints import XYZ, Constraints
from .deck import Deck
from .equations import PER_NODE
from .rows import ExportRows

#: A rigid motion obeys a constraint if it misses by less than this share of itself. Decks have few digits.
_OBEYED = 1e-4
#: If more than this share of the elements touch a support, the mass that an export leaves out there matters.
_MOSTLY_HELD = 0.5


@dataclass(frozen=True, eq=False)
class Motions:
    """A row of R for each unknown, and the fields of `Inertia` that say what is not known."""

    R: np.ndarray
    doubt: str | None
    without_rotations: str | None


def motions_of(
    deck: Deck,
    constraints: Constraints,
    rows: ExportRows,
    C: sp.csr_array,
    values: sp.csr_array,
    is_open: np.ndarray,
) -> Motions:
    """`values` gives every value from the unknowns, by the equations C, except where `is_open`."""
    used = np.unique(np.concatenate([np.flatnonzero(np.diff(values.indptr)), C.indices]))
    used = np.unique(_first_of_vector(used)[:, None] + np.arange(3))
    allowed = _allowed_part(_in_rigid_motions(used, constraints, rows), used, C, constraints.is_held)
    R = np.where(rows.values[:, None] < 0, 0, allowed[np.searchsorted(used, rows.values)])

    moving = np.diff(values.indptr)[used] > 0
    misses = abs(values[used] @ R - allowed) * moving[:, None]
    reach = np.linalg.norm(np.ptp(deck.mesh.points, axis=0))

    def broken_by(misses: np.ndarray) -> object:
        """The card of an equation for a value that misses its rigid motion, if there is one."""
        wrong = used[misses.max(axis=1) > _OBEYED][:1]
        return constraints.equations.sources[sp.coo_array(C[:, wrong]).row[0]] if len(wrong) else None

    doubt = unplaced = None
    if card := broken_by(misses[:, :3]):
        doubt = f"{card} keeps its nodes from following the base, so the load of the mass at them is wrong"
    if card := broken_by(misses[:, 3:] / reach):
        unplaced = f"{card} keeps its nodes from following a rotation"
    if deck.is_axisymmetric:
        unplaced = "the model is axisymmetric"
    is_lost = is_open[rows.carries[rows.carries >= 0]].any()
    return Motions(
        R,
        doubt or _of_unknown_cards(deck, constraints, rows, is_lost) or _of_supports(deck, values, is_open),
        unplaced,
    )


def _first_of_vector(values: np.ndarray) -> np.ndarray:
    """The first of the three displacements, or of the three rotations, to which each value belongs."""
    return values - (values % PER_NODE - 1) % 3


def _in_rigid_motions(values: np.ndarray, constraints: Constraints, rows: ExportRows) -> np.ndarray:
    nodes, directions = np.divmod(values, PER_NODE)
    is_rotation_node = np.isin(nodes, [body.rotation for body in constraints.bodies])
    points = constraints.points.copy()
    points[rows.sections.rows] += rows.sections.shifts
    return rigid_motions(Labels(nodes, np.where(is_rotation_node, directions + 3, directions)), points[nodes])


def _allowed_part(R: np.ndarray, values: np.ndarray, C: sp.csr_array, is_held: np.ndarray) -> np.ndarray:
    """The motions R of whole vectors of values, without what the supports of each single node forbid.

    A node's mass is the same in all directions, so the orthogonal projection gives the load on the others.
    """
    count = len(values) // 3
    barred = np.zeros((count, 3, 3))
    barred[:, range(3), range(3)] = is_held[values].reshape(count, 3)
    entries = sp.coo_array(C[:, values])
    vector = np.zeros(C.shape[0], dtype=int)
    vector[entries.row] = entries.col // 3
    is_single = np.bincount(entries.row, entries.col // 3 != vector[entries.row], C.shape[0]) == 0
    axes = np.zeros((C.shape[0], 3))
    axes[entries.row, entries.col % 3] = entries.data
    axes = axes[is_single] / np.linalg.norm(axes[is_single], axis=1, keepdims=True).clip(min=1e-300)
    np.add.at(barred, vector[is_single], axes[:, :, None] * axes[:, None])
    R, some = R.reshape(count, 3, 6).copy(), barred.any(axis=(1, 2))
    if some.any():
        R[some] -= np.linalg.pinv(barred[some], _OBEYED**2, hermitian=True) @ barred[some] @ R[some]
    return R.reshape(-1, 6)


def _of_unknown_cards(deck: Deck, constraints: Constraints, rows: ExportRows, is_lost: bool) -> str | None:
    """A doubt about cards whose unknowns may not follow the base as their labels say. A *TIE's do."""
    skipped = [
        card for card, _ in constraints.skipped if is_lost or card.keyword not in ("TIE", "DISTRIBUTING")
    ]
    cards = [*deck.cards_of("CYCLICSYMMETRYMODEL"), *skipped]
    if rows.has_strays:
        cards += [card for k in rows.strange[:1] if (card := rows.sections.cards[k])]
    if not cards:
        return None
    return f"lssmor does not know how the unknowns of {cards[0]} follow the base, so their load may be wrong"


def _of_supports(deck: Deck, values: sp.csr_array, is_open: np.ndarray) -> str | None:
    """A doubt if most elements lie between held and moving nodes, and so lack a part of their mass."""
    moves = ((np.diff(values.indptr) > 0) | is_open).reshape(-1, PER_NODE)[:, XYZ]
    cells = [moves[deck.mesh.find(x.nodes)] for x in deck.elements if x.family != "discrete"]
    cards = deck.cards_of("BOUNDARY")
    if not cells or not cards:
        return None
    shares = np.concatenate([x.any(axis=1) & ~x.all(axis=1) for x in cells]).mean(axis=0)
    if not (axes := [name for name, share in zip("xyz", shares, strict=True) if share > _MOSTLY_HELD]):
        return None
    return (
        f"most elements touch a node that {cards[0]} holds along {' and '.join(axes)}. The export lacks the "
        "mass that couples them to it, so the load of a base that moves that way is inexact: refine the mesh"
    )
