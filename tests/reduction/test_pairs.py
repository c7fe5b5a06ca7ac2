"""Every pair of features either meets the tolerance against dense solves, or is refused with its reason."""

import contextlib
import functools
import itertools

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from support import column, dense, heat_square, tridiagonal

import lssmor

MODELS = ("parameters", "no damping", "free body", "constraints", "complex data")
OPTIONS = {
    "modal_damping": {"modal_damping": 0.03},
    "points": {"points": np.linspace(1, 7, 9)},
    "per_channel": {"per_channel": True},
    "relative": {"error": "relative"},
    "stability": {"keep": "stability"},
    "passivity": {"keep": "passivity"},
    "certify": {"certify": True},
    "checkpoint": {},
    "gdrop": {"method": "gdrop"},
    "drop": {"method": "drop", "points": np.linspace(1, 7, 9)},
    "galerkin": {"projection": "galerkin"},
    "petrov-galerkin": {"projection": "petrov-galerkin"},
}
VALUES_OF_ONE_OPTION = [{"stability", "passivity"}, {"gdrop", "drop"}, {"galerkin", "petrov-galerkin"}]
REFUSED = {
    ("parameters", "gdrop"): "training set holds frequencies alone",
    ("parameters", "drop"): "training set holds frequencies alone",
    ("constraints", "certify"): "K is not semidefinite",
    ("modal_damping", "certify"): "modal damping is no term of K",
    ("modal_damping", "petrov-galerkin"): "needs symmetric reduced matrices",
}
# These meet the tolerance, but the full model itself lacks what is to be kept, and the result says so.
NOT_KEPT = {
    ("no damping", "stability"): "only marginally stable",
    ("free body", "stability"): "only marginally stable",
    ("complex data", "passivity"): "the full model is not passive",
}
PAIRS = [x for x in itertools.combinations([*MODELS, *OPTIONS], 2) if set(x) not in VALUES_OF_ONE_OPTION]
# Too large to be taken whole, so that every pair meets the error estimator.
MASS, LAPLACIAN = heat_square(21)
BAND, TOL, LOADS = (0.5, 7.0), 1e-3, column(441, 30, 333)
SPRINGS, LEFT = (sp.diags(x) for x in (0.02 * (np.arange(441) < 21), 1.0 * (np.arange(441) % 21 < 10)))
LEFT_HALF = LEFT @ LAPLACIAN @ LEFT - sp.diags(LEFT @ LAPLACIAN @ LEFT @ np.ones(441))
# Two pairs of nodes move together, which leaves a free body free.
TIES = column(441, 100, 200) - column(441, 150, 410)


@functools.cache
def exact_modes(free, tied, value):
    N = la.null_space(TIES.T) if tied else np.eye(441)
    K = dense(LAPLACIAN + SPRINGS * (not free) + value * LEFT_HALF)
    squares, shapes = la.eigh(N.T @ K @ N, N.T @ dense(MASS) @ N)
    return np.where(squares > 1e-9, squares, 0), N @ shapes


def model(features):
    """The system, and at each value of its parameter the masses, stiffnesses and ports of its motions."""
    held = SPRINGS * ("free body" not in features)
    B = LOADS * [1, 1e-3] + (0.5j * LOADS[::-1] if "complex data" in features else 0)
    e = lssmor.Parameter("e", 0.1, 0.3) if "parameters" in features else 0.2
    G = TIES[:, : 2 * ("constraints" in features)]
    extra = G.shape[1]

    def padded(A):
        return sp.block_diag([A, sp.csr_array((extra, extra))]) if extra else A

    K = sp.bmat([[LAPLACIAN + held, G], [G.T, None]]) if extra else LAPLACIAN + held
    undamped = {"no damping", "modal_damping"} & set(features)
    ports = np.pad(B, ((0, extra), (0, 0)))
    system = lssmor.second_order(
        M=padded(MASS),
        K=[(1, K), (e, padded(LEFT_HALF))],
        E=None if undamped else padded(0.1 * MASS),
        B=ports,
        Cv=ports.real.T,
    )

    def modes(value):
        squares, shapes = exact_modes("free body" in features, "constraints" in features, value)
        return squares, B.real.T @ shapes, shapes.T @ B

    return system, modes


