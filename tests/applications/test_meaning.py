"""Fields, shakers and names through chains of operations, against one model that is built in its place."""

import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.linalg as la
from part_models import dense, lattice, on_ground, truss
from scipy.spatial.transform import Rotation
from support import need

import lssmor
from lssmor import LssmorError, LssmorWarning

BAND, DAMPING, S = (0, 0.5), {"rayleigh": (0.02, 0.01)}, 1j * np.array([0, 0.1, 0.4])
ROOT, JOINT, TIP = ([str(k) for k in range(first, first + 4)] for first in (1, 17, 33))
TURN, SHIFT = Rotation.from_rotvec([0.3, -1.1, 0.7]).as_matrix(), np.array([4.0, -2, 9])


def meshed(points, **options):
    nodes = np.array(list(points))
    mesh = lssmor.Mesh(
        nodes, np.array(list(points.values())), {"line": np.array([[0, 1]])}, {"END": nodes[-4:]}
    )
    return truss(points, **DAMPING, **options).labelled({}, mesh=mesh)


def beam(rotation=np.eye(3), shift=0):  # noqa: B008
    """Two trusses of 5 x 2 x 2 nodes that share a face, both built where they lie."""
    points = (
        {n: np.add(p, [x, 0, 0]) for n, p in lattice((5, 2, 2), first).items()}
        for x, first in ((0, 1), (4, 17))
    )
    return [meshed({n: rotation @ p + shift for n, p in own.items()}) for own in points]


def matrices_and_points(parts):
    """M, K and the positions of the whole beam, by dense sums."""
    M, K = np.zeros((2, 108, 108))
    for part, own in zip(parts, (slice(0, 60), slice(48, 108)), strict=True):
        M[own, own] += dense(part.matrices["M"])
        K[own, own] += dense(part.matrices["K"])
    return M, K, np.vstack([parts[0].mesh.points, parts[1].mesh.points[4:]])


def clamped_response(M, K, load, s):
    """The displacements of all 36 nodes with the first four held."""
    x = np.zeros(108, dtype=complex)
    x[12:] = la.solve(((s * s + 0.02 * s) * M + (1 + 0.01 * s) * K)[12:, 12:], load[12:])
    return x.reshape(36, 3)


def rigid(points, axis):
    unit = np.eye(3)["xyz".index(axis[-1])]
    return (np.cross(unit, points) if axis[0] == "r" else np.tile(unit, (len(points), 1))).ravel()


@pytest.fixture(scope="module")
def superelements():
    """Two instances of a superelement that was made at the origin, joined to each other and turned."""
    part = lssmor.reduce(beam()[0], BAND, 1e-8, interface=ROOT + JOINT).rom
    second = lssmor.place(part, offset=16, rotation=TURN, translation=TURN @ [4, 0, 0] + SHIFT)
    return [lssmor.place(part, rotation=TURN, translation=SHIFT), second]


def on_nodes(system, x):
    return system.field(x)[system.mesh.find(np.arange(1, 37))]


@pytest.mark.parametrize("suffix", [".npz", ".mat", ""])
def test_a_field_survives_every_operation(superelements, tmp_path, suffix):
    M, K, points = matrices_and_points(beam(TURN, SHIFT))
    whole = lssmor.assemble(superelements, fixed=ROOT, inputs=["35:2"], outputs=["35:2"])
    result = lssmor.reduce(whole, BAND, 1e-9)
    lssmor.save(result.rom, tmp_path / f"rom{suffix}", fields=True)
    truth = clamped_response(M, K, np.eye(108)[103], S[1])
    copies = lssmor.load(tmp_path / f"rom{suffix}"), pickle.loads(pickle.dumps(result.rom))
    for system in (whole, result.rom, result.truncate(tol=1e-8).rom, *copies):
        x = system.state_response(S[1])[0, :, 0]
        np.testing.assert_allclose(system.mesh.coordinates(np.arange(1, 37)), points, atol=1e-12)
        np.testing.assert_allclose(on_nodes(system, x), truth, atol=2e-3 * abs(truth).max())
        second = lssmor.recover(system, x)[1].reshape(20, 3)
        np.testing.assert_allclose(second @ TURN.T, truth[16:], atol=2e-3 * abs(truth).max())
        assert system.input_names == ("35:2",) and system.mesh.node_sets["END"].tolist() == [
            *range(17, 21),
            *range(33, 37),
        ]


