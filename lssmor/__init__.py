"""Model reduction of linear structured systems H(s) = C K(s)^-1 B + D by active sampling."""

import logging as _logging

from . import backend, coefficients, models, rules
from ._analysis.modes.search import Modes
from ._api.load import load
from ._api.parametrize import parametrize
from ._api.parts import assemble, place, recover, tie
from ._api.reduce import reduce
from ._api.result import Reduction
from ._api.save import save
from ._base.errors import LssmorError, LssmorWarning, ReductionInterrupted, SingularShiftError
from ._base.version import __version__
from ._files.circuits.circuit import read_netlist
from ._files.exports.fields import save_fields
from ._files.formats.detection import read_matrix
from ._model.meaning.mesh import Mesh
from ._model.parameters.expressions import Parameter
from ._reduction.sampling.sampler import ActiveSampler
from ._reduction.selection.projector import DominantSubspaceProjector
from ._solvers.registry import available_solvers, make_solver, register_solver
from ._solvers.shifted import ShiftedSolver
from ._systems.campbell import Campbell
from ._systems.imports import from_control, from_pymor, from_scipy
from ._systems.structures.building import register_structure
from ._systems.structures.delay import delay
from ._systems.structures.first_order import first_order
from ._systems.structures.integro_differential import integro_differential
from ._systems.structures.second_order import second_order
from ._systems.system import StructuredSystem

__all__ = [
    "ActiveSampler",
    "Campbell",
    "DominantSubspaceProjector",
    "LssmorError",
    "LssmorWarning",
    "Mesh",
    "Modes",
    "Parameter",
    "Reduction",
    "ReductionInterrupted",
    "ShiftedSolver",
    "SingularShiftError",
    "StructuredSystem",
    "__version__",
    "assemble",
    "available_solvers",
    "backend",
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
    "parametrize",
    "place",
    "read_matrix",
    "read_netlist",
    "recover",
    "reduce",
    "register_solver",
    "register_structure",
    "rules",
    "save",
    "save_fields",
    "second_order",
    "tie",
]

_logging.getLogger(__name__).addHandler(_logging.NullHandler())
