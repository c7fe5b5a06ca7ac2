"""The one evaluator of small models, against matrices that are summed and solved here."""

import numpy as np

import lssmor
from lssmor._solvers.small import SmallModel
from lssmor.coefficients import Delay, Power

S = np.array([0.3j, 2j, 1 + 5j])
M, K, A, B, C = (
    np.random.default_rng(k).normal(size=shape) for k, shape in enumerate([(5, 5)] * 3 + [(5, 2), (3, 5)])
)


def system_in(units):
    """The units scale the equations and, the other way round, the unknowns."""
    k, rows, columns = lssmor.Parameter("k", 1, 3), units[:, None], units[::-1]
    terms = [(f, rows * X * columns) for f, X in ((Power(2), M), (k, K), (Delay(0.4), A))]
    return lssmor.StructuredSystem(terms, B=rows * B, Cv=C * columns, D=[(k, np.ones((3, 2)))])


def direct(s, k):
    return s * C @ np.linalg.solve(s * s * M + k * K + np.exp(-0.4 * s) * A, B) + k


def test_every_way_to_evaluate_gives_the_direct_solution():
    model, H = SmallModel.of(system_in(np.ones(5)), {"k": 2.0}), np.array([direct(s, 2) for s in S])
    matrices, inputs, outputs = model.assembled(
        *(table(S) for table in (model.tables.square, *model.tables.ports))
    )
    checked, doubtful = model.checked_response(S, np.ones((5, 1)))
    singly = [model.leading_response(5, point) for point in model.tables.points(S)]
    assembled = outputs.swapaxes(1, 2) @ np.linalg.solve(matrices, inputs) + model.D
    for found in (model.response(S), checked, singly, assembled):
        np.testing.assert_allclose(found, H, rtol=1e-11)
    assert not doubtful.any()


def test_reliable_states_do_not_depend_on_the_units():
    model = SmallModel.of(system_in(np.geomspace(1e-9, 1e9, 5)), {"k": 2.0})
    for side in (0, 1):
        (states,) = model.reliable_states_at(model.tables.point(S[1]), (side,))
        np.testing.assert_allclose(model.output(S[1:2], states[:, None], side)[0], direct(S[1], 2), rtol=1e-9)


def test_a_pole_is_flagged():
    model = SmallModel.of(lssmor.second_order(M=np.eye(2), K=[[5, -4], [-4, 5]], B=[1, 0], C=[1, 0]))
    assert model.reliable_states_at(model.tables.point(3j), (0,)) is None
    assert model.checked_response(np.array([2j, 3j]), np.array([[0.3], [-1.1]]))[1].tolist() == [False, True]
