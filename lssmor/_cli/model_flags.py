"""The flags that say which model to read, and how."""

from __future__ import annotations

import argparse

from .._api.load import load
from .._base.errors import LssmorError
from .._base.ranks import fail_together
from .._files.formats.detection import TRIANGLES
from .._files.loading.options import DAMPINGS, STRUCTURES
from .._files.reading.tables import TEXT_FORMATS
from .._model.meaning.inertia import MOTIONS
from .._model.ports import OUTPUT_KINDS
from .._systems.system import StructuredSystem
from .context import Context
from .flag_types import assignment, dof

#: The flags that go to `load` under their own names.
_LOAD_OPTIONS = (
    "structure",
    "damping",
    "rayleigh",
    "loss_factor",
    "output_kind",
    "inputs",
    "outputs",
    "base",
    "collocated",
    "triangle",
    "format",
    "base_acceleration",
    "mesh",
    "net",
)


def add_model_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "model", nargs="?", help="a file, a folder, a prefix of file names, or a TOML model file"
    )
    add = parser.add_argument_group("reading the model").add_argument
    add(
        "--matrix",
        action="append",
        default=[],
        type=assignment,
        metavar="NAME=FILE",
        help="as in K=k.mtx or K=x.op4:KAA",
    )
    add("--structure", choices=STRUCTURES, help="where the names do not tell")
    add("--damping", choices=DAMPINGS, help="which matrix is the damping")
    add("--rayleigh", nargs=2, type=float, metavar=("A", "B"), help="damping A*M + B*K")
    add("--loss-factor", type=float, metavar="ETA", help="stiffness K (1 + i ETA)")
    add("--output-kind", choices=OUTPUT_KINDS, help="what the outputs of a second-order model measure")
    ports = "indices, labels node:dof, node sets NAME or NAME:dof, or a circuit's nodes"
    add("--inputs", nargs="+", type=dof, metavar="DOF", help=ports)
    add("--outputs", nargs="+", type=dof, metavar="DOF", help=ports)
    add("--base-acceleration", nargs="+", choices=MOTIONS, help="the inputs shake the supports")
    add("--mesh", metavar="FILE", help="a deck (.inp) or a mesh file, for node sets and fields")
    add(
        "--net",
        action="extend",
        nargs="+",
        metavar="NAME",
        help="the net of a SPEF file, or several with their coupling",
    )
    add("--base", type=int, choices=(0, 1), help="the first index")
    add("--collocated", action="store_true", default=None, help="take C = B^T")
    add(
        "--triangle",
        choices=TRIANGLES,
        help="for a matrix that holds one triangle but is not marked symmetric",
    )
    add("--format", choices=TEXT_FORMATS, help="for a plain table that can be read in two ways")


def load_model(arguments: argparse.Namespace, context: Context) -> StructuredSystem:
    matrices = dict(arguments.matrix)
    if clash := [name for name in matrices if name in (*_LOAD_OPTIONS, "path", "comm", "coefficients")]:
        raise LssmorError(f"--matrix {clash[0]}=...: that is not the name of a matrix")
    if arguments.model is None and not matrices:
        raise LssmorError("no model: give a file, a folder or a prefix, or use --matrix NAME=FILE")
    options = {name: getattr(arguments, name) for name in _LOAD_OPTIONS}
    with fail_together(context.comm):
        return load(arguments.model, comm=context.rows_comm, **options, **matrices)
