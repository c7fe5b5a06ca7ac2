"""Checking that the parts of an assembly are connected, and join where they were meant to."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._base.arrays import listing
from ..._base.errors import LssmorError, warn
from ..._model.meaning.labels import Labels
from ..._model.system import SystemData
from .meshes import groups_of_parts
from .sheets import warn_of_folds


def check_fit(parts: Sequence[SystemData], labels: Labels, rows: Sequence[np.ndarray]) -> None:
    """Raise LssmorError if a part is not connected, and warn of joints that look wrong.

    `labels` are the assembly's, and `rows` has the places of each part's unknowns among them.
    """
    missed = _missed_joint(parts, labels)
    _check_connected(groups_of_parts(rows, len(labels)), missed)
    if missed:
        warn(missed)
    warn_of_folds(parts, labels, rows)


def _missed_joint(parts: Sequence[SystemData], labels: Labels) -> str:
    """A warning if one part has unknowns that a reduction or a tie removed from another, or else ""."""
    for k, part in enumerate(parts):
        gone = part.meaning.eliminated
        if gone is not None and len(rows := np.setdiff1d(labels.find(gone), [-1])):
            lost = labels[rows]
            return (
                f"part {k} of the list (counted from 0) is not joined at the {listing('label', lost, 3)}, "
                "which it lost when it was reduced or tied. To join there, keep them in its interface. "
                "If other nodes are meant, give those other numbers"
            )
    return ""


def _check_connected(groups: np.ndarray, missed: str) -> None:
    if groups.min() != groups.max():
        loose = np.flatnonzero(groups != np.bincount(groups).argmax())
        verb = "shares" if len(loose) == 1 else "share"
        advice = "Give the unknowns that meet equal labels, with lssmor.place if need be"
        raise LssmorError(
            f"{listing('part', loose)} of the list (counted from 0) {verb} "
            f"no label with the others, so nothing joins there. {missed[:1].upper() + missed[1:] or advice}"
        )
