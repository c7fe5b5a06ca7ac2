"""`lssmor modes`, and the flags for a mesh and a moving base."""

import numpy as np
import pytest
from calculix import EXPORT, bar, node
from calculix import run as run_calculix
from support import need

import lssmor
from lssmor._cli import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    K = [(lssmor.Parameter("k", 1, 16), np.diag([1.0, 0])), (27, np.diag([0, 1.0]))]
    pair = lssmor.second_order(M=np.diag([1.0, 3]), K=K, rayleigh=(0.2, 0), labels=["1:3", "2:3"])
    lssmor.save(pair, "pair.npz")

    def run(line, status=0):
        assert main(line.split()) == status
        return capsys.readouterr()

    return run


def test_the_table(run):
    lines = run("modes pair.npz --band 0 5 --at k=4 -o modes.csv").out.splitlines()
    assert lines[1].split() == ["1", "2", "0.05", "25.00%"] and lines[3].split() == ["sum", "100.00%"]
    assert np.allclose(np.loadtxt("modes.csv", delimiter=",", skiprows=1), [[2, 0.05, 1], [3, 0.1 / 3, 3]])


@pytest.mark.slow
def test_a_campbell_diagram(run, tmp_path):
    need("matplotlib")
    out = run("modes pair.npz --band 0 5 --over k 1 16 6 -o curves.csv --plot curves.svg").out
    table = np.loadtxt("curves.csv", delimiter=",", skiprows=1)
    assert np.allclose(table[:, 1] ** 2, table[:, 0]) and np.allclose(table[:, 2], 3)
    assert out.splitlines()[-1].split() == ["16", "4", "3"] and (tmp_path / "curves.svg").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--at k=4", "give --band"),
        ("--band 0 5", "give --at k=VALUE"),
        ("--band 0 5 --at k=4 --plot a.png", "needs --over"),
        ("--band 0 5 --over k 1 two 3", "two numbers and a count"),
        ("--band 0 5 --over k 1 2 3 --at k=2", "both set k"),
        ("--band 0 5 --over k 1 2 3 --fields a.vtu", "give --at"),
        ("--band 0 5 --at k=4 -o pair.npz", "never overwritten"),
    ],
)
def test_bad_flags(run, flags, message):
    assert message in run(f"modes pair.npz {flags}", status=1).err


def test_a_calculix_job_on_a_shaker(run, tmp_path):
    meshio = pytest.importorskip(need("meshio"))
    run_calculix(tmp_path / "job", bar(), EXPORT)
    (tmp_path / "job.inp").rename("deck.inp")
    assert "mass in y" in run("modes job --mesh deck.inp --band 0 1000 --hz --fields modes.vtu").out
    data = meshio.read("modes.vtu").point_data
    assert list(data) == ["node", "mode_1", "mode_2"] and data["node"][data["mode_1"][:, 2].argmax()] >= node(
        12
    )
    shaker = "--mesh deck.inp --base-acceleration z --outputs END:3 --output-kind absolute-acceleration"
    run(f"response job {shaker} --band 0.1 1 --hz --points 2 -o response.csv")
    assert np.allclose(np.loadtxt("response.csv", delimiter=",", skiprows=1)[:, 1::2], 1, atol=1e-4)
    run("convert job --mesh deck.inp --base-acceleration ry --outputs END:3 -o turned.npz")
    assert lssmor.load("turned.npz").input_names == ("base_ry",)