@pytest.mark.filterwarnings("ignore:.*where it was made or placed")
@pytest.mark.parametrize("axis", ["x", "z", "rx", "ry"])
def test_one_shaker_moves_turned_superelements_and_a_point_mass(superelements, tmp_path, axis):
    M, K, points = matrices_and_points(beam(TURN, SHIFT))
    M[-3:, -3:] += 5 * np.eye(3)
    mass = lssmor.second_order(M=5 * np.eye(3), rayleigh=(0.02, 0), labels=["36:1", "36:2", "36:3"])
    r, options = rigid(points, axis), {"fixed": ROOT, "base_acceleration": axis, "outputs": ["36", "26:1"]}
    relative = np.array([clamped_response(M, K, -M @ r, s).ravel()[[105, 106, 107, 75]] for s in S])
    absolute = S[:, None] ** 2 * relative + r[[105, 106, 107, 75]]
    lssmor.save(superelements[0], tmp_path / "first.npz")
    inner = lssmor.assemble([superelements[1], mass])
    for parts in ([*superelements, mass], [lssmor.load(tmp_path / "first.npz"), inner]):
        for kind, truth in (("displacement", relative), ("absolute-acceleration", absolute)):
            whole = lssmor.assemble(parts, **options, output_kind=kind)
            H = whole.transfer_function(S)[:, :, 0]
            np.testing.assert_allclose(H, truth, atol=2e-3 * abs(truth).max())
    assert (whole.input_names, whole.output_names) == ((f"base_{axis}",), ("36:1", "36:2", "36:3", "26:1"))


def test_parts_are_shifted_to_meet():
    first, points = beam()[0], matrices_and_points(beam())[2]
    whole = lssmor.assemble([first, lssmor.place(first, offset=16)], fixed=ROOT, base_acceleration="ry")
    np.testing.assert_allclose(whole.mesh.coordinates(np.arange(1, 37)), points)
    truth = lssmor.assemble(beam(), fixed=ROOT, base_acceleration="ry")
    np.testing.assert_allclose(whole.B, truth.B)


def test_a_mirrored_part_is_shaken_as_one_that_was_built_so():
    mirror = np.diag([1.0, -1, 1])
    part = lssmor.tie(beam()[0], JOINT, 99)
    placed, built = (
        lssmor.place(part, rotation=mirror, translation=SHIFT),
        lssmor.tie(beam(mirror, SHIFT)[0], JOINT, 99),
    )
    found, truth = (
        lssmor.assemble([x], fixed=ROOT, base_acceleration=["y", "rx", "ry", "rz"], outputs=["99"])
        for x in (placed, built)
    )
    np.testing.assert_allclose(found.transfer_function(S), truth.transfer_function(S), atol=1e-8)


@pytest.mark.parametrize("kind", ["rigid", "average"])
def test_a_tied_face_and_its_node_are_in_the_field(kind):
    tied = lssmor.tie(beam()[0], JOINT, 99, kind=kind, at=[5, 0, 0])
    x = np.random.default_rng(0).normal(size=tied.order)
    field, node = tied.field(x), tied.mesh.find([99])[0]
    np.testing.assert_allclose(field[:20].ravel(), lssmor.recover(tied, x)[0])
    np.testing.assert_allclose([*field[node], *tied.field(x, "rotation")[node]], x[-6:])
    assert tied.mesh.points[node].tolist() == [5, 0, 0]


def test_inner_nodes_of_equal_numbers_stay_apart():
    part = lssmor.reduce(beam()[0], BAND, 1e-6, interface=ROOT + JOINT).rom
    nodes = {**{k: k + 16 for k in range(1, 5)}, **{k: k + 16 for k in range(17, 21)}}
    whole = lssmor.assemble([part, lssmor.place(part, nodes=nodes)], fixed=ROOT, base_acceleration="z")
    M, K, points = matrices_and_points(beam())
    rows = np.lexsort(whole.mesh.points.T[::-1])
    np.testing.assert_allclose(whole.mesh.points[rows], points, atol=1e-12)
    truth = clamped_response(M, K, -M @ rigid(points, "z"), 0)
    np.testing.assert_allclose(
        whole.field(whole.state_response(0)[0, :, 0])[rows], truth, atol=1e-3 * abs(truth).max()
    )
    with pytest.raises(LssmorError, match="no unknown with the label 9:1"):
        lssmor.assemble([whole], outputs=["9:1"])


