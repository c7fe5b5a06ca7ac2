"""Arithmetic with parameters, against the same arithmetic with numbers."""

import math
import operator
import pickle
from functools import partial

import numpy as np
import pytest
from numpy.polynomial import chebyshev

import lssmor
from lssmor import Parameter
from lssmor._files.saved.expressions import declared, resolved
from lssmor._model.parameters.expressions import by_name, evaluated
from lssmor.coefficients import Delay

KNOWN = declared({"h": [5, 1000], "k": [0.5, 2], "x": [-1, 3]})
h, k, x = KNOWN.values()
VALUES = {"h": 40.0, "k": 1.3, "x": -0.6}
SERIES = "chebyshev(x, log(k); 0 0: 1.5, 2 0: -0.25, 1 3: 2e-1)"
FORMULAS = [
    lambda h, k, x: 1 / (1 / h + 0.01),
    lambda h, k, x: (k + (h + x**2) ** 0.5) ** -1.5 * x - 3,
    lambda h, k, x: (x**2) ** 0.5,
    lambda h, k, x: 2**x + h ** (k / (1 + k)),
    lambda h, k, x: 1 / (k * k - 2 * k + 1.1),
    lambda h, k, x: k / (1 + 0.1j * x) ** 0.5 + 1 / (1j + x),
    lambda h, k, x: (k + x) ** 25 / 1e3,
    lambda h, k, x: ((k + h) ** 0.5) ** 2 * +x,
    lambda h, k, x: np.sqrt(np.square(k - x) + 1),
]


class Numbers:
    """An algebra that computes."""

    number, parameter, add, multiply, power, log = complex, VALUES.get, sum, math.prod, operator.pow, np.log

    def chebyshev(self, degree, x):
        return chebyshev.chebval(x, [0] * degree + [1])


def series(h, k, x):
    u, v = (x - 1) / 2, np.log(k) / np.log(2)
    return h * (1.5 - 0.25 * (2 * u * u - 1) + 0.2 * u * (4 * v**3 - 3 * v)) ** 2


@pytest.mark.parametrize("formula", [*FORMULAS, series])
def test_values_slopes_and_text(formula):
    expression = resolved(f"h * {SERIES}^2", KNOWN) if formula is series else formula(h, k, x)
    expected = pytest.approx(formula(**VALUES), rel=1e-12)
    for same in (expression, resolved(repr(expression), KNOWN), pickle.loads(pickle.dumps(expression))):
        assert evaluated(same, VALUES) == expected
    assert expression.fold(Numbers()) == expected
    for name, value in VALUES.items():
        above, below = (formula(**VALUES | {name: value + step}) for step in (1e-6, -1e-6))
        slope = expression.slope(partial(by_name, VALUES), name)
        assert slope == pytest.approx((above - below) / 2e-6, rel=1e-5, abs=1e-12)
    many = {name: np.array([value, 1.1 * value]) for name, value in VALUES.items()}
    np.testing.assert_allclose(evaluated(expression, many), formula(**many), rtol=1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: 1 / (k - 1), "range of 'k'"),
        (lambda: 1 / (k * k - 2.2 * k + 1.21), "range of 'k'"),
        (lambda: 1 / (x + 1j * x), "range of 'x'"),
        (lambda: (k - x) ** 0.5, "range of 'k' and 'x'"),
        (lambda: x**0.5, "range of 'x'"),
        (lambda: x**k, "must be positive"),
        (lambda: k / 0, "divided by 0"),
        (lambda: Delay(1 / (1 + k) - 0.5), "at least 0"),
        (lambda: evaluated(1 / (k + 1), {"k": -1.0}), "not finite at k = -1"),
        (lambda: Parameter("k", 0, 1, varying="yes"), "True or False"),
        (lambda: resolved("2 * log(k)", KNOWN), "functions that a formula takes are sqrt"),
        (lambda: declared({"k": [0, 1, 2]}), "declared as"),
    ],
)
def test_what_is_undefined_is_refused(call, message):
    with pytest.raises(lssmor.LssmorError, match=message):
        call()


def test_a_parameter_either_varies_or_does_not():
    with pytest.raises(lssmor.LssmorError, match="both with and without varying"):
        lssmor.first_order(A=[(-k, [[1]]), (-Parameter("k", 0.5, 2, varying=True), [[1]])], B=[1], C=[1])


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-k^2", -1.69),
        ("2^-1*k", 0.65),
        ("2^3^2", 512),
        ("h/4/2", 5),
        ("h - k - 1", 37.7),
        ("sqrt(h*10)", 20),
    ],
)
def test_precedence(text, value):
    assert evaluated(resolved(text, KNOWN), VALUES) == pytest.approx(value)


@pytest.mark.parametrize(
    "text",
    [
        "",
        "(h",
        "h)",
        "h +",
        "2 h",
        "1/0",
        "9^9^9",
        "(" * 5000,
        "chebyshev(h; 1 2: 3)",
        "chebyshev(log(x); 1: 3)",
    ],
    ids=lambda text: text[:25],
)
def test_text_that_is_no_formula(text):
    with pytest.raises(lssmor.LssmorError):
        resolved(text, KNOWN)


def test_parameters_that_no_formula_uses_are_known():
    known = declared({"h": [5, 1000], "k": [0.5, 2]})
    resolved("1 / h", known)
    assert known.unused == ["k"]
