"""The record of meaning of an interpolated system, from those of its builds."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._model.coefficients import Power
from ..._model.meaning.inertia import Inertia, Sum
from ..._model.meaning.recovery import Gap
from ..._model.parameters.chebyshev import Axis, ChebyshevSeries, basis_values, degrees_up_to
from ..._model.parameters.expressions import raised
from ..._model.parameters.ranges import Range
from ..._model.rigid_motion import inertia_of
from ..._model.system import System, SystemData
from .builds import Values

# Positions and nodal values that differ by less than this share are the same but for a file's digits.
_SAME = 1e-7
_UNFOLLOWED = "their constraints change with the parameters, and are those of one build"


class BuildRecords:
    """Collects where each build has its nodes, and which nodal values differ from the first build's."""

    def __init__(self, parameters: Sequence[Range], first: SystemData) -> None:
        self._axes, self._first = [Axis(parameter, logarithmic=False) for parameter in parameters], first
        self._values: list[list[float]] = []
        self._points: list[np.ndarray] = []
        self._changing = np.empty(0, dtype=int)

    def add(self, values: Values, build: SystemData) -> None:
        mesh, first = build.mesh, self._first.meaning.recovery
        if mesh and self._first.mesh and np.array_equal(mesh.nodes, self._first.mesh.nodes):
            self._values.append([values[axis.parameter.name] for axis in self._axes])
            self._points.append(mesh.points)
        if first and (own := build.meaning.recovery):
            rows = first.nodal.labels.named
            if own.nodal.labels == first.nodal.labels:
                change, size = (
                    abs(X).sum(axis=1) for X in (own.nodal.matrix - first.nodal.matrix, own.nodal.matrix)
                )
                rows = np.ravel(change > _SAME * size)
            self._changing = np.union1d(self._changing, first.nodal.labels.nodes[rows])

    def described(self, system: System) -> System:
        """The interpolated system with a mesh that follows its parameters."""
        first, recovery = self._first, self._first.meaning.recovery
        if first.mesh is None or (recovery and recovery.is_reduced):
            # The basis of one build says nothing of another's.
            return system
        if recovery and len(self._changing):
            gaps = (*recovery.nodal.gaps, Gap(self._changing, _UNFOLLOWED))
            recovery = replace(recovery, nodal=replace(recovery.nodal, gaps=gaps))
        points, motion = self._fitted_points()
        system = system.with_meaning(
            mesh=replace(first.mesh, points=points), mesh_motion=motion, recovery=recovery
        )
        return system.with_meaning(inertia=self._inertia(system))

    def _fitted_points(self) -> tuple[np.ndarray, Sum]:
        """The points in the middle of the ranges, and their motion as the lowest polynomial that fits."""
        points, values = np.reshape(self._points, (len(self._points), -1)), list(np.transpose(self._values))
        slack, count = _SAME * np.ptp(self._points[0], axis=0).max(), len(self._axes)
        for degree in range(len(points)):
            degrees = degrees_up_to(degree, count)
            design = basis_values(self._axes, degrees, values)
            weights = np.linalg.lstsq(design, points, rcond=None)[0]
            if abs(design @ weights - points).max() <= slack or math.comb(degree + 1 + count, count) > len(
                points
            ):
                break
        at_middle = basis_values(self._axes, degrees, [axis.value(0.0) for axis in self._axes])
        motion = []
        for k in (k for k in range(1, len(degrees)) if abs(weights[k]).max() > slack):
            series = ChebyshevSeries(self._axes, [degrees[0], degrees[k]], [-at_middle[k], 1.0])
            motion.append((Power(0, scale=raised(series)), weights[k].reshape(-1, 3)))
        return (at_middle @ weights).reshape(-1, 3), tuple(motion)

    def _inertia(self, system: SystemData) -> Inertia | None:
        """None, so that the labels give it, unless the first build's own record shows them to be wrong."""
        own, by_labels = self._first.meaning.inertia, inertia_of(self._first.with_meaning(inertia=None))
        if own is None or by_labels is None or (inertia := inertia_of(system)) is None:
            return None
        wanted, found = (sum(X[:, :3] for _, X in x.loads) for x in (own, by_labels))
        if np.abs(wanted - found).max() > _SAME * np.abs(wanted).max():
            doubt = "parametrize does not know this part's inertia: let build give base_acceleration"
            return replace(inertia, doubt=doubt)
        return replace(inertia, doubt=own.doubt) if own.doubt != by_labels.doubt else None
