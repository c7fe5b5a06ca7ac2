"""Stability, passivity, unstable plants and the error bound, on seeded random models."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from support import (
    assert_meets,
    beam,
    check_frequencies,
    column,
    dense,
    direct_response,
    heat_square,
    model_path,
    need,
    norms,
    random_system,
    rlc_mesh,
    tridiagonal,
)

import lssmor
from lssmor.coefficients import Delay, Pole, Power, Zener


def rightmost(system):
    """By QZ on the companion form, with none of lssmor's numerics."""
    m, n = {name: dense(A) for name, A in system.matrices.items()}, system.order
    if "M" in m:
        w = np.sqrt(np.linalg.norm(m["K"]) / np.linalg.norm(m["M"]))
        K, E, M = (X / np.linalg.norm(m["K"]) for X in (m["K"], w * m["E"], w**2 * m["M"]))
        values = w * la.eigvals(np.block([[0 * K, np.eye(n)], [-K, -E]]), la.block_diag(np.eye(n), M))
    else:
        values = la.eigvals(m["A"], m["E"])
    values = values[np.isfinite(values)]
    return values[abs(values) < 1e9 * np.median(abs(values))].real.max()


def least_power(system, low, high):
    H = direct_response(system, np.geomspace(low, high, 1500))
    return (np.linalg.eigvalsh(H + H.conj().transpose(0, 2, 1))[:, 0] / norms(H)).min()


def network(seed):
    """With current sources, a voltage source, and one of four conventions for the signs of its rows."""
    rng, (E, A) = np.random.default_rng(seed), rlc_mesh(9, seed)
    nodes, n = rng.choice(81, 3, replace=False), A.shape[0] + 1
    source = sp.csr_array(column(n - 1, nodes[0]))
    E, A = sp.block_diag([E, [[0.0]]]), sp.bmat([[A, source], [-source.T, None]])
    B = column(n, n - 1, *nodes[1:])
    signs = [np.ones(n), np.where(np.arange(n) < 81, 1, -1), -np.ones(n), rng.choice([-1, 1], n)][seed % 4]
    rows = sp.diags(1.0 * signs)
    return lssmor.first_order(E=rows @ E, A=rows @ A, B=rows @ B, C=B.T), (1e7, 10 ** rng.uniform(10, 10.8))


def rotor(seed):
    rng, n = np.random.default_rng(seed), 450
    rows = sp.diags(rng.choice([-1.0, 1.0], n) if seed % 2 else np.ones(n))
    M, K, B = sp.diags(rng.uniform(0.5, 2, n)), n**2 * tridiagonal(n), rng.normal(size=(n, 2))
    E = 5 * tridiagonal(n, -1.0, 0.0, 1.0) + sp.diags(rng.uniform(0, 0.1, n))
    return lssmor.second_order(M=rows @ M, E=rows @ E, K=rows @ K, B=rows @ B, Cv=B.T), (0.1, 30)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("build", [network, rotor])
def test_passive_stays_passive_with_no_option(build, seed):
    system, band = build(seed)
    result = lssmor.reduce(system, band, tol=1e-3)
    assert_meets(system, result, 1e-3, count=30)
    assert result.rom.is_passive()
    assert least_power(result.rom, band[0] / 1e3, band[1] * 1e4) > -1e-9
    for (_, A), (_, reduced) in zip(system.terms, result.rom.terms, strict=True):
        np.testing.assert_allclose(result.W.T @ (A @ result.V), reduced, atol=1e-8 * abs(reduced).max())


