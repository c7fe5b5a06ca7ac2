"""What a system's unknowns and ports stand for, beside its matrices."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from .labels import Labels
from .mesh import Mesh


@dataclass(frozen=True, eq=False)
class Meaning:
    """Every field may be unknown. An operation that makes a new system says what becomes of each."""

    #: The name "node:direction" of each unknown. Every rank has all.
    labels: Labels | None = None
    #: The nodes and elements that the labels refer to.
    mesh: Mesh | None = None
    #: For each part that it was made from, matrices whose product takes its unknowns to that part's.
    field_maps: tuple[tuple[Any, ...], ...] = ()
    #: The labels that its parts had before they were reduced or tied, and that it has not. Files omit them.
    eliminated: Labels | None = None
    input_names: tuple[str, ...] | None = None
    output_names: tuple[str, ...] | None = None
    #: The damping ratio of every mode. It is in no matrix until `reduce` puts it there.
    modal_damping: float | None = None
