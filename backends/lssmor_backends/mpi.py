"""Parallelism over frequencies: every rank holds the whole model and takes a share of the points."""

from __future__ import annotations

from importlib.util import find_spec
from typing import Any

import numpy as np

from lssmor import LssmorError, ShiftedSolver
from lssmor.backend import (
    SystemData,
    as_communicator,
    choose_solver,
    fail_together,
    install_hint,
)


class MpiSolver(ShiftedSolver):
    """A solver that shares the frequency points among MPI ranks.

    `backend` is the serial solver that each rank runs, and `comm` defaults to COMM_WORLD.
    """

    name = "mpi"

    def __init__(self, backend: Any = "auto", comm: Any = None) -> None:
        from mpi4py import MPI

        self._backend = backend
        self.comm = MPI.COMM_WORLD if comm is None else as_communicator(comm)

    @classmethod
    def missing(cls) -> str | None:
        return None if find_spec("mpi4py") else install_hint("mpi", "mpi4py mpich")

    def bind(self, system: SystemData) -> Any:
        """The serial backend itself, bound, and told to share out its points."""
        with fail_together(self.comm):
            serial = choose_solver(self._backend, system)
            if serial.comm is not None and serial.comm.size > 1:
                raise LssmorError(f"solver 'mpi' needs a serial backend, but {serial.name!r} is parallel")
            bound = serial.bind(system)
        bound.share_points(self.comm)
        bound.name = f"{self.name}+{serial.name}"
        return bound

    def _factorize(self, coefficients: np.ndarray) -> None:
        raise NotImplementedError("the solver that bind returns does the work")

    def _solve(self, rhs: np.ndarray, transpose: bool) -> np.ndarray:
        raise NotImplementedError("the solver that bind returns does the work")
