"""A moving base, against a model in which the base is an unknown with a prescribed motion."""

import numpy as np
import pytest

import lssmor
from lssmor import LssmorError

M, K = np.diag([2.0, 1.0, 3.0]), np.array([[7.0, -3, 0], [-3, 3, 0], [0, 0, 5]])
LABELS = ["1:3", "2:3", "2:1"]
S = np.array([0.3j, 1.1j, 4j])


def transmissibility(mass=2.0):
    """The motion of the two masses when the spring of 4 below them, with its damper, is moved by 1."""
    return np.array(
        [
            np.linalg.solve(s**2 * np.diag([mass, 1]) + (1 + 0.02 * s) * K[:2, :2], [4 + 0.08 * s, 0])
            for s in S
        ]
    )


def shaken(**options):
    return lssmor.second_order(**{"M": M, "K": K, "rayleigh": (0, 0.02), "labels": LABELS, **options})


@pytest.mark.parametrize("direction", ["z", "Z", ["z"], [1, 1, 0]])
def test_outputs_are_relative_to_the_base(direction):
    H = shaken(base_acceleration=direction, C=LABELS[:2]).transfer_function(S)[:, :, 0]
    assert np.allclose(H, (transmissibility() - 1) / S[:, None] ** 2)


def test_absolute_accelerations_along_two_axes():
    system = shaken(base_acceleration=["x", "z"], Ca=LABELS, absolute_acceleration=True)
    H = system.transfer_function(S)
    assert np.allclose(H[:, :2, 1], transmissibility()) and not H[:, :2, 0].any()
    assert np.allclose(H[:, 2, 0], (5 + 0.1 * S) / (3 * S**2 + 0.1 * S + 5))
    assert np.allclose(lssmor.reduce(system, (0, 5), tol=1e-9).rom.transfer_function(S), H)


def test_the_load_follows_a_mass_that_is_a_parameter():
    masses = [(1, np.diag([0.0, 1, 3])), (lssmor.Parameter("m", 1, 9), np.diag([1.0, 0, 0]))]
    system = shaken(M=masses, base_acceleration="z", Ca=LABELS[:2], absolute_acceleration=True)
    assert np.allclose(system.at(m=5).transfer_function(S)[:, :, 0], transmissibility(5))


def test_supports_left_as_identity_rows_get_no_load():
    held = np.diag([0.0, 0, 1])
    system = shaken(M=M - 2 * held, K=K - 4 * held, labels=["1:3", "2:3", "3:3"], base_acceleration="z")
    assert system.B.ravel().tolist() == [-2, -1, 0]


def test_load_takes_the_same_options():
    options = {"M": M, "K": K, "rayleigh": (0, 0.02), "outputs": [0, 1], "base": 0}
    system = lssmor.load(
        base_acceleration=np.array([1, 1, 0]), output_kind="absolute-acceleration", **options
    )
    assert np.allclose(system.transfer_function(S)[:, :, 0], transmissibility())
    with pytest.raises(LssmorError, match="give one of them"):
        lssmor.load(base_acceleration="z", inputs=[0], **options)
    with pytest.raises(LssmorError, match="for second-order models"):
        lssmor.load(A=-K, C=[1, 0, 0], base_acceleration="z")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"base_acceleration": "w"}, "choose from x, y, z"),
        ({"base_acceleration": "y"}, "no unknown has the direction y"),
        ({"base_acceleration": []}, "is empty"),
        ({"base_acceleration": [1, 0]}, "all 3 unknowns"),
        ({"base_acceleration": "z", "labels": None}, "needs labels"),
        ({"base_acceleration": "z", "B": ["1:3"]}, "give one of them"),
        ({"base_acceleration": "z", "absolute_acceleration": True}, "needs outputs Ca"),
        ({"absolute_acceleration": True}, "need base_acceleration"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(LssmorError, match=message):
        shaken(C=[1, 0, 0], **options)


def test_a_second_shaker_is_not_added_in_silence():
    part = shaken(base_acceleration="z", C=LABELS)
    with pytest.warns(lssmor.LssmorWarning, match="already shaken in z"):
        assert lssmor.assemble([part], base_acceleration="z").input_names == ("base_z", "base_z_2")
    assert lssmor.assemble([part], base_acceleration="x").input_names == ("base_z", "base_x")
    with pytest.warns(lssmor.LssmorWarning, match="stay relative"):
        lssmor.assemble([part], base_acceleration="x", output_kind="absolute-acceleration")
    with pytest.raises(LssmorError, match="give output_kind where that part got it"):
        lssmor.assemble([part], output_kind="absolute-acceleration")


def test_a_rotation_by_name_needs_a_mesh_only_for_translations():
    disc = lssmor.second_order(M=2, K=1, labels=["1:6"], base_acceleration="rz")
    assert disc.B.ravel().tolist() == [-2]
    with pytest.raises(LssmorError, match="fields=True"):
        shaken(base_acceleration="rz")