def test_passivity_on_demand():
    system, band = network(1)
    assert lssmor.reduce(
        system, band, tol=1e-2, projection="petrov-galerkin", keep="passivity"
    ).rom.is_passive()
    m = system.matrices
    active = lssmor.first_order(E=m["E"], A=m["A"], B=m["B"], C=m["C"][::-1])
    with pytest.warns(lssmor.LssmorWarning, match="full model is not passive"):
        assert not lssmor.reduce(active, band, tol=1e-2, keep="passivity").converged
    with pytest.raises(lssmor.LssmorError, match="3 inputs and 2 outputs"):
        lssmor.reduce(lssmor.first_order(E=m["E"], A=m["A"], B=m["B"], C=m["C"][:2]), band, keep="passivity")
    with pytest.raises(lssmor.LssmorError, match="unknown keep"):
        lssmor.reduce(system, band, keep="shape")


def scrambled(A, B, C, D=0.0, E=None, unit=1.0):
    """The same H in coordinates that show no structure, and in another unit of time."""
    A = np.atleast_2d(A)
    S, T = np.random.default_rng(0).normal(size=(2, *A.shape))
    E = np.eye(len(A)) if E is None else E
    return lssmor.first_order(A=S @ A @ T, E=S @ E @ T / unit, B=S @ np.array(B), C=np.array(C) @ T, D=D)


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e9])
@pytest.mark.parametrize("zeta", [1e-2, 1e-6])
def test_a_narrow_band_that_generates_power(zeta, unit):
    """H = 1 - g 2 zeta s / (s^2 + 2 zeta s + 1) is passive just if g <= 1."""
    for gain in (0.999, 1.001):
        system = scrambled([[0, 1], [-1, -2 * zeta]], [0, 1], [0, -2 * zeta * gain], D=1.0, unit=unit)
        assert system.is_passive() == (gain < 1)


@pytest.mark.parametrize("sign", [1, -1])
def test_residues_on_the_axis_and_at_infinity(sign):
    assert scrambled([[0, 1], [-4, 0]], [0, 1], [0, sign]).is_passive() == (sign > 0)
    assert scrambled([[0, 0], [0, -1]], [1, 1], [sign, 1], D=1.0).is_passive() == (sign > 0)
    inductor = lssmor.first_order(A=np.eye(2), E=np.eye(2, k=1), B=[0, 1], C=[-sign, 0], D=2.0)
    np.testing.assert_allclose(inductor.transfer_function(3j), 2 + 3j * sign)
    assert inductor.is_passive() == (sign > 0)


def test_other_verdicts_on_passivity():
    one = np.eye(1)
    assert not lssmor.first_order(A=one, B=[1], C=[-0.1], D=1.0).is_passive()
    assert not lssmor.second_order(M=one, K=one, E=one, B=[1], C=[1]).is_passive()
    assert lssmor.integro_differential(A=-one, memory=[(2.0, -one)], B=[1], C=[1]).is_passive()
    with pytest.raises(lssmor.LssmorError, match="delay"):
        lssmor.delay(A=-one, delays=[(1.0, -one / 2)], B=[1], C=[1]).is_passive()
    with pytest.raises(lssmor.LssmorError, match="Reduce it first"):
        lssmor.models.penzl(4000).is_passive()


def coupled(seed, rayleigh=False):
    """A string on a column of gas, in displacements and pressures: M and K are not symmetric."""
    rng, n = np.random.default_rng(seed), 220
    K1, K2 = (c * n**2 * tridiagonal(n) for c in rng.uniform(0.5, 3, 2))
    R, eye = sp.diags(30.0 * (rng.random(n) < 0.3)), sp.identity(n)
    M, K = sp.bmat([[eye, None], [R.T / 50, eye]]), sp.bmat([[K1, -R], [None, K2]])
    damping = {"rayleigh": (0.02, 1e-4)} if rayleigh else {"E": sp.block_diag([2e-4 * K1, 0.05 * eye])}
    ports = {"B": column(2 * n, 31), "C": column(2 * n, 100, n + 57).T}
    return lssmor.second_order(M=M, K=K, **damping, **ports), (0.5, rng.uniform(15, 40))


