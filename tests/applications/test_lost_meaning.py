"""What an operation cannot carry along is named, and what it can is right."""

import numpy as np
import pytest

import lssmor
from lssmor import LssmorError, LssmorWarning


def chain(pitch=1.0, **ports):
    """Six unit masses along x that move along z, with springs of 100 between them."""
    links, points = np.diff(np.eye(6), axis=0), np.outer(pitch * np.arange(6), [1, 0, 0])
    mesh = lssmor.Mesh(np.arange(1, 7), points, {"line": np.c_[0:5, 1:6]}, {"FOOT": np.array([1, 2, 3])})
    part = lssmor.second_order(
        M=np.eye(6), K=100 / pitch * links.T @ links, labels=[f"{k}:3" for k in range(1, 7)], **ports
    )
    return part.labelled({}, mesh=mesh)


@pytest.fixture(scope="module")
def superelement():
    return lssmor.reduce(chain(), (0, 30), 1e-6, interface=["1:3", "6:3"]).rom


@pytest.fixture(scope="module")
def stretched():
    return lssmor.parametrize(lambda L: chain(L, B="6:3", C="6:3"), {"L": (1, 3)})


def reloaded(system, folder):
    lssmor.save(system, folder / "model.npz")
    return lssmor.load(folder / "model.npz")


def test_a_support_or_a_tie_names_the_nodes_inside_a_superelement(superelement):
    for part in (superelement, lssmor.place(superelement)):
        with pytest.warns(LssmorWarning, match="nodes 2 and 3, which lie inside a superelement"):
            lssmor.assemble([part], fixed="FOOT")
        with pytest.warns(LssmorWarning, match="nodes 2 and 3, which lie inside a superelement"):
            lssmor.tie(part, "FOOT", 99)


def test_a_rotating_base_names_a_part_that_lost_its_place(superelement, tmp_path):
    part = reloaded(superelement, tmp_path)
    parts, options = [part, lssmor.place(part, offset=5)], {"fixed": "1:3", "outputs": "11:3"}
    with pytest.warns(LssmorWarning, match="where it was made or placed"):
        lssmor.assemble(parts, base_acceleration="ry", fixed="1:3")
    masses_beyond = np.arange(1, 11) + (np.arange(1, 11) > 5)
    shaken = lssmor.assemble(parts, base_acceleration="z", **options)
    assert shaken.transfer_function(0).item() == pytest.approx(-masses_beyond.sum() / 100)


def test_a_lost_map_is_remembered(superelement, tmp_path):
    of_saved = lssmor.assemble([reloaded(superelement, tmp_path)], fixed="1:3", inputs="6:3", outputs="6:3")
    saved = reloaded(lssmor.assemble([superelement]), tmp_path)
    for system in (of_saved, saved, lssmor.reduce(of_saved, (0, 1), 1e-2).rom):
        with pytest.raises(LssmorError, match="saved without its fields"):
            system.field(np.ones(system.order))


def test_a_part_follows_the_joint_that_a_parameter_moves(stretched):
    whole = lssmor.assemble([stretched, lssmor.place(chain(), offset=5)]).at(L=3)
    assert np.allclose(whole.mesh.points[:, 0], [0, 3, 6, 9, 12, 15, 16, 17, 18, 19, 20])


def test_a_tie_says_that_its_lever_arms_stay(stretched):
    with pytest.warns(LssmorWarning, match="middle of the ranges"):
        tied = lssmor.tie(stretched, ["5", "6"], 99)
    assert np.allclose(tied.at(L=3).mesh.coordinates([99]), [13.5, 0, 0])


def test_the_first_order_form_has_the_same_fields():
    system = lssmor.assemble([chain(E=np.eye(6))], fixed="1:3", inputs="6:3", outputs="6:3").to_first_order()
    static = np.linalg.solve(-system.matrices["A"].toarray(), system.B @ [1])
    assert np.allclose(system.field(static)[:, 2], np.arange(6) / 100)


def test_a_turned_shaker_is_named_after_its_new_axis():
    part = lssmor.second_order(M=np.eye(2), K=np.eye(2), labels=["1:1", "1:2"], base_acceleration="x")
    assert lssmor.place(part, rotation=[[0, -1], [1, 0]]).input_names == ("base_y",)
    assert lssmor.place(part, rotation=[[0.6, -0.8], [0.8, 0.6]]).input_names == ("base_x turned",)


def test_too_few_names_do_not_shift_those_of_other_parts():
    first = chain(B=np.eye(6)[:, :2]).labelled({"inputs": ["push"]})
    assert lssmor.assemble([first, lssmor.place(chain(B="2:3"), offset=5)]).input_names == ("push", "", "7:3")


@pytest.mark.parametrize("direction", [0, 11, "TEMP"])
def test_a_temperature_is_a_field_under_any_number(direction):
    rod = lssmor.first_order(A=-np.eye(6), labels=[f"{k}:{direction}" for k in range(1, 7)])
    assert np.array_equal(rod.labelled({}, mesh=chain().mesh).field(np.arange(6.0), "temp"), np.arange(6))


def test_a_translation_holds_in_any_order_of_the_parts():
    placed, loose = lssmor.place(chain(), translation=[30, 0, 0]), lssmor.place(chain(), offset=5)
    for parts in ([placed, loose], [loose, placed]):
        assert np.allclose(lssmor.assemble(parts).mesh.coordinates([1, 11])[:, 0], [30, 40])
    with pytest.warns(LssmorWarning, match=r"parts\[1\] leaves its joints 2 away"):
        lssmor.assemble([placed, lssmor.place(loose, translation=[37, 0, 0])])


def test_a_saved_superelement_knows_the_labels_that_it_lost(superelement, tmp_path):
    lssmor.save(superelement, tmp_path / "part.npz", fields=True)
    masses = lssmor.second_order(M=np.eye(2), labels=["6:3", "3:3"])
    with pytest.warns(LssmorWarning, match="not joined at the label 3:3"):
        lssmor.assemble([lssmor.load(tmp_path / "part.npz"), masses])


def test_surroundings_of_different_temperatures_are_named(tmp_path):
    rod = lssmor.first_order(A=-np.eye(2), labels=["1:11", "2:11"])
    cold, warm = reloaded(rod.labelled({}, ambient=25.0), tmp_path), rod.labelled({}, ambient=80.0)
    assert lssmor.assemble([cold, rod, cold]).meaning.ambient == 25
    with pytest.warns(LssmorWarning, match="at 25, and those of parts.1. at 80"):
        lssmor.assemble([cold, warm])
