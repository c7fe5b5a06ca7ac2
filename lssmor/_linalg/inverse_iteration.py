"""Inverse subspace iteration [Golub 2013], which finds the modes nearest to a factorisation's shift."""

from __future__ import annotations

import numpy as np

from .._base.ranks import RowLayout
from .basis import Map, orthonormal


def inverse_iteration(
    step: Map, X: np.ndarray, layout: RowLayout, rounds: int, units: np.ndarray | None = None
) -> np.ndarray:
    """Orthonormal columns that span X after so many rounds of `step`, which is K^-1 M.

    They are fewer than those of X if a direction vanishes beside the others, or is not finite.
    """
    for _ in range(rounds):
        if X.shape[1]:
            X = orthonormal(step(X), layout, units)
    return X


def slowest_spans(K: np.ndarray, M: np.ndarray, X: np.ndarray, rounds: int) -> tuple[np.ndarray, np.ndarray]:
    """Equally many columns for the right and the left modes of a small pencil that are nearest to 0.

    Both iterations start from X. There are no columns if K is singular.
    """
    layout = RowLayout.even(len(K))
    with np.errstate(all="ignore"):
        try:
            inverse = np.linalg.inv(K)
        except np.linalg.LinAlgError:
            return X[:, :0], X[:, :0]
        V = inverse_iteration(lambda Z: inverse @ (M @ Z), X, layout, rounds)
        W = inverse_iteration(lambda Z: inverse.T @ (M.T @ Z), X, layout, rounds)
    return V[:, : W.shape[1]], W[:, : V.shape[1]]
