"""Blocks of directions from a real factorisation near a point."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._base.arrays import TINY, dense, multiply
from ..._linalg.basis import Basis
from ..._model.table import CoefficientTable
from ..space.search_space import UNDERFLOW, Sample, SearchSpace, Target

# The angle in radians between two coefficients above which their terms cancel, as mass and stiffness do.
_OPPOSED = 2.1
# The size of a definite shift, as a share of the frequency of the resonances that it is for. A smaller one
# gains little, and a free body's rigid modes would dominate its solutions.
_DEFINITE_SHARE = 0.2
# Parts of the residual below a share of the largest are dropped. The share falls from the second of these
# limits to the first as the error lies further above its goal.
_WEAKEST_DIRECTION, _STRONGEST_DROPPED = 1e-3, 0.3


@dataclass(frozen=True, eq=False)
class Shift:
    """A matrix to factorise, as its `row` of coefficients, and the point s that it is recorded under."""

    s: complex
    row: np.ndarray
    #: Whether the shift lies among resonances. The error then falls only once all of them are found.
    resonant: bool = False

    @classmethod
    def definite(cls, table: CoefficientTable, s: complex) -> Shift:
        """The shift with the coefficients' sizes at s and their signs at |s|: K(|s|), for powers of s."""
        return cls(abs(s) + 0j, np.copysign(abs(table.at(s)), np.nan_to_num(table.at(abs(s)).real)))

    @classmethod
    def near(cls, table: CoefficientTable, s: complex) -> Shift:
        """The real K most like K(s). Among resonances it is K(s) without its damping, and else definite."""
        definite, row = cls.definite(table, s), table.at(s)
        phases = np.angle(row * definite.row)[row != 0]
        if not len(phases) or np.ptp(phases) < _OPPOSED:
            return definite
        return cls(s, (row * np.exp(-1j * phases[np.argmin(abs(phases))])).real, resonant=True)

    @classmethod
    def below(cls, table: CoefficientTable, s: complex) -> Shift:
        """A definite shift well below the resonances around s. Closer to K(0), it finds them sooner."""
        return replace(cls.definite(table, _DEFINITE_SHARE * s), resonant=True)