def test_a_load_inside_a_superelement_is_reciprocal_and_warned_of(superelements):
    ports = {"inputs": ["26:1", "35:2"], "outputs": ["26:1", "35:2"]}
    with pytest.warns(LssmorWarning, match="26:1 may lie inside a reduced part"):
        H = lssmor.assemble(superelements, fixed=ROOT, **ports).transfer_function([0])[0]
    M, K, _ = matrices_and_points(beam(TURN, SHIFT))
    np.testing.assert_allclose([H[0, 1], H[1, 0]], clamped_response(M, K, np.eye(108)[75], 0)[34, 1])


def test_a_two_sided_model_takes_loads_through_its_left_basis(tmp_path):
    A, labels = -np.eye(30) + 0.4 * np.eye(30, k=1) + 0.1 * np.eye(30, k=-1), [f"{k}:11" for k in range(30)]
    system = lssmor.first_order(A=A, B=["4:11"], C=["2:11"], labels=labels)
    result = lssmor.reduce(system, (0, 3), 1e-4, projection="petrov-galerkin")
    lssmor.save(result.rom, tmp_path / "rom.npz", fields=True)
    for rom in (result.rom, lssmor.load(tmp_path / "rom.npz")):
        np.testing.assert_allclose(rom.recovery.ports(np.array([4]), output=False), rom.B, atol=1e-14)
        np.testing.assert_allclose(rom.recovery.ports(np.array([2]), output=True).T, rom.C, atol=1e-14)
        np.testing.assert_allclose(rom.field(np.eye(rom.order)), result.V, atol=1e-14)


def test_a_reduced_model_shares_its_basis_and_says_when_it_has_lost_it(tmp_path):
    result = lssmor.reduce(lssmor.models.penzl(200), (0.1, 1e3), 1e-3)
    assert result.rom.recovery.right.factors[0].rows is result.V
    lssmor.save(result.rom, tmp_path / "rom.npz")
    with pytest.raises(LssmorError, match="fields=True"):
        lssmor.load(tmp_path / "rom.npz").field(np.ones(result.rom.order))
    with pytest.raises(LssmorError, match="whole model"):
        lssmor.save(result.rom, tmp_path / "rom.sp", fields=True)


def test_a_picture_of_an_assembly(superelements, tmp_path):
    need("meshio")
    import meshio

    whole = lssmor.assemble(superelements, fixed=ROOT)
    lssmor.save_fields(tmp_path / "modes.vtu", whole, whole.modes(BAND))
    M, K, _ = matrices_and_points(beam(TURN, SHIFT))
    sizes = np.linalg.norm(meshio.read(tmp_path / "modes.vtu").point_data["mode_3"], axis=1)
    truth = np.linalg.norm(la.eigh(K[12:, 12:], M[12:, 12:])[1][:, 2].reshape(32, 3), axis=1)
    np.testing.assert_allclose(sizes, np.append(np.zeros(4), truth), atol=1e-4)


def test_shakers_of_the_parts_warn_unless_they_move_the_assembly_as_one():
    first, second = (
        meshed(dict(zip(x.mesh.nodes, x.mesh.points, strict=True)), base_acceleration="x") for x in beam()
    )
    with pytest.warns(LssmorWarning, match=r"mass of parts\[1\] is not shaken"):
        lssmor.assemble([first, on_ground(["20:1"], M=1)])
    with pytest.warns(LssmorWarning, match=r"parts\[1\] is shaken in other directions"):
        lssmor.assemble([first, lssmor.place(first, rotation=-np.eye(3), offset=19)])
    whole = lssmor.assemble([first, second, on_ground(["20:1"], K=1)], fixed=ROOT, outputs=["36:1"])
    with pytest.warns(LssmorWarning, match="same motion of the base"):
        whole.rms([0.1, 0.3], [1, 1])
    one = lssmor.assemble(
        [*beam(), on_ground(["20:1"], K=1)], fixed=ROOT, outputs=["36:1"], base_acceleration="x"
    )
    np.testing.assert_allclose(whole.rms([0.1, 0.3], np.ones((2, 2, 2))), one.rms([0.1, 0.3], [1, 1]))


