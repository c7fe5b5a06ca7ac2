"""Whether a mode is rigid, and whether a matrix is definite."""

import numpy as np
import pytest
import scipy.linalg as la

from lssmor._base.ranks import RowLayout
from lssmor._linalg.definiteness import is_definite, is_semidefinite
from lssmor._linalg.rigid import are_rigid, are_rigid_poles, has_few_digits


@pytest.mark.parametrize("unit", [1e-20, 1, 1e20])
@pytest.mark.parametrize(
    ("softness", "few_digits", "count"),
    [
        pytest.param([1e-17, -1e-16, 2e-13], False, 2, id="double precision needs no gap"),
        pytest.param([-3e-14, 4e-14, 1e-6], False, 2, id="an export with 14 digits"),
        pytest.param([5e-14, 2e-12, 2e-11], False, 0, id="a slender beam has no gap"),
        pytest.param([1e-12, 1e-5], False, 0, id="a soft mount"),
        pytest.param([-1e-12, 2e-12, 1e-5], False, 2, id="a negative one shows the rounding"),
        pytest.param([-1e-10, 1e-4], True, 1, id="a short export"),
        pytest.param([-1e-10, 1e-4], False, 0, id="buckling"),
    ],
)
def test_which_modes_are_rigid(softness, few_digits, count, unit):
    softness = np.array(softness)
    rigid = are_rigid(softness, unit * abs(softness), unit, few_digits)
    assert rigid.tolist() == [k < count for k in range(len(softness))]


def test_a_double_pole_splits_further_than_a_simple_one():
    poles = np.array([1e-7, -1e-7, -0.01 + 1j])
    assert are_rigid_poles(poles, 1, degree=2).tolist() == [True, True, False]
    assert not are_rigid_poles(poles, 1, degree=1).any()


def test_the_digits_of_an_export_are_seen():
    entries, layout = np.random.default_rng(0).uniform(1, 1e9, 200), RowLayout.even(200)
    assert not has_few_digits(entries, layout)
    assert has_few_digits(np.array([float(f"{x:.11e}") for x in entries]), layout)


@pytest.mark.parametrize("lowest", [-1e-3, 0, 1e-3])
@pytest.mark.parametrize("spread", [1, 1e20])
def test_definiteness_does_not_depend_on_units_or_on_a_skew_part(lowest, spread):
    rng, units = np.random.default_rng(0), np.geomspace(1 / spread, spread, 20)
    Q, skew = la.orth(rng.standard_normal((20, 20))), rng.standard_normal((20, 20))
    A = Q * np.append(lowest, np.linspace(1, 2, 19)) @ Q.T
    A, skew = (units[:, None] * X * units for X in (A, skew - skew.T))
    assert is_definite(A + skew, 1e-10) == (lowest > 0)
    assert is_definite(A + skew, -1e-10) == (lowest >= 0)
    assert is_semidefinite(lambda x: A @ x, A.diagonal(), abs(A).sum(axis=1), RowLayout.even(20)) == (
        lowest >= 0
    )
