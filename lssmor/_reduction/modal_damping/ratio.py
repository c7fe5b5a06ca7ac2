"""Modal damping: a damping ratio zeta for every mode of an undamped M and K.

A mode then responds as 1 / (w_k^2 + 2 zeta w_k s + s^2), which is not rational in K. By Cauchy's formula it
is the undamped response at one point of the ray s = (zeta + i sqrt(1 - zeta^2)) w, plus an integral of it
over real s = sigma with a weight of about (4 zeta / pi) w sigma^2 / (w^2 + sigma^2)^2. So a basis that
serves both the ray and the real axis serves the damped model.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..._base import checks
from ..._base.arrays import spectral_norms
from ..._base.errors import LssmorError
from ..._model.information import damping_ratio
from ..._solvers.operator import Operator
from ..._solvers.small import SmallModel
from ..problem.band import Band
from ..problem.damping import Damping
from ..problem.scale import ErrorScale
from .damped_model import ModallyDamped

# The typical width of an error on the real axis, in units of log(sigma).
_ERROR_WIDTH = 3
# The real axis is followed up to this multiple of the band's top, past the highest mode of any mesh.
_HIGHEST_REACH = 1e6


def damping_of(ratio: Any, unit_factor: float) -> Damping:
    """The damping for `reduce`'s argument. A function takes frequencies in units of `unit_factor` rad/s."""
    if callable(ratio):
        return ModalDamping(ratio, unit_factor)
    return ModalDamping(ratio) if (ratio := damping_ratio(ratio)) else Damping()


class ModalDamping(Damping):
    """The damping ratio of every mode: a number, or a function of the natural frequency."""

    is_in_matrices = False

    def __init__(self, ratio: float | Callable[[float], float], unit_factor: float = 1.0) -> None:
        self._ratio, self._unit_factor = ratio, unit_factor
        self.key, self.varies = "varying" if callable(ratio) else ratio, callable(ratio)

    def check(self, operator: Operator, band: Band, *, undamped: bool, driven: bool, two_sided: bool) -> None:
        if two_sided:
            raise LssmorError("modal_damping needs symmetric reduced matrices, and so projection='galerkin'")
        if operator.given.structure != "second-order" or not undamped:
            raise LssmorError(
                "modal_damping is for a second_order model with no damping and no loss factor of its own"
            )
        if not operator.symmetric:
            raise LssmorError("modal_damping needs real modes, but M or K is not symmetric")
        if driven:
            raise LssmorError(
                "modal_damping is not defined for a reaction or a base motion, since the modes do not say "
                "what the damping exerts on a support: give rayleigh or E"
            )
        self._ratios_in(band)

    def line(self, band: Band) -> Band:
        """The ray through the poles of the least damped modes."""
        ratio = self._ratios_in(band).min()
        slowing = float(np.sqrt(1 - ratio**2))
        return Band(slowing * band.low, band.high, complex(ratio / slowing + 1j))

    def further_line(
        self, model: SmallModel, band: Band, least: np.ndarray, goal: float
    ) -> tuple[Band, ErrorScale]:
        return _real_axis(self.applied_to(model), band, float(self._ratios_in(band).max()), least, goal)

    def applied_to(self, model: SmallModel) -> ModallyDamped:
        if isinstance(model, ModallyDamped):
            return model
        given = {field.name: getattr(model, field.name) for field in fields(SmallModel)}
        return ModallyDamped(**given, ratios=self.ratios)

    def matrix(self, model: SmallModel) -> np.ndarray:
        return self.applied_to(model).damping_matrix

    def ratios(self, omega: np.ndarray) -> np.ndarray:
        """The damping ratio of each mode. A mode at 0 gets 0 without a call of the user's function."""
        if not callable(self._ratio):
            return np.full(len(omega), self._ratio)
        return np.array(
            [_checked_ratio(self._ratio, w / self._unit_factor) if w else 0.0 for w in omega.tolist()]
        )

    def described(self, band: Band) -> tuple[str, dict[str, Any]]:
        if not callable(self._ratio):
            return f"with a damping ratio of {self._ratio:g} in every mode", {"modal_damping": self._ratio}
        ratios = self._ratios_in(band)
        low, high = float(ratios.min()), float(ratios.max())
        remark = f"with damping ratios from {low:.3g} to {high:.3g} in the band's modes"
        return remark, {"modal_damping": [low, high]}

    def _ratios_in(self, band: Band) -> np.ndarray:
        """The ratios on a grid across the band. Raises LssmorError unless the least is between 0 and 1."""
        # Towards 0 a ratio may vanish or grow without bound, where no elastic mode lies.
        omega = np.geomspace(max(band.low, 1e-3 * band.high), band.high, 25)
        ratios = self.ratios(omega)
        if not 0 < ratios.min() < 1:
            frequency = omega[ratios.argmin()] / self._unit_factor
            raise LssmorError(
                f"modal_damping is a ratio above 0 and below 1 in the band, such as 0.02 for 2%, but "
                f"modal_damping({frequency:.6g}) is {ratios.min():g}"
            )
        return ratios


def _checked_ratio(function: Callable[[float], float], frequency: float) -> float:
    name = f"modal_damping({frequency:.6g})"
    try:
        ratio = np.asarray(function(frequency)).item()
    except Exception as error:
        raise LssmorError(
            f"{name} gave no number: {error!r}. It is called for every mode, outside the band too"
        ) from error
    return checks.real_number(name, ratio, minimum=0)


@dataclass(frozen=True)
class RealAxisScale(ErrorScale):
    """The error scale on the real axis, from the weight with which Cauchy's integral maps it to the band."""

    band: Band
    ratio: float

    def divisors(self, s: np.ndarray, H: np.ndarray) -> np.ndarray:
        sigma = s.real
        omega = sigma.clip(self.band.low, self.band.high)
        weights = _ERROR_WIDTH * 4 * self.ratio / np.pi * omega * sigma**3 / (omega**2 + sigma**2) ** 2
        return np.multiply.outer(1 / weights, self.least)


def _real_axis(
    model: ModallyDamped, band: Band, ratio: float, least: np.ndarray, goal: float
) -> tuple[Band, RealAxisScale]:
    """The stretch of the real axis on which an error could exceed `goal` times `least`, and its scale."""
    m, _, k, shapes, _ = model.modes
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
