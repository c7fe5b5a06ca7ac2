"""Joining, placing and tying parts, against models that are built whole."""

import numpy as np
import pytest
import scipy.linalg as la
from part_models import conduction, dense, frame, frequencies, lattice, on_ground, truss
from scipy.signal import StateSpace
from scipy.spatial.transform import Rotation

import lssmor
from lssmor.coefficients import Delay, Zener

S = 1j * np.array([0.3, 4, 70])


def assert_same_matrices(system, expected, names="MEK"):
    rows = [system.labels.index(label) for label in expected.labels]
    assert system.order == expected.order
    for name in names:
        wanted = dense(expected.matrices[name])
        found = dense(system.matrices[name])[np.ix_(rows, rows)]
        np.testing.assert_allclose(found, wanted, atol=1e-12 * abs(wanted).max())


def test_two_halves_give_the_whole():
    damping = {"rayleigh": (0.1, 1e-3), "loss_factor": 0.01}
    left = frame((0, 0), (1, 0), 4, clamped=True, B="3:2", C="2:2", **damping)
    right = frame((1, 0), (2, 0), 4, first_node=5, B=["9:2", "5:1"], Cv="9:6", **damping)
    whole = lssmor.assemble([left, right])
    ports = {"B": ["3:2", "9:2", "5:1"], "C": ["2:2", "9:6"]}
    expected = frame((0, 0), (2, 0), 8, clamped=True, **ports, **damping)
    assert whole.labels == expected.labels
    assert (whole.structure, whole.parameters) == (expected.structure, expected.parameters)
    H = expected.transfer_function(S)
    H[:, 1] *= S[:, None]
    np.testing.assert_allclose(whole.transfer_function(S), H, atol=1e-10 * abs(H).max())
    assert lssmor.reduce(whole, (1, 50), tol=1e-3).rom.order < whole.order


def test_each_part_keeps_its_own_damping_parameters_and_feedthrough(tmp_path):
    k, c = lssmor.Parameter("k", 1, 9), lssmor.Parameter("c", 0, 1)
    one = {"labels": ["1:3"], "B": [1], "C": [1]}
    parts = [
        lssmor.second_order(M=[[2]], K=[[3]], loss_factor=0.1, D=[(k, [[1]])], **one),
        lssmor.second_order(M=[[1]], K=[(k, [[1]])], rayleigh=(c, 0), D=5, **one),
        on_ground(["1:3"], K=k, E=0.25),
        lssmor.first_order(E=[[0.5]], A=[[-4]], labels=["1:3"]),
    ]
    lssmor.save(lssmor.assemble(parts), tmp_path / "whole.npz")
    whole = lssmor.load(tmp_path / "whole.npz")
    h = 1 / (3 * S**2 + (0.5 + 0.75) * S + 3 * (1 + 0.1j) + 2 * 7 + 4)
    fixed = whole.at(k=7, c=0.5)
    assert (fixed.structure, set(fixed.matrices)) == ("second-order", set("MEKBCD"))
    np.testing.assert_allclose(fixed.transfer_function(S), h[:, None, None] + np.diag([7, 5]))


def test_any_structures_join():
    law, own = Zener(1, 2, 0.1, 0.5), lambda s: 1 / (1 + s)
    parts = [
        lssmor.delay(A=[[-2]], delays=[(0.3, [[0.5]])], B=[(Delay(1), [1])], C=[1], labels=["1:11"]),
        lssmor.StructuredSystem([(law, [[3]]), (own, [[1]]), (2, [[1]])], labels=["1:11"]),
    ]
    expected = np.exp(-S) / (S + 4 - 0.5 * np.exp(-0.3 * S) + 3 * law(S) + own(S))
    np.testing.assert_allclose(lssmor.assemble(parts).transfer_function(S).ravel(), expected)


