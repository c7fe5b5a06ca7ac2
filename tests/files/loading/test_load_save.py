"""Whole models from files, and back."""

import json
import os

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from formats import abaqus_text, write_matlab_73
from support import KINDS, ROOT, dense, direct_response, model_path, random_system, tridiagonal

import lssmor
from lssmor.coefficients import Delay, Pole, Power, SquareRoot, Zener

M, K, E = sp.diags(np.arange(1.0, 6)), 100 * tridiagonal(5), tridiagonal(5, -0.1, 0.3, -0.1)
B, C = np.eye(5)[:, [1]], np.eye(5)[[0, 3]]
OMEGA = [0.5, 7]
GYRO = lssmor.second_order(M=M, K=K, rayleigh=(0, 1e-6), B=B, C=C)
DAMPED = lssmor.second_order(M=M, K=K, E=E, B=B, C=C)


def assert_same_response(system, expected):
    np.testing.assert_allclose(direct_response(system, OMEGA), direct_response(expected, OMEGA), rtol=1e-12)


def write_market(path, X):
    with open(path, "wb") as file:
        scipy.io.mmwrite(file, X, precision=17)


@pytest.fixture
def mat(tmp_path):
    def mat(**variables):
        scipy.io.savemat(tmp_path / "modèle 1.mat", variables)
        return tmp_path / "modèle 1.mat"

    return mat


@pytest.mark.parametrize("pattern", ["gyro.{}", "gyro_{}.mtx", "gyro{}.mtx", "GYRO-{}.MTX"])
@pytest.mark.parametrize("case", [str.upper, str.lower])
def test_gyroscope_as_files(tmp_path, pattern, case):
    for name, X in {"M": M, "K": K, "B": sp.coo_matrix(B), "C": C}.items():
        write_market(tmp_path / pattern.format(case(name)), X)
    (tmp_path / "README").write_text("notes")
    for path in (tmp_path, tmp_path / "gyro"):
        assert_same_response(lssmor.load(path, rayleigh=(0, 1e-6)), GYRO)


def test_gyroscope_in_one_file(mat, tmp_path):
    system = lssmor.load(
        mat(Problem={"name": "gyro", "A": K, "aux": {"M": M, "B": B, "C": C}}), rayleigh=(0, 1e-6)
    )
    assert_same_response(system, GYRO)
    assert "Problem.A is the stiffness" in system.info["notes"][0]
    assert_same_response(lssmor.load(mat(M=M, K=K, B=B.ravel(), C=C.T), rayleigh=(0, 1e-6)), GYRO)
    assert_same_response(lssmor.load(mat(model={"m": M, "k": K, "b": B, "c": C}), rayleigh=(0, 1e-6)), GYRO)
    write_matlab_73(
        tmp_path / "new.mat", {"Problem/A": K, "Problem/aux/M": M, "Problem/aux/B": B, "Problem/aux/C": C}
    )
    assert_same_response(lssmor.load(tmp_path / "new.mat", rayleigh=(0, 1e-6)), GYRO)
    assert "no damping" in lssmor.load(tmp_path / "new.mat").info["notes"][1]


def test_what_is_damping(mat):
    assert_same_response(lssmor.load(mat(M=M, K=K, D=E, B=B, C=C)), DAMPED)
    assert_same_response(lssmor.load(mat(M=M, K=K, E=E, B=B, C=C, D=np.zeros((2, 1)))), DAMPED)
    assert_same_response(lssmor.load(mat(M=M, K=K, C=E), inputs=[2], outputs=[1, 4], base=1), DAMPED)
    assert_same_response(lssmor.load(mat(M=M, K=K, C=E), B=B, C=C), DAMPED)
    assert_same_response(lssmor.load(mat(M=M, K=K, D=E, B=B, C=C), damping="none", rayleigh=(0, 1e-6)), GYRO)
    assert lssmor.load(mat(M=M, K=K, B=B, C=C, D=[[1], [2]])).D.sum() == 3
    assert lssmor.load(mat(M=M, K=K, B=B, C=E), damping="none").n_outputs == 5


@pytest.mark.parametrize(
    ("variables", "options", "message"),
    [
        ({"M": M, "K": K, "C": E, "B": B}, {}, "--damping"),
        ({"M": M, "K": K, "D": E, "E": E, "B": B, "C": C}, {}, "E or D is the damping"),
        ({"M": M, "K": K, "D": E, "B": np.eye(5), "C": np.eye(5)}, {}, "--damping"),
        ({"M": M, "K": K, "E": E, "B": B, "C": C}, {"rayleigh": (0, 1)}, "damping='none'"),
        ({"A": K, "B": B}, {}, "--collocated"),
        ({"M": M, "K": K}, {}, "--inputs"),
        ({"M": M, "A": K, "B": B, "C": C}, {}, "--structure"),
        ({"A": K}, {"inputs": [1], "outputs": [1]}, "base=0 or base=1"),
        ({"A": K}, {"inputs": [0], "outputs": [1], "base": 1}, "index 0 is outside 1 to 5"),
        ({"A": K}, {"inputs": ["1:1"], "collocated": True}, "carry none"),
        ({"M": M, "K": sp.tril(K), "B": B, "C": C}, {}, "K .* one triangle"),
        ({"A": K, "B": B, "C": C}, {"rayleigh": (0, 1)}, "second-order"),
        ({"A": K, "B": B, "C": C, "A_tau": K}, {}, "no tau"),
        ({"A": K, "B": B[:4], "C": C}, {}, "B has 4 rows"),
        ({"X": K}, {}, "needs A, or M and K"),
        ({"one": {"A": K}, "two": {"A": K}}, {}, "could each be A"),
    ],
)
def test_errors_name_the_option(mat, variables, options, message):
    with pytest.raises(lssmor.LssmorError, match=f"modèle 1.mat: .*{message}"):
        lssmor.load(mat(**variables), **options)


