"""Every file that lssmor writes, under a limit on its size, which fails writes as a full disk does."""

import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from support import need

import lssmor
from lssmor import LssmorError, LssmorWarning
from lssmor._cli import main
from lssmor._files.exports.c_export.compiler import compiled

resource = pytest.importorskip("resource")

LAG = lssmor.first_order(A=-1, B=1, C=1)
K = np.array([[2.0, -1], [-1, 2]])


@contextmanager
def size_limit(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def check_refusal(folder, write):
    """With room for half of the largest file, or for nearly all, `write` raises and changes nothing."""
    write()
    before = contents(folder)
    largest = max(len(data) for data in before.values() if data)
    for size in (largest // 2, largest - 20):
        with pytest.raises(LssmorError, match="cannot write"), size_limit(size):
            write()
        assert contents(folder) == before


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "out").mkdir()
    return tmp_path / "out"


@pytest.mark.filterwarnings("ignore::lssmor.LssmorWarning")
@pytest.mark.parametrize("name", ["a.npz", "a.mat", "a", "a.sp", "a.c", "a.fmu", "a.pch"])
def test_models_and_exports(folder, name):
    system = LAG
    if name == "a.pch":
        system = lssmor.second_order(M=np.eye(2), K=K, labels=["1:1", "2:1"])
    check_refusal(
        folder, lambda: lssmor.save(system, folder / name, **({"dt": 0.1} if name == "a.c" else {}))
    )


def test_a_matrix_market_file_that_is_cut_in_its_last_lines(folder):
    system = lssmor.first_order(A=np.random.default_rng(0).random((20, 20)), B=np.ones(20), C=np.ones(20))
    check_refusal(folder, lambda: lssmor.save(system, folder / "a"))


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_a_library_that_does_not_fit_beside_its_sources():
    with pytest.raises(LssmorError, match="temporary files"), size_limit(4000):
        compiled({"fmu.c": "char table[100000] = {1};\n"})


@pytest.mark.parametrize("name", ["a.vtu", "a.pvd"])
def test_fields(folder, name):
    need("meshio")
    Path("a.inp").write_text("*NODE\n1,0\n2,1\n*ELEMENT,TYPE=T3D2\n1,1,2\n")
    lssmor.save(lssmor.second_order(M=np.eye(2), K=K, labels=["1:1", "2:1"]), "a.npz")
    system, series = lssmor.load("a.npz", mesh="a.inp"), name == "a.pvd"
    fields, times = {"x": K if series else K[0]}, [0, 1] if series else None
    check_refusal(folder, lambda: lssmor.save_fields(folder / name, system, fields, times=times))


@pytest.mark.parametrize(
    "command",
    [
        "response a.npz --band 1 2 -o out/a.csv",
        "response a.npz --band 1 2 -o out/a.s1p",
        *(f"simulate a.npz --until 1 --step 1 --points 2 --plot out/a.{x}" for x in ("png", "pdf", "svg")),
    ],
)
def test_the_files_of_the_command(folder, capsys, command):
    if "--plot" in command:
        need("matplotlib")
    lssmor.save(LAG, "a.npz")

    def write():
        if main(command.split()):
            raise LssmorError(capsys.readouterr().err)

    check_refusal(folder, write)


def test_standard_output(folder):
    lssmor.save(LAG, "a.npz")
    command = [sys.executable, "-B", "-m", "lssmor", "response", "a.npz", "--band", "1", "2"]
    with open(folder / "a.csv", "w") as file, size_limit(100):
        done = subprocess.run(command, stdout=file, stderr=subprocess.PIPE, text=True, check=False)
    assert done.returncode == 1
    assert done.stderr == "lssmor: error: cannot write to standard output: File too large\n"


def test_a_checkpoint_only_warns(folder):
    system = lssmor.first_order(A=-np.diag(np.arange(1.0, 41)), B=np.ones(40), C=np.ones(40))
    with pytest.warns(LssmorWarning, match="cannot write the checkpoint"), size_limit(300):
        lssmor.reduce(system, (0.1, 10), 1e-3, checkpoint=folder / "run.ckpt")
    assert not contents(folder)
