"""Campbell diagrams: natural frequencies over one parameter."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .._analysis.modes.problem import Eigenproblem
from .._analysis.modes.search import modes
from .._analysis.modes.tracking import Tracker, has_symmetric_mass, left_shapes
from .._base import checks
from .._base.errors import LssmorError, optional_import
from .._base.figures import check_plot_path
from .._base.paths import replacing, writes_here
from .._base.units import band_edges, unit_factor
from .._model.fixing import warn_outside, with_values
from .._model.parameters.expressions import checked_values
from .._model.system import SystemData
from .._solvers.registry import choose_solver


@dataclass(frozen=True, eq=False, repr=False)
class Campbell:
    """The modes of a model along one parameter. Printing it gives the table of frequencies.

    Each column of the tables is one mode, followed by its shape, so that it stays in its column where
    curves cross. It holds NaN where the mode is outside the band.

    Attributes
    ----------
    parameter : str
        The parameter's name.
    values : ndarray, shape (k,)
        Its values.
    frequencies, damping_ratios : ndarray, shape (k, curves)
        As in `Modes`.
    unit : {"rad/s", "hz"}
        That of the frequencies.
    """

    parameter: str
    values: np.ndarray
    frequencies: np.ndarray
    damping_ratios: np.ndarray
    unit: str
    _files: tuple[Path, ...] = field(default=())
    _rank: int | None = None

    def crossings(self, slope: float) -> np.ndarray:
        """The values at which a natural frequency meets an excitation, such as a rotor's critical speeds.

        Parameters
        ----------
        slope : float
            The excitation's frequency, in `unit`, for each unit of the parameter. For an unbalance it is 1
            if speed and frequencies have the same unit, and 1 / 60 for a speed in rpm and frequencies in Hz.

        Returns
        -------
        ndarray
            Ascending. The curves are taken as straight between the computed values.
        """
        gaps = self.frequencies - checks.real_number("slope", slope) * self.values[:, None]
        steps, curves = np.nonzero(gaps[:-1] * gaps[1:] < 0)
        share = gaps[steps, curves] / (gaps[steps, curves] - gaps[steps + 1, curves])
        exact = self.values[np.nonzero((gaps == 0) & (self.frequencies > 0))[0]]
        return np.sort(np.append(self.values[steps] + share * np.diff(self.values)[steps], exact))

    def plot(self, path: str | os.PathLike[str] | None = None, *, slopes: Any = ()) -> Any:
        """Draw the frequencies, and below them the damping ratios if there is damping.

        Parameters
        ----------
        path : path, optional
            Where to save the picture. Its ending gives the format.
        slopes : list of float, optional
            Lines of excitation, as in `crossings`. They are drawn with their crossings marked.

        Returns
        -------
        matplotlib.figure.Figure

        Raises
        ------
        LssmorError
            If Matplotlib is missing, or the file cannot be written.
        """
        figures = optional_import("matplotlib.figure", "plot", "plotting")
        file = None if path is None else check_plot_path(path, self._files)
        is_damped = bool(np.any(abs(self.damping_ratios) > 1e-9))
        figure = figures.Figure(figsize=(8, 6.5 if is_damped else 5), layout="constrained")
        heights = [2, 1] if is_damped else [2]
        panels = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)
        tables = (self.frequencies, f"frequency, {self._unit_name}"), (self.damping_ratios, "damping ratio")
        for axes, (table, label) in zip(panels[:, 0], tables, strict=False):
            axes.plot(self.values, table, marker=".", markersize=3)
            axes.set_ylabel(label)
            axes.grid(alpha=0.25)
        self._draw_excitations(panels[0, 0], np.atleast_1d(checks.array("slopes", slopes)))
        panels[-1, 0].set_xlabel(self.parameter)
        if file is not None and writes_here(file, self._rank):
            with replacing(file) as temporary:
                figure.savefig(temporary, format=file.suffix[1:].lower())
        return figure

    def _draw_excitations(self, axes: Any, slopes: np.ndarray) -> None:
        axes.set_ylim(0, axes.get_ylim()[1])
        for slope in slopes:
            met = self.crossings(slope)
            axes.plot(self.values, slope * self.values, "k--", linewidth=0.8)
            axes.plot(met, slope * met, "ko", fillstyle="none")

    @property
    def _unit_name(self) -> str:
        return "Hz" if self.unit == "hz" else self.unit

    def __repr__(self) -> str:
        rows = [[self.parameter, *(f"mode {k + 1}" for k in range(self.frequencies.shape[1]))]]
        for value, row in zip(self.values, self.frequencies, strict=True):
            rows.append([f"{value:g}", *("" if np.isnan(x) else f"{x:.6g}" for x in row)])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.rjust, row, widths)).rstrip() for row in rows]
        return "\n".join([f"frequencies, {self._unit_name}", *lines])


def campbell(system: SystemData, band: Any, unit: str, solver: Any, values: Mapping[str, Any]) -> Campbell:
    """The modes at each value of the one parameter that has several."""
    unit_factor(unit)
    arrays = checked_values(system.ranges, values)
    swept = [name for name, x in arrays.items() if x.size != 1]
    if len(swept) != 1 or arrays[swept[0]].ndim != 1 or not arrays[swept[0]].size:
        raise LssmorError(
            "a Campbell diagram needs a vector of values for one parameter, and a number for each other one; "
            f"the model has {', '.join(system.ranges) or 'no parameters'}"
        )
    warn_outside(system, arrays)
    name, steps = swept[0], arrays[swept[0]]
    others = {key: x.item() for key, x in arrays.items() if key != name}
    tracker, found, rank = Tracker(), [], system.rank
    for value in steps.tolist():
        fixed = with_values(system, {**others, name: value})
        here = modes(fixed, band, unit, solver)
        with choose_solver(solver, fixed).bind(fixed) as bound:
            problem, left = Eigenproblem(bound), here.shapes.conj()
            if len(here) and not has_symmetric_mass(problem):
                left = left_shapes(problem, here.poles, here.shapes, band_edges(band, unit)[1])
            weights = problem.operator.apply_sum(problem.mass, left, transpose=True)
            curves = tracker.follow(here.poles, here.shapes, weights, problem.layout)
            rank = rank if bound.comm is None else bound.comm.rank
        found.append((curves, here.frequencies, here.damping_ratios))
    count = 1 + max(curves.max(initial=-1) for curves, _, _ in found)
    tables = np.full((2, len(steps), count), np.nan)
    for k, (curves, frequencies, ratios) in enumerate(found):
        tables[:, k, curves] = frequencies, ratios
    return Campbell(name, steps, tables[0], tables[1], unit.lower(), system.files, rank)