def test_options_that_settle_it(mat):
    first = lssmor.first_order(A=-K, E=M, B=B, C=B.T)
    assert_same_response(lssmor.load(mat(M=M, A=-K, B=B), structure="first-order", collocated=True), first)
    assert_same_response(lssmor.load(mat(M=M, K=sp.triu(K), E=E, B=B, C=C), triangle="mirror"), DAMPED)
    delayed = lssmor.delay(A=-K, delays=[(2, E)], B=B, C=C)
    assert_same_response(lssmor.load(mat(A=-K, Ad=E, tau=2, B=B, C=C)), delayed)
    with pytest.raises(lssmor.LssmorError, match="no such file"):
        lssmor.load("nowhere/model.mat")
    with pytest.raises(lssmor.LssmorError, match="no option 'raleigh'"):
        lssmor.load(mat(A=K), raleigh=(1, 2))


def test_labels_align_matrices_named_one_by_one(tmp_path):
    labels = ["3,1", "3,2", "8,1", "8,2", "20,3"]
    (tmp_path / "k").write_text(abaqus_text(K, labels))
    (tmp_path / "m").write_text(abaqus_text(sp.diags([2.0, 3]), [labels[4], labels[1]]))
    system = lssmor.load(K=tmp_path / "k", M=str(tmp_path / "m"), inputs="3:2", outputs=["3:1", "8:2"])
    assert_same_response(system, lssmor.second_order(M=np.diag([0, 3, 0, 0, 2]), K=K, B=B, C=C))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            '[matrices]\nA = "parts.mat:Kv"\n[[delays]]\ntau = 2\nmatrix = "A"\nscale = -0.5',
            lssmor.delay(A=E, delays=[(2, -0.5 * E)], B=B, C=C),
        ),
        (
            '[matrices]\nA = "parts.mat:Kv"\n[[memory]]\ngamma = 1.05\nmatrix = "Ke"',
            lssmor.integro_differential(A=E, memory=[(1.05, K)], B=B, C=C),
        ),
        (
            """terms = [
                {matrix = "mass2", coefficient = "power", exponent = 1.5},
                {matrix = "Ke", coefficient = [1, 0.02]},
                {matrix = "Kv", coefficient = "zener", g0 = 1, ginf = 9, tau = 0.1, alpha = 0.6},
            ]
            matrices = {mass2 = "parts.mat:Mass_1"}""",
            lssmor.StructuredSystem([(Power(1.5), M), (1 + 0.02j, K), (Zener(1, 9, 0.1, 0.6), E)], B=B, C=C),
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:.*not used")
def test_model_files(tmp_path, text, expected):
    scipy.io.savemat(tmp_path / "parts.mat", {"Mass_1": M, "Ke": K, "Kv": E, "B": B, "C": C})
    (tmp_path / "model").write_bytes(f'# é\r\nsource = "parts.mat"\r\n{text}'.encode("utf-16"))
    assert_same_response(lssmor.load(tmp_path / "model"), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[[terms]]\nmatrix = 'K'\ncoefficient = '__import__(\"os\")'", "unknown coefficient"),
        ("[[terms]]\nmatrix = 'K'\ncoefficient = 'delay'", "takes tau"),
        ("[[terms]]\nmatrix = 'K'", "no matrix K"),
        ("[[delays]]\nmatrix = 'K'\ntau = -1", "tau"),
        ("rayliegh = [0, 1]", "unknown key 'rayliegh'"),
        ("base = \n", "not valid TOML.*line 1"),
    ],
)
def test_bad_model_files(tmp_path, text, message):
    (tmp_path / "m.toml").write_text(text)
    with pytest.raises(lssmor.LssmorError, match=f"m.toml: .*{message}"):
        lssmor.load(tmp_path / "m.toml")


def test_real_models():
    assert_same_response(
        *(lssmor.load(model_path("oberwolfach/" + n)) for n in ("rail_371/rail_371_c60", "rail_371"))
    )
    assert lssmor.load(model_path("oberwolfach/LF10.mat")).matrices["E"].nnz == 82
    ports = {"inputs": [35], "outputs": [35], "base": 0}
    assert lssmor.load(model_path("nlevp/shaft.mat"), **ports).matrices["E"].nnz == 1
    assert lssmor.load(model_path("nlevp/utrecht1331.mat"), **ports).matrices["E"].dtype == complex
    assert lssmor.load(model_path("formats/petsc"), **ports).order == 107
    assert lssmor.load(model_path("formats/abaqus"), **ports).order == 345


