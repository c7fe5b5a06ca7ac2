"""What the user asks of a reduced model."""

from __future__ import annotations

from dataclasses import dataclass, field

from ..._base import checks
from .damping import Damping

ERRORS = ("peak", "relative")
KEEPS = ("stability", "passivity")
METHODS = ("adaptive", "gdrop", "drop")
DEFAULT_TOL, DEFAULT_MAX_ORDER = 1e-6, 400
#: The surrogate gets this share of the tolerance, and truncation the rest. Less costs solves, more states.
SURROGATE_SHARE = 0.1
# The first target of the sampling if an order is given, since the error is then not known beforehand.
_FIRST_TARGET = 1e-3
# No error below this share of the peak is asked for, since solves in double precision do not give it.
_LEAST_ABSOLUTE_ERROR = 1e-12
# The upper limit of `Measure.floor`: however small tol is, an error is relative down to this share of the
# peak.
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
    damping: Damping = field(default_factory=Damping)
    keep: str | None = None
    certify: bool = False
    #: Whether a band that holds 0 keeps the static response exactly, for up to one state for each port.
    static: bool = True


def first_target(tol: float | None) -> float:
    """The error of the surrogate at which a sampling aims."""
    return SURROGATE_SHARE * tol if tol else _FIRST_TARGET
