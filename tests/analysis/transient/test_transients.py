"""Time responses meet their tolerance whatever the grid, against closed forms and SciPy's integrators."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import splu
from support import beam, column, dense, heat_square
from test_dynamics import STEPS, delayed_step, scalar_delay

import lssmor
from lssmor._analysis.transient.grid import TimeGrid
from lssmor.coefficients import Delay, Pole, Power

# "auto" steps a small linear model exactly, and a named backend takes controlled steps.
BOTH = pytest.mark.parametrize("solver", ["auto", "dense"])
W = 800.0
RINGING = lssmor.second_order(M=1, K=W**2, B=W**2, C=1)


def miss(found, exact):
    return abs(found - exact).max() / abs(exact).max()


class Counting(lssmor.ShiftedSolver):
    def __init__(self):
        self.rows = []

    def _factorize(self, coefficients):
        self.rows.append(tuple(coefficients))
        self.factors = splu(sp.csc_array(self.assemble(coefficients)))

    def _solve(self, rhs, transpose):
        return self.factors.solve(rhs, "T" if transpose else "N")


@BOTH
@pytest.mark.parametrize("name", STEPS)
def test_three_times_are_enough(name, solver):
    (system, exact), t = STEPS[name], np.array([0, 0.9, 2])
    assert miss(system.step_response(t, solver)[:, 0, 0], exact(t)) < 1e-6


@pytest.mark.parametrize("grid", [np.arange(0, 5, 0.01), 5 * np.linspace(0, 1, 300) ** 2])
def test_an_undamped_model_is_stepped_exactly(grid):
    assert miss(RINGING.step_response(grid).ravel(), 1 - np.cos(W * grid)) < 1e-9
    assert miss(RINGING.impulse_response(grid).ravel(), W * np.sin(W * grid)) < 1e-9


@pytest.mark.parametrize("grid", [np.linspace(0, 3, 7), np.linspace(0, 2, 90) ** 2])
def test_a_free_mass_whose_poles_coincide(grid):
    mass = lssmor.second_order(M=2, K=0, B=1, C=[[1], [0], [0]], Cv=[[0], [1], [0]], Ca=[[0], [0], [1]])
    exact = np.column_stack([1 + 3 * grid + grid**2 / 4, 3 + grid / 2, 0 * grid + 0.5])
    assert miss(mass.simulate(grid, lambda t: 1, x0=[1, 3]), exact) < 1e-12


def test_a_slow_mode_keeps_its_digits_beside_a_very_fast_one():
    system, t = lssmor.first_order(A=[[-1, 0], [1, -1e14]], B=[1, 0], C=[1, 0]), np.linspace(0, 3, 31)
    assert miss(system.step_response(t).ravel(), -np.expm1(-t)) < 1e-13


@pytest.mark.parametrize("tol", [1e-3, 1e-7])
def test_the_tolerance_holds_for_the_error_that_builds_up(tol):
    t = np.linspace(0, 0.1, 5)
    assert miss(RINGING.step_response(t, "dense", tol=tol).ravel(), 1 - np.cos(W * t)) < tol


@BOTH
@pytest.mark.parametrize(("on", "off"), [(0.25, 0.5), (0.3123, 0.3171)])
def test_an_input_that_jumps(solver, on, off):
    t = np.linspace(0, 1, 5)
    y = lssmor.first_order(A=-3, B=3, C=1, D=2).simulate(t, lambda t: on <= t < off, solver).ravel()
    exact = np.exp(-3 * (t - off).clip(0)) - np.exp(-3 * (t - on).clip(0)) + 2 * ((on <= t) & (t < off))
    assert miss(y, exact) < 1e-5


def test_a_large_model_on_a_coarse_grid():
    M, K = heat_square(15)
    B, t = column(225, 40), np.array([0, 1e-3, 0.1, 1])
    rates, modes = la.eigh(dense(K + M), dense(M))
    exact = -np.expm1(-rates * t[:, None]) / rates * (B.T @ modes) @ modes.T
    y, x = lssmor.first_order(E=M, A=-K - M, B=B, C=B.T).simulate(t, np.ones(4), return_states=True, tol=1e-5)
    assert miss(x, exact) < 1e-5
    assert miss(y, exact @ B) < 1e-5


@pytest.mark.parametrize("count", [6, 400])
@pytest.mark.parametrize("tau", [0.37712, 0.05])
def test_delays_on_any_grid(tau, count):
    t = np.linspace(0, 2, count)
    assert miss(scalar_delay(tau).step_response(t).ravel(), delayed_step(t, tau)) < 1e-6
    assert miss(scalar_delay(tau).impulse_response(t).ravel(), delayed_step(t, tau, power=0)) < 1e-6


def test_a_delay_far_shorter_than_the_grid_that_rings():
    t, tau = np.array([0, 1.0]), 0.02
    system = scalar_delay(tau, b=-1.55 / tau)
    fine = system.step_response(np.linspace(0, 1, 501), tol=1e-9)[[0, -1]]
    assert miss(system.step_response(t), fine) < 1e-6


def test_filters_and_delays_on_the_ports():
    system = lssmor.StructuredSystem(
        [(Power(1), 1), (1, 1)], B=[(Pole(2) * Delay(0.13), 1)], C=[(Pole(3) * Delay(0.4), 1)]
    )
    t = np.linspace(0, 4, 9)
    late = (t - 0.53).clip(0)
    assert miss(system.impulse_response(t).ravel(), np.exp(-late) * np.expm1(-late) ** 2 / 2) < 1e-6


@pytest.mark.parametrize("style", ["%.6g", "%.6f", "%.4e", "single"])
def test_rounded_stamps_are_a_uniform_grid(style):
    true = np.arange(3000) / 3000
    stamps = true.astype(np.float32) if style == "single" else np.array([float(style % x) for x in true])
    assert len(set(TimeGrid.of(stamps).lengths)) == 1
    assert abs(TimeGrid.of(stamps).t - true).max() < 3e-7


@pytest.mark.parametrize(
    "t", [[0, 0.3, 0.7, 1], np.arange(200) + 1e-3 * np.sin(np.arange(200)), np.r_[0:500, 500.1, 501:999]]
)
def test_an_uneven_grid_stays_as_it_is(t):
    np.testing.assert_array_equal(TimeGrid.of(t).t, t)


def test_a_tolerance_below_rounding_warns():
    M, K = beam(20)
    system = lssmor.second_order(
        M=M, K=K, rayleigh=(90, 1e-2), B=column(42, 9), C=[(Delay(1e-3), column(42, 9).T)]
    )
    with pytest.warns(lssmor.LssmorWarning, match="does not reach tol = 1e-13"):
        system.step_response([0, 0.01], tol=1e-13)


def test_noise_as_a_function_warns(monkeypatch):
    monkeypatch.setattr("lssmor._analysis.transient.signals._SPARE_PIECES", 100)
    rng = np.random.default_rng(0)
    with pytest.warns(lssmor.LssmorWarning, match="too rough"):
        RINGING.simulate([0, 1], lambda t: rng.random())


def test_running_out_of_steps_warns(monkeypatch):
    monkeypatch.setattr("lssmor._analysis.transient.control._SPARE_IF_SMALL", 20)
    with pytest.warns(lssmor.LssmorWarning, match="ran out of steps"):
        RINGING.step_response([0, 1], "dense")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tol": 0}, "tol must be above 0"),
        ({"tol": 2}, "below 1"),
        ({"progress": "yes"}, "progress must be"),
        ({"tool": 1}, "no parameter 'tool'"),
        ({"u": lambda t: 1 / (t < 0.5)}, r"u\(t\) raised ZeroDivisionError.* at t = 0.5"),
        ({"u": lambda t: np.nan if t >= 0.5 else 0}, r"u\(t\) at t = 0.5 holds NaN"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(lssmor.LssmorError, match=message):
        RINGING.simulate([0, 1], **{"u": [0, 1], **options})


@BOTH
def test_progress(solver, capsys):
    seen, t = [], np.linspace(0, 0.01, 9)
    RINGING.step_response(t, solver, progress=lambda number, share: seen.append((number, share)))
    assert seen == sorted(seen) and seen[-1][1] == pytest.approx(1)
    RINGING.step_response(t, solver, progress=True)
    assert "pass 1" in capsys.readouterr().err


# Parameters that change in time


def cooled(varying=True):
    h, gain = lssmor.Parameter("h", 0, 50, varying=varying), lssmor.Parameter("gain", 0, 3, varying=varying)
    return lssmor.first_order(A=[(-h, 1)], B=[(gain, 1)], C=[(1 + gain, 1)], D=[(gain, 1)])


@BOTH
def test_a_parameter_that_switches_and_one_that_drifts(solver):
    t = np.linspace(0, 1, 4)
    y = (
        cooled()
        .simulate(t, None, solver, x0=[1], h=lambda t: 1 + 4 * (t > 0.4), gain=lambda t: t * t)
        .ravel()
    )
    assert miss(y, (1 + t * t) * np.exp(-t - 4 * (t - 0.4).clip(0))) < 1e-6


def test_parameters_as_samples_and_numbers_from_a_steady_start():
    t = np.linspace(0, 1, 11)
    y = cooled().simulate(t, np.ones(11), x0="steady", h=4, gain=1 + t).ravel()
    x = (1 + t) / 4 + np.expm1(-4 * t) / 16
    assert miss(y, (2 + t) * x + 1 + t) < 1e-6


def test_a_function_of_a_parameter_may_vary():
    speed, t = lssmor.Parameter("speed", 0, 1, varying=True), np.linspace(0, 1, 5)
    system = lssmor.first_order(A=[(lambda s: -np.interp(speed, [0, 1], [1, 3]), 1)], B=1, C=1)
    assert miss(system.simulate(t, None, x0=[1], speed=lambda t: t).ravel(), np.exp(-t - t * t)) < 1e-6


def test_what_parameters_may_not_do():
    with pytest.warns(lssmor.LssmorWarning, match="'h' changes in time, but was not declared"):
        cooled(varying=False).simulate([0, 1], [0, 0], h=lambda t: t, gain=1)
    with pytest.raises(lssmor.LssmorError, match="'gain' has no value"):
        cooled().simulate([0, 1], [0, 0], h=1)
    with pytest.raises(lssmor.LssmorError, match="a sample for each of the 2 times"):
        cooled().simulate([0, 1], [0, 0], h=[1, 2, 3], gain=1)
    late = lssmor.delay(A=-1, delays=[(lssmor.Parameter("tau", 1, 2, varying=True), 1)], B=1, C=1)
    with pytest.raises(lssmor.LssmorError, match="must multiply its term"):
        late.simulate([0, 1], [0, 0], tau=lambda t: 1 + t)


# Local forces

OSCILLATOR = lssmor.second_order(
    M=np.eye(2), E=0.3 * np.eye(2), K=[[80, -40], [-40, 40]], B=[0, 40], C=np.eye(2), labels=["1:1", "2:1"]
)
LAWS = {
    "cubic": lambda t, x, v: -30 * x**3,
    "stop": lambda t, x, v: -4e3 * np.maximum(x - 1, 0),
    "friction": lambda t, x, v: -8 * np.tanh(v / 0.01),
}


@pytest.mark.parametrize("name", LAWS)
def test_forces_against_an_explicit_method(name):
    law, t, K = LAWS[name], np.linspace(0, 2, 9), OSCILLATOR.matrices["K"]

    def slope(t, z):
        return np.r_[z[2:], -K @ z[:2] - 0.3 * z[2:] + [0, 40 * np.sin(3 * t) + law(t, z[1], z[3])]]

    exact = solve_ivp(slope, (0, 2), np.zeros(4), "DOP853", t, rtol=1e-10, atol=1e-11).y[:2].T
    assert miss(OSCILLATOR.simulate(t, lambda t: np.sin(3 * t), forces=[("2:1", law)]), exact) < 1e-6


def test_a_linear_law_is_a_matrix_also_beside_a_delay_and_a_varying_parameter():
    k, t = lssmor.Parameter("k", 1, 3, varying=True), np.linspace(0, 2, 6)
    terms = [(Power(2), 1), (k, 9), (Delay(0.31), 2)]
    apart = lssmor.StructuredSystem(terms, B=1, C=1, labels=["5:2"])
    whole = lssmor.StructuredSystem([*terms, (4, 1), (Power(1), 0.5)], B=1, C=1)
    forces = [("5:2", lambda t, x, v: -4 * x), (["5:2"], lambda t, x, v: -0.5 * v[0])]
    options = {"u": np.cos, "k": lambda t: 1 + t, "x0": "steady"}
    assert miss(apart.simulate(t, forces=forces, **options), whole.simulate(t, **options)) < 2e-6


def test_a_steady_start_under_radiation_stays():
    body = lssmor.first_order(A=-1, B=1, C=1, labels=["1:11"])
    y = body.simulate([0, 5], [18, 18], x0="steady", forces=[("1:11", lambda t, x, v: -(x**4))])
    np.testing.assert_allclose(y, 2, rtol=1e-9)


def test_forces_factorise_each_step_size_once():
    counting, t = Counting(), np.linspace(0, 0.6, 31)
    y = OSCILLATOR.simulate(t, np.sin(3 * t), counting, forces=[("2:1", LAWS["stop"])], tol=1e-5)
    assert y[:, 1].max() > 1
    assert len(counting.rows) == len(set(counting.rows)) <= 40


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (lambda t, x, v: {}["gap"] if t > 0.5 else 0, r"forces\[0\] raised KeyError\('gap'\) at t = 0.5"),
        (lambda t, x, v: 1 / (t < 0.3), r"t = 0.3: the law of forces\[0\] raised ZeroDivisionError"),
        (lambda t, x, v: [0] * (1 + (t > 0.5)), r"shape \(2,\) at t = 0.5.*1 label"),
        (lambda t, x, v: None, "must return numbers, but returned None at t = "),
        (lambda t, x, v: 1j * x, "must return real numbers"),
        (lambda t, x, v: np.nan if t > 0.3 else 0, "t = 0.3: .* returned NaN"),
        (lambda t, x, v: 1e3 * x**3 + 50, "stopped at t = 0.[23].*(converge|NaN)"),
        (3, "must be a function"),
    ],
)
def test_a_bad_law_is_named_with_the_time(law, message):
    with pytest.raises(lssmor.LssmorError, match=message):
        OSCILLATOR.simulate(np.linspace(0, 1, 21), None, forces=[("2:1", law)], tol=1e-3)


# Steps that are far too long, and what saves steps


@pytest.mark.parametrize("order", [2, 90])
@pytest.mark.parametrize("start", ["step", "release", "first order"])
def test_a_vibration_far_faster_than_the_grid_is_not_damped_out(start, order):
    w, t = np.append(np.ones(order - 1), 500), np.linspace(0, 1, 3)
    static, both = np.append(np.eye(order - 1)[0], 0.1), np.ones(order)
    system = lssmor.second_order(M=np.eye(order), K=np.diag(w**2), B=static * w**2, C=both)
    free = np.cos(t) + 0.1 * np.cos(500 * t)
    if start == "release":
        y = 1.1 - system.simulate(t, None, "scipy", x0=(static, 0), tol=1e-2)
    else:
        y = (system if start == "step" else system.to_first_order()).step_response(t, "scipy", tol=1e-2)
    assert miss(y.ravel(), 1.1 - free) < 1e-2


def test_a_kick_starts_a_vibration_far_faster_than_the_grid():
    system = lssmor.second_order(M=np.eye(2), K=np.diag([1, 2e3**2]), B=[1, 40], C=[1, 1])
    t = np.array([0, 1.0])
    exact = np.sin(t) + 0.02 * np.sin(2e3 * t)
    assert miss(system.impulse_response(t, "dense", tol=1e-2).ravel(), exact) < 1e-2
    assert miss(system.simulate(t, None, "dense", x0=(0, [1, 40]), tol=1e-2).ravel(), exact) < 1e-2


@pytest.mark.parametrize("rotated", [False, True])
def test_an_unknown_that_jumps_at_each_corner_is_no_vibration(rotated):
    # A coil under a given current, beside a lag. Its voltage is L times the slope of the samples.
    E, A, Q = np.diag([0, 0, 1.0]), np.diag([1.0, 1, -1]), np.eye(3)
    E[0, 1] = 1
    if rotated:
        Q = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    coil = lssmor.first_order(E=Q.T @ E @ Q, A=Q.T @ A @ Q, B=Q.T @ [0, 1, 1], C=[-1, 0, 0] @ Q)
    t, reports = np.linspace(0, 2, 21), []
    y = coil.simulate(t, t**2, progress=lambda *report: reports.append(report))
    assert miss(y.ravel()[1:], t[1:] + t[:-1]) < 1e-6 and len(reports) < 200


def test_a_smooth_response_takes_two_passes_with_one_step_size():
    solver, t, passes = Counting(), np.linspace(0, 2, 41), []
    lag = lssmor.first_order(A=-1, B=1, C=1)
    y = lag.simulate(t, np.sin, solver, progress=lambda number, share: passes.append(number))
    assert miss(y.ravel(), (np.sin(t) - np.cos(t) + np.exp(-t)) / 2) < 1e-6
    assert set(passes) == {1, 2}
    assert len(solver.rows) == 5  # one step size, at the two and the three points of the methods


def test_constant_inputs_and_a_start_at_rest_in_one_of_a_pair():
    t = np.linspace(0, 1, 4)
    assert miss(RINGING.simulate(t, 3).ravel(), 3 - 3 * np.cos(W * t)) < 1e-9
    pair = lssmor.second_order(M=np.eye(2), K=np.eye(2), B=np.eye(2), C=np.eye(2))
    exact = np.outer(1 - np.cos(t), [1, 2]) + np.outer(np.sin(t), [3, 4])
    assert miss(pair.simulate(t, [1, 2], x0=(0, [3, 4])), exact) < 1e-12
    with pytest.raises(lssmor.LssmorError, match=r"u\(t\) returned None at t = 0"):
        pair.simulate(t, lambda t: None)
    with pytest.raises(lssmor.LssmorError, match="restrict"):
        pair.simulate(t, None, x0=np.ones(7))
