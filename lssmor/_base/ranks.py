"""Which rows a process owns, and the few collective operations on small data.

Communicators are mpi4py's, but arrive as arguments: nothing here starts MPI.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from .errors import LssmorError

T = TypeVar("T")


def _from_launcher(names: tuple[str, ...], default: int) -> int:
    return next((int(os.environ[name]) for name in names if os.environ.get(name, "").isdecimal()), default)


def launcher_rank() -> int:
    """The rank that mpiexec gave this process, or 0.

    Slurm's srun sets PMI_RANK or PMIX_RANK as well, for tasks that have nothing to do with each other. Only
    MPICH's mpiexec sets MPI_LOCALRANKID beside it.
    """
    hydra = ("PMI_RANK",) if "MPI_LOCALRANKID" in os.environ else ()
    return _from_launcher(("OMPI_COMM_WORLD_RANK", "MV2_COMM_WORLD_RANK", *hydra), 0)


def launcher_size() -> int:
    """How many processes were started with this one."""
    return _from_launcher(("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE"), 1)


def as_communicator(comm: Any) -> Any:
    """Take a communicator of mpi4py or of petsc4py.

    Parameters
    ----------
    comm : mpi4py.MPI.Comm, petsc4py.PETSc.Comm or None
        As the user gave it.

    Returns
    -------
    mpi4py.MPI.Comm or None
        It stays valid when PETSc frees its own.

    Raises
    ------
    LssmorError
        If `comm` is no communicator.
    """
    if hasattr(comm, "tompi4py"):
        return _lasting(comm.tompi4py())
    if comm is not None and not hasattr(comm, "allgather"):
        raise LssmorError(f"comm must be an mpi4py or petsc4py communicator, got {comm!r}")
    return comm


def for_mpi(X: np.ndarray) -> np.ndarray:
    """X as a contiguous array in native byte order, for use as an MPI buffer.

    mpi4py 3 knows no type that states its byte order, as those from a MAT-file do.
    """
    return X.astype(X.dtype.type, order="C", copy=False).view(X.dtype.type)


def _lasting(comm: Any) -> Any:
    """An equivalent communicator that PETSc does not own.

    PETSc frees its own with the last object on it, which a system may well outlive.
    """
    from mpi4py import MPI

    alike = (
        x for x in (MPI.COMM_WORLD, MPI.COMM_SELF) if MPI.Comm.Compare(x, comm) in (MPI.IDENT, MPI.CONGRUENT)
    )
    return next(alike, None) or comm.Dup()


@contextmanager
def fail_together(comm: Any) -> Iterator[None]:
    """Guard a `with` block, so that every rank raises what any rank raises in it, and none is left waiting.

    The block must not communicate itself.

    Parameters
    ----------
    comm : mpi4py.MPI.Comm or None
        With None or a single rank, errors pass through as they are.
    """
    if comm is None or comm.size == 1:
        yield
        return
    failure: LssmorError | None = None
    try:
        yield
    except LssmorError as error:
        failure = error
    except Exception as error:
        failure = LssmorError(f"rank {comm.rank} failed: {error!r}")
    for failed in comm.allgather(failure):
        if failed is not None:
            raise failed


@dataclass(frozen=True)
class RowLayout:
    """Which rows of the matrices each process owns, and the sums over those processes.

    Parameters
    ----------
    offsets : tuple of int
        Rank k owns the rows from offsets[k] up to offsets[k + 1].
    comm : mpi4py.MPI.Comm, optional
        Without one, a single process owns them all.
    """

    offsets: tuple[int, ...]
    comm: Any = None

    @classmethod
    def even(cls, n: int, comm: Any = None) -> RowLayout:
        """The layout of n rows in blocks of about equal size."""
        size = 1 if comm is None else comm.size
        return cls(tuple(n * k // size for k in range(size + 1)), comm)

    @property
    def n(self) -> int:
        """The number of all rows."""
        return self.offsets[-1]

    @property
    def split(self) -> bool:
        """Whether there is more than one rank."""
        return len(self.offsets) > 2

    @property
    def rows(self) -> range:
        """This rank's rows."""
        rank = self.comm.rank if self.split else 0
        return range(self.offsets[rank], self.offsets[rank + 1])

    @property
    def local(self) -> slice:
        """This rank's rows, as a slice."""
        return slice(self.rows.start, self.rows.stop)

    def sum(self, values: Any) -> np.ndarray:
        """The sum of an array over all ranks."""
        if not self.split:
            return np.asarray(values)
        values = for_mpi(np.array(values, order="C"))
        total = np.empty_like(values)
        self.comm.Allreduce(values.reshape(-1), total.reshape(-1))
        return total

    def max(self, values: Any) -> np.ndarray:
        """The largest of each entry of an array over all ranks."""
        return np.max(self.comm.allgather(values), axis=0) if self.split else np.asarray(values)

    def agree(self, value: T) -> T:
        """The first rank's value, if the rows are split."""
        return self.comm.bcast(value) if self.split else value

    def all(self, flag: Any) -> bool:
        """Whether the flag is true on every rank."""
        return all(self.comm.allgather(bool(flag))) if self.split else bool(flag)


@dataclass(frozen=True)
class Team:
    """The ranks that work on one model. With `shares_jobs`, each holds all of it and takes some jobs."""

    comm: Any = None
    shares_jobs: bool = False

    @property
    def width(self) -> int:
        """How many jobs run at once."""
        return self.comm.size if self.shares_jobs else 1

    def agree(self, value: T) -> T:
        """The first rank's value, so that rounding cannot lead ranks down different paths."""
        return value if self.comm is None or self.comm.size == 1 else self.comm.bcast(value)

    def map(self, work: Callable[[Any], T], jobs: Sequence[Any]) -> list[T]:
        """The result of every job, on every rank. Job k always runs on worker k mod `width`."""
        if self.width == 1:
            return [work(job) for job in jobs]
        with fail_together(self.comm):
            mine = [work(job) for job in jobs[self.comm.rank :: self.width]]
        shares = self.comm.allgather(mine)
        return [shares[k % self.width][k // self.width] for k in range(len(jobs))]

    def __reduce__(self) -> tuple[Any, ...]:
        return Team, ()  # whoever unpickles it works alone
