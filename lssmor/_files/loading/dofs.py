"""Degrees of freedom: aligning matrices by their labels, and choosing inputs and outputs."""

from __future__ import annotations

import numbers
import re
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._base.errors import LssmorError
from ..._base.sparse import diagonal
from ..._model.meaning.labels import UNLABELLED, Labels, unit_columns
from ..._model.meaning.mesh import Mesh, names_a_set, with_sets_expanded
from ..._model.meaning.recovery import NodalValues, Recovery
from ..._model.rigid_motion import inertia_of
from ..._model.system import System
from ..meshes import calculix
from ..meshes.deck import Deck
from ..meshes.layers import MidSurface
from ..meshes.reading import matched
from ..reading.stored import Stored, from_entries

_LABEL = re.compile(r"-?\d{1,18}:(\d{1,9}|[A-Za-z]+)")


def aligned(matrices: dict[str, Stored], notes: list[str]) -> tuple[dict[str, Stored], np.ndarray | None]:
    """The matrices on one numbering, and its labels if they carry any."""
    labelled = {name: item for name, item in matrices.items() if item.labels is not None}
    result, labels = dict(matrices), None
    every = [np.asarray(item.labels) for item in labelled.values()]
    if any(Labels(*own.T).repeated.any() for own in every):
        labels = every[0]
        for name, own in zip(labelled, every, strict=True):
            if not np.array_equal(own, labels):
                raise LssmorError(
                    f"{name} has other labels than {next(iter(labelled))}, and they cannot be aligned: "
                    "shells or beams have several rows for one label. Take all matrices from one run"
                )
    elif labelled:
        labels, where = np.unique(np.concatenate(every), axis=0, return_inverse=True)
        n, places = len(labels), np.split(where.ravel(), np.cumsum([len(own) for own in every]))
        whole = next((place for place in places if len(place) == n), None)
        # If one matrix has every label, its order stays: indices and unlabelled files refer to it.
        keeps_order = whole is not None and np.any(np.diff(whole) < 0)
        if whole is not None and keeps_order:
            labels, places = labels[whole], [np.argsort(whole)[place] for place in places]
        for (name, item), place in zip(labelled.items(), places, strict=False):
            A, square = sp.coo_array(item.value), item.value.shape[0] == item.value.shape[1] and not item.tall
            shape = (n, n if square else A.shape[1])
            moved = from_entries(place[A.row], place[A.col] if square else A.col, A.data, shape)
            result[name] = replace(item, value=moved)
        order = "in the order of the file" if keeps_order else "sorted by node and component"
        notes.append(f"the matrices are aligned by label: {n} degrees of freedom, {order}")
    squares = [item.value.shape for item in result.values()]
    n = max((shape[0] for shape in squares if len(shape) == 2 and shape[0] == shape[1]), default=0)
    for name, item in result.items():
        if item.open_ended and (size := max(item.value.shape)) < n:
            if name in ("K", "A"):
                raise LssmorError(
                    f"{item.origin} ends at row {size}, but other matrices have {n}: is it cut short?"
                )
            A, (rows, columns) = sp.coo_array(item.value), item.value.shape
            shape = (
                (n, columns)
                if name == "B"
                else (rows, n)
                if name in ("C", "Cv", "Ca") and rows != columns
                else (n, n)
            )
            result[name] = replace(item, value=from_entries(A.row, A.col, A.data, shape))
            notes.append(f"{name} has no entries after row {size}; the rest, to {n}, is taken as zero")
    return result, labels


