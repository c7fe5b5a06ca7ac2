"""What a user must be told about a deck: notes on what was applied, and warnings of what was not."""

from __future__ import annotations

import numpy as np

from ..._base.errors import warn
from ..meshes.deck import Deck
from ..meshes.supports import Supports
from .export import SECTORS, CalculixExport
from .keywords import HEAT, STRUCTURES, warn_of_named_cards
from .sections import Sections

#: The rounding of the 14 digits that CalculiX writes, and the error in bending that is worth a warning.
_DIGITS, _NOTICEABLE = 1e-14, 1e-2


def report_cards(
    deck: Deck,
    supports: Supports,
    is_thermal: bool,
    export: CalculixExport | None,
    has_damping: bool,
    notes: list[str],
) -> None:
    """Add to the notes, and warn, for the deck of an export. `export` is None unless CalculiX wrote it."""
    warn_of_named_cards(deck, HEAT if is_thermal else STRUCTURES, has_damping)
    if export and deck.is_axisymmetric:
        notes.append(
            f"the model is axisymmetric about y: the matrices are multiplied by {SECTORS}, so that a load "
            "acts on the whole circle"
        )
    if is_thermal:
        return
    if export:
        _warn_of_thin_shells(deck, export.sections)
    if moved := [x for (_, direction), x in supports.items() if 1 <= direction <= 6 and x.value]:
        warn(
            f"{moved[0].described('value')} is not applied: the model gives the motion "
            "about the state in which the supports hold it"
        )
    if not (transforms := deck.cards_of("TRANSFORM")):
        return
    if export and not any(card.options.get("GLOBAL") == "NO" for card in deck.cards_of("FREQUENCY")):
        notes.append(f"the directions of all labels are global, also at the nodes of {transforms[0]}")
    else:
        warn(
            f"{transforms[0]} is not applied: the export may have local directions at its nodes, and lssmor "
            "takes them for global ones in fields, joints and the load of a moving base"
        )


def _warn_of_thin_shells(deck: Deck, sections: Sections) -> None:
    """Warn if the rounding of the stiffness through the thickness rivals the stiffness in bending.

    Their ratio grows as (span / thickness)^4, and the roundings at the nodes partly cancel.
    """
    shells = np.flatnonzero(np.isin(sections.layers, (2, 3)))
    if not len(shells):
        return
    thicknesses = 2 * np.linalg.norm(sections.halves[shells, 1], axis=1)
    typical = np.argsort(thicknesses)[len(shells) // 2]
    slenderness = (
        np.linalg.norm(np.ptp(deck.mesh.points[sections.rows[shells]], axis=0)) / thicknesses[typical]
    )
    if _DIGITS * slenderness**4 / np.sqrt(len(shells)) > _NOTICEABLE:
        warn(
            f"the shells of {sections.cards[shells[typical]]} span {slenderness:.0f} times their "
            "thickness, so the 14 digits of the export may be too few for their bending. Compare "
            "a frequency with CalculiX's"
        )
