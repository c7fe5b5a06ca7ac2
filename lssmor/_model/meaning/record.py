"""The record of what a system's unknowns and ports stand for."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..coefficients import at_values
from .inertia import Inertia, Sum
from .labels import Labels
from .mesh import Mesh
from .recovery import Recovery


@dataclass(frozen=True, eq=False)
class Meaning:
    """Every field may be unknown. An operation that makes a new system says what becomes of each."""

    #: The name "node:direction" of each unknown. Every rank has all.
    labels: Labels | None = None
    #: The nodes and elements of all its parts, where they now lie.
    mesh: Mesh | None = None
    #: What parameters of shape add to the mesh's points.
    mesh_motion: Sum = ()
    #: None for an original part whose labelled unknowns are the values at its nodes.
    recovery: Recovery | None = None
    #: None where it follows from the labels, the mesh and the mass matrix.
    inertia: Inertia | None = None
    #: The labels that its parts lost when they were reduced or tied. A file has them only with its fields.
    eliminated: Labels | None = None
    #: An empty name stands for a port that has none.
    input_names: tuple[str, ...] | None = None
    output_names: tuple[str, ...] | None = None
    #: A row for each input, with the rigid motion of the base whose acceleration it is, and else zeros.
    shakers: np.ndarray | None = None
    #: The damping ratio of every mode. It is in no matrix until `reduce` puts it there.
    modal_damping: float | None = None
    #: The temperature of a thermal part's held nodes and sinks, above which its unknowns are rises.
    ambient: float | None = None
    #: Whether it is or holds a first-order superelement that does not keep the decay rates of its band.
    omits_decay_rates: bool = False
    #: Whether `place` has been told where it lies, so that an assembly should not shift it.
    is_placed: bool = False

    def with_mesh_at(self, values: Mapping[str, float]) -> Meaning:
        """The record with the mesh where these values of the parameters put it."""
        if self.mesh is None or not self.mesh_motion:
            return self
        shift = sum(np.real(at_values(f, values)(0)) * X for f, X in self.mesh_motion)
        return replace(self, mesh=replace(self.mesh, points=self.mesh.points + shift), mesh_motion=())
