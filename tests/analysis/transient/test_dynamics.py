"""Simulation, poles and first-order forms against closed forms."""

from math import factorial

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from scipy.special import lambertw
from support import direct_response, random_system

import lssmor
from lssmor import models
from lssmor.coefficients import Delay, Pole, Power, Zener


def delayed_step(t, tau, b=-1.0, power=1):
    """x' = b x(t - tau) + u by the method of steps; power 0 gives the impulse response."""
    terms = range(min(int(t.max() / tau) + 1, 60))
    return sum(b**k * (t >= k * tau) * abs(t - k * tau) ** (k + power) / factorial(k + power) for k in terms)


def scalar_delay(tau, a=0.0, b=-1.0):
    return lssmor.delay(A=a, delays=[(tau, b)], B=1, C=1)


W = np.sqrt(99)
STEPS = {
    "first-order": (lssmor.first_order(A=-6, E=2, B=6, C=1, D=0.5), lambda t: 1.5 - np.exp(-3 * t)),
    "index 1": (
        lssmor.first_order(A=[[-2, 1], [1, -1]], E=np.diag([1, 0]), B=[0, 1], C=[0, 1]),
        lambda t: 2 - np.exp(-t),
    ),
    "second-order": (
        lssmor.second_order(M=1, E=2, K=100, B=100, C=1),
        lambda t: 1 - np.exp(-t) * (np.cos(W * t) + np.sin(W * t) / W),
    ),
    "velocity": (lssmor.second_order(M=1, E=2, K=100, B=1, Cv=W), lambda t: np.exp(-t) * np.sin(W * t)),
    "delay on the grid": (scalar_delay(0.5), lambda t: delayed_step(t, 0.5)),
    "delay off the grid": (scalar_delay(0.37712), lambda t: delayed_step(t, 0.37712)),
    "memory": (
        lssmor.integro_differential(A=0, memory=[(3, -2)], B=1, C=1),
        lambda t: 1.5 - 2 * np.exp(-t) + 0.5 * np.exp(-2 * t),
    ),
    "complex": (lssmor.first_order(A=-1 + 5j, B=1, C=1), lambda t: (np.exp((5j - 1) * t) - 1) / (5j - 1)),
}


@pytest.mark.parametrize("name", STEPS)
def test_step_responses_and_their_order(name):
    system, exact = STEPS[name]

    def error(h):
        t = np.linspace(0, 2, round(2 / h) + 1)
        y = system.step_response(t, tol=None)[:, 0, 0]
        np.testing.assert_allclose(system.simulate(t, np.ones((len(t), 1)), tol=None)[:, 0], y, atol=1e-12)
        return abs(y - exact(t))

    assert error(1e-3).max() < 1e-5
    assert np.log2(error(0.02)[1:].max() / error(0.0025)[1:].max()) / 3 > 2.7


@pytest.mark.parametrize(
    ("name", "exact"),
    [
        ("first-order", lambda t: 3 * np.exp(-3 * t)),
        ("second-order", lambda t: 100 * np.exp(-t) * np.sin(W * t) / W),
        ("delay on the grid", lambda t: delayed_step(t, 0.5, power=0)),
        ("delay off the grid", lambda t: delayed_step(t, 0.37712, power=0)),
        ("memory", lambda t: 2 * np.exp(-t) - np.exp(-2 * t)),
    ],
)
def test_impulse_responses(name, exact):
    t = np.linspace(0, 2, 2001)
    np.testing.assert_allclose(STEPS[name][0].impulse_response(t)[:, 0, 0], exact(t), atol=5e-5)


@pytest.mark.parametrize("tau", [0, 1e-9, 1e-3, 4e-3])
def test_delays_shorter_than_the_step(tau):
    t = np.linspace(0, 2, 201)
    rate = lambertw(-tau).real / tau if tau else -1.0
    # The other roots die out within a few delays.
    exact = 1 + np.exp(rate * t) / (rate * (1 + tau * rate))
    np.testing.assert_allclose(scalar_delay(tau).step_response(t)[5:, 0, 0], exact[5:], atol=1e-7)


