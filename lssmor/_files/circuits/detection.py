"""The files that `load` reads as circuits: SPICE netlists and SPEF."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from ..._base.errors import LssmorError
from ..._systems.system import StructuredSystem
from .circuit import is_netlist, read_circuit
from .spef.network import read_spef
from .spef.sections import is_spef


def is_circuit(path: Path) -> bool:
    """Whether a file is a SPICE netlist or SPEF."""
    return is_spef(path) or is_netlist(path)


def load_circuit(path: Path, net: Any, inputs: Any, outputs: Any, collocated: bool) -> StructuredSystem:
    """The system of a file that `is_circuit`, with the options of `load` that apply to one."""
    if is_spef(path):
        return read_spef(path, net, inputs, outputs)
    if net is not None:
        raise LssmorError(f"net is for SPEF files, but {path} is a SPICE netlist: name its nodes with inputs")
    return read_circuit(path, inputs, outputs, collocated=collocated, in_time=False).system
