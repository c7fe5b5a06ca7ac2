"""The matrix exponential, and the state that a polynomial input leaves after one step."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

#: At this norm, so many terms of the series reach double precision.
_TAYLOR_NORM, _TAYLOR_TERMS = 0.25, 12


def exponential(
    A: np.ndarray, B: np.ndarray, powers: int, product: Callable[..., np.ndarray] = np.matmul
) -> tuple[np.ndarray, np.ndarray]:
    """exp(A) - I, and the integrals of exp(A (1 - x)) B x^j over [0, 1] for j below `powers`.

    By scaling and squaring, but of exp(A) - I. `scipy.linalg.expm` squares exp(A) itself, in which the slow
    modes of a stiff model are lost beside the 1. With `np.multiply` as the product, each entry of A is a
    model of its own.
    """
    square = product(A, A)
    cube = product(square, A)
    # These norms bound the growth of all higher powers, and for a structure are far below the norm of A.
    growth_rate = max(_norm(square) ** (1 / 2), _norm(cube) ** (1 / 3))
    doublings = max(math.frexp(growth_rate / _TAYLOR_NORM)[1], 0)
    low_powers = np.array([A, square, cube])
    for k, power in enumerate(low_powers, 1):
        power *= 0.5 ** (k * doublings)
    (A, _, cube), term = low_powers, B / 2.0**doublings
    # Three terms at a time, which takes five products of matrices in all.
    factors = 1 / np.cumprod(np.arange(1.0, _TAYLOR_TERMS + 1)).reshape(-1, 3)
    growth, gains = np.tensordot(factors[-1], low_powers, 1), 0
    for three in factors[-2::-1]:
        growth = product(cube, growth)
        growth += np.tensordot(three, low_powers, 1)
    for k in range(_TAYLOR_TERMS):
        weights = [math.factorial(j) / math.factorial(k + j + 1) for j in range(powers)]
        gains, term = gains + np.multiply.outer(weights, term), product(A, term)
    # On the second half of a doubled step, x^j is ((1 + x) / 2)^j.
    halves = np.diag(0.5 ** np.arange(powers))
    second = halves @ np.array([[math.comb(j, i) for i in range(powers)] for j in range(powers)])
    for _ in range(doublings):
        gains = np.tensordot(halves + second, gains, 1) + product(growth, np.tensordot(halves, gains, 1))
        square = product(growth, growth)
        growth *= 2
        growth += square
    return growth, np.asarray(gains)


def _norm(A: np.ndarray) -> float:
    return float(abs(A).sum(axis=-1).max())
