"""Checking that the parts of an assembly are connected, and join where they were meant to."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..._base.arrays import listing
from ..._base.errors import LssmorError, warn
from ..._model.labels import Labels
from ..._model.system import SystemData

#: Two meshes agree if their common nodes differ in position by less than this share of their extent.
_SAME_PLACE = 1e-3


def check_fit(parts: Sequence[SystemData], labels: Labels, picks: Sequence[sp.csr_array]) -> None:
    """Raise LssmorError if a part is not connected, and warn of joints that look wrong.

    `labels` are the assembly's, and `picks` take its unknowns to those of each part.
    """
    missed = _missed_joint(parts, labels)
    _check_connected(picks, missed)
    if missed:
        warn(missed)
    meshed = [k for k, part in enumerate(parts) if part.mesh is not None]
    for j, k in combinations(meshed, 2):
        common = labels.nodes[np.intersect1d(picks[j].indices, picks[k].indices)]
        if _lie_apart(parts[j], parts[k], np.unique(common)):
            warn(
                f"parts {j} and {k} of the list (counted from 0) join at nodes that lie differently in their "
                "two meshes. If these only happen to have the same numbers, renumber one part by "
                "lssmor.place(part, offset=...). If one is turned, give place its rotation"
            )


def _missed_joint(parts: Sequence[SystemData], labels: Labels) -> str:
    """A warning if one part has unknowns that a reduction or a tie removed from another, or else ""."""
    for k, part in enumerate(parts):
        if part.meaning.eliminated is not None and len(
            lost := labels[part.meaning.eliminated.find(labels) >= 0]
        ):
            return (
                f"part {k} of the list (counted from 0) is not joined at the {listing('label', lost, 3)}, "
                "which it lost when it was reduced or tied. To join there, keep them in its interface. "
                "If other nodes are meant, give those other numbers"
            )
    return ""


def _check_connected(picks: Sequence[sp.csr_array], missed: str) -> None:
    owners = np.repeat(np.arange(len(picks)), [pick.shape[0] for pick in picks])
    rows = np.concatenate([pick.indices for pick in picks])
    has = sp.csr_array((np.ones(len(rows)), (owners, rows)))
    count, groups = connected_components(sp.csr_array((has @ has.T).toarray()))
    if count > 1:
        loose = np.flatnonzero(groups != np.bincount(groups).argmax())
        verb = "shares" if len(loose) == 1 else "share"
        advice = "Give the unknowns that meet equal labels, with lssmor.place if need be"
        raise LssmorError(
            f"{listing('part', loose)} of the list (counted from 0) {verb} "
            f"no label with the others, so nothing joins there. {missed[:1].upper() + missed[1:] or advice}"
        )


def _lie_apart(first: SystemData, second: SystemData, nodes: np.ndarray) -> bool:
    """Whether these nodes lie differently in the two parts' meshes.

    A shift of a whole mesh changes no matrix, and so does not count.
    """
    assert first.mesh is not None and second.mesh is not None
    nodes = nodes[(first.mesh.find(nodes) >= 0) & (second.mesh.find(nodes) >= 0)]
    if len(nodes) < 2:
        return False
    here, there = first.mesh.coordinates(nodes), second.mesh.coordinates(nodes)
    return bool(np.ptp(here - there, axis=0).max() > _SAME_PLACE * np.ptp(here, axis=0).max())
