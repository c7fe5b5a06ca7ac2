"""`lssmor response`."""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np

from ..._base import checks
from ..._base.errors import LssmorError
from ..._base.units import unit_factor
from ..._files.exports.touchstone import is_touchstone, touchstone
from ..._files.reading.stored import memory_limit
from ..._reduction.problem.band import Band
from ..band_flags import add_band_flags, chosen_band, chosen_unit
from ..context import DONE, Context
from ..model_flags import add_model_flags, load_model
from ..parameter_flags import add_parameter_flags, at_chosen_values
from ..printing import as_csv
from ..solver_flags import add_solver_flags

SUMMARY = "write the frequency response of a full or reduced model"
#: The limit on --points. No use is known for more rows, and they would take many minutes.
_MOST_POINTS = 10_000_000
#: The bytes that a number and a row take while the table is turned into text.
_NUMBER_BYTES, _ROW_BYTES = 100, 200


def add_flags(parser: argparse.ArgumentParser) -> None:
    add_model_flags(parser)
    add_band_flags(parser)
    add_solver_flags(parser)
    add = parser.add_argument
    add("--points", type=int, default=200, help="number of frequencies (default 200)")
    add_parameter_flags(parser)
    add("--reference", type=float, metavar="OHMS", help="the reference impedance of Touchstone (default 50)")
    add("-o", "--output", metavar="FILE", help="instead of standard output; .s2p and the like are Touchstone")


def run(arguments: argparse.Namespace, context: Context) -> int:
    system = at_chosen_values(arguments, load_model(arguments, context))
    output, unit = arguments.output, chosen_unit(arguments)
    band = Band.parse(chosen_band(arguments, system), unit)
    omega = band.grid(_checked_points(arguments.points, system.D.size))
    context.check_output(output, system.files)
    scattering = bool(output) and is_touchstone(Path(output), system.D.shape)
    if arguments.reference is not None and not scattering:
        raise LssmorError("--reference is for Touchstone: give an output such as -o response.s2p")
    H = system.transfer_function(1j * omega, context.solver)
    if scattering:
        ohms = 50.0 if arguments.reference is None else arguments.reference
        text = touchstone(omega / (2 * np.pi), H, ohms, system.meaning.input_names or ())
    else:
        text = _response_csv(omega, H, unit)
    context.write(text, output)
    return DONE


def _checked_points(points: int, entries: int) -> int:
    """The number of frequencies, checked so that a table with `entries` entries of H at each fits in
    memory.
    """
    most = min(_MOST_POINTS, memory_limit() // (_ROW_BYTES + (2 * entries + 1) * _NUMBER_BYTES))
    if checks.count("--points", points) > most:
        raise LssmorError(
            f"--points {points} is too many: the table is built in memory, and for this model the limit is "
            f"{most} points. Ask for fewer, or for one part of the band at a time"
        )
    return points


def _response_csv(omega: np.ndarray, H: np.ndarray, unit: str) -> str:
    entries = [f"H_{i + 1}_{j + 1}" for i, j in np.ndindex(H.shape[1:])]
    header = ["frequency_hz" if unit == "hz" else "omega_rad_s"]
    header += [f"{part}_{entry}" for entry in entries for part in ("re", "im")]
    table = np.column_stack(
        [omega / unit_factor(unit), np.ascontiguousarray(H).reshape(len(H), -1).view(float)]
    )
    return as_csv(header, table)
