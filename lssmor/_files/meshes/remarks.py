"""What a user must be told about a deck: notes on what was applied, and warnings of what was not."""

from __future__ import annotations

from ..._base.errors import warn
from .calculix import SECTORS
from .deck import Deck
from .heat import report_surroundings
from .keywords import HEAT, STRUCTURES, warn_of_named_cards
from .supports import read_supports


def report_cards(
    deck: Deck, is_thermal: bool, from_calculix: bool, has_damping: bool, notes: list[str]
) -> None:
    """Add to the notes, and warn, for the deck of an export."""
    warn_of_named_cards(deck, HEAT if is_thermal else STRUCTURES, has_damping)
    if from_calculix and deck.is_axisymmetric:
        notes.append(
            f"the model is axisymmetric about y: the matrices are multiplied by {SECTORS}, so that a load "
            "acts on the whole circle"
        )
    supports = read_supports(deck)
    if is_thermal:
        return report_surroundings(deck, supports, notes)
    if moved := [x for (_, direction), x in supports.items() if 1 <= direction <= 6 and x.value]:
        warn(
            f"the value {moved[0].value:g} of {moved[0].card} is not applied: the model gives the motion "
            "about the state in which the supports hold it"
        )
    if not (transforms := deck.cards_of("TRANSFORM")):
        return
    if from_calculix and not any(card.options.get("GLOBAL") == "NO" for card in deck.cards_of("FREQUENCY")):
        notes.append(f"the directions of all labels are global, also at the nodes of {transforms[0]}")
    else:
        warn(
            f"{transforms[0]} is not applied: the export may have local directions at its nodes, and lssmor "
            "takes them for global ones in fields, joints and the load of a moving base"
        )