def test_a_first_order_assembly_with_a_film():
    h, labels = lssmor.Parameter("h", 1, 5), [f"{k}:11" for k in range(4)]
    rod = lssmor.first_order(A=-conduction(4, 1), B="0:11", C="0:11", labels=labels)
    film = lssmor.first_order(E=[[0]], A=[(-h, [[1]])], labels=["3:11"])
    whole = lssmor.assemble([rod, film]).at(h=2)
    assert whole.structure == "first-order"
    assert whole.transfer_function([0]).item() == pytest.approx(3 + 1 / 2)


def test_unknowns_without_labels_never_join():
    part = lssmor.second_order(M=np.eye(2), K=[[2, -1], [-1, 1]], labels=["1:1", None])
    whole = lssmor.assemble([part, part])
    assert whole.labels == ["1:1", None, None]
    np.testing.assert_array_equal(dense(whole.matrices["K"]), [[4, -1, -1], [-1, 1, 0], [-1, 0, 1]])


def test_what_cannot_be_joined_is_named():
    a, b = on_ground(["1:1"], K=1), on_ground(["2:1"], K=1)
    bare = lssmor.first_order(A=[[-1]], B=[1], C=[1])
    soft, stiff = (on_ground(["1:1"], K=lssmor.Parameter("k", 1, high)) for high in (2, 3))
    for parts, message in [
        ([a, b, a], r"part 1 of the list \(counted from 0\) shares no label"),
        ([a, b, a, b], "parts 1 and 3 of the list"),
        ([a, bare], r"parts\[1\] has no labels.*labels="),
        ([a, lssmor.reduce(bare, (0, 1)).rom], r"parts\[1\] has no labels.*interface="),
        ([a, lssmor.reduce(bare, (0, 1))], "pass result.rom"),
        ([soft, stiff], "two ranges"),
        ([], "a list of one or more"),
        (a, "a list of one or more"),
    ]:
        with pytest.raises(lssmor.LssmorError, match=message):
            lssmor.assemble(parts)


@pytest.mark.parametrize("mirror", [1, -1])
def test_a_turned_part_is_the_part_built_turned(mirror):
    R = mirror * Rotation.from_rotvec([0.3, -1.1, 0.7]).as_matrix()
    points, face = lattice((3, 2, 2)), [1, 2, 3, 4]
    moved = {node: R @ x for node, x in points.items()}
    part = lssmor.tie(truss(points), face, 99, coordinates=points)
    expected = lssmor.tie(truss(moved), face, 99, coordinates=moved)
    assert_same_matrices(lssmor.place(part, rotation=R), expected)


def test_one_beam_used_twice_makes_a_corner():
    beam = frame((0, 0), (1, 0), 3, C="4:1")
    upright = lssmor.place(beam, nodes={1: 4}, offset=3, rotation=Rotation.from_euler("z", 70, degrees=True))
    end = 1 + np.cos(np.radians(70)), np.sin(np.radians(70))
    corner = lssmor.assemble([beam, upright])
    assert_same_matrices(corner, lssmor.assemble([beam, frame((1, 0), end, 3, first_node=4)]))
    x = np.random.default_rng(0).normal(size=(corner.order, 2))
    first, second = lssmor.recover(corner, x)
    np.testing.assert_array_equal(first, x[:12])
    np.testing.assert_allclose(second[9], (end[0] - 1) * x[-3] + end[1] * x[-2])
    np.testing.assert_allclose(corner.C[1] @ x, second[9])


def test_place_renames_and_refuses():
    spring = lssmor.second_order(K=np.eye(3), labels=["1:1", None, "2:1"])
    assert lssmor.place(spring, offset=5, labels={"2:1": "9:3"}).labels == ["6:1", None, "9:3"]
    assert lssmor.place(spring, labels=[None, "4:4", "5:5"]).labels == [None, "4:4", "5:5"]
    for options, message in [
        ({"nodes": {1: 2}}, "2:1 is given twice"),
        ({"nodes": {0: 2}}, "no node 0"),
        ({"nodes": [1, 2]}, "must map old node numbers"),
        ({"labels": {"3:1": "4:1"}}, "no unknown with the label 3:1"),
        ({"offset": 0.5}, "whole number"),
        ({"rotation": 2 * np.eye(3)}, "must be orthogonal"),
        ({"rotation": [0, 0, 90]}, "3 x 3"),
        ({"rotation": [[0.6, -0.8], [0.8, 0.6]]}, r"node 1 has only the directions \[1\]"),
    ]:
        with pytest.raises(lssmor.LssmorError, match=message):
            lssmor.place(spring, **options)