def true_error(features, rom, squares, outputs, inputs):
    """In the measure that the manual states for these features."""
    natural = np.sqrt(squares)
    omega = np.union1d(np.linspace(*BAND, 300), natural[(natural > BAND[0]) & (natural < BAND[1])])
    on_ray = "no damping" in features and "modal_damping" not in features
    s = ((0.01 + 1j if on_ray else 1j) * omega)[:, None]
    damping = 0.06 * natural if "modal_damping" in features else 0.1 * ("no damping" not in features)
    gains = s / (s * s + damping * s + squares)
    H, elastic = (np.einsum("pk,sk,km->spm", outputs, x, inputs) for x in (gains, gains * (squares > 0)))

    def sizes(X):
        return abs(X) if "per_channel" in features else np.linalg.norm(X, 2, axis=(1, 2), keepdims=True)

    peak = np.minimum(sizes(H).max(axis=0), sizes(elastic).max(axis=0))
    divisor = sizes(H) if "relative" in features else np.maximum(peak, sizes(H))
    return (sizes(H - rom.transfer_function(s[:, 0])) / divisor).max()


@pytest.mark.filterwarnings("ignore:the reduced model is unstable")
@pytest.mark.parametrize(
    "features",
    [
        pytest.param(x, id="+".join(x), marks=[pytest.mark.slow] if x[0] == "parameters" else [])
        for x in PAIRS
    ],
)
def test_a_pair_of_features(features, tmp_path):
    system, modes = model(features)
    options = {key: value for name in features for key, value in OPTIONS.get(name, {}).items()}
    options |= {"checkpoint": tmp_path / "run"} if "checkpoint" in features else {}
    if features in REFUSED:
        with pytest.raises(lssmor.LssmorError, match=REFUSED[features]):
            lssmor.reduce(system, BAND, TOL, **options)
        return
    if features in NOT_KEPT:
        with pytest.warns(lssmor.LssmorWarning, match=NOT_KEPT[features]):
            result = lssmor.reduce(system, BAND, TOL, **options)
        assert not result.converged and true_error(features, result.rom, *modes(0.2)) <= TOL
        return
    results = [lssmor.reduce(system, BAND, TOL, **options) for _ in range(1 + ("checkpoint" in features))]
    for value in (0.1, 0.17, 0.3) if system.ranges else (0.2,):
        exact = modes(value)
        for result in results:
            rom = result.rom.at(e=value) if system.ranges else result.rom
            assert result.converged and rom.order <= 60
            assert true_error(features, rom, *exact) <= (result.error_bound or TOL) <= TOL
            assert "stability" not in features or rom.is_stable()
            assert "passivity" not in features or rom.is_passive()


# The applications, each with the others and with every feature above. Their pilot reductions and builds
# multiply the work, so they take a short chain of masses.
APPLICATIONS = ("interface", "initial_states", "varying", "parametrize")
APPLIED_PAIRS = [
    x for x in itertools.combinations([*APPLICATIONS, *MODELS, *OPTIONS], 2) if x[0] in APPLICATIONS
]
APPLIED_REFUSED = {
    ("interface", "certify"): "certify does not go with interface",
    ("varying", "parametrize"): "add that to the ranges",
    ("parametrize", "parameters"): "add that to the ranges",
    ("parametrize", "certify"): "is not semidefinite",
    **dict.fromkeys(
        itertools.product(["varying", "parametrize"], ["gdrop", "drop"]),
        "training set holds frequencies alone",
    ),
}
CHAIN, LABELS = 24, [f"{k + 1}:1" for k in range(24)]
#: The parameter that a feature brings. Each stiffens the left half of the chain.
NAMES = {"parameters": "e", "varying": "v", "parametrize": "b"}


