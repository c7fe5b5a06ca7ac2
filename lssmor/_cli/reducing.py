"""The flags of a reduction and its run, which `reduce` and `demo` share."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from .._api.reduce import PROJECTIONS, reduce
from .._api.result import Reduction
from .._api.save import check_save_path, save
from .._base import checks, interrupts
from .._base.errors import LssmorError, ReductionInterrupted, warn
from .._base.figures import check_plot_path
from .._base.ranks import fail_together
from .._files.exports.table import check_export, given_options
from .._reduction.problem.requirement import ERRORS, KEEPS, METHODS
from .._systems.system import StructuredSystem
from .application_flags import add_application_flags, application_files, application_options
from .band_flags import add_band_flags, chosen_band, chosen_unit
from .context import DONE, INTERRUPTED, NOT_CONVERGED, Context
from .printing import as_json, as_rows
from .save_flags import add_save_flags, save_options
from .solver_flags import add_solver_flags

#: The flags that go to `reduce` under their own names.
_REDUCE_OPTIONS = (
    "tol",
    "order",
    "max_order",
    "error",
    "method",
    "points",
    "projection",
    "per_channel",
    "modal_damping",
    "keep",
    "certify",
    "checkpoint",
)


def add_reduction_flags(parser: argparse.ArgumentParser) -> None:
    add_band_flags(parser)
    add_solver_flags(parser)
    add = parser.add_argument
    add("--tol", type=float, help="the error to meet (default 1e-6)")
    add("--order", type=int, help="the order, instead of --tol")
    add("--max-order", type=int, help="the largest order to accept (default 400, or four for each port)")
    add("--error", choices=ERRORS, default="peak", help="against max |H|, or against |H| at each frequency")
    add(
        "--per-channel", action="store_true", default=None, help="hold each entry of H to tol of its own peak"
    )
    add("--modal-damping", type=float, metavar="RATIO", help="for every mode of an undamped M and K")
    add("--keep", choices=KEEPS, help="the model has it, or counts as not converged")
    add("--certify", action="store_true", help="stop on a bound of the error, not on an estimate")
    add_application_flags(parser)
    add("--method", choices=METHODS, default="adaptive")
    add("--points", type=int, help="size of the training set")
    add("--projection", choices=PROJECTIONS, default="auto")
    add("--verify", type=int, metavar="K", help="measure the error by direct solves at K fresh frequencies")
    add_save_flags(parser)
    add("--checkpoint", metavar="FILE", help="keep the samples there, and go on from those that it holds")
    add("--plot", metavar="FILE", help="draw the result: .png, .pdf, .svg")
    add("--json", action="store_true", help="print the summary as JSON")


def check_outputs(arguments: argparse.Namespace, context: Context, inputs: Any = ()) -> None:
    output, plot = arguments.output, arguments.plot
    checkpoint = arguments.checkpoint
    if checkpoint and Path(checkpoint).resolve() in [Path(x).resolve() for x in (output, plot) if x]:
        raise LssmorError(f"{checkpoint} cannot be both the checkpoint and an output: give two names")
    given_options(output, save_options(arguments))
    with fail_together(context.comm):
        if context.is_first and output is not None:
            check_save_path(output, inputs)
        if context.is_first and plot is not None:
            check_plot_path(plot, inputs)


def run_reduction(arguments: argparse.Namespace, context: Context, system: StructuredSystem) -> int:
    """Reduce, save, verify, report and plot, as the flags ask. Returns the exit status."""
    interrupted = False
    check_outputs(arguments, context, [*system.files, *application_files(arguments)])
    if arguments.output is not None:
        with fail_together(context.comm):
            check_export(system, arguments.output, save_options(arguments))
    if arguments.verify is not None:
        checks.count("--verify", arguments.verify)
    options = {name: getattr(arguments, name) for name in _REDUCE_OPTIONS}
    with fail_together(context.comm):
        options |= application_options(arguments)
    try:
        result = reduce(
            system,
            chosen_band(arguments, system),
            unit=chosen_unit(arguments),
            solver=context.solver,
            **options,
        )
    except ReductionInterrupted as interruption:
        result, interrupted = interruption.result, True
        for message in result.warnings:
            warn(message)
    # Saved before the verification, which may fail or be interrupted, and again if that changes it.
    _save(arguments, context, result)
    rom, verified = result.rom, None
    if arguments.verify and not interrupted:
        verified = result.verify(arguments.verify)
        if result.rom is not rom:
            _save(arguments, context, result)
    _report(arguments, context, system, result, verified)
    with fail_together(context.comm):
        if arguments.plot and context.is_first:
            result.plot(arguments.plot)
    return INTERRUPTED if interrupted else DONE if result.converged else NOT_CONVERGED


def _save(arguments: argparse.Namespace, context: Context, result: Reduction) -> None:
    if context.comm is None:
        # This process worked alone, so it writes whatever rank a launcher gave it.
        result.rom = result.rom.replace(rank=0)
    if arguments.output is not None:
        with interrupts.put_off():
            save(result.rom, arguments.output, comm=context.comm, **save_options(arguments))


def _report(
    arguments: argparse.Namespace,
    context: Context,
    system: StructuredSystem,
    result: Reduction,
    verified: float | None,
) -> None:
    notes, output = system.info.get("notes", ()), arguments.output
    if not arguments.json:
        lines = [
            as_rows([("read as", note) for note in notes]),
            repr(result),
            as_rows([("saved to", output)] if output else []),
        ]
        return context.print("\n".join(filter(None, lines)))
    names = (
        "stable",
        "factorizations",
        "solves",
        "solver",
        "projection",
        "seconds",
        "warnings",
        "remarks",
    )
    summary = {
        "structure": system.structure,
        "order": result.rom.order,
        **result.rom.info,
        "verified_error": verified,
        "sampled_frequencies": result.sampled_points.imag.tolist(),
        **{name: getattr(result, name) for name in names},
        "notes": notes,
        "output": output,
    }
    context.print(as_json(summary))
