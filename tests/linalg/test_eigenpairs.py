"""Krylov steps and inverse iteration, on matrices whose eigenpairs are known."""

import numpy as np
import pytest
import scipy.linalg as la

from lssmor._base.ranks import RowLayout
from lssmor._linalg.inverse_iteration import inverse_iteration, slowest_spans
from lssmor._linalg.krylov import IndefiniteError, Iteration, eigenpairs


def shifted_inverse(values, shift, masses=None, watch=None):
    """For the pencil (diag(values * masses), diag(masses))."""
    n, rng = len(values), np.random.default_rng(0)
    masses = np.geomspace(1e-6, 1e6, n) if masses is None else masses
    return Iteration(
        lambda X: X / (values - shift)[:, None],
        lambda X: masses[:, None] * X,
        lambda count: rng.standard_normal((n, count)) / np.sqrt(abs(masses))[:, None],
        RowLayout.even(n),
        True,
        1e-8,
        watch,
    )


def test_an_eigenvalue_is_found_more_often_than_the_block_is_wide():
    values = np.append(np.full(9, 2.0), np.arange(1.0, 300) ** 2)
    inverses, X = eigenpairs(shifted_inverse(values, -1), 2, lambda x: x > 1 / 11)
    np.testing.assert_allclose(np.sort(1 / inverses - 1), [1, *[2] * 9, 4, 9])
    np.testing.assert_allclose(X.T * np.geomspace(1e-6, 1e6, 308) @ X, np.eye(12), atol=1e-9)


def test_a_lone_neighbour_below_does_not_hide_the_edge_of_a_cluster_above():
    values = np.append(0, np.linspace(1.99, 4, 200) + 0.02 * (np.arange(200) > 0))
    inverses, _ = eigenpairs(shifted_inverse(values, 1.001), 2, lambda x: abs(x) > 1)
    np.testing.assert_allclose(1.001 + 1 / inverses, [1.99])


def test_the_search_ends_once_there_are_too_many():
    sizes = []
    iteration = shifted_inverse(np.arange(1.0, 2000), 0, watch=lambda size, error: sizes.append(size))
    inverses, _ = eigenpairs(iteration, 4, lambda x: x > 1 / 1000, most=10)
    assert len(inverses) > 10 and sizes == sorted(sizes) and sizes[-1] <= 24


def test_an_indefinite_inner_product_is_noticed():
    with pytest.raises(IndefiniteError):
        eigenpairs(shifted_inverse(np.arange(1.0, 51), 0, (-1.0) ** np.arange(50)), 4, lambda x: x > 0.2)


def test_inverse_iteration_finds_the_same_span_in_any_units():
    rng, units = np.random.default_rng(0), np.geomspace(1e-15, 1e15, 30)[:, None]
    Q = la.orth(rng.standard_normal((30, 30)))
    inverse = Q / np.append([1e-6, 1e-4], np.arange(1.0, 29)) @ Q.T
    start = units * rng.standard_normal((30, 2))
    X = inverse_iteration(
        lambda Z: units * (inverse @ (Z / units)), start, RowLayout.even(30), 3, units[:, 0]
    )
    assert la.subspace_angles(X / units, Q[:, :2]).max() < 1e-9


def test_the_slowest_modes_of_both_sides():
    rng = np.random.default_rng(0)
    left, right = rng.standard_normal((2, 12, 12))
    M = la.inv(left.T) @ la.inv(right)
    K = la.inv(left.T) * np.append([1e-4, 2e-4], np.arange(1.0, 11)) @ la.inv(right)
    V, W = slowest_spans(K, M, np.eye(12, 2), 4)
    assert max(la.subspace_angles(X, Y[:, :2]).max() for X, Y in ((V, right), (W, left))) < 1e-8
    assert slowest_spans(0 * K, M, np.eye(12, 2), 4)[0].shape == (12, 0)
