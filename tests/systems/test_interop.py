"""Each conversion against the other library's own frequency response."""

import numpy as np
import pytest
from scipy import signal
from support import direct_response, need, random_system

import lssmor

OMEGA = np.array([0.05, 0.7, 4.0])


def small(kind):
    return random_system(kind, 1, n=18)[0]


def assert_same(H, system):
    expected = direct_response(system, OMEGA)
    np.testing.assert_allclose(H, expected, atol=1e-8 * abs(expected).max())


@pytest.mark.parametrize("kind", ["convection", "singular-E", "dashpots", "memory", "delay"])
def test_control(kind):
    need("control")
    system = small(kind)
    model = system.to_control(pade=12 if kind == "delay" else None)
    assert_same(np.array([model(1j * w, squeeze=False) for w in OMEGA]), system)
    assert_same(direct_response(lssmor.from_control(model), OMEGA), system)


@pytest.mark.parametrize("kind", ["convection", "singular-E", "index-3", "dashpots"])
def test_scipy(kind):
    system = small(kind)
    model = system.to_scipy()
    t = np.linspace(0, 1, 2001)
    u = np.outer(np.sin(3 * t), np.ones(system.n_inputs))
    y = system.simulate(t, u)
    np.testing.assert_allclose(signal.lsim(model, u, t)[1].reshape(y.shape), y, atol=1e-4 * abs(y).max())
    assert_same(direct_response(lssmor.from_scipy(model), OMEGA), system)


def test_a_scipy_transfer_function():
    model = signal.TransferFunction([1, 3], [1, 2, 5])
    assert_same(model.freqresp(OMEGA)[1][:, None, None], lssmor.from_scipy(model))


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        ("convection", "LTIModel"),
        ("memory", "LTIModel"),
        ("dashpots", "SecondOrderModel"),
        ("rayleigh", "SecondOrderModel"),
        ("delay", "LinearDelayModel"),
    ],
)
def test_pymor(kind, name):
    need("pymor")
    system = small(kind)
    model = system.to_pymor()
    assert type(model).__name__ == name
    # With Cv and more inputs than outputs, pyMOR's sweep disagrees with its own first-order form.
    assert_same((model if system.Cv is None else model.to_lti()).transfer_function.freq_resp(OMEGA), system)
    back = lssmor.from_pymor(model)
    assert back.structure == ("first-order" if kind == "memory" else system.structure)
    assert_same(direct_response(back, OMEGA), system)


def test_pymor_defaults():
    need("pymor")
    from pymor.models.iosys import LTIModel

    model = LTIModel.from_matrices(-np.diag([1.0, 2]), np.ones((2, 1)), np.ones((3, 2)))
    assert_same(model.transfer_function.freq_resp(OMEGA), lssmor.from_pymor(model))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: small("delay").to_scipy(), "pade="),
        (
            lambda: lssmor.first_order(E=np.eye(2, k=1), A=np.eye(2), B=[0, 1], C=[1, 0]).to_scipy(),
            "improper",
        ),
        (lambda: lssmor.from_scipy(signal.dlti([1], [1, 2])), "discrete"),
        (lambda: lssmor.from_scipy("model"), "must be"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(lssmor.LssmorError, match=message):
        call()


def test_to_control_is_continuous_whatever_the_default(monkeypatch):
    need("control")
    import control

    monkeypatch.setitem(control.config.defaults, "control.default_dt", True)
    assert lssmor.models.penzl(9).to_control().isctime(strict=True)


ROOTS = {
    "a small gain": ([-1], [-2, -3], 1e-15),
    "a large gain": ([-1, -5], [-2, -3], 1e20),
    "complex zeros over real poles": ([-1 + 2j, -1 - 2j, 4], [-2, -3, -0.5], 2),
    "a real zero over complex poles": ([0], [-1 + 2j, -1 - 2j], 2),
    "roots without their conjugates": ([1j], [-1 + 2j, -3], 1 - 2j),
    "a filter at a gigahertz": signal.ellip(12, 0.5, 80, 6e9, analog=True, output="zpk"),
    "thirty poles close together": signal.butter(15, [0.98, 1.02], "bandpass", analog=True, output="zpk"),
    "an integrator": ([], [0, 0, -1], 3),
    "a constant": ([], [], 3),
}


@pytest.mark.parametrize("name", ROOTS)
def test_zeros_and_poles_keep_their_product(name):
    zeros, poles, gain = map(np.asarray, ROOTS[name])
    s = 1j * (abs(poles).max(initial=0) or 1) * np.array([0.5, 0.97, 1.01])
    expected = gain * np.prod(s[:, None] - zeros, axis=1) / np.prod(s[:, None] - poles, axis=1)
    system = lssmor.from_scipy(signal.ZerosPolesGain(*ROOTS[name]))
    np.testing.assert_allclose(system.transfer_function(s).ravel(), expected, atol=1e-9 * abs(expected).max())
    assert system.order == max(len(poles), 1) and system.is_real == ("conjugates" not in name)


def test_a_scipy_transfer_function_with_two_outputs():
    numerators, denominator = [[2, 1, 3], [0, 1e-9, 4]], [1, 2, 5]
    expected = [np.polyval(row, 1j * OMEGA) / np.polyval(denominator, 1j * OMEGA) for row in numerators]
    system = lssmor.from_scipy(signal.TransferFunction(numerators, denominator))
    assert system.order == 2
    assert_same(np.transpose(expected)[:, :, None], system)


@pytest.mark.parametrize("gain", [1, 1e-18])
def test_a_control_transfer_function_with_several_ports(gain):
    need("control")
    import control

    numerators = [[[1, 2], [3], [0]], [[2, 0, 1], [1, 1], [7]]]
    denominators = [[[1, 3, 2.5], [2, 1], [1]], [[1, 3, 2.5], [1, 0.2, 9], [2]]]
    model = control.tf([[gain * np.array(b) for b in row] for row in numerators], denominators)
    system = lssmor.from_control(model)
    assert system.order == 5
    assert_same(np.array([model(1j * w) for w in OMEGA]), system)


@pytest.mark.parametrize("model", [signal.lti([1, 2, 3], [1, 2]), signal.lti([1, 2], [-1], 1)])
def test_more_zeros_than_poles_are_refused(model):
    with pytest.raises(lssmor.LssmorError, match="2 zeros and only 1 poles"):
        lssmor.from_scipy(model)
