"""State-space forms of rational transfer functions.

No coefficient is dropped for being small, and all are scaled by the frequency at which they act, so a model
may have any gain and any unit of time.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.linalg as la

from .._base import checks
from .._base.errors import LssmorError
from .state_space import StateSpace

#: Roots count as real, or as conjugate, within this share of their size.
_ROUNDING = 1e-13


def from_polynomials(
    numerators: Sequence[Sequence[Any]], denominators: Sequence[Sequence[Any]]
) -> StateSpace:
    """A matrix of quotients, each polynomial with its highest power first.

    The entries of a column that have the same denominator share their states.
    """
    outputs, inputs = len(numerators), len(numerators[0])
    parts, D = [], []
    for j in range(inputs):
        rows_of: dict[tuple[complex, ...], list[int]] = {}
        for i in range(outputs):
            rows_of.setdefault(tuple(_trimmed(denominators[i][j])), []).append(i)
        column = []
        for denominator, rows in rows_of.items():
            own = [numerators[i][j] if i in rows else [0.0] for i in range(outputs)]
            A, B, C, direct = _companion(own, denominator)
            column.append(direct)
            if C.any():
                parts.append((A, B * np.eye(inputs)[j], C))
        D.append(sum(column))
    return StateSpace(
        la.block_diag(np.zeros((0, 0)), *(A for A, _, _ in parts)),
        np.vstack([np.zeros((0, inputs)), *(B for _, B, _ in parts)]),
        np.hstack([np.zeros((outputs, 0)), *(C for _, _, C in parts)]),
        np.hstack(D),
    )


def from_roots(zeros: Any, poles: Any, gain: complex) -> StateSpace:
    """gain * prod(s - zero) / prod(s - pole), as a chain of sections of first and second order.

    The polynomials are never multiplied out, since that would move roots that lie close together.
    """
    zeros, poles = checks.array("zeros", zeros).ravel(), checks.array("poles", poles).ravel()
    _check_proper(len(zeros), len(poles))
    is_real = _in_conjugate_pairs(zeros) and _in_conjugate_pairs(poles)
    above, below = _factors(zeros, is_real), _factors(poles, is_real)
    chain = StateSpace(np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.ones((1, 1)))
    for k, denominator in enumerate(below):
        A, B, C, D = _companion([above[k] if k < len(above) else [1.0]], denominator)
        size = max(abs(C).max(), abs(D).max())
        chain, gain = _in_series(chain, StateSpace(A, B, C / size, D / size)), gain * size
    return chain._replace(C=gain * chain.C, D=gain * chain.D)


def _trimmed(polynomial: Any) -> np.ndarray:
    return np.trim_zeros(checks.array("the transfer function", polynomial).ravel(), "f")


def _check_proper(zeros: int, poles: int) -> None:
    if zeros > poles:
        raise LssmorError(
            f"the transfer function has {zeros} zeros and only {poles} poles, so it has no state-space form"
        )


def _companion(numerators: Sequence[Any], denominator: Any) -> StateSpace:
    """The controllable form of one input, in s / omega, where omega is about the size of the largest pole."""
    a, numerators = _trimmed(denominator), [_trimmed(b) for b in numerators]
    if not len(a):
        raise LssmorError("a denominator of the transfer function is 0")
    n = len(a) - 1
    _check_proper(max(map(len, numerators)) - 1, n)
    b = np.array([np.concatenate([np.zeros(n + 1 - len(own)), own]) for own in numerators]) / a[0]
    a, powers = a / a[0], np.arange(1, n + 1)
    # A power of 2, so that scaling rounds nothing.
    omega = 2.0 ** np.round(np.log2((abs(a[1:]) ** (1 / powers)).max(initial=0) or 1))
    A = np.eye(n, k=-1, dtype=a.dtype)
    A[:1] = -a[1:] / omega**powers
    return StateSpace(
        omega * A, omega * np.eye(n, 1), (b[:, 1:] - b[:, :1] * a[1:]) / omega**powers, b[:, :1]
    )


def _in_conjugate_pairs(roots: np.ndarray) -> bool:
    """Whether each complex root has its conjugate, up to rounding: the two may have been computed apart."""
    unmatched = list(roots[~_are_real(roots) & (roots.imag < 0)].conj())
    for root in roots[~_are_real(roots) & (roots.imag > 0)]:
        distances = abs(np.array(unmatched) - root)
        if not unmatched or distances.min() > _ROUNDING * abs(root):
            return False
        unmatched.pop(int(distances.argmin()))
    return not unmatched


def _are_real(roots: np.ndarray) -> np.ndarray:
    return abs(roots.imag) <= _ROUNDING * abs(roots)


def _factors(roots: np.ndarray, is_real: bool) -> list[np.ndarray]:
    """Quadratics by the size of their roots, and last a linear factor if one root is left over."""
    single = sorted(roots[_are_real(roots)].real if is_real else roots, key=abs)
    quadratics = [np.poly(single[k : k + 2]) for k in range(0, len(single) - 1, 2)]
    if is_real:
        upper = roots[~_are_real(roots) & (roots.imag > 0)]
        quadratics += [np.array([1, -2 * root.real, abs(root) ** 2]) for root in upper]
    quadratics.sort(key=lambda factor: abs(factor[2]))
    return [*quadratics, np.array([1, -single[-1]])] if len(single) % 2 else quadratics


def _in_series(first: StateSpace, second: StateSpace) -> StateSpace:
    return StateSpace(
        np.block([[first.A, np.zeros((len(first.A), len(second.A)))], [second.B @ first.C, second.A]]),
        np.vstack([first.B, second.B @ first.D]),
        np.hstack([second.D @ first.C, second.C]),
        second.D @ first.D,
    )
