"""What the user asks of a reduced model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base import checks
from ..._base.errors import LssmorError
from ..._model.information import damping_ratio

ERRORS = ("peak", "relative")
KEEPS = ("stability", "passivity")
METHODS = ("adaptive", "gdrop", "drop")
DEFAULT_TOL, DEFAULT_MAX_ORDER = 1e-6, 400
#: The surrogate gets this share of the tolerance, and truncation the rest. Less costs solves, more states.
SURROGATE_SHARE = 0.1
# For a given order the error is not known beforehand, so the sampling first aims at this one.
_FIRST_TARGET = 1e-3
# No error below this share of the peak is asked for, since solves in double precision do not give it.
_LEAST_ABSOLUTE_ERROR = 1e-12
# However small tol is, a relative error stays relative down to this share of the peak.
_HIGHEST_FLOOR = 1e-3


@dataclass(frozen=True)
class Measure:
    """What an error is divided by: the peak of H, or if `relative` the size of H at each frequency.

    That size counts as at least `floor` times the peak. With `per_channel`, each entry of H has its own.
    """

    relative: bool
    floor: float
    per_channel: bool = False

    @classmethod
    def of(cls, error: str, tol: float | None, per_channel: bool = False) -> Measure:
        relative = checks.choice("error", error, ERRORS) == "relative"
        floor = min(_LEAST_ABSOLUTE_ERROR / (tol or DEFAULT_TOL), _HIGHEST_FLOOR)
        return cls(relative, floor, checks.flag("per_channel", per_channel))


@dataclass(frozen=True)
class ModalDamping:
    """The damping ratio of every mode: a number, or a function of the natural frequency.

    The function takes the frequency in a unit of `unit_factor` rad/s.
    """

    ratio: float | Callable[[float], float]
    unit_factor: float = 1.0

    @classmethod
    def of(cls, ratio: Any, unit_factor: float = 1.0) -> ModalDamping | None:
        if callable(ratio):
            return cls(ratio, unit_factor)
        return cls(ratio) if (ratio := damping_ratio(ratio)) else None

    @property
    def constant(self) -> float | None:
        """The ratio, if it is the same for every mode."""
        return None if callable(self.ratio) else self.ratio

    def at(self, omega: np.ndarray) -> np.ndarray:
        """The ratios of modes with the natural frequencies omega, in rad/s. One at 0 has no damping."""
        if not callable(self.ratio):
            return np.full(len(omega), self.ratio)
        return np.array([_called(self.ratio, w / self.unit_factor) if w else 0.0 for w in omega.tolist()])


def _called(function: Callable[[float], float], frequency: float) -> float:
    name = f"modal_damping({frequency:.6g})"
    try:
        ratio = np.asarray(function(frequency)).item()
    except Exception as error:
        raise LssmorError(
            f"{name} gave no number: {error!r}. It is called for every mode, outside the band too"
        ) from error
    return checks.real_number(name, ratio, minimum=0)


@dataclass(frozen=True)
class Requirement:
    """A tolerance or an order, and what else the reduced model must have. The names are `reduce`'s."""

    tol: float | None
    order: int | None
    measure: Measure
    #: None stands for the default, which grows with the number of ports.
    max_order: int | None = None
    method: str = "adaptive"
    #: Whether to project with one basis. None leaves it to the model.
    galerkin: bool | None = None
    modal_damping: ModalDamping | None = None
    keep: str | None = None
    certify: bool = False
    #: Whether a band that holds 0 keeps the static response exactly, for up to one state for each port.
    static: bool = True


def first_target(tol: float | None) -> float:
    """The error of the surrogate at which a sampling aims."""
    return SURROGATE_SHARE * tol if tol else _FIRST_TARGET