def rigid_motions(arms):
    return np.vstack([np.hstack([np.eye(3), np.cross(np.eye(3), arm).T]) for arm in arms])


def test_a_rigid_tie_is_a_constraint():
    points, at = lattice((4, 2, 3)), np.array([-1, 0.2, 0.3])
    part, face = truss(points), list(range(1, 7))
    tied = lssmor.tie(part, face, 99, at=at, coordinates=[points[node] for node in face])
    assert tied.labels == [*part.labels[18:], *(f"99:{k}" for k in range(1, 7))]
    R = rigid_motions([points[node] - at for node in face])
    allowed = la.block_diag(R, np.eye(part.order - 18))
    M, K = (allowed.T @ (part.matrices[name] @ allowed) for name in "MK")
    np.testing.assert_allclose(frequencies(tied)[6:], np.sqrt(la.eigvalsh(K, M)[6:]), rtol=1e-10)
    x = np.random.default_rng(1).normal(size=tied.order)
    np.testing.assert_allclose(lssmor.recover(tied, x)[0][:18], R @ x[-6:])


def test_an_averaging_tie_adds_no_stiffness_and_follows_the_best_fit():
    points, face = lattice((4, 2, 3)), list(range(1, 7))
    part, weights = truss(points), np.arange(1.0, 7)
    tied = lssmor.tie(part, face, 99, kind="average", coordinates=points, weights=weights)
    np.testing.assert_allclose(frequencies(tied)[6:], frequencies(part)[6:], rtol=1e-10)
    x = np.random.default_rng(2).normal(size=tied.order)
    xyz, root = np.array([points[node] for node in face]), np.sqrt(np.repeat(weights, 3))
    R = rigid_motions(xyz - np.average(xyz, axis=0, weights=weights))
    fit = la.lstsq(root[:, None] * R, root * lssmor.recover(tied, x)[0][:18])[0]
    np.testing.assert_allclose(fit, x[-6:])


def test_a_face_of_temperatures_is_tied_to_its_mean():
    part = lssmor.first_order(A=-conduction(3, 4), labels=[f"{k}:11" for k in range(12)])
    tied = lssmor.tie(part, range(4), 99, kind="average")
    x = np.random.default_rng(3).normal(size=12)
    assert tied.labels[-2:] == [None, "99:11"]
    assert lssmor.recover(tied, x)[0][:4].mean() == pytest.approx(x[-1])


def test_tie_and_recover_refuse():
    points = lattice((3, 3, 3))
    part = truss(points)
    for face, node, options, message in [
        ([1, 5, 9], 99, {"coordinates": points}, "lie on one line"),
        ([1, 2, 4], 5, {"coordinates": points}, "node 5 is in the part already"),
        ([1, 2, 4], 99, {}, "needs the nodes' positions"),
        ([1, 2, 4], 99, {"coordinates": np.eye(2)}, "the face has 3 nodes"),
        ([1, 2, 4], 99, {"coordinates": {1: [0, 0, 0]}}, "nothing for node 2"),
        ([1, 2, 1], 99, {"coordinates": points}, "1:1 is given twice"),
        ([1, 2, 77], 99, {"coordinates": points}, "no unknown at node 77"),
        ([1, 2, 4], 99, {"coordinates": points, "weights": [1, 1, 1]}, "weights are for"),
        ([1, 2, 4], 99, {"coordinates": points, "kind": "average", "weights": [1, -1, 1]}, "none negative"),
        ([1, 2, 4], 99, {"kind": "rbe2"}, "rigid, average"),
    ]:
        with pytest.raises(lssmor.LssmorError, match=message):
            lssmor.tie(part, face, node, **options)
    with pytest.raises(lssmor.LssmorError, match="81 unknowns: transpose x"):
        lssmor.recover(part, np.ones((5, 81)))


