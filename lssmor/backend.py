"""What a solver backend may use beside `lssmor` itself. docs/guides/extending.md describes it."""

from ._base.arrays import nonzeros
from ._base.errors import install_hint
from ._base.ranks import RowLayout, as_communicator, fail_together
from ._model.rigid_motion import rigid_modes
from ._model.system import SystemData
from ._solvers.batched import batched_response
from ._solvers.registry import choose_solver

__all__ = [
    "RowLayout",
    "SystemData",
    "as_communicator",
    "batched_response",
    "choose_solver",
    "fail_together",
    "install_hint",
    "nonzeros",
    "rigid_modes",
]
