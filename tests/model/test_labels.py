"""The names of a system's unknowns."""

import pickle

import numpy as np
import pytest

import lssmor
from lssmor._model.meaning.labels import Labels, rows_of

NAMES = ["7:1", "7:2", "3:1"]
A = np.array([[2.0, -1, 0], [-1, 2, -1], [0, -1, 2]])
BUILDERS = {
    "first": lambda **given: lssmor.first_order(A=-A, **given),
    "second": lambda **given: lssmor.second_order(M=np.eye(3), K=A, **given),
    "delay": lambda **given: lssmor.delay(A=-A, delays=[(1, 0.1 * A)], **given),
    "memory": lambda **given: lssmor.integro_differential(A=-A, memory=[(1, 0.1 * A)], **given),
}


@pytest.mark.parametrize("build", BUILDERS.values(), ids=BUILDERS)
def test_every_builder_takes_labels_and_needs_no_ports_then(build):
    part = build(labels=NAMES)
    assert part.labels == NAMES
    assert (part.n_inputs, part.n_outputs) == (0, 0)
    assert build(B=[1, 0, 0], C=[1, 0, 0]).labels is None
    with pytest.raises(lssmor.LssmorError, match="B is missing"):
        build()


@pytest.mark.parametrize("build", BUILDERS.values(), ids=BUILDERS)
def test_labels_name_ports(build):
    system = build(labels=NAMES, B=["3:1", "7:UX"], C="7:2")
    assert np.array_equal(system.B, np.eye(3)[:, [2, 0]])
    assert np.array_equal(system.C, [[0, 1, 0]])


def test_labels_behave_like_a_list():
    labels = lssmor.first_order(A=-A, labels=["7:1", None, "3:TEMP"]).labels
    assert list(labels) == ["7:1", None, "3:20"]
    assert (labels[-1], labels[:1], labels.index("3:20"), labels.index(None)) == ("3:20", ["7:1"], 2, 1)
    assert "7:1" in labels
    assert "7:2" not in labels
    assert "tip" not in labels
    assert pickle.loads(pickle.dumps(labels)) == labels
    assert list(rows_of("forces", ["3:20", "7:1"], labels)) == [2, 0]


def test_labels_survive_at_but_not_a_projection():
    k = lssmor.Parameter("k", 1, 2)
    system = lssmor.second_order(M=np.eye(3), K=[(k, A)], rayleigh=(1, 0), B="7:1", C="7:1", labels=NAMES)
    assert system.at(k=1.5).labels == NAMES
    assert lssmor.reduce(system.at(k=1.5), (0.1, 3)).rom.labels is None
    assert system.at(k=1).to_first_order().labels is None


def test_a_damper_needs_no_mass_and_no_stiffness():
    damper = lssmor.second_order(E=[[3.0]], labels=["1:1"])
    assert [damper.matrices[name].item() for name in "MEK"] == [0, 3, 0]


def test_what_an_export_numbers_for_itself_has_no_label():
    pairs = np.array([[1, 1], [-1, 1], [9, 0], [2, 1], [2, 1]])
    assert Labels.exported(pairs, second_order=True) == ["1:1", None, None, None, None]
    assert Labels.exported(pairs, second_order=False) == ["1:1", None, "9:0", None, None]
    assert Labels.exported(pairs[1:], second_order=True) is None


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"labels": NAMES[:2]}, "labels has 2 entries, but the system has 3 unknowns"),
        ({"labels": ["7:1", "3:1", "07:1"]}, "7:1 is given twice, at index 0 and 2"),
        ({"labels": ["7:1", "tip", "3:1"]}, "'tip' is not a label"),
        ({"labels": [1, 2, 3]}, "1 is not a label"),
        ({"labels": ["7:1", "7:up", "3:1"]}, "direction of '7:up'"),
        ({"labels": set(NAMES)}, "must be a list"),
        ({"labels": NAMES, "B": ["8:1", "9:1"]}, "B: the system has no unknown with the label 8:1, nor 1"),
        ({"B": "7:1", "C": "7:1"}, "B needs a system with labels"),
    ],
)
def test_bad_labels_are_named(given, message):
    with pytest.raises(lssmor.LssmorError, match=message):
        lssmor.first_order(A=-A, **given)
