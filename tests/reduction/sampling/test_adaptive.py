"""The default method against direct solves."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from support import (
    KINDS,
    assert_meets,
    beam,
    check_frequencies,
    column,
    dense,
    direct_response,
    norms,
    peak_error,
    random_system,
    tridiagonal,
)

import lssmor
from lssmor import models
from lssmor.coefficients import Pole, Power


@pytest.mark.parametrize(("seed", "tol"), [(0, 1e-3), (1, 1e-5), (2, 1e-7)])
@pytest.mark.parametrize("kind", KINDS)
def test_random_systems_meet_the_tolerance(kind, seed, tol):
    system, band = random_system(kind, seed)
    result = lssmor.reduce(system, band, tol=tol)
    assert_meets(system, result, tol)
    assert result.rom.order < system.order / 4
    real = kind != "complex"
    assert all((X.dtype == float) for X in result.rom.matrices.values()) == real


@pytest.mark.parametrize("kind", KINDS)
def test_relative_error(kind):
    system, band = random_system(kind, 3)
    result = lssmor.reduce(system, band, tol=1e-4, error="relative")
    omega = check_frequencies(band, result.rom)
    H = direct_response(system, omega)
    errors = norms(H - direct_response(result.rom, omega)) / np.maximum(norms(H), 1e-8 * norms(H).max())
    assert result.converged
    assert errors.max() <= min(1e-4, 3 * result.error_estimate)


@pytest.mark.parametrize("kind", ["first-order", "dashpots", "delay"])
@pytest.mark.parametrize("band", [(0, 20), (9.99, 10.01), (1e-8, 1e-6)])
def test_unusual_bands(kind, band):
    system, _ = random_system(kind, 4)
    assert_meets(system, lssmor.reduce(system, band, tol=1e-6), 1e-6)


def test_hertz_and_own_frequencies():
    system = models.penzl()
    result = lssmor.reduce(system, (1, 100), tol=1e-5, unit="hz", points=[2, 15.9, 50])
    assert result.band == pytest.approx((2 * np.pi, 200 * np.pi))
    assert_meets(system, result, 1e-5)
    only = lssmor.reduce(
        system, (1, 100), order=6, unit="hz", points=[2, 15.9, 50], method="drop", projection="galerkin"
    )
    np.testing.assert_allclose(np.sort(only.sampled_points.imag), 2 * np.pi * np.array([2, 15.9, 50]))


def test_a_weak_narrow_resonance_without_an_eigenvalue_problem():
    n, w = 500, 7.123
    K = sp.block_diag([[[w**2]], (n - 1) ** 2 * tridiagonal(n - 1)])
    E = sp.diags(np.r_[1e-5, np.full(n - 1, 30.0)])
    b = np.r_[0.03, np.full(n - 1, n**-0.5)]
    system = lssmor.StructuredSystem([(lambda s: s**2, sp.identity(n)), (lambda s: s, E), (1, K)], B=b, C=b)
    result = lssmor.reduce(system, (0.1, 100), tol=1e-4)
    assert peak_error(system, result.rom, w + 1e-5 * np.linspace(-3, 3, 13)) <= 1e-4


@pytest.mark.parametrize("factor", [1e-9, 1e9])
@pytest.mark.parametrize("what", ["B", "C", "time", "constant"])
@pytest.mark.parametrize("kind", ["first-order", "dashpots", "delay", "memory"])
def test_units_do_not_matter(kind, what, factor):
    system, band = random_system(kind, 5)
    (f, A), *others = terms = list(system.terms)
    ports = {"B": system.B, "C": system.C}
    plain = lssmor.reduce(lssmor.StructuredSystem(terms, **ports), band, tol=1e-5)
    if what == "time":
        terms = [(lambda s, f=f: f(s / factor), A) for f, A in terms]
        band = np.multiply(band, factor)
    elif what == "constant":
        terms = [(factor * f, A / factor), *others]
    else:
        ports[what] = factor * ports[what]
    scaled = lssmor.StructuredSystem(terms, **ports)
    result = lssmor.reduce(scaled, band, tol=1e-5)
    assert abs(result.rom.order - plain.rom.order) <= 2
    omega = check_frequencies(plain.band, plain.rom) * (factor if what == "time" else 1)
    assert peak_error(scaled, result.rom, omega) <= 1e-5


def test_second_order_properties_are_kept():
    system, band = random_system("rayleigh", 0)
    result = lssmor.reduce(system, band, tol=1e-5)
    M, E, K = (result.rom.matrices[name] for name in "MEK")
    a, b = result.rom.parameters["rayleigh"]
    np.testing.assert_allclose(E, a * M + b * K, rtol=0, atol=1e-13 * abs(E).max())
    for X in (M, E, K):
        np.testing.assert_array_equal(X, X.T)
        assert np.linalg.eigvalsh(X).min() > 0
    assert (result.projection, result.stable) == ("galerkin", True)
    assert result.V is result.W


@pytest.mark.parametrize("projection", ["galerkin", "petrov-galerkin"])
@pytest.mark.parametrize("kind", ["convection", "rayleigh", "complex"])
def test_the_bases_give_the_model(kind, projection):
    system, band = random_system(kind, 1)
    result = lssmor.reduce(system, band, tol=1e-4, projection=projection)
    assert_meets(system, result, 1e-4)
    for (_, A), (_, reduced) in zip(system.terms, result.rom.terms, strict=True):
        np.testing.assert_allclose(result.W.T @ (A @ result.V), reduced, atol=1e-9 * abs(reduced).max())
    np.testing.assert_allclose(system.C @ result.V, result.rom.C, atol=1e-10)


def test_many_ports_do_not_inflate_the_basis():
    n, rng = 2000, np.random.default_rng(0)
    shapes = np.sin(np.outer(np.linspace(0, 1, n), [3, 8]))
    B, C = shapes @ rng.normal(size=(2, 60)), (shapes @ rng.normal(size=(2, 50))).T
    system = lssmor.first_order(A=-(n**2) * tridiagonal(n), B=B + 1e-7 * rng.normal(size=B.shape), C=C)
    result = lssmor.reduce(system, (0.1, 1e3), tol=1e-4)
    assert_meets(system, result, 1e-4, count=30)
    assert result.history[-1].dimension < 50


@pytest.mark.parametrize("method", ["adaptive", "gdrop", "drop"])
@pytest.mark.parametrize("case", ["zero B", "zero C", "disconnected", "repeated", "n = 1", "static"])
def test_degenerate_systems(case, method):
    n, rng = 1 if case == "n = 1" else 200, np.random.default_rng(0)
    B, C = rng.normal(size=(n, 2)), rng.normal(size=(2, n))
    if case == "repeated":
        B, C = B @ [[1, 1, 2], [0, 0, 1]], C[[0, 0]]
    if case == "disconnected":
        B[:100], C[:, 100:] = 0, 0
    terms = [(Power(1), sp.identity(n) * (case != "static")), (1, sp.diags(np.arange(1.0, n + 1)))]
    D = np.full((len(C), B.shape[1]), 0.5)
    system = lssmor.StructuredSystem(terms, B=B * (case != "zero B"), C=C * (case != "zero C"), D=D)
    result = lssmor.reduce(system, (0.1, 100), tol=1e-6, method=method)
    assert_meets(system, result, 1e-6, count=30)
    assert result.rom.order <= {"repeated": 12, "static": 2}.get(case, 1)


def test_a_coefficient_that_is_infinite_at_zero():
    n = 200
    terms = [(Power(1), sp.identity(n)), (1, tridiagonal(n) * n), (Pole(0), sp.diags(np.linspace(1, 2, n)))]
    system = lssmor.StructuredSystem(terms, B=np.ones(n), C=np.arange(n))
    result = lssmor.reduce(system, (0, 10), tol=1e-5)
    assert peak_error(system, result.rom, np.geomspace(1e-6, 10, 300)) <= 1e-5


def test_max_order():
    system = models.penzl()
    with pytest.warns(lssmor.LssmorWarning, match="max_order = 7"):
        result = lssmor.reduce(system, (0.1, 1e3), tol=1e-8, max_order=7)
    error = peak_error(system, result.rom, check_frequencies(result.band, result.rom))
    assert (result.converged, result.rom.order, result.rom.info["converged"]) == (False, 7, False)
    assert error == pytest.approx(result.error_estimate, rel=0.1)


def test_a_tolerance_below_rounding():
    system = models.heated_rod()
    with pytest.warns(lssmor.LssmorWarning, match="rounding"):
        result = lssmor.reduce(system, (1e-3, 1e3), tol=1e-16)
    assert not result.converged
    assert result.factorizations < 40
    assert peak_error(system, result.rom, check_frequencies(result.band)) <= 3 * result.error_estimate < 1e-8


def test_a_tolerance_below_rounding_still_reduces():
    M, K = (dense(A)[2:, 2:] for A in beam(30))
    natural = np.sqrt(la.eigvalsh(K, M)[:9])
    top = natural[-1]
    system = lssmor.second_order(M=M, K=K, rayleigh=(0, 1e-2 / top), B=column(60, 58), C=column(60, 56, 10).T)
    with pytest.warns(lssmor.LssmorWarning, match="rounding.*twice that"):
        result = lssmor.reduce(system, (0, top), tol=1e-13)
    assert result.rom.order < 30
    assert (
        peak_error(system, result.rom, np.append(natural, np.linspace(0, top, 200))) <= result.error_estimate
    )


def test_a_response_that_is_all_rounding():
    n = 600
    system = lssmor.first_order(A=-(n**2) * tridiagonal(n), B=np.eye(n)[0], C=np.eye(n)[-1])
    with pytest.warns(lssmor.LssmorWarning, match="not converged"):
        result = lssmor.reduce(system, (3e4, 1e5), tol=1e-6)
    assert not result.converged
    assert result.factorizations < 100


@pytest.mark.parametrize("kind", ["nonsymmetric", "three terms"])
def test_an_undamped_pole_in_the_band(kind):
    n = 500
    K, ports = (n + 1) ** 2 * tridiagonal(n), {"B": np.eye(n)[100], "C": np.eye(n)[200]}
    system = lssmor.second_order(M=sp.identity(n), K=K, **ports)
    if kind == "nonsymmetric":
        system = system.to_first_order()
    if kind == "three terms":
        terms = [(Power(2), sp.identity(n)), (1, K), (lambda s: s**4, 1e-12 * sp.diags(np.arange(n) / n))]
        system = lssmor.StructuredSystem(terms, **ports)
    with pytest.warns(lssmor.LssmorWarning, match=r"undamped pole inside the band, at 3\.141"):
        result = lssmor.reduce(system, (1, 5), tol=1e-5)
    assert (result.converged, result.error_estimate) == (False, 1)
    assert result.factorizations < 40
    assert peak_error(system, result.rom, [1.5, 3, 4.5]) < 1e-2


def test_a_pole_at_zero():
    system = lssmor.first_order(A=-sp.diags(np.arange(300.0)), B=np.ones(300), C=np.ones(300))
    result, s = lssmor.reduce(system, (0, 10)), 1j * np.geomspace(1e-2, 10, 40)
    rest = (1 / (s[:, None] + np.arange(1, 300))).sum(axis=1)
    assert result.converged
    assert abs(result.rom.transfer_function(s).ravel() - 1 / s - rest).max() <= 1e-6 * abs(rest).max()


def test_a_pole_at_zero_that_the_output_does_not_see():
    system = lssmor.first_order(A=-sp.diags(np.arange(300.0)), B=np.ones(300), C=np.arange(300) > 0)
    result = lssmor.reduce(system, (0, 10), tol=1e-5)
    assert result.converged
    assert peak_error(system, result.rom, np.geomspace(1e-6, 10, 50)) <= 1e-5


def test_an_unstable_result_is_reported():
    system = lssmor.first_order(A=sp.diags(np.r_[1.0, -np.arange(1.0, 200)]), B=np.ones(200), C=np.ones(200))
    with pytest.warns(lssmor.LssmorWarning, match="unstable, as the full one is: it keeps the pole 1$"):
        result = lssmor.reduce(system, (0.1, 100), tol=1e-4)
    assert (result.converged, result.stable) == (True, False)


@pytest.mark.parametrize("seed", range(6))
def test_a_stable_model_is_preferred(seed):
    rng, n = np.random.default_rng(seed), 500
    A = 30 * n * tridiagonal(n, 1.0, -1.0, 0.0) - n**2 * tridiagonal(n)
    system = lssmor.first_order(A=A, B=np.eye(n)[rng.integers(100)], C=np.eye(n)[rng.integers(300, n)])
    result = lssmor.reduce(system, (1, 100), tol=1e-3)
    assert result.rom.poles().real.max() < 0
    assert_meets(system, result, 1e-3)


@pytest.mark.parametrize("method", ["adaptive", "gdrop", "drop"])
def test_an_order_above_the_rank(method):
    system = lssmor.first_order(A=-sp.diags(np.arange(1.0, 201)), B=np.arange(200) < 3, C=np.ones(200))
    with pytest.warns(lssmor.LssmorWarning, match="above the numerical rank"):
        result = lssmor.reduce(system, (0.1, 100), order=10, method=method)
    assert result.rom.order == 3
    assert peak_error(system, result.rom, [0.2, 3, 50]) < 1e-12


def test_order_truncate_and_verify():
    system = models.penzl()
    result = lssmor.reduce(system, (0.1, 1e3), order=15)
    assert result.rom.order == 15
    assert_meets(system, result, 1.1 * result.error_estimate)
    assert result.verify(10) == pytest.approx(result.error_estimate, rel=0.2)
    assert result.verify([1, 100.5]) == pytest.approx(peak_error(system, result.rom, [1, 100.5]), rel=0.2)
    coarse = result.truncate(tol=1e-3)
    assert_meets(system, coarse, 1e-3)
    assert coarse.rom.order < 15 == result.rom.order
    assert (coarse.factorizations, coarse.solves) == (result.factorizations, result.solves)
    assert result.truncate(order=9).rom.order == 9
    with pytest.warns(lssmor.LssmorWarning, match="not converged"):
        assert not lssmor.reduce(system, (0.1, 1e3), tol=1e-2).truncate(tol=1e-11).converged
    assert "15 (galerkin)" in repr(result)
    assert "<table>" in result._repr_html_()


def test_verify_overrules_the_estimate():
    # A spike in a coefficient, narrower than any grid: only a solve at that point can see it.
    terms = [(Power(1), np.eye(2)), (1, np.diag([1.0, 2])), (lambda s: 1.0 * (s == 3.3j), np.ones((2, 2)))]
    mismatch = lssmor.reduce(lssmor.StructuredSystem(terms, B=[1, 1], C=[1, 0]), (1, 10))
    assert mismatch.verify([3.2]) < 1e-12
    with pytest.warns(lssmor.LssmorWarning, match="direct solves show"):
        assert mismatch.verify([3.3]) > 1e-3
    assert not mismatch.converged
    assert not mismatch.rom.info["converged"]


def test_runs_repeat_exactly():
    system = models.butterfly_plate(4000)
    first, second = (lssmor.reduce(system, (1e4, 1e6)) for _ in range(2))
    np.testing.assert_array_equal(first.sampled_points, second.sampled_points)
    assert first.rom.order == second.rom.order


@pytest.mark.parametrize("method", ["adaptive", "gdrop", "drop"])
def test_interruption_keeps_the_best_model(method):
    def interrupt(step):
        if step.factorizations > 3:
            raise KeyboardInterrupt

    system = models.penzl()
    with pytest.raises(lssmor.ReductionInterrupted) as caught:
        lssmor.reduce(system, (0.1, 1e3), tol=1e-9, progress=interrupt, method=method)
    result = caught.value.result
    assert not result.converged
    assert "interrupted" in result.warnings[0]
    assert (
        peak_error(system, result.rom, check_frequencies(result.band, result.rom))
        <= 3 * result.error_estimate
    )


@pytest.mark.parametrize("n", [506, 512, 514, 516])
def test_an_undamped_pole_is_found_wherever_rounding_puts_it(n):
    ports = {"B": column(n, n // 5), "C": column(n, 2 * n // 5).T}
    system = lssmor.second_order(M=sp.identity(n), K=(n + 1) ** 2 * tridiagonal(n), **ports).to_first_order()
    with pytest.warns(lssmor.LssmorWarning, match=r"undamped pole inside the band, at 3\.141"):
        assert not lssmor.reduce(system, (1, 5), tol=1e-5).converged


@pytest.mark.filterwarnings("ignore:not converged")
def test_a_tolerance_near_rounding_gives_a_small_model_and_advice_that_works():
    M, K = (dense(A)[2:, 2:] for A in beam(100))
    top = np.sqrt(la.eigvalsh(K, M)[7])
    system = lssmor.second_order(M=M, K=K, rayleigh=(0, 1e-2 / top), B=column(200, 198), C=column(200, 100).T)
    (warning,) = lssmor.reduce(system, (0, top), tol=1e-14).warnings
    floor = float(warning.split("uncertain by about ")[1].split(";")[0])
    results = [lssmor.reduce(system, (0, top), tol=share * floor) for share in (0.5, 0.7, 1, 2)]
    assert max(result.rom.order for result in results) < 20
    assert all(x.converged or "rounding" in x.warnings[0] for x in results) and results[-1].converged


def test_a_companion_form_has_no_penalty_spring():
    poles = np.geomspace(0.01, 1, 9) * (-0.6 + 0.8j)
    poles = np.r_[poles, poles.conj()]
    A = np.vstack([-np.poly(poles).real[1:], np.eye(17, 18)])
    system = lssmor.first_order(A=A, B=np.eye(18)[0], C=np.poly(1.2 * poles[1:]).real)
    result = lssmor.reduce(system, (1e-3, 10), tol=1e-3)
    assert result.converged and peak_error(system, result.rom, np.geomspace(1e-3, 10, 200)) <= 1e-3
