"""When to keep a factorisation and when to make a new one. It counts operations, never time."""

from __future__ import annotations

from .._linalg import nonzeros
from .subspaces import Subspaces

# A fresh factorisation gives better directions, so reuse must be this much cheaper to be worth trying.
_LEAST_SAVING = 4.0


class ReusePolicy:
    """Stay while recent steps gain more than this factorisation has on average, its own cost included.

    Progress is the fall of `remaining`: the decades by which the error exceeds the goal, averaged over
    the band. Cost is counted in steps, each a solve with the work that its new vectors cause.
    """

    def __init__(self, subspaces: Subspaces, allowed: bool) -> None:
        self._subspaces = subspaces
        self._allowed = allowed
        self._entries = sum(nonzeros(A) for A in subspaces.solver._matrices)
        self._steps = 0
        self._trail: list[tuple[float, float]] = []

    def _factor_cost(self) -> float:
        """In steps. The weights are the relative costs of an entry in each kind of operation."""
        solver, r = self._subspaces.solver, self._subspaces.size
        n, size = solver.system.order, solver.factor_size
        size = 10 * self._entries if size is None else size
        factorisation = 60 * size + 0.15 * size**2 / n
        sweeps = (90 if len(solver._matrices) <= 2 else 700) * r**2
        column = 3.5 * size + 4 * self._entries + 4 * n * r + sweeps
        columns = len(self._subspaces.sides) * min(*solver.system.D.shape, 4)
        return solver._agree(factorisation / (1e6 + columns * column)) if self._allowed else 0.0

    def is_worthwhile(self) -> bool:
        return self._factor_cost() >= _LEAST_SAVING

    def is_nearly_free(self) -> bool:
        """Whether a sample costs far less than the sweep that would place it better."""
        solver = self._subspaces.solver
        size = max(solver.factor_size or 0, self._entries) * max(solver.system.D.shape)
        return solver._agree(bool(solver.factor_size) and size < 20_000)

    def note_step(self) -> None:
        self._steps += 1

    def note_factorisation(self, remaining: float) -> None:
        self._steps = 0
        self._trail = [(-self._factor_cost(), remaining)]

    def keep_factors(self, remaining: float) -> bool:
        cost = self._factor_cost()
        if cost < _LEAST_SAVING or self._steps > 10 * cost:
            return False
        self._trail.append((self._steps, remaining))
        if self._steps < cost / 2 or remaining == 0:
            return True
        first = self._trail[0][1]
        recent_steps, recent = self._trail[max(0, len(self._trail) - 3)]
        average = (first - remaining) / (self._steps + cost)
        marginal = (recent - remaining) / max(self._steps - recent_steps, 1)
        return marginal > max(average, 0) or remaining < marginal * cost
