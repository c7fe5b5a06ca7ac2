"""The search for an undamped model's modes, and its agreement with `modes`."""

import shutil

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from support import ROOT, column, dense, tridiagonal, truss

import lssmor

MASS, STIFFNESS = truss(60)
EXACT = np.sqrt(abs(la.eigvalsh(dense(STIFFNESS), dense(MASS))))
GIRDER = lssmor.second_order(M=MASS, K=STIFFNESS, B=column(244, 5), C=column(244, 100).T)


def assert_keeps(result, exact):
    found = abs(result.rom.poles())
    assert result.converged and len(exact) and max(abs(found / w - 1).min() for w in exact) < 1e-8


def test_a_checkpoint_that_was_cut_off_in_the_search_still_serves(tmp_path):
    """An earlier release wrote it, and saved the vectors of the search itself."""
    path = shutil.copy(ROOT / "tests/data/checkpoint_1_cut_off.zip", tmp_path / "run")
    result = lssmor.reduce(GIRDER, (0, 200), 1e-3, checkpoint=path, solver="scipy")
    assert_keeps(result, EXACT[3:][EXACT[3:] < 200])
    assert "went on from" in repr(result) and result.verify(4) <= 1e-3


def test_the_search_reports_its_steps_and_can_be_interrupted():
    held, steps = lssmor.second_order(M=MASS, K=STIFFNESS + MASS, B=GIRDER.B, C=GIRDER.C), []

    def press_ctrl_c(step):
        steps.append(step)
        if len(steps) == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        lssmor.reduce(held, (50, 200), progress=press_ctrl_c)
    assert [step.dimension for step in steps] == [8, 12, 16]


def test_more_modes_than_max_order_end_the_search():
    with pytest.warns(lssmor.LssmorWarning):
        result = lssmor.reduce(GIRDER, (0, EXACT[150]), 1e-3, max_order=10)
    assert not result.converged and "size limit" in " ".join(result.warnings)


def test_a_mass_that_is_indefinite():
    """The symmetric form of a structure beside a fluid has one block of each sign."""
    K, signs = 1e4 * tridiagonal(150), np.repeat([1.0, -1.0], 150)
    K = sp.block_diag([K, -2 * K])
    system = lssmor.second_order(M=sp.diags(signs), K=K, B=column(300, 5) + column(300, 160), C=np.ones(300))
    exact = np.sqrt(la.eigvalsh(signs[:, None] * dense(K)))
    assert_keeps(lssmor.reduce(system, (1, 10), 1e-4), exact[exact < 10])


@pytest.mark.parametrize("dashpot", [0, 1])
@pytest.mark.parametrize(("mount", "is_rigid"), [(-1e-12, True), (0, True), (1e-13, True), (1e-10, False)])
def test_a_full_model_and_its_reduced_one_agree_on_a_rigid_mode(mount, is_rigid, dashpot):
    n = 400
    K = sp.lil_array(tridiagonal(n))
    K[0, 0] = K[-1, -1] = 1
    K = n * n * sp.csr_array(K + mount * sp.diags(K.diagonal()))
    stroke = sp.csr_array(column(n, 7) - column(n, 90))
    E = 1e-3 * K + dashpot * stroke @ stroke.T
    system = lssmor.second_order(M=sp.identity(n), E=E, K=K, B=column(n, 3), C=column(n, 3).T)
    for model in (system, lssmor.reduce(system, (0, 20), 1e-3).rom):
        assert (model.modes((0, 20)).frequencies[0] == 0) == is_rigid
