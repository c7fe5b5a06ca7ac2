"""What must be kept exactly: slow modes, the static response, and no more of a null space than is seen."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from support import beam, column, dense, direct_response, heat_square, norms, rlc_mesh, tridiagonal, truss

import lssmor
from lssmor.coefficients import Power

MASS, LAPLACIAN = heat_square(22)
HEATER, SENSOR = column(484, 30), column(484, 400).T


def elastic_band(M, K, first, top):
    """Points from below the first elastic mode to the top, with every resonance among them."""
    natural = np.sqrt(abs(la.eigvalsh(dense(K), dense(M))))
    return 1j * np.append(np.linspace(first / 2, top, 200), natural[(natural > first / 2) & (natural <= top)])


def modal_sum(M, K, B, C, s, rayleigh):
    squares, shapes = la.eigh(dense(K), dense(M))
    gains = 1 / (s[:, None] ** 2 + s[:, None] * (rayleigh[0] + rayleigh[1] * squares) + squares)
    return np.einsum("pk,sk,km->spm", C @ shapes, gains, shapes.T @ B)


@pytest.mark.parametrize("low", [0, 0.01])
@pytest.mark.parametrize("mount", [0, 1e-3, 1, 30])
def test_the_answer_does_not_jump_as_the_mounts_soften(mount, low):
    M, K = truss(60)
    first, top = np.sqrt(la.eigvalsh(dense(K), dense(M))[[3, 12]])
    K = K + mount * sp.diags(1.0 * np.isin(range(244), (0, 1, 240, 241)))
    B, C, rayleigh = column(244, 5), column(244, 101).T, (1e-3, 1e-4)
    result = lssmor.reduce(lssmor.second_order(M=M, K=K, rayleigh=rayleigh, B=B, C=C), (low, top), 1e-4)
    s = elastic_band(M, K, first, top)
    H = modal_sum(M, K, B, C, s, rayleigh)
    assert result.converged and abs(H - result.rom.transfer_function(s)).max() <= 1.5e-4 * abs(H).max()
    assert 8 <= result.rom.order <= 11 and "3 mode(s) with a pole at 0" in result.remarks[0]


@pytest.mark.parametrize("leak", [1e-12, 1e-6, 1e-2])
def test_a_nearly_insulated_body_has_its_step_response(leak):
    K, t = LAPLACIAN + leak * MASS, np.linspace(0, 2, 201)
    result = lssmor.reduce(lssmor.first_order(E=MASS, A=-K, B=HEATER, C=SENSOR), (0, 1e3), 1e-4)
    rates, shapes = la.eigh(dense(LAPLACIAN), dense(MASS))
    rates = np.append(0, rates[1:]) + leak
    exact = -np.expm1(-t[:, None] * rates) / rates @ ((SENSOR @ shapes)[0] * (shapes.T @ HEATER)[:, 0])
    assert result.converged and abs(result.rom.step_response(t).ravel() - exact).max() < 1e-4


@pytest.mark.parametrize("digits", [11, 14])
@pytest.mark.parametrize("low", [0, 0.5])
def test_a_free_body_from_a_file_of_few_digits(digits, low):
    M, K = (dense(A) for A in beam(41, rigidity=np.pi * 100))
    first, top = np.sqrt(la.eigvalsh(K, M)[[2, 6]])
    printed = np.vectorize(lambda x: float(f"{x:.{digits - 1}e}"))(K)
    B = column(84, 0)
    result = lssmor.reduce(
        lssmor.second_order(M=M, K=printed, rayleigh=(0, 1e-5), B=B, C=B.T), (low, top), 1e-3
    )
    s = elastic_band(M, K, first, top)
    H = modal_sum(M, K, B, B.T, s, (0, 1e-5))
    assert result.converged and abs(H - result.rom.transfer_function(s)).max() <= 1.5e-3 * abs(H).max()


def test_a_free_body_in_first_order_form():
    """Each rigid motion is a double pole with one eigenvector."""
    M, K = truss(30)
    first, top = np.sqrt(la.eigvalsh(dense(K), dense(M))[[3, 8]])
    body = lssmor.second_order(M=M, K=K, rayleigh=(0, 1e-4), B=column(124, 5), C=column(124, 61).T)
    result = lssmor.reduce(body.to_first_order(), (0, top), 1e-4)
    omega = elastic_band(M, K, first, top).imag
    H = direct_response(body, omega)
    assert result.converged and abs(H - result.rom.transfer_function(1j * omega)).max() <= 2e-4 * abs(H).max()


def test_an_ordinary_spectrum_has_no_slow_modes():
    M, K = (A[2:, 2:] for A in beam(40))
    system = lssmor.second_order(M=M, K=K, rayleigh=(1, 1e-5), B=column(80, 78), C=column(80, 78).T)
    assert not {"slow_modes", "poles_at_zero"} & set(lssmor.reduce(system, (0, 1e4), 1e-3).rom.info)


@pytest.mark.parametrize("options", [{}, {"projection": "galerkin"}, {"method": "gdrop"}, {"order": 6}])
@pytest.mark.parametrize("wind", [0, 0.2])
@pytest.mark.parametrize("shape", [(1, 1), (2, 3), (3, 2)])
def test_a_band_from_zero_keeps_the_static_response(shape, wind, options):
    A = -LAPLACIAN - 3 * MASS + wind * tridiagonal(484, -1.0, 0.0, 1.0)
    B, C = column(484, *[30, 222, 470][: shape[1]]), column(484, *[400, 17, 250][: shape[0]]).T
    system = lssmor.first_order(E=MASS, A=A, B=B, C=C)
    result = lssmor.reduce(system, (0, 1e3), **({} if "order" in options else {"tol": 1e-2}), **options)
    exact = -C @ np.linalg.solve(dense(A), B)
    for each in (result, result.truncate(tol=0.1)):
        np.testing.assert_allclose(each.rom.transfer_function([0])[0], exact, rtol=1e-8)


def test_a_floating_network_keeps_its_resistance():
    E, A = rlc_mesh(13)
    A = A + sp.diags(3e-5 * (np.arange(481) < 169))
    B, through = column(481, 0, 168), np.array([1, -1])
    system = lssmor.first_order(E=E, A=A, B=B, C=B.T)
    rom = lssmor.reduce(system, (0, 3e9), 1e-2).rom
    ohms = [
        (through @ H[0] @ through).real
        for H in (direct_response(system, [1e4]), rom.transfer_function([1e4j]))
    ]
    assert ohms[1] == pytest.approx(ohms[0], rel=1e-5)


def test_an_order_below_the_static_states_is_still_served():
    system = lssmor.first_order(
        E=MASS, A=-LAPLACIAN - MASS, B=column(484, 3, 99, 300), C=column(484, 5, 77, 411).T
    )
    result = lssmor.reduce(system, (0, 10), order=2)
    assert result.rom.order == 2 and result.verify(4) < 0.2


def curl_curl(k=16):
    """The edges of a k x k grid. Every gradient is a null vector, and there are as many as nodes."""
    step = sp.eye(k - 1, k) - sp.eye(k - 1, k, k=1)
    curl = sp.hstack([sp.kron(sp.identity(k - 1), step), -sp.kron(step, sp.identity(k - 1))])
    return sp.csr_array(curl.T @ curl) * k**2


@pytest.mark.parametrize("low", [0, 1e-3, 5])
def test_a_null_space_costs_no_more_states_than_there_are_ports(low):
    K, B = curl_curl(), column(480, 100, 377)
    system = lssmor.first_order(E=sp.diags(1 + np.arange(480) / 480), A=-K, B=B, C=B.T)
    result, omega = lssmor.reduce(system, (low, 1e3), 1e-4), np.geomspace(max(low, 0.01), 1e3, 30)
    H = direct_response(system, omega)
    errors = norms(H - result.rom.transfer_function(1j * omega))
    assert result.converged and result.rom.order <= 14 and result.solves < 300
    assert np.all(errors <= 1e-4 * np.maximum(norms(H), norms(H)[omega >= 5].max() * (50 if low < 5 else 1)))


def test_a_function_of_the_users_is_called_only_inside_the_band():
    called = []

    def inertia(s):
        called.append(s)
        return s * s

    M, K = truss(60)
    first, top = np.sqrt(la.eigvalsh(dense(K), dense(M))[[3, 9]])
    B, s = column(244, 5), elastic_band(M, K, first, top)
    system = lssmor.StructuredSystem([(inertia, M), (1e-4 * Power(1), K), (1, K)], B=B, C=B.T)
    called.clear()
    result = lssmor.reduce(system, (0.01, top), 1e-4)
    # The three others are where any function is asked for its parameters.
    assert all(not z.real and 0.01 <= z.imag <= top for z in set(called) - {1e-6j, 1j, 1e6j})
    H = modal_sum(M, K, B, B.T, s, (0, 1e-4))
    assert result.converged and abs(H - result.rom.transfer_function(s)).max() <= 1.5e-4 * abs(H).max()


def test_natural_frequencies_that_move_with_a_parameter():
    M, K = (A[4:, 4:] for A in truss(60))
    lump, mass = sp.diags(40.0 * (np.arange(240) >= 200)), lssmor.Parameter("mass", 0.2, 2)
    system = lssmor.second_order(M=[(1, M), (mass, lump)], K=K, B=column(240, 239), C=column(240, 239).T)
    result = lssmor.reduce(system, (1, 150), 1e-4)
    assert result.converged and result.rom.order < 30
    for value in (0.2, 0.77, 2):
        exact, found = (
            np.sqrt(la.eigvalsh(dense(K), dense(M + value * lump))),
            abs(result.rom.at(mass=value).poles()),
        )
        assert max(abs(found / w - 1).min() for w in exact[(exact > 1) & (exact < 150)]) <= 1e-4


def test_a_pole_that_rounding_made_unstable_is_named():
    M, K = truss(60)
    first, top = np.sqrt(la.eigvalsh(dense(K), dense(M))[[3, 12]])
    B, rate = column(244, 5), 1e-3 * first
    system = lssmor.second_order(M=M, K=K - rate**2 * M, B=B, C=B.T)
    with pytest.warns(lssmor.LssmorWarning, match=rf"slow modes lies at \+{rate:.2g} rad/s"):
        result = lssmor.reduce(system, (first / 2, top), 1e-6, modal_damping=0.02)
    assert result.converged and result.stable is False
