"""Modal damping: a damping ratio zeta for every mode of an undamped M and K.

A mode then responds as 1 / (w_k^2 + 2 zeta w_k s + s^2), which is not rational in K. By Cauchy's formula it
is the undamped response at one point of the ray s = (zeta + i sqrt(1 - zeta^2)) w, plus an integral of it
over real s = sigma with a weight of about (4 zeta / pi) w sigma^2 / (w^2 + sigma^2)^2. So a basis that
serves both the ray and the real axis serves the damped model.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..._base.arrays import EPS, contract, spectral_norms
from ..._model.table import Point
from ..._solvers.small import SmallModel
from ..problem.band import Band
from ..problem.domain import Domain
from ..problem.requirement import ModalDamping
from .scale import ErrorScale

# An error on the real axis extends over about so many e-folds of sigma.
_ERROR_WIDTH = 3
# The real axis is followed up to this multiple of the band's top, past the highest mode of any mesh.
_HIGHEST_REACH = 1e6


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

    damping: ModalDamping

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
        dampings = 2 * self.damping.at(omega) * omega * masses
        return ModalOscillators(masses, dampings, stiffnesses, shapes, signs[:, None] * shapes.T @ X)

    @property
    def damping_matrix(self) -> np.ndarray:
        E = self.modes.inverse.T * self.modes.dampings @ self.modes.inverse
        return (E + E.T) / 2

    def damped_states(self, s: np.ndarray, side: int) -> np.ndarray:
        """The solutions of one side with the damping, at points on the imaginary axis."""
        m, c, k, shapes, _ = self.modes
        with np.errstate(divide="ignore", invalid="ignore"):
            gains = 1 / (np.outer(m, s**2) + np.outer(c, s) + k[:, None])
        loads = np.einsum("qkc,jq->kjc", shapes.T @ self.sources[side], self.tables.ports[side](s))
        return contract(shapes, gains[:, :, None] * loads)

    def response(self, s: np.ndarray) -> np.ndarray:
        s, side = 1j * s.imag, int(self.D.shape[0] < self.D.shape[1])
        return self.output(s, self.damped_states(s, side), side)

    def sums(self, s: np.ndarray) -> None:
        """Sums over the poles would be those of the undamped model."""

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


def as_answering(model: SmallModel, domain: Domain) -> SmallModel:
    """The model with any modal damping: as the reduced ones will respond."""
    if domain.modal_damping is None:
        return model
    given = {field.name: getattr(model, field.name) for field in fields(SmallModel)}
    return ModallyDamped(**given, damping=domain.modal_damping)


@dataclass(frozen=True)
class RealAxisScale(ErrorScale):
    """An error at a real s reaches the band with the weight of Cauchy's integral."""

    band: Band
    ratio: float

    def divisors(self, s: np.ndarray, H: np.ndarray) -> np.ndarray:
        sigma = s.real
        omega = sigma.clip(self.band.low, self.band.high)
        weights = _ERROR_WIDTH * 4 * self.ratio / np.pi * omega * sigma**3 / (omega**2 + sigma**2) ** 2
        return np.multiply.outer(1 / weights, self.least)


def real_axis(
    model: ModallyDamped, domain: Domain, least: np.ndarray, goal: float
) -> tuple[Band, RealAxisScale]:
    """The stretch of the real axis on which an error could exceed `goal` times `least`, and its scale."""
    (m, _, k, shapes, _), band, ratio = model.modes, domain.band, float(domain.modal_ratios().max())
    above = k > 4 * band.high**2 * m
    B, C = (
        np.tensordot(abs(table.at(1j * band.high)), abs(shapes.T @ sources), 1)[above]
        for table, sources in zip(model.tables.ports, model.sources, strict=True)
    )
    # The modes above the band stand for all the higher ones, whose flexibility they share.
    flexibility = C.T / k[above] @ B
    excess = (flexibility / least).max() if np.ndim(least) else spectral_norms(flexibility[None])[0] / least
    # The weight falls as 1 / sigma above the band, and as sigma^3 below it. Its ends are whole decades.
    top = 10 ** np.ceil(np.log10(np.clip(4 * ratio * excess / goal, 2, _HIGHEST_REACH)))
    bottom = 10 ** np.floor(np.log10(goal) / 3) * max(band.low, 0.1 * band.high)
    return Band(bottom, top * band.high, direction=1), RealAxisScale(least, False, band, ratio)
