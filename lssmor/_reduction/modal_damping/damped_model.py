"""A small undamped model that responds as it does with a damping ratio for each mode."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..._base.arrays import EPS, contract
from ..._model.table import Point
from ..._solvers.small import SmallModel


class ModalOscillators(NamedTuple):
    """K(s)^-1 = shapes diag(1 / (s^2 masses + s dampings + stiffnesses)) shapes^T."""

    masses: np.ndarray
    dampings: np.ndarray
    stiffnesses: np.ndarray
    shapes: np.ndarray
    #: The inverse of `shapes`.
    inverse: np.ndarray


@dataclass(frozen=True, eq=False)
class ModallyDamped(SmallModel):
    """An undamped model that responds, at the frequency Im s, as it does with modal damping."""

    #: Gives the damping ratios for natural frequencies in rad/s.
    ratios: Callable[[np.ndarray], np.ndarray]

    @cached_property
    def modes(self) -> ModalOscillators:
        K, _, M = self.polynomial.real
        X = K + self.centre**2 * M
        try:
            masses, shapes = la.eigh(M, X)
            signs = np.ones(len(X))
        except np.linalg.LinAlgError:
            masses, shapes, signs = _indefinite_modes(M, X)
        stiffnesses = np.einsum("ak,ak->k", shapes, K @ shapes)
        # What is left of a multiplier or an electric potential has a negative energy, and no mass to damp.
        masses, stiffnesses = masses.clip(0), np.where(signs > 0, stiffnesses.clip(0), stiffnesses)
        vibrating = (masses > EPS * masses.max(initial=0)) & (stiffnesses > 0)
        omega = np.sqrt(np.where(vibrating, stiffnesses, 0) / np.where(vibrating, masses, 1))
        dampings = 2 * self.ratios(omega) * omega * masses
        return ModalOscillators(masses, dampings, stiffnesses, shapes, signs[:, None] * shapes.T @ X)

    @property
    def damping_matrix(self) -> np.ndarray:
        E = self.modes.inverse.T * self.modes.dampings @ self.modes.inverse
        return (E + E.T) / 2

    def states(self, s: np.ndarray, side: int) -> np.ndarray:
        """The solutions of one side with the damping, at points on the imaginary axis."""
        m, c, k, shapes, _ = self.modes
        with np.errstate(divide="ignore", invalid="ignore"):
            gains = 1 / (np.outer(m, s**2) + np.outer(c, s) + k[:, None])
        loads = np.einsum("qkc,jq->kjc", shapes.T @ self.sources[side], self.tables.ports[side](s))
        return contract(shapes, gains[:, :, None] * loads)

    def response(self, s: np.ndarray) -> np.ndarray:
        s, side = 1j * s.imag, 1 if self.D.shape[0] < self.D.shape[1] else 0
        return self.output(s, self.states(s, side), side)

    def sums(self, s: np.ndarray) -> None:
        """Always None, since sums over the poles would give the undamped response."""

    def leading_response(self, order: int, point: Point) -> np.ndarray:
        return self.leading(order).response(np.array([point.s]))[0]


def _indefinite_modes(M: np.ndarray, X: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The modal masses, the shapes, and the signs of shapes^T X shapes, for a semidefinite M."""
    energies, Q = la.eigh(X)
    regular = abs(energies) > EPS * abs(energies).max()
    T, signs = Q[:, regular] / np.sqrt(abs(energies[regular])), np.sign(energies[regular])
    # With X = diag(signs) and M = L L^T, the shapes with mass are X^-1 L times those of L^T X^-1 L.
    squares, U = la.eigh(T.T @ M @ T)
    L = (U * np.sqrt(squares.clip(0)))[:, squares > len(X) * EPS * squares.max()]
    flexibilities, Z = la.eigh(L.T * signs @ L)
    heavy = flexibilities > len(X) * EPS * abs(flexibilities).max(initial=0)
    shapes = signs[:, None] * L @ Z[:, heavy] / np.sqrt(flexibilities[heavy])
    rest = la.null_space(shapes.T * signs) if heavy.any() else np.eye(len(signs))
    energies, Z = la.eigh(rest.T * signs @ rest)
    return (
        np.append(flexibilities[heavy], 0 * energies),
        T @ np.hstack([shapes, rest @ Z / np.sqrt(abs(energies))]),
        np.append(np.ones(heavy.sum()), np.sign(energies)),
    )
