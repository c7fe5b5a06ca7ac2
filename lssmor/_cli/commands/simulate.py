"""`lssmor simulate`."""

from __future__ import annotations

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..._analysis.transient.signals import with_jumps
from ..._analysis.transient.simulate import DEFAULT_TOL, Settings, simulate
from ..._base import checks
from ..._base.arrays import dense
from ..._base.errors import LssmorError, LssmorWarning, optional_import, printable, warn
from ..._base.figures import check_plot_path
from ..._base.paths import replacing
from ..._base.progress import simulation_reporter
from ..._base.ranks import fail_together
from ..._files.circuits.circuit import is_netlist, read_circuit
from ..._files.formats.detection import read_matrix, split_reference
from ..._files.reading.time_series import TimeSeries
from ..._model.system import check_damping_is_applied
from ..._systems.system import StructuredSystem
from ..band_flags import add_band_flags, chosen_band, chosen_unit
from ..context import DONE, Context
from ..model_flags import add_model_flags, load_model
from ..parameter_flags import add_parameter_flags, parameter_values
from ..printing import as_csv
from ..signal_table import read_signals, sorted_columns
from ..solver_flags import add_solver_flags

SUMMARY = "write the response in time of a full or reduced model"
_MOST_POINTS, _MOST_IN_LEGEND = 10_000_000, 12


def add_flags(parser: argparse.ArgumentParser) -> None:
    add_model_flags(parser)
    add_band_flags(parser)
    add_solver_flags(parser)
    add_parameter_flags(parser)
    add = parser.add_argument
    add("--signals", metavar="FILE", help="CSV or .xlsx: the time, the inputs and any parameters that change")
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
    runs_netlist = _runs_netlist(arguments)
    with warnings.catch_warnings():
        if runs_netlist:
            warnings.simplefilter("ignore", LssmorWarning)  # they come again when its waveforms are read
        system = load_model(arguments, context)
    given = (arguments.signals, None if arguments.x0 == "steady" else arguments.x0)
    files = [*system.files, *(split_reference(Path(name).expanduser())[0] for name in given if name)]
    context.check_output(arguments.output, files)
    with fail_together(context.comm):
        plot = check_plot_path(arguments.plot, files) if arguments.plot else None
        if plot and arguments.output and plot.resolve() == Path(arguments.output).expanduser().resolve():
            raise LssmorError(f"{plot} cannot be both the output and the plot: give two names")
        series = _netlist_signals(arguments) if runs_netlist else _signals(arguments, system)
        x0 = _start(arguments, system)
    if not runs_netlist:
        _warn_of_missing_drive(arguments, system)
    elif x0 is None:
        x0 = "steady"  # SPICE starts from the operating point
    inputs, parameters = sorted_columns(series, system, arguments.signals)
    times, u = np.unique(series.times), _signal(series, inputs)
    changing = {name: _signal(series, column) for name, column in parameters.items()}
    fixed: dict[str, Any] = parameter_values(
        arguments.at, {name: 0 for name in system.ranges if name not in changing}
    )
    if both := [name for name in fixed if name in changing]:
        raise LssmorError(
            f"the parameter {both[0]!r} has a column in {arguments.signals}: leave it out of --at"
        )
    for name, column in parameters.items():
        if np.all(series.values[:, column] == series.values[0, column].real):
            fixed[name] = series.values[0, column].real
            del changing[name]
    if not changing and (system.ranges or fixed):
        system, fixed = system.at(**fixed), {}
    if arguments.band:
        system = system.causal_fit(chosen_band(arguments, system), unit=chosen_unit(arguments))
    tol = None if arguments.unchecked else arguments.tol
    check_damping_is_applied(system)
    # The method's keywords could not carry a parameter that is named t, u or tol.
    with simulation_reporter(None, system.layout.comm) as report:
        settings, values = Settings(context.solver, tol, report), fixed | changing
        y = simulate(system, times, u, settings, x0=x0, forces=None, values=values, keep_states=False)
    names = [name or f"y_{k + 1}" for k, name in enumerate(system.output_names or [""] * system.n_outputs)]
    if np.iscomplexobj(y):
        y = np.ascontiguousarray(y).view(float)
        names = [f"{part}_{name}" for name in names for part in ("re", "im")]
    context.write(as_csv(["time", *names], np.column_stack([times, y])), arguments.output)
    with fail_together(context.comm):
        if plot and context.is_first:
            _draw(plot, times, y, names)
    return DONE


def _runs_netlist(arguments: argparse.Namespace) -> bool:
    """Whether the model is a netlist, and no flag takes the place of its sources and its .tran line."""
    flags = (arguments.signals, arguments.until, arguments.step, arguments.points)
    if arguments.model is None or any(flag is not None for flag in flags):
        return False
    path = Path(arguments.model).expanduser()
    return path.is_file() and is_netlist(path)


def _netlist_signals(arguments: argparse.Namespace) -> TimeSeries:
    """The waveforms of a netlist's sources, at the times of its .tran line."""
    path, collocated = Path(arguments.model).expanduser(), bool(arguments.collocated)
    circuit = read_circuit(path, arguments.inputs, arguments.outputs, collocated=collocated, in_time=True)
    if circuit.times is None or circuit.sources is None:
        raise LssmorError(
            f"the sources of {path} are applied only if it has a .tran line and no inputs are named: give "
            "the inputs with --signals FILE.csv, or else the end of time with --until"
        )
    return TimeSeries(circuit.times, [""] * circuit.sources.shape[1], circuit.sources)


def _warn_of_missing_drive(arguments: argparse.Namespace, system: StructuredSystem) -> None:
    """Warn if a netlist's own sources are off, or if nothing at all moves the model."""
    has_start = arguments.start is not None or arguments.x0 not in (None, "steady")
    if netlist := next((file for file in system.files if file.is_file() and is_netlist(file)), None):
        warn(
            f"any sources in {netlist.name} are off, and the inputs are those of --signals or --step, or "
            f"else 0. To apply its sources over its .tran line, run: lssmor simulate {netlist.name}"
        )
    elif not (arguments.signals or arguments.step or has_start):
        warn(
            "the model starts at rest and has no input, so the response is 0: give --step or --signals. A "
            "saved model does not hold the waveforms of a netlist's sources"
        )


def _signals(arguments: argparse.Namespace, system: StructuredSystem) -> TimeSeries:
    if (arguments.signals is None) == (arguments.until is None):
        raise LssmorError("give the inputs with --signals FILE.csv, or else the end of time with --until")
    if arguments.signals is not None:
        if arguments.step or arguments.points is not None:
            raise LssmorError("--step and --points go with --until: --signals has its own times and inputs")
        return read_signals(*split_reference(Path(arguments.signals).expanduser()))
    count = checks.count("--points", 1001 if arguments.points is None else arguments.points, minimum=2)
    if count > _MOST_POINTS:
        raise LssmorError(f"--points {count} is too many: the limit is {_MOST_POINTS}")
    levels = arguments.step or [0.0] * system.n_inputs
    if len(levels) != system.n_inputs:
        raise LssmorError(f"--step has {len(levels)} value(s), but the model has {system.n_inputs} input(s)")
    times = np.linspace(0, checks.real_number("--until", arguments.until, minimum=0, strict=True), count)
    return TimeSeries(times, [""] * len(levels), np.tile(levels, (count, 1)))


def _signal(series: TimeSeries, columns: int | list[int]) -> Any:
    """Columns as `simulate` takes them: as samples, or as a function of time if the table has jumps."""
    samples = series.values[:, columns]
    return samples if np.diff(series.times).all() else with_jumps(series.times, samples)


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
