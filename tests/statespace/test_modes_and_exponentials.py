"""Block-diagonal forms and the exponential, against SciPy and closed forms."""

import numpy as np
import pytest
import scipy.linalg as la
from scipy.integrate import quad_vec

import lssmor
from lssmor._statespace.block_diagonal import block_diagonal_form, diagonal_form
from lssmor._statespace.exponential import exponential
from lssmor._statespace.state_space import StateSpace

RNG = np.random.default_rng(3)
TURN = la.qr(RNG.normal(size=(5, 5)))[0]
B, C = RNG.normal(size=(5, 2)), RNG.normal(size=(2, 5))
#: A double pole with one eigenvector, a real pole and a pair.
DEFECTIVE = TURN @ la.block_diag([[-1, 1], [0, -1]], -4.0, [[-1, 6], [-6, -1]]) @ TURN.T
POINTS = np.array([0, 2j, 1 + 7j])


def direct(A):
    return np.array([C @ la.solve(s * np.eye(5) - A, B) for s in POINTS])


@pytest.mark.parametrize("shift", [None, 3.0])
def test_a_double_pole_shares_a_block(shift):
    model, sizes = block_diagonal_form(StateSpace(DEFECTIVE, B, C, np.zeros((2, 2))), shift)
    assert sorted(sizes) == [1, 2, 2]
    np.testing.assert_allclose(model.response(POINTS), direct(DEFECTIVE), atol=1e-12)


def test_distinct_poles_give_a_diagonal():
    A = DEFECTIVE + np.diag(np.arange(5.0)) / 4
    model = diagonal_form(StateSpace(A, B, C, np.zeros((2, 2))))
    np.testing.assert_allclose(model.response(POINTS), direct(A), atol=1e-12)


def test_a_subcircuit_with_a_double_pole_is_written_in_blocks(tmp_path):
    lssmor.save(lssmor.first_order(A=DEFECTIVE, B=B, C=C), tmp_path / "part.sp")
    lines = (tmp_path / "part.sp").read_text().splitlines()
    assert sum(line.startswith(("Ga", "Rx")) for line in lines) <= 1 + 4 + 4


def test_the_exponential_and_its_integrals():
    growth, gains = exponential(DEFECTIVE, B, 3)
    np.testing.assert_allclose(growth + np.eye(5), la.expm(DEFECTIVE), atol=1e-14)
    for j, gain in enumerate(gains):
        exact, _ = quad_vec(lambda x, j=j: la.expm(DEFECTIVE * (1 - x)) @ B * x**j, 0, 1, epsrel=1e-12)
        np.testing.assert_allclose(gain, exact, atol=1e-12)


@pytest.mark.parametrize("product", [np.matmul, np.multiply])
def test_a_slow_mode_keeps_its_digits_beside_a_fast_one(product):
    poles = np.array([[-1e-12], [-1e9]])
    A = np.diagflat(poles) if product is np.matmul else poles
    growth, (gain,) = exponential(A, np.ones((2, 1)), 1, product)
    np.testing.assert_allclose(growth.sum(axis=1, keepdims=True), np.expm1(poles), rtol=1e-13)
    np.testing.assert_allclose(gain, np.expm1(poles) / poles, rtol=1e-13)
