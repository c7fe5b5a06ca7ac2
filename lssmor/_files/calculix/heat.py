"""What a deck says about a thermal export: its time increment, and the temperatures around the body."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._base.errors import LssmorError, warn
from ..meshes.cards import Card
from ..meshes.deck import Deck
from ..meshes.matching import mismatch
from ..meshes.supports import TEMPERATURE, Support, Supports

#: The largest ratio of M / dt to K in a .con file. Above it, too few of the 14 digits are left for K.
_MOST_CAPACITY = 1e6
_ROUNDING = 1e-11
_LONG_STEP = "Export with the line 1e30, 1e30 after *HEAT TRANSFER"


def conductivity(stored: Any, capacity: Any, deck: Deck | None, notes: list[str]) -> Any:
    """The conductivity K, from the matrix K + M / dt of a time step, which is what a .con file holds."""
    increment = None if deck is None else _first_increment(deck)
    if deck is None or increment is None:
        if abs(_typical_row_sum(stored)) > _ROUNDING:
            warn(
                "CalculiX adds the capacity over the time increment to the conductivity, and without the "
                f"job's deck that cannot be undone. Give it with mesh= (--mesh). Or: {_LONG_STEP}"
            )
        return stored
    added = capacity / increment
    K = stored - added
    if np.any(added.diagonal() > _MOST_CAPACITY * K.diagonal()):
        raise LssmorError(
            f"the time increment {increment:g} of {deck.files[0].name} is so short that the "
            f"capacity drowns the conductivity in the .con file. {_LONG_STEP}"
        )
    if _typical_row_sum(K) < -_MOST_CAPACITY * _ROUNDING:
        raise mismatch(deck, f"they were not exported with its time increment, {increment:g}")
    notes.append(f"the .con file holds K + M / {increment:g}, and the second term is taken off")
    return K


def _typical_row_sum(K: Any) -> float:
    """The median row sum of K, relative to the diagonal.

    Conduction leaves a uniform temperature alone, so for a pure conductivity this is 0.
    """
    return float(np.median(K @ np.ones(K.shape[0]) / abs(K.diagonal()).clip(min=1e-300)))


def _first_increment(deck: Deck) -> float | None:
    """The first time increment of the last step, if that is one of transient heat transfer."""
    card = next((x for x in deck.last_step if x.keyword == "HEATTRANSFER"), None)
    if card is None or "STEADYSTATE" in card.options or "FREQUENCY" in card.options:
        return None
    asked = {x.options["TIMEPOINTS"] for x in deck.last_step if "TIMEPOINTS" in x.options}
    lists = [x for x in deck.cards_of("TIMEPOINTS") if x.options.get("NAME") in asked]
    times = [card.line(0).reals(0, 1)[0] or 1.0]
    for points in lists:
        if points.options.get("TIME") == "TOTALTIME" and len(deck.cards_of("STEP")) > 1:
            warn(
                f"{points} may shorten the first increment, which makes the conductivity wrong. {_LONG_STEP}"
            )
        else:
            times += _time_points(points)
    return min(time for time in times if time > 0)


def _time_points(card: Card) -> list[float]:
    """The times of a *TIME POINTS card. With GENERATE, only the first two of each line are returned."""
    if "GENERATE" not in card.options:
        return [line.real(text) for line in card.lines for text in line.fields]
    ranges = (line.reals(0, 3) for line in card.lines)
    return [time for first, last, step in ranges for time in (first, min(first + step, last))]


def surroundings(deck: Deck, supports: Supports, from_calculix: bool) -> list[Support]:
    """The temperatures of the held nodes and of the films' sinks, in the step of the export."""
    sinks: dict[tuple[str, str], Support] = {}
    # CalculiX skips *SFILM.
    for card in deck.cards_in_force("FILM") if from_calculix else deck.cards_in_force("FILM", "SFILM"):
        for line in card.lines:
            # The sink of forced convection is a node, and that of a user's film comes from a routine.
            is_given = not any(mark in line.field(1) for mark in ("FC", "NU")) and "<" not in line.field(2)
            sinks[line.field(0), line.field(1)] = Support(
                line.real(line.field(2)) if is_given else np.nan, card
            )
    return [*(x for (_, direction), x in supports.items() if direction == TEMPERATURE), *sinks.values()]


def ambient_temperature(around: list[Support], notes: list[str]) -> float | None:
    """The one constant temperature of these surroundings, if there is one. It warns if there are several."""
    if not (warm := [x for x in around if x.value]):
        return 0.0 if around else None
    value, card = warm[0]
    if all(x.value == value and "AMPLITUDE" not in x.card.options for x in around):
        notes.append(
            f"held nodes and sinks are at {value:g}, by {card}, so temperatures are rises above that"
        )
        return value
    warn(
        f"{warm[0].described('temperature')} is not applied, since the held nodes and the sinks are "
        "not all at one constant temperature. The model gives the rise above the deck's own solution "
        "without heat sources"
    )
    return None
