"""Removing E, against models that are built from a known state-space part and a known polynomial."""

import numpy as np
import pytest
import scipy.linalg as la

import lssmor
from lssmor._files.exports.c_export.realisation import block_model, parametric_model
from lssmor._statespace.descriptor import Descriptor
from lssmor._statespace.proper import proper_form, separated
from lssmor.coefficients import Pole, Power

POINTS = np.array([0.3j, 1 + 2j, 9j])


def miss(found, exact):
    return abs(found - exact).max() / abs(exact).max()


def weierstrass(index, dtype, seed=0):
    """Four poles and a chain of algebraic unknowns, mixed and badly scaled. Also H's polynomial part."""
    rng, n = np.random.default_rng(seed), 4 + index

    def draw(*shape):
        return rng.normal(size=shape) + (1j * rng.normal(size=shape) if dtype is complex else 0)

    N, B, C = np.eye(index, k=1), draw(n, 2), draw(3, n)
    E, A = la.block_diag(np.eye(4), N), la.block_diag(draw(4, 4) - 4 * np.eye(4), np.eye(index))
    polynomial = [-C[:, 4:] @ np.linalg.matrix_power(N, k) @ B[4:] for k in range(index)]
    left, right = (la.qr(draw(n, n))[0] * 10 ** rng.uniform(-4, 4, (n, 1)) for _ in range(2))
    system = Descriptor(left @ E @ right.T, left @ A @ right.T, left @ B, (C @ right.T)[None])
    return system, np.array([C @ la.solve(s * E - A, B) for s in POINTS]), polynomial


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("index", [0, 1, 2, 3])
def test_the_poles_and_the_polynomial_are_separated(index, dtype):
    system, H, polynomial = weierstrass(index, dtype)
    parts = separated(system)
    assert parts.model.A.shape == (4, 4) and parts.model.A.dtype == dtype
    assert miss(np.array([parts.response(s) for s in POINTS]), H) < 1e-9
    for found, exact in zip([parts.model.D, *parts.growing], polynomial, strict=False):
        assert miss(found, exact) < 1e-9
    assert not parts.growing[max(index - 1, 0) :].any()


def test_a_node_that_all_but_floats_does_not_erase_a_feedthrough():
    G = la.block_diag([[1, -1], [-1, 1 + 1e-13]], [[2.0]], [[1.0]])
    port = np.eye(4)[:, [2]]
    model = proper_form(Descriptor(np.diag([0, 0, 0, 1.0]), -G, port, port.T[None]), np.zeros((1, 1)))
    assert model.D.item() == pytest.approx(0.5)


def test_a_singular_pencil_is_refused():
    with pytest.raises(lssmor.LssmorError, match="singular for every s"):
        separated(Descriptor(np.diag([1.0, 0]), np.diag([1.0, 0]), np.ones((2, 1)), np.ones((1, 1, 2))))


def tied(spring=1.0, **ports):
    """Masses of 1 and 2 on springs of 3 and 5, tied by a multiplier. Together they obey 3 x'' + 8 x = u."""
    tie = np.array([[0, 0, 1], [0, 0, -1], [1, -1, 0]])
    return lssmor.second_order(M=np.diag([1, 2, 0]), K=[(spring, np.diag([3, 5, 0])), (1, tie)], **ports)


@pytest.fixture
def only_exact_steps(monkeypatch):
    monkeypatch.setattr("lssmor._analysis.transient.simulate.controlled_response", None)


def test_every_form_takes_a_proper_model_of_index_3(only_exact_steps):
    ports = {"B": [1, 0, 0], "C": [[0, 1, 0], [0, 0, 1]]}
    H = np.array([[[1], [2 * s * s + 5]] / (3 * s * s + 8) for s in POINTS])
    system, converted = tied(**ports), tied(**ports).to_scipy()
    kept = parametric_model(tied(lssmor.Parameter("k", 0.5, 3), **ports), None).equations.at({"k": 1.0})
    for model in (converted, block_model(system, None).matrices, kept):
        found = [model.C @ la.solve(s * np.eye(2) - model.A, model.B) + model.D for s in POINTS]
        assert miss(np.array(found), H) < 1e-12
    t = np.linspace(0, 5, 11)
    swing = np.cos(np.sqrt(8 / 3) * t)
    x = (1 - swing) / 8 + 0.5 * swing
    y = system.simulate(t, 1, x0=[0.5, 0.5, 0])
    assert miss(y, np.column_stack([x, 2 * (1 - 8 * x) / 3 + 5 * x])) < 1e-12


def test_every_form_refuses_an_improper_model_alike():
    # The force in the tie, for a prescribed gap, holds that gap's acceleration.
    ports = {"B": [0, 0, 1], "C": [0, 0, 1]}
    system, messages = tied(**ports), set()
    varying = tied(lssmor.Parameter("k", 0.5, 3), **ports)
    for call in (system.to_scipy, lambda: block_model(system, None), lambda: parametric_model(varying, None)):
        with pytest.raises(lssmor.LssmorError, match="is improper") as caught:
            call()
        messages.add(str(caught.value))
    assert len(messages) == 1


def test_ports_with_filters_and_derivatives_are_stepped_exactly(only_exact_steps):
    system = lssmor.StructuredSystem([(Power(1), 1), (1, 1)], [(Power(1), 1)], [(Pole(2), 1)])
    t = np.linspace(0, 3, 7)
    assert miss(system.step_response(t).ravel(), np.exp(-t) - np.exp(-2 * t)) < 1e-12


def test_a_start_that_breaks_the_tie_moves_to_the_centre_of_mass(only_exact_steps):
    t = np.linspace(0, 2, 21)
    y = tied(B=[1, 0, 0], C=[0, 1, 0]).simulate(t, None, x0=[1, -1, 0])
    assert miss(y.ravel(), -np.cos(np.sqrt(8 / 3) * t) / 3) < 1e-12


@pytest.mark.parametrize("x0", [None, "steady", [1.0, -1, 0]])
def test_filtered_ports_start_as_in_a_backends_steps(x0, request):
    terms = [(Power(1), np.eye(3)), (1, np.diag([1.0, 2, 3]))]
    inputs = [(Power(1), [1, 0, 1]), (Pole(4), [1, 1, 0])]
    system, t = lssmor.StructuredSystem(terms, inputs, [(Pole(2), [1, 1, 1])]), np.linspace(0, 2, 21)
    y, x = system.simulate(t, 1 + t, "dense", x0=x0, return_states=True, tol=1e-8)
    request.getfixturevalue("only_exact_steps")
    found_y, found_x = system.simulate(t, 1 + t, x0=x0, return_states=True)
    assert miss(found_y, y) < 1e-6 and miss(found_x, x) < 1e-6
