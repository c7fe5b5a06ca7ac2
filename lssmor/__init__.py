"""Model reduction of linear structured systems H(s) = C K(s)^-1 B + D by active sampling."""

import logging as _logging

from . import coefficients, models
from ._errors import LssmorError, LssmorWarning, ReductionInterrupted, SingularShiftError
from ._interop import from_control, from_pymor, from_scipy
from ._io.loading import load
from ._io.reading import read_matrix
from ._io.saving import save
from ._method.projector import DominantSubspaceProjector
from ._method.sampler import ActiveSampler
from ._reduce import reduce
from ._registry import available_solvers, make_solver, register_solver
from ._result import Reduction
from ._solver import ShiftedSolver
from ._structures.delay import delay
from ._structures.first_order import first_order
from ._structures.integro_differential import integro_differential
from ._structures.registry import register_structure
from ._structures.second_order import second_order
from ._system import StructuredSystem
from ._version import __version__

__all__ = [
    "ActiveSampler",
    "DominantSubspaceProjector",
    "LssmorError",
    "LssmorWarning",
    "Reduction",
    "ReductionInterrupted",
    "ShiftedSolver",
    "SingularShiftError",
    "StructuredSystem",
    "__version__",
    "available_solvers",
    "coefficients",
    "delay",
    "first_order",
    "from_control",
    "from_pymor",
    "from_scipy",
    "integro_differential",
    "load",
    "make_solver",
    "models",
    "read_matrix",
    "reduce",
    "register_solver",
    "register_structure",
    "save",
    "second_order",
]

_logging.getLogger(__name__).addHandler(_logging.NullHandler())
