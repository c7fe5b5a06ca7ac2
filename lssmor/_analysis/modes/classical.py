"""Models whose damping leaves the undamped shapes as they are, so that each mode is one oscillator."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._linalg.krylov import IndefiniteError
from .problem import Eigenproblem
from .undamped import Lanczos, RealModes, all_modes

#: Up to these orders, sparse and dense, all modes cost less than an iteration for some.
_SMALL, _SMALL_IF_DENSE = 250, 3000
#: Damping counts as classical if it couples no two modes by more than this share of their own.
_COUPLING = 1e-6


@dataclass(frozen=True)
class Oscillators:
    """Each mode obeys s^2 + damping s + stiffness = 0, or in a first-order model s + stiffness = 0."""

    stiffnesses: np.ndarray
    dampings: np.ndarray
    shapes: np.ndarray
    complete: bool


def classical_modes(problem: Eigenproblem, low: float, high: float) -> Oscillators | None:
    """The modes of a band and perhaps more, or None if the model is not of this kind."""
    largest = problem.stiffness[np.argmax(abs(problem.stiffness))]
    # With a loss factor the stiffness is a real one times 1 + i eta.
    loss = largest / largest.real if largest.real else 1.0
    stiffness = problem.stiffness / loss
    if not has_real_modes(problem) or abs(stiffness.imag).max() > 1e-14 * abs(largest):
        return None
    stiffness = stiffness.real
    damping = problem.powers[1] if problem.degree == 2 else np.zeros(len(stiffness))
    rayleigh = _rayleigh_factors(problem, stiffness, damping)
    # Viscous damping beside a loss factor moves a pole's modulus off the undamped frequency.
    margin = 2.0 if np.imag(loss) and damping.any() else 1.0
    bottom, top = low**problem.degree / abs(loss) / margin, high**problem.degree / abs(loss) * margin
    found = all_modes(problem, stiffness, top) if problem.is_small(_SMALL, _SMALL_IF_DENSE) else None
    if rayleigh is None:
        dampings = None if found is None else _modal_dampings(problem, damping, found)
    else:
        try:
            found = found or Lanczos(problem, stiffness).between(bottom, top)
        except IndefiniteError:
            return None
        dampings = rayleigh[0] + rayleigh[1] * found.values
    if found is None or dampings is None:
        return None
    return Oscillators(loss * found.values, dampings, found.shapes, found.complete)


def has_real_modes(problem: Eigenproblem) -> bool:
    """Whether the matrices are real and symmetric, and the mass's diagonal is that of a semidefinite one."""
    operator = problem.operator
    if not operator.symmetric or not operator.has_real_matrices or problem.mass.imag.any():
        return False
    diagonal = problem.diagonal(problem.mass.real)
    return problem.layout.all(np.all((diagonal > 0) | (operator.row_sizes(problem.mass) == 0)))


def _rayleigh_factors(problem: Eigenproblem, stiffness: np.ndarray, damping: np.ndarray) -> np.ndarray | None:
    """The a and b of a damping aM + bK, if it is one. The operator merges such a matrix away."""
    if not damping.any():
        return np.zeros(2)
    basis = np.column_stack([problem.mass.real, stiffness])
    sizes = abs(basis).max(axis=0).clip(min=np.finfo(float).tiny)
    factors = np.linalg.lstsq(basis / sizes, damping, rcond=None)[0] / sizes
    fits = np.all(abs(basis @ factors - damping) <= 1e-12 * (abs(basis) @ abs(factors)))
    return factors if fits else None


def _modal_dampings(problem: Eigenproblem, damping: np.ndarray, modes: RealModes) -> np.ndarray | None:
    """The diagonal of X^T E X, or None unless that is diagonal and X holds a mode for every unknown."""
    X = modes.shapes
    modal = X.T @ problem.apply(damping, X)
    sizes = np.sqrt(abs(modal.diagonal()) + _COUPLING * abs(modal).max(initial=0))
    coupled = abs(modal - np.diag(modal.diagonal())) > _COUPLING * np.outer(sizes, sizes)
    return None if coupled.any() or X.shape[1] < problem.free.sum() else modal.diagonal()
