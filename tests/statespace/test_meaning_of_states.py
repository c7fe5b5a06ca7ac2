"""A state starts a converted model as it starts `simulate`, in the other libraries' own simulations."""

import numpy as np
import pytest
import scipy.linalg as la
from scipy import signal
from support import need

import lssmor
from lssmor.coefficients import Pole, Power

N, TIMES = 40, np.linspace(0, 2, 41)
RNG = np.random.default_rng(4)
CHAIN = 30 * (2 * np.eye(N) - np.eye(N, k=1) - np.eye(N, k=-1))
MASS = np.diag(RNG.uniform(1, 50, N)) + 0.2 * (np.eye(N, k=1) + np.eye(N, k=-1))
PORTS = {"B": RNG.normal(size=(N, 1)), "C": RNG.normal(size=(2, N))}
FIELD = np.sin(np.linspace(0, 3, N))
U = np.sin(2 * TIMES)


def run(library, system, x0):
    if library == "scipy":
        _, y, x = signal.lsim(system.to_scipy(), U, TIMES, X0=x0)
        return y.reshape(len(TIMES), -1), x
    need("control")
    import control

    response = control.forced_response(system.to_control(), TIMES, U, x0, squeeze=False)
    return response.outputs.T, response.states.T


@pytest.mark.parametrize("library", ["scipy", "control"])
@pytest.mark.parametrize("kind", ["first order", "second order", "acceleration"])
def test_a_restricted_state_starts_the_converted_model(kind, library):
    if kind == "first order":
        system, full = lssmor.first_order(E=MASS, A=-CHAIN, **PORTS), FIELD
    else:
        outputs = {"Ca": PORTS["C"]} if kind == "acceleration" else {}
        system = lssmor.second_order(M=MASS, K=CHAIN, rayleigh=(0.5, 0.1), **PORTS, **outputs)
        full = (FIELD, -2 * FIELD)
    result = lssmor.reduce(system, (0, 20), 1e-4, initial_states=FIELD)
    x0 = result.restrict(full)
    y, x = result.rom.simulate(TIMES, U, x0=x0, return_states=True)
    found_y, found_x = run(library, result.rom, x0.ravel())
    np.testing.assert_allclose(found_y, y, atol=1e-9 * abs(y).max())
    np.testing.assert_allclose(found_x[:, : result.rom.order], x, atol=1e-9 * abs(x).max())
    np.testing.assert_allclose(found_y, system.simulate(TIMES, U, x0=full), atol=1e-2 * abs(y).max())


def test_an_ill_conditioned_e_keeps_the_unknowns_too():
    turn = la.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    E, A = turn @ np.diag([1, 1e-3, 1e-7]) @ turn.T, -CHAIN[:3, :3]
    model = lssmor.first_order(E=E, A=A, B=[1, 2, 3], C=[4, 5, 6]).to_scipy()
    np.testing.assert_allclose(model.A, la.solve(E, A), rtol=1e-6)
    np.testing.assert_allclose(model.C, [[4, 5, 6]], rtol=1e-12)


def test_the_states_of_a_memory_term_come_last_and_an_input_may_be_differentiated():
    terms = [(Power(1), MASS[:2, :2]), (1, CHAIN[:2, :2]), (Pole(3), np.diag([5.0, 0]))]
    system = lssmor.StructuredSystem(terms, [(Power(1), [[1.0], [2.0]])], np.eye(2))
    y = system.simulate(TIMES, U, "dense", x0=[1, -1], tol=1e-9)
    np.testing.assert_allclose(run("scipy", system, [1, -1, 0])[0], y, atol=1e-7)
