"""The motions that a part can make in any assembly, computed with the reference model.

Whatever a part is joined to, its motion at a frequency solves its inner equations for some motion of the
interface and some inner loads. The error of a superelement is the largest share of the energy of such a
motion that its shapes miss. In a Galerkin projection, that share also limits the relative error of the
assembly's natural frequencies.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import compress

import numpy as np
import scipy.linalg as la

from ..._base.arrays import row_noise
from .energy import (
    Condition,
    combined,
    conditions,
    energy_factor,
    hermitian,
    per_unit_energy,
)
from .part import Part
from .reference import ProjectedPart

#: Evenly spaced frequencies: so many, and so many more for each natural frequency of the held part.
_LEAST_FREQUENCIES, _FREQUENCIES_PER_MODE = 6, 4
#: With more ports than this, some motion of the interface is near resonance at every frequency. The error
#: is then smooth, and fewer frequencies find its peak.
_FEW_PORTS = 12
_FRESH_VALUES = 12


@dataclass(frozen=True)
class Motions:
    """The inner unknowns of motions of unit energy, as columns, and the coefficients of that energy."""

    inner: np.ndarray
    energy: np.ndarray


class MotionSample:
    """The motions at frequencies across the band, and at values across the ranges of the parameters.

    `training` is for ranking the directions. `fresh` has other values of the parameters, and so shows
    whether a ranking holds between the first. `sketch[side][k]` holds `probes` random mixtures of all the
    motions, each times the coefficient of matrix k, so that the full matrices give their residuals.
    """

    def __init__(self, reference: ProjectedPart, part: Part, probes: int) -> None:
        self._reference, self._operator, self._count = reference, part.operator, 0
        self.sketch = np.zeros((len(reference.loads), *reference.matrices.shape[:2], probes))
        self.training = [x for values in part.training_values for x in self._at(values)]
        self.fresh = [x for values in part.random_values(_FRESH_VALUES, seed=24) for x in self._at(values)]

    def _at(self, values: Mapping[str, float]) -> Iterator[Motions]:
        reference = self._reference
        top = reference.octaves[0]
        modes = self._held_modes(conditions(self._operator, values, [top])[0])
        if reference.undamped:
            yield modes
        ports = reference.interface + reference.loads[0].shape[1]
        count = _LEAST_FREQUENCIES + _FREQUENCIES_PER_MODE * modes.inner.shape[1] * min(1, _FEW_PORTS / ports)
        even = np.linspace(top, 0, round(count), endpoint=False)
        omega = [*even, *reference.octaves[reference.octaves < even[-1]]]
        for case in conditions(self._operator, values, omega):
            for row in compress([case.free, case.motion], [reference.undamped, reference.damped]):
                for side in range(len(reference.loads)):
                    yield self._forced(row, case.energy, side)

    def _held_modes(self, top: Condition) -> Motions:
        """The modes in the band with the interface held. No motion of the interface need excite them."""
        inner = self._reference.inner_matrices
        unit = per_unit_energy(np.eye(self._reference.size), combined(top.energy, inner))
        signs, modes = la.eigh(hermitian(unit.T @ combined(top.free, inner) @ unit))
        modes = unit @ modes[:, signs < 0]
        # At its own frequency, a mode's energy is twice its strain energy.
        return Motions(per_unit_energy(modes, 2 * modes.T @ combined(top.rest, inner) @ modes), top.energy)

    def _forced(self, row: np.ndarray, energy: np.ndarray, side: int) -> Motions:
        """All motions that moving the interface and loading the inside can cause."""
        m, loads = self._reference.interface, self._reference.loads[side]
        K, N = combined(row, self._reference.matrices), hermitian(combined(energy, self._reference.matrices))
        K = K.T if side else K
        Y = np.linalg.solve(K[m:, m:], np.hstack([-K[m:, :m], loads]))
        gram, cross = Y.conj().T @ (N[m:, m:] @ Y), N[:m, m:] @ Y
        gram[:m] += cross
        gram[:, :m] += cross.conj().T
        gram[:m, :m] += N[:m, :m]
        R = energy_factor(gram)

        self._count += 1
        noise = row_noise(range(len(R)), 2 * self.sketch.shape[-1], seed=self._count).view(complex)
        mixtures = la.solve_triangular(R, noise)
        self.sketch[side] += (row[:, None, None] * np.vstack([mixtures[:m], Y @ mixtures])).real
        return Motions(la.solve_triangular(R, Y.T, trans="T", check_finite=False).T, energy)
