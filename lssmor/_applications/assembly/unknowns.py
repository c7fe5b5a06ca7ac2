"""Choosing the unknowns of a part by name, and expressing a part in other unknowns."""

from __future__ import annotations

import numbers
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._base.errors import LssmorError
from ..._model.labels import Labels, rows_of
from ..._model.mesh import names_a_set, with_sets_expanded
from ..._model.system import System, SystemData, check_system

_NODE = re.compile(r"\s*-?[0-9]{1,15}\s*")


def labels_of_part(name: str, part: Any) -> Labels:
    """The labels of a system that is to be placed, tied or joined. `name` is what an error calls it."""
    check_system(part, name)
    if part.layout.comm is not None:
        raise LssmorError(f"{name} is distributed over ranks: reduce it to a superelement first")
    if part.labels is None:
        hint = "reduce it with interface=" if part.validity.is_reduced else "build it with labels="
        raise LssmorError(f"{name} has no labels, so none of its unknowns can be joined: {hint}")
    return part.labels


def chosen_rows(option: str, wanted: Any, system: SystemData) -> np.ndarray:
    """The rows of labels "17:3", of whole nodes "17" and of the mesh's node sets, in the order given.

    Node sets may overlap, as two faces with a common edge do. Nothing else may be given twice.
    """
    labels = system.labels
    wanted = [wanted] if isinstance(wanted, str | numbers.Integral) else wanted
    spelled_out = wanted
    if labels is not None and isinstance(wanted, Iterable) and not isinstance(wanted, Labels | set):
        items = _with_nodes_expanded(option, list(wanted), labels)
        spelled_out = [item for item in items if not names_a_set(item)]
        wanted = with_sets_expanded(option, items, labels, system.mesh)
    rows = rows_of(option, wanted, labels)
    Labels.parse(option, spelled_out).check_distinct(option)
    return rows[np.sort(np.unique(rows, return_index=True)[1])]


def _with_nodes_expanded(option: str, items: list[Any], labels: Labels) -> list[Any]:
    directions, expanded = np.unique(labels.directions[labels.named]), []
    for item in items:
        if isinstance(item, numbers.Integral):
            raise LssmorError(
                f"{option}: {item} is not a label, and could be a node or an index. Write '{item}' for the "
                f"whole node, '{item}:3' for one direction of it, or system.labels[{item}] for that row"
            )
        if not (isinstance(item, str) and _NODE.fullmatch(item)):
            expanded.append(item)
            continue
        candidates = Labels(np.full(len(directions), int(item)), directions)
        if not len(present := candidates[labels.find(candidates) >= 0]):
            raise LssmorError(f"{option}: the system has no unknown at node {int(item)}")
        expanded += present
    return expanded


def eliminated_labels(parts: Sequence[SystemData], kept: Labels) -> Labels | None:
    """The labels that the parts have or once had, and that are not among `kept`. None if there are none."""
    every = Labels.joined(
        [x for part in parts for x in (part.labels, part.meaning.eliminated) if x is not None]
    )
    lost = every[every.named & (kept.find(every) < 0)]
    return lost if len(lost) else None


def field_maps(part: SystemData, change: Any) -> tuple[tuple[Any, ...], ...]:
    """The `field_maps` of a system whose unknowns z give those of `part` as change @ z."""
    return tuple((*maps, change) for maps in part.meaning.field_maps or ((),))


def in_other_unknowns(part: System, change: sp.csr_array, labels: Labels, **kept: Any) -> System:
    """The part in the unknowns z, where x = change @ z. Loads do the same work as before."""
    square = [change.T @ term.matrix @ change for term in part.square_terms]
    inputs = [change.T @ term.matrix for term in part.input_terms]
    outputs = [term.matrix @ change for term in part.output_terms]
    changed = part.with_matrices(square, inputs, outputs).with_labels(labels)
    return (
        changed.described_as(part)
        .replace(files=part.files)
        .with_meaning(field_maps=field_maps(part, change), **kept)
    )
