"""The complex modes of any model K + s E + s^2 M: with local dampers, gyroscopic terms or no symmetry.

The problem is made linear in the pair (x, s x / sigma), and inverted about a small real shift sigma. Its
largest eigenvalues then belong to the poles nearest to 0, and each step is one solve of the model's own size.
"""

from __future__ import annotations

import numpy as np

from ..._base.arrays import TINY
from ..._linalg.basis import orthonormal
from ..._linalg.krylov import Iteration, eigenpairs
from ..._linalg.rigid import FINE_ROUNDING
from .problem import Eigenproblem

#: The shift, as a share of the band's top, and further ones in case it is a pole. A free body rules out 0.
_SHIFTS = (0.0213, 0.0371, 0.0659)
#: Tighter than for symmetric problems, since here an eigenvalue's error is of the residual's own order.
_TOLERANCE = 1e-10
_BLOCK_WIDTH = 4
#: Up to these orders, sparse and dense, all eigenvalues cost less than an iteration for some.
_SMALL, _SMALL_IF_DENSE = 100, 500
#: Two shapes of rigid modes that differ by less than this share are the same motion.
_SAME_MOTION = 1e-3


def complex_modes(problem: Eigenproblem, top: float) -> tuple[np.ndarray, np.ndarray, bool]:
    """The poles up to the modulus `top`, their shapes, and whether all eigenvalues were computed.

    Of a conjugate pair it gives the upper pole.
    """
    inverse = _ShiftedInverse(problem, top)
    shift, rows = inverse.shift, len(problem.free)

    def wanted(values: np.ndarray) -> np.ndarray:
        return abs(values) * 1.001 * (top + shift) >= 1

    if small := problem.is_small(_SMALL, _SMALL_IF_DENSE):
        values, Z = inverse.all_eigenpairs()
        values, Z = values[wanted(values)], Z[:, wanted(values)]
    else:
        iteration = Iteration(
            inverse, inverse.weigh, inverse.random, problem.layout, False, _TOLERANCE, problem.watch
        )
        values, Z = eigenpairs(iteration, _BLOCK_WIDTH, wanted)
        # The iteration does not see errors that have no weight, and one more solve clears them.
        Z = inverse(Z) if len(values) else Z
    poles, X = shift + 1 / (values + 0j), Z[:rows] + 0j
    rigid = _are_at_zero(problem, poles, X, shift, top)
    bodies = _orthonormal_span(problem, X[:, rigid], inverse.weights)
    poles = np.where(abs(poles.imag) <= 1e-9 * abs(poles), poles.real, poles)
    upper = ~rigid & ((poles.imag >= 0) | (problem.degree == 1 and not problem.is_real))
    return np.concatenate([np.zeros(bodies.shape[1]), poles[upper]]), np.hstack([bodies, X[:, upper]]), small


class _ShiftedInverse:
    """The operator with the eigenvalues 1 / (pole - shift). For a first-order model it acts on x alone."""

    def __init__(self, problem: Eigenproblem, top: float) -> None:
        self._problem, scale = problem, problem.capped(top)
        K, E, M = problem.powers
        shifts = [share * scale for share in _SHIFTS]
        self.shift = shifts[problem.factorize((s, K + s * E + s**2 * M) for s in shifts)]
        # The diagonal of the mass measures every unknown in units of energy. Constraints get no weight.
        inertia = abs(E) + scale * abs(M)
        diagonal = problem.operator.diagonals @ inertia
        self.weights = np.where(diagonal > 0, diagonal, problem.operator.row_sizes(inertia, transpose=True))

    def __call__(self, Z: np.ndarray) -> np.ndarray:
        problem, shift = self._problem, self.shift
        _, E, M = problem.powers
        X, V = Z[: len(problem.free)], Z[len(problem.free) :]
        loads = problem.apply(E, X) + shift * problem.apply(M, X + V) if len(V) else problem.apply(E, X)
        new = -problem.solve(loads) * problem.free[:, None]
        return np.vstack([new, new + X / shift]) if problem.degree == 2 else new

    def weigh(self, Z: np.ndarray) -> np.ndarray:
        return np.tile(self.weights, self._problem.degree)[:, None] * Z

    def random(self, columns: int) -> np.ndarray:
        Z = np.vstack([self._problem.random(columns) for _ in range(self._problem.degree)])
        return Z if self._problem.is_real else Z + 0j

    def all_eigenpairs(self) -> tuple[np.ndarray, np.ndarray]:
        """All eigenpairs, by a dense method on the unknowns that have a weight. The others follow."""
        weights = np.tile(self.weights * self._problem.free, self._problem.degree)
        used, roots = weights > 0, np.sqrt(weights[weights > 0])
        images = self(np.eye(len(weights))[:, used] / roots)
        values, Y = np.linalg.eig(roots[:, None] * images[used])
        return values, images @ Y


def _are_at_zero(
    problem: Eigenproblem, poles: np.ndarray, X: np.ndarray, shift: float, top: float
) -> np.ndarray:
    """Which poles are 0 but for rounding. A rigid shape may have another, as a rotor's nutation does."""
    masses, strains = problem.diagonal_energies(problem.mass, X), problem.energies(problem.stiffness, X)
    # The error of the iteration counts as rounding too.
    bulks = problem.bulks(problem.stiffness, X) + _TOLERANCE / FINE_ROUNDING * shift**problem.degree * masses
    softness = abs(strains) / (bulks + TINY)
    if problem.operator.symmetric:
        softness = np.copysign(softness, strains.real)
    rigid = problem.are_rigid(softness, abs(strains) / (masses + TINY**0.5), top**problem.degree)
    rounding = np.maximum(abs(strains), FINE_ROUNDING * bulks)
    return rigid & (abs(poles) ** problem.degree * masses <= 100 * rounding)


def _orthonormal_span(problem: Eigenproblem, X: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A basis for the rigid motions, most of which come twice: as a displacement and as a velocity."""
    if not X.shape[1]:
        return X
    if problem.operator.has_real_matrices:
        # With the phase that makes the real part largest, neither sum is a mere remainder of rounding.
        X = X * np.exp(-0.5j * np.angle(problem.layout.sum(weights @ X**2)))
        X = np.hstack([X.real + X.imag, X.real - X.imag])
    X = orthonormal(X, problem.layout, weigh=lambda Z: weights[:, None] * Z, negligible=_SAME_MOTION)
    masses = problem.layout.sum(X.conj().T @ problem.apply(problem.mass, X))
    return X @ problem.layout.agree(np.linalg.eigh(masses + masses.conj().T))[1]
