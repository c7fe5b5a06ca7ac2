"""Tables, fractional terms and square roots: their values, and their fits against closed forms."""

import numpy as np
import pytest
from scipy.special import erfcx, j0

import lssmor
from lssmor.coefficients import Pole, Power, SquareRoot, Table, Zener

OMEGA = np.geomspace(0.1, 1e4, 61)
RUBBER = Zener(1, 3, 2e-2, 0.6)


def oscillator(modulus):
    return lssmor.StructuredSystem([(Power(2), 1), (modulus, 400)], B=400, C=1)


def test_a_table_goes_through_its_values_and_follows_their_curve():
    table, between = Table(OMEGA, RUBBER(1j * OMEGA)), 1j * np.sqrt(OMEGA[1:] * OMEGA[:-1])
    np.testing.assert_allclose(table(1j * OMEGA), RUBBER(1j * OMEGA), rtol=1e-13)
    np.testing.assert_allclose((2 * table)(-between), 2 * RUBBER(-between), rtol=3e-4)
    assert table(0) == table.values[0].real and table(1e9j) == pytest.approx(table.values[-1])
    assert Table([0, 1, 2], [[1, 0], [2, 1], [3, 1]])(0.5j) == 1.5 + 0.5j


@pytest.mark.parametrize(
    ("omega", "values", "message"),
    [
        ([1, 3, 2], [1, 1, 1], r"must rise, but omega\[2\]"),
        ([1, 2], [1, 1, 1], "2 frequencies, but 3 values"),
        ([0, 1], [1, 1], "at least two frequencies above 0"),
        ([1, 2], [1, np.nan], "NaN"),
        ([0, 1, 2], [1j, 1, 1], "must be real"),
    ],
)
def test_bad_tables(omega, values, message):
    with pytest.raises(lssmor.LssmorError, match=message):
        Table(omega, values)


def test_a_table_says_when_it_is_left():
    system = oscillator(Table(OMEGA, RUBBER(1j * OMEGA)))
    with pytest.warns(lssmor.LssmorWarning, match="leave a table that reaches from 0.1 to 10000"):
        system.transfer_function([1j, 2e4j])
    with pytest.warns(lssmor.LssmorWarning, match="from 0.01 to 100 rad/s leave a table"):
        assert lssmor.reduce(system, (0.01, 100)).warnings


def test_a_half_derivative_has_its_known_step_response():
    system, t = lssmor.StructuredSystem([(Power(0.5), 1), (1, 1)], B=1, C=1), np.linspace(0, 9, 10)
    y = system.causal_fit((0, 1e3), tol=1e-5).step_response(t).ravel()
    np.testing.assert_allclose(y[1:], 1 - erfcx(np.sqrt(t[1:])), atol=1e-5)


def test_a_square_root_gives_the_bessel_function():
    fitted, t = (
        lssmor.StructuredSystem([(SquareRoot(2), 1)], B=1, C=1).causal_fit((0, 50)),
        np.linspace(0, 9, 19),
    )
    np.testing.assert_allclose(fitted.impulse_response(t).ravel(), j0(2 * t), atol=2e-4)
    assert fitted.is_stable()


@pytest.mark.parametrize("f", [RUBBER, Power(1.3) * Pole(5), Power(-0.4), lambda s: np.sqrt(1 + s)])
def test_the_reported_error_is_that_of_the_fit(f):
    fitted = oscillator(f).causal_fit((1, 100), unit="hz")
    s = 2j * np.pi * np.geomspace(1, 100, 777)
    error = abs(fitted.terms[1][0](s) / f(s) - 1).max()
    assert error == pytest.approx(fitted.info["fit_error"], rel=0.2) and error < 1e-5
    np.testing.assert_allclose(
        fitted.to_first_order().transfer_function(s[::50]), fitted.transfer_function(s[::50])
    )


def test_a_reduced_model_has_poles_and_a_response_through_its_band():
    system = oscillator(RUBBER)
    rom = lssmor.reduce(system, (1, 200), tol=1e-5).rom
    (pole,) = [pole for pole in rom.poles() if pole.imag > 1]
    assert abs(pole**2 + 400 * RUBBER(pole)) < 1e-4 * abs(pole) ** 2
    t = np.array([0, 29, 30])
    harmonic = (system.transfer_function([20j]).item() * np.exp(20j * t[1:])).imag
    np.testing.assert_allclose(rom.simulate(t, lambda t: np.sin(20 * t))[1:, 0], harmonic, atol=1e-4)


def test_noise_is_reported_and_leaves_the_fit_dissipative(tmp_path):
    noisy = RUBBER(1j * OMEGA) * (1 + 0.01 * np.random.default_rng(0).normal(size=61))
    lssmor.save(oscillator(Table(OMEGA, noisy)), tmp_path / "table.npz")
    with pytest.warns(lssmor.LssmorWarning, match=r"fit of the coefficient of A2 is off by up to \d.\de-02"):
        lssmor.save(lssmor.load(tmp_path / "table.npz").causal_fit(), tmp_path / "fit.npz")
    fitted = lssmor.load(tmp_path / "fit.npz")
    assert fitted.is_stable() and fitted.terms[1][0](1j * np.geomspace(1e-6, 1e9, 999)).imag.min() > 0


def test_a_modulus_that_generates_energy_is_refused():
    with pytest.raises(lssmor.LssmorError, match="no causal time response"):
        oscillator(Table(OMEGA, RUBBER(-1j * OMEGA))).step_response([0, 1])


def test_a_function_of_parameters_alone_is_a_number_once_they_are_fixed():
    speed = lssmor.Parameter("speed", 0, 10)

    def bearing(s):
        return np.interp(speed, [0, 10], [1, 9])

    fixed = lssmor.second_order(M=1, E=[(bearing, 0.4)], K=[(bearing, 1)], B=1, C=1).at(speed=5)
    assert fixed.structure == "second-order"
    np.testing.assert_allclose(fixed.poles(), [-1 + 2j, -1 - 2j])


def test_a_function_with_a_narrow_feature_is_not_taken_for_a_number():
    k = lssmor.Parameter("k", 1, 2)
    system = lssmor.StructuredSystem([(lambda s: k * (2 if 7 < abs(s) < 7.01 else 1), 1)], B=1, C=1)
    np.testing.assert_allclose(system.at(k=2).transfer_function([1j, 7.005j]).ravel(), [0.5, 0.25])
