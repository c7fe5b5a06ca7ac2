"""Masses that are only rounding, and motions with neither stiffness nor mass, against dense eigenvalues."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from support import need

import lssmor


def springs(n):
    return sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(n, n), format="csr")


def frequencies(K, M, top):
    inverses = la.eigvalsh(M.toarray(), K.toarray())[::-1]
    return inverses[inverses > top**-2] ** -0.5


@pytest.mark.parametrize(("n", "unit"), [(60, 1e-12), (300, 1.0), (300, 1e9)])
def test_masses_of_rounding_are_none(n, unit):
    masses, port = 1.0 * (np.arange(n) % 3 != 1), np.eye(n, 1)
    noise = np.where(masses > 0, 0, 1e-18 * np.cos(np.arange(n)))
    M = sp.diags(unit * (masses + noise))
    system = lssmor.second_order(M=M, K=springs(n), B=port, Cv=port.T, rayleigh=(0.01 * unit**-0.5, 0))
    found = system.modes((0, 0.2 * unit**-0.5))
    assert found.complete and np.all(found.damping_ratios > 0)
    assert found.frequencies * unit**0.5 == pytest.approx(frequencies(springs(n), sp.diags(masses), 0.2))
    if n < 100:
        assert system.is_stable() and system.is_passive() and len(system.poles()) == 2 * masses.sum()


def test_a_negative_mass_above_rounding_grows():
    M = np.diag([1, -1e-9, 1, 1])
    assert lssmor.second_order(M=M, K=springs(4), B=np.ones(4), C=np.ones(4)).poles().real.max() > 1e4


@pytest.mark.parametrize("solver", ["scipy", "pardiso", "cholmod"])
@pytest.mark.parametrize("count", [1, 11])
def test_a_motion_without_stiffness_and_mass_is_held(count, solver):
    n = 280
    K, M = springs(n), sp.diags(np.linspace(1, 2, n))
    # Each further unknown moves two of the others, so a mix of the three moves nothing.
    further = sp.csr_array(np.eye(n)[:, 5 : 5 + 9 * count : 9] - 0.5 * np.eye(n)[:, 6 : 6 + 9 * count : 9])
    T = sp.csr_array(sp.hstack([sp.identity(n), further]))
    system = lssmor.second_order(M=T.T @ M @ T, K=T.T @ K @ T, B=np.eye(n + count, 1), C=np.eye(1, n + count))
    with pytest.warns(lssmor.LssmorWarning, match="neither stiffness nor mass"):
        found = system.modes((0, 0.05), solver=need(solver))
    assert found.frequencies == pytest.approx(frequencies(K, M, 0.05))
    X = T @ found.shapes
    assert abs(K @ X - M @ X * found.frequencies**2).max() < 1e-8
