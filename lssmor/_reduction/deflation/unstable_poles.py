"""Unstable poles of the full model. The surrogate suggests them, and inverse iteration decides."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._analysis.stability.poles import growing_poles
from ..._base.arrays import EPS, row_noise
from ..._base.errors import SingularShiftError
from ..._linalg.basis import orthonormal
from ..._linalg.inverse_iteration import inverse_iteration
from ..._model.fixing import with_values
from ..._model.table import CoefficientTable
from ..._solvers.pencil import solve_or_nan
from ..problem.band import Band
from ..problem.cases import Case
from ..space.search_space import SearchSpace
from ..space.surrogate import Surrogate

# A real part below the first share of a pole's size is rounding. Poles within the second are the same.
_ON_AXIS, _SAME = 1e-7, 1e-5
# Inverse iteration takes so many steps with a factorisation, and so many factorisations for a pole.
_STEPS, _FACTORISATIONS = 10, 3
# Up to this size a factorisation costs so little that more suspects get one.
_CHEAP_SIZE = 2000
# Otherwise one suspect may prove false for so many factorisations of the sampling.
_FACTORISATIONS_PER_FAILURE = 8
# A pole within this multiple of the band's reach is near it.
_NEAR = 3
# A pole stays put if it moved by less than these shares of its distance to the next: near the band, and far.
_STEADY_NEAR, _STEADY_FAR = 0.1, 0.01


@dataclass(frozen=True)
class _Mode:
    pole: complex
    right: np.ndarray
    left: np.ndarray


def pin_unstable_poles(space: SearchSpace, case: Case, band: Band, thorough: bool) -> bool:
    """Pin the unstable poles that the surrogate shows and the full model has. Returns whether any did.

    With `thorough`, doubtful ones get a factorisation too.
    """
    operator, modes = space.operator, []
    found, refuted = list(space.deflation.unstable), list(space.deflation.refuted)
    generous = thorough or operator.size <= _CHEAP_SIZE
    allowance = 1 + space.solver.factorizations // _FACTORISATIONS_PER_FAILURE + (2 if generous else 0)
    for guess, steady in operator.team.agree(_suspects(space, case, band)):
        if len(refuted) >= allowance + (2 if steady else 0) or _among(guess, found + refuted):
            continue
        # The first unstable pole may lie anywhere. Further ones count only if they lie near their guess.
        confirm = partial(_confirmed, space, case, reach=0.1 if found else np.inf)
        (mode,) = space.solver.map_jobs(confirm, [guess])
        if mode is None or _among(mode.pole, found):
            refuted.append(guess)
            continue
        modes.append(mode)
        found += (
            [mode.pole, mode.pole.conjugate()] if operator.system.is_real and mode.pole.imag else [mode.pole]
        )
    space.record_deflation(refuted=tuple(refuted))
    for mode in modes:
        space.pin(mode.right, mode.left)
        space.record_deflation(unstable=tuple(found), unstable_at=case.values)
    return bool(modes)


def _suspects(space: SearchSpace, case: Case, band: Band) -> list[tuple[complex, bool]]:
    """The surrogate's unstable poles, and whether each is steady: a true pole stays put, and others jump."""
    now = _growing(space, case, space.surrogate)
    now = now[now.imag >= -_ON_AXIS * abs(now)] if space.operator.system.is_real else now
    if not len(now):
        return []
    before = now if space.surrogate.is_full_model else _growing(space, case, space.earlier)
    # In a crowd of poles, which may stand for a denser one, a move counts against their distances.
    gaps = np.sort(abs(now[:, None] - np.append(now, 0)), axis=1)[:, 1]
    moves = abs(now[:, None] - before).min(axis=1, initial=np.inf) / (gaps + _SAME * abs(now))
    near = abs(now) <= _NEAR * band.reach
    steady = moves < np.where(near, _STEADY_NEAR, _STEADY_FAR)
    return [(complex(now[k]), bool(steady[k])) for k in np.lexsort((abs(now), moves)) if near[k] or steady[k]]


def _among(pole: complex, others: list[complex]) -> bool:
    return any(abs(pole - other) <= _SAME * abs(pole) for other in others)


def _growing(space: SearchSpace, case: Case, surrogate: Surrogate) -> np.ndarray:
    """A surrogate's poles right of the imaginary axis, but for those at 0 that rounding put there."""
    system, model, deflation = space.operator.system, case.model(surrogate.model), space.deflation
    if not model.order or (not system.is_real and system.structure != "first-order"):
        return np.empty(0)
    at_zero = deflation.rigid or deflation.null_space
    roots = model.quick_poles()
    if roots is not None:
        roots = roots[roots.real > _ON_AXIS * abs(roots)]
    if roots is None or (len(roots) and surrogate.is_full_model and not at_zero):
        roots = growing_poles(model.as_system(with_values(space.origin.system, dict(case.values))))
    if roots is None:
        return np.empty(0)
    return roots[abs(roots) > (deflation.lowest or 0)] if at_zero else roots


