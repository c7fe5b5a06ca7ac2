"""The poles nearest to 0, from a factorisation of K close to K(0)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from ..._analysis.modes.slow_span import inertia_row
from ..._base.arrays import EPS, TINY, real_span
from ..._base.errors import SingularShiftError
from ..._linalg.inverse_iteration import inverse_iteration
from ..._linalg.rigid import are_rigid, has_few_digits
from ..problem.band import Band
from ..problem.cases import Case
from ..space.search_space import SearchSpace

#: K(shift) departs from K(0) by this share: far above rounding, and far below most elastic modes.
SHIFT_SHARE = 1e-12
# Where K is singular even there, the shift is raised by decades until it departs by this share.
_LARGEST_SHIFT_SHARE = 1e-3


def departures(space: SearchSpace, case: Case, s: np.ndarray) -> np.ndarray:
    """The size of K(s) - K(0) over that of K(0) at each point, for typical entries. NaN without a K(0)."""
    operator, table = space.operator, case.tables.square
    sums = operator.row_sums()
    if scales := space.plan.scales:
        sums = scales.rows[:, None] * np.hstack([abs(A) @ scales.columns[:, None] for A in operator.matrices])
    counts, logs = operator.layout.sum(
        [(sums > 0).sum(axis=0), np.log(np.where(sums > 0, sums, 1)).sum(axis=0)]
    )
    sizes = np.exp(logs / np.maximum(counts, 1))
    with np.errstate(all="ignore"):
        changes = abs(np.array([inertia_row(table, point) for point in s])) @ sizes
        return operator.team.agree(changes / (abs(table.at(0)) @ sizes))


@dataclass(frozen=True)
class LowModes:
    """Approximate modes, the slowest first. Each array has an entry for each."""

    #: The size of each eigenvalue of the pencil (K(0), inertia), in units of the inertia at the shift.
    sizes: np.ndarray
    #: y^T K(0) x over |y|^T |K(0)| |x|, which rounding alone makes about eps.
    softness: np.ndarray
    #: Whether only rounding has moved the mode off 0.
    rigid: np.ndarray
    #: The frequency at which a mode's other terms outweigh its stiffness.
    frequencies: np.ndarray
    #: The right and the left block, and their projected pencils (K(0), inertia).
    blocks: tuple[np.ndarray, np.ndarray]
    pencil: np.ndarray
    eigenvectors: tuple[np.ndarray, np.ndarray]

    @property
    def leading_rigid(self) -> int:
        """The number of rigid modes before the first that is not."""
        return int(np.argmin(np.append(self.rigid, False)))

    def span(self, count: int, side: int) -> np.ndarray:
        """Columns that span the slowest modes: the eigenvectors, or Schur vectors if those are too few."""
        Z = self.eigenvectors[side][:, :count]
        if np.linalg.cond(Z / np.linalg.norm(Z, axis=0)) < 1e4:
            return self.blocks[side] @ Z
        # A free body in first-order form has a double pole at 0, with one eigenvector.
        if count == len(self.sizes):
            return self.blocks[side]
        limit = np.sqrt(max(self.sizes[count - 1], EPS * self.sizes[count]) * self.sizes[count])
        pencil = self.pencil.transpose(0, 2, 1) if side else self.pencil
        Z = la.ordqz(*pencil, sort=lambda a, b: abs(a) < limit * abs(b), output="complex")[-1][:, :count]
        return self.blocks[side] @ (Z if self.blocks[side].dtype.kind == "c" else real_span(Z)[:, :count])


class NearZero:
    """A factorisation of K close to K(0), at one value of the parameters, and iterations with it."""

    def __init__(self, space: SearchSpace, case: Case, band: Band) -> None:
        self._space, self._operator, self._table = space, space.operator, case.tables.square
        self._case, self._band = case, band
        candidates = np.geomspace(1e-16, 1, 65) * band.reach
        shares = departures(space, case, candidates + 0j)
        usable = np.isfinite(shares) & (shares >= SHIFT_SHARE)
        self._shifts = candidates[
            usable & (shares <= max(_LARGEST_SHIFT_SHARE, shares[usable].min(initial=0)))
        ]
        self._shifts = self._shifts[::4].tolist() or candidates[usable][:1].tolist()
        self.static = self._real(self._table.at(0))

    def _real(self, row: np.ndarray) -> np.ndarray:
        """The row without its imaginary part, such as a loss factor, if the matrices are real."""
        return row.real if self._operator.has_real_matrices else row

    def factorise(self, lowest: float = 0.0) -> bool:
        """Factorise at the first untried shift from `lowest` up at which K is regular, if there is one."""
        space, self._shifts = self._space, [shift for shift in self._shifts if shift >= lowest]
        while self._shifts:
            self.shift = self._shifts.pop(0)
            row = self._real(self._table.at(self.shift))
            jobs = [row] * self._operator.team.width
            outcomes = space.attempt(lambda row: space.solver.factorize_row(self.shift, row), jobs)
            if not any(isinstance(outcome, SingularShiftError) for outcome in outcomes):
                self.inertia = self._real(inertia_row(self._table, self.shift + 0j))
                return True
        return False

    def solve(self, rhs: np.ndarray, side: int) -> np.ndarray:
        solver = self._space.solver
        return solver.map_jobs(lambda X: solver.solve_unchecked(X, bool(side)), [rhs])[0]

    def iterate(self, X: np.ndarray, side: int, rounds: int) -> np.ndarray:
        """Orthonormal columns that span (K^-1 inertia)^rounds X."""

        def step(X: np.ndarray) -> np.ndarray:
            return self.solve(self._operator.apply_sum(self.inertia, X, bool(side)), side)

        return inverse_iteration(step, X, self._operator.layout, rounds, self._space.units(side))

    def random_modes(self, width: int, rounds: int) -> LowModes:
        """The lowest modes. They are found from random vectors, since the ports may not excite them."""
        sides = (0,) if self._operator.symmetric else (0, 1)
        blocks = [self.iterate(self._space.noise(width, side), side, rounds) for side in sides]
        return self.modes(blocks[0], blocks[-1])

    def modes(self, X: np.ndarray, Y: np.ndarray) -> LowModes:
        """The Ritz pairs of a right and a left block."""
        operator, static, inertia = self._operator, self.static, self.inertia
        width = min(X.shape[1], Y.shape[1])
        X, Y = X[:, :width], Y[:, :width]
        projected = operator.layout.sum([Y.T @ operator.apply(i, X) for i in range(len(static))])
        projected = operator.team.agree(projected)
        pencil = np.tensordot([static, inertia], projected, 1)
        values, left, right = la.eig(*pencil, left=True) if width else (np.empty(0), *pencil)
        order = np.argsort(np.nan_to_num(abs(values), nan=np.inf))
        values, right = values[order], right[:, order]
        left = right if operator.symmetric else left[:, order].conj()
        energies = np.einsum("ak,iab,bk->ik", left, projected, right, optimize=True)
        bulk = operator.layout.sum((abs(Y @ left) * (operator.absolute(static) @ abs(X @ right))).sum(axis=0))
        # A mode on rows where K(0) is empty has no bulk of its own.
        softness = abs(static @ energies) / (bulk + 1e-3 / SHIFT_SHARE * abs(inertia @ energies) + TINY)
        omega = np.geomspace(1e-4, 1e20, 241) * self.shift
        reached = abs((self._table(1j * omega) - static) @ energies) >= abs(static @ energies)
        frequencies = np.where(reached.any(axis=0), omega[reached.argmax(axis=0)], np.inf)
        sizes = np.nan_to_num(abs(values), nan=np.inf, posinf=np.inf)
        at_shift, at_top = departures(self._space, self._case, np.array([self.shift, self._band.reach]) + 0j)
        signed = np.copysign(softness, values.real) if operator.symmetric else softness
        few_digits = has_few_digits(operator.diagonals[:, static != 0], operator.layout)
        rigid = are_rigid(signed, sizes, at_top / at_shift, few_digits)
        found = operator.team.agree((sizes, softness, rigid, frequencies))
        return LowModes(*found, (X, Y), pencil, operator.team.agree((right, left)))