def test_the_names_of_ports_follow_them():
    a, b = (lssmor.second_order(K=[[1]], B=[1], labels=["1:1"]).labelled({"inputs": [x]}) for x in "ab")
    assert lssmor.assemble([b, on_ground(["1:1"], M=1), a]).info["inputs"] == ("b", "a")
    assert lssmor.assemble([a, b, a]).input_names == ("part0_a", "b", "part2_a")


def meshed_truss(points, shift=0.0, **node_sets):
    sets = {name: np.array(nodes) for name, nodes in node_sets.items()}
    mesh = lssmor.Mesh(np.array(list(points)), np.array(list(points.values())) + shift, {}, sets)
    return truss(points).labelled({}, mesh=mesh)


def test_nodes_that_only_share_their_numbers_give_a_warning():
    first = meshed_truss(lattice((2, 2, 2)))
    assert lssmor.assemble([first, meshed_truss(lattice((2, 2, 2), first_node=5), shift=7.0)]).order == 36
    with pytest.warns(lssmor.LssmorWarning, match="parts 0 and 1 .* lie differently"):
        lssmor.assemble([first, meshed_truss(lattice((2, 2, 3)))])


def test_a_face_that_is_tied_on_one_side_only_gives_a_warning():
    part = lssmor.tie(meshed_truss(lattice((2, 2, 2))), [6, 7, 8], 99)
    with pytest.warns(lssmor.LssmorWarning, match="not joined at the labels 6:1, 6:2, 6:3 and 6 more"):
        lssmor.assemble([part, truss(lattice((2, 2, 2), first_node=5))])


def test_node_sets_may_overlap():
    part = meshed_truss(lattice((2, 2, 2)), LEFT=[1, 2, 3, 4], FRONT=[1, 2, 5, 6])
    assert_same_matrices(lssmor.tie(part, ["LEFT", "FRONT"], 99), lssmor.tie(part, [1, 2, 3, 4, 5, 6], 99))


@pytest.mark.parametrize("damping", [{"rayleigh": (0.1, 1e-3)}, {"loss_factor": 0.01}])
def test_further_ports_come_after_those_of_the_parts(damping):
    left = frame((0, 0), (1, 0), 2, clamped=True, B="2:1", C="2:2", **damping)
    parts = [left, frame((1, 0), (2, 0), 2, first_node=3, **damping)]
    whole = lssmor.assemble(parts, inputs="5:2", outputs=["4"])
    ports = {"B": ["2:1", "5:2"], "C": ["2:2", "4:1", "4:2", "4:6"]}
    exact = frame((0, 0), (2, 0), 4, clamped=True, **ports, **damping)
    np.testing.assert_allclose(whole.transfer_function(S), exact.transfer_function(S), atol=1e-10)
    assert whole.structure == "second-order"
    assert len(lssmor.recover(whole, np.ones(whole.order))) == 2
    assert lssmor.assemble(parts, inputs="5:2").n_outputs == 1
    with pytest.raises(lssmor.LssmorError, match=r"outputs: .* 9:2"):
        lssmor.assemble(parts, outputs="9:2")


def test_a_part_that_is_no_system_is_named():
    for given, hint in (("arm.npz", "lssmor.load"), (StateSpace(-1, 1, 1, 0), "lssmor.from_scipy")):
        with pytest.raises(lssmor.LssmorError, match=rf"parts\[1\] must be .* {hint}"):
            lssmor.assemble([on_ground(["1:1"], K=1), given])
