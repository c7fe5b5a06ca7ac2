"""Superelements on a parallel backend."""

import os

import numpy as np
import pytest
import scipy.sparse as sp
from part_models import frame, frequencies, on_ground

import lssmor
from lssmor._base.distributed import DistributedMatrix
from lssmor._base.ranks import RowLayout

BACKEND = os.environ["LSSMOR_BACKENDS"]


@pytest.mark.parametrize("distributed", [False, True][: 1 + (BACKEND == "petsc")])
def test_every_rank_gets_the_same_accurate_superelement(comm, distributed):
    part = given = frame((0, 0), (1, 0), 40, B="12:2", C="25:6", rayleigh=(1, 1e-5))
    if distributed:
        rows = RowLayout.even(part.order, comm)
        M, K = (DistributedMatrix(sp.csr_array(part.matrices[name][rows.local]), rows) for name in "MK")
        given = lssmor.second_order(M=M, K=K, B="12:2", C="25:6", rayleigh=(1, 1e-5), labels=part.labels)
    result = lssmor.reduce(given, (0, 600), tol=1e-4, interface=["1", "41"], solver=BACKEND)
    assert result.converged
    assert result.verify(2) <= 1e-4
    assert len(set(comm.allgather(b"".join(X.tobytes() for X in result.rom.matrices.values())))) == 1
    springs = on_ground(result.rom.labels[:6], K=1e3)
    full, small = (lssmor.assemble([x, springs]) for x in (part, result.rom))
    np.testing.assert_allclose(frequencies(small)[:10], frequencies(full)[:10], rtol=1e-4)
    H, found = (x.transfer_function([0], "scipy") for x in (full, small))
    np.testing.assert_allclose(found, H, rtol=1e-7)


def test_ranks_keep_their_rows_of_a_field(comm, shared_folder):
    points = np.column_stack([np.linspace(0, 1, 41), np.zeros((41, 2))])
    part = frame((0, 0), (1, 0), 40, rayleigh=(1, 1e-5)).labelled(
        {}, mesh=lssmor.Mesh(np.arange(1, 42), points, {})
    )
    result = lssmor.reduce(part, (0, 600), tol=1e-6, interface=["1", "41"], solver=BACKEND)
    assert result.rom.recovery.right.factors[0].rows is result.V
    lssmor.save(result.rom, shared_folder / "part.npz", fields=True, comm=comm)
    full, *reduced = (
        lssmor.assemble([x], fixed=["1"], base_acceleration="rz")
        for x in (part, result.rom, lssmor.load(shared_folder / "part.npz"))
    )
    truth = full.field(full.state_response(0, "scipy")[0])
    for whole in reduced:
        found = whole.field(whole.state_response(0, "scipy")[0])
        np.testing.assert_allclose(found, truth, atol=1e-4 * abs(truth).max())
