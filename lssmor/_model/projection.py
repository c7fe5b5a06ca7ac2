"""What a system means after a change of its unknowns: a tie, a support or a reduction."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from .meaning.labels import Labels
from .meaning.products import LazyProduct
from .meaning.record import Meaning
from .rigid_motion import inertia_of
from .system import SystemData


def explicit_meaning(system: SystemData) -> Meaning:
    """The system's record with its recovery map and inertia computed, as a projection needs them."""
    return replace(system.meaning, recovery=system.recovery, inertia=inertia_of(system))


def projected(meaning: Meaning, V: Any, W: Any, labels: Labels | None) -> Meaning:
    """The record of the system W^T K V with these labels, from that of K as `explicit_meaning` gives it."""
    assert meaning.recovery is not None
    return replace(
        meaning,
        labels=labels,
        recovery=meaning.recovery.changed(V, W),
        inertia=meaning.inertia and meaning.inertia.projected(LazyProduct(W.shape, (W,)).transposed_times),
        eliminated=None if labels is None else eliminated_labels([meaning], labels),
    )


def eliminated_labels(parts: Sequence[Meaning], kept: Labels) -> Labels | None:
    """The field `eliminated` for a system with the labels `kept` that is made from the parts."""
    every = Labels.joined([x for part in parts for x in (part.labels, part.eliminated) if x is not None])
    lost = every[every.named & (kept.find(every) < 0)]
    return lost if len(lost) else None
