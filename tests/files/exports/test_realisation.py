"""The state-space models that FMUs and C hold, against dense solves of the structured ones."""

import numpy as np
import pytest
import scipy.linalg as la
from exported import Thermal, chain, oscillator, peak_miss
from support import dense, random_system

import lssmor
from lssmor import Parameter, StructuredSystem
from lssmor._files.exports.c_export.realisation import block_model, parametric_model
from lssmor.coefficients import Delay, Pole, Power, Table, Zener

N = 6
K, EYE = 50 * chain(N), np.eye(N)
B, C = EYE[:, [0, 3]], EYE[[2, 5]]
TURN = la.qr(np.random.default_rng(1).normal(size=(N, N)))[0]
MASSLESS = np.diag([1.0, 0, 2, 0, 1, 1])
OMEGA = np.geomspace(0.05, 40, 9)


def direct(system, omega=OMEGA):
    def total(terms, s):
        return sum(complex(term.coefficient(s)) * dense(term.matrix) for term in terms)

    square, inputs, outputs = system.groups
    return np.array(
        [total(outputs, s) @ la.solve(total(square, s), total(inputs, s)) + system.D for s in 1j * omega]
    )


def turned(X):
    """The same matrix in coordinates in which no zero shows."""
    return TURN.T @ X @ TURN


def tied(stiffness=1.0, read_force=False):
    """Two of the masses are tied together by a Lagrange multiplier, which gives index 3."""
    tie = (EYE[1] - EYE[4])[None]
    M, constraint = la.block_diag(EYE, 0), np.block([[0 * EYE, tie.T], [tie, np.zeros((1, 1))]])
    terms = [(stiffness, la.block_diag(K, 0)), (1, constraint)]
    outputs = np.eye(N + 1)[[2, N if read_force else 5]]
    return lssmor.second_order(M=M, K=terms, E=0.1 * M, B=np.vstack([B, [0, 0]]), C=outputs)


def models(a, b):
    """a and b are numbers or parameters, from 0.5 to 4."""
    hidden = {"B": TURN.T @ B, "C": C @ TURN}
    return {
        "weights": lssmor.first_order(
            E=[(a, EYE)],
            A=[(-1 / (1 / a + b), K), (-b, EYE)],
            B=[(b**0.5, B)],
            C=[(a * b, C)],
            D=[(a, C @ K @ B)],
        ),
        "singular E": lssmor.first_order(E=turned(MASSLESS), A=[(-a, turned(K)), (-b, EYE)], **hidden),
        "rayleigh": lssmor.second_order(M=[(a, EYE)], K=[(b, K)], E=K / 100, B=B, C=C, Cv=C[::-1]),
        "acceleration": lssmor.second_order(M=[(a, EYE)], K=[(b, K)], E=EYE, B=B, Ca=C),
        "massless, damped": lssmor.second_order(M=turned(MASSLESS), K=[(a * b, turned(K))], E=EYE, **hidden),
        "massless, undamped": lssmor.second_order(
            M=[(b, turned(MASSLESS))], K=[(a, turned(K))], E=turned(MASSLESS), **hidden
        ),
        "constraint": tied(a * b),
        "memory": StructuredSystem(
            [(Power(1), EYE), (1, K), (Pole(a) * b, MASSLESS), (Power(1) * Pole(b) * Pole(2), K)], B, C
        ),
        "filtered ports": StructuredSystem(
            [(Power(1), EYE), (1, K)], [(Pole(a), B)], [(Pole(b) * Power(1), C)]
        ),
        "delay": StructuredSystem([(Power(1), EYE), (1, K), (Delay(a / 100) * b, EYE)], B, C),
    }


@pytest.mark.parametrize("name", models(1.0, 1.0))
def test_without_parameters(name):
    system = models(0.7, 3.0)[name]
    assert peak_miss(block_model(system, 8).matrices.response(1j * OMEGA), direct(system)) < 1e-10


@pytest.mark.parametrize("name", models(1.0, 1.0))
def test_with_parameters(name):
    equations = parametric_model(models(Parameter("a", 0.5, 4), Parameter("b", 0.5, 4))[name], 8).equations
    for a, b in [(0.5, 4.0), (3.1, 0.9)]:
        result = equations.at({"a": a, "b": b}).response(1j * OMEGA)
        assert peak_miss(result, direct(models(a, b)[name])) < 1e-10


@pytest.mark.parametrize("kind", ["convection", "singular-E", "index-3", "dashpots", "gyroscopic", "memory"])
def test_random_models_fall_into_modes(kind):
    system, _ = random_system(kind, 2, n=24)
    model = block_model(system, None)
    assert max(model.block_sizes) <= 2
    assert peak_miss(model.matrices.response(1j * OMEGA), direct(system)) < 1e-9


def test_a_constraint_force_is_proper():
    system = tied(read_force=True)
    assert peak_miss(block_model(system, None).matrices.response(1j * OMEGA), direct(system)) < 1e-10


