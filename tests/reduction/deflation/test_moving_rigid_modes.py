"""A free body whose rigid motion depends on a parameter."""

import numpy as np
import pytest
import scipy.linalg

import lssmor


def test_the_rigid_motion_is_left_out_of_the_peak_at_every_value():
    """Two shafts are geared together, and the parameter is the ratio of the gears."""
    n, tol = 40, 1e-3
    springs, unit = 100 * np.diff(np.eye(n), axis=0)[np.arange(n - 1) != n // 2], np.eye(n)
    a, b = 100 * unit[n // 2], 100 * unit[n // 2 + 1]
    parts = [springs.T @ springs + np.outer(a, a), -np.outer(a, b) - np.outer(b, a), np.outer(b, b)]
    ratio = lssmor.Parameter("ratio", 0.5, 2)
    K = list(zip([1, ratio, ratio**2], parts, strict=True))
    system = lssmor.second_order(M=unit, K=K, rayleigh=(0, 2e-2), B=unit[0], C=unit[-1])
    result = lssmor.reduce(system, (0.1, 30), tol=tol)
    s = 1j * np.geomspace(0.1, 30, 300)
    for x in (0.5, 0.8, 2):
        squares, shapes = scipy.linalg.eigh(parts[0] + x * parts[1] + x**2 * parts[2])
        assert squares[0] == pytest.approx(0, abs=1e-9)
        modes = (
            shapes[0] * shapes[-1] / (s[:, None] ** 2 + np.append(0, squares[1:]) * (1 + 2e-2 * s[:, None]))
        )
        H, peak = modes.sum(axis=1), abs(modes[:, 1:].sum(axis=1)).max()
        errors = abs(result.rom.transfer_function(s, ratio=x).ravel() - H) / np.maximum(abs(H), peak)
        assert errors.max() <= tol
    assert result.converged and result.verify(4) <= tol
