"""Poles at or near 0: the rigid motions of a body that is free or softly mounted, or its mean temperature.

An error relative to their peak would say nothing of the other modes. So they are pinned, and left out of it.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.linalg as la

from ..._analysis.modes.slow_span import inertia_row
from ..._base.arrays import EPS, TINY, block_norms, dense, probes, row_noise, spectral_norms
from ..._linalg.basis import orthonormal
from ..._linalg.inverse_iteration import slowest_spans
from ..._linalg.rigid import FILE_ROUNDING, has_few_digits
from ..._solvers.operator import Operator
from ..error.estimator import TOLERATED_BLUR, Estimate
from ..error.sweep import Sweep
from ..problem.band import Band
from ..problem.cases import Case
from ..problem.domain import Domain
from ..space.search_space import SearchSpace
from .low_spectrum import SHIFT_SHARE, LowModes, NearZero, departures

# What double precision leaves of a sum that should be zero, as a share of its terms.
_ROUNDING = 16 * EPS
# Rounding cancels in a rigid mode's energy, so its forces K x may be so many times its softness.
_FORCE_ROUNDING = 1000
# Slow modes end at a gap of this factor in stiffness over inertia. Ordinary spectra have narrower ones,
# such as the 39 between a cantilever's first two modes.
_GAP = 100
# They dominate if they raise the peak by this factor.
_DOMINANCE = 10
# They lie below this share of the band's top. A mode further up is what the band is about.
_HIGHEST_SHARE = 0.1
# The widths of the blocks that search for them, with three spare vectors that show the gap. More modes are a
# null space. On a band far from 0, more poles at 0 than the first width holds are one already.
_WIDTHS, _SPARE = (12, 32), 3
# Rounds of inverse iteration. Beyond the gap, each gains almost two digits.
_ROUNDS = 4
# Far enough below the first other frequency, only the slow modes' own response changes. The sampling starts
# at the first of these shares of it, or up to the second if rounding would blur the solves.
_QUIET_SHARES = 0.01, 0.1
# Poles that rounding has moved are put back at 0 if that changes H by less than the first share, for the
# rounding of double precision, or by less than the second share of tol, for that of a file.
_ROUNDING_CHANGE, _FILE_CHANGE_SHARE = 1e-3, 0.02
# With a large null space, K(s) is sampled only where it departs this far from K(0).
_SAFE_DEPARTURE = 1e-8


def reaches_zero(space: SearchSpace, case: Case, band: Band) -> bool:
    """Whether the band goes so low that K(s) of a free body would be nearly singular there."""
    if band.low < 0:
        return False
    departure = departures(space, case, band.s(np.array([band.low])))[0]
    if SHIFT_SHARE <= departure < FILE_ROUNDING:
        # Rounded entries move a pole at 0 as far as this.
        return has_few_digits(
            space.operator.diagonals[:, case.tables.square.at(0) != 0], space.operator.layout
        )
    return bool(departure < SHIFT_SHARE)


def is_closed_cavity(space: SearchSpace, domain: Domain) -> bool:
    """Whether it is a wave equation in which a uniform field has no stiffness.

    The sampling would reveal that pole at 0 too, but only at its end, when pinning it costs far more.
    """
    operator, powers = space.operator, space.operator.tables.square.quadratic
    if powers is None or not powers[2].any() or not operator.has_real_matrices:
        return False
    if domain.band.low < 0 or domain.variation.modes_move:
        return False
    forces = operator.apply_sum(powers[0], np.ones((len(operator.unused), 1)))[:, 0]
    return operator.layout.all(np.all(abs(forces) <= _ROUNDING * operator.row_sizes(powers[0])))


def rises_towards_zero(estimate: Estimate) -> bool:
    """Whether the surrogate's states grow below the band as they do near a pole at 0."""
    surrogate, line = estimate.sweep.surrogate, estimate.line
    if line.low <= 0:
        return False
    sweep = Sweep(surrogate, line.s(line.low * np.array([0.02, 0.2])))
    return any(
        lower > 5 * upper for lower, upper in (block_norms(sweep.states(k)) for k in surrogate.sketches)
    )


