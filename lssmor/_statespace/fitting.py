"""Stable rational fits of a function on the imaginary axis.

A material that relaxes is a Prony series with positive weights, which cannot generate energy. That is tried
first. What it cannot follow, such as a resonance or a cutoff, gets its poles by vector fitting
[Gustavsen 1999].
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg as la

from .._model.coefficients import PartialFractions

_POLES_PER_DECADE = (1, 1.5, 2, 2.5, 3, 4, 5)
# Relaxation times this far outside the band still shape the function inside it.
_OVERHANG = 100.0
_FREE_POLES = (2, 4, 6, 8, 12, 16, 20, 26, 32, 40)
_RELOCATIONS = 12
# Each pole adds a state for each unknown, so above this count it pays to look for a shorter fit.
_MANY_POLES = 24
# More poles must lower the error by this factor to be worth their states, and free ones must beat a Prony
# series by the second. Else they only follow the noise of a measurement.
_WORTH_MORE_POLES, _WORTH_FREE_POLES = 1.2, 3.0


@dataclass(frozen=True, eq=False)
class Samples:
    """A function at s = i omega. Its errors count against `sizes`, and it grows like s^degree."""

    omega: np.ndarray
    values: np.ndarray
    sizes: np.ndarray
    degree: int

    @cached_property
    def span(self) -> tuple[float, float]:
        return float(self.omega[self.omega > 0].min()), float(self.omega.max())

    def error(self, fit: PartialFractions) -> float:
        return float(np.max(abs(fit(1j * self.omega) - self.values) / self.sizes))

    def least_squares(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The real problem of a fit by these functions: its matrix, its right side, the columns' norms."""
        weighted = np.column_stack([columns, self.values]) / self.sizes[:, None]
        stacked = np.vstack([weighted.real, weighted.imag])
        norms = np.linalg.norm(stacked[:, :-1], axis=0)
        norms[norms == 0] = 1
        return stacked[:, :-1] / norms, stacked[:, -1], norms


def rational_fit(samples: Samples, tol: float, most_poles: int) -> tuple[PartialFractions, float]:
    """The first fit that meets `tol`, or else the best, and its error. `most_poles` limits the free ones."""
    fit, error = _best(samples, tol, _prony_series(samples))
    if error > tol or len(fit.poles) > _MANY_POLES:
        most_poles = most_poles if error > tol else min(most_poles, len(fit.poles) - 1)
        free, free_error = _best(samples, tol, _vector_fits(samples, most_poles))
        if free_error <= max(tol, error / _WORTH_FREE_POLES):
            return free, free_error
    return fit, error


def _best(samples: Samples, tol: float, fits: Iterator[PartialFractions]) -> tuple[PartialFractions, float]:
    best = PartialFractions((0.0,), (), ())
    least = samples.error(best)
    for fit in fits:
        error = samples.error(fit)
        if error <= tol:
            return fit, error
        if error * _WORTH_MORE_POLES < least:
            best, least = fit, error
    return best, least


def _prony_series(samples: Samples) -> Iterator[PartialFractions]:
    """w_0 + sum w_k s / (s + rate_k) with w >= 0, on ever closer rates."""
    from scipy.optimize import nnls

    s, (low, high) = 1j * samples.omega[:, None], samples.span
    for density in _POLES_PER_DECADE:
        count = int(density * np.log10(high / low * _OVERHANG**2)) + 1
        rates = np.geomspace(low / _OVERHANG, high * _OVERHANG, count)
        A, b, norms = samples.least_squares(np.hstack([s**0, s / (s + rates)]))
        with suppress(RuntimeError, np.linalg.LinAlgError):
            weights = nnls(A, b, maxiter=50 * count)[0] / norms
            used = weights[1:] > 0
            yield PartialFractions((weights.sum(),), tuple(-rates[used]), tuple((-rates * weights[1:])[used]))


