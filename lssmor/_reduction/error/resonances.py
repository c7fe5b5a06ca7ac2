"""Refining a grid until it resolves every resonance of a small model.

The test looks at det K(i omega), not at H: a narrow resonance shows there however weakly it is excited,
and no eigenvalue problem in s is needed.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._base.arrays import EPS, local_maxima, spectral_norms
from ..._solvers.pencil import ModalForm
from ..._solvers.small import SmallModel
from ..problem.band import Band

# An interval this short, relative to its frequency, that still needs splitting holds a pole on the axis.
_SHORTEST = 1e-11
# A resonance narrower than this share of its frequency may owe its width to rounding. It is undamped if
# rounding K could change the peak by the second share.
_NARROW, _BLURRED_PEAK = 1e-7, 0.05
# A band that needs more points holds more resonances than a reduced model can.
_MOST_POINTS = 30_000
# An interval is longer than its distance to a root if a factor changes by this share of its sum at the ends.
_LARGEST_CHANGE = 0.45
# The same for the bend of log det K over an interval.
_LARGEST_BEND = 0.6
# The relative half-width of the gap that is left around a pole on the axis.
GAP = 1e-4


@dataclass(frozen=True)
class FrequencyGrid:
    """Frequencies `omega` that resolve a model, and keep clear of the `poles` at which H is unbounded."""

    omega: np.ndarray
    poles: np.ndarray
    resolved: bool = True


def resolve(
    model: SmallModel, omega: np.ndarray, band: Band, sizes: np.ndarray | None = None
) -> FrequencyGrid:
    """The frequencies omega, with more wherever the model has a pole near the band's line.

    With the `sizes` of the terms before their projection, a pole that only rounding keeps off the line
    counts as one on it.
    """
    omega = omega[model.tables.finite(band.s(omega))]
    if not model.order or len(omega) < 3:
        return FrequencyGrid(omega, np.empty(0))
    modal = model.pencil.modal
    with np.errstate(all="ignore"):
        if modal is not None:
            fine, stuck = _bisect_by_factors(modal, omega, band)
        else:
            fine, stuck = _bisect_by_determinant(model, omega, band)
    if sizes is not None:
        stuck = np.append(stuck, _blurred_peaks(model, fine[outside_gaps(fine, stuck, band)], band, sizes))
    if len(stuck):
        stuck = np.sort(stuck)
        stuck = stuck[np.diff(stuck, prepend=-np.inf) > GAP * _size(stuck, band)]
        fine = fine[outside_gaps(fine, stuck, band)]
        stuck = stuck[_is_unbounded(model, stuck, band)]
    return FrequencyGrid(fine, stuck, len(fine) < _MOST_POINTS)


def _blurred_peaks(model: SmallModel, omega: np.ndarray, band: Band, sizes: np.ndarray) -> np.ndarray:
    """The narrow resonances on a resolving grid at which K(s) is singular to working precision."""
    widths = np.diff(omega) / _size(omega[1:], band)
    narrowest = local_maxima(-widths)
    peaks = omega[narrowest[widths[narrowest] < _NARROW]]
    if not len(peaks):
        return peaks
    rows = model.tables.square(band.s(peaks))
    least = [np.linalg.svd(np.tensordot(row, model.matrices, 1), compute_uv=False)[-1] for row in rows]
    return peaks[EPS * abs(rows) @ sizes > _BLURRED_PEAK * np.array(least)]


def outside_gaps(omega: np.ndarray, poles: np.ndarray, band: Band) -> np.ndarray:
    """Which frequencies keep clear of the poles on the line."""
    if not len(poles):
        return np.ones(len(omega), dtype=bool)
    half_widths = np.maximum(GAP * abs(poles), 1e3 * band.smallest * band.holds_zero)
    return np.all(abs(omega[:, None] - poles) > half_widths, axis=1)


def bisect(
    omega: np.ndarray,
    band: Band,
    values_at: Callable[[np.ndarray], np.ndarray],
    too_long: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    """Halve intervals while the values at their ends say so. Also returns where that never ended."""
    values = values_at(omega)
    a, b, at_a, at_b = omega[:-1], omega[1:], values[:-1], values[1:]
    found, stuck = [omega], [np.empty(0)]
    while sum(map(len, found)) < _MOST_POINTS:
        split = too_long(at_a, at_b)
        middle = (a + b) / 2
        short = b - a <= _shortest(middle, band)
        stuck.append(middle[split & short])
        split &= ~short
        if not split.any():
            break
        middle = middle[split]
        at_middle = values_at(middle)
        found.append(middle)
        a, b = np.concatenate([a[split], middle]), np.concatenate([middle, b[split]])
        at_a, at_b = np.concatenate([at_a[split], at_middle]), np.concatenate([at_middle, at_b[split]])
    return np.sort(np.concatenate(found)), np.concatenate(stuck)


def _bisect_by_factors(modal: ModalForm, omega: np.ndarray, band: Band) -> tuple[np.ndarray, np.ndarray]:
    """`bisect`, where each interval watches only the factors that made its parent too long."""
    values = modal.factors(band.s(omega))
    cells, modes = np.nonzero(_near_root(values[:-1], values[1:]))
    a, b, at_a, at_b = omega[cells], omega[cells + 1], values[cells, modes], values[cells + 1, modes]
    found, stuck = [omega], [np.empty(0)]
    while len(a) and sum(map(len, found)) < _MOST_POINTS:
        middle = (a + b) / 2
        short = b - a <= _shortest(middle, band)
        stuck.append(np.unique(middle[short]))
        a, b, at_a, at_b, modes, middle = (x[~short] for x in (a, b, at_a, at_b, modes, middle))
        points, indices = np.unique(middle, return_inverse=True)
        found.append(points)
        at_middle = np.einsum("ji,ij->j", modal.rows(band.s(points))[indices], modal.diagonals[:, modes])
        halves = (a, middle), (middle, b), (at_a, at_middle), (at_middle, at_b), (modes, modes)
        a, b, at_a, at_b, modes = map(np.concatenate, halves)
        long = _near_root(at_a, at_b)
        a, b, at_a, at_b, modes = (x[long] for x in (a, b, at_a, at_b, modes))
    return np.sort(np.concatenate(found)), np.concatenate(stuck)


def _near_root(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """True where an interval is longer than its distance to a root."""
    return abs(right - left) > _LARGEST_CHANGE * abs(right + left)


def _bisect_by_determinant(model: SmallModel, omega: np.ndarray, band: Band) -> tuple[np.ndarray, np.ndarray]:
    """Halve the intervals next to each point at which log det K bends sharply."""
    logs = model.pencil.log_determinants(band.s(omega))
    while True:
        steps, changes = np.diff(band.position(omega)), np.diff(logs)
        slopes = (changes.real + 1j * np.angle(np.exp(1j * changes.imag))) / steps
        bend = np.concatenate([[0], abs(np.diff(slopes)), [0]])
        # The ends have a neighbour on one side only, and see a resonance less clearly.
        bend[[0, -1]] = 3 * bend[[1, -2]]
        split = ~(np.maximum(bend[:-1], bend[1:]) * steps < _LARGEST_BEND)
        split &= np.isfinite(logs[:-1]) | np.isfinite(logs[1:])
        middle = (omega[:-1] + omega[1:]) / 2
        short = np.diff(omega) <= _shortest(middle, band)
        cells = np.flatnonzero(split & ~short)
        if not len(cells) or len(omega) >= _MOST_POINTS:
            return omega, middle[split & short]
        omega = np.insert(omega, cells + 1, middle[cells])
        logs = np.insert(logs, cells + 1, model.pencil.log_determinants(band.s(middle[cells])))


def _size(omega: np.ndarray, band: Band) -> np.ndarray:
    return np.maximum(abs(omega), band.smallest)


def _shortest(omega: np.ndarray, band: Band) -> np.ndarray:
    return np.where(abs(omega) < 0.99 * band.smallest, np.inf, _SHORTEST * abs(omega))


def _is_unbounded(model: SmallModel, poles: np.ndarray, band: Band) -> np.ndarray:
    """False for a root of det K that the inputs do not excite or the outputs do not see."""
    at_zero = abs(poles) < band.smallest
    side = 1 if band.high > 0 else -1
    far = np.where(at_zero, side * 1e6 * band.smallest, poles * (1 + GAP))
    near = np.where(at_zero, side * 1e2 * band.smallest, poles * (1 + 100 * _SHORTEST))
    return spectral_norms(model.response(band.s(near))) > 3 * spectral_norms(model.response(band.s(far)))
