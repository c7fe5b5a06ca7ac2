"""These tests run on every rank at once. test_mpiexec.py starts them, under a time-out."""

import os
import shutil
import tempfile
from pathlib import Path

import pytest

if "LSSMOR_BACKENDS" not in os.environ:
    collect_ignore_glob = ["test_*.py"]


@pytest.fixture
def comm():
    from mpi4py import MPI

    return MPI.COMM_WORLD


@pytest.fixture
def shared_folder(comm):
    folder = comm.bcast(Path(tempfile.mkdtemp()) if comm.rank == 0 else None)
    yield folder
    comm.barrier()
    if comm.rank == 0:
        shutil.rmtree(folder)


@pytest.fixture
def fails_everywhere(comm):
    import lssmor

    def check(call, message):
        with pytest.raises(lssmor.LssmorError, match=message) as caught:
            call()
        assert len(set(comm.allgather((type(caught.value), str(caught.value))))) == 1

    return check
