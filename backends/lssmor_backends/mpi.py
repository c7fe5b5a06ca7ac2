"""Parallelism over frequencies: every rank holds the whole model and takes a share of the points."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from importlib.util import find_spec
from typing import Any, TypeVar

import numpy as np

from lssmor import LssmorError, ShiftedSolver
from lssmor._errors import install_hint
from lssmor._ranks import as_communicator, fail_together
from lssmor._registry import choose_solver

T = TypeVar("T")


class MpiSolver(ShiftedSolver):
    """`backend` is the serial solver that each rank runs; `comm` defaults to COMM_WORLD."""

    name = "mpi"

    def __init__(self, backend: Any = "auto", comm: Any = None) -> None:
        from mpi4py import MPI

        self._backend = backend
        self.comm = MPI.COMM_WORLD if comm is None else as_communicator(comm)
        self._width = self.comm.size

    @classmethod
    def missing(cls) -> str | None:
        return None if find_spec("mpi4py") else install_hint("mpi", "mpi4py mpich")

    def _prepare(self) -> None:
        with fail_together(self.comm):
            serial = choose_solver(self._backend, self.system)
            if serial.comm is not None and serial.comm.size > 1:
                raise LssmorError(f"solver 'mpi' needs a serial backend, but {serial.name!r} is parallel")
            self._serial = serial.bind(self.system)
        self.name = f"{self.name}+{serial.name}"

    def _factorize(self, coefficients: np.ndarray) -> None:
        self._serial._factorize(coefficients)
        self.factor_size = self._serial.factor_size

    def _solve(self, rhs: np.ndarray, transpose: bool) -> np.ndarray:
        return self._serial._solve(rhs, transpose)

    def _retry(self) -> bool:
        return self._serial._retry()

    def _release(self) -> None:
        self._serial.close()

    def _map(self, work: Callable[[Any], T], jobs: Sequence[Any]) -> list[T]:
        factorizations, solves = self.factorizations, self.solves
        with fail_together(self.comm):
            mine = [work(job) for job in jobs[self.comm.rank :: self._width]]
        shares = self.comm.allgather((mine, self.factorizations - factorizations, self.solves - solves))
        self.factorizations = factorizations + sum(share[1] for share in shares)
        self.solves = solves + sum(share[2] for share in shares)
        return [shares[k % self._width][0][k // self._width] for k in range(len(jobs))]
