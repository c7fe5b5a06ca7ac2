"""Degrees of freedom: aligning matrices by their labels, and choosing inputs and outputs."""

from __future__ import annotations

import numbers
import re
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._base.errors import LssmorError
from ..._base.sparse import blocks, identity
from ..._model.meaning.inertia import Inertia
from ..._model.meaning.labels import DIRECTIONS, UNLABELLED, Labels, unit_columns
from ..._model.meaning.mesh import Mesh, names_a_set, with_sets_expanded
from ..._model.meaning.recovery import NodalValues, Recovery
from ..._model.rigid_motion import inertia_in, inertia_of, mass_terms
from ..._model.system import System
from ..calculix import export as calculix
from ..calculix.layers import MidSurface
from ..calculix.motions import DeckMotions
from ..meshes.cards import Card
from ..meshes.deck import CONSTRAINTS, Deck
from ..meshes.reading import matched, pairs_by_index
from ..reading.stored import Stored, from_entries

_LABEL = re.compile(r"-?\d{1,18}:(\d{1,9}|[A-Za-z]+)")
_TEMPERATURES = (0, 11, DIRECTIONS["TEMP"])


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
        self._notes, self._in_files = notes, pairs
        layers = None if pairs is None else MidSurface.of(pairs)
        if pairs is not None and layers:
            pairs = _without_names(pairs, layers.relative)
            notes.append(
                "shells or beams have several rows for one label: the label now means the mid-surface, and "
                "the other rows the motion relative to it"
            )
        self.has_layers = layers is not None
        #: The temperature above which the unknowns are rises, if the deck tells.
        self.ambient: float | None = None
        self._pairs = pairs
        #: The files' rows are this matrix times the system's unknowns. None stands for the identity.
        self._change = layers.T if layers else None
        self._scale = 1
        #: What the deck says about the rows, if CalculiX wrote them.
        self.export: calculix.CalculixExport | None = None
        self._constraints: list[Card] = []
        self.mesh: Mesh | None = None
        #: Why the labels may be wrong about the rigid motions, if an export lacks its deck.
        self.doubt: str | None = None

    @property
    def is_thermal(self) -> bool:
        """Whether every row is a temperature, in the numbering of CalculiX, Abaqus or ANSYS."""
        return self._in_files is not None and bool(np.isin(self._in_files[:, 1], _TEMPERATURES).all())

    @property
    def is_plane(self) -> bool:
        """Whether the rows are displacements along x and y alone, as in an axisymmetric model."""
        return self._in_files is not None and set(np.unique(self._in_files[:, 1])) == {1, 2}

    def attach(self, deck: Deck, stiffness: Any, *, from_calculix: bool) -> None:
        """Take a deck's mesh, and what it says about the rows. A mismatch raises and changes nothing."""
        pairs, export = self._pairs, None
        if pairs is None and stiffness is not None:
            pairs = pairs_by_index(deck, stiffness.shape[0])
        elif self._in_files is not None and from_calculix and deck.elements:
            export = calculix.interpreted(self._in_files, deck)
            pairs = export.pairs
        # Scalar points have the direction 0 as temperatures do, but they stand beside other directions.
        labels = None if pairs is None else Labels.exported(pairs, second_order=pairs[:, 1].max() > 0)
        self.mesh = matched(deck, labels, stiffness)
        if self._pairs is None:
            self._notes.append("the rows are the directions 1 to 3 of the deck's nodes, in ascending order")
        self._pairs, self.export, self._constraints = pairs, export, deck.cards_of(*CONSTRAINTS)
        if export:
            self._change = export.change if (export.change != identity(len(export.pairs))).nnz else None
            self._scale = calculix.SECTORS if deck.is_axisymmetric else 1

    def labels(self, second_order: bool) -> Labels | None:
        return None if self._pairs is None else Labels.exported(self._pairs, second_order=second_order)

    def described(self, system: System) -> System:
        """The system with the mesh, and with what the deck says about its nodes and its inertia."""
        if self.mesh is not None:
            system = system.with_meaning(
                mesh=self.mesh, recovery=Recovery.of(self._nodal_values(system)), ambient=self.ambient
            )
        elif self.doubt is None:
            return system
        if self.export and (motions := self.export.motions) and mass_terms(system):
            return system.with_meaning(inertia=_inertia_by_deck(system, motions))
        inertia = inertia_of(system)
        return system.with_meaning(inertia=inertia and replace(inertia, doubt=self.doubt))

    def _nodal_values(self, system: System) -> NodalValues:
        assert self.mesh is not None
        if self.export:
            return self.export.nodal
        nodal, cause = (
            NodalValues.on(self.mesh, system.labels, system.order),
            calculix.unfollowed(self._constraints),
        )
        return replace(nodal, gaps=tuple(gap._replace(cause=cause) for gap in nodal.gaps))

    def port_names(self, option: str, chosen: Any) -> tuple[str, ...] | None:
        """The name of each column of `selection`: its label, or none for an index."""
        names = tuple(item.strip() if isinstance(item, str) else "" for item in self._listed(option, chosen))
        return names if any(names) else None

    def _listed(self, option: str, chosen: Any) -> Any:
        """The ports one by one. A set without a direction leaves out the rotations that lssmor added."""
        items = [chosen] if isinstance(chosen, numbers.Number | str) else chosen
        if self.mesh is None or not isinstance(items, list | tuple) or not any(map(names_a_set, items)):
            return items
        every = plain = self.labels(second_order=False)
        if self.export and every is not None:
            plain = every[self.export.nodal.labels[self.export.nodal.implied].find(every) < 0]
        expanded = (
            with_sets_expanded(option, [x], every if ":" in str(x) else plain, self.mesh) for x in items
        )
        return [port for ports in expanded for port in ports]

    def square(self, A: Any) -> Any:
        """A square matrix of the files in the system's unknowns.

        A wrong size is left for the builder to report.
        """
        T = self._change
        if T is not None and A.shape == T.shape:
            A = sp.csr_array(A)
            changed = sp.csr_array(T.T @ (A @ T))
            # The stiffness through the thickness cancels, and its rounding would show as asymmetry.
            A = changed if (A != A.T).nnz else sp.csr_array((changed + changed.T) / 2)
        return A if self._scale == 1 else self._scale * A

    def tall(self, X: Any) -> Any:
        """The files' B, or the transpose of their C, in the system's unknowns."""
        T = self._change
        return T.T @ X if T is not None and X.shape[0] == T.shape[0] else X

    def selection(self, option: str, chosen: Any, base: Any, n: int) -> sp.csc_array:
        """One column for each index, and for each label "node:dof" or unknown of a node set."""
        chosen = self._listed(option, chosen)
        if not isinstance(chosen, list | tuple | range | np.ndarray | Labels) or not len(chosen):
            raise LssmorError(f"{option} must list at least one degree of freedom, got {chosen!r}")
        by_label = np.array([isinstance(item, str) for item in chosen])
        labelled = self._columns_of_labels(option, [item for item in chosen if isinstance(item, str)], n)
        rows = [_row_of_index(option, item, base, n) for item in chosen if not isinstance(item, str)]
        columns = blocks([[labelled, self.tall(unit_columns(np.array(rows, dtype=int), n))]])
        return sp.csc_array(columns)[:, np.argsort(np.argsort(~by_label, kind="stable"))]

    def _columns_of_labels(self, option: str, chosen: list[str], n: int) -> Any:
        if not chosen:
            return sp.csc_array((n, 0))
        if odd := [item for item in chosen if not _LABEL.fullmatch(item)]:
            hint = ". A node set needs the deck, as in mesh='job.inp' (--mesh)" if names_a_set(odd[0]) else ""
            raise LssmorError(f"{option}: {odd[0]!r} is neither an index nor a label 'node:dof'{hint}")
        if self._pairs is None:
            raise LssmorError(
                f"{option}: {chosen[0]} is a label, but these matrices carry none; give an index"
            )
        wanted, (names, columns) = Labels.parse(option, chosen), self._named_columns(self._pairs, n)
        places = names.find(wanted)
        if self.export:
            self.export.nodal.warn_of_gaps(f"{option} there may be wrong or missing", wanted.nodes)
        if np.any(places < 0):
            missing = int(np.argmax(places < 0))
            node, dof = chosen[missing].split(":")
            given = names.directions[names.named & (names.nodes == wanted.nodes[missing])]
            has = ", ".join(map(str, np.unique(given)))
            hint = f"it has {has}" if has else "is the node held?"
            raise LssmorError(
                f"{option}: the matrices have no node {node} with degree of freedom {dof}; {hint}"
            )
        return columns[:, places]

    def _named_columns(self, pairs: np.ndarray, n: int) -> tuple[Labels, sp.csc_array]:
        """Every label that a port may have, and its column of B."""
        if self.export is None or self._in_files is None or self.mesh is None:
            return Labels(*pairs.T), sp.csc_array(identity(n, len(pairs)))
        # A rotation node, and a node that the program added, are also known by their names in the files.
        nodes, nodal = self._in_files[:, 0], self.export.nodal
        is_renamed = (pairs[:, 1] != UNLABELLED) & (pairs[:, 0] != nodes)
        rows = np.flatnonzero(is_renamed | (self.mesh.find(nodes) < 0))
        columns = blocks([[nodal.matrix.T, unit_columns(rows, len(pairs))]])
        return Labels.joined([nodal.labels, Labels(*self._in_files[rows].T)]), sp.csc_array(columns)


def _inertia_by_deck(system: System, motions: DeckMotions) -> Inertia:
    """The inertia with what the deck's constraints and supports add. Its first term is the export's mass."""
    rows = system.layout.local
    inertia = inertia_in(system, motions.R[rows])
    (f, X), *others = inertia.loads
    return replace(
        inertia,
        loads=((f, X + motions.of_constraints[rows]), *others),
        support_loads=((f, motions.of_supports[rows]),) if motions.of_supports.any() else (),
        doubt=motions.doubt,
        support_doubt=motions.doubt_of_supports,
        why_no_rotations=motions.why_no_rotations,
    )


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
