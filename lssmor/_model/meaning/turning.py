"""The unknowns of a node that can turn about some axes only, as that of a shell does."""

from __future__ import annotations

import numpy as np

#: Rounding to these digits lets sheets in one plane agree on the axes where two are equally good.
_DIGITS = 4


def rotation_axes(allowed: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The global axes whose rotations are a node's unknowns, and all three rotations in terms of those.

    `allowed` has for each node the projector, of rank `count`, onto the rotations that it can make. The
    axes are those nearest to its range. The results have the shapes (nodes, count) and (nodes, 3, count).
    """
    shares = allowed.diagonal(axis1=1, axis2=2).round(_DIGITS)
    axes = np.sort(np.argsort(-shares, axis=1, kind="stable")[:, :count], axis=1)
    pick = np.eye(3)[axes]
    columns = allowed @ pick.transpose(0, 2, 1)
    return axes, columns @ np.linalg.inv(pick @ columns)