def _confirmed(space: SearchSpace, case: Case, guess: complex, reach: float) -> _Mode | None:
    """The true unstable pole that the guess leads to, within `reach` times its size."""
    try:
        search = _PoleSearch(space, case, guess)
        for _ in range(_FACTORISATIONS):
            converged = search.run()
            if not search.grows or abs(search.pole - guess) > reach * abs(guess):
                break
            if converged and search.has_become_real:
                search = _PoleSearch(space, case, search.pole.real)
            elif converged:
                return _Mode(search.pole, *search.vectors)
    except (SingularShiftError, np.linalg.LinAlgError):
        pass
    return None


class _PoleSearch:
    """Refines a pole by inverse iteration for its vectors x and y. The pole is a root of y^T K(s) x."""

    def __init__(self, space: SearchSpace, case: Case, guess: complex) -> None:
        self._space, self._operator, surrogate = space, space.operator, space.surrogate
        self._table = case.tables.square
        self._is_real = self._operator.system.is_real and abs(guess.imag) <= _ON_AXIS * abs(guess)
        self.pole, self._slope = complex(guess.real) if self._is_real else guess, 1 + 0j
        K = surrogate.model.pencil.at(self._row(self.pole * (1 + 1e-9))[None])[0]
        starts = [solve_or_nan(X, row_noise(range(len(K)), 1)) for X in (K, K.T)]
        starts = self._operator.layout.agree(starts)
        if not np.isfinite(starts).all():
            raise np.linalg.LinAlgError
        layout = self._operator.layout
        self.vectors = [
            orthonormal(surrogate.lift(z, k), layout, space.units(k)) for k, z in enumerate(starts)
        ]

    def run(self) -> bool:
        """Take steps with one factorisation. Returns whether they converged."""
        # A little off the pole, where K would be singular.
        operator, solver, shift = self._operator, self._space.solver, self.pole * (1 + 1e-4)
        solver.factorize_row(shift, self._row(shift))
        for _ in range(_STEPS):
            before, gap = self.pole, self._row(shift) - self._row(self.pole)
            turns = [self._step(gap, side) for side in (0, 1)]
            x, y = self.vectors
            energies = operator.layout.sum([(y * operator.apply(i, x)).sum() for i in range(len(gap))])
            self.pole, self._slope = operator.layout.agree(
                _root(self._table, energies, before, self._is_real)
            )
            if not np.isfinite(self.pole):
                raise np.linalg.LinAlgError
            moved = abs(self.pole - before) / abs(before)
            if operator.layout.agree(max(turns) <= 1e-13 and moved <= _SAME):
                return True
        return False

    def _step(self, gap: np.ndarray, side: int) -> float:
        """Improve one side's vector, and return 1 less the cosine of the angle by which it turned."""
        operator, units, old = self._operator, self._space.units(side), self.vectors[side]

        def step(x: np.ndarray) -> np.ndarray:
            return self._space.solver.solve_unchecked(operator.apply_sum(gap, x, bool(side)), bool(side))

        self.vectors[side] = new = inverse_iteration(step, old, operator.layout, 1, units)
        if not new.shape[1]:
            raise np.linalg.LinAlgError
        return 1 - abs(
            operator.layout.sum(np.vdot(new, old if units is None else old / units[:, None] ** 2)).item()
        )

    @property
    def grows(self) -> bool:
        """Whether the pole lies further right of the axis than rounding in K could move it."""
        operator, (x, y) = self._operator, self.vectors
        bulk = operator.layout.sum((abs(y) * (operator.absolute(self._row(self.pole)) @ abs(x))).sum())
        doubt = max(_ON_AXIS * abs(self.pole), 30 * EPS * bulk / abs(self._slope))
        return operator.layout.agree(bool(self.pole.real > doubt))

    @property
    def has_become_real(self) -> bool:
        on_axis = abs(self.pole.imag) <= _ON_AXIS * abs(self.pole)
        return on_axis and self._operator.system.is_real and not self._is_real

    def _row(self, s: complex) -> np.ndarray:
        row = self._table.at(s)
        return row.real if self._is_real else row


def _root(
    table: CoefficientTable, energies: np.ndarray, s: complex, is_real: bool
) -> tuple[complex, complex]:
    """The root of y^T K(s) x near s by Newton's method, and the slope there."""
    with np.errstate(all="ignore"):
        for _ in range(8):
            value, ahead, behind = table(s * np.array([1, 1 + 1e-4, 1 - 1e-4])) @ energies
            slope = (ahead - behind) / (2e-4 * s)
            s = complex(s - value / slope)
            s = complex(s.real) if is_real else s
    return s, complex(slope)
