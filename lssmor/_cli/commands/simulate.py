"""`lssmor simulate`."""

from __future__ import annotations

import argparse
import csv
import io
from pathlib import Path
from typing import Any

import numpy as np

from ..._analysis.transient.simulate import DEFAULT_TOL
from ..._base import checks
from ..._base.arrays import dense
from ..._base.errors import LssmorError, optional_import, printable
from ..._base.figures import check_plot_path
from ..._base.paths import replacing
from ..._base.ranks import fail_together
from ..._files.formats.detection import read_matrix
from ..._files.reading.time_series import TimeSeries, read_time_series
from ..._systems.system import StructuredSystem
from ..band_flags import add_band_flags, chosen_band, chosen_unit
from ..context import DONE, Context
from ..model_flags import add_model_flags, load_model
from ..parameter_flags import add_parameter_flags, parameter_values
from ..printing import as_csv
from ..solver_flags import add_solver_flags

SUMMARY = "write the response in time of a full or reduced model"
_MOST_POINTS, _MOST_IN_LEGEND = 10_000_000, 12


def add_flags(parser: argparse.ArgumentParser) -> None:
    add_model_flags(parser)
    add_band_flags(parser)
    add_solver_flags(parser)
    add_parameter_flags(parser)
    add = parser.add_argument
    add(
        "--signals", metavar="FILE.csv", help="columns of the time, the inputs and any parameters that change"
    )
    add("--until", type=float, metavar="TIME", help="instead of --signals: from 0 to TIME, with no input")
    add("--step", nargs="+", type=float, metavar="U", help="with --until, hold the inputs at these values")
    add("--points", type=int, help="with --until, the number of times (default 1001)")
    add("--x0", metavar="steady|FILE", help="start from the equilibrium, or from the state in a file")
    add("--start", nargs="+", type=float, metavar="WEIGHT", help="start from a mix of the --initial-states")
    add("--tol", type=float, default=DEFAULT_TOL, help="the error over each output's peak (default 1e-6)")
    add("--unchecked", action="store_true", help="take one step for each time, with no control of the error")
    add("-o", "--output", metavar="FILE", help="instead of standard output")
    add("--plot", metavar="FILE", help="draw the outputs: .png, .pdf, .svg")


def run(arguments: argparse.Namespace, context: Context) -> int:
    system = load_model(arguments, context)
    given = (arguments.signals, None if arguments.x0 == "steady" else arguments.x0)
    files = [*system.files, *(Path(name).expanduser() for name in given if name)]
    context.check_output(arguments.output, files)
    with fail_together(context.comm):
        plot = check_plot_path(arguments.plot, files) if arguments.plot else None
        if plot and arguments.output and plot.resolve() == Path(arguments.output).expanduser().resolve():
            raise LssmorError(f"{plot} cannot be both the output and the plot: give two names")
        series, x0 = _signals(arguments, system), _start(arguments, system)
    u, changing = _sorted_columns(series, system, arguments.signals)
    fixed: dict[str, Any] = parameter_values(
        arguments.at, {name: 0 for name in system.ranges if name not in changing}
    )
    if both := [name for name in fixed if name in changing]:
        raise LssmorError(
            f"the parameter {both[0]!r} has a column in {arguments.signals}: leave it out of --at"
        )
    if not changing and (system.ranges or fixed):
        system, fixed = system.at(**fixed), {}
    if arguments.band:
        system = system.causal_fit(chosen_band(arguments, system), unit=chosen_unit(arguments))
    tol = None if arguments.unchecked else arguments.tol
    y = system.simulate(series.times, u, context.solver, x0=x0, tol=tol, **fixed, **changing)
    names = [name or f"y_{k + 1}" for k, name in enumerate(system.output_names or [""] * system.n_outputs)]
    if np.iscomplexobj(y):
        y = np.ascontiguousarray(y).view(float)
        names = [f"{part}_{name}" for name in names for part in ("re", "im")]
    context.write(as_csv([_header(["time", *names])], np.column_stack([series.times, y])), arguments.output)
    with fail_together(context.comm):
        if plot and context.is_first:
            _draw(plot, series.times, y, names)
    return DONE


