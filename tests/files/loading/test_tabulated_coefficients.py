"""`table(...)` in a model file's formulas, against NumPy's interpolation."""

import math
import operator
from types import SimpleNamespace

import numpy as np
import pytest

import lssmor
from lssmor import LssmorError
from lssmor._files.saved.expressions import resolved

SPEED = {"rpm": lssmor.Parameter("rpm", 0, 30)}
TABLE, POINTS = "table(rpm; -10: 1, 10: 9, 20: 4, 30: 16)", ([-10, 10, 20, 30], [1, 9, 4, 16])


def test_a_bearing_table_is_reduced_saved_and_swept(tmp_path):
    np.save(tmp_path / "one.npy", np.eye(1))
    (tmp_path / "rotor.toml").write_text(
        'rayleigh = [0.1, 0]\n[parameters]\nrpm = [0, 30]\n[matrices]\nM = "one.npy"\nB = "one.npy"\n'
        f'C = "one.npy"\nK = "one.npy"\n[[sums]]\nmatrix = "K"\ninto = "K"\nscale = "2 * {TABLE}"'
    )
    lssmor.save(lssmor.reduce(lssmor.load(tmp_path / "rotor.toml"), (0, 8)).rom, tmp_path / "rom.npz")
    speeds = np.linspace(0, 30, 7)
    diagram = lssmor.load(tmp_path / "rom.npz").campbell((0, 8), rpm=speeds)
    assert np.allclose(diagram.frequencies[:, 0] ** 2, 2 * np.interp(speeds, *POINTS))


@pytest.mark.parametrize(("speed", "slope"), [(-20, 0), (0, 0.4), (10, -0.5), (17, -0.5), (30, 1.2), (40, 0)])
def test_the_slope_and_the_form_for_generated_code(speed, slope):
    table = resolved(TABLE, SPEED)
    numbers = SimpleNamespace(
        number=float, parameter=lambda _: speed, add=sum, multiply=math.prod, power=operator.pow
    )
    assert table.fold(numbers) == pytest.approx(np.interp(speed, *POINTS))
    assert table.slope(lambda _: speed, "rpm") == pytest.approx(slope)
    assert table.extremes() == (4, 16)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("table(rpm; 0: 1)", "two or more"),
        ("table(rpm; 30: 1, 0: 2)", "ascending in rpm"),
        ("table(rpm; 0: 1e999, 30: 2)", "finite"),
        ("table(rpm; 0: 1, 20: 2)", "must cover the range of rpm, 0 to 30"),
        ("table(rpm; 0, 1)", "expected ':'"),
        ("1 / table(rpm; 0: -1, 30: 1)", "0|infinite"),
    ],
)
def test_bad_tables(text, message):
    with pytest.raises(LssmorError, match=message):
        resolved(text, SPEED)


def test_a_parameter_that_no_formula_uses_is_warned_of(tmp_path):
    (tmp_path / "a.toml").write_text(
        "[parameters]\nrpm = [0, 30]\n[matrices]\nA = [[-1.0]]\nB = [[1.0]]\nC = [[1.0]]\n"
    )
    with pytest.warns(lssmor.LssmorWarning, match="'rpm' is declared, but no formula uses it"):
        assert not lssmor.load(tmp_path / "a.toml").ranges
