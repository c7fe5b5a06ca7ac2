"""The large solves that give new directions at one point."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..space.search_space import Sample, SearchSpace, Target

# Singular directions of the residual below this share of the largest are left for a later round.
_WEAKEST_DIRECTION = 0.2


def whole_block(space: SearchSpace, target: Target, sides: Sequence[int]) -> Sample:
    """The paper's sample: K(s)^-1 B and K(s)^-T C^T from one factorisation, and with them H."""
    operator, point, D = space.operator, target.point, target.case.D
    columns = {side: space.solver.solve_sources(point, side) for side in sides}
    H = operator.read(point, sides[0], columns[sides[0]])
    return Sample(point.s, columns, (H.T if sides[0] else H) + (operator.system.D if D is None else D))


def by_factorisation(space: SearchSpace, target: Target) -> Sample:
    """A sample in the dominant directions of the residual [Gallivan 2004], from a factorisation there.

    All columns of the narrower side are solved for, which gives H.
    """
    directions, _ = _dominant_directions(space, target)
    narrow = min(directions, key=lambda side: len(directions[side]))
    whole = whole_block(space, target, [narrow])
    columns = {
        side: whole.columns[side] @ d
        if side == narrow
        else space.solver.solve_unchecked(space.operator.source(target.point, side, d), bool(side))
        for side, d in directions.items()
    }
    return Sample(whole.s, columns, whole.H)


def by_correction(space: SearchSpace, target: Target) -> Sample:
    """A sample from the current factorisation, applied to the dominant residuals at the target."""
    operator, point, columns = space.operator, target.point, {}
    directions, states = _dominant_directions(space, target)
    for side, d in directions.items():
        X = space.surrogate.lift(states[side] @ d, side)
        residual = operator.source(point, side, d) - operator.apply_sum(point.row, X, bool(side))
        columns[side] = space.solver.solve_unchecked(residual, bool(side))
    return Sample(point.s, columns)


def _dominant_directions(
    space: SearchSpace, target: Target
) -> tuple[dict[int, np.ndarray], dict[int, np.ndarray]]:
    """The combinations of each side's ports whose residual misses the goal, and the surrogate's states."""
    surrogate, s = space.surrogate.at(target.case), np.array([target.point.s])
    states, sides = surrogate.model.states_at(target.point), space.plan.sides
    weakest = max(0.5 * max(target.excess, 1) ** (-1 / len(sides)), _WEAKEST_DIRECTION)
    rotations, wanted = {}, 1
    for side in sides:
        if space.operator.ports(side) == 1:
            rotations[side] = np.ones((1, 1))
            continue
        R = surrogate.sketched_residuals(s, states[side][:, None], side)
        _, sizes, rows = np.linalg.svd(R[:, 0], full_matrices=False)
        rotations[side] = surrogate.port_weights[side][:, None] * rows.conj().T
        wanted = max(wanted, int(np.sum(sizes > weakest * sizes[0])))
    count = min(wanted, *(rotation.shape[1] for rotation in rotations.values()))
    directions = {side: rotation[:, :count] for side, rotation in rotations.items()}
    return space.operator.layout.agree(directions), states
