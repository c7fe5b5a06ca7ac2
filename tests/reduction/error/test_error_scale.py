"""The peak against which errors are measured, against closed forms."""

from types import SimpleNamespace

import numpy as np
import pytest

import lssmor
from lssmor._reduction.error.scale import error_scale
from lssmor._reduction.problem.requirement import Measure
from lssmor._solvers.small import SmallModel


def test_a_sharp_slow_resonance_does_not_raise_the_peak_of_the_other_modes():
    # The faint coupling shifts the slow resonance, so that subtracting the slow mode leaves a large rest.
    K, E = np.array([[1e-6, 1e-12], [1e-12, 1]]), np.diag([1e-12, 0.1])
    model = SmallModel.of(lssmor.second_order(M=np.eye(2), E=E, K=K, B=[1, 1], C=[1, 1]))
    s, surrogate = 1j * np.array([1e-3, 0.5, 1]), SimpleNamespace(slow=1, is_case=False, probes=None)
    scale = error_scale(Measure.of("peak", 1e-6), surrogate, model, s, model.response(s))
    assert scale.least == pytest.approx(10, rel=1e-3)
