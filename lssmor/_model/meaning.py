"""What a system's unknowns and ports stand for, beside its matrices."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from .labels import Labels
from .mesh import Mesh


@dataclass(frozen=True, eq=False)
class Meaning:
    """The labels, mesh, port names and other descriptions of a system, any of which may be absent.

    An operation that makes a new system says what becomes of each field.
    """

    #: The name "node:direction" of each unknown. Every MPI rank holds all of them.
    labels: Labels | None = None
    #: The nodes and elements that the labels refer to.
    mesh: Mesh | None = None
    #: For each part that it was made from, matrices whose product takes its unknowns to that part's.
    field_maps: tuple[tuple[Any, ...], ...] = ()
    #: The labels that its parts lost when they were reduced or tied. They are not saved to files.
    eliminated: Labels | None = None
    input_names: tuple[str, ...] | None = None
    output_names: tuple[str, ...] | None = None
    #: The damping ratio of every mode. No matrix holds it until `reduce` builds one.
    modal_damping: float | None = None
