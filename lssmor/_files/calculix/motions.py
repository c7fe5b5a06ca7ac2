"""The unknowns of a CalculiX export in the six rigid motions, and what the deck's constraints do to those."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..._model.meaning.inertia import rigid_motions
from ..._model.meaning.labels import Labels
from ..meshes.deck import Deck
from ..meshes.masses import mass_times
from .constraints import XYZ, Constraints
from .equations import PER_NODE
from .rows import ExportRows

#: A value follows a rigid motion if it misses by less than this share of it. Decks have few digits.
_FOLLOWS = 1e-7


@dataclass(frozen=True, eq=False)
class DeckMotions:
    """The unknowns in the six motions, as far as they can follow them, and what `Inertia` needs beside."""

    R: np.ndarray
    #: What is to be added to the loads M R, for the moving nodes that a constraint keeps from following.
    of_constraints: np.ndarray
    #: The same for the held nodes, whose consistent mass is coupled to their neighbours.
    of_supports: np.ndarray
    #: Why `of_supports` is incomplete, if it is.
    doubt_of_supports: str | None
    doubt: str | None
    why_no_rotations: str | None


def motions_of(
    deck: Deck,
    constraints: Constraints,
    rows: ExportRows,
    C: sp.csr_array,
    values: sp.csr_array,
    is_open: np.ndarray,
) -> DeckMotions:
    """The six rigid motions of an export, with the loads of the nodes that cannot follow them.

    C holds the deck's equations. `values` gives every value from the unknowns, except where `is_open`.
    """
    count = len(deck.mesh.nodes)
    displacements = (PER_NODE * np.arange(count)[:, None] + XYZ).ravel()
    used = np.concatenate([displacements, rows.values[rows.values >= 0], C.indices])
    used = np.unique(_first_of_vector(used)[:, None] + np.arange(3))
    rigid = _in_rigid_motions(used, constraints, rows)
    allowed = _allowed_part(rigid, used, C, constraints.is_held)
    R = np.where(rows.values[:, None] < 0, 0, allowed[np.searchsorted(used, rows.values)])

    moved = values[displacements]
    misses = rigid[np.searchsorted(used, displacements)] - moved @ R
    sizes = np.repeat([1, np.linalg.norm(np.ptp(deck.mesh.points, axis=0))], 3)
    misses[(abs(misses) <= _FOLLOWS * sizes) | is_open[displacements, None]] = 0
    misses[3 * np.flatnonzero(rows.is_plane) + 2] = 0
    moves = np.diff(moved.indptr)[:, None] > 0

    def loads(misses: np.ndarray, where: str) -> tuple[np.ndarray, str | None]:
        forces, unweighed = mass_times(deck, misses.reshape(count, -1))
        doubts = (
            f"lssmor does not know the mass of the elements of {block.card}, so the load of the base is "
            f"inexact {where}"
            for block in unweighed
        )
        return moved.T @ forces.reshape(-1, 6), next(doubts, None)

    of_constraints, doubt = loads(np.where(moves, misses, 0), "where constraints keep them from following it")
    is_lost = is_open[rows.follows_value[rows.follows_value >= 0]].any()
    return DeckMotions(
        R,
        of_constraints,
        *loads(np.where(moves, 0, misses), "next to their supports"),
        _of_unknown_cards(deck, constraints, rows, is_lost) or doubt,
        "the model is axisymmetric" if deck.is_axisymmetric else None,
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
    """The motions R of whole vectors of values, without what the supports of each single node forbid."""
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
        R[some] -= np.linalg.pinv(barred[some], _FOLLOWS, hermitian=True) @ barred[some] @ R[some]
    return R.reshape(-1, 6)


def _of_unknown_cards(deck: Deck, constraints: Constraints, rows: ExportRows, is_lost: bool) -> str | None:
    """The text of a warning if a card that is not followed may make the base's load wrong.

    A *TIE or a *DISTRIBUTING does no harm, unless `is_lost` says that a row needs a value that it took.
    """
    skipped = [
        card for card, _ in constraints.skipped if is_lost or card.keyword not in ("TIE", "DISTRIBUTING")
    ]
    cards = [*deck.cards_of("CYCLICSYMMETRYMODEL"), *skipped]
    if rows.has_unnamed_added_rows:
        cards += [card for k in rows.unmatched_sections[:1] if (card := rows.sections.cards[k])]
    if not cards:
        return None
    return f"lssmor does not know how the unknowns of {cards[0]} follow the base, so their load may be wrong"