def test_only_the_poles_that_cannot_be_separated_share_a_block():
    A = la.block_diag(np.eye(3, k=1) - 2 * np.eye(3), -5.0, [[-1, 7], [-7, -1]])
    system = lssmor.first_order(A=turned(A), B=B, C=C)
    model = block_model(system, None)
    assert model.block_sizes == [1, 2, 3]
    assert peak_miss(model.matrices.response(1j * OMEGA), direct(system)) < 1e-11


def test_a_free_body_is_no_false_alarm():
    free = K - 50 * np.diag(EYE[0])
    system = lssmor.second_order(M=EYE, K=turned(free), rayleigh=(0, 0.01), B=B, C=C)
    model = block_model(system, None)
    assert max(model.block_sizes) == 2
    assert peak_miss(model.matrices.response(1j * OMEGA), direct(system)) < 1e-9


def test_a_very_stiff_model_keeps_its_slow_modes():
    system = Thermal(10, decades=14).system()
    model = block_model(system, None)
    assert model.block_sizes == [1] * 10
    assert peak_miss(model.matrices.response(1j * OMEGA), direct(system)) < 1e-9


def test_rounding_is_no_feedthrough():
    system = lssmor.first_order(
        E=turned(MASSLESS), A=-turned(K), B=TURN.T @ EYE[:, [0, 1]], C=EYE[[1]] @ TURN
    )
    D = block_model(system, None).matrices.D
    assert D[0, 0] == 0 and D[0, 1] == pytest.approx(1 / K[1, 1])


@pytest.mark.parametrize("tabulated", [False, True])
@pytest.mark.parametrize("scale", [1.0, Parameter("a", 0.5, 1.5)])
def test_fractional_and_tabulated_terms_go_through_their_fit(tabulated, scale):
    modulus, measured = Zener(1, 2, 0.1, 0.6), np.geomspace(0.01, 100, 200)
    f = Table(measured, modulus(1j * measured)) if tabulated else modulus

    def model(f):
        terms = [(Power(2), np.eye(2)), (f, K[:2, :2])]
        return StructuredSystem(terms, B[:2, :1], EYE[:1, :2]).labelled({"band": (0.05, 40), "tol": 1e-3})

    exported = (block_model if scale == 1.0 else parametric_model)(model(f * scale), None)
    matrices = exported.matrices if scale == 1.0 else exported.equations.at({"a": 1.0})
    assert peak_miss(matrices.response(1j * OMEGA), direct(model(modulus))) < 1e-3
    assert 0 < exported.facts["fit_error"] < 1e-3


def test_a_poor_pade_approximation_warns():
    system = StructuredSystem([(Power(1), EYE), (1, K), (Delay(1.0), EYE)], B, C).labelled(
        {"band": (0.1, 30)}
    )
    with pytest.warns(lssmor.LssmorWarning, match="raise pade"):
        assert block_model(system, 2).facts["export_error"] > 1e-3


def test_an_unstable_model_warns():
    with pytest.warns(lssmor.LssmorWarning, match=r"unstable: .* exp\(3 t\)"):
        block_model(lssmor.first_order(A=np.diag([3.0, -1]), B=[[1], [1]], C=[[1, 1]]), None)
    gain = Parameter("gain", -5, 2)
    with pytest.warns(lssmor.LssmorWarning, match="unstable at gain = 2"):
        parametric_model(lssmor.first_order(A=[(gain, np.eye(1))], B=[[1]], C=[[1]]), None)


INDUCTOR = {"E": [[0, 0], [1e-9, 0]], "A": np.eye(2), "B": [[1], [0]], "C": [[1e3, 1]]}
MASS = Parameter("m", 1, 2)


@pytest.mark.parametrize("suffix", [".fmu", ".c"])
@pytest.mark.parametrize(
    ("system", "message"),
    [
        (lssmor.second_order(M=EYE, K=K, loss_factor=0.01, B=B, C=C), "complex"),
        (lssmor.first_order(**INDUCTOR), "improper"),
        (lssmor.second_order(M=MASSLESS, K=K, B=EYE[:, [1]], Cv=EYE[[1]]), "improper"),
        (lssmor.second_order(M=[(MASS, MASSLESS)], K=K, B=EYE[:, [1]], Cv=EYE[[1]]), "improper|no value"),
        (models(1.0, 1.0)["delay"], "pade=6"),
        (StructuredSystem([(Power(0.5), EYE), (1, K)], B, C), "no band"),
        (lssmor.models.penzl(3001), "reduce it first"),
        (oscillator()[0].labelled({"reduce": {"modal_damping": 0.02}}), "modal damping"),
    ],
)
def test_refusals_name_the_cause_and_write_nothing(tmp_path, suffix, system, message):
    with pytest.raises(lssmor.LssmorError, match=message):
        lssmor.save(system, tmp_path / f"part{suffix}", dt=0.1 if suffix == ".c" else None)
    assert not list(tmp_path.iterdir())
