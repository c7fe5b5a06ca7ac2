"""`read_netlist`: a linear circuit as a system, with the waveforms that drive it."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.errors import LssmorError
from ..._base.paths import as_path
from ..._systems.structures.first_order import first_order
from ..._systems.system import StructuredSystem
from ..reading.source import blaming
from ..reading.stored import check_size
from . import cells
from .nodal import NodalForm
from .resolution import unresolved_swing
from .spice import requests
from .spice.cards import CardStack
from .spice.doubts import Doubts
from .spice.elements import Element, ElementReader
from .spice.hierarchy import flattened
from .spice.netlist import Netlist
from .spice.requests import TransientRequest, probed
from .spice.sources import Analysis
from .spice.waveforms import Shape, sampled

_NAME = re.compile(r".*\.(cir|sp|spi|spice|net|ckt|cdl|sub|subckt|lib)(\.(gz|bz2|xz))?", re.IGNORECASE)


@dataclass(frozen=True)
class Circuit:
    """A netlist's system, and the inputs that its sources give. `read_netlist` returns it.

    Attributes
    ----------
    system : StructuredSystem
        The first-order system of modified nodal analysis. Its `info` names the "inputs" and "outputs".
    times : ndarray or None
        The times of the .tran line, from 0. It is None without that line, or if inputs were named.
    sources : ndarray or None
        The inputs at those times, with a row for each time, as `simulate` takes them.
    """

    system: StructuredSystem
    times: np.ndarray | None
    sources: np.ndarray | None


def is_netlist(path: Path) -> bool:
    """Whether a file is a netlist, by its name or by a command that only SPICE has."""
    if _NAME.fullmatch(path.name):
        return True
    with blaming(path), open(path, "rb") as file:
        head = file.read(2**16)
    return b"\0" not in head and bool(re.search(rb"(?im)^[ \t]*\.(end|subckt|tran)\b", head))


def read_netlist(path: str | os.PathLike[str], *, inputs: Any = None, outputs: Any = None) -> Circuit:
    """Read a linear SPICE netlist, with the waveforms of its sources.

    Each field is either read whole or refused with its line. Where simulators read a field differently,
    a warning says which reading was taken.

    Parameters
    ----------
    path : str or path
        The netlist. It may be packed by gzip, bzip2 or xz.
    inputs : str or list of str, optional
        The nodes into which currents flow, with every source off. By default each distinct waveform is an
        input, or in a file of subcircuits each pin of the outermost one.
    outputs : str or list of str, optional
        Nodes, or names such as "v(a,b)" and "i(vdd)". By default those of .print, or else the inputs.

    Returns
    -------
    Circuit
        The system, the times of the .tran line, and the inputs at those times.

    Raises
    ------
    LssmorError
        If a card cannot be read, an element is not linear, a node floats, voltage sources form a loop, or
        the expanded netlist would take over half of the memory.

    Examples
    --------
    >>> cards = ["a divider", "V1 a 0 PWL(0 0 2n 4)", "R1 a b 3k", "R2 b 0 1k", ".tran 1n 2n"]
    >>> with open("divider.cir", "w") as file:
    ...     print(*cards, sep="\\n", file=file)
    >>> circuit = lssmor.read_netlist("divider.cir", outputs="b")
    >>> gain = circuit.system.transfer_function([0])[0].real
    >>> print((circuit.sources @ gain.T).ravel().round(3).tolist())
    [0.0, 0.5, 1.0]
    """
    return read_circuit(as_path("path", path), inputs, outputs, collocated=False, in_time=True)


def read_circuit(path: Path, inputs: Any, outputs: Any, *, collocated: bool, in_time: bool) -> Circuit:
    """Read a netlist, as `read_netlist` does.

    With `collocated` the inputs are the outputs too, whatever the netlist prints. The waveforms are sampled
    only if `in_time` is true.
    """
    inputs, outputs, doubts = _names("inputs", inputs), _names("outputs", outputs), Doubts()
    deck = CardStack(path, doubts)
    netlist = Netlist(deck.cards, doubts)
    if netlist.top.body:
        reader = ElementReader(netlist, Analysis.OFF if inputs else requests.analysis(netlist))
        elements, notes = flattened(netlist, netlist.top, reader), ["a SPICE netlist"]
    else:
        elements, inputs, notes = _read_cell(path, netlist, inputs, outputs)
    printed = [] if outputs or collocated else requests.printed(netlist)
    outputs = outputs or list(dict.fromkeys(name for name, _ in printed)) or inputs
    if not outputs:
        raise LssmorError(f"{path} has no .print line: name the nodes with outputs= (--outputs)")
    sensed = [name for kind, name, _ in map(probed, outputs) if kind == "i"]
    form = NodalForm(elements, sensed, driven=not inputs)
    for name, card in printed:
        with blaming(str(card)):
            form.ports([name])
    (E, A), times, sources = form.matrices(), None, None
    transient = requests.transient(netlist) if in_time and not inputs else None
    with blaming(path):
        if inputs:
            if wrong := [name for name in inputs if probed(name)[0] != "v"]:
                raise LssmorError(f"an input is a current into a node, but got {wrong[0]!r}")
            B = form.ports(inputs)
            notes.append("the inputs are currents into nodes, and the netlist's own sources are off")
        else:
            B, shapes, inputs = form.sources()
            if not shapes:
                raise LssmorError("no source drives it: name the nodes with inputs= (--inputs)")
            if transient:
                times, sources = _sampled(shapes, transient)
                _check_step(elements, shapes, transient, doubts)
        if not form.size:
            raise LssmorError("every node is joined to ground")
        system = first_order(E=E, A=A, B=B, C=form.ports(outputs).T)
    if netlist.ignored:
        notes.append(f"not applied: {', '.join(netlist.ignored)}")
    doubts.warn()
    info = {"inputs": tuple(inputs), "outputs": tuple(outputs), "notes": tuple(notes)}
    return Circuit(system.labelled(info, files=tuple(deck.files)), times, sources)


def _read_cell(
    path: Path, netlist: Netlist, inputs: list[str], outputs: list[str]
) -> tuple[list[Element], list[str], list[str]]:
    """The elements, the inputs and the notes of a file that holds only subcircuits."""
    with blaming(path):
        cell = cells.outermost_cell(netlist)
    analysis = Analysis.OFF if inputs or cell.pins else requests.analysis(netlist)
    elements = flattened(netlist, cell, ElementReader(netlist, analysis))
    ports = [probed(name)[1] for name in inputs + outputs]
    references = cells.reference_pins(cell, elements, ports, netlist.doubts)
    notes = [f"the SPICE subcircuit {cell.name}", *(f"its pin {pin} is ground" for pin in references)]
    inputs = inputs or cells.port_pins(cell, elements, references, netlist.doubts)
    return elements + cells.shorts_to_ground(cell, references), inputs, notes


def _names(option: str, given: Any) -> list[str]:
    if given is None:
        return []
    items = [given] if isinstance(given, str | int) else given
    if not isinstance(items, list | tuple) or not items or not all(isinstance(x, str | int) for x in items):
        raise LssmorError(f"{option} must list at least one node by its name, got {given!r}")
    return [str(item).strip().lower() for item in items]


def _sampled(shapes: list[Shape], transient: TransientRequest) -> tuple[np.ndarray, np.ndarray]:
    # The table exists twice while it is stacked, and one waveform takes a few more columns to work out.
    check_size("the waveforms", (), 8 * (2 * len(shapes) + 5) * transient.points)
    times = transient.times()
    with np.errstate(all="ignore"):
        sources = np.column_stack([sampled(shape, times, transient.step) for shape in shapes])
    if not np.isfinite(sources).all():
        raise LssmorError("a waveform grows past the largest number before the end of .tran")
    return times, sources


def _check_step(
    elements: list[Element], shapes: list[Shape], transient: TransientRequest, doubts: Doubts
) -> None:
    swings = {shape: swing for shape in shapes if (swing := unresolved_swing(shape, *transient)) is not None}
    if not swings:
        return
    reading = (
        f"the waveform swings there and back in as little as {min(swings.values()):.3g} s, so its samples, "
        f"{transient.step:.3g} s apart, may miss or distort it: shorten the step of .tran"
    )
    for x in elements:
        if x.kind in "vi" and x.value.amplitude and x.value.shape in swings:
            doubts.add(x.card, reading)