@pytest.mark.parametrize("solver", ["dense", "scipy"])
def test_uneven_grid_callable_input_and_stiffness(solver):
    system = lssmor.first_order(A=np.diag([-1, -1e12]), B=[1, 1e12], C=np.eye(2))
    t = 3 + 5 * np.linspace(0, 1, 400) ** 2
    y, x = system.simulate(t, lambda time: np.sin(time - 3), solver, return_states=True)
    t -= 3
    np.testing.assert_allclose(
        y, np.column_stack([(np.sin(t) - np.cos(t) + np.exp(-t)) / 2, np.sin(t)]), atol=1e-6
    )
    np.testing.assert_array_equal(x, y)


def test_an_uneven_grid_with_a_delay():
    t = 2 * np.linspace(0, 1, 600) ** 1.5
    np.testing.assert_allclose(
        scalar_delay(0.3).simulate(t, np.ones(600))[:, 0], delayed_step(t, 0.3), atol=1e-6
    )


def test_a_uniform_grid_factorises_once():
    shifts = []

    class Counting(lssmor.ShiftedSolver):
        def _factorize(self, coefficients):
            shifts.append(coefficients)
            self.factors = sp.linalg.splu(self.assemble(coefficients).tocsc())

        def _solve(self, rhs, transpose):
            return self.factors.solve(rhs, "T" if transpose else "N")

    models.heated_rod(700).simulate(np.arange(0, 7, 0.07), np.cos, Counting(), tol=None)
    assert len(shifts) == 1


@pytest.mark.parametrize(
    ("system", "omega"),
    [(models.heated_rod(), 1), (models.fading_memory(40), 5), (models.butterfly_plate(2000), 8e4)],
)
def test_reduced_models_follow_the_full_ones(system, omega):
    rom = lssmor.reduce(system, system.info["band"], tol=1e-6).rom
    t = np.linspace(0, 20 / omega, 300)
    u = np.sin(omega * t) ** 3
    y = system.simulate(t, u, tol=3e-6)
    np.testing.assert_allclose(rom.simulate(t, u), y, atol=1e-5 * abs(y).max())


@pytest.mark.parametrize(
    ("t", "u", "message"),
    [
        ([0, 1, 1], np.ones((3, 2)), r"t must increase.*t\[2\]"),
        ([0], np.ones((1, 2)), "at least two"),
        ([0, 1, 2], np.ones((2, 3)), r"u has shape \(2, 3\)"),
        ([0, 1, 2], np.ones(3), "u has shape"),
        ([0, 1, 2], np.sin, "2 inputs"),
        ([0, 1], [[1, np.nan], [1, 1]], "u holds NaN"),
    ],
)
def test_bad_simulation_input(t, u, message):
    with pytest.raises(lssmor.LssmorError, match=message):
        lssmor.first_order(A=-1, B=[[1, 2]], C=1).simulate(t, u)


def test_an_overflowing_response_is_an_error():
    with pytest.raises(lssmor.LssmorError, match="unstable"):
        lssmor.first_order(A=10, B=1, C=1).step_response(np.linspace(0, 100, 5000))


@pytest.mark.parametrize("f", [np.sqrt, Power(0.5), Zener(1, 2, 1, 0.5)])
def test_no_time_domain_form(f):
    system = lssmor.StructuredSystem([(Power(1), 1), (f, 1)], B=1, C=1)
    for call in (lambda: system.step_response([0, 1]), system.poles, system.is_stable, system.to_first_order):
        with pytest.raises(lssmor.LssmorError, match=r"coefficient of A2.*no time-domain form"):
            call()


def assert_same_roots(found, expected, rtol=1e-8):
    assert len(found) == len(expected)
    assert all(abs(found - root).min() <= rtol * max(abs(root), 1e-3) for root in expected)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_poles_by_linearisation(unit):
    second = lssmor.second_order(
        M=np.diag([1, 0]) / unit**2, E=np.eye(2) / unit, K=np.diag([5, 3]), B=[1, 1], C=[1, 1]
    )
    assert_same_roots(second.poles() / unit, [*np.roots([1, 1, 5]), -3])
    memory = lssmor.integro_differential(
        A=-np.eye(2), E=np.eye(2) / unit, memory=[(3 * unit, np.diag([-2, 0]) * unit)], B=[1, 1], C=[1, 1]
    )
    assert_same_roots(memory.poles() / unit, [*np.roots([1, 4, 5]), -1])
    assert second.is_stable()
    assert memory.is_stable()


