"""The error estimator, the search space and the order search, on models too large to take whole."""

from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from support import column, dense, direct_response, heat_square, norms, random_system

import lssmor
from lssmor._model.parameters.design_space import DesignSpace
from lssmor._reduction.error.worst_values import search
from lssmor._reduction.problem.band import Band
from lssmor._reduction.problem.job import Job
from lssmor._reduction.problem.prepare import prepare
from lssmor._reduction.problem.requirement import Measure, Requirement
from lssmor._reduction.sampling.directions import whole_block
from lssmor._reduction.sampling.evidence import Evidence
from lssmor._reduction.sampling.methods import estimator_of
from lssmor._reduction.sampling.rounding import RoundingFloor
from lssmor._reduction.space.search_space import SearchSpace, Target
from lssmor._reduction.truncation.order import OrderSearch
from lssmor._reduction.truncation.rankings import families


@contextmanager
def sampled(system, band, *rounds, galerkin=None):
    """The problem, and a search space with one round of direct solves for each list of frequencies."""
    requirement = Requirement(1e-6, None, Measure.of("peak", 1e-6), galerkin=galerkin)
    with prepare(Job(system, Band(*band), requirement, lssmor.make_solver("scipy"))) as problem:
        space = SearchSpace(problem.solver, problem.plan)
        case = space.cases[()]
        for omega in rounds:
            targets = [Target(case, case.tables.point(1j * w)) for w in omega]
            space.extend(
                space.solve(lambda at: whole_block(space, at, space.plan.sides), targets), space.surrogate
            )
        yield problem, space


def estimated(problem, space, goal=1e-7):
    return estimator_of(problem).estimate(space, space.cases[()], goal)[0]


@pytest.mark.parametrize("kind", ["convection", "singular-E", "memory", "delay"])
def test_the_estimate_follows_the_true_error(kind):
    system, band = random_system(kind, 0)
    omega = np.geomspace(*band, 3)
    with sampled(system, band, omega[:1], omega[2:], omega[1:2]) as (problem, space):
        estimate = estimated(problem, space)
    H = direct_response(system, estimate.omega[::4])
    true = norms(H - space.surrogate.model.response(1j * estimate.omega[::4])).max() / norms(H).max()
    assert space.size < 50 and true / 3 <= estimate.largest <= max(1e3 * true, 1e-8)


def test_the_grid_resolves_a_resonance_that_no_training_point_is_near():
    A = sp.block_diag([[[-1e-5, 7.77], [-7.77, -1e-5]], sp.diags(-np.geomspace(1, 1e3, 500))])
    system = lssmor.first_order(
        A=A, B=np.append([1e-2, 0], np.ones(500)), C=np.append([1e-1, 0], np.ones(500))
    )
    with sampled(system, (1, 100), [1, 7, 8], [3, 9, 30, 100]) as (problem, space):
        estimate = estimated(problem, space)
    assert abs(estimate.omega - 7.77).min() < 1e-5 and norms(estimate.sweep.H).max() > 40


def test_a_large_residual_counts_although_the_response_stands_still():
    """The mode at 50 rad/s is all but invisible from the samples, so only the residuals tell of it."""
    system, band = random_system("rayleigh", 0)
    with sampled(system, band, [band[0]], [band[0] * (1 + 1e-7)]) as (problem, space):
        estimate = estimated(problem, space, goal=1e3)
    assert estimate.untrusted and estimate.errors.max() > 1e3 > estimate.extrapolated.max()


def test_an_estimate_must_pass_twice_or_be_borne_out():
    evidence = Evidence()
    evidence.note_estimate(worst=0.5, change=0.8, goal=1, solves_seen=0)
    assert evidence.passed and not evidence.settled
    assert evidence.confirms(0.9) and not evidence.confirms(1.1)
    evidence.note_step(np.inf, solves=0, grown=True)
    evidence.note_estimate(worst=0.4, change=3, goal=1, solves_seen=0)
    assert not evidence.settled
    evidence.note_step(np.inf, solves=0, grown=True)
    evidence.note_estimate(worst=0.3, change=0.5, goal=1, solves_seen=0)
    assert evidence.settled


def test_the_search_climbs_to_a_peak_that_no_draw_hits():
    parameters = DesignSpace({name: (1, 2) for name in "abcdefgh"})
    peak = np.array([1, 0, 1, 1, 0, 0, 1, 0])
    errors = search(parameters, [parameters.middle], lambda x: 2.0 ** -abs(x - peak).sum(), 0.9, seed=0)
    assert max(errors.values()) > 0.9 and len(errors) < 100
    assert search(DesignSpace({}), [()], lambda x: 0.5, 1, seed=0) == {(): 0.5}


def test_a_range_from_zero_is_searched_on_both_scales():
    M, K = heat_square(21)
    joint, k = sp.diags(1.0 * (np.arange(441) % 21 == 20)), lssmor.Parameter("k", 0, 1e9)
    B, C, omega = column(441, 220), column(441, 229, 30).T, np.geomspace(1, 1e3, 12)
    result = lssmor.reduce(lssmor.first_order(E=M, A=[(-1, K + M), (-k, joint)], B=B, C=C), (1, 1e3), 1e-5)
    assert result.converged
    for value in (0, *np.geomspace(1e-3, 1e9, 13)):
        H = direct_response(lssmor.first_order(E=M, A=-K - M - value * joint, B=B, C=C), omega)
        assert norms(H - result.rom.transfer_function(1j * omega, k=value)).max() <= 1e-5 * norms(H).max()