class KrylovBlock:
    """A block of directions: the dominant residuals at a target, solved with a shift's K.

    Krylov steps then extend it to about `wanted` vectors. Directions that meet the goal are left out.
    """

    def __init__(self, space: SearchSpace, shift: Shift, target: Target, wanted: int) -> None:
        self._space, self._operator, self._surrogate = space, space.operator, space.surrogate.at(target.case)
        self._shift, self._point, self._excess, self._wanted = shift, target.point, target.excess, wanted
        self._real = not np.iscomplexobj(shift.row)

    def sample(self) -> Sample:
        """Compute the block. The first block is returned empty if the outputs do not respond to it."""
        space, solver, sides = self._space, self._space.solver, self._space.plan.sides
        made = solver.factorizations
        solver.factorize_row(self._shift.s, self._shift.row)
        # An iterative solve checks itself, and a random column would cost as much as the block.
        if solver.factorizations > made and not (solver.factor_size == 0 and space.begun):
            solver.check_factors()
        # A symmetric model's two sides are one block.
        joint = self._operator.symmetric and space.plan.shared
        groups: list[tuple[int, ...]] = [sides] if joint else [(side,) for side in sides]
        if space.begun:
            loads = self._residuals(groups)
        else:
            sources = {side: self._sources(side) for side in sides}
            loads = [np.hstack([sources[side] for side in group]) for group in groups]
        blocks = {g[0]: solver.solve_unchecked(R, bool(g[0])) for g, R in zip(groups, loads, strict=True)}
        if not space.begun and not self._gives_response(blocks[sides[0]][:, : sources[sides[0]].shape[1]]):
            return Sample(self._shift.s, {})
        return Sample(self._shift.s, {side: self._steps(X, side) for side, X in blocks.items()})

    def _sources(self, side: int) -> np.ndarray:
        """The right-hand sides of the first block: a side's ports, without nearly dependent combinations."""
        total, terms = self._operator.layout.sum, self._operator.sources[side]
        used = [X for X in terms if total(abs(X).sum())] or terms[:1]
        if len(used) == 1 and used[0].shape[1] > 1:
            gram = total(dense(used[0].T @ used[0]))
            sizes = np.sqrt(gram.diagonal()) + TINY**0.25
            squares, combinations = self._operator.layout.agree(np.linalg.eigh(gram / sizes / sizes[:, None]))
            strong = squares >= _WEAKEST_DIRECTION**2 * squares[-1]
            if not strong.all():
                return used[0] @ (combinations[:, strong] / sizes[:, None])
        return np.hstack([dense(X) for X in used])

    def _gives_response(self, X: np.ndarray) -> bool:
        """Whether the solutions X give a nonzero response at the ports of the other side."""
        readers = self._operator.sources[1 - self._space.plan.sides[0]]
        return bool(self._operator.layout.sum(sum(abs(reader.T @ X).sum() for reader in readers)) > UNDERFLOW)

    def _residuals(self, groups: list[tuple[int, ...]]) -> list[np.ndarray]:
        """The dominant parts of the residual, as one tall block for each group of sides."""
        states = self._surrogate.model.states_at(self._point, self._space.plan.sides)
        ranked = [self._ranked(states, group) for group in groups]
        sides = len(self._space.plan.sides)
        weakest = np.clip(
            _STRONGEST_DROPPED * max(self._excess, 1) ** (-1 / max(sides, 1 + self._space.plan.collocated)),
            _WEAKEST_DIRECTION,
            _STRONGEST_DROPPED,
        )
        count = max(max(1, int(np.sum(sizes > weakest * sizes[0]))) for sizes, _ in ranked)
        # Among resonances narrow blocks find the modes with fewer vectors.
        parts = 2 if self._real and len(self._operator.matrices) > 2 and not self._shift.resonant else 1
        count = min(count, *(parts * sum(map(self._operator.ports, group)) for group in groups))
        chosen = self._operator.layout.agree(
            [{k: d[:, :count] for k, d in directions.items()} for _, directions in ranked]
        )
        return [self._residual(states, directions) for directions in chosen]

    def _ranked(
        self, states: dict[int, np.ndarray], group: tuple[int, ...]
    ) -> tuple[np.ndarray, dict[int, np.ndarray]]:
        """The singular values of the sketched residual, and the combinations of ports that belong to them."""
        surrogate, s = self._surrogate, np.array([self._point.s])
        blocks = [surrogate.sketched_residuals(s, states[side][:, None], side)[:, 0] for side in group]
        scales = [1 / (np.linalg.norm(R) + TINY**0.5) for R in blocks]
        R = np.hstack([R * scale for R, scale in zip(blocks, scales, strict=True)])
        R = np.ascontiguousarray(R).view(float) if self._real else R
        squares, vectors = np.linalg.eigh(R.conj().T @ R)
        vectors = (vectors[::2] - 1j * vectors[1::2] if self._real else vectors)[:, ::-1]
        parts = np.split(vectors, [blocks[0].shape[1]])
        directions = {
            side: scale * surrogate.port_weights[side][:, None] * d
            for side, scale, d in zip(group, scales, parts, strict=False)
        }
        return np.sqrt(abs(squares[::-1])), directions

    def _residual(self, states: dict[int, np.ndarray], directions: dict[int, np.ndarray]) -> np.ndarray:
        """The full-length residual for these combinations of ports. A real shift gets its real part."""
        operator, point, first = self._operator, self._point, min(directions)

        def taken(X: np.ndarray) -> np.ndarray:
            return np.ascontiguousarray(X.real) if self._real else X

        Z = sum(states[side] @ d for side, d in directions.items())
        R: Any = sum(
            multiply(X, taken(w * d))
            for side, d in directions.items()
            for w, X in zip(point.weights[side], operator.sources[side], strict=True)
        )
        lifted = self._surrogate.lift(np.hstack([taken(f * Z) for f in point.row]), first)
        for term, X in enumerate(np.hsplit(lifted, len(point.row))):
            R -= operator.apply(term, np.ascontiguousarray(X), bool(first))
        return R

    def _steps(self, X: np.ndarray, side: int) -> np.ndarray:
        """X extended by Krylov steps. That needs two matrices, so that all frequencies share the space."""
        operator, solver, table = self._operator, self._space.solver, self._surrogate.model.tables.square
        steps = int(self._wanted / X.shape[1] + 0.25) if self._real and len(operator.matrices) == 2 else 1
        if steps <= 1:
            return X
        local, row = (
            Basis(operator.layout, float, steps * X.shape[1], self._space.units(side)),
            self._shift.row,
        )
        # Multiply by the term that changes most with s, such as the mass, since that loses no digits.
        changes = abs(np.log(abs(table.at(2 * self._point.s) / (self._point.row + TINY)) + TINY))
        term = int(np.argmax(changes)) if row.all() else int(np.argmin(abs(row)))
        for step in range(steps):
            size = local.size
            local.add(local.as_rows(X))
            if step == steps - 1 or local.size == size:
                break
            X = solver.solve_unchecked(
                operator.apply(term, np.ascontiguousarray(local.vectors[size:].T), bool(side)), bool(side)
            )
        return local.vectors.T
