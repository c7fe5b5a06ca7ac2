"""Modes and a moving base on a parallel backend."""

import os
import signal

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from support import column, dense, tridiagonal, truss

import lssmor
from lssmor._base.distributed import DistributedMatrix
from lssmor._base.ranks import RowLayout
from lssmor._base.sparse import diagonal

BACKEND = os.environ["LSSMOR_BACKENDS"]
N = 400


def chain(comm=None, damper=0.0):
    """With a communicator, each rank holds its rows alone."""
    matrices = {"M": diagonal(np.linspace(1, 2, N)), "K": sp.csr_array(tridiagonal(N))}
    matrices["E"] = diagonal(damper * (np.arange(N) == 70)) + 1e-3 * matrices["M"]
    if comm is not None:
        layout = RowLayout.even(N, comm)
        matrices = {
            name: DistributedMatrix(sp.csr_array(A[layout.local]), layout) for name, A in matrices.items()
        }
    labels = [f"{k}:3" for k in range(N)]
    return lssmor.second_order(
        **matrices, labels=labels, base_acceleration="z", Ca=["250:3"], absolute_acceleration=True
    )


@pytest.mark.parametrize("damper", [0, 0.05])
def test_the_modes_are_those_of_one_process(comm, damper):
    serial = chain(damper=damper).modes((0, 0.05), solver="scipy")
    modes = chain(comm if BACKEND == "petsc" else None, damper).modes((0, 0.05), solver=BACKEND)
    shapes = np.vstack(comm.allgather(modes.shapes)) if BACKEND == "petsc" else modes.shapes
    assert len(modes) == 7 and np.allclose(modes.poles, serial.poles)
    assert np.allclose(shapes, serial.shapes, atol=1e-6)
    assert damper or np.allclose(modes.effective_masses["z"], serial.effective_masses["z"], atol=1e-4)


def test_a_moving_base(comm):
    system, s = chain(comm if BACKEND == "petsc" else None), [0.01j, 0.02j]
    assert np.allclose(system.transfer_function(s, BACKEND), chain().transfer_function(s, "scipy"))


@pytest.mark.parametrize("low", [0, 60])
def test_an_undamped_free_body_keeps_its_frequencies(comm, low):
    M, K = truss(60)
    system = lssmor.second_order(M=M, K=K, B=column(244, 5), C=column(244, 100).T)
    result = lssmor.reduce(system, (low, 200), 1e-4, solver=BACKEND)
    exact, found = np.sqrt(la.eigvalsh(dense(K), dense(M))[3:]), abs(result.rom.poles())
    assert result.converged and result.rom.info["poles_at_zero"] == 3
    assert max(abs(found / w - 1).min() for w in exact[(exact > low) & (exact < 200)]) < 1e-8
    assert len(set(comm.allgather(result.rom.matrices["K"].tobytes()))) == 1


def test_ctrl_c_on_one_rank_stops_the_search_for_modes(comm):
    M, K = truss(60)
    system, steps = lssmor.second_order(M=M, K=K + M, B=column(244, 5), C=column(244, 100).T), []

    def press(step):
        steps.append(step)
        if comm.rank == comm.size - 1 and len(steps) == 2:
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        lssmor.reduce(system, (50, 200), solver=BACKEND, progress=press)
    assert comm.allgather(len(steps)) == [2] * comm.size