def test_what_is_not_known_of_the_inertia_is_said(superelements):
    with pytest.raises(LssmorError, match="cannot rotate, since no mesh tells where node 5 lies"):
        lssmor.assemble([truss(lattice((2, 2, 2), 5))], base_acceleration="rx")
    held = lssmor.reduce(lssmor.assemble(beam(), fixed=ROOT), BAND, 1e-3, interface=TIP).rom
    for part in (held, superelements[0]):
        bare = lssmor.second_order(M=part.matrices["M"], K=part.matrices["K"], labels=part.labels)
        if part is held:
            with pytest.warns(LssmorWarning, match=r"parts\[0\], some unknowns have no direction"):
                lssmor.assemble([bare], base_acceleration="z")
        else:
            found, truth = (lssmor.assemble([x], base_acceleration="z").B for x in (bare, part))
            np.testing.assert_allclose(found, truth, atol=1e-9)


def test_the_mesh_and_the_inertia_follow_parameters(tmp_path):
    def build(length):
        points = {n: p * [length, 1, length**2] for n, p in lattice((3, 2, 2)).items()}
        bar = truss(lattice((3, 2, 2)))
        part = lssmor.second_order(
            M=length * bar.matrices["M"], K=bar.matrices["K"] / length, labels=bar.labels, **DAMPING
        )
        return part.labelled(
            {}, mesh=lssmor.Mesh(np.array(list(points)), np.array(list(points.values())), {})
        )

    def shaken(part):
        return lssmor.assemble(
            [lssmor.place(part, rotation=TURN)], fixed=ROOT, base_acceleration="y", outputs=["12:1"]
        )

    rom = lssmor.reduce(shaken(lssmor.parametrize(build, {"length": (1, 2)})), BAND, 1e-8).rom
    lssmor.save(rom, tmp_path / "rom.npz", fields=True)
    found, truth = lssmor.load(tmp_path / "rom.npz").at(length=1.3), shaken(build(1.3))
    np.testing.assert_allclose(found.mesh.points, truth.mesh.points, atol=1e-9)
    fields = (x.field(x.state_response(0.2j)[0]) for x in (found, truth))
    np.testing.assert_allclose(*fields, atol=1e-2)


def test_names_follow_nodes_into_python_control():
    need("control")
    part = lssmor.second_order(
        M=np.eye(2), K=[[2, -1], [-1, 1]], B=["2:1"], C=["1:1", "2:1"], labels=["1:1", "2:1"]
    )
    moved = lssmor.place(part, offset=10)
    assert lssmor.place(part, rotation=[[0, -1], [1, 0]]).input_names == ("2:1 turned",)
    converted = lssmor.reduce(moved, (0, 0.3)).rom.to_control()
    assert (converted.input_labels, converted.output_labels) == (["12:1"], ["11:1", "12:1"])
    assert lssmor.from_control(converted).output_names == moved.output_names


def test_a_subcircuit_names_the_interface_that_it_lacks(tmp_path):
    labels, K = [f"{k}:11" for k in range(20)], 2.1 * np.eye(20) - np.eye(20, k=1) - np.eye(20, k=-1)
    strip = lssmor.first_order(A=-K, B=["0:11"], C=["0:11"], labels=labels)
    part = lssmor.reduce(strip, (0, 1), 1e-3, interface=["19:11"]).rom
    with pytest.warns(LssmorWarning, match="no pin for the label 19:11"):
        lssmor.save(part, tmp_path / "part.sp")
    lssmor.save(lssmor.assemble([part], inputs=["19:11"], outputs=["19:11"]), tmp_path / "part.sp")


def test_the_memory_of_an_assembly_grows_as_the_number_of_parts():
    part, peaks = meshed(lattice((2, 2, 2))), []
    for count in (100, 400):
        parts = [lssmor.place(part, offset=4 * k) for k in range(count)]
        tracemalloc.start()
        assert len(lssmor.assemble(parts, base_acceleration="rx").mesh.nodes) == 4 * count + 4
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 5 * peaks[0]