def slow_modes_dominate(estimate: Estimate) -> bool:
    """Whether the surrogate has a few poles below a wide gap, whose peak dwarfs that of all the others."""
    surrogate, line = estimate.sweep.surrogate, estimate.line
    model, table = surrogate.model, surrogate.model.tables.square
    rows = np.array([table.at(0), inertia_row(table, _HIGHEST_SHARE * line.high + 0j)])
    if line.low < 0 or model.order < 2 or not np.isfinite(rows).all():
        return False
    static, inertia = model.pencil.at(rows if model.matrices.dtype.kind == "c" else rows.real)
    start = row_noise(range(model.order), min(_WIDTHS[0], model.order), seed=7)
    # A small shift keeps a pole at 0 from making it singular.
    V, W = slowest_spans(static + 1e-6 * inertia, inertia, start, _ROUNDS)
    if not V.shape[1]:
        return False
    try:
        with np.errstate(all="ignore"):
            values, left, right = la.eig(W.T @ static @ V, W.T @ inertia @ V, left=True)
    except (np.linalg.LinAlgError, ValueError):
        return False
    order = np.argsort(np.nan_to_num(abs(values), nan=np.inf))
    count = _before_gap(abs(values[order]), min(len(values), start.shape[1] - 1), 1.0)
    if not count:
        return False
    slow = replace(
        model.project(V @ right[:, order[:count]], W @ left[:, order[:count]].conj()), D=0 * model.D
    )
    rest = surrogate.response_of(model, estimate.sweep.s, slow)
    return bool(spectral_norms(estimate.sweep.H).max() > _DOMINANCE * np.nanmax(spectral_norms(rest)))


def _before_gap(sizes: np.ndarray, most: int, highest: float) -> int:
    """The largest number of rising sizes, all below `highest`, that a gap parts from the rest."""
    sizes = np.append(sizes, np.inf)
    counts = [k for k in range(1, most + 1) if sizes[k - 1] < highest and sizes[k] >= _GAP * sizes[k - 1]]
    return max(counts, default=0)


def pin_slow_modes(
    space: SearchSpace, near_zero: NearZero, case: Case, band: Band, tol: float, dominant: bool
) -> None:
    """Search the full model for slow modes, and pin them. `near_zero` holds a factorisation.

    Slow modes that are stiffer than any rounding are pinned only if they are known to be `dominant`.
    """
    space.record_deflation(lowest=band.low)
    softest = near_zero.random_modes(2, 2).softness
    if not dominant and not softest.min(initial=np.inf) <= FILE_ROUNDING:
        return
    from_zero = reaches_zero(space, case, band)
    for width in _WIDTHS:
        modes = _whole_block(space, near_zero, width)
        count = _slow_count(space, modes, width, band)
        all_rigid = not count and modes.rigid.sum() > width - _SPARE
        if count or not (from_zero if all_rigid else dominant):
            break
    if all_rigid:
        space.record_deflation(null_space=True)
        return _pin_visible_null_space(space, near_zero, case, band) if dominant or from_zero else None
    rigid = min(count, modes.leading_rigid)
    if not count or not (rigid or dominant or modes.softness[:count].max() <= FILE_ROUNDING):
        return
    X, Y = modes.span(count, 0), modes.span(count, 1)
    omega = modes.frequencies[count:].min(initial=band.high) * np.geomspace(*_QUIET_SHARES, 5)
    blur = max(EPS, modes.softness[:rigid].max(initial=0))
    lowest = _lowest_safe(space, case, band, omega, blur / (TOLERATED_BLUR * tol))
    space.record_deflation(lowest=lowest)
    # Putting their poles at 0 changes the user's model. That must not show where the error is measured.
    at_shift, at_lowest = departures(space, case, np.array([near_zero.shift, 1j * lowest]))
    change = modes.sizes[:rigid].max(initial=0) * at_shift / at_lowest
    if not change <= (_ROUNDING_CHANGE if blur <= _ROUNDING else _FILE_CHANGE_SHARE * tol):
        rigid = 0
    # With parameters the ports may see them at other values, and the estimator needs them to tell which.
    if space.plan.variation.modes_move or (_sees(space.operator, 0, Y) and _sees(space.operator, 1, X)):
        _pin(space, X, Y, rigid, modes)


