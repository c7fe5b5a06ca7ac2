"""MATLAB's InputDelay, OutputDelay and IODelay, against the formula."""

import numpy as np
import pytest
import scipy.io

import lssmor

RNG = np.random.default_rng(0)
PLANT = {"A": -np.diag([1.0, 2, 3, 4]), "B": RNG.random((4, 2)), "C": RNG.random((3, 4))}
S = 2j


@pytest.fixture
def load(tmp_path):
    def load(variables):
        scipy.io.savemat(tmp_path / "plant.mat", variables)
        return lssmor.load(tmp_path / "plant.mat")

    return load


@pytest.mark.parametrize("D", [np.zeros((3, 2)), RNG.random((3, 2))], ids=["strictly proper", "with D"])
@pytest.mark.parametrize(
    ("given", "delays"),
    [
        ({"InputDelay": 0.3}, 0.3),
        ({"InputDelay": [0, 0.5], "OutputDelay": [0.1, 0, 0.1]}, [[0.1, 0.6], [0, 0.5], [0.1, 0.6]]),
        ({"ioDelay": [[1, 2], [3, 4], [1, 2]], "InternalDelay": 0}, [[1, 2], [3, 4], [1, 2]]),
    ],
    ids=range(3),
)
def test_delays_are_applied_and_saved(load, tmp_path, given, delays, D):
    system = load({"sys": {**PLANT, "D": D, **given}})
    expected = PLANT["C"] @ np.linalg.solve(S * np.eye(4) - PLANT["A"], PLANT["B"]) + D
    expected = expected * np.exp(-S * np.array(delays))
    lssmor.save(lssmor.reduce(system, (0.1, 10), tol=1e-8).rom, tmp_path / "rom.npz")
    for model in (system, lssmor.load(tmp_path / "rom.npz")):
        np.testing.assert_allclose(model.transfer_function([S])[0], expected, atol=1e-7)


def test_a_delayed_feedthrough_is_no_fixed_degree_of_freedom(load):
    A = np.eye(20, k=1) + np.eye(20, k=-1) - 3 * np.eye(20)
    system = load({"A": A, "B": np.eye(20, 1), "C": np.eye(1, 20), "D": 0.5, "InputDelay": 0.3})
    assert lssmor.reduce(system, (0, 10), tol=1e-4).converged  # and a warning would fail the test


def test_delays_of_zero_change_nothing(load):
    assert list(load({**PLANT, "InputDelay": [0, 0]}).matrices) == list(load(PLANT).matrices)


def test_a_second_order_model_is_delayed_too(load):
    system = load({"M": np.eye(2), "K": np.eye(2), "B": [[1.0], [0]], "Cv": [[1.0, 0]], "OutputDelay": 0.25})
    assert system.transfer_function([S]).item() == pytest.approx(S * np.exp(-S / 4) / (S**2 + 1))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"InputDelay": [1, 2, 3]}, "3 entries, but the model has 2"),
        ({"OutputDelay": -1}, "not negative"),
        ({"InternalDelay": 1}, "where it acts"),
        ({"IODelay": [[1, 0], [0, 1], [0, 0]]}, "no sum of delays"),
    ],
)
def test_what_is_refused(load, given, message):
    with pytest.raises(lssmor.LssmorError, match=message):
        load({**PLANT, **given})


def test_another_unit_of_time_warns(load):
    load({"sys": {**PLANT, "InputDelay": 2, "TimeUnit": "seconds"}})
    with pytest.warns(lssmor.LssmorWarning, match="sys.TimeUnit is 'minutes'"):
        load({"sys": {**PLANT, "InputDelay": 2, "TimeUnit": "minutes"}})
