"""The baseline: a solve at every training point."""

from __future__ import annotations

import numpy as np

from .._linalg import multiply
from .projector import LowRankFactors
from .samples import SampleLog, gather, sample_block
from .subspaces import Subspaces, Surrogate

_BLOCK_COLUMNS = 32


def sample_everywhere(
    subspaces: Subspaces, log: SampleLog, omega: np.ndarray
) -> tuple[LowRankFactors, Surrogate]:
    """The exact solutions as low-rank factors, and an earlier surrogate to compare the last one with.

    Each block of solutions is orthogonalised and dropped, so memory and the SVD grow with the rank alone.
    """
    solver, sides = subspaces.solver, subspaces.sides
    total = solver._layout.sum
    widest = max(solver._sources[side].shape[2] for side in sides)
    size = max(_BLOCK_COLUMNS // widest, 1) * solver._width
    blocks = max(-(-len(omega) // size), min(len(omega), 4))
    coordinates: dict[int, list[np.ndarray]] = {side: [] for side in sides}
    earlier = subspaces.surrogate
    # Every block spans the whole band, so that each surrogate is a fair model of it.
    for block in range(blocks):
        samples = log.take(lambda s: sample_block(solver, s, sides), list(1j * omega[block::blocks]))
        columns, before = gather(samples), subspaces.surrogate
        subspaces.add(columns)
        surrogate = subspaces.project()
        earlier = earlier if surrogate is before else before
        for side, X in columns.items():
            coordinates[side].append(total(multiply(surrogate.bases[side].conj(), X)))
        log.record(subspaces.size, np.nan)
    if not log.points:
        raise log.singular[-1]
    Z, Y = (
        np.hstack([np.pad(X, ((0, subspaces.size - len(X)), (0, 0))) for X in coordinates[side]])
        if side in sides
        else None
        for side in (0, 1)
    )
    return LowRankFactors(np.array(log.points), Z, Y, subspaces.surrogate, solver.system), earlier
