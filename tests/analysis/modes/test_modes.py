"""Modes, against dense eigenvalue solvers and closed forms."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from support import beam, column, dense, heat_square, need, rlc_mesh, tridiagonal, truss

import lssmor
from lssmor import LssmorError, LssmorWarning
from lssmor._base.sparse import block_diagonal, blocks, diagonal, identity, kron


def structure(M, K, **options):
    b = column(M.shape[0], 3)
    return lssmor.second_order(M=M, K=K, B=b, C=b.T, **options)


def drum(k):
    """A square membrane, most of whose frequencies are double, and those frequencies."""
    T, line = sp.csr_array(tridiagonal(k)), 4 * np.sin(np.pi * np.arange(1, k + 1) / (2 * k + 2)) ** 2
    K = kron(T, identity(k)) + kron(identity(k), T)
    return 2 * identity(k * k), K, np.sort(np.sqrt((line[:, None] + line).ravel() / 2))


def quadratic_poles(M, E, K):
    M, E, K = map(dense, (M, E, K))
    zero, one = np.zeros(M.shape), np.eye(len(M))
    poles = la.eigvals(np.block([[zero, one], [-la.solve(M, K), -la.solve(M, E)]]))
    return poles[poles.imag >= 0][np.argsort(abs(poles[poles.imag >= 0]))]


def assert_solves(modes, M, E, K, tol=1e-7):
    s, X = modes.poles, modes.shapes
    residuals = K @ X + (E @ X) * s + (M @ X) * s**2
    assert np.all(la.norm(residuals, axis=0) <= tol * abs(s).max() ** 2 * la.norm(M @ X, axis=0))
    assert np.allclose(abs(np.sum(X.conj() * (M @ X), axis=0)), 1)


@pytest.mark.parametrize("solver", ["scipy", "pardiso", "dense", "petsc", "cholmod"])
@pytest.mark.parametrize("band", [(0, 0.3), (0.5, 0.62), (0, 0.8), (0.01, 0.02)])
def test_every_mode_of_the_band_is_found(solver, band):
    M, K, exact = drum(22)
    exact = exact[(band[0] <= exact) & (exact <= band[1])]
    modes = structure(M, K, rayleigh=(1e-3, 2e-2)).modes(band, solver=need(solver))
    assert len(modes) == len(exact) and (modes.complete or solver in ("petsc", "cholmod"))
    assert np.allclose(modes.frequencies, exact, rtol=1e-10)
    assert np.allclose(modes.damping_ratios, 5e-4 / exact + 1e-2 * exact)
    assert modes.shapes.dtype == float and np.allclose(modes.shapes.T @ M @ modes.shapes, np.eye(len(exact)))
    assert abs(K @ modes.shapes - M @ modes.shapes * exact**2).max(initial=0) < 1e-7


def test_a_wide_band_is_taken_in_slices():
    M, K, exact = drum(19)
    modes = structure(M, K).modes((0, 1e9))
    assert modes.complete and np.allclose(modes.frequencies, exact, rtol=1e-10)
    assert np.allclose(modes.shapes.T @ M @ modes.shapes, np.eye(len(exact)), atol=1e-6)


def test_a_band_may_end_on_a_frequency_and_be_in_hertz():
    M, K, exact = drum(20)
    modes = structure(M, K).modes(exact[[1, 5]] / (2 * np.pi), unit="Hz")
    assert np.allclose(2 * np.pi * modes.frequencies, exact[1:6]) and "frequency, Hz" in repr(modes)


class Uncounted(type(lssmor.make_solver("scipy"))):
    def negative_eigenvalues(self):
        return None


class DefiniteOnly(Uncounted):
    wants_definite = True

    def _factorize(self, coefficients):
        la.cholesky(self.assemble(coefficients).toarray())
        super()._factorize(coefficients)


@pytest.mark.parametrize("solver", ["scipy", Uncounted, DefiniteOnly])
def test_twenty_equal_parts_give_each_frequency_twenty_times(solver):
    K, line = kron(identity(20), tridiagonal(30)), 2 * np.sin(np.pi * np.arange(1, 3) / 62)
    modes = structure(identity(600), K).modes((0, 0.25), solver=solver)
    assert np.allclose(modes.frequencies, np.repeat(line, 20)) and modes.complete == (solver == "scipy")


@pytest.mark.parametrize("bays", [10, 90])
@pytest.mark.parametrize("digits", [14, 17])
def test_a_free_body_has_its_rigid_modes_at_zero(bays, digits):
    M, K = truss(bays)
    K.data = np.array([float(f"{x:.{digits - 1}e}") for x in K.data * np.pi])
    exact = np.sqrt(la.eigvalsh(dense(K), dense(M))[3:7])
    modes = structure(M, K, rayleigh=(0.1, 0)).modes((0, 1.01 * exact[-1]))
    assert modes.frequencies[:3].tolist() == modes.damping_ratios[:3].tolist() == [0, 0, 0]
    assert np.allclose(modes.frequencies[3:], exact, rtol=1e-6) and modes.complete


def test_the_soft_mode_of_a_fine_beam_is_not_taken_for_a_rigid_one():
    M, K = (A[2:, 2:] for A in beam(1000))
    exact = np.array([1.8751041, 4.6940911, 7.8547574]) ** 2 * np.sqrt(300 / 1.5)
    assert np.allclose(structure(M, K).modes((0, 1e5)).frequencies[:3], exact, rtol=1e-3)


@pytest.mark.parametrize("elements", [20, 140])
@pytest.mark.parametrize("supports", ["penalty", "multipliers", "identity", "rows alone", "no entries"])
def test_supports_add_no_modes(supports, elements):
    M, K = beam(elements)
    n, exact = M.shape[0], np.sqrt(1 / la.eigvalsh(dense(M)[2:, 2:], dense(K)[2:, 2:])[:-6:-1])
    held, free = diagonal(np.arange(n) < 2), diagonal(np.arange(n) >= 2)
    M, K = {
        "penalty": (M, K + 1e36 * held),
        "multipliers": (block_diagonal([M, np.zeros((2, 2))]), blocks([[K, held[:, :2]], [held[:2], None]])),
        "identity": (free @ M @ free + held, free @ K @ free + held),
        "rows alone": (free @ M + held, free @ K + held),
        "no entries": (free @ M @ free, free @ K @ free),
    }[supports]
    modes = structure(M, K).modes((0, 1.1 * exact[-1]))
    assert len(modes) == 5 and np.allclose(modes.frequencies, exact, rtol=1e-6)
    assert modes.shapes.dtype == float and abs(modes.shapes[:2]).max() < 1e-9


@pytest.mark.parametrize("n", [40, 400])
def test_massless_unknowns_follow_the_others(n):
    masses, K = 1.0 * (np.arange(n) % (n // 5) == 3), sp.csr_array(tridiagonal(n))
    exact = np.sqrt(1 / la.eigvalsh(np.diag(masses), dense(K))[:-6:-1])
    modes = structure(diagonal(masses), K).modes((0, 100))
    assert modes.complete and np.allclose(modes.frequencies, exact)
    assert_solves(modes, diagonal(masses), 0 * K, K)


def test_a_loss_factor_an_overdamped_mode_and_a_buckled_one():
    M, K, exact = drum(17)
    lossy = structure(M, K, loss_factor=0.2).modes((0, 0.4))
    poles = 1j * exact * np.sqrt(1 + 0.2j)
    assert lossy.shapes.dtype == float and np.allclose(lossy.poles, poles[abs(poles) < 0.4])
    viscous = structure(M, K, rayleigh=(0.5, 0)).modes((0, 0.4))
    assert viscous.damping_ratios[0] == pytest.approx(0.25 / exact[0]) and exact[0] < 0.25
    assert_solves(viscous, M, 0.5 * M, K)
    buckled = structure(M, K - 1.5 * exact[0] ** 2 * M).modes((0, 0.2))
    assert buckled.damping_ratios[0] == -1 and buckled.poles[0] == pytest.approx(exact[0] / np.sqrt(2))


@pytest.mark.parametrize("k", [6, 15])
@pytest.mark.parametrize("kind", ["damper", "gyroscopic", "circulatory", "complex"])
def test_complex_modes(kind, k):
    M, K, exact = drum(k)
    skew = identity(k * k, offset=1) - identity(k * k, offset=-1)
    local = diagonal(np.arange(k * k) == k + 2)
    E = {"damper": 0.7 * local, "gyroscopic": 0.1 * skew + 1e-3 * K}.get(kind, 1e-2 * M)
    K = K + {"circulatory": 0.02 * skew, "complex": 0.5j * local}.get(kind, 0 * K)
    poles, top = quadratic_poles(M, E, K), 1.02 * exact[7]
    modes = structure(M, K, E=E).modes((0, top))
    assert np.allclose(modes.poles, poles[abs(poles) <= top], rtol=1e-8)
    assert modes.shapes.dtype == (float if kind == "circulatory" else complex)
    assert np.allclose(modes.damping_ratios, -modes.poles.real / modes.frequencies)
    assert_solves(modes, M, E, K)


@pytest.mark.parametrize("elements", [8, 40])
def test_a_free_rotor_has_rigid_modes_and_a_nutation(elements):
    M, K = beam(elements)
    n = M.shape[0]
    disc = diagonal(np.arange(n) == elements + 1)
    M, K = kron(identity(2), M + 0.01 * disc), kron(identity(2), K)
    G = kron(np.array([[0, 1], [-1, 0]]), 0.02 * 150 * disc)
    poles = quadratic_poles(M, G, K)
    poles = poles[(abs(poles) > 1) & (abs(poles) < 1000)]
    modes = structure(M, K, E=G).modes((0, 1000))
    assert np.sum(modes.frequencies == 0) == 4 and np.allclose(modes.poles[4:], poles, rtol=1e-6)
    assert modes.frequencies[4] == pytest.approx(0.02 * 150 / (1.5 / 12 + 0.01), rel=0.02)  # if it were rigid


@pytest.mark.parametrize("k", [8, 18])
def test_the_modes_of_heat_conduction_are_decays(k):
    M, K = heat_square(k)
    b, rates = column(k * k, 0), la.eigvalsh(dense(K), dense(M))
    modes = lssmor.first_order(E=M, A=-K, B=b, C=b.T).modes((0, 60))
    assert np.allclose(modes.frequencies, rates[rates < 60], atol=1e-9) and modes.complete
    assert modes.damping_ratios.tolist() == [0] + [1] * (len(modes) - 1)


def test_the_modes_of_a_circuit():
    E, A = rlc_mesh(7)
    b, poles = column(E.shape[0], 0), la.eigvals(la.solve(dense(E), dense(A)))
    poles = poles[(abs(poles) < 4e10) & (poles.imag >= 0)]
    modes = lssmor.first_order(E=E, A=A, B=b, C=b.T).modes((0, 4e10))
    assert np.allclose(modes.frequencies, np.sort(abs(poles)), rtol=1e-7)


def test_a_reduced_model_has_the_modes_of_the_full_one():
    M, K = (A[2:, 2:] for A in beam(150))
    tip = column(300, 298)
    system = lssmor.second_order(M=M, K=K, B=tip, C=tip.T)
    result = lssmor.reduce(system, (0, 3000), tol=1e-6, modal_damping=0.03)
    full, lifted = system.modes((0, 3000)), result.rom.modes((0, 3000)).lift(result)
    assert np.allclose(lifted.frequencies, full.frequencies) and np.allclose(lifted.damping_ratios, 0.03)
    assert lifted.shapes.dtype == float
    assert np.allclose(abs(lifted.shapes.T @ M @ full.shapes), np.eye(len(full)), atol=1e-4)
    with pytest.warns(LssmorWarning, match="outside that band"):
        result.rom.modes((0, 1e5))
    with pytest.raises(LssmorError, match="lift needs the reduction"):
        full.lift(result)


def test_the_effective_masses_of_a_cantilever():
    M, K = (A[2:, 2:] for A in beam(200))
    labels = [f"{node}:{direction}" for node in range(200) for direction in (3, 5)]
    modes = lssmor.second_order(M=M, K=K, labels=labels).modes((0, 1000))
    assert list(modes.effective_masses) == ["z"] and modes.total_masses["z"] == pytest.approx(1.5, rel=0.01)
    # (2 sigma / beta L)^2 of the Euler-Bernoulli cantilever.
    exact = (2 * np.array([0.7340955, 1.0184673, 0.9992245]) / [1.8751041, 4.6940911, 7.8547574]) ** 2
    assert np.allclose(modes.effective_masses["z"] / 1.5, exact, rtol=1e-3) and "mass in z" in repr(modes)


def test_a_superelement_has_effective_masses_until_a_punch_file_drops_its_inertia(tmp_path):
    M, K = (A[2:, 2:] for A in beam(20))
    labels = [f"{node}:{direction}" for node in range(1, 21) for direction in (3, 5)]
    full = lssmor.second_order(M=M, K=K, labels=labels)
    part = lssmor.reduce(full, (0, 1000), 1e-4, interface="20").rom
    lssmor.save(part, tmp_path / "part.pch")
    found, truth = (x.modes((0, 1000)).effective_masses["z"] for x in (lssmor.assemble([part]), full))
    np.testing.assert_allclose(found, truth, rtol=1e-2)
    assert lssmor.load(tmp_path / "part.pch").modes((0, 1000)).effective_masses == {}
    with pytest.warns(lssmor.LssmorWarning, match="count as still"):
        lssmor.load(tmp_path / "part.pch", base_acceleration="z", outputs="20:3")


def test_requests_that_have_no_answer():
    M, K, _ = drum(4)
    for band, message in [((2, 1), "reversed"), (5, "pair"), ((-1, 1), "starts at 0")]:
        with pytest.raises(LssmorError, match=message):
            structure(M, K).modes(band)
    with pytest.raises(LssmorError, match="has no value"):
        structure(M, [(lssmor.Parameter("k", 1, 2), K)]).modes((0, 1))
    with pytest.raises(LssmorError, match="other terms"):
        lssmor.delay(A=-K, delays=[(1.0, 0.1 * M)], B=np.ones(16), C=np.ones(16)).modes((0, 1))
