"""What the rows of an export stand for, by their labels and by the deck."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._base.sparse import identity
from ..._model.meaning.inertia import Inertia
from ..._model.meaning.labels import TEMPERATURES, UNLABELLED, Labels
from ..._model.meaning.mesh import Mesh
from ..._model.meaning.recovery import NodalValues, Recovery
from ..._model.rigid_motion import inertia_in, inertia_of, mass_terms
from ..._model.system import System
from ..calculix import export as calculix
from ..calculix.layers import MidSurface
from ..calculix.motions import DeckMotions
from ..meshes.cards import Card
from ..meshes.deck import CONSTRAINTS, Deck
from ..meshes.matching import matched, pairs_by_index
from ..meshes.supports import Supports, read_supports


class Unknowns:
    """What the rows of an export stand for, and how its matrices become those of the system.

    `in_files` holds the (node, direction) of each row, if the files tell, and `pairs` those of each of the
    system's unknowns. Indices refer to the files' rows.
    """

    def __init__(self, pairs: np.ndarray | None, notes: list[str]) -> None:
        self._notes, self.in_files = notes, pairs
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
        self.pairs = pairs
        #: The files' rows are this matrix times the system's unknowns. None stands for the identity.
        self._change = layers.T if layers else None
        self._scale = 1
        #: What the deck says about the rows, if CalculiX wrote them.
        self.export: calculix.CalculixExport | None = None
        self._constraints: list[Card] = []
        self.supports: Supports = {}
        self.mesh: Mesh | None = None
        #: Why the labels may be wrong about the rigid motions, if an export lacks its deck.
        self.doubt: str | None = None

    @property
    def is_thermal(self) -> bool:
        """Whether every row is a temperature, in the numbering of CalculiX, Abaqus or ANSYS."""
        return self.in_files is not None and bool(np.isin(self.in_files[:, 1], TEMPERATURES).all())

    @property
    def is_plane(self) -> bool:
        """Whether the rows are displacements along x and y alone, as in an axisymmetric model."""
        return self.in_files is not None and set(np.unique(self.in_files[:, 1])) == {1, 2}

    def attach(self, deck: Deck, stiffness: Any, *, from_calculix: bool) -> None:
        """Take a deck's mesh, and what it says about the rows. A mismatch raises and changes nothing."""
        pairs, export, supports = self.pairs, None, read_supports(deck)
        if pairs is None and stiffness is not None:
            pairs = pairs_by_index(deck, stiffness.shape[0])
        elif self.in_files is not None and from_calculix and deck.elements:
            export = calculix.interpreted(self.in_files, deck, supports)
            pairs = export.pairs
        # Scalar points have the direction 0 as temperatures do, but they stand beside other directions.
        labels = None if pairs is None else Labels.exported(pairs, second_order=pairs[:, 1].max() > 0)
        self.mesh = matched(deck, supports, labels, stiffness)
        if self.pairs is None:
            self._notes.append("the rows are the directions 1 to 3 of the deck's nodes, in ascending order")
        self.pairs, self.export, self._constraints = pairs, export, deck.cards_of(*CONSTRAINTS)
        self.supports = supports
        if export:
            self._change = export.change if (export.change != identity(len(export.pairs))).nnz else None
            self._scale = calculix.SECTORS if deck.is_axisymmetric else 1

    def labels(self, second_order: bool) -> Labels | None:
        return None if self.pairs is None else Labels.exported(self.pairs, second_order=second_order)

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
