"""One simulation, as its solvers are given it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.errors import LssmorError
from .equations import Equations
from .forces import LocalForces
from .grid import TimeGrid
from .signals import Pieces

#: Called with the count of the pass through time, from 1, and the share of it that is done.
Progress = Callable[[int, float], None]


@dataclass(frozen=True, eq=False)
class Transient:
    """A simulation of several runs at once, such as the step responses. Arrays end in an axis of runs."""

    equations: Equations
    grid: TimeGrid
    #: The inputs at each of `input_delays`, and then the scales of the equations' changing terms.
    pieces: Pieces
    input_delays: list[float]
    #: (inputs, runs): the weight of each input in each run.
    weights: np.ndarray
    #: Whether the inputs are the derivatives of those given.
    impulse: bool
    #: x and its derivatives at the start, as (derivatives, n, runs), or None for rest.
    start: np.ndarray | None
    #: (inputs,): the constant input with which `start` is in equilibrium, if it is.
    settled_under: np.ndarray | None
    forces: LocalForces | None
    #: None takes one step for each interval, and checks nothing.
    tol: float | None
    solver: Any
    keep_states: bool
    progress: Progress | None

    @property
    def is_real(self) -> bool:
        arrays = [self.pieces.coefficients] + ([] if self.start is None else [self.start])
        return self.equations.system.is_real and not any(map(np.iscomplexobj, arrays))

    @property
    def input_channels(self) -> int:
        return self.pieces.at_grid.shape[1] - len(self.equations.changing)

    @property
    def is_moved_at_start(self) -> bool:
        return self.start is not None or bool(
            self.forces or self.pieces.at_grid[0, : self.input_channels].any()
        )

    @property
    def differentiates_inputs(self) -> bool:
        return self.impulse or any(term.form().degree for term in self.equations.forms[1])

    def inputs(self, channels: np.ndarray) -> np.ndarray:
        """The weighted inputs (k, input delays, inputs, runs), from k rows of the pieces' channels."""
        count = len(self.input_delays)
        shape = len(channels), count, self.input_channels // count, 1
        return channels[:, : self.input_channels].reshape(shape) * self.weights


@dataclass(frozen=True, eq=False)
class Response:
    """The outputs, less feedthrough, and any states, as (times, size, runs)."""

    y: np.ndarray
    x: np.ndarray | None


def overflow() -> LssmorError:
    return LssmorError("the response grew beyond the range of floating-point numbers: the system is unstable")
