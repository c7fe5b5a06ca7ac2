"""Choosing the inputs and outputs of an export, by index, by label or by node set."""

from __future__ import annotations

import numbers
import re
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._base.errors import LssmorError
from ..._base.sparse import blocks, identity
from ..._model.meaning.labels import UNLABELLED, Labels, unit_columns
from ..._model.meaning.mesh import names_a_set, with_sets_expanded
from .unknowns import Unknowns

_LABEL = re.compile(r"-?\d{1,18}:(\d{1,9}|[A-Za-z]+)")


def port_names(unknowns: Unknowns, option: str, chosen: Any) -> tuple[str, ...] | None:
    """The name of each column of `selection`: its label, or none for an index."""
    names = tuple(item.strip() if isinstance(item, str) else "" for item in _listed(unknowns, option, chosen))
    return names if any(names) else None


def _listed(unknowns: Unknowns, option: str, chosen: Any) -> Any:
    """The ports one by one. A set without a direction leaves out the rotations that lssmor added."""
    items = [chosen] if isinstance(chosen, numbers.Number | str) else chosen
    if unknowns.mesh is None or not isinstance(items, list | tuple) or not any(map(names_a_set, items)):
        return items
    every = plain = unknowns.labels(second_order=False)
    if unknowns.export and every is not None:
        plain = every[unknowns.export.nodal.labels[unknowns.export.nodal.implied].find(every) < 0]
    expanded = (
        with_sets_expanded(option, [x], every if ":" in str(x) else plain, unknowns.mesh) for x in items
    )
    return [port for ports in expanded for port in ports]


def selection(unknowns: Unknowns, option: str, chosen: Any, base: Any, n: int) -> sp.csc_array:
    """One column for each index, and for each label "node:dof" or unknown of a node set."""
    chosen = _listed(unknowns, option, chosen)
    if not isinstance(chosen, list | tuple | range | np.ndarray | Labels) or not len(chosen):
        raise LssmorError(f"{option} must list at least one degree of freedom, got {chosen!r}")
    by_label = np.array([isinstance(item, str) for item in chosen])
    labelled = _columns_of_labels(unknowns, option, [item for item in chosen if isinstance(item, str)], n)
    rows = [_row_of_index(option, item, base, n) for item in chosen if not isinstance(item, str)]
    columns = blocks([[labelled, unknowns.tall(unit_columns(np.array(rows, dtype=int), n))]])
    return sp.csc_array(columns)[:, np.argsort(np.argsort(~by_label, kind="stable"))]


def _columns_of_labels(unknowns: Unknowns, option: str, chosen: list[str], n: int) -> Any:
    if not chosen:
        return sp.csc_array((n, 0))
    if odd := [item for item in chosen if not _LABEL.fullmatch(item)]:
        hint = ". A node set needs the deck, as in mesh='job.inp' (--mesh)" if names_a_set(odd[0]) else ""
        raise LssmorError(f"{option}: {odd[0]!r} is neither an index nor a label 'node:dof'{hint}")
    if unknowns.pairs is None:
        raise LssmorError(f"{option}: {chosen[0]} is a label, but these matrices carry none; give an index")
    wanted, (names, columns) = Labels.parse(option, chosen), _named_columns(unknowns, unknowns.pairs, n)
    places = names.find(wanted)
    if unknowns.export:
        unknowns.export.nodal.warn_of_gaps(f"{option} there may be wrong or missing", wanted.nodes)
    if np.any(places < 0):
        missing = int(np.argmax(places < 0))
        node, dof = chosen[missing].split(":")
        given = names.directions[names.named & (names.nodes == wanted.nodes[missing])]
        has = ", ".join(map(str, np.unique(given)))
        hint = f"it has {has}" if has else "is the node held?"
        raise LssmorError(f"{option}: the matrices have no node {node} with degree of freedom {dof}; {hint}")
    return columns[:, places]


def _named_columns(unknowns: Unknowns, pairs: np.ndarray, n: int) -> tuple[Labels, sp.csc_array]:
    """Every label that a port may have, and its column of B."""
    if unknowns.export is None or unknowns.in_files is None or unknowns.mesh is None:
        return Labels(*pairs.T), sp.csc_array(identity(n, len(pairs)))
    # A rotation node, and a node that the program added, are also known by their names in the files.
    nodes, nodal = unknowns.in_files[:, 0], unknowns.export.nodal
    is_renamed = (pairs[:, 1] != UNLABELLED) & (pairs[:, 0] != nodes)
    rows = np.flatnonzero(is_renamed | (unknowns.mesh.find(nodes) < 0))
    columns = blocks([[nodal.matrix.T, unit_columns(rows, len(pairs))]])
    return Labels.joined([nodal.labels, Labels(*unknowns.in_files[rows].T)]), sp.csc_array(columns)


def _row_of_index(option: str, item: Any, base: Any, n: int) -> int:
    if isinstance(item, bool) or not isinstance(item, numbers.Integral):
        raise LssmorError(f"{option}: {item!r} is neither an index nor a label 'node:dof'")
    if base not in (0, 1):
        raise LssmorError(
            f"{option} are indices, so say whether they count from 0 or 1: base=0 or base=1 (--base)"
        )
    if not 0 <= int(item) - base < n:
        raise LssmorError(f"{option}: index {item} is outside {base} to {n - 1 + base}")
    return int(item) - int(base)
