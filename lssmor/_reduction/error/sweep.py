"""A surrogate evaluated at many points: its states, its response and its residuals."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ..._base.arrays import TINY, block_norms
from ..._base.errors import LssmorError
from ..._base.ranks import fail_together
from ..._model.table import Tables
from ..._solvers.small import SmallModel
from ..._solvers.sums import ModalSums
from ..space.surrogate import Surrogate


def finite_points(tables: Tables, s: np.ndarray, comm: Any) -> np.ndarray:
    """The points at which every coefficient has a value."""
    with fail_together(comm):
        s = s[tables.finite(s)]
    if not len(s):
        raise LssmorError("a coefficient is NaN or infinite at every frequency of the band")
    return s


def bounded_states(model: SmallModel, s: np.ndarray, side: int) -> np.ndarray:
    """The solutions of one side at the points s, set to zero where K is singular."""
    return _bounded(model.states(s, side))


def _bounded(Z: np.ndarray) -> np.ndarray:
    Z[:, ~(block_norms(Z) < 1e150)] = 0
    return Z


class Sweep:
    """A surrogate at the points s. Each quantity is computed when it is first asked for."""

    def __init__(self, surrogate: Surrogate, s: np.ndarray) -> None:
        self.surrogate = surrogate
        self.s = s
        self._states: dict[int, np.ndarray] = {}
        self._probe_states: dict[int, np.ndarray] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Sweep, (self.surrogate, self.s)

    def states(self, side: int) -> np.ndarray:
        both_are_needed = not self._states and len(self.surrogate.sketches) == 2
        if both_are_needed and (both := self.surrogate.model.shared_states(self.s)):
            self._states = dict(enumerate(map(_bounded, both)))
        if side not in self._states:
            self._states[side] = bounded_states(self.surrogate.model, self.s, side)
        return self._states[side]

    @cached_property
    def sums(self) -> ModalSums | None:
        """The surrogate as sums over its poles, where those are accurate and cheaper than solves."""
        return self.surrogate.model.sums(self.s)

    @cached_property
    def H(self) -> np.ndarray:
        """The response. With probes, 1 x 1 matrices of the same norm."""
        surrogate = self.surrogate
        return surrogate.response_of(surrogate.model, self.s) if surrogate.probes else self.probed_H

    @cached_property
    def probed_H(self) -> np.ndarray:
        """The response, times the inputs' probes if there are any."""
        model, probes = self.surrogate.model, self.surrogate.probes
        probed = model.with_ports(probes[0], np.eye(len(model.D))) if probes else model
        if self.sums:
            return self.sums.response(0, probes[0] if probes else None) + probed.D
        side = 0 if probes else next(iter(self.surrogate.sketches))
        return probed.output(self.s, self._probed_states(side), side)

    def _probed_states(self, side: int) -> np.ndarray:
        if (probes := self.surrogate.probes) is None:
            return self.states(side)
        if side not in self._probe_states:
            self._probe_states[side] = bounded_states(self.surrogate.model.with_ports(*probes), self.s, side)
        return self._probe_states[side]

    @cached_property
    def residuals(self) -> dict[int, np.ndarray]:
        """For each sampled side, the sketched residuals divided by the size of their right-hand sides."""
        s, surrogate = self.s, self.surrogate
        residuals = {
            side: surrogate.summed_residuals(s, self.sums, side)
            if self.sums
            else surrogate.sketched_residuals(s, self._probed_states(side), side)
            for side in surrogate.sketches
        }
        for side, R in residuals.items():
            R *= 1 / (surrogate.source_norms(s, side)[:, None] + TINY**0.5)
        return residuals

    @cached_property
    def residual_norms(self) -> np.ndarray:
        """The relative residuals at each point, with one row for each sampled side."""
        return np.array([block_norms(R) for R in self.residuals.values()])
