"""Interpreting a CalculiX export with the help of the job's deck."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from ..._base.errors import LssmorError, warn
from ..._model.meaning.labels import UNLABELLED, Labels
from .deck import Deck
from .reading import mismatch

#: The types of shells, membranes, beams, trusses and plane elements, which CalculiX expands into solids.
_EXPANDED = re.compile(r"(S|DS|M3D|B|T[23]D|CPS|CPE|CAX)[0-9].*")
_PLANE = re.compile(r"(CPS|CPE|CAX)[0-9].*")
_SPATIAL = re.compile(r"(D?C3D|S|DS|M3D)[0-9].*")
#: The direction that means the temperature in a deck, and in an export.
_TEMPERATURE_IN_DECK, _TEMPERATURE = 11, 0
#: The largest ratio of M / dt to K in a .con file. Above it, too few of the 14 digits are left for K.
_MOST_CAPACITY = 1e6
_ROUNDING = 1e-11
_LONG_STEP = "Export with the line 1e30, 1e30 after *HEAT TRANSFER"


def held_rows(pairs: np.ndarray, deck: Deck) -> np.ndarray:
    """A mask of the export's rows whose label is a direction that a support holds.

    A support holds the mean of a node's layers. What they can still do, such as stretch through the
    thickness, stays in the export under the node's label.
    """
    nodes, directions = deck.held.T
    held = Labels(nodes, np.where(directions == _TEMPERATURE_IN_DECK, _TEMPERATURE, directions))
    rows = held.find(Labels(*pairs.T)) >= 0
    if rows.any() and not _has(deck, _EXPANDED):
        node, direction = pairs[rows][0]
        raise mismatch(deck, f"it holds node {node} in direction {direction}, where they have an unknown")
    if _has(deck, _PLANE) and not _has(deck, _SPATIAL):
        rows |= pairs[:, 1] == 3
    return rows


def physical_pairs(pairs: np.ndarray, deck: Deck) -> np.ndarray:
    """The pairs (node, direction), with CalculiX's added nodes unlabelled and rigid rotations relabelled.

    It adds nodes after the deck's last one: for incompatible modes, for the knots where shells meet at an
    angle, and for constraints. A rigid body's rotations are exported as translations of a second node.
    """
    pairs = pairs.copy()
    if _has(deck, _EXPANDED) or "C3D8I" in deck.element_types or deck.has_constraints:
        pairs[pairs[:, 0] > deck.mesh.nodes.max(), 1] = UNLABELLED
    for rotation, reference in deck.rotation_nodes.items():
        rows = (pairs[:, 0] == rotation) & (pairs[:, 1] > 0)
        pairs[rows, 0], pairs[rows, 1] = reference, pairs[rows, 1] + 3
    return pairs


def conductivity(stored: Any, capacity: Any, deck: Deck | None, notes: list[str]) -> Any:
    """The conductivity K, from the matrix K + M / dt of a time step, which is what a .con file holds."""
    if deck is None or deck.time_increment is None:
        if abs(_typical_row_sum(stored)) > _ROUNDING:
            warn(
                "CalculiX adds the capacity over the time increment to the conductivity, and without the "
                f"job's deck that cannot be undone. Give it with mesh= (--mesh). Or: {_LONG_STEP}"
            )
        return stored
    added = capacity / deck.time_increment
    K = stored - added
    if np.any(added.diagonal() > _MOST_CAPACITY * K.diagonal()):
        raise LssmorError(
            f"the time increment {deck.time_increment:g} of {deck.files[0].name} is so short that the "
            f"capacity drowns the conductivity in the .con file. {_LONG_STEP}"
        )
    if _typical_row_sum(K) < -_MOST_CAPACITY * _ROUNDING:
        raise mismatch(deck, f"they were not exported with its time increment, {deck.time_increment:g}")
    notes.append(f"the .con file holds K + M / {deck.time_increment:g}, and the second term is taken off")
    return K


def _typical_row_sum(K: Any) -> float:
    """The median row sum of K, relative to the diagonal.

    Conduction leaves a uniform temperature alone, so for a pure conductivity this is 0.
    """
    return float(np.median(K @ np.ones(K.shape[0]) / abs(K.diagonal()).clip(min=1e-300)))


def _has(deck: Deck, kind: re.Pattern[str]) -> bool:
    return any(map(kind.fullmatch, deck.element_types))
