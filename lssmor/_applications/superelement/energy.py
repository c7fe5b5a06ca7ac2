"""The energy in which a superelement's error is measured, and the conditions at which it is.

The energy of a motion x at the frequency w is x^H N x, where N is the symmetric part of K(s) at the real
point s = w. For a structure that is K + w E + w^2 M, and for heat conduction K + w E.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from ..._base.arrays import TINY
from ..._solvers.operator import Operator

#: An energy below this share of the diagonal entries that make it up is taken as rounding.
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Condition:
    """A frequency and values of the parameters, as rows of coefficients of the part's matrices.

    `motion` gives K(i w), `energy` gives N at w, and `rest` gives the static stiffness. `free` gives the
    real matrix that is singular where w is a natural frequency: K - w^2 M, or in heat conduction K - w E.
    """

    motion: np.ndarray
    energy: np.ndarray
    rest: np.ndarray
    free: np.ndarray


def conditions(operator: Operator, values: Mapping[str, float], omega: Iterable[float]) -> list[Condition]:
    """One for each frequency, at those values of the parameters."""
    table = operator.at(values).tables.square
    rest = table.at(0).real
    direction = -1 if is_first_order(operator) else 1j
    return [Condition(table.at(1j * w), table.at(w).real, rest, table.at(direction * w).real) for w in omega]


def is_first_order(operator: Operator) -> bool:
    """Whether K(s) = K + s E with real, symmetric matrices, so that its modes are plain decays."""
    powers = operator.tables.square.quadratic
    if powers is None or powers.imag.any() or not operator.symmetric:
        return False
    return bool(powers[1].any() and not powers[2].any())


def combined(row: np.ndarray, matrices: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
    """The sum of small matrices with a row of coefficients. It is real if the row is."""
    return np.tensordot(row if row.imag.any() else row.real, matrices, 1)


def hermitian(A: np.ndarray) -> np.ndarray:
    return (A + A.conj().T) / 2


def energy_factor(N: np.ndarray) -> np.ndarray:
    """An upper triangular R with R^H R = N, for a small matrix of energies.

    A rigid motion at a low frequency may have an energy that rounding has made zero or negative. Its size
    then counts.
    """
    N = hermitian(N)
    sizes = np.sqrt(abs(N.diagonal())) + TINY**0.25
    scaled, rounding = N / sizes / sizes[:, None], _ROUNDING * len(N) * np.eye(len(N))
    try:
        return la.cholesky(scaled + rounding, check_finite=False) * sizes
    except la.LinAlgError:
        energies, motions = la.eigh(scaled)
        return la.cholesky((motions * abs(energies)) @ motions.conj().T + 10 * rounding) * sizes


def per_unit_energy(X: np.ndarray, N: np.ndarray) -> np.ndarray:
    """Combinations of the columns of X that are orthonormal in energy, where N is their energy matrix."""
    if not X.size:
        return X
    return la.solve_triangular(energy_factor(N), X.T, trans="T", check_finite=False).T


def largest_squared(Z: np.ndarray) -> float:
    """The square of the 2-norm."""
    if not Z.size:
        return 0.0
    gram = Z @ Z.conj().T if len(Z) <= Z.shape[1] else Z.conj().T @ Z
    return float(la.eigvalsh(gram, subset_by_index=[len(gram) - 1] * 2, check_finite=False)[0])
