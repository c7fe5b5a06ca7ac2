"""A structure on a shaker: the acceleration of its supports is the input.

With x relative to the base and r a rigid translation, M x'' + E x' + K x = -M r a(t).
"""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp

from .._base import checks
from .._base.distributed import DistributedMatrix
from .._base.errors import LssmorError
from .._base.ranks import RowLayout
from .coefficients import Power, degree_of
from .labels import checked_labels
from .rigid_motion import AXES, identity_rows, translation
from .system import System, feedthrough_of


class MassAndStiffness(Protocol):
    """A builder's checked matrices: for each of "M" and "K", the pairs (factor or None, matrix)."""

    layout: RowLayout

    def parts(self, stem: str) -> list[tuple[Any, Any]]: ...


class Shaker:
    """Applies the options `base_acceleration` and `absolute_acceleration` to a second-order model."""

    def __init__(self, base_acceleration: Any, absolute: Any, sums: MassAndStiffness, labels: Any) -> None:
        self._sums, self._absolute = sums, checks.flag("absolute_acceleration", absolute)
        if self._absolute and base_acceleration is None:
            raise LssmorError(
                "absolute accelerations need base_acceleration: other models have no moving base"
            )
        self._motions = None if base_acceleration is None else _motions(base_acceleration, sums, labels)

    def inputs(self, B: Any) -> Any:
        """The inertia load -M r, or without a moving base the B that was given."""
        if self._motions is None:
            return B
        if B is not None:
            raise LssmorError("base_acceleration and B both set the inputs: give one of them")
        layout = self._sums.layout
        loads: list[tuple[Any, Any]] = [(f, -np.asarray(M @ self._motions)) for f, M in self._sums.parts("M")]
        if layout.comm is not None:
            loads = [(f, DistributedMatrix(sp.csr_array(X), layout)) for f, X in loads]
        return loads[0][1] if loads[0][0] is None else loads

    def completed(self, system: System) -> System:
        """The system with the base's own acceleration added to the outputs Ca, if that was asked for."""
        if not self._absolute:
            return system
        sensors = [term for term in system.output_terms if term.name.startswith("Ca")]
        if not sensors or any(degree_of(term.coefficient) != 2 for term in sensors):
            raise LssmorError("absolute_acceleration needs outputs Ca, with factors that do not depend on s")
        D = [(term.coefficient, term.matrix) for term in system.feedthrough_terms] or [(Power(0), system.D)]
        for term in sensors:
            scale = term.coefficient.scale  # type: ignore[attr-defined]
            D.append((Power(0, scale=scale), system.layout.sum(term.matrix @ self._motions)))
        terms, constant = feedthrough_of(D, *system.D.shape)
        return system.replace(D=constant, feedthrough_terms=terms)


def _motions(given: Any, sums: MassAndStiffness, labels: Any) -> np.ndarray:
    """This rank's rows of the rigid motions r, with a column for each input."""
    layout = sums.layout
    axes = [given] if isinstance(given, str) else given
    if not isinstance(axes, list | tuple) or not all(isinstance(axis, str) for axis in axes):
        motions = checks.array("base_acceleration", given)
        if motions.ndim not in (1, 2) or len(motions) != layout.n:
            raise LssmorError(
                f"base_acceleration must be 'x', 'y' or 'z', a list of those, or the motion of all "
                f"{layout.n} unknowns when the base moves by 1, but has shape {motions.shape}"
            )
        return motions.reshape(layout.n, -1)[layout.local]
    if not axes:
        raise LssmorError("base_acceleration is empty: give at least one of 'x', 'y' and 'z'")
    axes = [checks.choice("base_acceleration", axis.lower(), AXES) for axis in axes]
    if (labels := checked_labels(labels, layout.n)) is None:
        raise LssmorError(
            f"base_acceleration={axes[0]!r} needs labels, to tell which unknowns point that way. Without "
            "them, give the vector of the unknowns when the base moves by 1"
        )
    motions = np.column_stack([translation(labels, axis) for axis in axes])
    for axis, motion in zip(axes, motions.T, strict=True):
        if not motion.any():
            raise LssmorError(
                f"base_acceleration: no unknown has the direction {axis}, which is {AXES[axis]}"
            )
    held = identity_rows([A for stem in "MK" for _, A in sums.parts(stem)], layout)
    return np.where(held[:, None], 0.0, motions[layout.local])
