"""Modes over a parameter, against the closed forms of simple rotors."""

import numpy as np
import pytest
from support import need

import lssmor
from lssmor import LssmorError

SPEED = lssmor.Parameter("speed", 0, 4)


def rotor(bearing=1.0, **options):
    """A disc with two tilts, which whirl, and two translations on a bearing, which do not."""
    G, tilts = np.zeros((4, 4)), np.diag([1.0, 1, 0, 0])
    G[0, 1], G[1, 0] = 0.5, -0.5
    K = [(1, tilts), (bearing, np.diag([0, 0, 2.25, 0.64]))]
    return lssmor.second_order(M=np.eye(4), E=[(SPEED, G)], K=K, B=np.ones(4), C=np.ones(4), **options)


def whirls(speed):
    return np.sqrt(1 + (speed / 4) ** 2) + np.array([[-1], [1]]) * speed / 4


def columns(diagram):
    """In the order of the last value."""
    return diagram.frequencies[:, np.argsort(diagram.frequencies[-1])].T


def test_curves_keep_their_modes_through_crossings():
    # The forward whirl meets the stiffer translation at exactly 5 / 3.
    speeds = np.linspace(0, 4, 13)
    diagram = rotor().campbell((0, 3), speed=speeds)
    backward, forward = whirls(speeds)
    assert np.allclose(columns(diagram), [backward, 0.8 + 0 * speeds, 1.5 + 0 * speeds, forward])
    assert np.allclose(diagram.crossings(1), [0.8, np.sqrt(2 / 3), np.sqrt(2), 1.5], rtol=3e-3)


def test_a_mode_outside_the_band_is_nan():
    speeds = np.linspace(0, 4, 9)
    diagram = rotor().campbell((0.9, 2), speed=speeds)
    forward = diagram.frequencies[:, np.nanargmax(diagram.frequencies[5])]
    assert np.allclose(forward, np.where(whirls(speeds)[1] <= 2, whirls(speeds)[1], np.nan), equal_nan=True)
    assert diagram.frequencies.shape == (9, 3) and "nan" not in repr(diagram)


def test_a_bearing_stiffness_from_a_table():
    def bearing(s):
        return np.interp(float(SPEED), [0, 2, 4], [1, 4, 9])

    speeds, system = np.array([0, 1, 2, 4]), rotor(bearing)
    stiffer = columns(system.campbell((0, 9), speed=speeds))[-1]
    assert np.allclose(stiffer, 1.5 * np.sqrt([1, 2.5, 4, 9]))
    assert np.allclose(np.sort(system.at(speed=2).poles().imag)[-1], 3)


def test_one_parameter_is_swept_and_the_others_are_fixed():
    system = rotor(lssmor.Parameter("k", 1, 9))
    assert np.allclose(columns(system.campbell((0, 9), speed=0, k=[1, 4, 9]))[-1], [1.5, 3, 4.5])
    for values in ({"speed": [0, 1], "k": [1, 2]}, {"speed": 1, "k": 1}):
        with pytest.raises(LssmorError, match="vector of values for one parameter"):
            system.campbell((0, 9), **values)


@pytest.mark.slow
def test_the_plot_shows_the_curves_and_the_critical_speeds(tmp_path):
    need("matplotlib")
    diagram = rotor().campbell((0, 3), speed=np.linspace(0, 4, 5))
    lines = diagram.plot(tmp_path / "campbell.svg", slopes=[1]).axes[0].lines
    assert np.array_equal(lines[2].get_ydata(), diagram.frequencies[:, 2])
    assert np.array_equal(lines[-1].get_xdata(), diagram.crossings(1))
    assert "<svg" in (tmp_path / "campbell.svg").read_text()


@pytest.mark.parametrize("seed", range(3))
def test_curves_do_not_depend_on_the_bases_of_a_two_sided_projection(seed):
    V, W = np.random.default_rng(seed).standard_normal((2, 4, 4)) * [1, 1e-2, 1e2, 1]
    plain, speeds = rotor(), np.linspace(0, 4, 13)
    terms = [(f, W.T @ A @ V) for f, A in plain.terms]
    diagram = lssmor.StructuredSystem(terms, B=np.ones(4), C=np.ones(4)).campbell((0, 3), speed=speeds)
    backward, forward = whirls(speeds)
    assert np.allclose(columns(diagram), [backward, 0.8 + 0 * speeds, 1.5 + 0 * speeds, forward])