def _vector_fits(samples: Samples, most_poles: int) -> Iterator[PartialFractions]:
    for count in [count for count in _FREE_POLES if count <= max(most_poles, 2)]:
        poles = np.quantile(samples.omega, (np.arange(count // 2) + 0.5) / (count // 2)) * (1j - 0.1)
        with suppress(RuntimeError, np.linalg.LinAlgError):
            for _ in range(_RELOCATIONS):
                poles = _relocated(samples, poles)
            yield _with_residues(samples, poles)


def _fractions(omega: np.ndarray, poles: np.ndarray) -> np.ndarray:
    """A column for each pole's real residue, and then one for the imaginary part of each complex pole's."""
    s, paired = 1j * omega[:, None], poles.imag > 0
    own, mirrored = 1 / (s - poles), np.where(paired, 1 / (s - poles.conj()), 0)
    return np.hstack([own + mirrored, 1j * (own - mirrored)[:, paired]])


def _basis(omega: np.ndarray, poles: np.ndarray, degree: int) -> np.ndarray:
    return np.hstack([_fractions(omega, poles), np.vander(1j * omega, degree + 1, increasing=True)])


def _relocated(samples: Samples, poles: np.ndarray) -> np.ndarray:
    """Fit sigma f and sigma = 1 + fractions with the same poles. The zeros of sigma are better ones."""
    fractions = _fractions(samples.omega, poles)
    columns = [_basis(samples.omega, poles, samples.degree), -samples.values[:, None] * fractions]
    A, b, norms = samples.least_squares(np.hstack(columns))
    sigma = (la.lstsq(A, b, lapack_driver="gelsy")[0] / norms)[-fractions.shape[1] :]
    paired = np.flatnonzero(poles.imag > 0)
    partners = len(poles) + np.arange(len(paired))
    a, drive = np.diag(np.append(poles.real, poles.real[paired])), np.zeros(len(sigma))
    a[paired, partners], a[partners, paired] = poles.imag[paired], -poles.imag[paired]
    drive[: len(poles)] = np.where(poles.imag > 0, 2, 1)
    zeros = np.linalg.eigvals(a - np.outer(drive, sigma)).astype(complex)
    zeros = zeros[zeros.imag >= 0]
    return -np.maximum(abs(zeros.real), 1e-12 * (abs(zeros) + samples.span[0])) + 1j * zeros.imag


def _with_residues(samples: Samples, poles: np.ndarray) -> PartialFractions:
    """The best fit with these poles. If the function dissipates on the band, the fit does everywhere."""
    A, b, norms = samples.least_squares(_basis(samples.omega, poles, samples.degree))
    losses, constraints = samples.values.imag / samples.sizes, np.zeros((0, len(norms)))
    if losses.min() >= -1e-12 or losses.max() <= 1e-12:
        low, high = min(samples.span[0], abs(poles).min()), max(samples.span[1], abs(poles).max())
        near_poles = abs(poles.imag + np.outer(np.sinh(np.linspace(-4, 4, 33)), poles.real)).ravel()
        omega = np.concatenate(
            [np.geomspace(low / _OVERHANG, high * _OVERHANG, 400), near_poles, samples.omega]
        )
        sign = 1 if losses.min() >= -1e-12 else -1
        constraints = sign * _basis(omega[omega > 0], poles, samples.degree).imag / norms
    x = _constrained_least_squares(A, b, constraints) / norms
    residues, count = x[: len(poles)].astype(complex), len(x) - samples.degree - 1
    residues[poles.imag > 0] += 1j * x[len(poles) : count]
    return PartialFractions(tuple(x[count:]), tuple(poles), tuple(residues))


def _constrained_least_squares(A: np.ndarray, b: np.ndarray, G: np.ndarray) -> np.ndarray:
    """min |A x - b| with G x >= 0, through the non-negative dual problem [Lawson 1995]."""
    from scipy.optimize import nnls

    U, sizes, Vh = np.linalg.svd(A, full_matrices=False)
    kept = sizes > 1e-12 * sizes[0]
    to_x, free = Vh[kept].T / sizes[kept], U[:, kept].T @ b
    G = G @ to_x
    G = G / np.linalg.norm(G, axis=1, keepdims=True).clip(1e-300)
    if np.all(G @ free >= 0):
        return to_x @ free
    # The nearest point to `free` in the cone G z >= 0 differs from it by a positive mix of G's rows.
    return to_x @ (free + G.T @ nnls(G.T, -free, maxiter=20 * len(G))[0])