def _signals(arguments: argparse.Namespace, system: StructuredSystem) -> TimeSeries:
    if (arguments.signals is None) == (arguments.until is None):
        raise LssmorError("give the inputs with --signals FILE.csv, or else the end of time with --until")
    if arguments.signals is not None:
        if arguments.step or arguments.points is not None:
            raise LssmorError("--step and --points go with --until: --signals has its own times and inputs")
        return read_time_series(Path(arguments.signals).expanduser())
    count = checks.count("--points", 1001 if arguments.points is None else arguments.points, minimum=2)
    if count > _MOST_POINTS:
        raise LssmorError(f"--points {count} is too many: the limit is {_MOST_POINTS}")
    levels = arguments.step or [0.0] * system.n_inputs
    if len(levels) != system.n_inputs:
        raise LssmorError(f"--step has {len(levels)} value(s), but the model has {system.n_inputs} input(s)")
    times = np.linspace(0, checks.real_number("--until", arguments.until, minimum=0, strict=True), count)
    return TimeSeries(times, [""] * len(levels), np.tile(levels, (count, 1)))


def _sorted_columns(
    series: TimeSeries, system: StructuredSystem, path: str
) -> tuple[np.ndarray, dict[str, Any]]:
    """Split the signals into the inputs and the samples of each parameter.

    The inputs are put in the model's order if the columns are headed by their names.
    """
    parameters = [_parameter_named(heading, system) for heading in series.names]
    if twice := [name for name in system.ranges if parameters.count(name) > 1]:
        raise LssmorError(f"{path} has two columns for the parameter {twice[0]!r}")
    changing = {name: series.values[:, k] for k, name in enumerate(parameters) if name}
    columns = [k for k, name in enumerate(parameters) if not name]
    if len(columns) != system.n_inputs:
        others = f". A column for a parameter is headed by its name: {', '.join(system.ranges)}"
        raise LssmorError(
            f"{path} has {len(columns)} column(s) beside the time, but the model has {system.n_inputs} "
            f"input(s){others if system.ranges else ''}"
        )
    found = [series.names[k].lower() for k in columns]
    wanted = [str(name).lower() for name in system.meaning.input_names or ()]
    if sorted(found) == sorted(wanted) and len(set(found)) == len(found):
        columns = [columns[found.index(name)] for name in wanted]
    elif any(name in wanted and name != own for name, own in zip(found, wanted, strict=False)):
        raise LssmorError(
            f"{path} names only some of the inputs, and out of their order: {', '.join(wanted)}"
        )
    return series.values[:, columns], changing


def _parameter_named(heading: str, system: StructuredSystem) -> str | None:
    """The parameter that a heading names, or None. Case matters only where it tells two parameters apart."""
    alike = [name for name in system.ranges if name.lower() == heading.lower()]
    return heading if heading in alike else alike[0] if len(alike) == 1 else None


def _start(arguments: argparse.Namespace, system: StructuredSystem) -> Any:
    if arguments.start is None:
        if arguments.x0 in (None, "steady"):
            return arguments.x0
        state = dense(read_matrix(arguments.x0))
        return state.T if len(state) == system.order else state
    if arguments.x0 is not None:
        raise LssmorError("--x0 and --start both set the first state: give one of them")
    starts = system.validity.initial_states or ()
    if len(starts) != len(arguments.start):
        raise LssmorError(
            f"--start has {len(arguments.start)} weight(s), but the model holds {len(starts)} start(s). They "
            "come from reduce --initial-states, for a real model with no parameter in its mass or damping"
        )
    return np.tensordot(arguments.start, np.array(starts), 1)


def _header(names: list[str]) -> str:
    """The header line of a CSV file. A name that holds a comma, as v(a,b) does, is quoted."""
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(printable(str(name)) for name in names)
    return line.getvalue()


def _draw(path: Path, times: np.ndarray, y: np.ndarray, names: list[str]) -> None:
    figure = optional_import("matplotlib.figure", "plot", "plotting").Figure((9, 4.5), layout="constrained")
    axes = figure.subplots()
    lines = axes.plot(times, y)
    axes.set(xlabel="time", ylabel="output", xlim=times[[0, -1]])
    axes.grid(alpha=0.25)
    if len(names) <= _MOST_IN_LEGEND:
        axes.legend(lines, [printable(str(name)).replace("$", r"\$") for name in names], fontsize="small")
    with replacing(path) as temporary:
        figure.savefig(temporary, format=path.suffix[1:].lower())
