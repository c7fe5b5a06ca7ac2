"""Labels, and all else that format version 3 added, in saved models and in punch files."""

import json

import numpy as np
import pytest
from part_models import dense, frame
from support import ROOT

import lssmor
from lssmor._model.coefficients import PartialFractions, Power, Table

S = 1j * np.array([1.0, 1.7, 3.0])
FORMS = [".npz", ".mat", ""]


def version_3():
    """A model with all that version 3 added. `tests/data/version_3*` hold it as it was first written."""
    h, k = lssmor.Parameter("h", 1, 9, varying=True), lssmor.Parameter("k", 2, 3)
    A = np.array([[2.0, -1, 0], [-1, 2, -1], [0, -1, 2]])
    terms = [
        (Power(2, scale=k), np.eye(3)),
        (Table([1, 2, 4], [1 + 0.1j, 1.5 + 0.3j, 2 + 0.2j]), A),
        (PartialFractions([0.5], [-1 + 2j], [0.1 - 0.3j]), np.diag([1.0, 0, 0])),
        (1 / (1 / h + 0.01), np.diag([0, 0, 1.0])),
    ]
    return lssmor.StructuredSystem(terms, B=[1, 2, 3], labels=["123456789012345:6", None, "7:0"])


def assert_is_version_3(system):
    expected = version_3()
    assert (system.labels, system.n_inputs, system.n_outputs) == (expected.labels, 1, 0)
    assert list(system.ranges.items()) == list(expected.ranges.items())
    sensor = lssmor.StructuredSystem([(1, [[0]])], C=[1], labels=["7:0"])
    found, wanted = (
        lssmor.assemble([x, sensor]).transfer_function(S, h=4, k=2.5) for x in (system, expected)
    )
    np.testing.assert_allclose(found, wanted, rtol=1e-14)


@pytest.mark.parametrize("suffix", FORMS)
def test_version_3_goes_out_and_back(tmp_path, suffix):
    for _ in range(2):
        lssmor.save(version_3(), tmp_path / f"part{suffix}")
    assert_is_version_3(lssmor.load(tmp_path / f"part{suffix}"))


@pytest.mark.parametrize("suffix", FORMS)
def test_files_of_version_3_still_open(suffix):
    assert_is_version_3(lssmor.load(ROOT / "tests" / "data" / f"version_3{suffix}"))


@pytest.mark.parametrize(
    ("options", "version"),
    [
        ({}, 1),
        ({"A": [(lssmor.Parameter("a", -2, -1), [[1]])]}, 2),
        ({"labels": ["1:1"]}, 3),
        ({"B": [(Table([1, 2], [1, 2]) * Power(1), [1])]}, 3),
    ],
)
def test_the_oldest_version_that_will_do_is_written(tmp_path, options, version):
    lssmor.save(lssmor.first_order(**{"A": [[-1]], "B": [1], "C": [1], **options}), tmp_path / "model")
    assert json.loads((tmp_path / "model" / "lssmor.json").read_text())["format_version"] == version


@pytest.mark.parametrize("rows", [[[1.5, 1]], [[1, 1, 1]], [[1e300, 1]], [[1, 1j]]])
def test_damaged_labels_are_refused(tmp_path, rows):
    lssmor.save(lssmor.second_order(K=[[1]], labels=["1:1"]), tmp_path / "a.npz")
    with np.load(tmp_path / "a.npz") as arrays:
        np.savez(tmp_path / "b.npz", **{**arrays, "lssmor_labels": np.array(rows)})
    with pytest.raises(lssmor.LssmorError, match="labels"):
        lssmor.load(tmp_path / "b.npz")


def test_a_punch_file_has_labels_as_grid_points_and_the_rest_as_scalar_points(tmp_path):
    beam = frame((0, 0), (1, 1), 1, loss_factor=0.1, B="1:6")
    part = beam.with_labels(["8:1", "8:2", "8:6", None, "3:2", None])
    lssmor.save(part, tmp_path / "part.pch", first_scalar_point=501)
    assert "SPOINT       501    THRU     502" in (tmp_path / "part.pch").read_text()
    back = lssmor.load(tmp_path / "part.pch")
    assert back.labels == ["3:2", "8:1", "8:2", "8:6", None, None]
    rows = np.ix_(*[[4, 0, 1, 2, 3, 5]] * 2)
    np.testing.assert_allclose(dense(back.matrices["K"]), (1 + 0.1j) * dense(part.matrices["K"])[rows], 1e-10)
    assert back.B.ravel().tolist() == [0, 0, 0, 1, 0, 0]


def test_one_scalar_point_or_none(tmp_path):
    for labels, cards in [(["1:1", None], ["SPOINT   9000001"]), (["1:1", "1:2"], [])]:
        lssmor.save(lssmor.second_order(K=np.eye(2), labels=labels), tmp_path / "part.pch")
        assert [x for x in (tmp_path / "part.pch").read_text().splitlines() if "SPOINT" in x] == cards


def test_what_nastran_cannot_take_is_named(tmp_path):
    path = tmp_path / "part.pch"
    for label, first, message in [
        ("1:11", None, "no place for the label 1:11"),
        ("0:1", None, "no place for the label 0:1"),
        ("8:1", 7, "7 to 8 include one of the model's own nodes"),
        ("8:1", 99_999_999, "go beyond 99999999"),
        ("8:1", 0, "at least 1"),
    ]:
        with pytest.raises(lssmor.LssmorError, match=message):
            part = lssmor.second_order(K=np.eye(3), labels=[label, None, None])
            lssmor.save(part, path, first_scalar_point=first)
    assert not path.exists()
    with pytest.warns(lssmor.LssmorWarning, match="BAAX is not symmetric.*K2PP"):
        lssmor.save(lssmor.second_order(E=[[0, 1], [-1, 0]], labels=["1:1", "1:2"]), path)


@pytest.mark.parametrize(
    "text", ["$TITLE   = MODES\n$DISPLACEMENTS\n   1   G   0.0   1.0   0.0\n", "GRID,1,,0.,0.,0.\nSPOINT,7\n"]
)
def test_a_punch_file_without_matrices_says_so(tmp_path, text):
    (tmp_path / "results.pch").write_text(text)
    with pytest.raises(lssmor.LssmorError, match="no DMIG cards"):
        lssmor.load(tmp_path / "results.pch")


@pytest.mark.parametrize("damage", [lambda X: X[:-1], lambda X: X + 0.5, lambda X: X + 99])
def test_damaged_fields_are_refused(tmp_path, damage):
    mesh = lssmor.Mesh(np.array([1, 2]), np.eye(2, 3), {"line": np.array([[0, 1]])})
    spring = lssmor.second_order(K=[[1, -1], [-1, 1]], labels=["1:1", "2:1"]).labelled({}, mesh=mesh)
    lssmor.save(spring, tmp_path / "a.npz", fields=True)
    with np.load(tmp_path / "a.npz") as arrays:
        entries = json.loads(str(arrays["lssmor"]))["meaning"]["mesh"]
        changes = {name: damage(arrays[name]) for name in (entries["nodes"], entries["cells"]["line"])}
        np.savez(tmp_path / "b.npz", **{**arrays, **changes})
    with pytest.raises(lssmor.LssmorError, match=r"damaged|whole numbers"):
        lssmor.load(tmp_path / "b.npz")