def test_poles_of_other_rational_terms():
    system = lssmor.StructuredSystem(
        [(Power(3), 1), (2, 1), (Power(-2), 3), (Pole(1), 1), (Pole(1), 1)], B=1, C=1
    )
    assert_same_roots(system.poles(), np.roots(np.polyadd(np.polymul([1, 0, 0, 2, 0, 3], [1, 1]), [2, 0, 0])))


def test_infinite_eigenvalues_of_index_3_are_dropped():
    rng = np.random.default_rng(0)
    P, Q = (la.qr(rng.normal(size=(5, 5)))[0] for _ in range(2))
    E, A = la.block_diag(np.eye(2), np.eye(3, k=1)), np.diag([-1, -2, 1, 1, 1])
    assert_same_roots(
        lssmor.first_order(A=P @ A @ Q, E=P @ E @ Q, B=np.ones(5), C=np.ones(5)).poles(), [-1, -2]
    )


def test_poles_on_the_axis_are_not_stable():
    K = np.array([[2, -1], [-1, 2]])
    assert not lssmor.second_order(M=np.eye(2), K=K, B=[1, 0], C=[1, 0]).is_stable()
    assert not lssmor.first_order(A=0, B=1, C=1).is_stable()
    assert not scalar_delay(np.pi / 2).is_stable()


@pytest.mark.parametrize(
    ("a", "b", "tau"), [(0, -1, 1), (-1, 2, 0.5), (0.5, -3, 2), (-20, 1e-3, 1), (-1e6, -2e6, 1e-6)]
)
def test_delay_roots_match_lambert_w(a, b, tau):
    exact = np.array([a + lambertw(b * tau * np.exp(-a * tau), k) / tau for k in range(-400, 400)])
    system = scalar_delay(tau, a, b)
    roots = system.poles()
    assert len(roots) >= 3
    assert_same_roots(roots, exact[exact.real >= roots[-1].real - 1e-7 / tau])
    assert system.is_stable() == (exact.real.max() < 0)


def test_roots_with_two_delays_and_a_second_order_term():
    terms = [(Power(2), 1), (Power(1), 0.3), (4, 1), (Delay(1), 0.5), (Delay(0.37), -0.2)]
    roots = lssmor.StructuredSystem(terms, B=1, C=1).poles()
    np.testing.assert_allclose(
        roots**2 + 0.3 * roots + 4, 0.2 * np.exp(-0.37 * roots) - 0.5 * np.exp(-roots), rtol=1e-7
    )
    assert abs(roots[0] - 2j) < 0.2


def test_where_it_cannot_tell():
    neutral = lssmor.delay(A=-np.eye(2), E=np.diag([1, 0]), delays=[(1, np.ones((2, 2)))], B=[1, 1], C=[1, 1])
    for system in (neutral, scalar_delay(1e4, -1, -5), models.fading_memory()):
        with pytest.raises(lssmor.LssmorError, match="cannot tell"):
            system.is_stable()


@pytest.mark.parametrize("kind", ["dashpots", "memory", "gyroscopic"])
def test_exact_first_order_forms(kind):
    system, _ = random_system(kind, 0, n=20)
    omega = [0.1, 3, 40]
    np.testing.assert_allclose(
        direct_response(system.to_first_order(), omega), direct_response(system, omega), rtol=1e-9
    )


def test_pade_only_on_request():
    system = scalar_delay(2)
    with pytest.raises(lssmor.LssmorError, match="pade="):
        system.to_first_order()
    x = 2 * 0.7j
    pade = (12 - 6 * x + x**2) / (12 + 6 * x + x**2)
    assert system.to_first_order(pade=2).transfer_function(0.7j).item() == pytest.approx(1 / (0.7j + pade))
    np.testing.assert_allclose(
        direct_response(system.to_first_order(pade=30), [9]), direct_response(system, [9])
    )
