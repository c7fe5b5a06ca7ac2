"""Algorithms 1 and 2, and the paper's experiments."""

import numpy as np
import pytest
from support import check_frequencies, dense, direct_response, peak_error, random_system

import lssmor
from lssmor import models

KINDS = ["convection", "gyroscopic", "delay", "memory", "complex"]


def sampled(kind, seed, **options):
    system, band = random_system(kind, seed, n=90)
    points = 1j * np.geomspace(0.1, band[1], 25)
    with lssmor.make_solver("scipy").bind(system) as solver:
        sampler = lssmor.ActiveSampler(solver, points, **options)
        return system, sampler, sampler.run()


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", KINDS)
def test_sylvester_equations(kind, seed):
    system, sampler, factors = sampled(kind, seed, tol=1e-7)
    residuals = []
    for X, rhs, transpose in ((factors.Sv @ factors.Z, system.B, 0), (factors.Sw @ factors.Y, system.C.T, 1)):
        s = np.repeat(factors.points, rhs.shape[1])
        R = sum(dense(A.T if transpose else A) @ X * f(s) for f, A in system.terms) - np.tile(rhs, 25)
        residuals.append(np.linalg.norm(R.reshape(90, 25, -1), axis=(0, 2)) / np.linalg.norm(rhs))
    true = np.max(residuals, axis=0)
    assert true.mean() < 2e-7
    np.testing.assert_allclose(sampler.residuals, true, rtol=0.5, atol=1e-9)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", KINDS)
def test_hermite_interpolation_at_the_samples(kind, seed):
    system, band = random_system(kind, seed, n=90)
    with lssmor.make_solver("scipy").bind(system) as solver:
        sampler = lssmor.ActiveSampler(solver, 1j * np.geomspace(1, band[1], 25))
        sampler.step()
        sampler.step()
    V, W = sampler.factors.Sv, sampler.factors.Sw
    rom = lssmor.StructuredSystem(
        [(f, W.T @ A @ V) for f, A in system.terms], B=W.T @ system.B, C=system.C @ V, D=system.D
    )
    assert len(sampler.sampled_points) == 4
    for omega in sampler.sampled_points.imag:
        H, reduced = (direct_response(x, omega + np.array([-1e-5, 0, 1e-5])) for x in (system, rom))
        np.testing.assert_allclose(reduced[1], H[1], atol=1e-9 * abs(H).max())
        np.testing.assert_allclose(reduced[2] - reduced[0], H[2] - H[0], atol=1e-4 * abs(H[2] - H[0]).max())


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", ["convection", "gyroscopic", "delay", "singular-E"])
def test_low_rank_svd_equals_full_svd(kind, seed):
    system, _, factors = sampled(kind, seed)
    V, W = (np.hstack([X.real, X.imag]) for X in (factors.Sv @ factors.Z, factors.Sw @ factors.Y))
    blocks = [W.T @ (A @ V) for _, A in system.terms]
    blocks = [block / np.linalg.norm(block) for block in blocks]
    _, expected, rows = np.linalg.svd(np.vstack(blocks))
    projector = lssmor.DominantSubspaceProjector(factors)
    np.testing.assert_allclose(projector.singular_values[:6], expected[:6] / expected[0], rtol=1e-6)
    Vp, Wp = projector.bases(4)
    dominant = V @ rows[:4].T
    np.testing.assert_allclose(Vp @ (Vp.T @ dominant), dominant, atol=1e-7 * abs(dominant).max())
    np.testing.assert_allclose(projector.project(4).terms[0][1], Wp.T @ system.terms[0][1] @ Vp, atol=1e-10)
    values = projector.singular_values
    assert values[projector.order :].sum() < 1e-8 * values.sum() <= values[projector.order - 1 :].sum()


@pytest.mark.parametrize(
    ("build", "points", "order", "factorisations", "error"),
    [
        (models.penzl, 1006, 20, 13, 1e-5),
        (models.heated_rod, 1200, 8, 7, 1e-6),
        (models.fading_memory, 100, 7, 10, 1e-6),
        (models.butterfly_plate, 100, 18, 13, 1e-5),
    ],
)
def test_the_papers_experiments(build, points, order, factorisations, error):
    system = build()
    band = system.info["band"]
    result = lssmor.reduce(system, band, order=order, method="gdrop", points=points)
    assert result.rom.order == order
    assert result.factorizations <= factorisations
    omega = (
        check_frequencies(band, result.rom, 200) if system.order < 2000 else np.geomspace(*band, 9)[1:] * 0.93
    )
    assert peak_error(system, result.rom, omega) <= error


@pytest.mark.parametrize(
    "system", [models.penzl(), models.heated_rod(), models.fading_memory(32), models.butterfly_plate(1000)]
)
def test_gdrop_has_the_singular_values_of_drop(system):
    few, every = (
        lssmor.reduce(system, system.info["band"], order=6, method=m, points=100) for m in ("gdrop", "drop")
    )
    np.testing.assert_allclose(few.singular_values[:5], every.singular_values[:5], rtol=1e-3)
    assert every.factorizations >= 100 > 5 * few.factorizations


@pytest.mark.parametrize("method", ["gdrop", "drop"])
@pytest.mark.parametrize("kind", ["first-order", "rayleigh", "delay", "complex"])
def test_tol_is_the_output_error_for_every_method(kind, method):
    system, band = random_system(kind, 0)
    result = lssmor.reduce(system, band, tol=1e-7, method=method, points=6)
    assert result.converged
    assert peak_error(system, result.rom, check_frequencies(band, result.rom)) <= 1e-7


def test_a_narrow_band_spreads_its_batch():
    system = models.penzl()
    with lssmor.make_solver("scipy").bind(system) as solver:
        sampler = lssmor.ActiveSampler(solver, 1j * np.linspace(95, 105, 200))
        sampler.step()
        sampler.step()
    assert np.diff(np.sort(sampler.sampled_points.imag)).min() > 0.5


def test_the_sampler_steps_past_a_singular_point():
    system = lssmor.first_order(A=-np.diag(np.arange(40.0)), B=np.ones(40), C=np.ones(40))
    with lssmor.make_solver("scipy").bind(system) as solver:
        sampler = lssmor.ActiveSampler(solver, 1j * np.linspace(0, 10, 30))
        rom = lssmor.DominantSubspaceProjector(sampler.run()).project()
    assert 0 not in sampler.sampled_points
    assert peak_error(system, rom, [0.5, 3.3, 9.1]) < 1e-5