def assert_identical(loaded, system):
    assert (loaded.structure, loaded.parameters) == (system.structure, system.parameters)
    assert [f for f, _ in loaded.terms] == [f for f, _ in system.terms]
    assert {**loaded.info, "notes": None} == {**system.info, "notes": None}
    assert list(loaded.matrices) == list(system.matrices)
    for name, X in system.matrices.items():
        assert sp.issparse(loaded.matrices[name]) == sp.issparse(X)
        np.testing.assert_array_equal(dense(loaded.matrices[name]), dense(X))


@pytest.mark.filterwarnings("ignore:the reduced model is unstable")
@pytest.mark.parametrize("name", ["model.npz", "model.mat", "folder"])
@pytest.mark.parametrize("kind", [*KINDS, "undamped"])
def test_round_trip(tmp_path, kind, name):
    system, band = random_system(kind.replace("undamped", "rayleigh"), 0, n=20)
    rom = lssmor.reduce(system, band, tol=1e-3).rom
    assert (rom.info["band"], rom.info["tol"], rom.info["converged"]) == (band, 1e-3, True)
    for model in (lssmor.second_order(M=M, K=K, B=B, Cv=C) if kind == "undamped" else system, rom):
        lssmor.save(model, tmp_path / name)
        assert_identical(lssmor.load(tmp_path / name), model)
    assert os.listdir(tmp_path) == [name]


def test_matlab_names(tmp_path):
    lssmor.save(lssmor.reduce(lssmor.models.heated_rod(50), (0.1, 10)).rom, tmp_path / "rom.mat")
    variables = scipy.io.loadmat(tmp_path / "rom.mat")
    assert {*"ABCDE", "A_tau", "tau", "band", "tol", "error_estimate", "converged"} <= set(variables)
    assert variables["tau"] == 3


VERSION_1 = lssmor.StructuredSystem(
    [
        (Power(2), M),
        (1 + 0.5j, dense(K)),
        (-Delay(0.25), E),
        (Pole(3), E),
        (Zener(1, 2, 3, 0.5), M),
        (SquareRoot(2), M),
    ],
    B=B,
    C=C,
    Cv=C[::-1],
    D=[[1], [2]],
).labelled({"band": (0.0, 10.0), "tol": 1e-6, "error_estimate": 5e-7, "converged": True})


@pytest.mark.parametrize("name", ["version_1.npz", "version_1.mat", "version_1"])
def test_files_of_version_1_still_open(name):
    assert_identical(lssmor.load(ROOT / "tests" / "data" / name), VERSION_1)


def test_a_newer_version_is_refused(tmp_path):
    np.savez(tmp_path / "new.npz", lssmor=json.dumps({"format_version": 4}))
    with pytest.raises(lssmor.LssmorError, match=r"format version 4 is newer.*upgrade"):
        lssmor.load(tmp_path / "new.npz")


def test_a_callable_is_supplied_again(tmp_path):
    system = lssmor.StructuredSystem([(Power(2), M), (np.cosh, K)], B=B, C=C)
    with pytest.warns(lssmor.LssmorWarning, match="A2 is a Python callable"):
        lssmor.save(system, tmp_path / "m.npz")
    with pytest.raises(lssmor.LssmorError, match=r"coefficients=\{'A2': f\}"):
        lssmor.load(tmp_path / "m.npz")
    assert_identical(lssmor.load(tmp_path / "m.npz", coefficients={"A2": np.cosh}), system)


def test_nothing_is_lost(mat, tmp_path):
    source = mat(A=-K, B=B, C=C)
    (tmp_path / "link.mat").symlink_to(source)
    (tmp_path / "papers").mkdir()
    (tmp_path / "papers" / "A.mtx").write_text("mine")
    before, rom = source.read_bytes(), lssmor.reduce(lssmor.load(source), (1, 2)).rom
    for name, message in [
        (source.name, "never overwritten"),
        ("link.mat", "never overwritten"),
        ("papers", "left alone"),
        ("absent/rom.npz", "does not exist"),
        ("rom.txt", "writes .npz"),
    ]:
        with pytest.raises(lssmor.LssmorError, match=message):
            lssmor.save(rom, tmp_path / name)
    assert source.read_bytes() == before


@pytest.mark.parametrize("name", ["rom.npz", "rom.mat", "rom"])
def test_a_failed_write_leaves_the_old_file(tmp_path, name):
    resource = pytest.importorskip("resource")
    lssmor.save(DAMPED, tmp_path / name)
    large, limits = random_system("delay", 0, n=3000)[0], resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, limits[1]))
    try:
        with pytest.raises(lssmor.LssmorError, match="cannot write"):
            lssmor.save(large, tmp_path / name)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert_identical(lssmor.load(tmp_path / name), DAMPED)
    assert os.listdir(tmp_path) == [name]