def _lowest_safe(space: SearchSpace, case: Case, band: Band, omega: np.ndarray, departure: float) -> float:
    """The first of the rising frequencies at which K departs so far from K(0), or else the last."""
    safe = omega[departures(space, case, 1j * omega) >= departure]
    return max(band.low, float(safe.min(initial=omega[-1])))


def _whole_block(space: SearchSpace, near_zero: NearZero, width: int) -> LowModes:
    """The lowest `width` modes. The shift is raised while a multiple pole at 0 drowns the others."""
    while True:
        modes = near_zero.random_modes(width, _ROUNDS)
        drowned = len(modes.sizes) < min(width, space.operator.size) and np.all(modes.sizes < 1)
        if not drowned or space.operator.symmetric or not near_zero.factorise():
            return modes


def _slow_count(space: SearchSpace, modes: LowModes, width: int, band: Band) -> int:
    """The number of slow modes. A gap before the block's last, unconverged vectors does not count."""
    found = len(modes.sizes)
    most = found if found < width or found == space.operator.size else width - _SPARE
    low_enough = modes.sizes[modes.frequencies <= _HIGHEST_SHARE * band.high]
    # Gaps between eigenvalues that are all rounding mean nothing. The shift lies far above those.
    sizes = np.maximum(modes.sizes, 1e-3)
    return _before_gap(sizes, most, 2 * max(low_enough.max(initial=0), 1e-3))


def _pin(space: SearchSpace, X: np.ndarray, Y: np.ndarray, rigid: int, modes: LowModes) -> None:
    """Pin the slow modes X and Y, and put the poles of the first `rigid` exactly at 0."""
    space.pin(X, Y, slow=True)
    space.record_deflation(rigid=rigid)
    if rigid:
        space.annihilate(rigid, _FORCE_ROUNDING * modes.softness[:rigid].max())


def _pin_visible_null_space(space: SearchSpace, near_zero: NearZero, case: Case, band: Band) -> None:
    """Pin the part of a large null space that the ports see, which is at most one vector for each."""
    operator, point = space.operator, case.tables.point(1j * band.centre)
    lowest = _lowest_safe(
        space, case, band, np.geomspace(1e-12, _HIGHEST_SHARE, 45) * band.high, _SAFE_DEPARTURE
    )
    space.record_deflation(lowest=lowest)
    # Rounding mixes in other null vectors, which no iteration removes. A larger shift mixes in less.
    near_zero.factorise(lowest / 10)
    count, blocks = min(operator.system.D.shape), {}
    for side in (int(operator.ports(1) == count),) if operator.symmetric else (0, 1):
        loads = operator.source(point, side, probes(operator.ports(side), count))
        loads = dense(loads.real + loads.imag if operator.has_real_matrices else loads)
        start = orthonormal(near_zero.solve(loads, side), operator.layout, space.units(side))
        blocks[side] = near_zero.iterate(start, side, _ROUNDS)
    modes = near_zero.modes(blocks[min(blocks)], blocks[max(blocks)])
    if rigid := modes.leading_rigid:
        _pin(space, modes.span(rigid, 0), modes.span(rigid, 1), rigid, modes)


def _sees(operator: Operator, side: int, X: np.ndarray) -> bool:
    """Whether the ports of a side touch the modes by more than rounding."""
    values, sizes = operator.layout.sum(
        np.array([[(P.T @ X, abs(P).T @ abs(X))[k] for P in operator.sources[side]] for k in (0, 1)])
    )
    touched = abs(values).max(axis=2) > FILE_ROUNDING * abs(sizes).max(axis=2) + TINY
    return operator.team.agree(bool(touched.any()))