class Unknowns:
    """What the rows of an export stand for, and how its matrices become those of the system.

    `pairs` holds the (node, direction) of each row, if the files tell. Indices refer to the files' rows.
    """

    def __init__(self, pairs: np.ndarray | None, notes: list[str]) -> None:
        self._layers = None if pairs is None else MidSurface.of(pairs)
        if pairs is not None and self._layers:
            pairs = _without_names(pairs, self._layers.relative)
            notes.append(
                "shells or beams have several rows for one label: the label now means the mid-surface, and "
                "the other rows the motion relative to it"
            )
        # A port may name a node that the program added, though the system's labels leave it out.
        self._exported = self._physical = pairs
        self.mesh: Mesh | None = None
        #: Why the labels may be wrong about the rigid motions, if an export lacks its deck.
        self.doubt: str | None = None

    @property
    def has_layers(self) -> bool:
        return self._layers is not None

    def attach(self, deck: Deck, stiffness: Any, *, from_calculix: bool) -> None:
        """Take a deck's mesh, and correct the rows' labels by the deck.

        A mismatch raises and changes nothing.
        """
        exported = physical = self._exported
        if exported is not None and from_calculix:
            exported = _without_names(exported, calculix.held_rows(exported, deck))
            physical = calculix.physical_pairs(exported, deck)
        # Scalar points have the direction 0 as temperatures do, but they stand beside other directions.
        labels = (
            None if physical is None else Labels.exported(physical, second_order=physical[:, 1].max() > 0)
        )
        self.mesh = matched(deck, labels, stiffness)
        self._exported, self._physical = exported, physical

    def labels(self, second_order: bool) -> Labels | None:
        return None if self._physical is None else Labels.exported(self._physical, second_order=second_order)

    def described(self, system: System) -> System:
        """The system with the mesh, and with what the deck says about its nodes and its inertia."""
        if self.mesh is not None:
            nodal = NodalValues.on(self.mesh, system.labels, system.order)
            system = system.with_meaning(mesh=self.mesh, recovery=Recovery.of(nodal))
        elif self.doubt is None:
            return system
        inertia = inertia_of(system)
        return system.with_meaning(inertia=inertia and replace(inertia, doubt=self.doubt))

    def port_names(self, option: str, chosen: Any) -> tuple[str, ...] | None:
        """The name of each column of `selection`: its label, or none for an index."""
        names = tuple(item.strip() if isinstance(item, str) else "" for item in self._listed(option, chosen))
        return names if any(names) else None

    def _listed(self, option: str, chosen: Any) -> Any:
        if self.mesh is not None:
            chosen = with_sets_expanded(option, chosen, self.labels(second_order=False), self.mesh)
        return [chosen] if isinstance(chosen, numbers.Number | str) else chosen

    def square(self, A: Any) -> Any:
        """A square matrix of the files in the system's unknowns.

        A wrong size is left for the builder to report.
        """
        return self._layers.square(A) if self._layers and A.shape == self._layers.T.shape else A

    def tall(self, X: Any) -> Any:
        """The files' B, or the transpose of their C, in the system's unknowns."""
        return self._layers.tall(X) if self._layers and X.shape[0] == self._layers.T.shape[0] else X

    def selection(self, option: str, chosen: Any, base: Any, n: int) -> sp.csc_array:
        """One column for each index, and for each label "node:dof" or unknown of a node set."""
        chosen = self._listed(option, chosen)
        if not isinstance(chosen, list | tuple | range | np.ndarray | Labels) or not len(chosen):
            raise LssmorError(f"{option} must list at least one degree of freedom, got {chosen!r}")
        by_label = np.array([isinstance(item, str) for item in chosen])
        rows = np.empty(len(chosen), dtype=int)
        rows[by_label] = self._rows_of_labels(option, [item for item in chosen if isinstance(item, str)])
        rows[~by_label] = [
            _row_of_index(option, item, base, n) for item in chosen if not isinstance(item, str)
        ]
        columns = unit_columns(rows, n)
        if not self._layers:
            return columns
        return sp.csc_array(columns @ diagonal(by_label) + self.tall(columns @ diagonal(~by_label)))

    def _rows_of_labels(self, option: str, chosen: list[str]) -> Any:
        if not chosen:
            return []
        if odd := [item for item in chosen if not _LABEL.fullmatch(item)]:
            hint = ". A node set needs the deck, as in mesh='job.inp' (--mesh)" if names_a_set(odd[0]) else ""
            raise LssmorError(f"{option}: {odd[0]!r} is neither an index nor a label 'node:dof'{hint}")
        if self._physical is None or self._exported is None:
            raise LssmorError(
                f"{option}: {chosen[0]} is a label, but these matrices carry none; give an index"
            )
        wanted = Labels.parse(option, chosen)
        rows = Labels(*self._physical.T).find(wanted)
        rows = np.where(rows < 0, Labels(*self._exported.T).find(wanted), rows)
        if np.any(rows < 0):
            missing = int(np.argmax(rows < 0))
            node, dof = chosen[missing].split(":")
            given = self._physical[self._physical[:, 0] == wanted.nodes[missing], 1]
            has = ", ".join(map(str, sorted(set(given.tolist()) - {UNLABELLED})))
            hint = f"it has {has}" if has else "is the node held?"
            raise LssmorError(
                f"{option}: the matrices have no node {node} with degree of freedom {dof}; {hint}"
            )
        return rows


def _without_names(pairs: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return np.column_stack([pairs[:, 0], np.where(rows, UNLABELLED, pairs[:, 1])])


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
