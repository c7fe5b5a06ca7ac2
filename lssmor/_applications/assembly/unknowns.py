"""Choosing the unknowns of a part by name, and expressing a part in other unknowns."""

from __future__ import annotations

import numbers
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._base.arrays import EPS, listing
from ..._base.errors import LssmorError, warn
from ..._base.ranks import RowLayout
from ..._linalg.units import is_symmetric
from ..._model.meaning.labels import Labels, rows_of, unit_columns
from ..._model.meaning.mesh import Mesh, names_a_set, with_sets_expanded
from ..._model.projection import explicit_meaning, projected
from ..._model.system import System, SystemData, check_system

_NODE = re.compile(r"\s*-?[0-9]{1,15}\s*")
# A sum below this share of its terms is what rounding leaves of zero.
_CANCELLED = 2 * EPS


def labels_of_part(name: str, part: Any) -> Labels:
    """The labels of a system that is to be placed, tied or joined. `name` is what an error calls it."""
    check_system(part, name)
    if part.layout.comm is not None:
        raise LssmorError(f"{name} is distributed over ranks: reduce it to a superelement first")
    if part.labels is None:
        hint = "reduce it with interface=" if part.validity.is_reduced else "build it with labels="
        raise LssmorError(f"{name} has no labels, so none of its unknowns can be joined: {hint}")
    return part.labels


def rows_to_join(option: str, wanted: Any, system: SystemData) -> np.ndarray:
    """The rows of an interface, a tied face or a support.

    It warns of nodes that move but have no unknowns, since nothing can then join or hold them.
    """
    wanted = list(wanted) if isinstance(wanted, Iterator) else wanted
    try:
        rows, nodal = chosen_rows(option, wanted, system.labels, system.mesh), system.recovery.nodal
    except LssmorError:
        _refuse_inner_nodes(option, wanted, system)
        raise
    assert system.labels is not None
    nodes, directions = _whole_nodes(wanted, system), system.labels.directions[rows]
    named = np.isin(nodal.labels.nodes, nodes) & np.isin(nodal.labels.directions, directions)
    # The third rotation of a slanted shell follows from the two that are unknowns.
    moving = (np.diff(nodal.matrix.indptr) > 0) & ~nodal.implied
    lost = nodal.labels[named & moving & (system.labels.find(nodal.labels) < 0)]
    gone = system.meaning.eliminated
    is_inside = np.full(len(lost), system.recovery.is_reduced) | (gone is not None and gone.find(lost) >= 0)
    # An interface may leave such nodes out, since `assemble` tells if another part has them.
    if is_inside.any() and option != "interface":
        warn(
            f"{option} leaves out the {listing('node', np.unique(lost[is_inside].nodes))}, which lie inside "
            "a superelement or on a tied face, and so stay free. Add them to its interface"
        )
    tied = np.concatenate([lost[~is_inside].nodes, *(np.intersect1d(x.nodes, nodes) for x in nodal.gaps)])
    if len(tied):
        warn(
            f"{option} leaves out the {listing('node', np.unique(tied))}, which a constraint of the deck "
            "ties to others: nothing joins or holds them there. Add those others, or export without it"
        )
    return rows


def _refuse_inner_nodes(option: str, wanted: Any, system: SystemData) -> None:
    """Refuse a label, a node or a set whose nodes have no unknowns because a reduction took them."""
    recovery, items = system.recovery, wanted if isinstance(wanted, list | tuple) else [wanted]
    if system.labels is None or not recovery.is_reduced:
        return
    # A node that an earlier support holds is in the map too, but does not move.
    moves = recovery.values(np.ones((system.order, 1)))[:, 0] != 0
    moving, own = set(recovery.nodal.labels.nodes[moves]), set(system.labels[system.labels.named].nodes)
    sets = {} if system.mesh is None else system.mesh.node_sets
    for item in (item for item in items if isinstance(item, str)):
        name = item.partition(":")[0].strip().upper()
        nodes = [int(name)] if _NODE.fullmatch(name) else sets.get(name, ())
        if own.isdisjoint(nodes) and (inner := sorted(moving.intersection(nodes))):
            raise LssmorError(
                f"{option}: {item!r} names the {listing('node', inner)} inside a superelement, where there "
                f"are no unknowns. Reduce that part again, with {name!r} in its interface"
            ) from None


def names_several(item: Any) -> bool:
    """Whether the item names a whole node or a node set, and not one label."""
    return names_a_set(item) or (isinstance(item, str) and bool(_NODE.fullmatch(item)))


def _whole_nodes(wanted: Any, system: SystemData) -> np.ndarray:
    """The numbers of the nodes that are named as a whole, or through a set."""
    items = [wanted] if isinstance(wanted, str) else [] if isinstance(wanted, Labels) else list(wanted)
    sets = {} if system.mesh is None else system.mesh.node_sets
    nodes = [sets[item.partition(":")[0].strip().upper()] for item in items if names_a_set(item)]
    numbers = [int(item) for item in items if isinstance(item, str) and _NODE.fullmatch(item)]
    return np.concatenate([np.array(numbers, dtype=int), *nodes])


def chosen_rows(option: str, wanted: Any, labels: Labels | None, mesh: Mesh | None) -> np.ndarray:
    """The rows of labels "17:3", of whole nodes "17" and of the mesh's node sets, in the order given.

    Node sets may overlap, as two faces with a common edge do. Nothing else may be given twice.
    """
    wanted = [wanted] if isinstance(wanted, str | numbers.Integral) else wanted
    given = wanted
    if labels is not None and isinstance(wanted, Iterable) and not isinstance(wanted, Labels | set):
        items = _with_nodes_expanded(option, list(wanted), labels)
        given = [item for item in items if not names_a_set(item)]
        wanted = with_sets_expanded(option, items, labels, mesh)
    rows = rows_of(option, wanted, labels)
    Labels.parse(option, given).check_distinct(option)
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


def in_other_unknowns(part: System, change: sp.csr_array, labels: Labels) -> System:
    """The part in the unknowns z, where x = change @ z. Loads do the same work as before."""
    square = [_congruent(term.matrix, change) for term in part.square_terms]
    inputs = [change.T @ term.matrix for term in part.input_terms]
    outputs = [term.matrix @ change for term in part.output_terms]
    meaning = projected(explicit_meaning(part), change, change, labels)
    return (
        part.with_matrices(square, inputs, outputs)
        .described_as(part)
        .replace(meaning=meaning, files=part.files)
    )


def _congruent(A: Any, change: sp.csr_array) -> Any:
    """change^T A change, with zeros where its terms cancel, and exactly symmetric if A is symmetric.

    A strut that is turned onto an axis would otherwise leave rows of pure rounding, of any sign.
    """
    product = change.T @ A @ change
    if change.nnz <= change.shape[1]:  # it only picks unknowns
        return product
    if is_symmetric(A, RowLayout.even(A.shape[0])):
        product = (product + product.T) / 2
    is_kept = abs(product) > _CANCELLED * (abs(change).T @ abs(A) @ abs(change))
    return product.multiply(is_kept) if sp.issparse(product) else product * is_kept


def with_fixed(system: System, wanted: Any) -> System:
    """The system without the unknowns that `wanted` names, which a support holds."""
    assert system.labels is not None
    free = np.setdiff1d(np.arange(system.order), rows_to_join("fixed", wanted, system))
    if not len(free):
        raise LssmorError("fixed holds every unknown, so that nothing is left to move")
    return in_other_unknowns(system, sp.csr_array(unit_columns(free, system.order)), system.labels[free])
