"""Derivatives of natural frequencies, against closed forms and differences of dense eigenvalues."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

import lssmor
from lssmor import Parameter

k, m = Parameter("k", 0.5, 2), Parameter("m", 0, 1)
VALUES, N = {"k": 1.2, "m": 0.3}, 6
CHAIN = 2 * np.eye(N) - np.eye(N, k=1) - np.eye(N, k=-1)
END, SKEW, ONES = np.diag(np.eye(N)[-1]), np.eye(N, k=1) - np.eye(N, k=-1), np.ones(N)


def chain(k, m, stored=np.asarray, **damping):
    M, K = [(1, stored(np.eye(N))), (m, stored(END))], [(k**3, stored(CHAIN)), (1, stored(END))]
    return lssmor.second_order(M=M, K=K, B=ONES, C=ONES, **damping)


def eigenfrequencies(system):
    M, E, K = (f(1) * sp.csr_array(A).toarray() for f, A in system.terms)
    poles = la.eigvals(np.block([[0 * M, np.eye(N)], [-la.solve(M, K), -la.solve(M, E)]]))
    return np.sort(abs(poles[poles.imag > 0]))


@pytest.mark.parametrize(
    "options",
    [
        lambda k, m: {},
        lambda k, m: {"rayleigh": (0.1 * m, 0.02), "stored": sp.csr_array},
        lambda k, m: {"loss_factor": 0.3 * m},
        lambda k, m: {"E": [(m, END)]},
        lambda k, m: {"E": [(k, SKEW), (0.1, END)]},
    ],
    ids=["undamped", "rayleigh", "loss factor", "damper", "rotor"],
)
def test_against_differences(options):
    system = chain(k, m, **options(k, m))
    found = system.frequency_gradient(system.at(**VALUES).modes((0, 10), unit="hz"), **VALUES)
    for name, x in VALUES.items():
        moved = (VALUES | {name: x + h} for h in (1e-6, -1e-6))
        above, below = (eigenfrequencies(chain(**values, **options(**values))) for values in moved)
        np.testing.assert_allclose(found[name], (above - below) / 2e-6 / (2 * np.pi), atol=1e-7)


def test_rigid_repeated_and_overdamped_modes():
    coupling = np.array([[0, 0, 0], [0, 0, 1.0], [0, 1.0, 0]])
    K = [(k, np.diag([0, 4.0, 4.0])), (m, coupling)]
    system = lssmor.second_order(M=np.eye(3), K=K, rayleigh=(0, 3), B=np.ones(3), C=np.ones(3))
    found = system.frequency_gradient(system.at(k=1, m=0).modes((0, 10)), k=1, m=0)
    np.testing.assert_allclose([found["k"], found["m"]], [[0, 1, 1], [0, -0.25, 0.25]], atol=1e-12)


def test_the_decay_rates_of_a_first_order_model():
    system = lssmor.first_order(A=[(-1 / (1 / k + 1), CHAIN)], B=ONES, C=ONES)
    found = system.frequency_gradient(system.at(k=1).modes((0, 10)), k=1)
    np.testing.assert_allclose(found["k"], la.eigvalsh(CHAIN) / 4)


def test_modes_of_other_values_are_refused():
    system = chain(k, m)
    modes = system.at(**VALUES).modes((0, 10))
    for call, message in [
        (
            lambda: system.frequency_gradient(modes, k=1.21, m=0.3),
            "not the modes of this model at .*k = 1.21",
        ),
        (lambda: system.frequency_gradient((0, 10), **VALUES), "modes must be what"),
        (lambda: system.frequency_gradient(modes, k=[1, 2], m=0), "one value of 'k'"),
        (lambda: system.at(**VALUES).frequency_gradient(modes), "has none"),
    ]:
        with pytest.raises(lssmor.LssmorError, match=message):
            call()
