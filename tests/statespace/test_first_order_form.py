"""The first-order form, against dense solves of the structured equations."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from support import dense

import lssmor
from lssmor._model.parameters.expressions import evaluated
from lssmor._statespace.linearise import FirstOrderForm
from lssmor.coefficients import Delay, Pole, Power

N, OMEGA = 5, np.array([0.2, 1.0, 3.0])
RNG = np.random.default_rng(2)
M, K = np.eye(N) + 0.1 * RNG.normal(size=(2, N, N))
B, C, LOCAL = RNG.normal(size=(N, 2)), RNG.normal(size=(3, N)), np.diag([1.0, 0, 0, 2, 0])


def direct(system):
    def total(terms, s):
        return sum(complex(term.coefficient(s)) * dense(term.matrix) for term in terms)

    K, B, C = system.groups
    return np.array([total(C, s) @ la.solve(total(K, s), total(B, s)) for s in 1j * OMEGA])


def build(name, a=1.5, matrix=np.asarray):
    square, inputs, outputs = {
        "cubic": ([(Power(3) * a, M), (Power(1), LOCAL), (1, K)], [(1, B)], [(Power(2), C)]),
        "complex": ([(Power(2), M), (1 + 0.1j, K), (a, LOCAL)], [(1j, B)], [(1, C)]),
        "memory": ([(Power(1), M), (1, K), (Pole(a) * Power(1), LOCAL)], [(1, B)], [(1, C)]),
        "derivatives": ([(Power(1), M), (a, K)], [(Power(2), B), (1, B[::-1])], [(Power(3), C)]),
        "filters": ([(Power(2), M), (1, K)], [(Pole(a) * Power(1), B)], [(Pole(2) * Pole(a), C)]),
        "delays": ([(Power(1), M), (1, K), (Delay(a / 10), LOCAL)], [(Delay(0.1), B)], [(Delay(0.2), C)]),
    }[name]
    return lssmor.StructuredSystem([(f, matrix(A)) for f, A in square], inputs, outputs)


NAMES = ["cubic", "complex", "memory", "derivatives", "filters", "delays"]


@pytest.mark.parametrize("matrix", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("name", NAMES)
def test_as_a_system(name, matrix):
    system = build(name, matrix=matrix)
    first = system.to_first_order(pade=6)
    assert first.structure == "first-order"
    np.testing.assert_allclose(direct(first), direct(system), rtol=1e-9)


@pytest.mark.parametrize("name", NAMES)
def test_with_a_parameter(name):
    form = FirstOrderForm.of(build(name, lssmor.Parameter("a", 1, 2)), 6)
    parts = np.tensordot(evaluated(form.weights, {"a": 1.2}), form.dense(), 1)
    for omega, H in zip(OMEGA, direct(build(name, 1.2)), strict=True):
        P = np.tensordot((1j * omega) ** np.arange(len(parts)), parts, 1)
        np.testing.assert_allclose(-P[:3, 2:] @ la.solve(P[3:, 2:], P[3:, :2]), H, rtol=1e-9)


@pytest.mark.parametrize("matrix", [np.asarray, sp.csr_array])
def test_a_filter_has_no_more_states_than_its_matrix_has_rank(matrix):
    assert build("memory", matrix=matrix).to_first_order().order == N + 2
