"""Orthonormal bases, against dense projections."""

import numpy as np
import pytest
import scipy.linalg as la

from lssmor._base.ranks import RowLayout
from lssmor._linalg.basis import Basis, orthonormal

N, LAYOUT = 40, RowLayout.even(40)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


@pytest.mark.parametrize("unit", [1, 1j])
def test_columns_are_orthonormal_in_a_matrix_and_keep_their_span(unit):
    root = noise(N, N)
    M, X = root @ root.T, noise(N, 6, seed=1) + unit * noise(N, 6, seed=2)
    Q = orthonormal(np.hstack([X, X[:, :2] - X[:, 2:4]]), LAYOUT, weigh=lambda Z: M @ Z)
    np.testing.assert_allclose(Q.conj().T @ M @ Q, np.eye(6), atol=1e-12)
    np.testing.assert_allclose(Q @ (Q.conj().T @ M @ X), X, atol=1e-10)


def test_what_is_new_does_not_depend_on_units():
    units, known = np.geomspace(1e-12, 1e12, N), la.orth(noise(N, 5))
    outside = la.null_space(known.T)[:, :2] * [1e-3, 1e-7]
    X = units[:, None] * (known[:, :2] + outside)
    new = orthonormal(X, LAYOUT, units, beside=units[:, None] * known, negligible=1e-5)
    assert new.shape == (N, 1) and abs(new[:, 0] / units @ outside[:, 0]) == pytest.approx(1e-3)


@pytest.mark.parametrize(("weight", "is_indefinite"), [(0, False), (-1, True)])
def test_a_direction_without_a_positive_length_is_left_out(weight, is_indefinite):
    weights = np.append(weight, np.ones(N - 1))[:, None]
    basis = Basis(LAYOUT, float, 1, weigh=lambda Z: weights * Z)
    basis.add(np.eye(3, N))
    assert basis.size == 2 and basis.is_indefinite == is_indefinite


def test_taking_out_gives_the_coordinates_and_the_rest():
    basis, X = Basis(LAYOUT, float, 2), noise(3, N, seed=1)
    basis.add(noise(7, N))
    rest = X.copy()
    coordinates = basis.take_out(rest)
    np.testing.assert_allclose(coordinates, la.lstsq(basis.vectors.T, X.T)[0].T, atol=1e-13)
    np.testing.assert_allclose(coordinates @ basis.vectors + rest, X, atol=1e-13)