@pytest.mark.parametrize("galerkin", [False, True])
@pytest.mark.parametrize("kind", ["convection", "gyroscopic", "complex"])
def test_the_surrogate_is_the_projection_and_pinning_does_not_change_it(kind, galerkin):
    system, band = random_system(kind, 1)
    s = 1j * np.geomspace(1, band[1], 7)
    with sampled(system, band, [1.0], [band[1]], galerkin=galerkin) as (_, space):
        V, W = (basis.T for basis in space.surrogate.bases)
        given = space.solver.system
        projected = [sum(f(z) * W.T @ dense(A) @ V for f, A in given.terms) for z in s]
        H = [system.C @ V @ np.linalg.solve(K, W.T @ given.B) + system.D for K in projected]
        np.testing.assert_allclose(space.surrogate.model.response(s), H, rtol=1e-7)
        assert space.earlier.model.order < space.size and space.points == [1j, 1j * band[1]]
        x, y, size = V[:, [-1]] + V[:, [0]], W[:, [-1]] + W[:, [0]], space.size
        for _ in range(2):
            space.pin(x, y)
        assert (space.surrogate.pinned, space.size) == (1, size)
        np.testing.assert_allclose(abs(space.coordinates(x, 0))[1:], 0, atol=1e-9)
        np.testing.assert_allclose(space.surrogate.model.response(s), H, rtol=1e-6)


@pytest.mark.parametrize("kind", ["convection", "dashpots", "memory"])
def test_the_order_search_finds_what_trying_every_order_finds(kind):
    system, band = random_system(kind, 0)
    projector = lssmor.reduce(system, band, 1e-7)._record.stack.outcome.projector
    reference = projector.reference
    family = next(families(reference.snapshots(), projector.factors.origin.plan.galerkin, static=False))
    omega = np.union1d(reference.middle.omega, np.geomspace(*band, 3000))
    H = reference.surrogate.model.response(1j * omega)
    errors = [
        norms(H - family.model.leading(r).response(1j * omega)).max() for r in range(1, family.rank + 1)
    ]
    errors = np.array(errors) / norms(H).max()
    for tol in (1e-2, 1e-4, 1e-6):
        choice = OrderSearch(reference, [family]).smallest(tol, family.rank)
        assert errors[choice.order - 1] <= choice.deviation <= tol
        assert np.all(errors[: choice.order - 1] > 0.98 * tol)
    held = replace(family, least_order=choice.order + 2)
    assert OrderSearch(reference, [held]).smallest(1e-2, family.rank).order == choice.order + 2


@pytest.mark.parametrize("low", [0, 1e-3])
@pytest.mark.parametrize("seed", range(3))
def test_a_circuit_of_index_2_is_reduced(seed, low):
    """Sources across capacitors make the pencil defective, so that its modal form is worthless."""
    rng, k = np.random.default_rng(seed), 60
    steps = sp.eye(k - 1, k) - sp.eye(k - 1, k, k=1)
    branches = sp.vstack([steps, column(k, 9, 41).T])
    losses = sp.diags(np.concatenate([0.5 * (np.arange(k) == 30), np.full(k - 1, 0.02), [0, 0]]))
    E = sp.diags(np.append(rng.uniform(0.5, 2, 2 * k - 1), [0, 0]))
    A = sp.bmat([[None, -branches.T], [branches, None]]) - losses
    system = lssmor.first_order(
        E=E, A=A, B=column(2 * k + 1, 2 * k, 20), C=column(2 * k + 1, 25, 2 * k - 1).T
    )
    result, omega = lssmor.reduce(system, (low, 0.3), 1e-4), np.linspace(low, 0.3, 300)
    H = direct_response(system, omega)
    assert result.converged and result.rom.order < 40
    assert norms(H - result.rom.transfer_function(1j * omega)).max() <= 1e-4 * norms(H).max()


def test_fresh_values_find_a_failure_to_which_no_slope_leads():
    parameters = DesignSpace({"a": (1, 2), "b": (1, 2)})

    def plateau(x):
        return float(all(0.03 < abs(k - 0.5) < 0.47 for k in x))

    assert max(search(parameters, [parameters.middle], plateau, 0.5, seed=0).values()) == 1


def test_a_predicted_floor_does_not_end_the_sampling(monkeypatch):
    def with_wild_prediction():
        floor = RoundingFloor()
        floor._likely = 0.1
        return floor

    monkeypatch.setattr("lssmor._reduction.sampling.stopping.RoundingFloor", with_wild_prediction)
    system, band = random_system("convection", 0)
    result, omega = lssmor.reduce(system, band, 1e-9), np.geomspace(*band, 30)
    H = direct_response(system, omega)
    assert result.converged
    assert norms(H - result.rom.transfer_function(1j * omega)).max() <= 1e-9 * norms(H).max()