def chain_matrices(features):
    """The chain's stiffness, that of its left half, its constraints and its loads."""
    whole, half = (100 * dense(tridiagonal(n)) for n in (CHAIN, CHAIN // 2))
    whole[-1, -1] = half[0, 0] = half[-1, -1] = 100
    whole[0, 0] = 100 if "free body" in features else 200
    ties = column(CHAIN, 8) - column(CHAIN, 15) if "constraints" in features else np.zeros((CHAIN, 0))
    B = column(CHAIN, 3, 20) * [1, 1e-3]
    B = B + 0.5j * B[::-1] if "complex data" in features else B
    return whole, la.block_diag(half, 0 * half), ties, B


def chain(features):
    whole, half, ties, B = chain_matrices(features)
    extra = ties.shape[1]
    K = np.block([[whole, ties], [ties.T, np.zeros((extra, extra))]])
    M, half, B = np.pad(np.eye(CHAIN), (0, extra)), np.pad(half, (0, extra)), np.pad(B, ((0, extra), (0, 0)))
    terms = [
        (lssmor.Parameter(NAMES[name], 0.1, 0.3, varying=name == "varying"), half)
        for name in ("parameters", "varying")
        if name in features
    ]
    E = None if {"no damping", "modal_damping"} & set(features) else 0.1 * M

    def build(b=0.0):
        stiffness = [(1, K + b * half), *terms] if terms else K + b * half
        labels = [*LABELS, "99:1"][: len(M)]
        return lssmor.second_order(M=M, E=E, K=stiffness, B=B, Cv=B.real.T, labels=labels)

    return lssmor.parametrize(build, {"b": (0.1, 0.3)}) if "parametrize" in features else build()


def chain_modes(features, value):
    """The squared frequencies, the shapes and the loads, where every parameter has that value."""
    whole, half, ties, B = chain_matrices(features)
    N = la.null_space(ties.T) if ties.size else np.eye(CHAIN)
    squares, shapes = la.eigh(N.T @ (whole + value * len(NAMES.keys() & features) * half) @ N)
    return np.where(squares > 1e-9, squares, 0), N @ shapes, B


def assert_rings_down(features, result, rom, start, square, outputs, values):
    """From a mode at rest, the velocities are those of one oscillator."""
    t, omega = np.linspace(0, 5, 40), np.sqrt(square)
    decay = 0.03 * omega if "modal_damping" in features else 0 if "no damping" in features else 0.05
    slowed = np.sqrt(square - decay**2)
    exact = np.outer(-square / slowed * np.exp(-decay * t) * np.sin(slowed * t), outputs)
    found = rom.simulate(t, None, x0=result.restrict(start, **values))
    assert abs(found - exact).max() <= 30 * TOL * abs(exact).max()


@pytest.mark.parametrize(
    "features",
    [
        pytest.param(x, id="+".join(x), marks=[pytest.mark.slow] if NAMES.keys() & x else [])
        for x in APPLIED_PAIRS
    ],
)
def test_an_application_with_another_feature(features, tmp_path):
    options = {key: value for name in features for key, value in OPTIONS.get(name, {}).items()}
    squares, shapes, B = chain_modes(features, 0.2)
    start = np.append(shapes[:, 2], [0.0] if "constraints" in features else [])
    options |= {"checkpoint": tmp_path / "run"} if "checkpoint" in features else {}
    options |= {"interface": [LABELS[0], LABELS[-1]]} if "interface" in features else {}
    options |= {"initial_states": start} if "initial_states" in features else {}
    if features in APPLIED_REFUSED:
        with pytest.raises(lssmor.LssmorError, match=APPLIED_REFUSED[features]):
            lssmor.reduce(chain(features), BAND, TOL, **options)
        return
    warned = pytest.warns(lssmor.LssmorWarning, match="not while it changes in time")
    with warned if features == ("interface", "varying") else contextlib.nullcontext():
        result = lssmor.reduce(chain(features), BAND, TOL, **options)
    assert result.converged
    for value in (0.1, 0.3, 0.2) if result.rom.ranges else (0.2,):
        values = dict.fromkeys(result.rom.ranges, value)
        rom, (squares, shapes, B) = (
            result.rom.at(**values) if values else result.rom,
            chain_modes(features, value),
        )
        if "interface" in features:
            found = la.eigvalsh(*(dense(rom.matrices[name]) for name in "KM"))
            inside = np.flatnonzero((squares > 0) & (squares < BAND[1] ** 2))
            np.testing.assert_allclose(np.sqrt(found[inside]), np.sqrt(squares[inside]), rtol=TOL)
        else:
            assert true_error(features, rom, squares, B.real.T @ shapes, shapes.T @ B) <= TOL
        assert "stability" not in features or rom.is_stable()
        assert "passivity" not in features or rom.is_passive()
    if "initial_states" in features:
        assert_rings_down(features, result, rom, start, squares[2], B.real.T @ shapes[:, 2], values)
