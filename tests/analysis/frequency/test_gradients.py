"""Derivatives by parameters, against closed forms and differences of dense solves."""

import numpy as np
import pytest
import scipy.sparse as sp

import lssmor
from lssmor import Parameter
from lssmor.coefficients import Delay, Pole, Power, SquareRoot, Zener

a, b = Parameter("a", 0.5, 2), Parameter("b", 0, 1)
VALUES, S = {"a": 1.3, "b": 0.4}, np.array([0.7j, 0.2 + 3j])
A0, A1, A2 = np.random.default_rng(0).normal(size=(3, 5, 5))
B, C = A1[:, :2], A2[:3]


def model(f, stored=np.asarray):
    return lssmor.StructuredSystem(
        [(Power(1), stored(np.eye(5))), (1, stored(A0)), (f, stored(A1))],
        B=[(1, B), (a * Delay(b), B[::-1])],
        C=[(1 / (a + b), C)],
        D=[(a * b, np.ones((3, 2)))],
    )


def by_hand(f, s, a, b):
    X = np.linalg.solve(s * np.eye(5) + A0 + f(s, a, b) * A1, B + a * np.exp(-b * s) * B[::-1])
    return C @ X / (a + b) + a * b


COEFFICIENTS = [
    (1 / (1 / a + b**2), lambda s, a, b: 1 / (1 / a + b**2)),
    (Power(a) * (1j * b), lambda s, a, b: 1j * b * s**a),
    (Pole(a * b) * Delay(a) * Power(1), lambda s, a, b: s * np.exp(-a * s) / (s + a * b)),
    (SquareRoot(a / 4), lambda s, a, b: np.sqrt(s - 0.25j * a) * np.sqrt(s + 0.25j * a)),
    (Zener(a, 3 + b, a, b), lambda s, a, b: (a + (3 + b) * (s * a) ** b) / (1 + (s * a) ** b)),
    (lambda s: np.tanh(s * a) + np.exp(b), lambda s, a, b: np.tanh(s * a) + np.exp(b)),
]


@pytest.mark.parametrize("stored", [np.asarray, sp.csr_array])
@pytest.mark.parametrize(("f", "plain"), COEFFICIENTS)
def test_the_gradient_of_the_response(f, plain, stored):
    system = model(f, stored)
    found = system.gradient(S, **VALUES)
    np.testing.assert_allclose(
        system.transfer_function(S, **VALUES), [by_hand(plain, s, **VALUES) for s in S]
    )
    for name, x in VALUES.items():
        above, below = ([by_hand(plain, s, **VALUES | {name: x + h}) for s in S] for h in (1e-6, -1e-6))
        expected = np.subtract(above, below) / 2e-6
        np.testing.assert_allclose(found[name], expected, atol=1e-7 * abs(expected).max())


def test_it_is_exact_and_shaped_like_the_response():
    system = lssmor.first_order(A=[(-1 / (1 / a + 0.5), [[1.0]])], B=[1], C=[1])
    x = np.array([[0.5, 1.0, 2.0]])
    found, rate = system.gradient(S, a=x)["a"], (1 / (1 / x + 0.5))[..., None]
    assert found.shape == system.transfer_function(S, a=x).shape == (1, 3, 2, 1, 1)
    np.testing.assert_allclose(found[..., 0, 0], -((rate / x[..., None] / (S + rate)) ** 2), rtol=1e-14)


@pytest.mark.parametrize(("x", "slope"), [(0.5, 2), (2, 1)])
def test_a_table_that_ends_with_the_range(x, slope):
    system = lssmor.first_order(
        A=[[-1.0]], B=[(lambda s: np.interp(a, [0.5, 1, 2], [0, 1, 2]), [1.0])], C=[1]
    )
    assert system.gradient(0, a=x)["a"].item() == pytest.approx(slope)


def test_a_gradient_that_does_not_exist():
    system = lssmor.first_order(A=[(-(b**0.5), [[1.0]])], B=[1], C=[1])
    for call, message in [
        (lambda: system.gradient(1j, b=0), "derivative is not finite"),
        (lambda: system.gradient(1j), "'b' has no value"),
        (lambda: system.gradient(-1, b=1), "singular"),
        (lambda: system.at(b=1).gradient(1j), "has none"),
    ]:
        with pytest.raises(lssmor.LssmorError, match=message):
            call()
