"""Checkpoints of format 1, of every kind, as the release that introduced it wrote them."""

import json
import shutil
import zipfile

import numpy as np
import pytest
import scipy.sparse as sp
from support import ROOT, beam, column, heat_square, truss

import lssmor
from lssmor._reduction.checkpoint import keys

FOLDER = ROOT / "tests/data/checkpoints_1"


def request(kind):
    """The system, the band and the options with which a file was written, and the order that it gave."""
    (M, K), (Mb, Kb), (Mt, Kt) = heat_square(21), beam(30), truss(60)
    heat, ends = {"B": column(441, 30), "C": column(441, 300).T}, {"B": column(62, 0), "C": column(62, 40).T}
    girder = lssmor.second_order(M=Mt, K=Kt, B=column(244, 5), C=column(244, 100).T)
    cooled = [(-1, K), (-lssmor.Parameter("h", 0.1, 100), sp.diags(1e-3 * (np.arange(441) < 63)))]
    plate = lssmor.first_order(E=M, A=-K - M, **heat)
    return {
        "plain": (plate, (1, 100), {"tol": 1e-4}, 5),
        "relative": (plate, (0, 100), {"tol": 1e-3, "error": "relative", "per_channel": True}, 5),
        "gdrop": (plate, (1, 100), {"tol": 1e-3, "method": "gdrop", "points": 20}, 4),
        "unstable": (lssmor.first_order(E=M, A=0.3 * M - K, **heat), (1, 9), {"tol": 1e-3}, 2),
        "free": (lssmor.second_order(M=Mb, K=Kb, rayleigh=(0, 1e-5), **ends), (1, 5e3), {"tol": 1e-3}, 6),
        "undamped": (girder, (0, 200), {"tol": 1e-3}, 10),
        "modal": (girder, (0, 200), {"tol": 1e-2, "modal_damping": 0.02}, 8),
        "parameter": (lssmor.first_order(E=M, A=cooled, **heat), (0.1, 100), {"tol": 1e-3}, 7),
    }[kind]


def last_record(path):
    with zipfile.ZipFile(path) as archive:
        return json.loads(
            archive.read(max(name for name in archive.namelist() if name.startswith("records")))
        )


def questions(record):
    return {keys.plain(key) for key in record["notes"] if key.startswith("Band(")}


@pytest.mark.filterwarnings("ignore:the reduced model is unstable")
@pytest.mark.parametrize("kind", sorted(path.stem for path in FOLDER.iterdir()))
def test_a_released_checkpoint_opens_whole(kind, tmp_path):
    system, band, options, order = request(kind)
    path = shutil.copy(FOLDER / f"{kind}.zip", tmp_path / "run")
    released = last_record(path)
    result = lssmor.reduce(system, band, checkpoint=path, solver="scipy", **options)
    fresh = lssmor.reduce(system, band, checkpoint=tmp_path / "fresh", solver="scipy", **options)
    assert result.converged and abs(result.rom.order - order) <= 1 and result.verify(4) <= options["tol"]
    assert {complex(*pair) for pair in released["points"] + released["shifts"]} <= set(result.sampled_points)
    # What is left to do is what the files do not hold: static solutions, slow modes, and refuted poles.
    left = {"relative": 4, "undamped": 4, "modal": 4, "unstable": 3, "parameter": fresh.solves - 1}
    assert result.solves <= left.get(kind, 0) and "went on from" in repr(result)
    for name in ("poles_at_zero", "unstable_poles"):
        np.testing.assert_allclose(result.rom.info.get(name, 0), fresh.rom.info.get(name, 0), atol=1e-9)
    written = last_record(tmp_path / "fresh")
    assert (written["question"], written["plan"]) == (released["question"], released["plan"])
    assert questions(released) <= questions(written)


def test_two_runs_cannot_share_a_checkpoint(tmp_path):
    system, band, options, _ = request("plain")
    refused = []

    def second_run(step):
        with pytest.raises(lssmor.LssmorError, match="another run that is still going") as caught:
            lssmor.reduce(system, band, checkpoint=tmp_path / "run", **options)
        refused.append(caught)

    first = lssmor.reduce(system, band, checkpoint=tmp_path / "run", progress=second_run, **options)
    assert first.converged and refused
    assert lssmor.reduce(system, band, checkpoint=tmp_path / "run", **options).solves == 0


@pytest.mark.parametrize(("old", "new"), [(b"), }", b"), |"), (b"'<f8'", b"'<x8'"), (b'"kept"', b'"kepx"')])
def test_damage_anywhere_is_named(old, new, tmp_path):
    system, band, options, _ = request("plain")
    (path := tmp_path / "run").write_bytes((FOLDER / "plain.zip").read_bytes().replace(old, new))
    with pytest.raises(lssmor.LssmorError, match="no checkpoint, or a damaged one"):
        lssmor.reduce(system, band, checkpoint=path, **options)
