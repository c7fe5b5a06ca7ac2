"""Large real models: real factorisations, blocks of columns, and many ports."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu
from support import assert_meets, column, heat_square, need, rlc_mesh, tridiagonal

import lssmor

SIDE = 48
N = SIDE**2


def spread(count, seed=0, n=N):
    return column(n, *np.random.default_rng(seed).choice(n, count, replace=False))


def membrane(kind, ports=2):
    """A system and a band."""
    (M, K), B, C = heat_square(SIDE), spread(ports), spread(ports + 1, 1).T
    if kind == "heat":
        return lssmor.first_order(E=M, A=-K - M, B=B, C=C), (1e-2, 1e4)
    if kind == "insulated":
        return lssmor.first_order(E=M, A=-K, B=B, C=C), (1e-1, 1e3)
    if kind == "collocated":
        return lssmor.first_order(E=M, A=-K - M, B=B, C=B.T), (0, 1e3)
    if kind == "penalty":
        K = K + sp.diags(1e20 * (np.arange(N) < SIDE))
        B[:SIDE], C[:, :SIDE] = 0, 0
    if kind == "multipliers":
        G = sp.eye(5, N, k=700)
        M, K = sp.block_diag([M, sp.csr_array((5, 5))]), sp.bmat([[K, G.T], [G, None]])
        B, C = np.pad(B, ((0, 5), (0, 0))), np.pad(C, ((0, 0), (0, 5)))
    if kind == "dashpots":
        E = 0.05 * M + sp.diags(0.02 * (np.arange(N) % 400 == 0))
        return lssmor.second_order(M=M, K=K + M, E=E, B=B, C=C), (0.5, 12)
    return lssmor.second_order(M=M, K=K, rayleigh=(0.05, 1e-3), B=B, C=C), (0.5, 12)


def recording(name):
    """The backend, and the types of the coefficients that it factorises."""
    kinds, base = [], type(lssmor.make_solver(need(name)))

    class Recording(base):
        real_arithmetic = True

        def _factorize(self, coefficients):
            kinds.append(coefficients.dtype.kind)
            super()._factorize(coefficients)

    return Recording(), kinds


@pytest.mark.parametrize("solver", ["scipy", "pardiso"])
@pytest.mark.parametrize("kind", ["heat", "insulated", "collocated", "free", "penalty", "multipliers"])
def test_symmetric_models_take_real_factorisations(kind, solver):
    (system, band), (backend, kinds) = membrane(kind), recording(solver)
    result = lssmor.reduce(system, band, tol=1e-5, solver=backend)
    assert kinds.count("f") >= 1 and kinds.count("c") <= 2
    assert_meets(system, result, 1e-5, count=10)


@pytest.mark.parametrize(("kind", "ports"), [("collocated", 40), ("heat", 16), ("free", 20), ("dashpots", 9)])
def test_many_ports(kind, ports):
    system, band = membrane(kind, ports)
    result = lssmor.reduce(system, band, tol=1e-4)
    assert_meets(system, result, 1e-4, count=10)
    assert result.solves <= 1.5 * result.history[-1].dimension + 3 * ports


def test_a_network_with_many_ports():
    E, A = rlc_mesh(20)
    B = np.pad(spread(16, n=400), ((0, A.shape[0] - 400), (0, 0)))
    system = lssmor.first_order(E=E, A=A, B=B, C=B.T)
    assert_meets(system, lssmor.reduce(system, (1e7, 2e10), tol=1e-3), 1e-3, count=10)


def test_a_backend_that_knows_only_complex_numbers():
    class Released(lssmor.ShiftedSolver):
        def _factorize(self, coefficients):
            assert coefficients.dtype == complex
            self.lu = splu(self.assemble(coefficients).tocsc())
            self.factor_size = self.lu.nnz

        def _solve(self, rhs, transpose):
            assert rhs.dtype == complex
            return self.lu.solve(rhs, trans="T" if transpose else "N")

    system, band = membrane("heat", 3)
    assert_meets(system, lssmor.reduce(system, band, tol=1e-5, solver=Released()), 1e-5, count=8)


def test_a_response_that_is_zero():
    n = 1500
    A = -sp.block_diag([tridiagonal(n), tridiagonal(n)])
    system = lssmor.first_order(A=A, B=column(2 * n, 3), C=column(2 * n, n + 3).T, D=2.0)
    result = lssmor.reduce(system, (1e-2, 1))
    assert result.converged and result.rom.order == 1
    np.testing.assert_allclose(result.rom.transfer_function(0.3j), 2)


def test_the_plot_marks_real_shifts():
    need("matplotlib")
    result = lssmor.reduce(*membrane("heat"), tol=1e-4)
    assert "real shifts" in result.plot().axes[0].get_legend_handles_labels()[1]
