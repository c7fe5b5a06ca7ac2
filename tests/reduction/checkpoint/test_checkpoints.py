"""Checkpoints and signals. The runs that are killed are real processes."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
import zipfile

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from support import (
    ROOT,
    assert_meets,
    beam,
    check_frequencies,
    column,
    heat_square,
    peak_error,
    random_system,
    truss,
)

import lssmor
from lssmor._reduction.checkpoint import store


class Killed(Exception):
    pass


@pytest.fixture
def path(tmp_path, monkeypatch):
    # However slow the disk is, every step is written.
    monkeypatch.setattr(store, "_MOMENT", np.inf)
    return tmp_path / "run.ckpt"


def stopped_after(steps, system, band, **options):
    seen = []

    def count(step):
        seen.append(step)
        if len(seen) == steps:
            raise Killed

    with pytest.raises(Killed):
        lssmor.reduce(system, band, progress=count, **options)
    return seen[-1]


def heat(scale=1.0, **others):
    M, K = heat_square(46)
    ports = {"B": column(46**2, 7, 900), "C": column(46**2, 1500).T}
    return lssmor.first_order(E=M, A=-scale * (K + M), **{**ports, **others})


@pytest.mark.parametrize("kind", ["convection", "dashpots", "delay", "memory", "complex", "index-3"])
@pytest.mark.parametrize("steps", [1, 2])
def test_it_goes_on_from_the_last_step(path, kind, steps):
    system, band = random_system(kind, 0)
    last = stopped_after(steps, system, band, tol=1e-8, checkpoint=path)
    result = lssmor.reduce(system, band, tol=1e-8, checkpoint=path)
    assert result.history[0].dimension == last.dimension and result.history[0].solves <= 6
    assert_meets(system, result, 1e-8, count=20)
    assert f"went on from {last.dimension} " in repr(result)
    assert os.listdir(path.parent) == [path.name]


def test_a_finished_run_needs_no_solve(path):
    first, again = (lssmor.reduce(heat(), (0.1, 1e3), checkpoint=path) for _ in range(2))
    assert again.solves == again.factorizations == 0 < first.factorizations
    assert again.converged and again.rom.order == first.rom.order
    assert again.error_estimate == pytest.approx(first.error_estimate, rel=0.05)
    np.testing.assert_array_equal(again.sampled_points, first.sampled_points)


@pytest.mark.parametrize(
    ("band", "options"),
    [
        ((1, 1e2), {"tol": 1e-9}),
        ((0, 1e5), {"tol": 1e-5}),
        ((1e3, 1e4), {"tol": 1e-5}),
        ((1, 1e2), {"tol": 1e-7, "projection": "galerkin"}),
        ((1, 1e2), {"tol": 1e-7, "certify": True}),
        ((1, 1e3), {"tol": 1e-5, "method": "gdrop"}),
    ],
)
def test_another_request_keeps_the_samples(path, band, options):
    first = lssmor.reduce(heat(), (1, 1e2), tol=1e-5, checkpoint=path)
    result = lssmor.reduce(heat(), band, checkpoint=path, **options)
    assert_meets(heat(), result, options["tol"], count=8)
    assert result.history[0].dimension >= first.history[-1].dimension
    assert set(first.sampled_points) <= set(result.sampled_points)


@pytest.mark.parametrize("method", ["gdrop", "drop"])
def test_the_papers_methods_sample_no_point_twice(path, method):
    system, options = lssmor.models.heated_rod(300), {"method": method, "points": 40, "checkpoint": path}
    last = stopped_after(2, system, (1e-3, 1e3), **options)
    result = lssmor.reduce(system, (1e-3, 1e3), **options)
    assert_meets(system, result, 1e-6, count=20)
    assert len(set(result.sampled_points)) == len(result.sampled_points)
    assert result.factorizations == len(result.sampled_points) - last.factorizations


def test_natural_frequencies_are_kept_wherever_it_stopped(path):
    M, K = truss(60)
    system = lssmor.second_order(M=M, K=K, B=column(M.shape[0], 5), C=column(M.shape[0], 100).T)
    exact = np.sqrt(abs(la.eigvalsh(sp.csr_array(K).toarray(), sp.csr_array(M).toarray())))

    def check(count, **options):
        rom = lssmor.reduce(system, (0, exact[count - 1 : count + 1].mean()), tol=1e-4, **options)
        found = np.sqrt(abs(la.eigvalsh(rom.rom.matrices["K"], rom.rom.matrices["M"])))
        assert rom.converged and rom.rom.info["poles_at_zero"] == 3
        np.testing.assert_allclose(found[3:count], exact[3:count], rtol=1e-6)
        return rom

    fresh = check(16)
    for steps in range(1, len(fresh.history) + 1):
        path.unlink(missing_ok=True)
        stopped_after(steps, system, fresh.band, tol=1e-4, checkpoint=path)
        assert check(16, checkpoint=path).solves < fresh.solves
    check(30, checkpoint=path)


def test_a_free_body_on_a_band_that_grows_towards_zero(path):
    M, K = beam(30)
    system = lssmor.second_order(M=M, K=K, rayleigh=(0, 1e-5), B=column(62, 0), C=column(62, 40).T)
    for band in ((2e3, 5e3), (1, 5e3), (1, 5e3)):
        result = lssmor.reduce(system, band, tol=1e-5, checkpoint=path)
        assert (
            result.converged
            and peak_error(system, result.rom, check_frequencies((max(band[0], 50), 5e3), result.rom)) <= 1e-5
        )
    assert result.rom.info["poles_at_zero"] == 2


@pytest.mark.filterwarnings("ignore:the reduced model is unstable")
def test_unstable_poles_are_remembered(path):
    M, K = heat_square(21)
    system = lssmor.first_order(E=M, A=0.3 * M - K, B=column(441, 30), C=column(441, 300).T)
    for band in ((1, 9), (1, 9), (1, 90)):
        result = lssmor.reduce(system, band, checkpoint=path)
        np.testing.assert_allclose(result.rom.info["unstable_poles"], [[0.3, 0]], atol=1e-6)
    with pytest.raises(lssmor.LssmorError, match="unstable"):
        lssmor.reduce(system, band, checkpoint=path, keep="stability")


def test_parameters(path):
    (M, K), cooled = heat_square(30), sp.diags(1e-3 * (np.arange(900) < 99))

    def build(high):
        A = [(-1, K), (-lssmor.Parameter("h", 0.1, high), cooled)]
        return lssmor.first_order(E=M, A=A, B=column(900, 30), C=column(900, 700).T)

    last = stopped_after(3, build(100), (0.1, 100), tol=1e-5, checkpoint=path)
    for high in (100, 1e3):
        result = lssmor.reduce(build(100), (0.1, high), tol=1e-5, checkpoint=path)
        assert result.converged and result.history[0].dimension >= last.dimension
        for h in (0.1, 7, 100):
            assert peak_error(build(100).at(h=h), result.rom.at(h=h), np.geomspace(0.1, high, 7)) <= 1e-5
    with pytest.raises(lssmor.LssmorError, match="ranges of its parameters"):
        lssmor.reduce(build(200), (0.1, 100), checkpoint=path)


def test_another_system_is_refused(path):
    lssmor.reduce(heat(), (1, 10), checkpoint=path)
    before, m = path.read_bytes(), dict(heat().matrices)
    nudged = sp.csr_array(m["A"], copy=True)
    nudged.data[777] *= 1 + 1e-6
    for other, cause in [
        (heat(1.001), "its A differs"),
        (lssmor.first_order(**{**m, "A": nudged}), "its A differs"),
        (heat(B=column(46**2, 900, 7)), "its B differs"),
        (heat(C=-m["C"]), "its C differs"),
        (heat(D=np.ones((1, 2))), "its D differs"),
        (lssmor.models.penzl(), "it has 2116 unknowns"),
        (lssmor.second_order(M=m["E"], K=-m["A"], B=m["B"], C=m["C"]), "it is first-order"),
    ]:
        with pytest.raises(lssmor.LssmorError, match=f"another system: {cause}"):
            lssmor.reduce(other, (1, 10), checkpoint=path)
    assert path.read_bytes() == before
    assert lssmor.reduce(heat(1 + 2e-16), (1, 10), checkpoint=path).solves == 0


def test_another_delay_is_refused(path):
    m = lssmor.models.heated_rod(200).matrices
    first, second = (lssmor.delay(A=m["A"], delays=[(t, m["A_tau"])], B=m["B"], C=m["C"]) for t in (3, 3.01))
    lssmor.reduce(first, (0.1, 10), checkpoint=path)
    with pytest.raises(lssmor.LssmorError, match="coefficients differ"):
        lssmor.reduce(second, (0.1, 10), checkpoint=path)


def test_other_files_are_left_alone(path):
    lssmor.reduce(heat(), (1, 10), checkpoint=path)
    whole, model, future = path.read_bytes(), path.with_name("model.npz"), path.with_name("future")
    lssmor.save(lssmor.models.penzl(9), model)
    with zipfile.ZipFile(future, "w") as archive:
        archive.writestr("format.json", json.dumps({"format": "lssmor checkpoint", "version": 2}))
    flipped = whole[:3000] + bytes([whole[3000] ^ 1]) + whole[3001:]
    cases = [
        (data, "no checkpoint, or a damaged") for data in (b"notes", whole[:-99], flipped, model.read_bytes())
    ]
    for data, message in [*cases, (future.read_bytes(), "version 2")]:
        path.write_bytes(data)
        with pytest.raises(lssmor.LssmorError, match=message):
            lssmor.reduce(heat(), (1, 10), checkpoint=path)
        assert path.read_bytes() == data
    for place, message in [(path.parent, "a folder"), (path / "x", "does not exist"), (3, "must be a path")]:
        with pytest.raises(lssmor.LssmorError, match=message):
            lssmor.reduce(heat(), (1, 10), checkpoint=place)


def test_a_checkpoint_of_version_1_is_read(path):
    shutil.copy(ROOT / "tests/data/checkpoint_1.zip", path)
    system = lssmor.models.heated_rod(100)
    result = lssmor.reduce(system, (0.1, 10), checkpoint=path)
    assert_meets(system, result, 1e-6, count=20)
    assert "went on from" in repr(result)


def test_a_failure_to_write_does_not_end_the_run(path):
    with pytest.warns(lssmor.LssmorWarning, match="cannot write the checkpoint") as caught:
        result = lssmor.reduce(
            heat(), (0.1, 1e3), checkpoint=path, progress=lambda _: shutil.rmtree(path.parent, True)
        )
    assert result.converged and len(caught) == 1


def test_each_vector_is_handed_over_once(path, monkeypatch):
    written, add = [], store.archive.Writer.add
    monkeypatch.setattr(
        store.archive.Writer, "add", lambda self, name, X: (written.append(X.nbytes), add(self, name, X))
    )
    result = lssmor.reduce(heat(), (0.1, 1e5), tol=1e-9, checkpoint=path)
    assert len(result.history) > 5 and sum(written) <= path.stat().st_size <= 1.1 * sum(written)


def command(line, cwd, **variables):
    return subprocess.Popen(
        [sys.executable, "-m", "lssmor", *line.split()],
        cwd=cwd,
        env={**os.environ, **variables},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


LONG = "demo fading-memory --size 60 --method drop --points 300 --solver scipy"
LONG += " --json -o rom.npz --checkpoint run.ckpt"


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("name", ["SIGKILL", "SIGTERM"])
def test_a_run_that_is_killed(path, name):
    with command(LONG, path.parent) as run:
        while not path.exists() and run.poll() is None:
            time.sleep(0.005)
        for _ in range(2):
            run.send_signal(getattr(signal, name))
            time.sleep(0.02)
        run.communicate()
    assert run.returncode == (130 if name == "SIGTERM" else -signal.SIGKILL)
    if name == "SIGTERM":
        assert lssmor.load(path.with_name("rom.npz")).info["converged"] is False
    with command(LONG, path.parent) as run:
        summary = json.loads(run.communicate()[0])
    assert summary["converged"] and summary["factorizations"] < len(summary["sampled_frequencies"]) == 300
    system, rom = lssmor.models.fading_memory(60), lssmor.load(path.with_name("rom.npz"))
    assert peak_error(system, rom, np.geomspace(1e-2, 1e4, 7)) <= 1e-6
    assert sorted(os.listdir(path.parent)) == ["rom.npz", "run.ckpt"]


@pytest.mark.parametrize("variable", ["PMIX_RANK", "PMI_RANK"])
def test_an_independent_task_does_its_work(tmp_path, monkeypatch, variable):
    with command("demo penzl --json -o rom.npz", tmp_path, **{variable: "3"}) as run:
        summary = json.loads(run.communicate()[0])
    assert run.returncode == 0 and lssmor.load(tmp_path / "rom.npz").order == summary["order"]
    with command("info absent.npz", tmp_path, **{variable: "3"}) as run:
        assert "lssmor: error" in run.communicate()[1] and run.returncode == 1
    monkeypatch.setenv(variable, "3")
    lssmor.save(lssmor.models.penzl(9), tmp_path / "own.npz")
    assert lssmor.load(tmp_path / "own.npz").order == 9
