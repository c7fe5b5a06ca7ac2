"""`lssmor modes`."""

from __future__ import annotations

import argparse
from dataclasses import replace

import numpy as np

from ..._analysis.modes.search import Modes, modes
from ..._base import checks
from ..._base.errors import LssmorError, printable
from ..._base.figures import check_plot_path
from ..._base.ranks import fail_together
from ..._files.exports.fields import check_fields_path, save_fields
from ..._systems.campbell import campbell
from ..._systems.system import StructuredSystem
from ..band_flags import add_band_flags, chosen_band, chosen_unit
from ..context import DONE, Context
from ..model_flags import add_model_flags, load_model
from ..parameter_flags import add_parameter_flags, at_chosen_values, parameter_values
from ..printing import as_csv
from ..solver_flags import add_solver_flags

SUMMARY = "print the natural frequencies of a full or reduced model"


def add_flags(parser: argparse.ArgumentParser) -> None:
    add_model_flags(parser)
    add_band_flags(parser)
    add_solver_flags(parser)
    add_parameter_flags(parser)
    add = parser.add_argument
    add("-o", "--output", metavar="FILE", help="also write the table as CSV")
    add("--fields", metavar="FILE.vtu", help="write the shapes on the mesh, for ParaView")
    add(
        "--over",
        nargs=4,
        metavar=("NAME", "LOW", "HIGH", "COUNT"),
        help="follow the modes over COUNT values of a parameter",
    )
    add("--plot", metavar="FILE", help="with --over, draw the Campbell diagram")


def run(arguments: argparse.Namespace, context: Context) -> int:
    system = load_model(arguments, context)
    context.check_output(arguments.output, system.files)
    if arguments.over and arguments.fields:
        raise LssmorError("--fields takes the shapes at one value of each parameter: give --at, not --over")
    if arguments.plot and not arguments.over:
        raise LssmorError("--plot draws a Campbell diagram, which needs --over NAME LOW HIGH COUNT")
    if arguments.over:
        _over_parameter(arguments, context, system)
    else:
        _at_one_value(arguments, context, at_chosen_values(arguments, system))
    return DONE


def _at_one_value(arguments: argparse.Namespace, context: Context, system: StructuredSystem) -> None:
    with fail_together(context.comm):
        if arguments.fields:
            check_fields_path(arguments.fields, system)
    found = modes(system, chosen_band(arguments, system), chosen_unit(arguments), context.solver)
    context.print(repr(found))
    if arguments.output:
        header = [_frequency_column(arguments), "damping_ratio", *(f"mass_{x}" for x in found.total_masses)]
        columns = [found.frequencies, found.damping_ratios, *found.effective_masses.values()]
        context.write(as_csv(header, np.column_stack(columns)), arguments.output)
    if arguments.fields:
        _save_shapes(arguments.fields, context, system, found)


def _save_shapes(path: str, context: Context, system: StructuredSystem, found: Modes) -> None:
    parts = [found.shapes] if context.rows_comm is None else context.rows_comm.gather(found.shapes)
    with fail_together(context.comm):
        if context.is_first:
            save_fields(path, system, replace(found, shapes=np.vstack(parts)))


def _over_parameter(arguments: argparse.Namespace, context: Context, system: StructuredSystem) -> None:
    name, low, high, count = arguments.over
    try:
        steps = np.linspace(
            float(low), float(high), checks.count("the COUNT of --over", int(count), minimum=2)
        )
    except ValueError:
        raise LssmorError(
            f"--over takes a name, two numbers and a count, got {' '.join(arguments.over)}"
        ) from None
    others = parameter_values(arguments.at, {x: ends for x, ends in system.ranges.items() if x != name})
    if name in others:
        raise LssmorError(f"--at and --over both set {name}: give one of them")
    with fail_together(context.comm):
        if arguments.plot:
            check_plot_path(arguments.plot, system.files)
    band, unit = chosen_band(arguments, system), chosen_unit(arguments)
    diagram = campbell(system, band, unit, context.solver, {**others, name: steps})
    context.print("\n".join(map(printable, repr(diagram).split("\n"))))
    if arguments.output:
        curves = range(1, 1 + diagram.frequencies.shape[1])
        header = [
            f"{column}_{k}" for column in (_frequency_column(arguments), "damping_ratio") for k in curves
        ]
        table = np.column_stack([steps, diagram.frequencies, diagram.damping_ratios])
        context.write(as_csv([name, *header], table), arguments.output)
    if arguments.plot:
        diagram.plot(arguments.plot)


def _frequency_column(arguments: argparse.Namespace) -> str:
    return "frequency_hz" if arguments.hz else "omega_rad_s"
