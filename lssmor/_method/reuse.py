"""When to keep a factorisation and when to make a new one. It counts operations, never time."""

from __future__ import annotations

from .._solver import ShiftedSolver

# Below this many nonzeros a factorisation costs no more than the bookkeeping of one step.
_SMALL_FACTORS = 200_000
_PATIENCE = 2


class ReusePolicy:
    """Stay while recent steps gain more than this factorisation has on average, its own cost included.

    Progress is the fall of `remaining`: the decades by which the error exceeds the goal, averaged over
    the band. Cost is counted in steps, each a solve and its orthogonalisation.
    """

    def __init__(self, solver: ShiftedSolver, allowed: bool) -> None:
        self._solver = solver
        self._allowed = allowed
        self._steps = 0
        self._trail: list[tuple[float, float]] = []

    @property
    def _factor_size(self) -> int:
        size = self._solver.factor_size
        return 40 * self._solver.system.order if size is None else size

    @property
    def is_worthwhile(self) -> bool:
        return self._solver._agree(self._allowed and self._factor_size >= _SMALL_FACTORS)

    @property
    def _factor_cost(self) -> float:
        """In steps. It grows with the length of the factors' columns, and a step with its width."""
        per_column = self._factor_size / self._solver.system.order
        return max(2.0, 2 * per_column**0.5 / min(*self._solver.system.D.shape, 8))

    def note_step(self) -> None:
        self._steps += 1

    def note_factorisation(self, remaining: float) -> None:
        self._steps = 0
        self._trail = [(-self._factor_cost, remaining)]

    def keep_factors(self, remaining: float, worst: float) -> bool:
        if not self.is_worthwhile:
            return False
        self._trail.append((self._steps, remaining))
        if self._steps < self._factor_cost / 2 or remaining == 0:
            return self._steps < 20 * self._factor_cost
        (first_cost, first), (recent_cost, recent) = self._trail[0], self._trail[max(0, len(self._trail) - 1 - _PATIENCE)]
        average = (first - remaining) / (self._steps - first_cost + (first_cost == 0) * self._factor_cost)
        marginal = (recent - remaining) / max(self._steps - recent_cost, 1)
        return marginal > max(0.5 * average, 0) or remaining < marginal * self._factor_cost