def nonnormal(seed):
    """Stable by its eigenvalues, but with no sign of it in its matrices."""
    rng, n = np.random.default_rng(seed), 450
    blocks = [[[-w * rng.uniform(0.005, 0.1), w], [-w, 0]] for w in 10 ** rng.uniform(-1, 2.5, 40)]
    A = sp.block_diag([*blocks, sp.diags(-(10 ** rng.uniform(-1, 3, n - 80)))])
    A = A + sp.triu(sp.random(n, n, 0.01, random_state=seed), 2)
    E = sp.diags(1.0 * (np.arange(n) < n - 50 * (seed % 2)))
    return lssmor.first_order(A=A, E=E, B=rng.normal(size=(n, 2)), C=rng.normal(size=(1 + seed % 3, n))), (
        1,
        20,
    )


STABLE = {
    "coupled": coupled,
    "proportional": lambda seed: coupled(seed, rayleigh=True),
    "nonnormal": nonnormal,
    "index-3": lambda seed: random_system("index-3", seed),
    "convection": lambda seed: random_system("convection", seed),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", STABLE)
def test_stable_stays_stable(kind, seed):
    (system, band), tol = STABLE[kind](seed), 10.0 ** -(2 + seed % 4)
    result = lssmor.reduce(system, band, tol=tol, keep="stability")
    assert_meets(system, result, tol, count=30)
    assert result.stable and rightmost(result.rom) < 0
    assert result.truncate(tol=10 * tol).stable


def test_what_was_checked_for_other_terms():
    rod = lssmor.models.heated_rod(300)
    assert "rightmost roots" in lssmor.reduce(rod, (0.1, 10), keep="stability").remarks[0]
    M, K = heat_square(21)
    ports = {"B": column(441, 3), "C": column(441, 90).T}
    layered = lssmor.StructuredSystem([(Power(2), M), (Zener(1, 3, 0.1, 0.6), K + M)], **ports)
    result = lssmor.reduce(layered, (0.1, 5), tol=1e-4, keep="stability")
    assert result.stable and "half-plane" in result.remarks[0]
    odd = lssmor.StructuredSystem([(Power(1), M), (lambda s: 2 + np.cos(s) / 9, K + M)], **ports)
    with pytest.warns(lssmor.LssmorWarning, match="stability cannot be told"):
        assert not lssmor.reduce(odd, (0.1, 2), tol=1e-4, keep="stability").converged
    insulated = lssmor.first_order(E=M, A=-K, **ports)
    with pytest.warns(lssmor.LssmorWarning, match="only marginally stable"):
        assert not lssmor.reduce(insulated, (0, 10), tol=1e-4, keep="stability").converged


def plant(kind, weak_input):
    """Heat or a flow beside weak unstable poles, which are known."""
    (M, K), rng = heat_square(22), np.random.default_rng(1)
    own = [[0.3]] if kind == "heat" else [[0.05, 2], [-2, 0.05]]
    A = -K - M + (kind != "heat") * 0.1 * tridiagonal(484, -1.0, 0.0, 1.0)
    E, A = sp.block_diag([M, np.eye(len(own))]), sp.block_diag([A, own])
    if kind == "incompressible":
        G = sp.eye(20, 486, k=100) - sp.eye(20, 486, k=300)
        E, A = sp.block_diag([E, sp.csr_array((20, 20))]), sp.bmat([[A, G.T], [G, None]])
    B, C = column(A.shape[0], 60), column(A.shape[0], 131)
    B[484], C[484] = (1e-3, 1) if weak_input else (1, 1e-3)
    rows = sp.diags(rng.uniform(0.5, 2, len(B)) if kind == "flow" else np.ones(len(B)))
    return lssmor.first_order(E=rows @ E, A=rows @ A, B=rows @ B, C=C.T), np.linalg.eigvals(own)


@pytest.mark.parametrize("weak_input", [False, True])
@pytest.mark.parametrize("kind", ["heat", "flow", "incompressible"])
def test_unstable_stays_unstable(kind, weak_input):
    system, poles = plant(kind, weak_input)
    with pytest.warns(lssmor.LssmorWarning, match="as the full one is: it keeps the pole"):
        result = lssmor.reduce(system, (0.5, 300), tol=1e-2 if kind == "heat" else 1e-3)
        smaller = result.truncate(tol=0.1)
    assert result.converged and result.stable is False
    for rom in (result.rom, smaller.rom):
        np.testing.assert_allclose(
            np.sort_complex(rom.poles()[rom.poles().real > 0]), np.sort_complex(poles), 1e-6
        )
    with pytest.raises(lssmor.LssmorError, match=f"unstable, with the poles? {poles[0].real:g}"):
        lssmor.reduce(system, (0.5, 300), tol=1e-3, keep="stability")


def test_a_buckled_column_and_a_late_feedback():
    M, K = (A[2:, 2:] for A in beam(120))
    lowest = la.eigh(dense(M), dense(K), eigvals_only=True)[-1] ** -1
    buckled = lssmor.second_order(
        M=M, K=K - (lowest + 4) * M, E=3 * M, B=column(240, 238), C=column(240, 100).T
    )
    Mh, Kh = heat_square(21)
    late = lssmor.delay(E=Mh, A=-Kh, delays=[(1.0, -2 * Mh)], B=column(441, 3), C=column(441, 90).T)
    # The roots of s^2 + 3 s - 4, and of s + 2 exp(-s).
    for system, band, pole in [(buckled, (1, 3e3), 1.0), (late, (0.1, 30), 0.172816 + 1.673686j)]:
        with pytest.warns(lssmor.LssmorWarning, match="as the full one is"):
            result = lssmor.reduce(system, band, tol=1e-4)
        np.testing.assert_allclose(complex(*result.rom.info["unstable_poles"][0]), pole, rtol=1e-3)
        np.testing.assert_allclose(result.rom.poles()[0], pole, rtol=1e-3)


def test_the_inlet_is_itself_unstable():
    system = lssmor.load(model_path("oberwolfach/inlet.mat"))
    with pytest.warns(lssmor.LssmorWarning, match="as the full one is"):
        result = lssmor.reduce(system, (0.1, 20), tol=1e-3)
    A, E = (sp.csc_matrix(system.matrices[name]) for name in "AE")
    solve = sp.linalg.splu(A - E).solve
    (value,) = 1 + 1 / sp.linalg.eigs(sp.linalg.LinearOperator(A.shape, lambda x: solve(E @ x)), 1)[0]
    assert value.real > 0.9 and abs(result.rom.poles() - value).min() < 1e-6


def definite(kind, seed):
    rng, side = np.random.default_rng(seed), (21, 46)[seed % 2]
    (M, K), n = heat_square(side), side**2
    m, p = rng.integers(1, 4, 2)
    ports = {"B": column(n, *rng.choice(n, m)), "C": rng.normal(size=(p, n)) / n}
    patch = sp.diags(1.0 * (np.arange(n) < n // 3))
    if kind == "heat":
        return lssmor.first_order(E=M, A=-K - patch / n, **ports), (1e-2 * (seed % 3), 1e4)
    if kind == "insulated":
        return lssmor.first_order(E=M, A=-K, **ports), (1e-2, 1e3)
    if kind == "rayleigh":
        return lssmor.second_order(M=M, K=K + M, rayleigh=10 ** rng.uniform(-4, -1.5, 2), **ports), (0.1, 10)
    if kind == "dashpots":
        return lssmor.second_order(M=M, K=K + M, E=0.02 * M + patch / n, **ports), (0.1, 10)
    if kind == "memory":
        return lssmor.StructuredSystem(
            [(Power(1), M), (1, K + M), (9 * Pole(2), patch @ K @ patch)], **ports
        ), (0.1, 99)
    terms = [(Power(2), M), (1 + 0.01j, K + M), (Zener(1, 5, 0.01, 0.7), patch @ K @ patch)]
    return lssmor.StructuredSystem(terms, **ports), (0.1, 10)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", ["heat", "insulated", "rayleigh", "dashpots", "memory", "viscoelastic"])
def test_the_bound_is_never_below_the_error(kind, seed):
    (system, band), tol = definite(kind, seed), 10.0 ** -(2 + 2 * (seed % 3))
    result = lssmor.reduce(system, band, tol=tol, certify=True)
    omega = check_frequencies(band, result.rom, 25)
    H = direct_response(system, omega)
    for each in (result, result.truncate(tol=5 * tol)):
        assert each.converged and each.rom.info["error_bound"] == each.error_bound
        assert (
            norms(H - direct_response(each.rom, omega)).max() / norms(H).max() <= each.error_bound <= each.tol
        )
    assert result.rom.order <= 1.5 * lssmor.reduce(system, band, tol=tol).rom.order


@pytest.mark.parametrize(
    "options", [{"per_channel": True}, {"error": "relative"}, {"method": "gdrop"}, {"order": 6}]
)
def test_the_bound_with_other_options(options):
    system, band = definite("heat", 2)
    result = lssmor.reduce(
        system, band, certify=True, **{"tol": None if "order" in options else 1e-4, **options}
    )
    assert result.converged and result.verify(30) <= result.error_bound <= (result.tol or 1)
    assert lssmor.reduce(system, band, tol=1e-2).error_bound is None


@pytest.mark.parametrize("careful", [False, True])
def test_the_bound_of_a_poor_surrogate(careful):
    """Here it is the inequality that counts, and not the distance of the model from its surrogate."""
    from lssmor._analysis.stability.sectors import best_weights
    from lssmor._reduction.certification.bound import Certificate
    from lssmor._reduction.problem.scale import ErrorScale

    (system, band), omega = definite("viscoelastic", 0), np.geomspace(0.1, 10, 40)
    rules = lssmor.rules.Rules(
        lssmor.rules.WorstPeaks(), lssmor.rules.ReusedFactors(), lssmor.rules.OutputError(band, 1)
    )
    with lssmor.make_solver("scipy").bind(system) as solver:
        sampler = lssmor.ActiveSampler(solver, rules=rules, galerkin=True)
        sampler.step()
        weights = best_weights(solver.system_operator.tables.square.at(2j))
        certificate = Certificate.of(sampler.sampling, np.ones(3), weights, 2j, careful)
    model, V = sampler.sampling.surrogate.model, sampler.sampling.surrogate.bases[0].T
    bounds = certificate.errors(model, 1j * omega, ErrorScale(1.0, False), np.ones(40))
    assert np.all(norms(direct_response(system, omega) - model.response(1j * omega)) <= bounds)
    # The same by dense algebra, with the distance to the hull from a scan over directions.
    root = np.linalg.cholesky(sum(c * dense(A) for c, (_, A) in zip(weights, system.terms, strict=True)))
    for w, bound in zip(omega[::9], bounds[::9], strict=True):
        K = sum(f(1j * w) * dense(A) for f, A in system.terms)
        residuals = (X - K @ V @ np.linalg.solve(V.T @ K @ V, V.T @ X) for X in (system.B, system.C.T))
        points = np.array([f(1j * w) for f, _ in system.terms]) / weights
        alpha = np.outer(np.exp(1j * np.linspace(-np.pi, 0, 400_000)), points).real.min(axis=1).max()
        assert bound == pytest.approx(
            np.prod([la.norm(la.solve(root, R), 2) for R in residuals]) / alpha, 1e-2
        )


@pytest.mark.parametrize("solver", ["dense", "scipy", "pardiso"])
def test_no_bound_where_an_assumption_fails(solver):
    (M, K), steps = heat_square(15), []
    ports, dashpot = {"B": column(225, 3), "C": column(225, 90).T}, sp.diags(column(225, 7)[:, 0])
    for system, cause in [
        (lssmor.first_order(E=M, A=-K + sp.eye(225, k=1) / 9, **ports), "A is not symmetric"),
        (lssmor.first_order(E=M, A=-K + 1e-3 * M, **ports), "A is not semidefinite"),
        (lssmor.second_order(M=M, K=K + M + 1j * dashpot, **ports), "K is complex"),
        (lssmor.second_order(M=M, K=K + M, E=dashpot, **ports), "M and K can cancel"),
        (lssmor.StructuredSystem([(Power(1), M), (1, K), (Delay(1), dashpot)], **ports), "no half-plane"),
    ]:
        with pytest.raises(lssmor.LssmorError, match=cause):
            lssmor.reduce(system, (0.1, 10), certify=True, solver=need(solver), progress=steps.append)
    assert not steps


def test_a_bound_that_misses_tol_is_not_converged():
    system, band = definite("rayleigh", 0)
    with pytest.warns(lssmor.LssmorWarning, match="max_order"):
        result = lssmor.reduce(system, band, tol=1e-6, max_order=4, certify=True)
    assert not result.converged and result.error_bound > 1e-6


def test_a_pole_at_zero_in_any_coordinates():
    for S, T in np.random.default_rng(0).normal(size=(60, 2, 2, 2)):
        for sign in (1, -1):
            A, C = S @ np.diag([0, -1.0]) @ T, np.array([sign, 1.0]) @ T
            system = lssmor.first_order(E=S @ T, A=A, B=S.sum(axis=1), C=C, D=[[1.0]])
            assert system.is_passive() == (sign > 0)


@pytest.mark.parametrize("ohms", [0.01, 1.0])
def test_a_shunted_piezo_model_stays_stable(ohms):
    """Its stiffness is symmetric, with a negative energy in the potentials."""
    M, K = heat_square(21)
    P = sp.csr_array(column(441, *range(100, 140)) - column(441, *range(121, 161)))
    capacity = sp.diags([-1.0, 2.05, -1.0], [-1, 0, 1], shape=(40, 40))
    zero, shunt, b = sp.csr_array((40, 40)), sp.diags(1.0 * (np.arange(481) == 480)), column(481, 400)
    terms = [
        (Power(2), sp.block_diag([M, zero])),
        (Power(1), sp.block_diag([0.01 * M + 1e-4 * K, zero])),
        (1, sp.bmat([[K + M, 0.3 * P], [0.3 * P.T, -capacity]])),
        (Power(-1, scale=-1 / ohms), shunt),
    ]
    system = lssmor.StructuredSystem(terms, B=b, C=b.T)
    result = lssmor.reduce(system, (0.3, 6), 1e-4, keep="stability")
    assert_meets(system, result, 1e-4, count=30)
    assert np.all(result.rom.poles().real < 0)


@pytest.mark.parametrize("ports", [(37, 22), (5, 70), (60, 11)])
def test_a_model_with_a_table_is_stable_as_it_is_simulated(ports):
    K, omega = 400 * tridiagonal(90), np.geomspace(1e-3, 1e3, 200)
    table = lssmor.coefficients.Table(omega, 1 - 1 / (1 + (1j * omega) ** 0.6))
    M, B, C = sp.identity(90), column(90, ports[0]), column(90, ports[1]).T
    layer = sp.diags(20.0 * (np.arange(90) // 8 == 5))
    system = lssmor.second_order(M=M, K=[(1, K), (table, layer)], E=0.01 * M + 1e-3 * K, B=B, C=C)
    result = lssmor.reduce(system, (0.01, 6), tol=1e-4)
    assert result.converged and result.stable
    assert (
        abs(result.rom.step_response(np.linspace(0, 60, 61))).max() < 3 * (B.T @ la.solve(dense(K), B)).item()
    )
